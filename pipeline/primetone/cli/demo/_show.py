"""Found tones beside the true ones."""

from dataclasses import dataclass
from typing import NamedTuple

from primetone.assembly._report import Report
from primetone.base._units import format_frequency
from primetone.cli.demo._nodes import TrueTone
from primetone.outputs._table import BOLD, DIM, GREEN, PLAIN, RED, StyledLine
from primetone.planning._plan import Plan
from primetone.tracking._summary import summarise

_HEADER = f"{'true Hz':>16} {'dB':>6}  {'found Hz':>16} {'dB':>6}  {'error Hz':>8}  votes"


class _Row(NamedTuple):
    frequency: float
    line: StyledLine


@dataclass
class Score:
    frames: int = 0
    true: int = 0
    found: int = 0
    false: int = 0
    worst_hz: float = 0.0


class Show:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._score = Score()
        self._before: list[TrueTone] = []
        self.lines = [StyledLine("waiting for the first frame", DIM)]
        self.changed = False
        """Whether a tone came or went in the latest frame."""

    def introduction(self) -> str:
        plan = self._plan
        return (
            f"{len(plan.primes)} nodes watch {' to '.join(map(format_frequency, plan.band))} in "
            f"{format_frequency(plan.resolution)} bins,\nnone of them faster than "
            f"{max(plan.primes) * plan.resolution:,.0f} samples/s."
        )

    def add(self, report: Report, truth: list[TrueTone]) -> None:
        unclaimed, rows = summarise(report, self._plan).tones, []
        score, found_before = self._score, self._score.found
        for tone in truth:
            left = _columns(tone.frequency, tone.level_db)
            found = next((t for t in unclaimed if self._is_near(t.frequency, tone, 0.5)), None)
            if found is None:
                rows.append(_Row(tone.frequency, StyledLine(f"{left}  {'missed':>16}", RED)))
                continue
            unclaimed.remove(found)
            error = found.frequency - tone.frequency
            score.found, score.worst_hz = score.found + 1, max(score.worst_hz, abs(error))
            right = f"{_columns(found.frequency, found.level_db)}  {error:+8.3f}  {found.votes:5}"
            new = score.frames > 0 and not any(self._is_near(t[0], tone, 2) for t in self._before)
            line = StyledLine(f"{left}  {right}{'  new' * new}", GREEN if new else PLAIN)
            rows.append(_Row(tone.frequency, line))
        for extra in unclaimed:
            text = f"{'none':>16} {'':6}  {_columns(extra.frequency, extra.level_db)}"
            rows.append(_Row(extra.frequency, StyledLine(text, RED)))
        self.changed = len(truth) != len(self._before) or any(row.line.style for row in rows)
        self._before = truth
        score.frames += 1
        score.true += len(truth)
        score.false += len(unclaimed)
        estimate = report.estimate
        title = (
            f"frame {report.frame}: {estimate.status}, {estimate.blocks} of {estimate.expected} "
            f"blocks, found {score.found - found_before} of {len(truth)} tones "
            f"from {self._share():.2%} of the samples"
        )
        self.lines = [
            StyledLine(title, BOLD),
            StyledLine(_HEADER, DIM),
            *(row.line for row in sorted(rows)),
        ]

    def conclusion(self) -> str:
        score, taken = self._score, sum(self._plan.primes)
        return (
            f"Found {score.found} of {score.true} tones in {score.frames} "
            f"frame{'s' * (score.frames != 1)}, within {score.worst_hz:.3f} Hz, "
            f"and {score.false} false.\nEach frame took {taken:,} samples, {self._share():.2%} of "
            f"the {taken / self._share():,.0f} that an FFT needs."
        )

    def _is_near(self, frequency: float, tone: TrueTone, bins: float) -> bool:
        return abs(frequency - tone.frequency) <= bins * self._plan.resolution

    def _share(self) -> float:
        low, high = self._plan.band
        return sum(self._plan.primes) * self._plan.resolution / (high - low)


def _columns(frequency: float, level_db: float) -> str:
    return f"{frequency:16,.2f} {level_db:6.1f}"
