"""The engine for certified plans: coefficients with phase, and whether the proof held."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from primetone.base._errors import PrimetoneError
from primetone.certified._bins import Complexes, aliased, noise_levels
from primetone.certified._design import search_steps
from primetone.certified._moduli import overlap
from primetone.decoding._estimate import SILENCE_DB, BlockVerdict, Estimate, Status, no_tones
from primetone.decoding.certified._certified_frame import CertifiedFrame, Findings
from primetone.planning._certified_plan import (
    GRID_TOLERANCE,
    PLANNED_STEPS,
    blocks_to_prove,
    check_certified,
    planned_lines,
    whole_bins,
)
from primetone.planning._plan import Plan, band_bins

_LOUDEST = 1e100  # keeps squares, and sums of them, finite in double precision
_ROUNDING = 1e-7
"""The least noise assumed, against the strongest bin: samples often travel as 32-bit floats."""
_NOISY = 4  # 12 dB over the usual noise, far more than a block's own estimate errs
_LEAST_EXPLAINED = 0.5  # of the energy; with less, the "noise" could be tones that void the proof

_Fault = Literal["noisy", "stuck", "inconsistent"]


def _decibels(amplitude: Any) -> Any:
    return 20 * np.log10(np.maximum(amplitude, 10 ** (SILENCE_DB / 20)))


@dataclass(frozen=True, eq=False)
class CertifiedSpectrum:
    bins: Complexes
    """Bin 0 holds the band's lowest frequency."""
    lowest: int
    real: bool
    noise: float
    peak: float
    constant: bool

    @property
    def prime(self) -> int:
        return len(self.bins)

    @property
    def nbytes(self) -> int:
        return self.bins.nbytes

    def check(self) -> None:
        """The engine did so when it made this."""

    def levels_db(self) -> NDArray[np.float32]:
        amplitudes = np.roll(np.abs(self.bins), self.lowest % self.prime)
        if self.real:
            amplitudes = amplitudes[: self.prime // 2 + 1]
            amplitudes[1:] *= 2
        return np.asarray(_decibels(amplitudes), dtype=np.float32)


class CertifiedEngine:
    """Implements `Engine`. No window is used: a whole-bin tone falls in one bin of each block."""

    stateless = True

    def __init__(self, plan: Plan) -> None:
        check_certified(plan)
        self._plan = plan
        self._real = plan.samples == "real"
        self._bins = whole_bins(plan)
        self._lines = planned_lines(plan)
        length = len(self._bins)
        # Listing more bins than the proof needs finds tones beyond the planned number.
        steps = search_steps(
            length, overlap(plan.primes, length), len(plan.primes), 2 * self._lines
        )
        self._listed = self._lines * (2 if steps <= PLANNED_STEPS else 1)

    def warm_up(self) -> None:
        """There are no compiled kernels to load."""

    def transform(self, samples: NDArray[Any], rate: float | None = None) -> CertifiedSpectrum:
        samples = np.asarray(samples)
        self._check(samples, rate)
        bins = aliased(samples.astype(np.complex128), self._bins.start)
        magnitudes = np.abs(bins)
        noise = noise_levels(magnitudes[None], np.array([len(bins)]))[0]
        constant = bool((samples == samples[0]).all())
        return CertifiedSpectrum(
            bins, self._bins.start, self._real, float(noise), float(magnitudes.max()), constant
        )

    def _check(self, samples: NDArray[Any], rate: float | None) -> None:
        plan = self._plan
        if samples.ndim != 1 or len(samples) not in plan.primes:
            raise PrimetoneError(
                f"a block's length must be one of the plan's primes, {min(plan.primes)} to "
                f"{max(plan.primes)}; got shape {samples.shape}"
            )
        if samples.dtype.kind not in ("fiu" if self._real else "c"):
            raise PrimetoneError(
                f"this plan takes {'real' if self._real else 'complex (IQ)'} samples; "
                f"got {samples.dtype}"
            )
        if not float(np.abs(samples).max()) < _LOUDEST:
            raise PrimetoneError("samples must be finite; got NaN, infinity or an overflow")
        if rate is not None:
            exact = len(samples) * plan.resolution
            shift = abs(rate / exact - 1) * max(-self._bins.start, self._bins.stop)
            if not shift <= GRID_TOLERANCE:
                raise PrimetoneError(
                    f"a certified plan needs exactly {exact:.12g} samples/s from this node; got "
                    f"{rate:.12g}, which moves tones by up to {shift:.3g} bins. Fix the node's "
                    "clock, or use the default decoder"
                )

    def solve(self, spectra: Sequence[CertifiedSpectrum], *, final: bool) -> Estimate:
        blocks = sorted(spectra, key=lambda block: block.prime)
        noise = self._usual_noise(blocks)
        # In a block that the planned lines could fill, the bins say nothing of the noise.
        faults: dict[int, _Fault] = {
            block.prime: "noisy"
            for block in blocks
            if block.noise > _NOISY * noise[block.prime] and block.prime > 2 * self._lines
        }
        used = [block for block in blocks if block.prime not in faults]
        primes = np.array([block.prime for block in used], dtype=np.int64)
        least = self._needed(primes.tolist(), 1)
        if len(used) < least:
            note = f"a tone takes {least} sound blocks, and there are {len(used)}"
            return self._nothing(blocks, faults, note)

        bins = np.zeros((len(used), primes[-1]), dtype=np.complex128)
        for row, block in zip(bins, used, strict=True):
            row[: block.prime] = block.bins
        usual = np.array([noise[block.prime] for block in used])
        levels = np.clip([block.noise for block in used], usual, _NOISY * usual)
        # Until there are blocks enough for the proof, a provisional estimate takes a quick look.
        thorough = final or len(used) >= self._needed(primes.tolist(), self._lines)
        found = CertifiedFrame(bins, primes, levels, len(self._bins)).decode(self._listed, thorough)
        for block, misfit in zip(used, found.misfits, strict=True):
            if misfit and not found.crowded:
                faults[block.prime] = "stuck" if block.constant else "inconsistent"
        total, left = ((np.abs(part) ** 2).sum(axis=1) @ primes for part in (bins, found.rest))
        explained = max(1 - float(left / total), 0.0) if total else 1.0
        return self._estimate(blocks, faults, found, float(np.median(levels)), explained)

    def _needed(self, primes: list[int], lines: int) -> int:
        return blocks_to_prove(primes, len(self._bins), lines)

    def _usual_noise(self, blocks: Sequence[CertifiedSpectrum]) -> dict[int, float]:
        """The noise in a bin of each block, if its samples are as noisy as most nodes'."""
        if not blocks:
            return {}
        in_samples = float(np.median([block.noise * np.sqrt(block.prime) for block in blocks]))
        least = max(_ROUNDING * float(np.median([block.peak for block in blocks])), 1 / _LOUDEST)
        return {block.prime: max(in_samples / np.sqrt(block.prime), least) for block in blocks}

    def _estimate(
        self,
        blocks: Sequence[CertifiedSpectrum],
        faults: dict[int, _Fault],
        found: Findings,
        noise: float,
        explained: float,
    ) -> Estimate:
        plan = self._plan
        sound = [block.prime for block in blocks if block.prime not in faults]
        status: Status = "ok" if len(sound) == len(plan.primes) else "degraded"
        note = _why_crowded(found) if found.crowded else self._why_unproved(sound, found, explained)
        whole = found.terms.indices + self._bins.start
        shown = whole >= band_bins(plan)[0] - 1e-6
        whole, values = whole[shown], found.terms.values[shown]
        amplitudes = np.abs(values) * np.where(self._real & (whole != 0), 2, 1)
        order = np.argsort(-amplitudes, kind="stable")
        return Estimate(
            frequencies=plan.center + whole[order] * float(plan.resolution),
            amplitudes=amplitudes[order],
            snr_db=_decibels(np.abs(values[order]) / noise),
            votes=found.votes[shown][order],
            status="crowded" if found.crowded else status,
            explained=explained,
            floor_db=self._level_db(noise),
            blocks=len(sound),
            expected=len(plan.primes),
            verdicts=self._verdicts(blocks, faults),
            note=note,
            phases=np.angle(values[order]),
            guaranteed=note is None,
        )

    def _why_unproved(self, primes: list[int], found: Findings, explained: float) -> str | None:
        lines = len(found.terms.indices)
        needed = self._needed(primes, max(lines, self._lines))
        if len(primes) < needed:
            what = "the tones found" if lines > self._lines else f"{self._plan.tones} tones"
            return f"proving {what} takes {needed} sound blocks, and there are {len(primes)}"
        if explained < _LEAST_EXPLAINED:
            return "most of the frame is noise, or so many tones that they look like noise"
        return None

    def _nothing(
        self, blocks: Sequence[CertifiedSpectrum], faults: dict[int, _Fault], note: str
    ) -> Estimate:
        noise = float(np.median([block.noise for block in blocks])) if blocks else 0.0
        return replace(
            no_tones(len(blocks) - len(faults), len(self._plan.primes)),
            floor_db=self._level_db(noise),
            verdicts=self._verdicts(blocks, faults),
            note=note,
            phases=np.zeros(0),
            guaranteed=False,
        )

    def _verdicts(
        self, blocks: Sequence[CertifiedSpectrum], faults: dict[int, _Fault]
    ) -> tuple[BlockVerdict, ...]:
        return tuple(
            BlockVerdict(block.prime, self._level_db(block.noise), faults.get(block.prime))
            for block in blocks
        )

    def _level_db(self, bin_size: float) -> float:
        return float(_decibels(bin_size * (2 if self._real else 1)))


def _why_crowded(found: Findings) -> str:
    if found.off_grid:
        return "a tone lies between bins, or changes within the frame"
    return (
        "the blocks do not fit a few whole-bin tones: there are too many, they lie between bins "
        "or outside the band, or the nodes differ in start time, clock or gain"
    )
