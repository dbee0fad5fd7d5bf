"""A part of a waveform, and its box: its edges in frequency and time, and its energy.

Frequencies are in bins and times in frames. A waveform is the Fourier series of its `spectrum`.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from primetone.decoding.blocks._fft import padded_length
from primetone.decoding.emissions._cells import (
    Floats,
    Powers,
    Scale,
    Values,
    conjugate_fft,
    fill_power,
    plain_scale,
    transformed,
)
from primetone.jit._compile import inner, kernel
from primetone.jit._lanes import WIDTH
from primetone.jit._pointers import pointer

EDGE_SHARE = 0.025
"""Of the energy, left outside each edge in frequency."""
EVEN = 0.8
"""The evenness from which a waveform is keyed, or of one amplitude, and not noise-like."""
VERY_EVEN = 0.88
"""The same, for certain: filtered PSK with a tone or a neighbour beside it reaches 0.85."""
_ON_SHARE, _MOST_ON_SHARE = 0.04, 0.3
"""A waveform is on where its power passes this share of its usual level; more, in noise. Low,
since a noise-like signal may well start in a fade."""
_WRAP = 0.012
"""Frames. What ends with the frame shows this far into its start too, and the other way round,
because nodes start apart and the series wraps round."""
_LEAST_PEAK = 0.25
"""Of the usual level. A run near the noise that stays under it is a trace of a collision."""
_NARROW = 32.0
"""Bins. The frame's cut spreads 2.5% of a carrier up to 4 bins, which a wider part hardly shows."""
_MOST_RUNS = 1024
_HIDDEN_SKIRT, _MOST_WIDENING = 30.0, 1.4
"""Times the noise in a bin, under which the mask may drop a skirt; and a factor that is midway,
since sharp steps make a keyed signal up to twice as wide as gentle ones."""


class Envelope(NamedTuple):
    power: Powers
    """Over the frame, smoothed over about half the time in which the waveform can change."""
    level: float
    """Its mean, weighted by itself, and so about the power while on."""
    noise: float
    evenness: float
    """The share of the energy that comes at about that level: 1 for a keyed or constant amplitude,
    and about 0.65 for noise."""


class Part:
    """`noise` is the power that noise gave a bin of the waveform, before cells were masked.

    `runs` says when it is on, in rows of a start and a stop.
    """

    def __init__(self, first: int, spectrum: Values, noise: float) -> None:
        self.first, self.spectrum, self.noise = first, spectrum, noise
        self.power, self.energy, low, high = _measure_spectrum(spectrum)
        self.low, self.high, self.width = first + low, first + high, high - low
        # Further out there is little but noise.
        near = spectrum[self.bins(self.low - self.width / 2 - 4, self.high + self.width / 2 + 4)]
        scale = plain_scale(padded_length(len(near) + 1))
        power, level, evenness, self.runs, self.time_on = _measure_time(
            near, scale, self.width, noise * len(near)
        )
        self.envelope = Envelope(power, level, noise * len(near), evenness)
        self.start, self.stop = self.runs.item(0), self.runs.item(-1)
        if self.width < _NARROW and self.duration > 0.95:
            self._leave_out_the_cut()
        self.is_background = False
        """Whether it is a broad band of noise, on which other emissions stand."""

    @property
    def duration(self) -> float:
        return self.stop - self.start

    @cached_property
    def energy_before(self) -> Floats:
        """The running sum of the envelope, from 0."""
        sums = np.zeros(len(self.envelope.power) + 1)
        sums[1:] = self.envelope.power  # numpy's sum is far slower if it converts as it goes
        return np.cumsum(sums, out=sums)

    def bins(self, low: float, high: float) -> slice:
        return slice(max(math.floor(low) - self.first, 0), max(math.ceil(high) + 1 - self.first, 0))

    def edges(self) -> tuple[float, float]:
        """`low` and `high`, allowing for the skirts of keying where the noise would hide them.

        Sharp steps in time, `n` of power `p`, put `n p / (2 pi f)^2` in a bin `f` from the carrier.
        """
        steps = 2 * len(self.runs) - (self.start == 0) - (self.stop == 1)
        skirt, half = steps * self.envelope.level / math.tau**2, self.width / 2
        reach = min(skirt / (EDGE_SHARE * self.energy), _MOST_WIDENING * half)
        is_hidden = skirt < _HIDDEN_SKIRT * self.noise * reach**2
        more = max(reach - half, 0) if is_hidden and self.envelope.evenness > EVEN else 0
        return self.low - more, self.high + more

    def runs_over(self, limit: float) -> Floats:
        return _runs_over(self.envelope.power, limit, 0.0, self.width, self.envelope.level)

    def _leave_out_the_cut(self) -> None:
        """A carrier between bins spreads where the frame cuts it off, which is not its width."""
        peak = int(self.power.argmax())
        if self.power[peak] < 0.1 * self.energy or not 0 < peak < len(self.power) - 1:
            return
        below, top, above = self.spectrum[peak - 1 : peak + 2].tolist()
        shift = min(max(((below - above) / (2 * top - below - above or 1)).real, -0.5), 0.5)
        count = padded_length(len(self.spectrum))
        turn = np.exp(2j * np.pi * shift / count * np.arange(count, dtype=np.float32)) / count
        centred = conjugate_fft(waveform(self.spectrum, count) * turn.astype(np.complex64))
        _, _, low, high = _measure_spectrum(centred)
        if high - low < self.width:
            self.low, self.high = self.first + shift + low, self.first + shift + high
            self.width = high - low

    def plus(self, pieces: list[tuple[int, Values]]) -> "Part":
        """Each piece is a first bin and a spectrum."""
        every = [(self.first, self.spectrum), *pieces]
        low = min(first for first, _ in every)
        total = np.zeros(max(first + len(spectrum) for first, spectrum in every) - low, "c8")
        for first, spectrum in every:
            total[first - low :][: len(spectrum)] += spectrum
        return Part(low, total, self.noise)


