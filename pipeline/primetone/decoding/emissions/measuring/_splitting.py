"""Cutting a rebuilt waveform into what a person would draw as separate boxes.

It is cut at long silences, at deep valleys of its spectrum, and around whatever stands on a broad
band of noise, and then each piece again. `_joining` puts back together what belongs together.
"""

import math
from itertools import pairwise
from operator import sub
from statistics import median

import numpy as np

from primetone.decoding.blocks._fft import padded_length
from primetone.decoding.emissions._cells import (
    Floats,
    Powers,
    Values,
    conjugate_fft,
    scaled,
    squared,
)
from primetone.decoding.emissions.measuring._part import EVEN, VERY_EVEN, Part, waveform
from primetone.jit._compile import kernel

_MOST_PARTS = 64  # of a region, which bounds the work
_LEAST_TO_CUT = 3e-3  # of the whole; fainter pieces are mostly its skirts and echoes
_PAUSE, _KEYED_PAUSE, _LONGEST_PAUSE = 4.0, 24.0, 100.0
"""Silences that end a burst, in units of 1 / width. Keying leaves gaps of up to a dozen symbols,
and more between the words of one message."""
_WEAKEST_BURST = 1e-3
"""Beside a stronger one in the same band. Under it lie echoes and the ringing of sharp edges."""
_VALLEY = 30.0
"""How far the spectrum must rise on both sides of a cut: 15 dB."""
_COMB_LINES = 12  # a keyed message that repeats has as many, with deep valleys between them
_CHASM = 300.0
"""The same for what may be keyed, or may be two filtered carriers that happen to look even."""
_FEWEST_FOR_BACKGROUND = 200  # points of a profile, for its quartiles to be known to 1 dB
_FLAT = 5.0
"""A background's upper quartile over its lower. Skirts that fall as 1 / f^2 have 9."""
_STANDS_OUT = 4.5
"""Times the background. Noise smoothed over ten looks passes it once in ten billion."""


def split(whole: Part, least: float, lines: int) -> list[Part]:
    """Pieces with less than the `least` energy are left out. The spectrum has `lines`."""
    if whole.energy == 0:
        return []
    is_comb = lines >= _COMB_LINES and whole.envelope.evenness > VERY_EVEN
    done: list[Part] = []
    waiting, cuts_left = [whole], 2 * _MOST_PARTS  # a cut may only shave a piece, time after time
    while waiting:
        part, cuts_left = waiting.pop(), cuts_left - 1
        room = _MOST_PARTS - len(done) - len(waiting) if cuts_left > 0 else 0
        is_whole = room < 2 or part.is_background or part.energy < _LEAST_TO_CUT * whole.energy
        pieces = [] if is_whole else (not is_comb and _in_frequency(part)) or _in_time(part)
        if 0 < len(pieces) <= room:
            kept = [piece for piece in pieces if piece.energy > least]
            is_same = len(kept) == 1 and (len(kept[0].power), kept[0].duration) == (
                len(part.power),
                part.duration,
            )
            (done if is_same else waiting).extend(kept)
        else:
            done.append(part)
    return done


def _in_time(part: Part) -> list[Part]:
    _, level, noise, _ = part.envelope
    # The mask leaves gaps in what is barely over the noise.
    # What is on for all but a pause's length has none.
    is_unbroken = (1 - part.time_on) * part.width <= _PAUSE
    if is_unbroken or (len(part.runs) == 1 and part.duration > 0.95) or level < 2 * noise:
        return []
    faint = part.runs_over(max(_WEAKEST_BURST * level, 12 * noise))
    cuts = _pauses(faint, part.width) or _pauses(part.runs, part.width)
    if not cuts or len(cuts) >= _MOST_PARTS:
        return []
    count = padded_length(len(part.spectrum))
    samples = waveform(part.spectrum, count) / np.float32(count)
    pieces = []
    for start, stop in pairwise([0, *(round(cut * count) for cut in cuts), count]):
        gated = np.zeros(count, np.complex64)
        gated[start:stop] = samples[start:stop]
        pieces.append(Part(part.first, conjugate_fft(gated)[: len(part.spectrum)], part.noise))
    # A cut that leaves each piece as long as the whole would be made again for ever.
    return pieces if sum(piece.duration < 0.95 * part.duration for piece in pieces) else []


