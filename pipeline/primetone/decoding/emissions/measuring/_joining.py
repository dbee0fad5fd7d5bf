"""Whether two parts are one transmitter: its pieces, its skirts, or the tones that it shifts to."""

import math
from bisect import bisect_left, bisect_right

import numpy as np

from primetone.decoding.emissions._cells import Floats
from primetone.decoding.emissions.measuring._part import EDGE_SHARE, EVEN, Part

_FURTHEST = 100.0
"""Widths apart. Slow FSK with a wide shift reaches that."""
_NEAR = 8.0
"""Widths within which one hop from tone to tone is evidence enough."""
_LEAST_IMAGE = 1e-3  # of the energy; a fainter part is too noisy to show whether it follows
_FEW_LOOKS = 30  # bins times frames; more values do not agree by chance
_IMAGE_SHARE = 0.4  # of the energy; with more, it would have been the better placement
_CLICK, _CLICK_SHARE = 0.025, 0.01
"""Frames, a little over the taper; and of the energy of what is on at a frame's end."""
RINGING = 12.0  # in units of 1 / width; a cut rings so long in the band that is kept of it
_MOST_SPILL = 4.0  # times an edge's own: a skirt is not rebuilt whole, up to the end of its band
_MOST_CLICKS = 3  # in one part; what has more is keyed
_CLICK_WIDTH, _WIDE_RESIDUE, _RESIDUE, _CLEAR_SNR = 1 / 8, 2e-4, 5e-5, 8.0
"""A share of a block; shares of the strongest's energy, -37 and -43 dB; and 9 dB. The scene `loud`
leaves nothing stronger."""
_MOSTLY_DURING = 0.85  # of a lobe's energy; noise and ringing put the rest outside
_NARROWER = 8.0  # a lobe of a signal is never so much narrower than the rest of it
_HAZE_SHARE, _HAZE_DEPTH = 0.2, 0.01
"""Of the stronger signal's energy, and of its density."""
_MOST_BINS = 1 << 22  # of a joined waveform: 32 MB


def belong_together(strong: Part, weak: Part) -> bool:
    if abs(strong.low - weak.low) > _FURTHEST * (strong.width + weak.width):
        return False
    gap = max(strong.low - weak.high, weak.low - strong.high)
    widest = max(strong.width, weak.width)
    if gap > min(_FURTHEST * widest, _MOST_BINS):
        return False
    slop = 4 / widest + 0.005
    if max(strong.start - weak.stop, weak.start - strong.stop) > slop:
        return False
    narrow, broad = sorted((strong, weak), key=lambda part: part.width)
    if broad.width > _NARROWER * narrow.width and broad.envelope.evenness < EVEN:
        # A station on a band of noise; unless that is too faint to be more than its skirts.
        return broad is weak and gap < 0 and weak.energy < EDGE_SHARE * strong.energy
    if gap < 0.1 * min(strong.width, weak.width):
        return True
    is_within = weak.start > strong.start - 2 * slop and weak.stop < strong.stop + 2 * slop
    if is_within and _is_skirt(strong, weak, gap):
        return True
    is_worth_it = weak.energy > _LEAST_IMAGE * strong.energy and (
        len(weak.runs) > 2 or gap < _NEAR * widest
    )
    return is_worth_it and _are_keyed_together(strong, weak, gap / widest)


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
    shared = min(strong.stop, weak.stop) - max(strong.start, weak.start)
    # Two bursts that happen to follow one another agree just once, however wide they are.
    is_telling = min(len(strong.runs), len(weak.runs)) > 2
    is_telling = is_telling and shared > min(strong.duration, weak.duration) / 2
    may_follow = is_telling and weak.energy < EDGE_SHARE * strong.energy
    is_level = 0.2 < weak.envelope.level / strong.envelope.level < 5
    if not (may_follow or (is_level and (is_telling or widths_apart < _NEAR))):
        return False
    start, stop = min(strong.start, weak.start), max(strong.stop, weak.stop)
    looks = min(strong.width, weak.width) * (stop - start)
    ours, theirs = (_power_between(part, start, stop, looks) for part in (strong, weak))
    ours, theirs = ours - ours.sum() / len(ours), theirs - theirs.sum() / len(theirs)
    spread = math.sqrt((ours @ ours) * (theirs @ theirs))
    if spread == 0:
        return False
    correlation = float(ours @ theirs) / spread
    is_sure = is_telling and abs(correlation) * math.sqrt(looks) > 5
    if correlation > 0:
        return is_sure and may_follow and correlation > 0.6
    return correlation < -0.4 and is_level and (is_sure or widths_apart < _NEAR)


def _power_between(part: Part, start: float, stop: float, looks: float) -> Floats:
    below, count = part.energy_before, min(max(int(looks), 16), 4096)
    places = (start + (stop - start) / count * np.arange(count + 1)) * (len(below) - 1) + 0.5
    steps: Floats = np.diff(below[np.minimum(places.astype(int), len(below) - 1)])
    return steps