def waveform(spectrum: Values, count: int) -> Values:
    """The conjugate of the series at `count` times, a power of two, about its first bin."""
    padded = np.zeros(count, np.complex64)
    padded[: len(spectrum)] = spectrum
    return conjugate_fft(padded)


@kernel()
def _measure_spectrum(spectrum: Values) -> tuple[Powers, float, float, float]:
    power = np.empty(len(spectrum), np.float32)
    fill_power(spectrum, power)
    energy, low, high = _energy_and_edges(power, EDGE_SHARE)
    return power, energy, low, high


@kernel()
def _measure_time(
    spectrum: Values, scale: Scale, width: float, noise: float
) -> tuple[Powers, float, float, Floats, float]:
    padded = np.zeros(WIDTH * len(scale.row_at), np.complex64)
    for n in range(len(spectrum)):
        padded[n] = spectrum[n]
    power, smooth = np.empty(len(padded), np.float32), np.empty(len(padded), np.float32)
    fill_power(transformed(padded, scale), power)
    level, evenness = _smooth_in_time(power, round(0.25 * len(power) / width), smooth)
    limit = max(_ON_SHARE * level, min(3 * noise, _MOST_ON_SHARE * level))
    runs, time_on = _runs(smooth, limit, min(_LEAST_PEAK * level, 15 * noise), width, level), 0.0
    for run in range(len(runs)):
        time_on += runs[run, 1] - runs[run, 0]
    return smooth, level, evenness, runs, time_on


@kernel()
def _runs_over(power: Powers, limit: float, least: float, width: float, level: float) -> Floats:
    return _runs(power, limit, least, width, level)


@inner(allocates=True)
def _runs(power: Powers, limit: float, least: float, width: float, level: float) -> Floats:
    runs = np.empty((min(_MOST_RUNS, len(power)), 2))
    wrap = max(_WRAP, min(1.5 / width, 4 * _WRAP))
    return runs[: _find_runs(power, limit, least, wrap, _WRAP * level, runs)]


