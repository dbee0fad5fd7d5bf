"""Following each node's clock error and gain, from the tones that the nodes agree on.

A frame is solved with what the last one taught. If that leaves energy unexplained, it is solved
again from the pilot, and then from nothing, so a wrong belief costs time and never a frame.
Clocks are measured against the pilot once it has been seen, and until then against their mean.
If the frame is still crowded, clocks beyond the plan's limit are tried: see `_excess.py`.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec import structs
from numpy.typing import ArrayLike

from primetone.decoding.blocks._spectrum import BlockSpectrum
from primetone.decoding.tones._excess import FURTHEST, STRONG, excess_note, lock_on_leftover
from primetone.decoding.tones._locking import LOCK_ERROR, lock_on_pilot, lock_on_tones
from primetone.decoding.tones._solver import Calibration, Solution, Solver
from primetone.decoding.tones.search._frame import INCONSISTENT, USED
from primetone.planning._plan import Plan, highest_bin

_CRYSTAL_PPM = 50.0  # a cheap crystal's tolerance, for a plan with a pilot and no `clock_ppm`
_DRIFT_PER_SECOND = 3e-6 / 60  # 3 ppm a minute: three times what benchmarks.clocks follows
_MAX_PASSES = 8  # solves from one belief, which bounds the time of a frame that never settles
_SETTLED_BINS = 0.03  # the precision that benchmarks.scenes asks of a tone
_GAIN_STEP = 0.25  # of a frame's change: gains move slowly, so about four frames are averaged
_LONE_REACH = 0.02  # of a block, either way: an unrelated peak lies that near one time in 25


class ClockFollower:
    def __init__(self, plan: Plan, solver: Solver) -> None:
        self._plan, self._solver = plan, solver
        self._bound = 1e-6 * (plan.clock_ppm or _CRYSTAL_PPM)
        self._pilot = None if plan.pilot is None else (plan.pilot - plan.center) / plan.resolution
        self._highest = highest_bin(plan)
        self._drift = _DRIFT_PER_SECOND / plan.resolution
        self._known: Calibration | None = None
        self._anchored = False

    def solve(
        self, spectra: Sequence[BlockSpectrum], *, learn: bool
    ) -> tuple[Solution, Calibration, bool]:
        """The solution, the calibration that it fits, and whether the pilot was among its tones."""
        attempts = []
        for start, anchored in self._starts(spectra):
            attempts.append(self._refine(spectra, start, anchored))
            solution = attempts[-1][0]
            if not solution.crowded and INCONSISTENT not in solution.blocks["state"]:
                break
        solution, calibration, has_pilot = max(attempts, key=lambda tried: tried[0].votes.sum())
        if solution.crowded:
            for start, anchored in self._far_starts(spectra, solution):
                far = self._refine(spectra, start, anchored)
                # So many free clocks can fit a few peaks of anything, so all must be explained.
                if not far[0].crowded and far[0].used == len(spectra) and self.excess(*far):
                    solution, calibration, has_pilot = far
                    break
        if learn and len(solution.frequencies):
            # Further off than a bin, locking again is surer than voting with that much slack.
            slack = np.minimum(calibration.slack + self._drift, min(self._bound, 1 / self._highest))
            gain = calibration.gain
            if self._known is not None:
                gain = self._known.gain * (gain / self._known.gain) ** _GAIN_STEP
            self._known = Calibration(calibration.rate_ratio, slack, gain)
            self._anchored |= has_pilot
        return solution, calibration, has_pilot

    def excess(self, solution: Solution, calibration: Calibration, has_pilot: bool) -> str | None:
        """A note, if what `solve` returned shows clocks beyond the plan's limit."""
        return excess_note(self._plan, solution, calibration, has_pilot)

    def learned(self) -> bytes:
        """As float64: 1 if anchored on the pilot, then each node's rate ratio, slack and gain."""
        if self._known is None:
            return b""
        return np.concatenate([[self._anchored], *self._known]).astype("<f8").tobytes()

    def recall(self, learned: bytes) -> None:
        numbers = np.frombuffer(learned, "<f8")
        if len(numbers) == 1 + 3 * len(self._solver.primes):
            self._anchored = bool(numbers[0])
            self._known = Calibration(*numbers[1:].astype(float).reshape(3, -1))

    def _starts(self, spectra: Sequence[BlockSpectrum]) -> Iterator[tuple[Calibration, bool]]:
        """Beliefs to start from, and whether each has absolute frequency right."""
        if self._known is not None:
            yield self._known, self._anchored
        ones = np.ones(len(self._solver.primes))
        if self._pilot is not None and (locks := lock_on_pilot(spectra, self._pilot, self._bound)):
            yield self._locked(spectra, locks, self._pilot), True
        yield Calibration(ones, self._bound * ones, ones), False

    def _far_starts(
        self, spectra: Sequence[BlockSpectrum], solution: Solution
    ) -> Iterator[tuple[Calibration, bool]]:
        if not self._plan.clock_ppm:
            return
        if self._pilot is not None:
            locks = lock_on_pilot(spectra, self._pilot, FURTHEST)
            if locks and np.abs(np.subtract(locks, 1)).max() > self._bound:
                yield self._locked(spectra, locks, self._pilot), True
        if lock := lock_on_leftover(self._plan, spectra, solution):
            yield self._locked(spectra, *lock), False

    def _locked(
        self, spectra: Sequence[BlockSpectrum], locks: ArrayLike, frequency: float
    ) -> Calibration:
        ones = np.ones(len(self._solver.primes))
        rate_ratio = ones.copy()
        rate_ratio[[self._solver.columns[spectrum.prime] for spectrum in spectra]] = locks
        slack = min(LOCK_ERROR / 2 / abs(frequency), self._bound)
        return Calibration(rate_ratio, slack * ones, ones)

    def _refine(
        self, spectra: Sequence[BlockSpectrum], belief: Calibration, anchored: bool
    ) -> tuple[Solution, Calibration, bool]:
        """Solve, fit the clocks to the tones, and solve again until they stop moving."""
        relocked: set[int] = set()
        for _ in range(_MAX_PASSES):
            solution = self._solver.solve(spectra, belief)
            if len(solution.frequencies) == 0:
                return solution, belief, False
            fitted = _fit(belief, solution)
            changed = self._relock(spectra, solution, fitted, relocked)
            reach = np.abs(solution.frequencies).max()
            moved = np.ptp(fitted.rate_ratio / belief.rate_ratio) * reach > _SETTLED_BINS
            # A quarter bin less slack brings higher and fainter tones within the vote's reach.
            tightened = np.median((belief.slack - 2 * fitted.slack) * self._highest) > 0.25
            belief = fitted
            if not (changed or moved or tightened):
                break
        return self._set_scale(solution, belief, anchored)

    def _relock(
        self,
        spectra: Sequence[BlockSpectrum],
        solution: Solution,
        belief: Calibration,
        tried: set[int],
    ) -> bool:
        """Look afresh for the clock of each block that misses tones. Changes `belief`."""
        blocks = solution.blocks
        lost = (blocks["state"] == INCONSISTENT) | (
            (blocks["state"] == USED) & (blocks["gain"] == 0)
        )
        # A clock far beyond the plan still matches the low tones, and leaves the high ones over.
        astray = blocks["state"] == INCONSISTENT
        if not solution.crowded and blocks["leftovers"].any():
            astray |= blocks["strongest_leftover"] > STRONG * solution.floor
        changed = False
        for spectrum in spectra if (lost | astray).any() else ():
            column = self._solver.columns[spectrum.prime]
            if (lost[column] or astray[column]) and column not in tried:
                tried.add(column)
                lock = lock_on_tones(spectrum, solution, 2 * self._bound) if lost[column] else None
                if not lock and astray[column]:
                    lock = lock_on_tones(spectrum, solution, self._far_bound(spectrum, solution))
                    if (
                        lock
                        and not lost[column]
                        and abs(lock[0] - belief.rate_ratio[column]) < 2 * lock[1]
                    ):
                        lock = None
                if lock:
                    belief.rate_ratio[column], slack, belief.gain[column] = lock
                    belief.slack[column], changed = min(slack, self._bound), True
        return changed

    def _far_bound(self, spectrum: BlockSpectrum, solution: Solution) -> float:
        """How far one lost clock is looked for. One or two tones could lock on anything."""
        if len(solution.frequencies) > 2:
            return FURTHEST
        highest = max(float(np.abs(solution.frequencies).max()), 1.0)
        return min(FURTHEST, _LONE_REACH * spectrum.prime / highest)

    def _set_scale(
        self, solution: Solution, belief: Calibration, anchored: bool
    ) -> tuple[Solution, Calibration, bool]:
        """The blocks fix only the clocks' ratios. The pilot, or their mean, fixes the rest."""
        scale, has_pilot = 1.0 if anchored else float(belief.rate_ratio.mean()), False
        if self._pilot is not None:
            distances = np.abs(solution.frequencies * scale - self._pilot)
            # The strongest tone where the pilot was, or else wherever clock errors could put it.
            for error in [belief.slack.max()] * anchored + [self._bound * (1 + anchored)]:
                near = solution.frequencies[distances < 1 + abs(self._pilot) * error]
                if has_pilot := len(near) > 0:
                    scale = self._pilot / near[0]
                    break
        return (
            structs.replace(solution, frequencies=solution.frequencies * scale),
            belief._replace(rate_ratio=belief.rate_ratio / scale),
            has_pilot,
        )


def _fit(belief: Calibration, solution: Solution) -> Calibration:
    """A Kalman update of each clock, with the slack as three standard deviations."""
    blocks = solution.blocks
    measured = (blocks["state"] == USED) & (blocks["gain"] > 0)
    weight = np.where(measured, blocks["rate_weight"], 0.0)
    variance = 1 / (9 / belief.slack**2 + weight)
    step = variance * weight * blocks["rate_error"]
    gain = belief.gain * np.where(measured, blocks["gain"], 1.0)
    # A step is taken against medians that the error itself moved, so a quarter of it stays unsure.
    slack = np.minimum(np.maximum(3 * np.sqrt(variance), 0.25 * np.abs(step)), belief.slack)
    return Calibration(belief.rate_ratio * (1 + step), slack, gain / np.median(gain))
