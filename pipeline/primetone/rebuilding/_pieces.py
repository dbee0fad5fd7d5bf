"""An emission that is held only as the decoder's waveforms, one a frame, as a SigMF pair."""

import cmath
import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from primetone.decoding.emissions._emission import Emission
from primetone.planning._plan import Plan
from primetone.rebuilding._sigmf import Origin, file_stem, metadata
from primetone.rebuilding.captures._spans import (
    are_neighbours,
    burst_of,
    joined,
    margin_seconds,
    seam_seconds,
)

_FLOOR_SHARE = 0.25
"""Of the noise in the waveform, which is silent between bursts: enough to set a threshold on."""


def continues(plan: Plan, earlier: Emission, later: Emission) -> bool:
    """Whether `later`, in the next frame, is the same emission going on."""
    touch = 1 / plan.resolution - earlier.stop + later.start <= seam_seconds(plan)
    return touch and are_neighbours((earlier.low, earlier.high), (later.low, later.high))


def join_pieces(
    plan: Plan, first_frame: int, pieces: Sequence[Emission]
) -> tuple[str, bytes, bytes]:
    """The file stem, metadata and cf32 samples of pieces in consecutive frames."""
    whole = reduce(joined, (burst_of(one, k / plan.resolution) for k, one in enumerate(pieces)))
    center = round((min(one.low for one in pieces) + max(one.high for one in pieces)) / 2, 3)
    widest = max(one.sample_rate + 2 * abs(one.frequency - center) for one in pieces)
    count = math.ceil(widest / plan.resolution)
    rate, turn, parts = count * plan.resolution, 1 + 0j, []
    for index, piece in enumerate(pieces):
        if index:
            turn *= _step(plan, center, pieces[index - 1], piece)
        parts.append(turn * piece._waveform.render(center, count))
    margin = math.ceil(margin_seconds(plan) * rate)
    first, stop = math.floor(whole.start * rate), math.ceil(whole.stop * rate)
    samples = np.pad(np.concatenate(parts), margin)[first : stop + 2 * margin]
    deviation = math.sqrt(_FLOOR_SHARE * _noise_density(pieces[0]) * rate / 2)
    samples += np.random.default_rng(0).normal(0, deviation, 2 * len(samples)).view(complex)
    zero = (first - margin) / rate
    origin = Origin(plan.name, center, rate, first_frame / plan.resolution + zero)
    note = whole._replace(start=whole.start - zero, stop=whole.stop - zero)
    meta = metadata(origin, "cf32_le", len(samples), [note])
    return file_stem(origin), meta, samples.astype("<c8").tobytes()


def _step(plan: Plan, center: float, earlier: Emission, later: Emission) -> complex:
    """The turn that carries the phase on, since each node's own phase holds between frames."""
    before, after = _gains(earlier, center), _gains(later, center)
    total = sum(after[prime] * before[prime].conjugate() for prime in before.keys() & after.keys())
    mixing = (center - plan.center) / plan.resolution % 1
    return cmath.exp(1j * (cmath.phase(total) - 2 * math.pi * mixing))


def _gains(emission: Emission, center: float) -> dict[int, complex]:
    """Each node's, for the waveform as it is rendered about `center`."""
    first, _, _, copies = emission._waveform
    return {
        copy.prime: copy.gain * cmath.exp(-2j * math.pi * (first - center) * copy.delay)
        for copy in copies
        if copy.voted
    }


def _noise_density(emission: Emission) -> float:
    width = emission.high - emission.low + 1 / (emission.stop - emission.start)
    return float(
        10 ** ((emission.level_db - emission.snr_db) / 10) / width / max(emission.votes, 1)
    )
