"""A journal's frames, each once, in the order they were reported, with their late blocks.

Reading takes two passes over the headers: the first finds the late blocks, which may lie hours
after their frames. Samples are read only by `read_blocks`, so that workers can share that out.
"""

import math
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from primetone.assembly._frames import FrameKey, key_of
from primetone.assembly._open_frames import MAX_OPEN_FRAMES
from primetone.base._errors import PrimetoneError
from primetone.journal._format import (
    Damage,
    Kind,
    Place,
    Record,
    Segment,
    Summary,
    describe_damage,
    list_segments,
    open_segment,
)
from primetone.planning._plan import Plan, frame_rate
from primetone.planning._plan_file import plan_from_toml
from primetone.protocol._wire import Block, Refusal, parse_message


class StoredFrame(NamedTuple):
    key: FrameKey
    places: tuple[tuple[Path, int], ...]
    """The file and offset of each block."""


class _LateBlocks:
    """Where one run's late blocks are. A node can be late for months, so this is kept compact."""

    def __init__(self) -> None:
        self._rows = array("q")

    def add(self, frame: int, place: Place) -> None:
        self._rows.extend((frame, *place))

    def seal(self) -> None:
        rows = np.frombuffer(self._rows, np.int64).reshape(-1, 3)
        order = np.argsort(rows[:, 0], kind="stable")
        self._frames, self._places = rows[order, 0], rows[order, 1:]
        self._waiting = np.ones(len(rows), bool)
        self._rows = array("q")

    def pop(self, frame: int) -> list[Place]:
        found = slice(self._frames.searchsorted(frame), self._frames.searchsorted(frame, "right"))
        places = self._places[found][self._waiting[found]].tolist()
        self._waiting[found] = False
        return [Place(*place) for place in places]

    def remaining(self) -> list[int]:
        return [int(frame) for frame in np.unique(self._frames[self._waiting])]


