"""One run of the compiled search on the spectra of one frame."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from primetone.decoding.blocks._fft import WindowedFft, fft_work
from primetone.decoding.blocks._spectrum import BlockSpectrum
from primetone.decoding.tones._surroundings import gather_subtracted
from primetone.decoding.tones.search._frame import (
    BLOCK_RESULT,
    ENDLESS,
    MISSING,
    REPORTED,
    USED,
    FrameMemory,
    Scratch,
    new_frame,
)
from primetone.decoding.tones.search._review import Review, review_frame
from primetone.decoding.tones.search._search import search_frame
from primetone.jit._binding import named, new_records
from primetone.jit._compile import bound, kernel
from primetone.planning._plan import Plan


class Calibration(NamedTuple):
    """What is believed of each node, in ascending order of prime."""

    rate_ratio: NDArray[np.float64]
    """Multiplies a block's own rate_ratio: `1 / (1 + clock error)`."""
    slack: NDArray[np.float64]
    """The most that `rate_ratio` may be off."""
    gain: NDArray[np.float64]


class Subtracted(NamedTuple):
    """What the search took from each block's `points`: `coefficient * lobe(bin - position)`.

    A row for each tone of a solution, and a column for each prime, ascending. A real block also
    lost the conjugate at `-position`. The coefficient is 0 in a block that was not used, and for a
    tone that was added after the search.
    """

    positions: NDArray[np.float64]
    coefficients: NDArray[np.complex128]
    surroundings: NDArray[np.float64]
    """For each tone, the power that is left around it, over the floor."""


class Solution(msgspec.Struct, frozen=True, gc=False):
    """Tones, strongest first, and each block's part in them, in ascending order of prime."""

    frequencies: NDArray[np.float64]
    """In bins."""
    amplitudes: NDArray[np.float64]
    votes: NDArray[np.int64]
    used: int
    """Blocks."""
    floor: float
    explained: float
    crowded: bool
    unrest_at_zero: bool
    blocks: NDArray[Any]
    subtracted: Subtracted | None
    is_complete: bool
    """False if the search ran out of patience."""

    def with_tones(
        self,
        kept: slice | NDArray[np.bool_],
        frequencies: NDArray[Any],
        amplitudes: NDArray[Any],
        votes: NDArray[Any],
    ) -> "Solution":
        """Keep some of the tones and add others."""
        order = np.argsort(-np.append(self.amplitudes[kept], amplitudes), kind="stable")

        def joined(own: NDArray[Any], added: NDArray[Any]) -> NDArray[Any]:
            return np.concatenate([own[kept], added])[order]

        subtracted = self.subtracted and Subtracted(
            *(joined(part, np.zeros((len(votes), *part.shape[1:]))) for part in self.subtracted)
        )
        return structs.replace(
            self,
            frequencies=joined(self.frequencies, frequencies),
            amplitudes=joined(self.amplitudes, amplitudes),
            votes=joined(self.votes, votes),
            subtracted=subtracted,
        )


class Solver:
    def __init__(self, plan: Plan, *, keeps_subtracted: bool = False) -> None:
        self.primes = sorted(plan.primes)
        self.columns = {prime: column for column, prime in enumerate(self.primes)}
        self._keeps_subtracted = keeps_subtracted
        self._frame, self._scratch = new_frame(plan)
        self._out = np.zeros(len(self._frame.tones), REPORTED)
        self._fields = self._out["frequency"], self._out["amplitude"], self._out["votes"]
        self._allowance = self._frame.search["allowance"]
        blocks = self._frame.blocks
        self._states, self._rate_ratios = blocks["state"], blocks["rate_ratio"]
        slots = np.split(self._frame.residual, blocks["start"] + blocks["length"])[:-1]
        work = fft_work(max(map(len, slots)))
        self._places = {
            prime: (column, slots[column], WindowedFft(prime, slots[column], work))
            for prime, column in self.columns.items()
        }
        # The kernels release the GIL and share this memory.
        self._lock = threading.Lock()

    @cached_property
    def _kernel(self) -> Callable[..., tuple[Any, ...]]:
        return bound(_solve, self._frame, self._scratch, self._out, np.zeros(0, BLOCK_RESULT))

    @cached_property
    def _gather(self) -> Callable[..., None]:
        table = np.empty((0, 0))
        return bound(gather_subtracted, self._frame, self._out, table, table + 0j, np.empty(0))

    @contextmanager
    def patience(self, searches: int) -> Iterator[None]:
        """Meanwhile, give a frame only so many thorough searches. One thread may ask at a time."""
        self._allowance[0] = searches
        try:
            yield
        finally:
            self._allowance[0] = ENDLESS

    def solve(
        self, spectra: Sequence[BlockSpectrum], calibration: Calibration | None = None
    ) -> Solution:
        """Search, and again without any block that turns out to be bad."""
        with self._lock:
            self._load(spectra, calibration)
            while True:
                blocks = new_records(len(self.primes), BLOCK_RESULT)
                review = named(Review, self._kernel(self._frame, self._scratch, self._out, blocks))
                if not review.set_aside or review.is_cut_short or USED not in blocks["state"]:
                    return self._solution(review, blocks, calibration)
                self._load(spectra, calibration)
                self._states[:] = blocks["state"]

    def _load(self, spectra: Sequence[BlockSpectrum], calibration: Calibration | None) -> None:
        states, rate_ratios, places = self._states, self._rate_ratios, self._places
        states.fill(USED)
        rate_ratios.fill(1.0)
        if len(spectra) < len(places):
            given = {spectrum.prime for spectrum in spectra}
            states[[prime not in given for prime in self.primes]] = MISSING
        for index, spectrum in enumerate(spectra):
            column, slot, fft = places[spectrum.prime]
            if spectrum.rate_ratio != 1.0:
                rate_ratios[column] = spectrum.rate_ratio
            if calibration is not None:  # clocks take several solves, so the points are kept
                np.multiply(spectrum.points, 1 / float(calibration.gain[column]), out=slot)
            elif spectrum.known_points is not None:
                slot[:] = spectrum.known_points
            else:
                fft.run(spectrum.given, spectra[index + 1 - len(spectra)].given)
        if calibration is not None:
            rate_ratios *= calibration.rate_ratio
            self._frame.blocks["slack"] = calibration.slack

    def _solution(
        self, review: Review, blocks: NDArray[Any], calibration: Calibration | None
    ) -> Solution:
        count, subtracted = review.reported, None
        if self._keeps_subtracted:
            shape = count, len(blocks)
            subtracted = Subtracted(np.empty(shape), np.empty(shape, complex), np.empty(count))
            self._gather(self._frame, self._out, *subtracted)
            if calibration is not None:
                np.multiply(subtracted.coefficients, calibration.gain, out=subtracted.coefficients)
        frequencies, amplitudes, votes = self._fields
        return Solution(
            frequencies[:count].copy(),
            amplitudes[:count].copy(),
            votes[:count].copy(),
            review.used,
            review.floor,
            review.explained,
            review.crowded,
            review.unrest_at_zero,
            blocks,
            subtracted,
            not review.is_cut_short,
        )


@kernel(allocates=False, compact=True)
def _solve(
    frame: FrameMemory, scratch: Scratch, out: NDArray[Any], blocks: NDArray[Any]
) -> tuple[Any, ...]:
    """The fields of a Review."""
    search_frame(frame, scratch)
    return review_frame(frame, out, blocks)[:]
