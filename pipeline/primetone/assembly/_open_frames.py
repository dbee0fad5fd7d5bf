"""The frames that are waiting for blocks, and the caps on how many and how large."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

from primetone.assembly._flaws import Held
from primetone.assembly._frames import FrameKey
from primetone.assembly._progress import Progress

MAX_OPEN_FRAMES = 8192
MAX_OPEN_BYTES = 128 << 20
"""With the kernels loaded, this keeps `serve` under 400 MB."""
_BLOCK_OVERHEAD_BYTES = 1000
_VICTIMS_COMPARED = 16


@dataclass(slots=True, eq=False)
class OpenFrame:
    key: FrameKey
    progress: Progress
    opened: float
    deadline: float
    live: bool
    """Its first block came about when the frame ended, by the aggregator's clock."""
    full_bytes: int
    """What its samples will take once every block is here."""
    held: dict[int, Held] = field(default_factory=dict)
    came: dict[int, float] = field(default_factory=dict)
    """When each block did, or was restored from the journal."""
    nbytes: int = 0


class OpenFrames:
    def __init__(self, max_frames: int = MAX_OPEN_FRAMES, max_bytes: int = MAX_OPEN_BYTES) -> None:
        self._max_frames, self._max_bytes = max_frames, max_bytes
        self._frames: dict[FrameKey, OpenFrame] = {}
        self._by_array: dict[str, dict[FrameKey, OpenFrame]] = {}
        self._array_bytes = Counter[str]()
        self._bytes = self._full_bytes = 0

    def __len__(self) -> int:
        return len(self._frames)

    def __iter__(self) -> Iterator[OpenFrame]:
        """Oldest first."""
        return iter(self._frames.values())

    def get(self, key: FrameKey) -> OpenFrame | None:
        return self._frames.get(key)

    def add(self, frame: OpenFrame) -> None:
        self._frames[frame.key] = frame
        self._by_array.setdefault(frame.key.array, {})[frame.key] = frame
        self._full_bytes += frame.full_bytes
        frame.progress.open_frames += 1

    def hold(self, frame: OpenFrame, held: Held, now: float) -> None:
        frame.held[held.prime], frame.came[held.prime] = held, now
        self._weigh(frame, held, 1)

    def release(self, frame: OpenFrame, prime: int) -> None:
        del frame.came[prime]
        self._weigh(frame, frame.held.pop(prime), -1)
        frame.opened = min(frame.came.values(), default=frame.opened)
        if not frame.held:
            self.remove(frame)

    def _weigh(self, frame: OpenFrame, held: Held, sign: int) -> None:
        size = len(held.block.data) + _BLOCK_OVERHEAD_BYTES
        size = sign * (size + (0 if held.spectrum is None else held.spectrum.nbytes))
        frame.nbytes += size
        self._bytes += size
        self._array_bytes[frame.key.array] += size

    def remove(self, frame: OpenFrame) -> None:
        del self._frames[frame.key], self._by_array[frame.key.array][frame.key]
        self._bytes -= frame.nbytes
        self._array_bytes[frame.key.array] -= frame.nbytes
        self._full_bytes -= frame.full_bytes
        frame.progress.open_frames -= 1

    @property
    def has_room_for_spectra(self) -> bool:
        """A spectrum is larger than its samples, so in a backlog only the samples are kept."""
        return self._bytes < self._max_bytes // 4

    @property
    def is_filling(self) -> bool:
        """Whether finishing the frames that are open would take half of either cap."""
        return 2 * self._full_bytes > self._max_bytes or 2 * len(self) > self._max_frames

    def victim(self) -> OpenFrame | None:
        """Over a cap, the frame to close: an old, empty one of the array that holds most."""
        if len(self) > self._max_frames:
            array = max(self._by_array, key=lambda name: len(self._by_array[name]))
        elif self._bytes > self._max_bytes and len(self) > 1:
            array = max(self._array_bytes, key=self._array_bytes.__getitem__)
        else:
            return None
        oldest = islice(self._by_array[array].values(), _VICTIMS_COMPARED)
        return min(oldest, key=lambda frame: len(frame.held))
