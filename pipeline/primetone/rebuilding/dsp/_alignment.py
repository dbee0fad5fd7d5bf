"""Each node's delay and phase in a passband, measured on what the nodes have in common there.

Rules:
- The result is one node's view: the anchor keeps its delay and phase from frame to frame, and the
  others are measured against it. So time and phase run on unbroken, and errors do not add up.
- The anchor is replaced if its block is missing, or if it alone jumps.
- A node whose clock is off either starts each block where the last one ended, or starts on time.
  The first is assumed, until the nodes agree better under the second.
- A delay moves only on clear evidence. A lone tone gives none, and each move leaves a seam.
- The decoder's delays are a first guess. Its phases are not used: they exist only for the emissions
  that it placed, and a passband also holds tones, weak skirts and signals that it missed.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from primetone.decoding.emissions.search._aligning import turn, unit
from primetone.jit._compile import kernel
from primetone.planning._capacity import MAX_SKEW_FRAMES
from primetone.rebuilding.dsp._cells import TILE, Cells, local_power, ranked
from primetone.rebuilding.dsp._gridding import Samples

Floats = NDArray[np.float64]
Rows = NDArray[np.intp]

REACH_FRAMES = 1.25 * MAX_SKEW_FRAMES
"""No delay is larger."""
RAMP_FRAMES = 0.03
"""The taper that keeps a frame's own edges from passing for a signal with no delay."""
_SIGNAL_OVER_FLOOR = 2.0
"""The median node's local power passes this in noise about once in a million tiles."""
_MOST_BINS = 4096
"""The strongest are enough to fix two numbers, and bound the work."""
_FINE_LAGS = np.arange(-32, 33) / 8
"""Samples. Two-level FSK has near-equal peaks a few samples apart."""
_COHERENT_NATS, _MOVED_NATS = 10.0, 12.0
"""Log-likelihood ratios: that a node shares the signal, and that its delay has changed."""
_JUMP_RADIANS = 0.2
_CLEARLY_BETTER = 0.1
"""In the mean of the nodes' phasors, which is 1 when they all agree."""


