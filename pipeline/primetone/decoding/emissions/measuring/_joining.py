"""Whether two parts are one transmitter: its pieces, its skirts, or the tones that it shifts to."""

import math

import numpy as np

from primetone.decoding.emissions._cells import Floats
from primetone.decoding.emissions.measuring._part import EDGE_SHARE, Part

_FURTHEST = 100.0
"""Widths apart. Slow FSK with a wide shift reaches that."""
_NEAR = 8.0
"""Widths within which one hop from tone to tone is evidence enough."""
_MOST_BINS = 1 << 22


def belong_together(strong: Part, weak: Part) -> bool:
    gap = max(strong.low - weak.high, weak.low - strong.high)
    widest = max(strong.width, weak.width)
    if gap > min(_FURTHEST * widest, _MOST_BINS):
        return False
    slop = 4 / widest + 0.005
    if max(strong.start - weak.stop, weak.start - strong.stop) > slop:
        return False
    if strong.is_background or weak.is_background:
        return _carries(strong, weak) if weak.is_background else _carries(weak, strong)
    if gap < 0.1 * min(strong.width, weak.width):
        return True
    is_within = weak.start > strong.start - 2 * slop and weak.stop < strong.stop + 2 * slop
    if is_within and _is_skirt(strong, weak, gap):
        return True
    return _are_keyed_together(strong, weak, gap / widest)


def _is_skirt(strong: Part, weak: Part, gap: float) -> bool:
    """Sharp edges leave a spectrum that falls as 1 / f^2, with 2.5% beyond each of its edges."""
    away = strong.width / 2 + gap
    beyond = EDGE_SHARE * strong.energy * strong.width / 2 / away
    if weak.energy > 4 * beyond * min(max(weak.width, strong.width) / away, 1):
        return False
    # A filtered signal has no such skirts, and may have a neighbour in the next channel.
    inside = strong.power[
        strong.bins(strong.low - strong.width / 2, strong.high + strong.width / 2)
    ]
    is_faint = weak.energy < 30 * weak.noise * (weak.width * weak.duration + 1)
    return is_faint or weak.energy < 3 * (strong.energy - float(inside.sum()))


def _are_keyed_together(strong: Part, weak: Part, widths_apart: float) -> bool:
    """Whether one is on when the other is off, as in FSK; or a faint image follows the other."""
    start, stop = min(strong.start, weak.start), max(strong.stop, weak.stop)
    looks = min(strong.width, weak.width) * (stop - start)
    ours, theirs = (_power_between(part, start, stop, looks) for part in (strong, weak))
    spread = math.sqrt(ours.var() * theirs.var())
    if spread == 0:
        return False
    correlation = float(np.mean(ours * theirs) - ours.mean() * theirs.mean()) / spread
    is_sure = abs(correlation) * math.sqrt(looks) > 5
    if correlation > 0:
        return is_sure and correlation > 0.6 and weak.energy < EDGE_SHARE * strong.energy
    is_level = 0.2 < weak.envelope.level / strong.envelope.level < 5
    return correlation < -0.4 and is_level and (is_sure or widths_apart < _NEAR)


def _power_between(part: Part, start: float, stop: float, looks: float) -> Floats:
    power = part.envelope.power
    below = np.concatenate([[0], np.cumsum(power, dtype=float)])
    times = np.linspace(start, stop, min(max(int(looks), 16), 4096) + 1)
    return np.diff(np.interp(times * len(power) + 0.5, np.arange(len(below)), below))


def _carries(peak: Part, background: Part) -> bool:
    """Whether a background is only a peak's sidebands, which mirror one another about it."""
    if peak.is_background or not background.low < peak.low < peak.high < background.high:
        return False
    if background.energy < EDGE_SHARE * peak.energy:
        return True
    count = 1 << (2 * len(background.spectrum)).bit_length()
    doubled = np.abs(np.fft.ifft(np.fft.fft(background.spectrum, count) ** 2))
    bins = background.bins(peak.low, peak.high)
    return bool(doubled[2 * bins.start : 2 * bins.stop].max() > 0.25 * background.energy)
