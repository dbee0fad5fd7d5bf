"""One run of the compiled search on the spectra of one frame."""

import threading
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.blocks._spectrum import BlockSpectrum
from primetone.decoding.blocks._whole_frame import WholeFrameTransform
from primetone.decoding.tones.search._frame import (
    BLOCK_RESULT,
    MISSING,
    USED,
    Frame,
    Scratch,
    new_frame,
)
from primetone.decoding.tones.search._review import review_frame
from primetone.decoding.tones.search._search import search_frame
from primetone.jit._compile import bound, kernel
from primetone.planning._plan import Plan


class Calibration(NamedTuple):
    """What is believed of each node, in ascending order of prime."""

    stretch: NDArray[np.float64]
    """Multiplies a block's own stretch: `1 / (1 + clock error)`."""
    slack: NDArray[np.float64]
    """The most that `stretch` may be off."""
    gain: NDArray[np.float64]


class Solution(NamedTuple):
    """Tones, strongest first, and each block's part in them, in ascending order of prime."""

    frequencies: NDArray[np.float64]
    """In bins."""
    amplitudes: NDArray[np.float64]
    votes: NDArray[np.float64]
    used: int
    """Blocks."""
    floor: float
    explained: float
    crowded: bool
    unrest_at_zero: bool
    blocks: NDArray[Any]

    def with_tones(
        self,
        kept: slice | NDArray[np.bool_],
        frequencies: NDArray[Any],
        amplitudes: NDArray[Any],
        votes: NDArray[Any],
    ) -> "Solution":
        """Keep some of the tones and add others."""
        own = np.array([self.frequencies, self.amplitudes, self.votes])[:, kept]
        tones = np.hstack([own, [frequencies, amplitudes, votes]], dtype=float)
        frequencies, amplitudes, votes = tones.take(np.argsort(-tones[1], kind="stable"), axis=1)
        return self._replace(frequencies=frequencies, amplitudes=amplitudes, votes=votes)


class Solver:
    def __init__(self, plan: Plan) -> None:
        self.primes = sorted(plan.primes)
        self.columns = {prime: column for column, prime in enumerate(self.primes)}
        self._every_column = frozenset(self.columns.values())
        self._frame, self._scratch = new_frame(plan)
        self._out = np.zeros((3, len(self._frame.tones)))
        blocks = self._frame.blocks
        self._states, self._stretches = blocks["state"], blocks["stretch"]
        self._slots = np.split(self._frame.residual, blocks["start"] + blocks["length"])[:-1]
        self._plan = plan
        # The kernels release the GIL and share this memory.
        self._lock = threading.Lock()

    @cached_property
    def _whole_frame(self) -> WholeFrameTransform:
        return WholeFrameTransform(self._plan, self._frame.residual)

    @cached_property
    def _kernel(self) -> Callable[..., Any]:
        return bound(_solve, self._frame, self._scratch, self._out, np.zeros(0, BLOCK_RESULT))

    def solve_blocks(self, blocks: Sequence[Any]) -> Solution | None:
        """`solve` from samples, with exact clocks. None unless every block is plain and good."""
        with self._lock:
            if (columns := self._whole_frame(blocks)) is None:
                return None
            self._states.fill(USED)
            for missing in self._every_column - columns:
                self._states[missing] = MISSING
            self._stretches.fill(1)
            solution, set_aside = self._search()
            return None if set_aside else solution

    def solve(
        self, spectra: Sequence[BlockSpectrum], calibration: Calibration | None = None
    ) -> Solution:
        """Search, and again without any block that turns out to be bad."""
        with self._lock:
            states = [MISSING] * len(self.primes)
            for spectrum in spectra:
                states[self.columns[spectrum.prime]] = USED
            while True:
                self._load(spectra, calibration, states)
                solution, set_aside = self._search()
                if not set_aside or USED not in (states := solution.blocks["state"].tolist()):
                    return solution

    def _load(
        self, spectra: Sequence[BlockSpectrum], calibration: Calibration | None, states: list[int]
    ) -> None:
        stretches = [1.0] * len(states)
        for spectrum in spectra:
            column = self.columns[spectrum.prime]
            self._slots[column][:], stretches[column] = spectrum.points, spectrum.stretch
        self._states[:], self._stretches[:] = states, stretches
        if calibration is not None:
            self._stretches *= calibration.stretch
            self._frame.blocks["slack"] = calibration.slack
            for slot, gain in zip(self._slots, calibration.gain.tolist(), strict=True):
                slot *= 1 / gain

    def _search(self) -> tuple[Solution, bool]:
        blocks = np.zeros(len(self.primes), BLOCK_RESULT)
        count, set_aside, *summary = self._kernel(self._frame, self._scratch, self._out, blocks)
        tones = self._out[:, :count].copy()
        return Solution._make((tones[0], tones[1], tones[2], *summary, blocks)), set_aside


@kernel(allocates=False)
def _solve(
    frame: Frame, scratch: Scratch, out: NDArray[np.float64], blocks: NDArray[Any]
) -> tuple[int, bool, int, float, float, bool, bool]:
    search_frame(frame, scratch)
    return review_frame(frame, out, blocks)
