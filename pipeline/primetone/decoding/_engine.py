"""What frame assembly needs from a decoder: take in each block once, then solve the frame."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from primetone.decoding._estimate import Estimate


class Spectrum(Protocol):
    """One block. Solving never changes it."""

    @property
    def prime(self) -> int: ...

    @property
    def nbytes(self) -> int: ...

    def check(self) -> None:
        """Raise PrimetoneError if a sample is not finite, or is far too large."""

    def levels_db(self) -> NDArray[np.float32]:
        """The aliased spectrum for display, a level for each whole `aliased_bin`."""


class Engine(Protocol):
    @property
    def stateless(self) -> bool:
        """False when a frame's estimate depends on earlier frames (clocks, averaging)."""

    def warm_up(self) -> None:
        """Load the compiled kernels, leaving no trace in later estimates."""

    def transform(self, samples: NDArray[Any], rate: float | None = None) -> Spectrum:
        """Take in one block of floats at full scale 1; `rate` is its true samples/s.

        The samples must not change afterwards. Raises PrimetoneError for a wrong length or kind.
        """

    def solve(self, spectra: Sequence[Any], *, final: bool) -> Estimate:
        """Decode this engine's spectra of one frame, in any order. Only `final` calls learn.

        Raises PrimetoneError, having learned nothing, if one of them fails its `check`.
        """


class Learner(Protocol):
    """Every engine that is not `stateless`."""

    @property
    def averaged(self) -> Mapping[int, deque[NDArray[np.float32]]]:
        """For each prime, the powers of the frames in its average, oldest first. Not a copy."""

    def learned(self) -> bytes:
        """What it knows of the clocks. Journals hold this, so its layout must not change."""

    def recall(self, learned: bytes) -> None:
        """Know that again. What does not fit this plan is passed over."""
