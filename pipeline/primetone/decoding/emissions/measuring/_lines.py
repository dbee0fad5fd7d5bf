"""The lines in a rebuilt waveform: which are steady tones, and which belong to an emission.

A line is a steady tone if one sinusoid accounts for nearly all that is near it, and the rest of
the waveform is not its modulation. Keying or modulating a carrier puts sidebands each side of it
that mirror one another, which an unrelated signal or noise does not.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.blocks._fft import padded_length
from primetone.decoding.blocks._window import (
    LOBE_STEPS,
    LOBE_TABLE,
    NOISE_BINS,
    TERMS,
    parabola,
    parabola_corrections,
    tone_peak,
)
from primetone.decoding.emissions._cells import (
    Floats,
    Powers,
    Values,
    conjugate_fft,
    power_of,
    scaled,
    squared,
)
from primetone.decoding.emissions.measuring._part import VERY_EVEN, Part, waveform
from primetone.jit._compile import kernel

_TAPS = tuple((-1) ** order * term / TERMS[0] / 2 for order, term in enumerate(TERMS))
"""The tones' window, as a convolution of the unwindowed spectrum."""
_CORRECTIONS = parabola_corrections(1.0)
_LOBE_PLACES = np.arange(len(LOBE_TABLE)) / LOBE_STEPS
_SIDE = 4, 24
"""Bins from a line, between which the level around it is read."""
_LINE_PROMINENCE = 10.0
"""Over the level around it. A weaker peak is a crest: noise reaches this once in 20,000 bins."""
_STEADY_PROMINENCE = 20.0
"""The same for a steady tone. The level is known only to about 2 dB, and a false tone is worse."""
_ZONE_BINS = np.arange(-6, 7)
"""Those that hold a line's wander and fading."""
_UNSTEADY_SHARE = 0.15
"""Of a line's energy, left in its zone by the best sinusoid: a drift of 1.3 bins in a frame, or a
tone that is off for a seventh of it."""
_SURELY_UNSTEADY = 25.0
"""Times the noise in a bin. With less left over than this as well, a weak line stays a tone."""
_LEAST_SIDEBANDS = 60.0  # times the noise in a bin; the mask lets through so much of it
_MIRRORED = 0.35
"""How nearly sidebands must mirror: 1 for a keyed carrier, 0.5 for a line of two-level FSK."""
_PAUSE_MARGIN, _LEAST_PAUSE = 6.0, 0.3
"""A burst's edges ring for so long, in units of 1 / width; and the share of the frame that must
be left for a tone to show in."""
_LEAST_OF_PAUSE, _MOST_THROUGH, _FINE_STEPS = 0.4, 3, 4
"""One sinusoid must hold that share of the pauses' energy, which an echo or a skirt does not."""
_SCALLOP = 2.5  # the power that a line loses midway between bins
_MOST_WITHOUT_GAPS = 0.5
"""Of an unbroken signal's energy. A stronger line is a tone over something else."""
_FAINT, _FAINTLY_EVEN, _MOST_IF_FAINT, _FAINT_REST = 25.0, 0.75, 0.7, 200.0
"""Under 14 dB in its band, noise hides whether a line is a tone's, and spoils the evenness. So
it is taken for the signal's own if it has at most that share, and this much lies beside it."""
_LEAST_BEAT = 0.2  # of a beat's variance; the envelope's smoothing leaves at least 0.4 of it
_MANY_LINES = 12  # tones that happen to share a region are fewer
_MOST_MARKED = 64  # of a keyed signal's lines; a message that repeats has thousands
_MOST_LINES, _MOST_VALUES = 512, 1 << 24  # and lines times bins, which bounds the work


class Line(NamedTuple):
    frequency: float
    """In bins."""
    amplitude: float
    is_steady: bool


def sinusoids(frequencies: Floats, phasors: NDArray[np.complex128], count: int) -> Values:
    """The first `count` bins of the spectrum of a sum of sinusoids, over one frame."""
    spectrum = np.zeros(count, np.complex64)
    _add_sinusoids(frequencies.astype(float), phasors.astype(complex), spectrum)
    return spectrum


