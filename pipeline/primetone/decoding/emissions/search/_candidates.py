"""The frequencies that a template could have, judged by power alone.

A template at `a` in a block of prime `p` is at `(a + p m) / rate_ratio` for some whole `m`. Every
other block must hold at least about its energy there and then; a collision only adds more. Where
the band is wide, the shifts that pass in one block fix `m` modulo its prime, by the Chinese
Remainder Theorem, so most frequencies are never visited.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.emissions._cells import Floats, Powers, Scale, Whole
from primetone.decoding.emissions.search._aliased import FINE_HOP, Aliased, cell_power
from primetone.decoding.emissions.search._template import Template
from primetone.jit._compile import inner
from primetone.jit._pointers import ahead, as_int32, pointer, scratch

_LEAST_SHARE = 0.35
"""Of the template's energy, which a block must hold. The template may be two signals in one."""
_RARE_SHARE = 0.5
MOST_CANDIDATES = 2048
"""When so many pass, power has told nothing and there is no time to try them all."""
_BATCH = 1024  # places sifted at once; a count for each fits the scratch memory


class Gate(NamedTuple):
    """The energy over the noise that each block holds in a template's box, at any shift."""

    boxes: Powers
    """By block, and by the box's first bin times `per_hop`."""
    per_hop: float
    inset: float
    """Bins from the template's start to the box's."""
    least: float
    """The energy below which a block speaks against a candidate."""
    rarity: Floats
    """For each block, -log of the share of its shifts that hold about enough energy."""


class Turns(NamedTuple):
    """The values of `m` to choose from."""

    lowest: int
    stop: int
    inverses: Whole
    """Of the seed's prime, modulo each block's. Empty if clocks rule out whole remainders."""


