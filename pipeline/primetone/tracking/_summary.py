"""A report in rounded numbers, and as JSON. It depends on that report and its plan alone.

A replay therefore prints the live run's lines, wherever it starts.
"""

from typing import Any, NamedTuple

import msgspec
import numpy as np

from primetone.assembly._report import Report
from primetone.decoding._estimate import BlockVerdict
from primetone.planning._plan import Plan
from primetone.tracking._known import KnownSignals
from primetone.tracking._numbers import decimals, is_dc, levels_db, time_decimals


class ReportedTone(msgspec.Struct, omit_defaults=True, gc=False):
    frequency: float
    amplitude: float
    level_db: float
    snr_db: float
    votes: int
    phase: float | None = None
    dc: bool = False
    emission: int | None = None
    """The index of the emission that it is a line of."""
    name: str | None = None
    ignored: bool = False


class ReportedEmission(msgspec.Struct, omit_defaults=True, gc=False):
    frequency: float
    low: float
    high: float
    start: float
    stop: float
    level_db: float
    snr_db: float
    votes: int
    name: str | None = None
    ignored: bool = False


class Summary(NamedTuple):
    """What every output shares. Its levels have the plan's offset."""

    head: dict[str, Any]
    tones: list[ReportedTone]
    emissions: list[ReportedEmission] | None = None
    """None unless they were looked for."""

    def document(self) -> dict[str, Any]:
        if self.emissions is None:
            return {**self.head, "tones": self.tones}
        return {**self.head, "tones": self.tones, "emissions": self.emissions}

    def steady_tones(self) -> list[int]:
        """The indexes of the tones that are neither an emission's lines nor ignored."""
        return [i for i, t in enumerate(self.tones) if t.emission is None and not t.ignored]


def json_line(document: object) -> bytes:
    return msgspec.json.encode(document) + b"\n"


def summarise(report: Report, plan: Plan, known: KnownSignals | None = None) -> Summary:
    estimate, offset = report.estimate, plan.level_offset_db
    head: dict[str, Any] = {
        "array": report.array,
        "frame": report.frame,
        "time": float(report.time),
        "final": report.final,
        "blocks": int(estimate.blocks),
        "expected": int(estimate.expected),
        "status": estimate.status,
        "explained": _rounded(estimate.explained, 6),
        "floor_db": _rounded(estimate.floor_db + offset, 2),
    }
    if offset:
        head["level_offset_db"] = offset
    if plan.level_unit:
        head["unit"] = plan.level_unit
    if report.run:
        head["run"] = report.run
    if estimate.note:
        head["note"] = estimate.note
    if estimate.guaranteed is not None:
        head["guaranteed"] = bool(estimate.guaranteed)
    # A certified plan may have thousands of primes, and learns nothing about the sound ones.
    verdicts = [v for v in estimate.verdicts if v.set_aside or estimate.guaranteed is None]
    if verdicts:
        head["nodes"] = [_node(verdict, offset) for verdict in verdicts]
    looked = plan.emissions or estimate.emissions
    summary = Summary(head, _tones(report, plan), _emissions(report, plan) if looked else None)
    if plan.signals:
        _name(summary, known or KnownSignals(plan))
    return summary


def _rounded(value: float, places: int) -> float:
    # Several times faster than round(value, places); adding 0.0 clears a minus from zero.
    scale = 10.0**places
    return float((value * scale + 0.5) // 1 / scale + 0.0)


def _node(verdict: BlockVerdict, offset: float) -> dict[str, Any]:
    floor = _rounded(verdict.floor_db + offset, 2)
    node: dict[str, Any] = {"prime": int(verdict.prime), "floor_db": floor}
    if verdict.clock_ppm is not None:
        node["clock_ppm"] = _rounded(verdict.clock_ppm, 5)
    if verdict.gain_db is not None:
        node["gain_db"] = _rounded(verdict.gain_db, 3)
    if verdict.set_aside:
        node["set_aside"] = verdict.set_aside
    return node


def _tones(report: Report, plan: Plan) -> list[ReportedTone]:
    estimate = report.estimate
    amplitudes = estimate.amplitudes
    if plan.level_offset_db:
        amplitudes = amplitudes * 10 ** (plan.level_offset_db / 20)
    levels = levels_db(amplitudes)
    if estimate.phases is None:  # Only a coherent decoder works in double precision.
        seven_digits = 10.0 ** (6 - levels // 20)
        amplitudes = np.rint(amplitudes * seven_digits) / seven_digits
    columns = [
        estimate.frequencies.round(decimals(plan, 1e-6)) + 0.0,
        amplitudes,
        levels.round(3) + 0.0,
        estimate.snr_db.round(1),
        estimate.votes,
    ]
    if estimate.phases is not None:
        columns.append(estimate.phases)
    tones = list(map(ReportedTone, *(column.tolist() for column in columns)))
    if tones:
        nearest = tones[np.abs(estimate.frequencies - plan.center).argmin()]
        nearest.dc = is_dc(plan, nearest.frequency)
    if estimate.tone_emissions is not None:
        for tone, index in zip(tones, estimate.tone_emissions.tolist(), strict=True):
            tone.emission = index if index >= 0 else None
    return tones


def _emissions(report: Report, plan: Plan) -> list[ReportedEmission]:
    places, time_places = decimals(plan, 0.01), time_decimals(plan)
    emissions = []
    for one in report.estimate.emissions:
        low, high = (round(float(edge), places) + 0.0 for edge in (one.low, one.high))
        emissions.append(
            ReportedEmission(
                round((low + high) / 2, places + 1) + 0.0,
                low,
                high,
                round(float(report.time) + float(one.start), time_places),
                round(float(report.time) + float(one.stop), time_places),
                _rounded(float(one.level_db) + plan.level_offset_db, 3),
                _rounded(float(one.snr_db), 1),
                int(one.votes),
            )
        )
    return emissions


def _name(summary: Summary, known: KnownSignals) -> None:
    emissions = summary.emissions or []
    for emission in emissions:
        if signal := known.at(emission.frequency, emission.high - emission.low):
            emission.name, emission.ignored = signal.name, bool(signal.ignore)
    for tone in summary.tones:
        if signal := known.at(tone.frequency):
            tone.name, tone.ignored = signal.name, bool(signal.ignore)
        elif tone.emission is not None:
            whole = emissions[tone.emission]
            tone.name, tone.ignored = whole.name, whole.ignored