def separate_lines(whole: Part) -> tuple[Part, list[Line]]:
    """The waveform without its steady tones, and all its lines."""
    whole, through = _tones_through_pauses(whole)
    whole, lines = _tones_that_stand_out(whole)
    return whole, through + lines


def _tones_through_pauses(whole: Part) -> tuple[Part, list[Line]]:
    """A burst hides a weaker tone in its band only while it lasts."""
    if whole.time_on > 1 - _LEAST_PAUSE:
        return whole, []
    margin, turns = _PAUSE_MARGIN / whole.width, whole.runs.ravel().tolist()
    edges = [-margin, *turns, 1 + margin]
    pauses = [(a + margin, b - margin) for a, b in zip(edges[::2], edges[1::2], strict=True)]
    if sum(max(stop - start, 0) for start, stop in pauses) < _LEAST_PAUSE:
        return whole, []
    count = padded_length(len(whole.spectrum))
    gate = np.zeros(count, np.float32)
    for start, stop in pauses:
        gate[math.ceil(start * count) : max(math.floor(stop * count), 0)] = 1
    samples, share = waveform(whole.spectrum, count) * gate, float(gate.mean())
    energy, spectrum = float(power_of(samples).mean()), whole.spectrum
    lines: list[Line] = []
    while energy > _SURELY_UNSTEADY * whole.noise and len(lines) < _MOST_THROUGH:
        highest = float(power_of(conjugate_fft(samples)).max()) / (count * share) ** 2
        if _SCALLOP * highest * share < _LEAST_OF_PAUSE * energy:
            break
        fine = waveform(samples, _FINE_STEPS * count) / np.float32(count * share)
        peak = int(power_of(fine).argmax())
        sides = np.abs(fine.take([peak - 1, peak, peak + 1], mode="wrap"))
        place = (peak + parabola(*sides)[0]) / _FINE_STEPS
        turn = np.exp(-2j * np.pi * place / count * np.arange(count)) * gate
        phasor = np.vdot(samples, turn) / (count * share)
        if abs(phasor) ** 2 * share < max(_LEAST_OF_PAUSE * energy, _SURELY_UNSTEADY * whole.noise):
            break
        samples = (samples - phasor.conjugate() * turn).astype(np.complex64)
        spectrum = spectrum - sinusoids(np.array([place]), np.array([phasor]), len(spectrum))
        energy -= abs(phasor) ** 2 * share
        lines.append(Line(whole.first + float(place), float(abs(phasor)), True))
    return Part(whole.first, spectrum, whole.noise) if lines else whole, lines


