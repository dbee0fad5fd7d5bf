"""The recent frames that the page draws, within a fixed number of bytes."""

import threading
from collections import deque
from collections.abc import Sequence
from itertools import islice

import msgspec

from primetone.tracking._summary import Summary

_ALL_ARRAYS_BYTES = 16 << 20
_ONE_ARRAY_BYTES = 4 << 20
_ANSWER_BYTES = 1 << 20
_FRAME_OVERHEAD = 64


class History:
    """Frames are kept as JSON, so that answering a browser takes intake almost no time."""

    def __init__(self, arrays: int) -> None:
        self._budget = min(_ONE_ARRAY_BYTES, _ALL_ARRAYS_BYTES // arrays)
        self._frames: deque[bytes] = deque()
        self._bytes = 0
        self._added = 0
        self._lock = threading.Lock()

    def add(self, summary: Summary, track_ids: Sequence[int]) -> None:
        frame = {key: summary.head[key] for key in ("frame", "time", "status", "floor_db")}
        frame["frequencies"] = [tone.frequency for tone in summary.tones]
        frame["levels_db"] = [tone.level_db for tone in summary.tones]
        frame["tracks"] = track_ids
        # The encoder's buffer has room to spare; a copy does not.
        encoded = bytes(memoryview(msgspec.json.encode(frame)))
        with self._lock:
            self._frames.append(encoded)
            self._added += 1
            self._bytes += len(encoded) + _FRAME_OVERHEAD
            while self._bytes > self._budget and len(self._frames) > 1:
                self._bytes -= len(self._frames.popleft()) + _FRAME_OVERHEAD

    def after(self, cursor: int) -> dict[str, object]:
        """The oldest kept frames that came after `cursor`, and the cursor to ask with next."""
        with self._lock:
            added = self._added
            unseen = list(islice(reversed(self._frames), min(max(added - cursor, 0), added)))
        frames: list[msgspec.Raw] = []
        room = _ANSWER_BYTES
        while unseen and room > 0:
            room -= len(unseen[-1])
            frames.append(msgspec.Raw(unseen.pop()))
        return {"cursor": added - len(unseen), "more": bool(unseen), "frames": frames}
