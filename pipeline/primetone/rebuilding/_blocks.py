"""A report's blocks as the tuner takes them: at full scale 1, each with its true rate."""

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import NDArray

from primetone.assembly._report import Report
from primetone.base._datatypes import parse_datatype
from primetone.base._errors import PrimetoneError
from primetone.planning._plan import Plan
from primetone.rebuilding.dsp._cleaning import NodeBlock

ReadBlocks = Callable[[], Sequence[NDArray[Any]]]
"""Gives the blocks of a frame that was sampled from a recording."""


def check_rebuildable(plan: Plan, what: str) -> None:
    if plan._proved:
        raise PrimetoneError(
            f"{what} cannot rebuild waveforms for {plan.name!r}: a certified plan's blocks are "
            "too short. Record with a plan made without --certified"
        )
    if plan.one_board:
        raise PrimetoneError(
            f"{what} cannot rebuild waveforms for {plan.name!r}: its one board takes the blocks "
            "one after another. That needs a node for each prime"
        )


class Clocks:
    """Each node's latest clock error, since a frame with nothing in it measures none."""

    def __init__(self) -> None:
        self._ppm: dict[int, float] = {}

    def learn(self, plan: Plan, report: Report) -> None:
        # Any other plan is decoded as if its clocks were right, and its verdicts are mere noise.
        if plan.clock_ppm or plan.pilot is not None:
            verdicts = report.estimate.verdicts
            self._ppm |= {v.prime: v.clock_ppm for v in verdicts if v.clock_ppm is not None}

    def good_blocks(
        self, plan: Plan, report: Report, read: ReadBlocks | None = None
    ) -> list[NodeBlock]:
        """None if too few came to place a frequency.

        One that the decoder set aside for its noise may still be clear in a passband.
        """
        self.learn(plan, report)
        if report.estimate.status == "insufficient":
            return []
        taken = [(samples, None) for samples in read()] if read else _wire_samples(report)
        stuck = {one.prime for one in report.estimate.verdicts if one.set_aside == "stuck"}
        return [
            NodeBlock(samples, (rate or prime * plan.resolution) / self._stretch(prime))
            for samples, rate in taken
            if (prime := len(samples)) not in stuck
        ]

    def _stretch(self, prime: int) -> float:
        return 1 - 1e-6 * self._ppm.get(prime, 0.0)


def _wire_samples(report: Report) -> Sequence[tuple[NDArray[Any], float | None]]:
    taken = []
    for block in report.blocks:
        samples = parse_datatype(block.dtype).decode(block.data)
        taken.append((samples if block.scale is None else samples * block.scale, block.rate))
    return taken
