"""One step of rebuilding a waveform: combine its copies as now aligned, then align them to it."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.emissions._cells import (
    Floats,
    Powers,
    Scales,
    Values,
    analyse,
    scale_of,
    squared,
    synthesise,
)
from primetone.decoding.emissions.search._aliased import Aliased, add_band, read_band
from primetone.decoding.emissions.search._aligning import (
    MAX_SKEW,
    NodeDelays,
    best_delay,
    moments,
    refined_delay,
    turn,
    unit,
)
from primetone.decoding.emissions.search._combining import combine
from primetone.jit._binding import always_alike
from primetone.jit._compile import inner, kernel

Copies = NDArray[Any]

_GAIN_VARIANCE = 0.03
"""Of a node's gain about the others', before it is measured: about 1.5 dB."""
_LEAST_GAIN, _GREATEST_GAIN = 0.4, 2.5
"""Against the other nodes', for a block to show the waveform: 8 dB either way."""
_LEAST_DELAY_VARIANCE = 1e-10
"""Frames squared. Emitters in different places reach the nodes a few microseconds apart."""
_TAIL_DEVIATIONS = 2.2
"""A flat spectrum ends at 1.73 standard deviations of its frequency."""


class Stretch(NamedTuple):
    """Bins of the band. Outside `low` to `high` they are taken to be empty."""

    first: int
    width: int
    scale: int
    anchor: float
    low: float
    high: float


class Rebuilt(NamedTuple):
    first: int
    spectrum: Values
    peaks: Powers
    """The highest power by slice and sixteenth of the frame, or 0 where there is only noise."""
    energy: float
    anchor: float
    """Now the middle of the energy, where a change of delay turns no phase."""
    deviation: float
    """Of its frequency, in bins."""
    tails: float
    """The share of the energy that lies further out than a filtered signal's would."""
    votes: int
    noise: float
    """In a bin of the waveform."""