def is_brief(part: Part) -> bool:
    """Whether it could be an image or a cut, which spares asking that of every stronger one."""
    return part.width * part.duration <= _FEW_LOOKS or min(part.stop, 1 - part.start) < 4 * _CLICK


def is_only_image(part: Part, strong: Part, primes: list[int]) -> bool:
    """Whether a brief part lies where nearly every block has a stronger one folded.

    A few values that are all of one signal can agree by chance.
    """
    shared = min(strong.stop, part.stop) - max(strong.start, part.start)
    if part.width * part.duration > _FEW_LOOKS or shared < part.duration / 2:
        return False
    if part.energy > _IMAGE_SHARE * strong.energy:
        return False
    away, reach = (
        (part.low + part.high - strong.low - strong.high) / 2,
        part.width / 2 + strong.width,
    )
    clear = sum(abs((away + prime / 2) % prime - prime / 2) > reach for prime in primes)
    return len(primes) > 2 and clear <= len(primes) // 6 and abs(away) > primes[0] / 2


def is_only_cut(part: Part, strong: Part) -> bool:
    """Whether a part is the click that the frame's cut makes of whatever is on there."""
    is_beside = part.low < strong.high and strong.low < part.high
    reach = min(max(_CLICK, is_beside * RINGING / strong.width), 4 * _CLICK)
    return (
        (part.stop < reach or part.start > 1 - reach)
        and (strong.start < _CLICK or strong.stop > 1 - _CLICK)
        and part.energy < _CLICK_SHARE * strong.energy
    )


def is_only_edges(part: Part, sources: list[Part]) -> bool:
    """Whether a part is the clicks of stronger ones' sharp edges, from beyond what was rebuilt.

    Those fold into every block, and so fit almost any frequency. An edge of power P leaves
    `P / (pi^2 B)` outside a band of B bins.
    """
    runs = part.runs
    if not sources or len(runs) > _MOST_CLICKS or part.time_on * part.width > RINGING:
        return False
    slop, spill, at_edges = _CLICK / 2 + 2 / part.width, 0.0, set()
    for one in sources:
        edges, band = one.runs.ravel().tolist(), len(one.power)
        share = part.width / (band / 2 + part.width)  # of that, at the most
        for start, stop in runs.tolist():
            if (
                bisect_right(edges, start - slop) < bisect_left(edges, stop + slop)
                # The series wraps round, so the frame's two ends are one edge.
                or (edges[-1] > 1 - slop and start < slop)
                or (edges[0] < slop and stop > 1 - slop)
            ):
                at_edges.add(start)
                spill += one.envelope.level / (math.pi**2 * band) * share
    return len(at_edges) == len(runs) and part.energy < _MOST_SPILL * spill


def is_only_sidelobe(part: Part, sources: list[Part]) -> bool:
    """Whether a part is a far lobe of a stronger one's skirt, and on only when that transmitter is.

    It was not joined because a narrow lobe rings on, or because it spans several bursts.
    """
    for host in sources:
        gap = max(host.low - part.high, part.low - host.high)
        is_near = 0 < gap < _FURTHEST * host.width and part.energy < EDGE_SHARE * host.energy
        if not (is_near and host.envelope.evenness > EVEN and _is_skirt(host, part, gap)):
            continue
        power, blur = part.envelope.power, 1 / part.width
        during = np.zeros(len(power), bool)
        for burst in sources:
            if burst.low < host.high and host.low < burst.high:
                first = max(math.floor((burst.start - blur) * len(power)), 0)
                during[first : math.ceil((burst.stop + blur) * len(power))] = True
        if power[during].sum() > _MOSTLY_DURING * power.sum():
            return True
    return False


def is_only_residue(part: Part, noise: float, strongest: Part, prime: int) -> bool:
    """Whether a part may be what subtracting a far stronger one left in every block.

    That is either as wide as a click, or hardly over `noise`, which is one block's in a bin.
    """
    if part.width > _CLICK_WIDTH * prime:
        return part.energy < _WIDE_RESIDUE * strongest.energy
    is_clear = part.energy > _CLEAR_SNR * noise * (part.width * part.duration + 1)
    return not is_clear and part.energy < _RESIDUE * strongest.energy


def is_only_haze(part: Part, strong: Part) -> bool:
    """Whether a part is the faint, broad noise that a receiver makes of a far stronger signal."""
    gap = max(strong.low - part.high, part.low - strong.high)
    density = part.energy / (part.width * part.duration + 1)
    is_cut = (part.stop < _CLICK or part.start > 1 - _CLICK) and (
        strong.start < _CLICK or strong.stop > 1 - _CLICK
    )
    return (
        gap < 3 * part.width
        and part.width > 2 * strong.width
        and (is_cut or (part.start < strong.stop and strong.start < part.stop))
        and part.energy < _HAZE_SHARE * strong.energy
        and density < _HAZE_DEPTH * strong.energy / (strong.width * strong.duration + 1)
    )
