"""A pass over each block's residual: its noise floor, and its peaks listed by level."""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy import uint64
from numpy.typing import NDArray

from primetone.decoding._estimate import SILENCE_DB
from primetone.decoding.blocks._window import SIDELOBE_POWER
from primetone.decoding.tones.search._frame import (
    IN_CORE,
    LEVELS,
    POWER_MARGIN,
    RANKS,
    USED,
    FrameMemory,
    Record,
    Scratch,
)
from primetone.decoding.tones.search._points import Points, index_of
from primetone.jit._compile import inner
from primetone.jit._spectrum_steps import SCANNED_POINTS, count_above, peak_bits

TAIL_POWER = 4.0  # times the floor; 1.8% of noise passes it, enough points to count

_SILENCE = 10 ** (SILENCE_DB / 10)
_BINS_EMPTIED_BY_A_TONE = 1.3  # subtraction takes the noise at its position along
_NOISY_POWER = 10.0  # 10 dB over the median block's floor; gain and folding explain much less
_FLOOR_STEPS = 8  # a bound; on plain noise the first guess is near enough
_SEED_MARGIN = 2.5
"""Times the floor, over the least peak. A tone needs to start a search from one block only."""


@inner()
def level_code(power: float) -> int:
    """A float's exponent and first mantissa bit: its logarithm, in steps of about 1.5 dB."""
    return int(np.float32(power).view(np.int32)) >> 22


@inner(inline=True)
def level_of(search: Record, power: float) -> int:
    level: int = min(max(search.top - level_code(power), 0), LEVELS - 1)
    return level


@inner()
def _share_below(power: NDArray[np.float32], limit: float) -> float:
    above = 0
    for first in range(0, len(power), SCANNED_POINTS):
        above += count_above(power, first, limit)
    return 1 - above / len(power)


@inner()
def _fill_power(residual: Points, power: NDArray[np.float32]) -> tuple[float, float, float]:
    """Returns the power's sum, its maximum and roughly its geometric mean."""
    energy, highest, logs = np.float32(0), np.int32(0), np.float32(0)
    for point in range(len(power)):
        value = residual[point]
        power[point] = here = value.real * value.real + value.imag * value.imag
        # A positive float's bits sort as it does, and are close to its logarithm.
        bits = np.float32(here).view(np.int32)
        energy, highest, logs = energy + here, max(highest, bits), logs + np.float32(bits)
    typical = np.int32(logs / len(power)).view(np.float32)
    return float(energy), float(np.int32(highest).view(np.float32)), float(typical)


@inner()
def _measure_floor(power: NDArray[np.float32], block: Record, guess: float, tones: int) -> None:
    """From the median: a share `1 - exp(-x / floor)` of noise power lies below x.

    The share is most telling within 0.1 of a half. It is kept from 0 and 1, and the emptied part
    below a half, so that every step is finite.
    """
    emptied = min(tones * (1 + block.real) * _BINS_EMPTIED_BY_A_TONE * block.per_prime, 0.4)
    for _ in range(_FLOOR_STEPS):
        share = (_share_below(power, guess) - emptied) / (1 - emptied)
        floor = guess / -math.log1p(-min(max(share, 0.02), 0.98))
        if abs(share - 0.5) < 0.1:
            break
        guess = floor * math.log(2.0)
    block.measured_floor = floor
    block.floor = max(floor, block.strongest * SIDELOBE_POWER, _SILENCE)
    block.noise = math.sqrt(block.floor)
    # The tail matters only where the floor is a tenth or more of the energy.
    is_much = 10 * block.floor * block.prime > block.energy
    block.tail = 1 - _share_below(power, TAIL_POWER * block.floor) if is_much else 0.0


