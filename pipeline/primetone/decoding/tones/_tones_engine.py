"""The tones decoder as frame assembly sees it: spectra in, an estimate out."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from primetone.decoding._estimate import Estimate, Status, no_tones
from primetone.decoding._first_look import FirstLook
from primetone.decoding.blocks._spectrum import BlockSpectrum, BlockTransform
from primetone.decoding.tones._averaging import Averager
from primetone.decoding.tones._clocks import ClockFollower
from primetone.decoding.tones._near_zero import fit_near_zero, needs_fit
from primetone.decoding.tones._solver import Calibration, Solution, Solver
from primetone.decoding.tones._verdicts import Verdicts
from primetone.decoding.tones.search._frame import USED
from primetone.jit._binding import always_alike
from primetone.jit._compile import kernel
from primetone.planning._budget import clock_shift, needs_pilot
from primetone.planning._capacity import blocks_needed, searched_bins
from primetone.planning._plan import Plan, highest_bin

Floats = NDArray[np.float64]

_NO_PILOT = (
    "the pilot is not among the tones, so absolute frequency is not being corrected. "
    "Either it is off, or the clocks exceed the plan"
)
_NEEDS_PILOT = (
    "frequencies share the error of the nodes' mean clock, up to {:.3g} Hz. "
    "Add a pilot to the plan, or share a reference"
)
_CLOCKS_DISAGREE = (
    "the nodes show equally strong peaks at positions that no frequency in the band explains. "
    "Either their clocks disagree and exceed the plan (raise its clock_ppm and add a pilot, or "
    "share a reference) or the tones lie outside the band"
)
_CLEAR_SHIFT = 0.25  # bins at the band's edge; a clock that is off by less costs no votes
_CLEAR_SIGMAS = 5  # standard errors, which chance gives a clock in under one frame in a million
_MOSTLY_EXPLAINED = 0.7  # of the energy; above it, two clocks must be measured to be off
_ALIKE = 0.3  # of a leftover's power: about what a peak loses between two points
_SPARSE = 1 / 20  # leftovers a bin; with more, any two blocks have some of one level
_STRONG = 100  # times the floor, 20 dB: noise then moves a peak's power by less than `_ALIKE`
_FIRST_PATIENCE, _SECOND_PATIENCE = 20, 120
"""Thorough searches. Fifty tones need about 5, fifty faint ones 60, and the crests of a few
modulated signals would take thousands."""
_CLEAN = 1.4
"""Times the floor, around a tone. With seven blocks, noise passes it beside one tone in 10,000."""
_CREST = 15.0  # times the power around it: noise of one shape in every block has lower crests
_FAINT, _CLEAN_IF_FAINT = 60.0, 1.15
"""Times the floor. So faint a line's sidebands hardly show, and a wrong guess costs only time."""


