"""Kernels that find and fit tones in the table of a wide hash, which holds what is unexplained.

A tone that dominates a bin is located from its phases: roughly within the clusters, then ever
more finely from one cluster to the next. Values are least-squares fits, a tone at a time.
"""

from typing import NamedTuple

import numpy as np

from primetone.jit._compile import inner, kernel
from primetone.jit._lanes import WIDTH, conjugate, imag, join, lane, power, real, splat, total
from primetone.jit._phases import angle, phasor, root_of_unity
from primetone.jit._pointers import Pointer, ahead, as_doubles, as_rows, load, pointer, scratch
from primetone.sparse_fft._workspace import Memory, Table, Tones, tone_rows
from primetone.sparse_fft.hashing._hashes import WIDE_SHIFTS, Hash
from primetone.sparse_fft.hashing._measure import survey
from primetone.sparse_fft.hashing._subtract import place_tones

# A bin holds a tone at this many times the floor. Noise alone gets there in 1 bin of 10^9.
HEAVY = 2.5

_GROUPS = WIDE_SHIFTS // WIDTH
_MOST_SWEEPS = 24  # each shrinks an error's power by the overlap: 0.7^24 is 37 dB
_MOST_PASSES = 4  # each but the last uncovers one more tone in a bin
_ONLY_NOISE = 1.8  # times the floor: noise alone exceeds it in 1 bin of 10,000
_SETTLED = 0.01 / WIDE_SHIFTS  # of the floor: a step of a tenth of a value's standard deviation
_WINDOW_NOISE = 1.15  # a window's neighbouring bins share noise, which adds to a value's variance
# A tone is believed if it leaves at most this share of its bin's power, or only noise.
_DOMINANT = 0.1
# Tones whose patterns overlap by more than this cannot be told apart in the hash.
_MOST_OVERLAP = 0.7


class _View(NamedTuple):
    n: int
    bins: int
    stride: int
    shifts: Pointer
    series: Pointer
    terms: int
    row_of: Pointer
    rows: Pointer
    tones: Tones
    first_in: Pointer  # by bin: a tone whose home it is, or -1
    changed: Pointer  # by bin: the last sweep that changed it
    next_after: Pointer  # by tone: another with the same home, or -1


@inner(ordered=True)
def _pattern(view: _View, frequency: float, pattern: Pointer) -> None:
    for group in range(_GROUPS):
        shifts = load(view.shifts, group * WIDTH)
        pattern[group] = root_of_unity(splat(frequency), shifts, float(view.n))


@inner(ordered=True, inline=True)
def _rows_of(view: _View, bin_number: float) -> Pointer:
    return ahead(view.rows, view.row_of[int(bin_number)])


@inner(ordered=True)
def _projection(pattern: Pointer, rows: Pointer, gap: int) -> complex:
    value = join(splat(0.0), 0.0)
    for group in range(_GROUPS):
        value += rows[group * gap] * conjugate(pattern[group])
    return complex(total(real(value)) / WIDE_SHIFTS, total(imag(value)) / WIDE_SHIFTS)


@inner(ordered=True, inline=True)
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inner(ordered=True, inline=True)
def _level(rows: Pointer, gap: int) -> float:
    powers = splat(0.0)
    for group in range(_GROUPS):
        powers += power(rows[group * gap])
    return float(total(powers)) / WIDE_SHIFTS


@inner(ordered=True, inline=True)
def _gain_squared(gain: float) -> float:
    return gain * gain + (1.0 - gain) * (1.0 - gain)


@inner(ordered=True)
def _improve(view: _View, tone: int, pattern: Pointer) -> float:
    """Move what the table still holds of a tone into its value. Returns the power moved."""
    tones, gain = view.tones, view.tones.gain[tone]
    home, other = _rows_of(view, tones.home[tone]), _rows_of(view, tones.other[tone])
    change = _projection(pattern, home, view.bins)
    if view.terms:
        spill = _projection(pattern, other, view.bins)
        change = (change * gain + spill * (1.0 - gain)) * (1.0 / _gain_squared(gain))
    for group in range(_GROUPS):
        wave = pattern[group] * change
        home[group * view.bins] -= wave * gain
        if view.terms:
            other[group * view.bins] -= wave * (1.0 - gain)
    tones.real[tone] += change.real
    tones.imag[tone] += change.imag
    return _squared(change)