@inner()
def _beyond_the_skirts(power: Powers, energy: float) -> float:
    """On each side, where they fall as 1 / f^2: as much as their outer half holds."""
    first, last, middle, below = 0, len(power) - 1, 0, 0.0
    while first < last and power[first] == 0:
        first += 1
    while first < last and power[last] == 0:
        last -= 1
    while middle < last and below < energy / 2:
        middle, below = middle + 1, below + power[middle]
    reach, outer, outermost = min(middle - first, last - middle), 0.0, 0.0
    for away in range(reach // 2, reach):
        both = power[middle - away] + power[middle + away]
        outer, outermost = outer + both / 2, outermost + both / 2 * (4 * away >= 3 * reach)
    # A third of that half lies in its outer half; a filter's edge leaves far less there.
    is_skirt = outer < EDGE_SHARE * energy and 0.15 * outer < outermost < 0.5 * outer
    return min(outer, 0.6 * EDGE_SHARE * energy) if is_skirt else 0.0


@inner()
def _energy_and_edges(power: Powers, share: float) -> tuple[float, float, float]:
    """A bin's energy is spread evenly over half a bin each way."""
    energy = 0.0
    for n in range(len(power)):
        energy += power[n]
    lost = _beyond_the_skirts(power, energy)
    low, high, below = 0, len(power) - 1, share * (energy + 2 * lost) - lost
    above = below
    while low < high and power[low] < below:
        low, below = low + 1, below - power[low]
    while high > 0 and power[high] < above:
        high, above = high - 1, above - power[high]
    if energy == 0:
        return 0.0, 0.0, 1.0
    return energy, low - 0.5 + below / power[low], high + 0.5 - above / power[high]


@inner()
def _smooth_in_time(power: Powers, reach: int, out: Powers) -> tuple[float, float]:
    count, total = len(power), 0.0
    reach = min(reach, count // 32)
    for n in range(reach):
        total += power[n]
    for n in range(reach + 1):
        total += power[n + reach]
        out[n] = total / (n + reach + 1)
    entering, middle, share = power[2 * reach + 1 :], out[reach + 1 :], 1 / (2 * reach + 1)
    for n in range(len(entering)):
        total += np.float64(entering[n]) - np.float64(power[n])
        middle[n] = total * share
    for n in range(count - reach, count):
        total -= power[n - reach - 1]
        out[n] = total / (count - n + reach)
    first, second, even = 1e-300, 0.0, 0.0
    for n in range(count):
        first, second = first + out[n], second + np.float64(out[n]) ** 2
    level = second / first
    low, high = np.float32(0.5 * level), np.float32(1.6 * level)
    for n in range(count):
        even += float(out[n] if (low < out[n]) & (out[n] < high) else np.float32(0))
    return level, even / first


@inner()
def _find_runs(
    power: Powers, limit: float, least: float, wrap: float, most: float, runs: Floats
) -> int:
    """Leaves out a run that stays under `least`, or is the frame's other end, wrapped round.

    Such a run ends within `wrap` and has at most `most` energy. There is always one run.
    """
    count, n, step, cells = 0, 0, 1 / len(power), pointer(power)
    opening = closing = 0.0
    while n < len(power):
        while n < len(power) and cells[n] <= limit:
            n += 1
        start, energy, highest = max(n - 0.5, 0) * step, 0.0, -math.inf
        while n < len(power) and not cells[n] <= limit:
            energy, highest, n = energy + cells[n], max(highest, cells[n]), n + 1
        if highest > least:
            if count < len(runs):
                runs[count, 0], count = start, count + 1
            runs[count - 1, 1] = (n - 0.5) * step if n < len(power) else 1.0
            opening, closing = energy if count == 1 else opening, energy
    if count == 0:
        runs[0, 0], runs[0, 1] = 0.0, 1.0
        return 1
    late, early = runs[count - 1, 1] > 1 - wrap, runs[0, 0] < wrap
    while count > 1 and late and opening < min(closing, most / step) and runs[0, 1] < wrap:
        count -= 1
        for index in range(count):
            runs[index, 0], runs[index, 1] = runs[index + 1, 0], runs[index + 1, 1]
    while (
        count > 1
        and early
        and closing < min(opening, most / step)
        and runs[count - 1, 0] > 1 - wrap
    ):
        count -= 1
    return count
