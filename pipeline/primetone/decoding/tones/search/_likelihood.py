"""How much likelier a sighting is for a tone than for a coincidence.

Coincidence is judged from the peaks that each block really has at that level, so a crowded or
non-sparse frame raises the bar by itself.
"""

import math
from typing import Any

from numpy.typing import NDArray

from primetone.decoding.blocks._window import POSITION_ERROR
from primetone.decoding.tones.search._frame import Record
from primetone.decoding.tones.search._points import reach_of
from primetone.decoding.tones.search._survey import level_code, level_of, peaks_around
from primetone.jit._compile import inner
from primetone.jit._lanes import WIDTH, Reals, where
from primetone.jit._pointers import as_doubles, load, scratch, store

FAULTY_BLOCK = 1e-3  # the chance that a block lacks a true tone; it caps what one absence costs
# A true peak is off by noise alone, by a neighbour of any size, or by its node's gain as well;
# or it is spoiled and says nothing.
_NOISE_SHARE, _NEIGHBOUR_SHARE, _GAIN_SHARE, _SPOILED_SHARE = 0.6, 0.25, 0.05, 0.1
_GAIN_SPREAD = 0.15  # of the amplitude: nodes differ by a decibel or so
_LOG_STEP = 0.35  # log(2) / 2, the log of the power ratio in one level
_CROWDING_WIDTH = 0.52  # of an amplitude: the three levels that `_crowding` counts in
_FINEST_COINCIDENCE = 0.05
"""Bins. Tones on a common grid match more often than chance, so finer agreement earns no more."""


@inner(inline=True)
def _crowding(search: Record, block: Record, amplitude: float) -> float:
    """Peaks a bin within about 2 dB of an amplitude, other than those of Gaussian noise."""
    level = min(level_of(search, amplitude * amplitude), block.faintest_level - 1)
    first, stop = peaks_around(block, level, 1)
    crowding: float = (stop - first + 0.5) * (1 + block.real) * block.per_prime
    return crowding


@inner(inline=True)
def _larger(a: Reals, b: Reals) -> Reals:
    return where(a < b, b, a)


@inner(inline=True)
def _decay(x: Reals) -> Reals:
    """exp(-x), to a few percent while that matters, and 0 beyond."""
    value = where(x < 40.0, 1.0 - x * (1 / 1024), 0.0)
    for _ in range(10):
        value = value * value
    return value


@inner(inline=True)
def _true_density(
    tone: Record, levels: int, noise: Reals, reach: Reals, shift: Reals, height: Reals
) -> Reals:
    """Of a true peak's errors in position and amplitude."""
    amplitude_error, gap = math.sqrt(0.5) * noise, height - tone.amplitude
    position_error = noise * (POSITION_ERROR / tone.amplitude) + 0.3 * reach  # reach is 3 sigma
    off_position = shift * shift / (position_error * position_error)
    off = off_position + gap * gap / (amplitude_error * amplitude_error)
    by_noise = _NOISE_SHARE / (2 * math.pi) * _decay(0.5 * off)
    # A neighbour's size is even in decibels, from the noise up to the tone itself.
    by_neighbour = _NEIGHBOUR_SHARE / (math.pi * _LOG_STEP * (3 + levels)) / (2.0 + off)
    gain_error = _GAIN_SPREAD * tone.amplitude + amplitude_error
    cauchy = (1.0 + off_position) * (gain_error * gain_error + gap * gap)
    by_gain = _GAIN_SHARE / math.pi**2 * gain_error / cauchy
    return ((by_noise + by_neighbour) / amplitude_error + by_gain) / position_error


@inner(inline=True)
def _chance_density(noise: Reals, height: Reals, crowding: Reals) -> Reals:
    """Of the block's own peaks, or Rice's of the peaks of Gaussian noise under this window."""
    power = height * height / (noise * noise)
    rice = 0.35 * _larger(2.0 * power - 1.0, 2.0) * _decay(power) / noise  # 0.35 is the window's
    return _larger(crowding / (_CROWDING_WIDTH * height), rice)


@inner(inline=True)
def rate_peaks(search: Record, blocks: NDArray[Any], tone: Record, sightings: NDArray[Any]) -> None:
    """Set each sighting's ratio, as if its peak were the tone's. Eight blocks go at once."""
    lanes = as_doubles(scratch())
    levels = max(level_code(tone.amplitude**2) - level_code(4 * search.floor), 0)
    for first in range(0, len(blocks), WIDTH):
        for lane in range(WIDTH):
            column = min(first + lane, len(blocks) - 1)
            block, seen = blocks[column], sightings[column]
            lanes[lane], lanes[WIDTH + lane] = block.noise, reach_of(block, tone.frequency)
            lanes[2 * WIDTH + lane] = seen.frequency - tone.frequency
            lanes[3 * WIDTH + lane] = seen.amplitude
            lanes[4 * WIDTH + lane] = _crowding(search, block, seen.amplitude)
        noise, reach, shift = load(lanes, 0), load(lanes, WIDTH), load(lanes, 2 * WIDTH)
        height, crowding = load(lanes, 3 * WIDTH), load(lanes, 4 * WIDTH)
        true = _true_density(tone, levels, noise, reach, shift, height)
        chance = _chance_density(noise, height, crowding)
        ratio = true / _larger(chance, true * crowding * _FINEST_COINCIDENCE)
        store(lanes, 0, ratio + _SPOILED_SHARE)
        for lane in range(min(WIDTH, len(blocks) - first)):
            sightings[first + lane].ratio = lanes[lane]


@inner()
def miss_ratio(search: Record, block: Record, tone: Record, seen: Record) -> float:
    """How likely a tone is to show this little: through noise, a neighbour, or a fault."""
    tone_snr, seen_snr = tone.amplitude / block.noise, math.sqrt(seen.power) / block.noise
    # Rice over Rayleigh, exp(-a^2) I0(2 a m), with the Bessel function's asymptote.
    product = 2 * tone_snr * seen_snr
    by_noise = math.exp(min(product - tone_snr**2, 0.0)) / math.sqrt(1 + 2 * math.pi * product)
    # A neighbour of like level anywhere in the 8 bins of the lobe can cancel it.
    by_neighbour = 8 * _crowding(search, block, tone.amplitude) * (seen_snr / tone_snr) ** 2
    ratio: float = min(by_noise + by_neighbour + FAULTY_BLOCK, 1.0)
    return ratio