@inner(ordered=True)
def _refit(view: _View, count: int, floor: float, sweep: int) -> int:
    """Improve the tones in changed bins until none moves by more than its noise allows."""
    tones, pattern = view.tones, as_rows(scratch())
    for _ in range(_MOST_SWEEPS):
        sweep += 1
        settled = True
        for tone in range(count):
            home = int(tones.home[tone])
            other = int(tones.other[tone]) if view.terms else home
            if max(view.changed[home], view.changed[other]) >= sweep - 1:
                _pattern(view, tones.frequency[tone], pattern)
                if _improve(view, tone, pattern) > floor * _SETTLED:
                    view.changed[home] = view.changed[other] = sweep
                    settled = False
        if settled:
            break
    return sweep


@inner(ordered=True, inline=True)
def _read_frequency(view: _View, rows: Pointer) -> float:
    """The frequency of the tone that dominates a bin, in turns per sample."""
    clusters = as_rows(scratch())  # row i: the i-th sample of every cluster
    numbers = as_doubles(clusters)
    for cluster in range(WIDTH):
        start = ahead(as_doubles(ahead(rows, (cluster >> 1) * view.bins)), 4 * (cluster & 1))
        for i in range(4):
            numbers[2 * WIDTH * i + cluster] = start[i]
            numbers[2 * WIDTH * i + WIDTH + cluster] = start[WIDTH + i]
    lag = join(splat(0.0), 0.0)
    for i in range(3):
        lag += clusters[i + 1] * conjugate(clusters[i])
    rough = angle(join(total(real(lag)), total(imag(lag))))
    back, beam = conjugate(phasor(rough)), clusters[3]
    for i in range(3):
        beam = beam * back + clusters[2 - i]
    phases, turns = angle(beam), float(lane(rough, 0))
    for cluster in range(1, WIDTH):
        distance = view.shifts[4 * cluster] - view.shifts[0]
        miss = lane(phases, cluster) - lane(phases, 0) - turns * distance
        turns += (miss - np.rint(miss)) / distance
    return turns


@inner(ordered=True, inline=True)
def _link(view: _View, tone: int) -> None:
    home = int(view.tones.home[tone])
    view.next_after[tone], view.first_in[home] = view.first_in[home], tone


@inner(ordered=True, inline=True)
def _is_known(view: _View, bin_number: int, frequency: float) -> bool:
    tone = view.first_in[bin_number]
    while tone >= 0 and view.tones.frequency[tone] != frequency:
        tone = view.next_after[tone]
    return bool(tone >= 0)


@inner(ordered=True)
def _locate(view: _View, bin_number: int, floor: float, tone: int) -> bool:
    """Add the tone that dominates a bin as number `tone`, if there is one."""
    tones, rows, n = view.tones, _rows_of(view, float(bin_number)), float(view.n)
    level = _level(rows, view.bins)
    if not level > HEAVY * floor:
        return False
    frequency = _read_frequency(view, rows) * n
    if view.terms:
        frequency = np.rint(frequency)
    else:
        frequency = bin_number + view.bins * np.rint((frequency - bin_number) / view.bins)
    frequency -= n * np.floor(frequency / n)
    pattern = as_rows(scratch())
    _pattern(view, frequency, pattern)
    left = level - _squared(_projection(pattern, rows, view.bins))
    if not (left < _DOMINANT * level or (left < _ONLY_NOISE * floor and left < 0.5 * level)):
        return False
    tones.frequency[tone], tones.real[tone], tones.imag[tone] = frequency, 0.0, 0.0
    tones.variance[tone] = 0.0
    place_tones(tones, tone, tone + 1, view.n, view.bins, view.stride, view.series, view.terms)
    if tones.home[tone] != bin_number or _is_known(view, bin_number, frequency):
        return False
    _improve(view, tone, pattern)
    _link(view, tone)
    return True