@inner()
def survey_block(frame: FrameMemory, scratch: Scratch, block: Record) -> None:
    """Measure the floor, and note the local maxima well above it that no tone has claimed."""
    search, power = frame.search[0], scratch.power[POWER_MARGIN : POWER_MARGIN + block.length]
    energy, highest, typical = _fill_power(frame.residual[block.start :], power)
    block.residual_energy = energy * block.bins_per_point
    if search.count == 0:
        block.strongest, block.energy = highest, block.residual_energy
    # The median of noise power is 1.2 times its geometric mean.
    _measure_floor(power, block, max(1.2 * typical, _SILENCE), search.count)
    scratch.power[POWER_MARGIN - 1], scratch.power[POWER_MARGIN + len(power)] = power[-1], power[0]
    # Real blocks are symmetric, so half is enough.
    last = block.length // 2 if block.real else block.length - 1
    found, count, limit = scratch.maxima[block.start // 2 :], 0, search.peak_power * block.floor
    for first in range(0, last + 1, SCANNED_POINTS):
        # Only once tones are subtracted is this branch predictable enough to pay.
        if search.count > 0 and not count_above(scratch.power, POWER_MARGIN + first, limit):
            continue
        bits = peak_bits(scratch.power, POWER_MARGIN + first, limit)
        # Taking two whether or not there are any spares a branch that cannot be predicted.
        while True:
            for _ in range(2):
                found[uint64(count)].point = first + trailing_zeros(bits)
                count, bits = count + (bits != 0), bits & (bits - 1)
            if bits == 0:
                break
    kept = 0
    for index in range(count):
        point = found[index].point
        found[uint64(kept)].point, found[uint64(kept)].power = point, power[uint64(point)]
        kept += (point <= last) & (frame.mask[index_of(block, point)] != IN_CORE)
    block.peak_count = kept


@inner()
def is_noisy(search: Record, block: Record) -> bool:
    noisy: bool = block.measured_floor > _NOISY_POWER * search.floor
    return noisy


@inner()
def list_peaks(frame: FrameMemory, scratch: Scratch, block: Record) -> None:
    """Sort the block's maxima by level. They are interpolated only when first wanted."""
    search, first, peaks = frame.search[0], block.first_peak, frame.peaks
    maxima = scratch.maxima[block.start // 2 : block.start // 2 + block.peak_count]
    block.faintest_level = level_of(search, search.peak_power * block.floor)
    for level in range(LEVELS + 1):
        first[level] = 0
    for maximum in maxima:
        first[uint64(level_of(search, maximum.power))] += 1
    end = block.start // 2
    for level in range(LEVELS + 1):
        end += first[level]
        first[level] = end
    for maximum in maxima:
        level = level_of(search, maximum.power)
        first[uint64(level)] -= 1
        peak = peaks[uint64(first[uint64(level)])]
        peak.point, peak.power, peak.amplitude = maximum.point, maximum.power, -1.0


@inner()
def _rank(search: Record, power: float) -> np.uint64:
    """As a level, in steps four times finer, so that a broad line is taken at its top."""
    code = int(np.float32(power).view(np.int32)) >> 20
    return uint64(min(max(4 * search.top + 3 - code, 0), RANKS - 1))


@inner()
def list_seeds(frame: FrameMemory, scratch: Scratch) -> int:
    """Sort the peaks of all blocks that are worth starting from, strongest first."""
    search, starts, total = frame.search[0], scratch.rank_starts, 0
    for slot in range(RANKS + 1):
        starts[slot] = 0
    for placing in (False, True):
        for column, block in enumerate(frame.blocks):
            if block.state != USED:
                continue
            limit = (search.peak_power + _SEED_MARGIN) * block.floor
            for index in range(block.first_peak[0], block.first_peak[LEVELS]):
                power = frame.peaks[uint64(index)].power
                rank = _rank(search, power) if power > limit else uint64(RANKS)
                if placing:
                    seed = scratch.seeds[uint64(starts[rank])]
                    seed.column, seed.peak = column, index
                    seed.at = block.start + frame.peaks[uint64(index)].point
                starts[rank] += 1
        if not placing:
            for slot in range(RANKS + 1):
                starts[slot], total = total, total + starts[slot]
    return int(starts[RANKS - 1])


@inner(inline=True)
def peaks_around(block: Record, level: int, steps: int) -> tuple[int, int]:
    """The range of the block's peaks that are within `steps` of a level."""
    return block.first_peak[max(level - steps, 0)], block.first_peak[min(level + steps + 1, LEVELS)]