class JournalReader:
    """Reads a journal's folder, or one segment of it, as it was when opened."""

    def __init__(
        self, path: str | Path, tell: Callable[[str], None], plans: Iterable[Plan] = ()
    ) -> None:
        """`plans` replace the journal's own of the same name."""
        self.path, self.tell = Path(path), tell
        self._paths = _segments(self.path)
        self._sizes: dict[int, int] = {}
        self._summaries: dict[int, Summary] = {}
        texts: list[str] = []
        for number, file in self._paths.items():
            with open_segment(file) as segment:
                self._sizes[number] = segment.size
                if head := segment.head(file):
                    texts = head.plans
                    if head.previous:
                        self._summaries[head.previous.segment] = head.previous
        self.plans = {plan.name: plan for plan in (*map(plan_from_toml, texts), *plans)}
        if not self.plans:
            raise PrimetoneError(
                f"{path} is not a journal, or its start is damaged. Give the folder that "
                "serve --record wrote; for a damaged one, name its plan with --plan"
            )
        self._passed_by = Summary(0)

    def explain_nothing(self) -> str:
        """Why `frames` gave none."""
        first, last = self._passed_by.first_time, self._passed_by.last_time
        if first > last:
            return "the journal holds no frames"
        return (
            f"no frame is in that range; the journal's times run from {first:.12g} to {last:.12g}"
        )

    def frames(
        self, start: float | None = None, stop: float | None = None
    ) -> Iterator[StoredFrame]:
        """Those whose time, in seconds, is at least `start` and less than `stop`."""
        span = _span(start, stop)
        numbers = [number for number in self._paths if self._may_hold(number, *span)]
        for summary in self._summaries.values():
            if summary.segment in self._paths and summary.first_time <= summary.last_time:
                self._passed_by.note(Kind.BLOCK, summary.first_time)
                self._passed_by.note(Kind.BLOCK, summary.last_time)
        self._tell_of_missing_segments()
        late = self._find_late(numbers, span)
        unreported: dict[FrameKey, list[Place]] = {}

        def finish(key: FrameKey) -> Iterator[StoredFrame]:
            places = unreported.pop(key, [])
            places += late[key[:2]].pop(key.frame) if key[:2] in late else []
            if places:
                yield StoredFrame(key, tuple((self._paths[n], offset) for n, offset in places))

        for number, record in self._records(numbers, span, quiet=False):
            if record.kind == Kind.REPORTED:
                yield from finish(record.key)
            elif record.kind == Kind.ABANDONED:
                unreported.pop(record.key, None)
            elif record.kind == Kind.BLOCK:
                unreported.setdefault(record.key, []).append(Place(number, record.offset))
                # More than any aggregator holds open, so the oldest one's mark was damaged.
                if len(unreported) > 8 * MAX_OPEN_FRAMES:
                    yield from finish(next(iter(unreported)))
        for key in list(unreported):
            yield from finish(key)
        for run, blocks in late.items():
            for frame in blocks.remaining():
                yield from finish(FrameKey(*run, frame))

    def count_frames(self, start: float | None = None, stop: float | None = None) -> int:
        """About how many `frames` will give."""
        span, count = _span(start, stop), 0
        for number in self._paths:
            summary = self._summaries.get(number)
            if summary and span[0] <= summary.first_time and summary.last_time < span[1]:
                count += summary.reported
            elif self._may_hold(number, *span):
                records = self._records([number], span, quiet=True)
                count += sum(record.kind == Kind.REPORTED for _, record in records)
        return count

    def _may_hold(self, number: int, start: float, stop: float) -> bool:
        summary = self._summaries.get(number)
        return summary is None or (summary.first_time < stop and summary.last_time >= start)

    def _tell_of_missing_segments(self) -> None:
        for before, after in pairwise(self._paths):
            if after > before + 1:
                self.tell(f"{self.path}: segments are missing between {before} and {after}")

    def _find_late(
        self, numbers: list[int], span: tuple[float, float]
    ) -> dict[tuple[str, str | None], _LateBlocks]:
        late: defaultdict[tuple[str, str | None], _LateBlocks] = defaultdict(_LateBlocks)
        likely = [n for n in numbers if n not in self._summaries or self._summaries[n].has_late]
        for number, record in self._records(likely, span, quiet=True):
            if record.kind == Kind.LATE_BLOCK:
                late[record.key[:2]].add(record.key.frame, Place(number, record.offset))
        for blocks in late.values():
            blocks.seal()
        return dict(late)

    def _records(
        self, numbers: list[int], span: tuple[float, float], *, quiet: bool
    ) -> Iterator[tuple[int, Record]]:
        unknown = {""}
        for number in numbers:
            with _reopen(self._paths[number], self._sizes[number]) as segment:
                for item in segment.walk():
                    if isinstance(item, Damage):
                        if not quiet:
                            self.tell(describe_damage(self._paths[number], item))
                    elif plan := self.plans.get(item.key.array):
                        if span[0] <= (time := item.key.frame / frame_rate(plan)) < span[1]:
                            yield number, item
                        else:
                            self._passed_by.note(item.kind, time)
                    elif not quiet and item.key.array not in unknown:
                        unknown.add(item.key.array)
                        self.tell(f"skipped the array {item.key.array!r}: give its plan in --plan")


def _span(start: float | None, stop: float | None) -> tuple[float, float]:
    return -math.inf if start is None else start, math.inf if stop is None else stop


def _segments(path: Path) -> dict[int, Path]:
    if not path.exists():
        raise PrimetoneError(f"cannot read the journal {path}: it does not exist. Check the path")
    path = path.absolute()
    return list_segments(path) if path.is_dir() else {0: path}


@contextmanager
def _reopen(path: Path, size: int | None = None) -> Iterator[Segment]:
    try:
        with open_segment(path, size) as segment:
            yield segment
    except FileNotFoundError:
        raise PrimetoneError(
            f"{path} is gone. Replay a copy of a journal that retention is trimming, and give "
            "every worker of a cluster the journal at the same path"
        ) from None


def read_blocks(frame: StoredFrame) -> tuple[list[Block], list[str]]:
    """A frame's sound blocks, one for each prime, and a line on each that is damaged."""
    blocks: dict[int, Block] = {}
    damage = []
    for path, places in groupby(frame.places, key=lambda place: place[0]):
        with _reopen(path) as segment:
            for _, offset in places:
                record = segment.record_at(offset)
                if record and record.key == frame.key and not record.body_bytes:
                    blocks.pop(record.prime, None)  # It was withdrawn, and is in a side run.
                elif record and (block := block_in(segment, record)) and key_of(block) == frame.key:
                    blocks.setdefault(block.prime, block)
                else:
                    damage.append(
                        f"{path}: skipped a damaged block of frame {frame.key.frame} "
                        f"at offset {offset:,}"
                    )
    return list(blocks.values()), damage


def block_in(segment: Segment, record: Record) -> Block | None:
    try:
        message = parse_message(segment.body(record) or b"")
    except Refusal:
        return None
    return message if isinstance(message, Block) else None
