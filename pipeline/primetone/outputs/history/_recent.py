"""The recent frames that the page draws as they come, within a fixed number of bytes."""

import threading
from collections import deque
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

import msgspec

EARLIER_FRAMES = 4096
"""How many frames from before a restart may be put in front. Cursors leave room for them."""
_ALL_ARRAYS_BYTES = 16 << 20
_ONE_ARRAY_BYTES = 4 << 20  # About 3,000 frames of 50 tones.
_ANSWER_BYTES = 1 << 20  # A browser parses this in about 10 ms.
_OVERLAP_FRAMES = 100  # Five seconds at 20 frames/s.
_FRAME_OVERHEAD = 64  # Bytes that Python needs to hold a frame, beside its JSON.


class RecentFrames:
    """Frames are kept as JSON, so that answering a browser takes intake almost no time."""

    def __init__(self, arrays: int, *, has_past: bool) -> None:
        self.budget = min(_ONE_ARRAY_BYTES, _ALL_ARRAYS_BYTES // arrays)
        self._cursor = self._first_cursor = EARLIER_FRAMES if has_past else 0
        self._frames: deque[bytes] = deque()
        self._bytes = 0
        self._lock = threading.Lock()

    @property
    def cursor(self) -> int:
        """Where a reader of the stored history goes on, since that may be a moment behind."""
        return max(self._cursor - _OVERLAP_FRAMES, self._first_cursor)

    def add(self, frame: Mapping[str, Any]) -> None:
        encoded = _encode(frame)
        with self._lock:
            self._frames.append(encoded)
            self._cursor += 1
            self._bytes += len(encoded) + _FRAME_OVERHEAD
            while self._bytes > self.budget and len(self._frames) > 1:
                self._bytes -= len(self._frames.popleft()) + _FRAME_OVERHEAD

    def put_in_front(self, frames: Sequence[Mapping[str, Any]]) -> None:
        """Frames from before this start, oldest first. Those that have come again are left out."""
        encoded = [(_key(frame), _encode(frame)) for frame in frames[-EARLIER_FRAMES:]]
        with self._lock:
            present = list(self._frames)
        again = {_key(msgspec.json.decode(frame)) for frame in present}
        with self._lock:
            if len(self._frames) < self._cursor - self._first_cursor:
                return
            for key, frame in reversed(encoded):
                if self._bytes + len(frame) + _FRAME_OVERHEAD > self.budget:
                    break
                if key not in again:
                    self._frames.appendleft(frame)
                    self._bytes += len(frame) + _FRAME_OVERHEAD

    def after(self, cursor: int) -> dict[str, object]:
        """The oldest kept frames that came after `cursor`, and the cursor to ask with next."""
        with self._lock:
            added = self._cursor
            unseen = list(islice(reversed(self._frames), min(max(added - cursor, 0), added)))
        frames: list[msgspec.Raw] = []
        room = _ANSWER_BYTES
        while unseen and room > 0:
            room -= len(unseen[-1])
            frames.append(msgspec.Raw(unseen.pop()))
        return {"cursor": added - len(unseen), "more": bool(unseen), "frames": frames}


def _key(frame: Mapping[str, Any]) -> tuple[str | None, int]:
    return frame.get("run"), frame["frame"]


def _encode(frame: Mapping[str, Any]) -> bytes:
    # The encoder's buffer has room to spare; a copy does not.
    return bytes(memoryview(msgspec.json.encode(frame)))