@inner(allocates=True)
def make_gate(
    spectra: Aliased,
    column: int,
    template: Template,
    noise: Floats,
    scale: Scale,
    skew: float,
    absences: int,
) -> Gate:
    """With a `skew` below 0 it looks at the whole frame, which spares a transform of each block."""
    length, width, count = len(scale.window), len(template.spectrum), len(spectra.primes)
    hop, times = FINE_HOP if skew < 0 else length // 2, np.zeros(length, np.float32)
    share = 1.0 if skew < 0 else _widen(template.times, math.ceil(skew * length - 0.3), times)
    # The outer quarter of the end slices holds little of the template.
    span = max(round((width - length / 4) / hop), 1)
    boxes = np.zeros((count, -(-spectra.values.shape[1] // hop) + 2), np.float32)
    below = np.empty(boxes.shape[1])
    slices, rarity, looks = (
        np.zeros(boxes.shape[1], np.float32),
        np.empty(count),
        span * hop * share,
    )
    for other in range(count):
        own = slices[: -(-spectra.primes[other] // hop)]
        if skew < 0:
            own = spectra.sums[other][: len(own)]
            spectra.work[0] += len(own) // 4
        else:
            _sum_times(cell_power(spectra, other, scale, hop), times, own)
        rare = _RARE_SHARE * template.signal
        passed = _sum_boxes(own, span, looks * noise[other], rare, below, boxes[other])
        rarity[other], absences = math.log(len(own) / max(passed, 1)), absences - (passed == 0)
        if absences < -1:  # it is noise, or what subtraction left in one block
            return Gate(boxes, 1 / hop, 0.0, math.inf, rarity)
    least = _LEAST_SHARE * template.signal - math.sqrt(looks) * noise[column]
    return Gate(boxes, 1 / hop, (width - span * hop + hop * (skew >= 0)) / 2, least, rarity)


@inner()
def _widen(times: NDArray[np.bool_], cells: int, out: Powers) -> float:
    """Returns the share of the frame that is then on."""
    since, count = len(times), 0
    for time in range(-2 * cells, len(times)):
        since = 0 if times[(time + cells) & (len(times) - 1)] else since + 1
        if time >= 0 and since <= 2 * cells:
            out[time], count = 1, count + 1
    return count / len(times)


@inner()
def _sum_times(power: Powers, times: Powers, slices: Powers) -> None:
    for index in range(len(slices)):
        cells, total = power[index], np.float32(0)
        for time in range(len(times)):
            total += cells[time] * times[time]
        slices[index] = total / 2


@inner()
def _sum_boxes(
    slices: Powers, span: int, noise: float, rare: float, below: Floats, boxes: Powers
) -> int:
    """Returns how many reach `rare`. `below` is room for a running sum."""
    count, total, passed = len(slices), 0.0, 0
    for index in range(count):
        below[index], total = total, total + slices[index]
    laps, rest = span // count * total - noise, span % count
    inside, wrapped, own = below[rest:count], below[count - rest : count], boxes[count - rest :]
    for index in range(len(inside)):
        boxes[index] = inside[index] - below[index] + laps
    for index in range(len(wrapped)):
        own[index] = total - wrapped[index] + below[index] + laps
    for index in range(count):
        passed += boxes[index] >= rare
    boxes[count] = boxes[0]
    return passed


@inner(inline=True)
def energy_at(spectra: Aliased, gate: Gate, column: int, start: float) -> float:
    """For a template that starts at this position of a block."""
    prime, position = float(spectra.primes[column]), start + gate.inset
    place = max(position - prime * np.floor(position / prime), 0.0) * gate.per_hop
    row = ahead(pointer(gate.boxes), column * gate.boxes.shape[1])
    index = np.int32(min(place, gate.boxes.shape[1] - 2.0))
    here, following = row[index], row[index + 1]
    energy: float = here + (place - index) * (following - here)
    return energy


@inner()
def _sift(
    spectra: Aliased, gate: Gate, column: int, places: Whole, absences: int, pivots_tried: int
) -> int:
    """Move those that pass to the front, and count them. An earlier pivot gave all that it holds.

    It goes block by block without a branch, since a quarter pass in each and none can be foreseen.
    """
    count, blocks, misses = len(places), len(spectra.primes), as_int32(scratch())
    for index in range(count):
        misses[index] = 0
    for later in range(blocks - 1, 0, -1):
        other, kept = (column + later) % blocks, 0
        ratio = spectra.rate_ratios[other] / spectra.rate_ratios[column]
        if_held = np.int32(blocks * (later <= pivots_tried))
        for index in range(count):
            is_absent = energy_at(spectra, gate, other, places[index] * ratio) < gate.least
            misses[index] += np.int32(1) if is_absent else if_held
        for index in range(count):
            missed = misses[index]
            places[np.uint64(kept)], misses[kept] = places[index], missed
            kept += missed <= absences
        count = kept
    return count


@inner(allocates=True)
def list_candidates(
    spectra: Aliased, column: int, start: int, gate: Gate, turns: Turns, absences: int
) -> Whole:
    """Where the template could start, as `start + prime * m`: at most MOST_CANDIDATES places."""
    prime, blocks = spectra.primes[column], len(spectra.primes)
    found, count, waiting = np.empty(MOST_CANDIDATES + _BATCH, np.int64), 0, 0
    by_remainders = len(turns.inverses) > 0 and turns.stop - turns.lowest > 2 * prime
    # With blocks to spare, any one of the pivots may be the block that lacks the copy.
    for tried in range(absences + 1 if by_remainders else 1):
        pivot = (column + 1 + tried) % blocks
        stride = spectra.primes[pivot] if by_remainders else 1
        step = turns.inverses[pivot] if by_remainders else 0
        beyond = (-start % stride * step - step - turns.lowest) % stride
        for shift in range(stride):
            beyond += step - stride * (beyond + step >= stride)
            if by_remainders and energy_at(spectra, gate, pivot, float(shift)) < gate.least:
                continue
            turn = turns.lowest + beyond
            while turn < turns.stop:
                found[np.uint64(count + waiting)] = start + prime * turn
                turn, waiting = turn + stride, waiting + 1
                if waiting == _BATCH:
                    spectra.work[0] += waiting // 4
                    batch = found[count : count + waiting]
                    count, waiting = count + _sift(spectra, gate, column, batch, absences, tried), 0
                    if count >= MOST_CANDIDATES:
                        return found[:MOST_CANDIDATES]
        spectra.work[0] += waiting // 4
        batch = found[count : count + waiting]
        count, waiting = count + _sift(spectra, gate, column, batch, absences, tried), 0
        if count >= MOST_CANDIDATES:
            return found[:MOST_CANDIDATES]
    return found[:count]
