"""Tones from one block at the full rate, for frames too short for slow sampling to save anything.

Nothing aliases, so there is no vote: a tone is a peak that stands clear of the noise around it.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from primetone.decoding._estimate import (
    SILENCE_DB,
    UNEXPLAINED_SHARE,
    BlockVerdict,
    Estimate,
    no_tones,
)
from primetone.decoding._first_look import FirstLook
from primetone.decoding.blocks._fft import padded_length
from primetone.decoding.blocks._spectrum import BlockSpectrum, BlockTransform
from primetone.decoding.blocks._window import (
    NOISE_BINS,
    SIDELOBE_POWER,
    lobe,
    parabola_corrections,
    tone_peak,
)
from primetone.planning._overlap import MAIN_LOBE
from primetone.planning._plan import Plan, band_bins

_FLOOR_BINS = 256  # a quartile of so many gives the floor to about 0.7 dB
_NOISE_MARGIN = 12.0  # log odds against noise alone reaching a peak's power anywhere in a frame
_EDGE_BINS = 0.25  # this near 0 Hz or Nyquist, a real tone and its mirror image make one peak
_SURROUNDINGS, _MOST_CLEAN = 24.0, 1024
"""Bins each way, of which another tone or two fill under half; and the tones that are tried."""
_CLEAN_AROUND, _CLEAN_WITHIN, _MISFIT = 3.0, 6.0, 1e-5
"""Times the floor, which noise stays under around a tone and in its lobe; and of the tone's
power, which is what the error of its frequency leaves."""
_LINE_SHARE = 0.3
"""Of an unclean peak's amplitude. A weaker line of a keyed signal only looks clean in the noise."""