@inner(allocates=True)
def rebuild(
    spectra: Aliased,
    stretch: Stretch,
    copies: Copies,
    tables: Scales,
    noise: Floats,
    common: float,
    known: NodeDelays,
    last: bool,
) -> Rebuilt:
    count, length, width = len(copies), stretch.scale, stretch.width
    scale = scale_of(tables, length)
    rows = np.empty((count, width), np.complex64)
    cells = np.empty((count, 2 * width // length - 1, length), np.complex64)
    voters, levelled, votes, precision = np.empty(count, np.int64), np.empty(count), 0, 0.0
    if last:
        _centre_delays(copies, known)
    for column in range(count):
        copy, row, ratio = copies[column], rows[column], spectra.rate_ratios[column]
        if not copy.voted:
            copy.gain = 1
        read_band(spectra, column, stretch.first * ratio + copy.offset, ratio, row)
        turn(row, 1 / copy.gain, -copy.delay, stretch.first - stretch.anchor, row)
        _clear_outside(row, stretch)
        analyse(row, scale, length // 2, cells[column])
        levelled[column], voters[votes] = noise[column] / squared(copy.gain), column
        votes, precision = votes + copy.voted, precision + copy.voted / levelled[column]
    combined = combine(cells, levelled, common, voters[:votes], last)
    spectrum = synthesise(combined.cells, scale)
    _clear_outside(spectrum, stretch)
    energy, middle, spread = moments(spectrum)
    anchor = stretch.first + middle
    for column in range(count if energy > 0 else 0):
        copy = copies[column]
        if copy.voted:
            most = min(0.1 / math.sqrt(spread), MAX_SKEW / 2) * (count > 1)
            product, lag = refined_delay(rows[column], spectrum, middle, most)
        else:
            product, lag = best_delay(rows[column], spectrum, middle, 0.0, MAX_SKEW, tables)
        if spectra.slack[column] > 0 and copy.voted:
            product *= _follow_offset(cells[column], combined.cells, copies, column)
        levelled[column] = max(combined.disturbance[column], levelled[column])
        levelled[column] *= squared(copy.gain) / (2 * energy)
        copy.gain *= product / energy * unit((anchor - stretch.anchor) * copy.delay)
        copy.delay += lag
    if energy > 0:
        votes = _judge_copies(copies, levelled, spread, combined.density / energy)
        _trust_known(copies, known)
    reach = _TAIL_DEVIATIONS * math.sqrt(spread)
    inside = moments(spectrum[max(round(middle - reach), 0) : round(middle + reach) + 1])[0]
    tails, noise_left = 1 - inside / max(energy, 1e-300), 1 / precision + common
    return Rebuilt(
        stretch.first,
        spectrum,
        combined.peaks,
        energy,
        anchor,
        spread**0.5,
        tails,
        votes,
        noise_left,
    )


@inner(allocates=True)
def add_copies(
    spectra: Aliased, first: int, anchor: float, copies: Copies, spectrum: Values, sign: float
) -> None:
    """Add a waveform to every block, as that block would see it."""
    row = np.empty(len(spectrum), np.complex64)
    for column in range(len(copies)):
        copy = copies[column]
        turn(spectrum, sign * copy.gain, copy.delay, first - anchor, row)
        add_band(spectra, column, first * spectra.rate_ratios[column] + copy.offset, row)


@always_alike
@kernel()
def add_part(spectra: Aliased, first: int, anchor: float, copies: Copies, part: Values) -> None:
    add_copies(spectra, first, anchor, copies, part, 1.0)


@always_alike
@kernel()
def shown_by(
    residual: Aliased, first: int, anchor: float, copies: Copies, part: Values
) -> NDArray[np.bool_]:
    """The voters that hold part of a waveform. A wrong one leaves its negative behind."""
    shown, energy = np.zeros(len(copies), np.bool_), moments(part)[0]
    left = np.empty(len(part), np.complex64)
    for column in range(len(copies)):
        copy, ratio, total = copies[column], residual.rate_ratios[column], 0.0
        if copy.voted:
            read_band(residual, column, first * ratio + copy.offset, ratio, left)
            turn(left, 1 / copy.gain, -copy.delay, first - anchor, left)
            for n in range(len(part)):
                total += left[n].real * part[n].real + left[n].imag * part[n].imag
            shown[column] = abs(total) < 0.5 * energy
    return shown


@inner()
def learn_delays(copies: Copies, known: NodeDelays) -> None:
    """A Kalman update of each node's delay."""
    offset = _offset(copies, known)
    for column in range(len(copies)):
        share = known.variances[column] / (known.variances[column] + copies[column].delay_variance)
        known.delays[column] += share * (copies[column].delay - offset - known.delays[column])
        known.variances[column] *= 1 - share


@inner()
def _clear_outside(row: Values, stretch: Stretch) -> None:
    for n in range(min(math.ceil(stretch.low - stretch.first), len(row))):
        row[n] = 0
    for n in range(max(math.floor(stretch.high - stretch.first) + 1, 0), len(row)):
        row[n] = 0


@inner()
def _offset(copies: Copies, known: NodeDelays) -> float:
    """How far one waveform's time axis is from the nodes' mean."""
    total = offset = 0.0
    for column in range(len(copies)):
        weight = 1 / (known.variances[column] + copies[column].delay_variance)
        total, offset = (
            total + weight,
            offset + weight * (copies[column].delay - known.delays[column]),
        )
    return offset / total


@inner()
def _centre_delays(copies: Copies, known: NodeDelays) -> None:
    offset = _offset(copies, known)
    for copy in copies:
        copy.delay -= offset


@inner()
def _trust_known(copies: Copies, known: NodeDelays) -> None:
    """Draw each delay towards what other emissions showed, unless it is four deviations off."""
    offset = _offset(copies, known)
    for column in range(len(copies)):
        copy, variance = copies[column], known.variances[column]
        away = copy.delay - offset - known.delays[column]
        if copy.voted and away**2 < 16 * (copy.delay_variance + variance):
            copy.delay -= away * copy.delay_variance / (copy.delay_variance + variance)


@inner()
def _follow_offset(own: Values, both: Values, copies: Copies, column: int) -> complex:
    """A clock that is off turns a copy's phase over the frame. Returns the turn of its gain."""
    total = first = 0j
    weight = mean = square = 1e-300
    for index in range(len(both)):
        for cell in range(both.shape[1]):
            time, value = cell / both.shape[1], both[index, cell]
            product, power = own[index, cell].conjugate() * value, squared(value)
            total, first = total + product, first + product * time
            weight, mean, square = weight + power, mean + power * time, square + power * time**2
    mean /= weight
    slope = ((first - mean * total) * total.conjugate()).imag / max(squared(total), 1e-300)
    # A short burst tells little of its frequency, and is then left where it was found.
    step = min(max(slope / (2 * math.pi * max(square / weight - mean**2, 0.01)), -0.4), 0.4)
    copies[column].offset += step
    return unit(-step * mean)


@inner()
def _median_gain(copies: Copies) -> float:
    median, least = 1.0, math.inf
    for copy in copies:
        distance, size = 0.0, math.sqrt(squared(copy.gain))
        for other in copies:
            distance += other.voted * abs(math.sqrt(squared(other.gain)) - size)
        if copy.voted and distance < least:
            median, least = size, distance
    return max(median, 1e-30)


@inner()
def _judge_copies(copies: Copies, variances: Floats, spread: float, density: float) -> int:
    """Count the blocks that show the waveform, and draw doubtful gains towards the others'."""
    typical, votes = _median_gain(copies), 0
    for column in range(len(copies)):
        copy, variance = copies[column], variances[column] / typical**2
        size = max(math.sqrt(squared(copy.gain)) / typical, 1e-9)
        is_plausible = _LEAST_GAIN < size < _GREATEST_GAIN + 2 * math.sqrt(variance)
        copy.voted = is_plausible and (size**2 > 5 * variance or len(copies) == 1)
        if copy.voted:
            believed = (size * _GAIN_VARIANCE + variance) / (_GAIN_VARIANCE + variance)
            copy.delay_variance = variance / (2 * math.pi**2 * spread) + _LEAST_DELAY_VARIANCE
        else:
            believed = min(size, _GREATEST_GAIN) / (1 + 4 * variance / size**2)
            copy.delay_variance = 1.0
        copy.gain *= believed / (size * typical)
        copy.coherence = density * size**2 / (density * size**2 + 4 * variance)
        votes += copy.voted
    return votes
