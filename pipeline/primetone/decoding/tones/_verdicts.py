"""Each block's verdict, worked out only if someone asks: most callers want just the tones."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, Literal

from numpy.typing import NDArray

from primetone.decoding._estimate import BlockVerdict
from primetone.decoding.tones._solver import Calibration
from primetone.decoding.tones.search._frame import INCONSISTENT, MISSING, NOISY, USED

_SET_ASIDE: dict[int, Literal["noisy", "inconsistent"]] = {
    NOISY: "noisy",
    INCONSISTENT: "inconsistent",
}
_verdict = partial(tuple.__new__, BlockVerdict)  # its own constructor takes three times as long


class Verdicts:
    def __init__(self, blocks: NDArray[Any], calibration: Calibration | None) -> None:
        self._blocks, self._calibration = blocks, calibration

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (tuple(self),)

    def __iter__(self) -> Iterator[BlockVerdict]:
        # By position in BLOCK_RESULT: old pickles hold the same fields under other names.
        rows = self._blocks.tolist()
        for column, (prime, state, floor, _, error, _, gain, _, _) in enumerate(rows):
            if state == MISSING:
                continue
            clock_ppm = gain_db = None
            if state == USED and gain > 0:
                if (known := self._calibration) is not None:
                    gain, error = known.gain[column], known.rate_ratio[column] - 1
                clock_ppm, gain_db = -1e6 * float(error), 20 * math.log10(gain)
            floor_db = 10 * math.log10(floor)
            yield _verdict((prime, floor_db, _SET_ASIDE.get(state), clock_ppm, gain_db))
