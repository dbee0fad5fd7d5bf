"""One array's frames, in order, from a journal that is still being written.

Rules:
- It only reads, and holds no file open while it waits, so the writer may rotate and delete.
- A frame is ready once it is reported or complete. One that follows on from the last is ready as
  soon as no working node still owes it a block, so a dead node costs one deadline, not one a frame.
- Each run's frames only rise. A frame that comes after a later one was given is passed by.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from primetone.assembly._frames import FrameKey
from primetone.assembly._open_frames import MAX_OPEN_FRAMES
from primetone.assembly._report import is_stray
from primetone.journal._format import Kind, Record, Segment, list_segments, open_segment
from primetone.journal._reader import StoredFrame
from primetone.planning._capacity import blocks_needed, searched_bins
from primetone.planning._plan import Plan

_RUNS_KEPT = 64
_WORKING_FRAMES = 2
"""A node is working if it sent one of this many frames. Some boards send every other one."""


@dataclass
class _Waiting:
    places: dict[int, tuple[Path, int]] = field(default_factory=dict)
    reported: bool = False


@dataclass
class _Run:
    waiting: dict[int, _Waiting] = field(default_factory=dict)
    latest: dict[int, int] = field(default_factory=dict)
    """Each prime's last frame."""
    given: float = -math.inf


class Follower:
    def __init__(self, folder: Path, plan: Plan, start: float | None) -> None:
        """Begins at the time `start`, or else within the last two segments."""
        self._folder, self._plan = folder, plan
        self._start = -math.inf if start is None else start
        self._needed = blocks_needed(plan.primes, searched_bins(plan))
        self._runs: dict[str | None, _Run] = {}
        self._number, self._offset, self._searched = _first_segment(folder, start), 0, 0

    def new_frames(self) -> Iterator[StoredFrame]:
        """Those that have become ready since the last call."""
        # Listed first: a segment is whole once there is a later one.
        for number, path in list_segments(self._folder).items():
            if number > self._number:
                self._number, self._offset, self._searched = number, 0, 0
            if number == self._number:
                for record in self._new_records(path):
                    if record.key.array == self._plan.name:
                        yield from self._take(record, path)

    def _new_records(self, path: Path) -> list[Record]:
        try:
            with open_segment(path) as segment:
                return list(self._read_on(segment))
        except FileNotFoundError:
            return []

    def _read_on(self, segment: Segment) -> Iterator[Record]:
        while (record := segment.record_at(self._offset)) and record.end <= segment.size:
            self._offset = record.end
            yield record
        if record is None and segment.size > max(self._offset, self._searched):
            # Not a record that is half written, so perhaps damage.
            self._searched = segment.size
            for item in segment.walk():
                if isinstance(item, Record) and item.offset >= self._offset:
                    self._offset = item.end
                    yield item

    def _take(self, record: Record, path: Path) -> Iterator[StoredFrame]:
        _, name, frame = record.key
        run = self._runs[name] = self._runs.pop(name) if name in self._runs else _Run()
        if len(self._runs) > _RUNS_KEPT:
            del self._runs[next(iter(self._runs))]
        is_block = record.kind in (Kind.BLOCK, Kind.LATE_BLOCK)
        if is_block and not record.body_bytes:  # It withdraws the block.
            run.waiting.get(frame, _Waiting()).places.pop(record.prime, None)
        elif is_block:
            if frame > run.given - _WORKING_FRAMES:
                run.latest[record.prime] = frame
            wanted = frame > run.given and frame / self._plan.resolution >= self._start
            if wanted and record.kind == Kind.BLOCK:
                places = run.waiting.setdefault(frame, _Waiting()).places
                places.setdefault(record.prime, (path, record.offset))
        elif record.kind == Kind.ABANDONED:
            run.waiting.pop(frame, None)
        elif record.kind == Kind.REPORTED and frame in run.waiting:
            run.waiting[frame].reported = True
        while run.waiting and self._is_ready(run, frame := min(run.waiting)):
            places = run.waiting.pop(frame).places
            stray = is_stray(name, len(places), len(self._plan.primes))
            if len(places) >= self._needed and not stray:
                run.given = frame
                yield StoredFrame(FrameKey(self._plan.name, name, frame), tuple(places.values()))

    def _is_ready(self, run: _Run, frame: int) -> bool:
        waiting = run.waiting[frame]
        if waiting.reported or len(waiting.places) == len(self._plan.primes):
            return True
        if len(run.waiting) > MAX_OPEN_FRAMES:  # Its mark was lost.
            return True
        owed = any(frame - _WORKING_FRAMES <= last < frame for last in run.latest.values())
        return frame == run.given + 1 and len(waiting.places) >= self._needed and not owed


def _first_segment(folder: Path, start: float | None) -> int:
    segments = list_segments(folder)
    if start is None:
        return min(list(segments)[-2:], default=0)
    for path in segments.values():
        with open_segment(path) as segment:
            head = segment.head(path)
        if head and head.previous and head.previous.last_time >= start:
            return head.previous.segment
    return max(segments, default=0)


def await_journal(folder: Path, pause: Callable[[], bool], tell: Callable[[str], None]) -> bool:
    """Wait for `serve` to start it, for as long as `pause` returns true."""
    told = False
    while not _has_begun(folder):
        if not told:
            tell(f"waiting for serve --record to start the journal {folder}")
            told = True
        if not pause():
            return False
    return True


def _has_begun(folder: Path) -> bool:
    segments = list_segments(folder) if folder.is_dir() else {}
    if len(segments) != 1:
        return len(segments) > 1
    (path,) = segments.values()
    with open_segment(path) as segment:
        return segment.head(path) is not None