def _tones_that_stand_out(whole: Part) -> tuple[Part, list[Line]]:
    spectrum, noise = whole.spectrum, whole.noise
    windowed, power = np.empty_like(spectrum), np.empty_like(whole.power)
    found = np.empty((min(_MOST_LINES, _MOST_VALUES // len(power) + 1), 4))
    count = _find_peaks(spectrum, NOISE_BINS * noise, *_CORRECTIONS, windowed, power, found)
    if count == 0:
        return whole, []
    rows = found[:count].tolist()
    energies = [height**2 for _, _, _, height in rows]
    if _is_keyed(whole, energies) or _is_angle_modulated(whole, rows, energies):
        return whole, _unsteady(whole, sorted(rows, key=lambda row: -row[3])[:_MOST_MARKED])
    # Where the level around is only the noise, it is known exactly.
    may_be_steady = [
        height**2 > _STEADY_PROMINENCE * around or around < 2 * NOISE_BINS * noise
        for _, around, _, height in rows
    ]
    if not any(may_be_steady):
        return whole, _unsteady(whole, rows)
    return _without_steady(whole, windowed, found[:count], np.array(may_be_steady))


def _unsteady(whole: Part, peaks: list[list[float]]) -> list[Line]:
    return [Line(whole.first + at + shift, height, False) for at, _, shift, height in peaks]


def _without_steady(
    whole: Part, windowed: Values, found: Floats, steady: NDArray[np.bool_]
) -> tuple[Part, list[Line]]:
    """`steady` starts as the peaks that are prominent enough, and each test thins it."""
    spectrum, noise = whole.spectrum, whole.noise
    peaks, around, shifts, amplitudes = found.T
    places, peaks = peaks + shifts, peaks.astype(int)
    heights = np.interp(abs(shifts), _LOBE_PLACES, LOBE_TABLE)
    phasors = windowed[peaks] * np.exp(-1j * np.pi * shifts) / heights
    rest = spectrum - sinusoids(places[steady], phasors[steady], len(spectrum))
    zones = np.minimum(np.maximum(peaks[:, None] + _ZONE_BINS, 0), len(rest) - 1)
    left = power_of(rest)[zones].sum(axis=1) - zones.shape[1] * 1.5 * around / NOISE_BINS
    steady &= left < _UNSTEADY_SHARE * amplitudes**2 + _SURELY_UNSTEADY * noise
    if steady.any():
        rest = spectrum - sinusoids(places[steady], phasors[steady], len(spectrum))
        steady &= ~_are_modulated(rest, places, amplitudes, steady, noise)
    if steady.any():
        spectrum = spectrum - sinusoids(places[steady], phasors[steady], len(spectrum))
        # A tone's own wander is no emission.
        wanders = steady & (left > zones.shape[1] * around)
        spectrum[zones[wanders]] = 0
        if power_of(spectrum).sum() - len(spectrum) * noise < left[wanders].sum() > 0:
            spectrum[:] = 0
        whole = Part(whole.first, spectrum, noise)
    lines = map(Line, (whole.first + places).tolist(), amplitudes.tolist(), steady.tolist())
    return whole, list(lines)


def _is_keyed(whole: Part, energies: list[float]) -> bool:
    """Whether it keeps one amplitude while on, although no one line makes it up.

    Unrelated tones beat with one another. A message that repeats is all lines, but has many.
    """
    strongest = max(energies)
    is_rich = sum(energy > 1e-3 * strongest for energy in energies) >= _MANY_LINES
    beside_lines = whole.energy - sum(energies) - _LEAST_SIDEBANDS * whole.noise
    has_more = beside_lines > _UNSTEADY_SHARE * whole.energy or whole.duration < 1 - _UNSTEADY_SHARE
    has_gaps = whole.time_on < 1 - _UNSTEADY_SHARE
    most = 1 - _UNSTEADY_SHARE if has_gaps else _MOST_WITHOUT_GAPS
    is_even = whole.envelope.evenness > VERY_EVEN and strongest < most * whole.energy
    is_faint = whole.energy < _FAINT * whole.noise * (whole.width + 1)
    if (
        is_faint
        and whole.envelope.evenness > _FAINTLY_EVEN
        and strongest < _MOST_IF_FAINT * whole.energy
    ):
        return whole.energy - strongest > _FAINT_REST * whole.noise
    return is_even and (is_rich or has_more)


def _is_angle_modulated(whole: Part, peaks: list[list[float]], energies: list[float]) -> bool:
    """Whether the strongest line has company, and yet the amplitude never ripples.

    A tone with a share `s` of the energy beats with an unrelated rest, which gives the power a
    relative variance of `2 s (1 - s)`. Slow FSK may spend most of a frame on one line.
    """
    if whole.envelope.evenness < VERY_EVEN:
        return False
    strongest = max(energies)
    at, _, shift, _ = peaks[energies.index(strongest)]
    unit = sinusoids(np.array([at + shift]), np.array([1 + 0j]), len(whole.spectrum))
    # Over the whole frame: the line's height speaks only for the middle.
    share = float(abs(np.vdot(unit, whole.spectrum))) ** 2 / whole.energy
    others = (sum(energies) - strongest + _LEAST_SIDEBANDS * whole.noise) / whole.energy
    if 1 - share - others < _UNSTEADY_SHARE:
        return False
    power = whole.envelope.power
    # The envelope's level is its mean square over its mean.
    ripple = whole.envelope.level * len(power) / float(power.sum()) - 1
    return ripple < _LEAST_BEAT * 2 * share * (1 - share)


def _are_modulated(
    rest: Values, places: Floats, amplitudes: Floats, steady: NDArray[np.bool_], noise: float
) -> NDArray[np.bool_]:
    """The lines that are carriers of the rest of the waveform, and those carriers' sidebands."""
    part = Part(0, rest, noise)
    count = padded_length(2 * len(rest))
    squares = np.zeros(2 * count, np.complex64)
    squares[:count] = waveform(rest, count) ** 2
    # Twice the length gives every half bin, and mirrored sidebands add up at twice the carrier.
    doubled = np.abs(conjugate_fft(squares)[np.rint(4 * places).astype(int)])
    mirrored = doubled / (count * max(part.energy, 1e-300))
    chance = 3 / math.sqrt(part.width * part.duration + 1)
    modulated: NDArray[np.bool_] = (mirrored > max(_MIRRORED, min(chance, 0.7))) & (
        part.energy > _UNSTEADY_SHARE * amplitudes**2 + _LEAST_SIDEBANDS * noise
    )
    carriers = np.flatnonzero(modulated | ~steady & (amplitudes**2 > 0.1 * part.energy))
    if len(carriers) == 0:
        return modulated
    strongest = carriers[np.argsort(-amplitudes[carriers])[:2]]
    weaker = amplitudes < amplitudes[strongest[0]]
    inside: NDArray[np.bool_] = (places > part.low) & (places < part.high) & modulated.any()
    for middle in (places[strongest[0]], places[strongest].mean()):
        twins = abs(2 * middle - places[:, None] - places) < 1
        inside |= (twins & (abs(np.log(amplitudes[:, None] / amplitudes)) < 1)).any(axis=1)
    modulated |= inside & weaker
    return modulated


@kernel(allocates=False)
def _add_sinusoids(frequencies: Floats, phasors: NDArray[np.complex128], spectrum: Values) -> None:
    """A unit sinusoid at `f` has `sinc(f - k) exp(i pi (f - k))` in bin `k`."""
    for index in range(len(frequencies)):
        below = math.floor(frequencies[index])
        fraction = min(max(frequencies[index] - below, 1e-6), 1 - 1e-6)
        cos, sin = math.cos(math.pi * fraction), math.sin(math.pi * fraction)
        scale = np.complex64(phasors[index] * complex(cos, sin) * (sin / math.pi))
        for k in range(len(spectrum)):
            share = np.float32(1 / (fraction - np.int32(k - below)))
            spectrum[k] += np.complex64(complex(scale.real * share, scale.imag * share))


@kernel(allocates=False)
def _find_peaks(
    spectrum: Values,
    noise: float,
    shift_fix: Floats,
    height_fix: Floats,
    windowed: Values,
    power: Powers,
    found: Floats,
) -> int:
    """The strongest prominent peaks: rows of a bin, the power around it, a shift and a height."""
    count, (near, far) = 0, _SIDE
    for n in range(len(spectrum)):
        windowed[n] = spectrum[n]
    for away in range(1, len(_TAPS)):
        later, shifted, tap = windowed[away:], spectrum[away:], np.float32(_TAPS[away])
        for n in range(len(later)):
            later[n] += scaled(spectrum[n], tap)
        for n in range(len(later)):
            windowed[n] += scaled(shifted[n], tap)
    for n in range(len(power)):
        power[n] = squared(windowed[n])
    for peak in range(1, len(power) - 1):
        here = power[peak]
        if here <= _LINE_PROMINENCE * noise or here < power[peak - 1] or here <= power[peak + 1]:
            continue
        level = noise
        for start in (peak - far, peak + near):
            side = power[max(start, 0) : max(start + far - near + 1, 0)]
            # The median is the least value that half do not exceed; other lines barely move it.
            median = math.inf if len(side) else 0.0
            for value in side:
                if value < median:
                    under = np.int32(0)
                    for n in range(len(side)):
                        under = np.int32(under + np.int32(side[n] <= value))
                    median = value if 2 * under > len(side) else median
            level = max(level, median / math.log(2))
            if here <= _LINE_PROMINENCE * level:
                break
        else:
            row = count
            if count == len(found):
                row = 0
                for other in range(count):
                    if power[int(found[other, 0])] < power[int(found[row, 0])]:
                        row = other
                if power[int(found[row, 0])] > here:
                    continue
            found[row, 0], found[row, 1], count = peak, level, max(count, row + 1)
            sides = math.sqrt(power[peak - 1]), math.sqrt(here), math.sqrt(power[peak + 1])
            found[row, 2], found[row, 3] = tone_peak(*sides, shift_fix, height_fix)
    return count
