"""A plan: what one array of nodes watches, and at which primes."""

from dataclasses import dataclass
from typing import Literal

from primetone.planning._alert_rules import AlertRule
from primetone.planning._signals import Signal

MAX_RATE_ERROR = 0.05
"""How far a node's true rate may be from `prime * resolution`."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    """An array's band and primes, as `load_plan` returns them. Frequencies are in Hz."""

    name: str
    samples: Literal["iq", "real"]
    band: tuple[float, float]
    resolution: float
    tones: int
    primes: tuple[int, ...]
    center: float
    """The frequency that is 0 Hz in the samples."""
    clock_ppm: float = 0.0
    pilot: float | None = None
    decoder: Literal["tones", "certified"] = "tones"
    average: int = 1
    """How many frames' spectra are averaged."""
    alerts: tuple[AlertRule, ...] = ()
    emissions: bool = False
    """Whether to look for bursts, modulated carriers and sweeps as well as steady tones."""
    one_board: bool = False
    """Whether one board takes the primes in turn, so that a frame's blocks are not simultaneous."""
    signals: tuple[Signal, ...] = ()
    level_offset_db: float = 0.0
    """The level of a full-scale tone in `level_unit`. Outputs add it; a `Decoder` does not."""
    level_unit: str | None = None

    @property
    def _proved(self) -> bool:
        """Its primes are the moduli of a proof, and may be thousands."""
        return self.decoder == "certified"

    @property
    def _windowed(self) -> bool:
        """Blocks are tapered: tones may lie between bins, and a frame's ends hardly count."""
        return not self._proved

    @property
    def _coherent(self) -> bool:
        """Nodes share one clock and phase, and amplitudes hold to double precision."""
        return self._proved


def default_center(band: tuple[float, float], *, real: bool) -> float:
    """Real samples are not mixed down; IQ samples are centred on the band."""
    return 0.0 if real else (band[0] + band[1]) / 2


def blocks_per_frame(plan: Plan) -> int:
    """A frame's length, in blocks. One board needs a block's time in all to change its rates."""
    return len(plan.primes) + 1 if plan.one_board else 1


def frame_rate(plan: Plan) -> float:
    """Frames a second."""
    return plan.resolution / blocks_per_frame(plan)


def turn_start(plan: Plan, prime: int) -> float:
    """How many seconds into a frame a prime's block begins. One board starts with the lowest."""
    if not plan.one_board:
        return 0.0
    return sorted(plan.primes).index(prime) / len(plan.primes) / frame_rate(plan)


def band_bins(plan: Plan) -> tuple[float, float]:
    """The band's edges in bins from the samples' 0 Hz."""
    low, high = plan.band
    return (low - plan.center) / plan.resolution, (high - plan.center) / plan.resolution


def highest_bin(plan: Plan) -> float:
    """How far the band reaches from the samples' 0 Hz."""
    return max(map(abs, band_bins(plan)))


def aliased_bin(plan: Plan, frequency: float, prime: int) -> float:
    """Where a tone falls in one node's spectrum: in [0, prime) for IQ, [0, prime / 2] for real."""
    residue = (frequency - plan.center) / plan.resolution % prime
    return min(residue, prime - residue) if plan.samples == "real" else residue
