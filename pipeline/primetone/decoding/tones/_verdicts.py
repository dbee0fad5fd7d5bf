"""Each block's verdict, worked out only if someone asks: most callers want just the tones."""

import struct
from collections.abc import Iterator
from math import log10
from typing import Any, Literal

from numpy.typing import NDArray

from primetone.decoding._estimate import BlockVerdict
from primetone.decoding.tones._solver import Calibration
from primetone.decoding.tones.search._frame import INCONSISTENT, MISSING, NOISY, USED
from primetone.jit._binding import named

_SET_ASIDE: dict[int, Literal["noisy", "inconsistent"]] = {
    NOISY: "noisy",
    INCONSISTENT: "inconsistent",
}
_ROW = struct.Struct("qqd8xd8xd16x")
"""Of BLOCK_RESULT, by position: old pickles hold the same fields under other names."""


class Verdicts:
    def __init__(self, blocks: NDArray[Any], calibration: Calibration | None) -> None:
        self._blocks, self._calibration = blocks, calibration

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (tuple(self),)

    def __iter__(self) -> Iterator[BlockVerdict]:
        known, verdicts = self._calibration, []
        rows = _ROW.iter_unpack(self._blocks.tobytes())
        for column, (prime, state, floor, error, gain) in enumerate(rows):
            if state == USED and gain > 0.0:
                if known is not None:
                    gain, error = known.gain[column], float(known.rate_ratio[column]) - 1
                verdict = prime, 10.0 * log10(floor), None, -1e6 * error, 20.0 * log10(gain)
                verdicts.append(named(BlockVerdict, verdict))
            elif state != MISSING:
                verdicts.append(BlockVerdict(prime, 10 * log10(floor), _SET_ASIDE.get(state)))
        return iter(verdicts)
