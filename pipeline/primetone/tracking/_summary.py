"""A report in rounded numbers, and as JSON. It depends on that report and its plan alone.

A replay therefore prints the live run's lines, wherever it starts.
"""

from typing import Any, NamedTuple

import msgspec
import numpy as np

from primetone.assembly._report import Report
from primetone.decoding._estimate import BlockVerdict
from primetone.planning._plan import Plan
from primetone.tracking._numbers import decimals, is_dc, levels_db


class ReportedTone(msgspec.Struct, omit_defaults=True, gc=False):
    frequency: float
    amplitude: float
    level_db: float
    snr_db: float
    votes: int
    phase: float | None = None
    dc: bool = False


class Summary(NamedTuple):
    """What every output shares."""

    head: dict[str, Any]
    tones: list[ReportedTone]

    def document(self) -> dict[str, Any]:
        return {**self.head, "tones": self.tones}


def json_line(document: object) -> bytes:
    return msgspec.json.encode(document) + b"\n"


def summarise(report: Report, plan: Plan) -> Summary:
    estimate = report.estimate
    head: dict[str, Any] = {
        "array": report.array,
        "frame": report.frame,
        "time": float(report.time),
        "final": report.final,
        "blocks": int(estimate.blocks),
        "expected": int(estimate.expected),
        "status": estimate.status,
        "explained": _rounded(estimate.explained, 6),
        "floor_db": _rounded(estimate.floor_db, 2),
    }
    if report.run:
        head["run"] = report.run
    if estimate.note:
        head["note"] = estimate.note
    if estimate.guaranteed is not None:
        head["guaranteed"] = bool(estimate.guaranteed)
    # A certified plan may have thousands of primes, and learns nothing about the sound ones.
    verdicts = [v for v in estimate.verdicts if v.set_aside or estimate.guaranteed is None]
    if verdicts:
        head["nodes"] = [_node(verdict) for verdict in verdicts]
    return Summary(head, _tones(report, plan))


def _rounded(value: float, places: int) -> float:
    # Several times faster than round(value, places); adding 0.0 clears a minus from zero.
    scale = 10.0**places
    return float((value * scale + 0.5) // 1 / scale + 0.0)


def _node(verdict: BlockVerdict) -> dict[str, Any]:
    node: dict[str, Any] = {"prime": int(verdict.prime), "floor_db": _rounded(verdict.floor_db, 2)}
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
    return tones
