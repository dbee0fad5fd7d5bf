"""Finds clipping and stuck blocks from their samples, before they are decoded.

Rules:
- A block is judged against the others of its frame. What most of them share (silence, a steady
  level, a loud recording, a repeating signal) belongs to the signal, and leaves nothing out.
- Clipping is a pile of numbers at the block's own limit, so it shows at any ADC width and scale.
- A stuck block is one value throughout, or the very bytes of the frame before.
"""

import statistics
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from primetone.assembly._extremes import Extremes, extremes_of
from primetone.assembly._report import Flaw
from primetone.base._datatypes import parse_datatype
from primetone.decoding._engine import Spectrum
from primetone.protocol._wire import Block

_SHORTEST = 32
"""A block of fewer samples can look like anything by chance."""
_CHANCE_PILE = 4
"""Numbers that a coarse converter puts at a limit of any block by chance."""
_NOTICED_SHARE = 0.001
"""Of a block's numbers. A smaller pile at a limit is too little to harm, and is not examined."""
_CLIPPING_SHARE = 0.01
"""Clipping this share of Gaussian numbers adds distortion about 27 dB below the signal."""


class Held(msgspec.Struct, gc=False):
    """A block that waits for the rest of its frame."""

    block: Block
    prime: int
    peak: float
    """The largest stored number, at full scale 1; NaN or infinity if any number is."""
    pile: int = 0
    """How many of its numbers equal its highest or lowest."""
    constant: bool = False
    clipped: float = 0.0
    """The part of `at_limits` that the crests of a clean signal do not explain."""
    spectrum: Spectrum | None = None

    @property
    def at_limits(self) -> float:
        """The pile's share of its numbers."""
        size = parse_datatype(self.block.dtype).component.itemsize
        return self.pile * size / len(self.block.data)


def measure(block: Block, samples: NDArray[Any], extremes: Extremes | None = None) -> Held:
    """`extremes` are those of the samples, if the caller has them."""
    peak, low, high, at_low, at_high = extremes or extremes_of(samples.dtype)(samples)
    held = Held(block, len(samples), peak, at_low + at_high)
    if at_low + at_high <= _CHANCE_PILE or len(samples) < _SHORTEST or not high - low < 1e37:
        return held
    count = len(samples) * (2 if samples.dtype.kind == "c" else 1)
    if 2 * at_low >= count and (samples == samples[0]).all():
        return Held(block, len(samples), peak, constant=True)
    for limit, pile in (low, at_low), (high, at_high):
        if pile > _CHANCE_PILE + _NOTICED_SHARE * count:
            parts = samples.view(samples.real.dtype).reshape(len(samples), -1).T
            held.clipped += sum(_cut_off(np.abs(part - limit)) for part in parts) / count
    # Driven from rail to rail, with no crest left to judge; unless a tone aliases to just that.
    if held.at_limits > 0.9 and high - low > 1.9 and (samples[4:] != samples[:-4]).any():
        held.clipped = held.at_limits
    return held


def _cut_off(depths: NDArray[Any]) -> int:
    """How many numbers are at depth 0 because they were clipped.

    A rounded crest puts at most twice as many on its top step as on the next three.
    """
    below = depths[depths > 0]
    if not len(below) or below.max() < 8 * (step := below.min()):
        return 0
    pile = len(depths) - len(below)
    return pile if pile > 3 * np.count_nonzero(below < 3.5 * step) + 2 else 0


def find_flaws(frame: Sequence[Held], earlier: Mapping[int, bytes]) -> dict[int, Flaw]:
    """The primes to leave out. `earlier` holds each prime's data in the frame before."""
    for one in frame:
        if one.constant or one.clipped or one.block.data == earlier.get(one.prime):
            break
    else:
        return {}
    judged = [one for one in frame if one.prime >= _SHORTEST]
    varying = [one for one in judged if not one.constant]
    flaws: dict[int, Flaw] = {}
    for one in _clipping(varying):
        flaws[one.prime] = "clipping"
    for one in _flat(judged, varying) + _repeated(varying, earlier):
        flaws[one.prime] = "stuck"
    return flaws


def _clipping(varying: Sequence[Held]) -> list[Held]:
    suspects = [one for one in varying if one.clipped >= _CLIPPING_SHARE]
    if not suspects:
        return []
    usual = statistics.median(one.at_limits for one in varying)
    return [one for one in suspects if one.clipped > 3 * usual]


def _repeated(varying: Sequence[Held], earlier: Mapping[int, bytes]) -> list[Held]:
    known = [one for one in varying if one.prime in earlier]
    same = [one for one in known if one.block.data == earlier[one.prime]]
    return same if 2 * len(same) < len(known) else []


def _flat(judged: Sequence[Held], varying: Sequence[Held]) -> list[Held]:
    flat = [one for one in judged if one.constant]
    if not flat or len(flat) >= len(varying):
        return []
    swing, power, crest = np.median([_shape(one.block) for one in varying], axis=0)
    if swing < 2:
        return []  # The others barely leave one step of their ADC either.
    return [one for one in flat if not _is_lone_tone(one.block, power, crest)]


def _shape(block: Block) -> tuple[float, float, float]:
    """The deviation in steps of the datatype, the mean power, and the highest power."""
    datatype = parse_datatype(block.dtype)
    samples = datatype.decode(block.data).astype(np.complex128)
    step = datatype.scale if datatype.clip_level else 1e-6 * np.abs(samples).max()
    powers = np.abs(samples * (block.scale or 1)) ** 2
    return float(samples.std() / step), float(powers.mean()), float(powers.max())


def _is_lone_tone(block: Block, power: float, crest: float) -> bool:
    """A lone, noiseless tone whose bin is a multiple of the prime aliases to a constant."""
    datatype = parse_datatype(block.dtype)
    first = complex(datatype.decode(block.data[: datatype.sample_bytes])[0])
    level = abs(first * (block.scale or 1)) ** 2
    if datatype.is_complex:
        return crest < 1.5 * power and power / 1.5 < level < 1.5 * power
    return crest < 2.5 * power and 0 < level < 2.5 * power
