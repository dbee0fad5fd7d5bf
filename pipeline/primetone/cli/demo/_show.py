"""Found tones and emissions beside the true ones."""

from dataclasses import dataclass
from typing import NamedTuple

from primetone.assembly._report import Report
from primetone.base._units import format_frequency
from primetone.cli.demo._nodes import TrueEmission, TrueTone, Truth
from primetone.outputs._table import BOLD, DIM, GREEN, PLAIN, RED, StyledLine
from primetone.planning._plan import Plan
from primetone.tracking._summary import ReportedEmission, ReportedTone, summarise

_HEADER = f"{'true Hz':>16} {'dB':>6}  {'found Hz':>16} {'dB':>6}  {'error Hz':>8}  votes"
_EMISSIONS_HEADER = (
    f"{'true Hz':>16} {'kind':>6}  {'found Hz':>16} {'dB':>6}  {'width Hz':>8}  seconds"
)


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
    true_emissions: int = 0
    found_emissions: int = 0


class Show:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._score = Score()
        self._before: list[TrueTone] = []
        self.lines = [StyledLine("waiting for the first frame", DIM)]
        self.changed = False
        """Whether the latest frame held an emission, or a tone came or went."""

    def introduction(self) -> str:
        plan = self._plan
        return (
            f"{len(plan.primes)} nodes watch {' to '.join(map(format_frequency, plan.band))} in "
            f"{format_frequency(plan.resolution)} bins,\nnone of them faster than "
            f"{max(plan.primes) * plan.resolution:,.0f} samples/s."
        )

    def add(self, report: Report, truth: Truth) -> None:
        summary, score, found_before = summarise(report, self._plan), self._score, self._score.found
        steady = [tone for tone in summary.tones if tone.emission is None]
        rows = self._tone_rows(truth.tones, steady)
        bursts = self._emission_rows(truth.emissions, summary.emissions or [])
        came_or_went = len(truth.tones) != len(self._before) or any(row.line.style for row in rows)
        self.changed, self._before = came_or_went or bool(bursts), truth.tones
        score.frames += 1
        estimate = report.estimate
        title = (
            f"frame {report.frame}: {estimate.status}, {estimate.blocks} of {estimate.expected} "
            f"blocks, found {score.found - found_before} of {len(truth.tones)} tones "
            f"from {self._share():.2%} of the samples"
        )
        self.lines = [StyledLine(title, BOLD)]
        for header, table in ((_HEADER, rows), (_EMISSIONS_HEADER, bursts)):
            if table:
                self.lines += [StyledLine(header, DIM), *(row.line for row in sorted(table))]

    def _tone_rows(self, truth: list[TrueTone], unclaimed: list[ReportedTone]) -> list[_Row]:
        score, rows = self._score, []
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
            new = score.frames > 0 and not any(
                self._is_near(t.frequency, tone, 2) for t in self._before
            )
            line = StyledLine(f"{left}  {right}{'  new' * new}", GREEN if new else PLAIN)
            rows.append(_Row(tone.frequency, line))
        for extra in unclaimed:
            text = f"{'none':>16} {'':6}  {_columns(extra.frequency, extra.level_db)}"
            rows.append(_Row(extra.frequency, StyledLine(text, RED)))
        score.true += len(truth)
        score.false += len(unclaimed)
        return rows

    def _emission_rows(
        self, truth: list[TrueEmission], found: list[ReportedEmission]
    ) -> list[_Row]:
        score, rows = self._score, []
        for true in truth:
            left = f"{true.frequency:16,.0f} {true.kind:>6}"
            match = next((one for one in found if _overlaps(one, true)), None)
            line = StyledLine(f"{left}  {_box(match)}", PLAIN if match else RED)
            rows.append(_Row(true.frequency, line))
            score.found_emissions += match is not None
        for extra in found:
            if not any(_overlaps(extra, true) for true in truth):
                line = StyledLine(f"{'none':>16} {'':6}  {_box(extra)}", RED)
                rows.append(_Row(extra.frequency, line))
                score.false += 1
        score.true_emissions += len(truth)
        return rows

    def conclusion(self) -> str:
        score, taken = self._score, sum(self._plan.primes)
        return (
            f"Found {score.found} of {score.true} tones in {score.frames} "
            f"frame{'s' * (score.frames != 1)}, within {score.worst_hz:.3f} Hz;\n"
            f"{score.found_emissions} of {score.true_emissions} emissions; "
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


def _box(found: ReportedEmission | None) -> str:
    if found is None:
        return f"{'missed':>16}"
    size = f"{found.high - found.low:8,.0f}  {found.start:.2f}-{found.stop:.2f}"
    return f"{found.frequency:16,.0f} {found.level_db:6.1f}  {size}"


def _overlaps(found: ReportedEmission, true: TrueEmission) -> bool:
    in_band = abs(found.frequency - true.frequency) < (true.width + found.high - found.low) / 2
    return in_band and found.start < true.stop and true.start < found.stop
