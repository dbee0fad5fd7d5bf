"""What a board's buffers take, and so how many blocks it can keep through an outage."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from primetone.base._errors import PrimetoneError

PICO_CLOCK = 48e6
_PICO_SLOWEST_RATE = PICO_CLOCK / 2**16
_SAMPLE_BYTES = 2
_KEPT_BLOCK_BYTES = 400
"""Beside a kept block's samples and names: its keys, signature and framing, and three objects."""
_USUAL_BLOCKS = 16
_USUAL_ROUNDS = 4
"""Of one board: the round being taken, and 24 s of outage at 1 Hz with seven primes."""


class Limits(NamedTuple):
    easy_bytes: int
    """Buffers that leave ample room for the firmware and its garbage on the smallest such board."""
    most_bytes: int


LIMITS = {
    # An emulated Pico W with 112 KB of buffers had 57 KB free. The loop needs about 20 KB of that.
    "rp2040": Limits(112_000, 140_000),
    # The same, with the 256 KiB more that an RP2350 has.
    "rp2350": Limits(374_000, 402_000),
    # A Pyboard D has 256 or 512 KiB. What the firmware leaves of that is not measured.
    "pyboard": Limits(56_000, 400_000),
    "simulated": Limits(96_000, 1 << 30),
}


@dataclass(frozen=True)
class Buffers:
    driver: str
    primes: Sequence[int]
    resolution: float
    names: str
    """The array's and the node's, which every block carries."""

    def size(self, blocks: int) -> int:
        """The driver's own buffer, the block being conditioned, and those that are kept."""
        longest = max(self.primes)
        own = longest if self.driver == "pyboard" else 0
        if self.driver in ("rp2040", "rp2350"):
            # Two blocks, with the conversions that a rate under the divider's slowest throws away.
            own = 2 * max(
                prime * math.ceil(_PICO_SLOWEST_RATE / (prime * self.resolution))
                for prime in self.primes
            )
        kept = _SAMPLE_BYTES * longest + _KEPT_BLOCK_BYTES + len(self.names.encode())
        return _SAMPLE_BYTES * (own + longest) + blocks * kept

    def blocks(self, asked: int | None) -> int:
        """How many blocks to keep: those asked for if they fit, or else as many as fit easily."""
        limits, turns = LIMITS[self.driver], len(self.primes)
        # A frame's blocks, and room for the next one while they are being sent.
        fewest, blocks = turns + 1, asked
        if blocks is None:
            room = (limits.easy_bytes - self.size(0)) // (self.size(1) - self.size(0))
            blocks = max(min(room, max(_USUAL_BLOCKS, _USUAL_ROUNDS * turns)), fewest)
        if blocks < fewest:
            raise PrimetoneError(f"--blocks must be at least {fewest}; got {blocks}")
        if self.size(blocks) > limits.most_bytes:
            remedy = "Lower --blocks"
            if self.size(fewest) > limits.most_bytes:
                remedy = "Plan with a coarser --resolution, or a lower --max-rate"
            raise PrimetoneError(
                f"sampling prime {max(self.primes)} and keeping {blocks} blocks takes "
                f"{self.size(blocks):,} bytes; the {self.driver} driver has at most "
                f"{limits.most_bytes:,}. {remedy}"
            )
        return blocks
