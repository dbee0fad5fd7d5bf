"""Opening a journal again: its torn tail is cut, and what a restart must know is read back.

Only the newest checkpoint and what follows it are read, so the time does not grow with the journal.
"""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import msgspec

from primetone.assembly._frames import FrameKey
from primetone.assembly._ledger import DIGESTS_SAVED, FIRST_DIGESTS, Ledger, digest_of
from primetone.base._errors import PrimetoneError
from primetone.journal._format import (
    Checkpoint,
    Damage,
    Head,
    Kind,
    Mark,
    Place,
    Record,
    Reported,
    Segment,
    Summary,
    describe_damage,
    open_segment,
)
from primetone.journal._reader import block_in
from primetone.planning._plan import Plan, frame_rate
from primetone.planning._plan_file import plan_from_toml
from primetone.protocol._wire import MAX_MESSAGE_BYTES

_FIXED_SETTINGS = (
    "samples",
    "band",
    "center",
    "resolution",
    "primes",
    "pilot",
    "decoder",
    "one_board",
)


class Tail(NamedTuple):
    """The newest segment, if its head and checkpoint are sound."""

    head: Head
    salt: int
    head_bytes: int
    first_written: float | None
    """When its first block or mark was."""


@dataclass
class JournalState:
    plans: dict[str, Plan]
    ledger: Ledger = field(default_factory=Ledger)
    unreported: dict[FrameKey, list[Place]] = field(default_factory=dict)
    summary: Summary | None = None
    """Of the newest segment."""
    memos: list[bytes] = field(default_factory=list)
    """What the outputs asked to have back: their last whole memo, and each one since."""
    recent: dict[str, list[Reported]] = field(default_factory=dict)
    """Each array's last frames: those that are averaged, and the one before."""

    def note(self, kind: int, key: FrameKey, place: Place, body: bytes = b"") -> None:
        """Follow one record. A block's body is not needed."""
        if kind == Kind.WHOLE_MEMO:
            self.memos = [body]
        elif kind == Kind.MEMO:
            self.memos.append(body)
        elif kind == Kind.REPORTED:
            self._note_mark(key, msgspec.msgpack.decode(body, type=Mark) if body else Mark())
        elif kind == Kind.ABANDONED:
            self.unreported.pop(key, None)
        elif kind == Kind.BLOCK or key in self.unreported:
            self.unreported.setdefault(key, []).append(place)
        if self.summary and (plan := self.plans.get(key.array)):
            self.summary.note(kind, key.frame / frame_rate(plan))

    def _note_mark(self, key: FrameKey, mark: Mark) -> None:
        places = self.unreported.pop(key, [])
        if mark.memo:
            self.memos.append(mark.memo)
        if plan := self.plans.get(key.array):
            recent = self.recent.setdefault(key.array, [])
            recent.append(Reported(key, places, mark.learned))
            del recent[: -plan.average - 1]


def recover(
    segments: Mapping[int, Path], plans: Iterable[Plan], tell: Callable[[str], None]
) -> JournalState:
    state = JournalState(_merge_plans(segments, plans))
    first = 0
    for number in reversed(list(segments)):
        if checkpoint := _checkpoint(segments[number]):
            state.ledger = Ledger(checkpoint.ledger, checkpoint.digests)
            state.unreported = dict(checkpoint.unreported)
            state.memos, state.recent = checkpoint.memos, checkpoint.recent
            first = number
            break
    for number, path in segments.items():
        if number >= first:
            _read_segment(state, number, path, tell, is_last=number == max(segments))
    return state


def _merge_plans(segments: Mapping[int, Path], plans: Iterable[Plan]) -> dict[str, Plan]:
    known: dict[str, Plan] = {}
    for path in reversed(list(segments.values())):
        with open_segment(path) as segment:
            if head := segment.head(path):
                known = {plan.name: plan for plan in map(plan_from_toml, head.plans)}
                break
    for plan in plans:
        old = known.get(plan.name, plan)
        for setting in _FIXED_SETTINGS:
            was, now = (getattr(one, setting) for one in (old, plan))
            if was != now:
                raise PrimetoneError(
                    f"the journal {path.parent} recorded {plan.name!r} with {setting} = {was}; "
                    f"the plan now has {now}. Record to a new journal, or rename the plan"
                )
        known[plan.name] = plan
    return known


def _checkpoint(path: Path) -> Checkpoint | None:
    with open_segment(path) as segment:
        record = _checkpoint_record(segment)
        return segment.decode(record, Checkpoint) if record else None


def _checkpoint_record(segment: Segment) -> Record | None:
    head = segment.record_at(0)
    record = segment.record_at(head.end) if head else None
    return record if record and record.kind == Kind.CHECKPOINT else None


def find_tail(path: Path) -> Tail | None:
    with open_segment(path) as segment:
        head, record = segment.head(path), _checkpoint_record(segment)
        if not (head and record and segment.body(record)):
            return None
        first = segment.record_at(record.end)
        return Tail(head, record.salt, record.end, first.written if first else None)


def _read_segment(
    state: JournalState, number: int, path: Path, tell: Callable[[str], None], *, is_last: bool
) -> None:
    state.summary = Summary(number)
    blocks: dict[tuple[str, str | None, int], list[Record]] = {}
    with open_segment(path) as segment:
        for item in segment.walk(check_bodies=True):
            if isinstance(item, Damage):
                # More than a record's worth is no torn write, and is left for its owner to see.
                torn = item.end == segment.size and item.end - item.offset < 2 * MAX_MESSAGE_BYTES
                if torn and is_last:
                    os.truncate(path, item.offset)
                    tell(f"{path}: repaired a torn tail of {item.end - item.offset:,} bytes")
                else:
                    tell(describe_damage(path, item))
            elif item.kind in (Kind.BLOCK, Kind.LATE_BLOCK):
                state.note(item.kind, item.key, Place(number, item.offset))
                if item.body_bytes:
                    state.ledger.add_block(item.key, item.prime)
                    blocks.setdefault((*item.key[:2], item.prime), []).append(item)
                    del blocks[(*item.key[:2], item.prime)][FIRST_DIGESTS:-DIGESTS_SAVED]
                else:
                    state.ledger.drop_block(item.key, item.prime)
            elif item.kind in (Kind.REPORTED, Kind.MEMO, Kind.WHOLE_MEMO, Kind.ABANDONED):
                body = segment.body(item) or b""
                state.note(item.kind, item.key, Place(number, item.offset), body)
                if item.kind == Kind.REPORTED:
                    state.ledger.close(item.key)
        for record in chain.from_iterable(blocks.values()):
            block = state.ledger.has_block(record.key, record.prime) and block_in(segment, record)
            if block:
                state.ledger.add_block(record.key, record.prime, digest_of(block.data))
    # What a killed process wrote will be acknowledged as a duplicate, so it must be on disk.
    with suppress(PermissionError), path.open("r+b") as file:  # Windows syncs no read-only file.
        os.fsync(file.fileno())
