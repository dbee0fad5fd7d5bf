"""What a decoder says about one frame."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.emissions._emission import Emission

Status = Literal["ok", "degraded", "crowded", "insufficient"]

SILENCE_DB = -300.0
"""Stands for the level of nothing, so that reports hold no infinity."""
UNEXPLAINED_SHARE = 0.1  # of the energy, past noise, in a crowded frame: level errors leave less


class BlockVerdict(NamedTuple):
    """What decoding learned about one node's block."""

    prime: int
    floor_db: float
    set_aside: Literal["noisy", "stuck", "inconsistent"] | None = None
    clock_ppm: float | None = None
    """How fast the node's clock runs: against the pilot, or else against the other nodes."""
    gain_db: float | None = None
    """The node's gain against the other nodes."""


@dataclass(slots=True, eq=False)
class Estimate:
    """The tones and emissions of one frame, strongest first. Every number is finite."""

    frequencies: NDArray[np.float64]
    amplitudes: NDArray[np.float64]
    snr_db: NDArray[np.float64]
    votes: NDArray[np.int64]
    status: Status
    explained: float
    """The share of the blocks' energy that the tones and emissions account for."""
    floor_db: float
    """The level of a tone as strong as the noise in one bin of a block."""
    blocks: int
    """How many blocks the estimate rests on."""
    expected: int
    verdicts: Iterable[BlockVerdict] = field(default=(), repr=False)
    note: str | None = None
    """Why the frame could not be decoded, where the decoder can tell."""
    phases: NDArray[np.float64] | None = None
    """Certified plans only: radians at the start of the frame."""
    guaranteed: bool | None = None
    """Certified plans only: whether the proof holds for the blocks that came."""
    emissions: Sequence[Emission] = ()
    """Strongest first. Only plans with `emissions` look for them."""
    tone_emissions: NDArray[np.int64] | None = None
    """For each tone, the index of the emission that it is a line of, or -1. None if none is."""

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        # A pickle from before emissions lacks their two fields.
        for name, value in {"emissions": (), "tone_emissions": None, **state[1]}.items():
            setattr(self, name, value)


def no_tones(blocks: int, expected: int) -> Estimate:
    """The estimate of a frame with too few blocks to say anything."""
    return Estimate(
        frequencies=np.empty(0),
        amplitudes=np.empty(0),
        snr_db=np.empty(0),
        votes=np.empty(0, np.int64),
        status="insufficient",
        explained=0.0,
        floor_db=SILENCE_DB,
        blocks=blocks,
        expected=expected,
    )
