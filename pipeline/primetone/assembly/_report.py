"""What the aggregator hands to its outputs: a report per frame, and snapshots of its health."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, Protocol

import msgspec

from primetone.decoding._engine import Spectrum
from primetone.decoding._estimate import Estimate
from primetone.protocol._wire import Block

Flaw = Literal["clipping", "stuck"]
NodeState = Literal[
    "waiting", "ok", "silent", "clipping", "stuck", "noisy", "inconsistent", "behind", "ahead"
]

FAULT_CAUSES = (
    "duplicate",
    "late",
    "reordered",
    "oversized",
    "non_finite",
    "wrong_length",
    "wrong_plan",
    "malformed",
    "forbidden",
    "not_recorded",
    "closed_early",
    "undecodable",
    "repeated",
    "misdated",
)
UNDECODABLE = "the decoder failed, which is a bug"
"""How the note of such a frame's estimate starts."""


class Arrival(msgspec.Struct, frozen=True, gc=False):
    """One block that reached its frame in time."""

    prime: int
    node: str
    clipped: float = 0.0
    """The share of its numbers that are piled up at their limits."""
    left_out: Flaw | None = None
    """Why the decoder was not given it."""


@dataclass(slots=True, eq=False)
class Report:
    """Outputs share it between threads, and never change it. Frozen, it is 2% of a frame."""

    array: str
    run: str | None
    frame: int
    """Any signed 64-bit number, so `time` may be no valid date."""
    time: float
    """The frame's start in seconds: `frame / frame_rate(plan)`."""
    final: bool
    estimate: Estimate
    spectra: tuple[Spectrum, ...] = ()
    """Those that the decoder was given, by rising prime. Empty if decoded in another process."""
    arrivals: tuple[Arrival, ...] = ()
    blocks: tuple[Block, ...] = ()
    """What the spectra were made from, for rebuilding waveforms."""
    stray: bool = False
    """A few nodes numbered it in their own way, so it says nothing of the array's present."""
    learned: bytes = b""
    """What the engine knows of the clocks after this frame."""


def is_stray(run: str | None, blocks: int, expected: int) -> bool:
    """Whether a frame is a minority's, in a run that was set aside for its date."""
    return run is not None and "~" in run and 2 * blocks <= expected


@dataclass(slots=True, kw_only=True)
class NodeHealth:
    """One prime of one array. Counts are since the aggregator started."""

    array: str
    prime: int
    name: str | None = None
    """What the node calls itself: untrusted text. None until its first block."""
    state: NodeState = "waiting"
    quiet_seconds: float | None = None
    """The time since its last block. None until its first block."""
    blocks: int = 0
    missed: int = 0
    """Frames that closed without its block."""
    late: int = 0
    dropped: int = 0
    """Blocks that the node says it lost, since the node started."""
    clipped: float = 0.0
    """The share of its last block that was clipped."""
    floor_db: float | None = None
    clock_ppm: float | None = None
    gain_db: float | None = None
    date_offset: float | None = None
    """Seconds by which its date is ahead of the array's. None while it is in step."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Health:
    nodes: tuple[NodeHealth, ...] = ()
    faults: Mapping[str, int] = field(default_factory=dict)
    """A count for each of FAULT_CAUSES."""
    problem: str | None = None
    """Why no block can be taken just now, such as a full disk."""
    open_frames: int = 0


class Outputs(Protocol):
    def publish(self, report: Report) -> None: ...

    def update_health(self, health: Health) -> None: ...

    def tell(self, message: str, /) -> None: ...
