"""Measuring tones again once their neighbours are subtracted.

A peak beside a tone's own lobe is either a second steady tone or the skirt of one that drifts or
fades. Fitting a skirt with more tones would invent them, so the second tone is kept only if the
two together leave nothing but noise, or if it is a crest of its own, nearly as high as the first.
"""

from primetone.decoding.tones.search._frame import USED, FrameMemory
from primetone.decoding.tones.search._points import most_power_near
from primetone.decoding.tones.search._subtraction import NEIGHBOURS, lift, place
from primetone.decoding.tones.search._votes import sight, weigh
from primetone.jit._compile import inner, pasted

_SETTLED_BINS = 0.001  # a position this far off leaves under -60 dB of a tone
_SPLIT_SWEEPS = 40  # the closer a pair, the slower fitting in turns converges
_CLOSEST_TONES = 1.25  # bins; a closer pair fits a fading tone just as well
_CLOSEST_CRESTS, _CREST = 2.0, 0.8  # bins and amplitude: a flat-topped line has two such crests
_SPLIT_GAIN = 100.0  # a pair must leave 20 dB less than one tone did, which a skirt does not
_LEFT_BY_NOISE = 5.0  # times the floor; noise passes it near a pair in about one block of ten
_LEFT_BY_FITTING = 1e-5  # of the host's power: what two positions, each nearly settled, leave


@inner()
def settle(frame: FrameMemory, row: int) -> None:
    """Lift a tone and vote again. It is dropped if other tones were all that it was."""
    tone = frame.tones[row]
    before = tone.frequency
    lift(frame, row)
    sight(frame, row, False)
    weigh(frame, row)
    tone.unsettled = abs(tone.frequency - before) > _SETTLED_BINS
    tone.alive = tone.score > frame.search[0].choices
    if tone.alive:
        place(frame, row, False)


@inner(inline=True)
def neighbour_of(frame: FrameMemory, row: int) -> int:
    """A tone that shares this one's lobe in every block, or -1."""
    for other in range(frame.search[0].count):
        distance = abs(frame.tones[other].frequency - frame.tones[row].frequency)
        if distance < NEIGHBOURS and frame.tones[other].alive:
            return other
    return -1


@inner()
def _pair_fits(frame: FrameMemory, host: int, guest: int, left_before: float) -> bool:
    balance, fitting = 0, _LEFT_BY_FITTING * frame.tones[host].amplitude ** 2
    for column, block in enumerate(frame.blocks):
        if block.state == USED:
            left = max(
                most_power_near(frame.residual, block, frame.sightings[host, column].position),
                most_power_near(frame.residual, block, frame.sightings[guest, column].position),
            )
            allowed = min(_LEFT_BY_NOISE * block.floor + fitting, left_before / _SPLIT_GAIN)
            balance += 1 if left < allowed else -1
    return balance > 0


@pasted
def _keep_crests(frame: FrameMemory, host: int, guest: int) -> None:
    """Measure two lifted tones as the blocks show them. The guest stays if it is a crest too."""
    first, second = frame.tones[host], frame.tones[guest]
    for row in (host, guest):
        sight(frame, row, False)
        weigh(frame, row)
        frame.tones[row].alive = frame.tones[row].unsettled = False
    is_crest = (
        abs(second.frequency - first.frequency) > _CLOSEST_CRESTS
        and second.amplitude > _CREST * first.amplitude
        and second.score > frame.search[0].choices
        and neighbour_of(frame, guest) < 0
    )
    for row in (host, guest):
        if row == host or is_crest:
            frame.tones[row].alive, frame.tones[row].pinned = True, is_crest
            place(frame, row, False)


@inner()
def try_split(frame: FrameMemory, host: int, guest: int) -> None:
    """Fit a tone just placed beside its host, in turns. Unless both are steady, undo that."""
    first, second = frame.tones[host], frame.tones[guest]
    frequency, amplitude, left_before = first.frequency, first.amplitude, second.amplitude**2
    other_frequency, other_amplitude = second.frequency, second.amplitude
    first.split_tried = second.split_tried = True
    apart = True
    for _ in range(_SPLIT_SWEEPS):
        settle(frame, host)
        settle(frame, guest)
        apart = first.alive and second.alive
        apart &= abs(first.frequency - second.frequency) > _CLOSEST_TONES
        if not (apart and (first.unsettled or second.unsettled)):
            break
    if apart and _pair_fits(frame, host, guest, left_before):
        return
    if second.alive:
        lift(frame, guest)
    if first.alive:
        lift(frame, host)
    first.frequency, first.amplitude = frequency, amplitude
    second.frequency, second.amplitude = other_frequency, max(other_amplitude, _CREST * amplitude)
    _keep_crests(frame, host, guest)