def _pauses(runs: Floats, width: float) -> list[float]:
    """The times at which to cut: late in each pause, so that an echo stays with its burst."""
    if len(runs) < 2:
        return []
    turns = [time * width for time in runs.ravel().tolist()]
    starts, stops = turns[::2], turns[1::2]
    gaps, least = list(map(sub, starts[1:], stops)), _PAUSE
    if max(gaps) <= least:
        return []
    lengths = list(map(sub, stops, starts))
    if sum(gap for gap in gaps if gap <= least) > 0.1 * sum(lengths) or median(lengths) < 10:
        usual = 4 * median(gaps) if len(gaps) > 2 else 0
        least = min(max(usual, _KEYED_PAUSE), _LONGEST_PAUSE)
    pauses = zip(starts[1:], gaps, strict=True)
    return [(start - min(max(gap / 4, 2), 10)) / width for start, gap in pauses if gap > least]


def _in_frequency(part: Part) -> list[Part]:
    # Each point of the profile sums a few independent looks, however short the burst.
    on = part.time_on
    is_cut_off = part.duration > 0.95
    step = max(math.ceil((2 + is_cut_off) / on), len(part.power) // 2048)
    profile = np.empty(len(part.power) // step, np.float32)
    if len(profile) < 5:
        return []
    noise = part.noise * on
    is_keyed = part.envelope.evenness > EVEN
    _fill_profile(part.spectrum, step, is_cut_off, profile)
    within = math.inf if part.envelope.evenness > VERY_EVEN else _CHASM if is_keyed else _VALLEY
    valley = _deepest_valley(profile, noise, within, np.empty((2, len(profile)), np.float32))
    if len(profile) >= _FEWEST_FOR_BACKGROUND and (pieces := _off_background(part, profile, step)):
        return pieces
    if valley < 0:
        return []
    cut = valley * step + step // 2
    return [
        Part(part.first, part.spectrum[:cut], part.noise),
        Part(part.first + cut, part.spectrum[cut:], part.noise),
    ]


def _off_background(part: Part, profile: Powers, step: int) -> list[Part]:
    """Stations within a receiver's passband, say: each apart, and then the noise itself."""
    below = np.cumsum(np.sqrt(profile))
    first, stop = below.searchsorted([0.02 * below[-1], 0.98 * below[-1]])
    if stop - first < _FEWEST_FOR_BACKGROUND:
        return []
    ordered = np.sort(profile[first:stop])
    if ordered[3 * len(ordered) // 4] > _FLAT * ordered[len(ordered) // 4]:
        return []
    if ordered[-1] < _STANDS_OUT * ordered[len(ordered) // 2]:
        return []
    is_keyed, top = part.envelope.evenness > EVEN, int(profile.argmax())
    if is_keyed and ordered[len(ordered) // 2] * len(ordered) * step > 0.1 * part.energy:
        return []  # it is the main lobe of a keyed signal
    reach = (stop - first) // 12
    windows = np.lib.stride_tricks.sliding_window_view(profile, reach + 1)[:: reach // 4]
    medians = np.pad(np.median(windows, axis=1), 2, mode="edge")
    # At the background's own edges, believe the higher side.
    middles = (reach // 4) * np.arange(len(windows)) + reach / 2
    level = np.interp(np.arange(len(profile)), middles, np.maximum(medians[:-4], medians[4:]))
    level = np.maximum(level, ordered[len(ordered) // 4] + part.noise * 0.1)
    heights = np.convolve(profile, np.ones(3) / 3, "same") / level
    raised = np.convolve(heights > 1.8, np.ones(3), "same") > 0
    edges = np.flatnonzero(np.diff(raised, prepend=False, append=False)).reshape(-1, 2)
    peaks = sorted(edges.tolist(), key=lambda run: -heights[run[0] : run[1]].max())
    pieces, rest = [], part.spectrum.copy()
    for low, high in peaks[: _MOST_PARTS // 2]:
        twin = heights[max(2 * top - high - 2, 0) : max(2 * top - low + 2, 0)].max(initial=0)
        is_sideband = is_keyed and not low <= top < high and heights[low:high].max() < 4 * twin
        if heights[low:high].max() > _STANDS_OUT and not is_sideband:
            bins = slice(low * step, high * step)
            noise = float(level[low:high].mean())
            share = np.sqrt(np.maximum(1 - 1 / np.maximum(heights[low:high], 1), 0))
            own = part.spectrum[bins] * share.repeat(step).astype(np.float32)
            pieces.append(Part(part.first + bins.start, own, noise))
            rest[bins] -= own
    background = Part(part.first, rest, part.noise)
    background.is_background = True
    is_sidebands = is_keyed and len(pieces) == 1
    return [*pieces, background] if pieces and not is_sidebands else []


@kernel(allocates=False)
def _fill_profile(spectrum: Values, step: int, is_cut_off: bool, profile: Powers) -> None:
    """The mean power over three steps. A Hann window keeps the frame's cut out of the valleys."""
    own, side = np.float32(0.816 if is_cut_off else 1), np.float32(-0.408 if is_cut_off else 0)
    before = here = np.float32(0)
    for point in range(-1, len(profile)):
        after = np.float32(0)
        for n in range(max((point + 1) * step, 1), min((point + 2) * step, len(spectrum) - 1)):
            after += squared(
                scaled(spectrum[n], own) + scaled(spectrum[n - 1] + spectrum[n + 1], side)
            )
        profile[max(point, 0)], before, here = (before + here + after) / (3 * step), here, after


@kernel(allocates=False)
def _deepest_valley(profile: Powers, noise: float, within: float, work: Powers) -> int:
    """The point at which to cut, or -1. `within` is the depth needed inside the main band.

    A sidelobe is not a signal of its own, and is known by its twin on the other side. Nor are
    the lines or the tones that make up a keyed signal, whose skirts only fall.
    """
    count, total, own, behind = len(profile), 0.0, work[0], work[1]
    for point in range(count):
        total += profile[point]
    below, low, high = 0.0, 0, 0
    for point in range(count):
        below += profile[point]
        low, high = low + (below < 0.1 * total), high + (below < 0.9 * total)
    highest = 0.0
    for point in range(count):
        twin, slop = 0.0, 2 + abs(2 * point - low - high) // 16
        for near in range(-min(slop, 16), min(slop, 16) + 1):
            if 0 <= low + high - point + near < count:
                twin = max(twin, profile[low + high - point + near])
        is_main = low <= point <= high
        counts = (is_main or profile[point] > 4 * twin) and profile[point] > 10 * noise
        if counts and within > _VALLEY and not is_main and profile[point] < _VALLEY * twin:
            middle = (low + high) // 2
            nearer = middle + (point - middle) // 2, middle + (point - middle) * 7 // 8
            for other in range(min(nearer), max(nearer) + 1):
                counts &= profile[point] > 3 * profile[other]
        own[point] = profile[point] if counts else 0.0
    for point in range(count):
        highest = behind[point] = max(highest, own[point])
    best, deepest, highest = -1, _VALLEY, 0.0
    for point in range(count - 1, -1, -1):
        highest = max(highest, own[point])
        depth = min(highest, behind[point]) / (profile[point] + 0.3 * noise)
        if depth > deepest and (depth > within or not low <= point <= high):
            best, deepest = point, depth
    return best