class FullRateEngine:
    stateless = True

    def __init__(self, plan: Plan) -> None:
        (self._length,) = plan.primes
        self._plan, self._real = plan, plan.samples == "real"
        blocks = BlockTransform(plan)
        self.transform, self.warm_up = blocks.transform, blocks.warm_up
        self._points_per_bin = padded_length(self._length) / self._length
        self._corrections = parabola_corrections(self._points_per_bin)

    def solve(self, spectra: Sequence[BlockSpectrum], *, final: bool) -> Estimate:
        if not spectra:
            return no_tones(0, 1)
        power = np.abs(spectra[0].points).astype(np.float64) ** 2
        floors = self._local_floors(power)
        positions, heights = self._peaks(power, floors)
        total, floor = power.sum() / self._points_per_bin, float(np.median(floors))
        explained = NOISE_BINS * (heights**2).sum()
        unexplained = total - explained - 2 * floor * self._length  # 3 dB for an uneven floor
        bins, amplitudes = self._in_band(positions, heights)
        order, floor_db = np.argsort(-amplitudes, kind="stable"), 10 * math.log10(floor)
        return Estimate(
            frequencies=self._plan.center + self._plan.resolution * bins[order],
            amplitudes=amplitudes[order],
            snr_db=20 * np.log10(amplitudes[order]) - floor_db,
            votes=np.ones(len(order), np.int64),
            status="crowded" if unexplained > UNEXPLAINED_SHARE * total else "ok",
            explained=min(float(explained / total), 1.0) if total else 0.0,
            floor_db=floor_db,
            blocks=1,
            expected=1,
            verdicts=(BlockVerdict(self._length, floor_db),),
        )

    def first_look(self, spectra: Sequence[BlockSpectrum]) -> FirstLook:
        estimate = self.solve(spectra, final=False)
        floor = 10 ** (estimate.floor_db / 10)  # not the local one, which may be an emission
        bins = (estimate.frequencies - self._plan.center) / self._plan.resolution
        values = np.zeros(len(bins), complex)
        values[:_MOST_CLEAN] = self._clean_values(spectra[0].points, floor, bins[:_MOST_CLEAN])
        unclean = estimate.amplitudes[(values == 0) & (bins != 0)]
        values[estimate.amplitudes < _LINE_SHARE * unclean.max(initial=0)] = 0
        all_clean = len(unclean) == 0
        return FirstLook(
            estimate,
            True,
            all_clean,
            bins,
            bins[:, None],
            values[:, None],
            np.ones(1),
            np.zeros(1),
            0,
        )

    second_look = solve

    def _clean_values(
        self, points: NDArray[np.complex64], floor: float, bins: NDArray[np.float64]
    ) -> NDArray[np.complex128]:
        """Each tone's value at the middle sample; 0 unless it has the window's own shape."""
        reach = round(_SURROUNDINGS * self._points_per_bin)
        around = np.rint(bins * self._points_per_bin).astype(int)[:, None] + np.arange(
            -reach, reach + 1
        )
        near, away = points.take(around, mode="wrap"), around / self._points_per_bin - bins[:, None]
        shape = np.where(abs(away) < MAIN_LOBE, lobe(away.clip(-MAIN_LOBE, MAIN_LOBE)), 0)
        values: NDArray[np.complex128] = (near * shape).sum(axis=1) / (shape**2).sum(axis=1)
        left = abs(near - values[:, None] * shape) ** 2
        misfit = (left * shape).sum(axis=1) / shape.sum(axis=1)
        is_clean = (np.median(left, axis=1) < _CLEAN_AROUND * floor) & (
            misfit < _CLEAN_WITHIN * floor + _MISFIT * abs(values) ** 2
        )
        if self._real:  # nearer the ends, a tone overlaps its mirror image
            is_clean &= abs(bins - self._length / 4) < self._length / 4 - MAIN_LOBE / 2
        values[~is_clean] = 0
        return values

    def _local_floors(self, power: NDArray[np.float64]) -> NDArray[np.float64]:
        """Unfolded noise is seldom white. The lower quartile sees past closely spaced harmonics."""
        width = min(int(_FLOOR_BINS * self._points_per_bin), len(power))
        step = width // 4
        around = np.pad(power, width // 2, mode="wrap")
        quartiles = np.quantile(sliding_window_view(around, width)[::step], 0.25, axis=1)
        # At a step in the noise, believe the higher side.
        padded = np.pad(quartiles, 1, mode="wrap")
        quartiles = sliding_window_view(padded, 3).max(axis=1)
        floors = np.interp(np.arange(len(power)), step * np.arange(len(quartiles)), quartiles)
        least = max(power.max() * SIDELOBE_POWER, 10 ** (SILENCE_DB / 10))
        return np.asarray(np.maximum(floors / -math.log(0.75), least))

    def _peaks(
        self, power: NDArray[np.float64], floors: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        before, after = np.roll(power, 1), np.roll(power, -1)
        limit = floors * (math.log(self._length) + _NOISE_MARGIN)
        points = np.flatnonzero((power >= before) & (power > after) & (power > limit))
        left, top, right = np.sqrt([before[points], power[points], after[points]])
        shift, heights = tone_peak(left, top, right, *self._corrections)
        return (points + shift) / self._points_per_bin, heights

    def _in_band(
        self, positions: NDArray[np.float64], heights: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        low, high = band_bins(self._plan)
        middle = 0.0 if self._real else (low + high) / 2
        bins = positions - self._length * np.rint((positions - middle) / self._length)
        if self._real:
            # 0 Hz and Nyquist are their own mirror images, and so peak at twice their amplitude.
            at_zero, at_nyquist = (
                np.abs(bins) < _EDGE_BINS,
                np.abs(bins) > self._length / 2 - _EDGE_BINS,
            )
            bins = np.where(at_zero, 0.0, np.where(at_nyquist, self._length / 2, bins))
            heights = np.where(at_zero | at_nyquist, heights / 2, heights)
        inside = (bins >= (low if self._real else low - 0.5)) & (bins <= high + 0.5)
        return bins[inside], heights[inside]