@inner(ordered=True, inline=True)
def _gain_in(tones: Tones, tone: int, bin_number: float) -> float:
    if tones.home[tone] == bin_number:
        return float(tones.gain[tone])
    return 1.0 - tones.gain[tone] if tones.other[tone] == bin_number else 0.0


@inner(ordered=True)
def _overlap(view: _View, tone: int) -> float:
    """The share of a tone's pattern that the other tones in its bins can imitate."""
    tones, pattern, share = view.tones, as_rows(scratch()), 0.0
    home, gain = int(tones.home[tone]), tones.gain[tone]
    reach = 1 if view.terms else 0
    for near in range(home - reach, home + reach + 1):
        rival = view.first_in[near % view.bins if reach else near]
        while rival >= 0 and share < _MOST_OVERLAP:
            if rival != tone:
                common = gain * _gain_in(tones, rival, tones.home[tone])
                common += (1.0 - gain) * _gain_in(tones, rival, tones.other[tone])
                _pattern(view, tones.frequency[tone], pattern)
                _pattern(view, tones.frequency[rival], ahead(pattern, _GROUPS))
                alike = _squared(_projection(pattern, ahead(pattern, _GROUPS), 1)) * common * common
                share += alike / (_gain_squared(gain) * _gain_squared(tones.gain[rival]))
            rival = view.next_after[rival]
    return share


@inner(ordered=True, inline=True)
def _judge(view: _View, count: int, floor: float, energy: Pointer) -> None:
    """Set each tone's variance from its bin's noise and its rivals."""
    tones = view.tones
    for tone in range(count):
        level = energy[view.row_of[int(tones.home[tone])]]
        # What stands above the floor is unfound tones, which average out more slowly than noise.
        noise = floor if level < _ONLY_NOISE * floor else 4.0 * level
        noise *= (_WINDOW_NOISE if view.terms else 1.0) / (
            WIDE_SHIFTS * _gain_squared(tones.gain[tone])
        )
        share = _overlap(view, tone)
        tones.variance[tone] = noise / (1.0 - share) if share < _MOST_OVERLAP else np.inf


@kernel(ordered=True, allocates=False)
def pursue(
    hashed: Hash, table: Table, floor: float, fit: bool, memory: Memory, count: int, fresh: int
) -> tuple[int, float, float, float]:
    """Append up to a tone a bin. Returns their new count and a `survey` of what is left.

    With `fit`, this table also decides the values and variances of all tones. Those from number
    `fresh` on are new to it.
    """
    n, bins, stride, lists = hashed.n, hashed.bins, hashed.stride, pointer(memory.integers)
    view = _View(
        n,
        bins,
        stride,
        pointer(hashed.shifts),
        pointer(hashed.series),
        hashed.series.size,
        pointer(hashed.fft.row_of),
        as_rows(table.rows),
        tone_rows(memory.tones),
        lists,
        ahead(lists, bins),
        ahead(lists, 2 * bins),
    )
    tones, levels, most = view.tones, pointer(table.energy), count + bins
    place_tones(tones, 0, count, n, bins, stride, view.series, view.terms)
    for bin_number in range(bins):
        view.first_in[bin_number] = view.changed[bin_number] = -1
    for tone in range(count):
        _link(view, tone)
    sweep = 0
    for attempt in range(_MOST_PASSES):
        if fit:
            for tone in range(fresh, count):
                # A tone alone in its bin of a subsampled hash was fitted when it was found.
                if attempt == 0 or view.terms or view.next_after[tone] >= 0:
                    view.changed[int(tones.home[tone])] = sweep
            sweep = _refit(view, count, floor, sweep)
        if attempt == _MOST_PASSES - 1 or (attempt and fresh == count):
            break
        fresh = count
        for bin_number in range(bins):
            # The levels are stale, but a bin that was quiet stays so.
            if levels[view.row_of[bin_number]] > HEAVY * floor and count < most:
                count += _locate(view, bin_number, floor, count)
    whole, peak, quiet = survey(view.rows, bins, _GROUPS, levels)
    if fit:
        _judge(view, count, floor, levels)
    return count, whole, peak, quiet
