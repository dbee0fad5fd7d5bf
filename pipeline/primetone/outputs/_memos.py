"""What the outputs keep in a journal, as msgpack. docs/outputs.md describes it."""

from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from primetone.assembly._report import Report
from primetone.decoding._estimate import BlockVerdict, Estimate, Status
from primetone.decoding.emissions._emission import Emission, Waveform
from primetone.outputs._messages import Route, Routing
from primetone.outputs._outlet import Kind, Position
from primetone.tracking._events import AlertEvent
from primetone.tracking._tracking import SavedTracking

MEMO_VERSION = 1
_NO_WAVEFORM = Waveform(0.0, 1.0, np.empty(0, np.complex64), ())


class Versioned(msgspec.Struct):
    version: int


class OwedMessage(NamedTuple):
    kind: Kind
    array: str
    payload: bytes


class SavedOutput(NamedTuple):
    settled: int
    """How many of its messages it has taken for good. `owed` holds those that follow."""
    position: Position | None
    owed: list[OwedMessage]


class WholeMemo(Versioned):
    time: float
    routing: Routing
    plans: dict[str, str]
    """As TOML: the memos that follow must be worked through under the rules of their day."""
    arrays: dict[str, SavedTracking]
    outputs: dict[Route, SavedOutput]


class SettledMemo(msgspec.Struct, array_like=True, tag=1):
    route: Route
    count: int
    position: Position | None


class AlertsMemo(msgspec.Struct, array_like=True, tag=2):
    """Alerts that came of the clock, which no frame would give again."""

    events: list[AlertEvent]


class FrameMemo(msgspec.Struct, array_like=True, tag=3):
    """A final report, less its spectra and waveforms."""

    array: str
    run: str | None
    frame: int
    time: float
    stray: bool
    status: Status
    explained: float
    floor_db: float
    blocks: int
    expected: int
    note: str | None
    guaranteed: bool | None
    verdicts: list[BlockVerdict]
    frequencies: bytes
    amplitudes: bytes
    snr_db: bytes
    votes: bytes
    phases: bytes | None
    tone_emissions: bytes | None
    emissions: list[tuple[float, float, float, float, float, float, float, int]]


Memo = SettledMemo | AlertsMemo | FrameMemo


def encode(memo: Memo | WholeMemo) -> bytes:
    return msgspec.msgpack.encode(memo, enc_hook=lambda scalar: scalar.item())


def frame_memo(report: Report) -> FrameMemo:
    found = report.estimate
    return FrameMemo(
        report.array,
        report.run,
        report.frame,
        report.time,
        report.stray,
        found.status,
        found.explained,
        found.floor_db,
        found.blocks,
        found.expected,
        found.note,
        found.guaranteed,
        [v for v in found.verdicts if v.set_aside or found.guaranteed is None],
        _packed(found.frequencies, "<f8"),
        _packed(found.amplitudes, "<f8"),
        _packed(found.snr_db, "<f8"),
        _packed(found.votes, "<i4"),
        None if found.phases is None else _packed(found.phases, "<f8"),
        None if found.tone_emissions is None else _packed(found.tone_emissions, "<i4"),
        [
            (e.frequency, e.low, e.high, e.start, e.stop, e.level_db, e.snr_db, e.votes)
            for e in found.emissions
        ],
    )


def _packed(numbers: NDArray[Any], kind: str) -> bytes:
    return numbers.astype(kind, copy=False).tobytes()


def report_of(memo: FrameMemo) -> Report:
    marks = memo.tone_emissions
    estimate = Estimate(
        frequencies=np.frombuffer(memo.frequencies, "<f8"),
        amplitudes=np.frombuffer(memo.amplitudes, "<f8"),
        snr_db=np.frombuffer(memo.snr_db, "<f8"),
        votes=np.frombuffer(memo.votes, "<i4").astype(np.int64),
        status=memo.status,
        explained=memo.explained,
        floor_db=memo.floor_db,
        blocks=memo.blocks,
        expected=memo.expected,
        verdicts=memo.verdicts,
        note=memo.note,
        phases=None if memo.phases is None else np.frombuffer(memo.phases, "<f8"),
        guaranteed=memo.guaranteed,
        emissions=[Emission(*numbers, _NO_WAVEFORM) for numbers in memo.emissions],
        tone_emissions=None if marks is None else np.frombuffer(marks, "<i4").astype(np.int64),
    )
    return Report(memo.array, memo.run, memo.frame, memo.time, True, estimate, stray=memo.stray)
