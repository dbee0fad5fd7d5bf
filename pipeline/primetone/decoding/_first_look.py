"""What the search for emissions needs of an engine that finds tones."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from primetone.decoding._engine import Engine
from primetone.decoding._estimate import Estimate
from primetone.decoding.blocks._spectrum import BlockSpectrum


class FirstLook(NamedTuple):
    """A frame's tones, with a column for each block that was given, in the order given."""

    estimate: Estimate
    is_complete: bool
    """False if the search gave up on peaks that were costly to follow."""
    all_clean: bool
    """Whether every tone has only noise around it."""
    frequencies: NDArray[np.float64]
    """In bins."""
    positions: NDArray[np.float64]
    """Of each tone in each block, in its bins."""
    coefficients: NDArray[np.complex128]
    """Each tone's value at each block's middle sample; 0 unless it is known and clean."""
    rate_ratios: NDArray[np.float64]
    """With what is known of the clocks."""
    slack: NDArray[np.float64]
    """The most that each may be off."""
    typical: int
    """The block with the median noise, which is neither dead nor drowned."""


class ToneFinder(Engine, Protocol):
    def first_look(self, spectra: Sequence[BlockSpectrum]) -> FirstLook:
        """Find the tones that come easily, and learn nothing."""

    def second_look(self, spectra: Sequence[BlockSpectrum], *, final: bool) -> Estimate:
        """`solve`, for blocks from which emissions were taken: it does not chase their remains."""