class Aligner:
    def __init__(self, nodes: int, length: int, frame: float, cells: Cells) -> None:
        """Spectra have `length` bins, and a frame lasts `frame` samples."""
        self.delays = np.zeros(nodes)
        """In samples."""
        self._phases = np.zeros(nodes)
        self._has_delay, self._has_phase = np.zeros(nodes, bool), np.zeros(nodes, bool)
        self._anchor: int | None = None
        self._gapless = True
        self._overruns = np.zeros((2, nodes))
        self._frame, self._cells, self._cycles = frame, cells, fft.fftfreq(length)
        self._reach = REACH_FRAMES * frame

    def apply(self, spectra: Samples, rows: Rows) -> Samples:
        """These nodes' streams, on the common time axis and in the common phase."""
        turned = np.empty_like(spectra)
        _turn(spectra, self.delays[rows], self._phases[rows], turned)
        return np.asarray(fft.ifft(turned, norm="forward", overwrite_x=True))

    def carry_on(self, samples: Floats, turns: Floats) -> None:
        """Before each frame: by how much each node's last block outlasted its frame."""
        self._overruns = np.array([samples, turns])
        if self._gapless:
            self.delays += samples
            self._phases += turns
        # Nodes that share a clock drift together, and slip back together unseen.
        if abs(common := float(np.median(self.delays))) > self._reach:
            self.delays -= common

    def suggest(self, delays: Mapping[int, float]) -> None:
        """Take the decoder's delays, by row, for the nodes that have none yet."""
        shift = 0.0
        if self._anchor is not None:
            if self._anchor not in delays:
                return
            shift = self.delays[self._anchor] - delays[self._anchor]
        for row, delay in delays.items():
            if not self._has_delay[row]:
                self.delays[row] = np.clip(delay + shift, -2 * self._reach, 2 * self._reach)

    def measure(
        self, streams: Samples, rows: Rows, start: float, floors: Floats, tones: Floats
    ) -> NDArray[np.bool_] | None:
        """Improve on what `apply` gave, and say which nodes share the signal, if there is one.

        The frame starts at sample `start`. `floors` are the streams' noise powers, and `tones` the
        steady lines in cycles a sample.
        """
        tapered = streams * self._taper(start, self.delays[rows])
        spectra, freedom = self._signal(tapered, floors, tones)
        if freedom == 0:
            return None
        energy = np.square(np.abs(spectra)).sum(axis=0)
        bins = np.argpartition(energy, -min(_MOST_BINS, len(energy)))[-_MOST_BINS:]
        fit = _Fit(spectra[:, bins], bins, self._cycles, min(freedom, _MOST_BINS), 2 * self._reach)
        if 2 * fit.coherent.sum() <= len(rows):
            return None
        self._adopt(rows[fit.coherent], fit.lags[fit.coherent], fit.phases[fit.coherent], fit.mid)
        self._has_delay[rows] = fit.coherent & (self._has_delay[rows] | fit.sharp)
        return fit.coherent

    def _taper(self, start: float, delays: Floats) -> NDArray[np.float32]:
        """Zero wherever a node has no samples."""
        times = np.arange(len(self._cycles), dtype=np.float32) - np.float32(start)
        inside = np.minimum(times - float(delays.max()), float(self._frame + delays.min()) - times)
        ramp = np.clip(inside / np.float32(max(RAMP_FRAMES * self._frame, 2)), 0, 1)
        return np.asarray(ramp * ramp * (3 - 2 * ramp))

    def _signal(self, streams: Samples, floors: Floats, tones: Floats) -> tuple[Samples, float]:
        """The spectra of what most nodes show, and about how many independent cells that fills."""
        streams *= (floors**-0.5).astype(np.float32)[:, None]
        length, cells = streams.shape[1], self._cells.split(streams)
        power = local_power(cells)
        common = ranked(power, (len(streams) - 1) // 2)
        filled = common > _SIGNAL_OVER_FLOOR
        freedom = int(filled.sum()) * TILE**2 / 2
        spectra = np.zeros_like(streams)
        if freedom:
            # A node with far more power than the others has a collision there.
            weights = np.minimum(1, 2 * common / np.maximum(power, np.float32(1e-20)))
            weights[:, ~filled] = 0
            spectra = fft.fft(self._cells.join_each(cells, weights, length), overwrite_x=True)
        if len(tones):
            # A weak line is lost in a cell, which is many bins wide.
            bins = np.unique((np.rint(tones * length).astype(int)[:, None] + (-1, 0, 1)) % length)
            spectra[:, bins] = fft.fft(streams)[:, bins]
            freedom += 3 * len(bins)
        return spectra, freedom

    def _adopt(self, rows: Rows, lags: Floats, phases: Floats, mid: float) -> None:
        """`phases` are at the frequency `mid`."""
        lags, phases = self._reconsider_gaps(rows, lags, phases, mid)
        at = self._choose_anchor(rows, lags, phases)
        self._anchor = int(rows[at])
        lags, phases = lags - lags[at], phases - phases[at]
        delays = np.clip(self.delays[rows] + lags, -2 * self._reach, 2 * self._reach)
        self._phases[rows] = (self._phases[rows] + phases - mid * lags) % 1
        self.delays[rows], self._has_phase[rows] = delays, True

    def _reconsider_gaps(
        self, rows: Rows, lags: Floats, phases: Floats, mid: float
    ) -> tuple[Floats, Floats]:
        samples, turns = self._overruns * (-1 if self._gapless else 1)
        other, known = phases - (turns + mid * samples)[rows], self._has_phase[rows]
        now, then = (abs(np.exp(2j * np.pi * one[known]).sum()) for one in (phases, other))
        # Random phases agree to some degree, so the other view must fit well outright.
        if then <= max(now + _CLEARLY_BETTER * known.sum(), 2 / 3 * known.sum()):
            return lags, phases
        self._gapless = not self._gapless
        self.delays += samples
        self._phases += turns
        return lags - samples[rows], other

    def _choose_anchor(self, rows: Rows, lags: Floats, phases: Floats) -> int:
        """Its place in `rows`."""
        known = np.flatnonzero(self._has_phase[rows])
        if len(known) == 0:
            return int(np.argsort(self.delays[rows] + lags)[len(rows) // 2])
        apart = 2 * np.pi * np.abs((phases[known, None] - phases[known] + 0.5) % 1 - 0.5)
        middle = int(apart.sum(axis=1).argmin())
        agree = apart[middle] < _JUMP_RADIANS
        for place, row in enumerate(rows[known]):
            if row == self._anchor and (agree[place] or 2 * agree.sum() <= len(known)):
                return int(known[place])
        return int(known[middle])


class _Fit:
    """Each spectrum's lag in samples and phase in turns: against one, then against all others."""

    def __init__(
        self, spectra: Samples, bins: Rows, cycles: Floats, freedom: float, reach: float
    ) -> None:
        self._bins, self._length, self._freedom = bins, len(cycles), freedom
        self._lags = np.arange(-math.ceil(reach), math.ceil(reach) + 1)
        sizes = np.linalg.norm(spectra.astype(complex), axis=1) + 1e-30
        self._spectra = spectra = (spectra / sizes[:, None]).astype(np.complex64)
        energy = np.square(np.abs(spectra)).sum(axis=0) + 1e-30
        self.mid = float(np.average(cycles[bins], weights=energy))
        self._cycles = cycles[bins] - self.mid
        self._fine = _phasors(self._cycles, _FINE_LAGS, 0 * _FINE_LAGS).T
        self.lags, self.sharp = np.zeros(len(spectra)), np.zeros(len(spectra), bool)
        self._against(spectra[np.argsort(sizes)[len(sizes) // 2]][None], ~self.sharp)
        aligned = spectra * _phasors(self._cycles, -self.lags, -self.phases)
        self._against(aligned.sum(axis=0) - aligned, ~self.coherent)

    def _against(self, references: Samples, search: NDArray[np.bool_]) -> None:
        """The rows to `search` are tried at every lag, and the rest only near their last."""
        sizes = np.linalg.norm(references, axis=1, keepdims=True) + np.float32(1e-20)
        cross = self._spectra * (references / sizes).conj()
        whole, lags = np.zeros((search.sum(), self._length), np.complex64), self.lags.copy()
        whole[:, self._bins] = cross[search]
        coarse = np.abs(fft.fft(whole, overwrite_x=True).take(self._lags, axis=1, mode="wrap"))
        lags[search] = self._lags[coarse.argmax(axis=1)]
        # A few tones match at many lags, so the decoder may yet know better.
        self.sharp[search] = np.median(coarse, axis=1) < 0.25 * coarse.max(axis=1)
        lags -= _vertex(np.abs(self._shifted(cross, lags) @ self._fine))
        peak, still = self._shifted(cross, lags).sum(axis=1), cross.sum(axis=1)
        nats, unmoved = (self._nats(np.abs(value)) for value in (peak, still))
        moved = nats - unmoved > _MOVED_NATS
        self.lags = np.where(moved, lags, 0.0)
        self.phases = np.angle(np.where(moved, peak, still)).astype(float) / (2 * np.pi)
        self.coherent = np.where(moved, nats, unmoved) > _COHERENT_NATS

    def _shifted(self, cross: Samples, lags: Floats) -> Samples:
        return np.asarray(cross * _phasors(self._cycles, -lags, 0 * lags))

    def _nats(self, coherence: NDArray[np.float32]) -> Floats:
        # Single precision cannot show a closer match than a part in a hundred thousand.
        return np.asarray(-self._freedom * np.log(np.maximum(1 - coherence**2.0, 1e-5)), float)


@kernel(allocates=False)
def _turn(spectra: Samples, delays: Floats, phases: Floats, turned: Samples) -> None:
    """Delay each row by that many samples, and take that many turns off its phase."""
    length = spectra.shape[1]
    positive = (length + 1) // 2
    for row in range(len(spectra)):
        given, out, gain, lead = (
            spectra[row],
            turned[row],
            unit(-phases[row]),
            -delays[row] / length,
        )
        turn(given, gain, lead, 0.0, out[:positive])
        turn(given[positive:], gain, lead, float(positive - length), out[positive:])


def _vertex(heights: NDArray[np.float32]) -> Floats:
    """The fine lag of each row's peak, from a parabola."""
    top = heights[:, 1:-1].argmax(axis=1) + 1
    left, middle, right = (heights[np.arange(len(top)), top + step] for step in (-1, 0, 1))
    offset = np.clip(0.5 * (right - left) / np.maximum(2 * middle - left - right, 1e-12), -1, 1)
    return np.asarray(_FINE_LAGS[top] + offset * (_FINE_LAGS[1] - _FINE_LAGS[0]))


def _phasors(cycles: Floats, slopes: Floats, turns: Floats) -> Samples:
    """A row for each slope: `exp(2j pi (slope * cycles + turns))`."""
    total = np.multiply.outer(slopes, cycles) + turns[:, None]
    angles = (total - np.rint(total)).astype(np.float32) * np.float32(2 * np.pi)
    phasors = np.empty(angles.shape, np.complex64)
    phasors.real, phasors.imag = np.cos(angles), np.sin(angles)
    return phasors