class TonesEngine:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._blocks = BlockTransform(plan)
        self.transform = self._blocks.transform
        self._solver = solver = Solver(plan, keeps_subtracted=plan.emissions)
        self._needed = blocks_needed(plan.primes, searched_bins(plan))
        self._reaches_zero = plan.samples == "real" and plan.band[0] <= plan.resolution / 2
        follows_clocks = plan.clock_ppm > 0 or plan.pilot is not None
        self._clocks = ClockFollower(plan, solver) if follows_clocks else None
        self._note_without_pilot = None if plan.pilot is None else _NO_PILOT
        if needs_pilot(plan):
            self._note_without_pilot = _NEEDS_PILOT.format(clock_shift(plan) * plan.resolution)
        self._averager = Averager(plan.average, solver) if plan.average > 1 else None
        self.averaged = self._averager.history if self._averager else {}

    @property
    def stateless(self) -> bool:
        return self._clocks is None and self._averager is None

    def learned(self) -> bytes:
        return self._clocks.learned() if self._clocks else b""

    def recall(self, learned: bytes) -> None:
        if self._clocks:
            self._clocks.recall(learned)

    def warm_up(self) -> None:
        self._blocks.warm_up()
        kind = float if self._plan.samples == "real" else complex
        silence = [self.transform(np.zeros(prime, kind)) for prime in self._plan.primes]
        self._estimate(self._solver.solve(silence), None, None)
        if self._plan.emissions:
            _keep_clean(np.zeros((0, 0), complex), np.zeros(0), np.zeros(0), 1.0)

    def solve(self, spectra: Sequence[BlockSpectrum], *, final: bool) -> Estimate:
        if len(spectra) < self._needed:
            for spectrum in spectra:
                spectrum.check()
            return no_tones(len(spectra), len(self._plan.primes))
        return self._solve(spectra, final)[0]

    def first_look(self, spectra: Sequence[BlockSpectrum]) -> FirstLook:
        with self._solver.patience(_FIRST_PATIENCE):
            estimate, solution, calibration = self._solve(spectra, final=False)
        assert solution.subtracted is not None
        (positions, coefficients, around), blocks = solution.subtracted, solution.blocks
        all_clean = _keep_clean(coefficients, around, solution.amplitudes, solution.floor)
        ratios = np.array([spectrum.rate_ratio for spectrum in spectra])
        columns = [self._solver.columns[spectrum.prime] for spectrum in spectra]
        if len(columns) < len(blocks):
            positions, coefficients = positions.take(columns, 1), coefficients.take(columns, 1)
        floors = blocks["floor"].tolist()
        by_floor = sorted(range(len(columns)), key=lambda index: floors[columns[index]])
        return FirstLook(
            estimate,
            solution.is_complete,
            all_clean,
            solution.frequencies,
            positions,
            coefficients,
            ratios if calibration is None else ratios * calibration.rate_ratio[columns],
            np.zeros(len(ratios)) if calibration is None else calibration.slack[columns],
            by_floor[len(columns) // 2],
        )

    def second_look(self, spectra: Sequence[BlockSpectrum], *, final: bool) -> Estimate:
        with self._solver.patience(_SECOND_PATIENCE):
            estimate, solution, _ = self._solve(spectra, final)
        assert solution.subtracted is not None
        around = solution.subtracted.surroundings
        kept = (around < _CLEAN) | (solution.amplitudes**2 > _CREST * around * solution.floor)
        estimate.frequencies, estimate.amplitudes = (
            estimate.frequencies[kept],
            estimate.amplitudes[kept],
        )
        estimate.snr_db, estimate.votes = estimate.snr_db[kept], estimate.votes[kept]
        return estimate

    def _solve(
        self, spectra: Sequence[BlockSpectrum], final: bool
    ) -> tuple[Estimate, Solution, Calibration | None]:
        calibration, note, excess = None, None, None
        if self._clocks is None:
            solution = self._solver.solve(spectra)
        else:
            ordered = sorted(spectra, key=lambda spectrum: spectrum.prime)
            solution, calibration, has_pilot = self._clocks.solve(ordered, learn=final)
            note = None if has_pilot else self._note_without_pilot
            excess = self._clocks.excess(solution, calibration, has_pilot)
        if self._reaches_zero and needs_fit(solution):
            solution = fit_near_zero(spectra, solution)
        if self._averager is not None and final:
            solution = self._averager.add_weak_tones(spectra, solution, calibration)
        estimate = self._estimate(solution, calibration, note)
        if excess:
            estimate.note = excess
            estimate.status = "degraded" if estimate.status == "ok" else estimate.status
        return estimate, solution, calibration

    def _estimate(
        self, solution: Solution, calibration: Calibration | None, note: str | None
    ) -> Estimate:
        plan, used = self._plan, solution.used
        status: Status = "ok" if used == len(plan.primes) else "degraded"
        if used < self._needed:
            status = "insufficient"
        elif solution.crowded:
            status = "crowded"
        if (
            solution.crowded
            and solution.is_complete
            and _clocks_seem_to_disagree(solution, highest_bin(plan))
        ):
            note = _CLOCKS_DISAGREE
        floor_db = 10 * math.log10(solution.floor)
        hertz, snr_db = solution.frequencies.copy(), solution.amplitudes.copy()
        _to_units(hertz, snr_db, float(plan.center), float(plan.resolution), floor_db)
        verdicts, expected = Verdicts(solution.blocks, calibration), len(plan.primes)
        tones = hertz, solution.amplitudes, snr_db, solution.votes
        return Estimate(
            *tones, status, solution.explained, floor_db, used, expected, verdicts, note
        )


@always_alike
@kernel(allocates=False, brief=True)
def _to_units(bins: Floats, levels: Floats, center: float, resolution: float, floor: float) -> None:
    """Bins to Hz and amplitudes to dB over `floor`, in place: in numpy it is 3% of a frame."""
    for tone in range(len(bins)):
        bins[tone] = center + resolution * bins[tone]
        levels[tone] = 20 / math.log(10) * math.log(levels[tone]) - floor


@kernel(allocates=False, brief=True)
def _keep_clean(
    coefficients: NDArray[np.complex128], around: Floats, amplitudes: Floats, floor: float
) -> bool:
    """Clear the rows of tones that have more than noise around them. True if there are none."""
    all_clean = True
    for tone in range(len(around)):
        if around[tone] >= (_CLEAN_IF_FAINT if amplitudes[tone] ** 2 < _FAINT * floor else _CLEAN):
            all_clean = False
            for column in range(coefficients.shape[1]):
                coefficients[tone, column] = 0
    return all_clean


def _clocks_seem_to_disagree(solution: Solution, highest: float) -> bool:
    """Whether sparse blocks leave peaks of one level unexplained.

    Those must hold much of the energy, or else the tones that were found must show the clocks off.
    """
    blocks = solution.blocks[solution.blocks["state"] == USED]
    errors, weights = np.abs(blocks["rate_error"]), blocks["rate_weight"]
    off = (errors * highest > _CLEAR_SHIFT) & (errors * weights**0.5 > _CLEAR_SIGMAS)
    if len(blocks) == 0 or (solution.explained > _MOSTLY_EXPLAINED and off.sum() < 2):
        return False
    strongest = np.median(blocks["strongest_leftover"])
    alike = np.abs(blocks["strongest_leftover"] - strongest) < _ALIKE * strongest
    sparse = blocks["leftovers"] < blocks["prime"] * _SPARSE
    return bool(strongest > _STRONG * solution.floor and (alike & sparse).mean() > 0.5)
