"""What a message says of its sender's plan, held against the aggregator's."""

import math

from primetone.base._units import format_frequency
from primetone.planning._plan import Plan
from primetone.protocol._wire import Block, Hello, Refusal

_LAST_DIGITS = 1e-14
"""A center that is worked out from the band may differ by this share from one that is typed."""
_SINGLE_FLOAT = 2e-7
"""A board knows its resolution no better."""


def check_assumptions(message: Block | Hello, plan: Plan) -> None:
    """Only for live messages: a replay may well be given another plan."""
    for key, theirs, ours, tolerance in (
        ("center", message.center, plan.center, _LAST_DIGITS),
        ("resolution", message.resolution, plan.resolution, _SINGLE_FLOAT),
    ):
        if theirs is not None and not math.isclose(theirs, ours, rel_tol=tolerance):
            raise Refusal(
                "wrong_plan",
                f"the node's plan has {key} = {format_frequency(theirs)}, but {plan.name!r:.60} "
                f"here has {format_frequency(ours)}. Give both sides the same plan",
            )
    if plan.one_board and not message.one_board:
        raise Refusal(
            "wrong_plan",
            f"the plan {plan.name!r:.60} is for one board that takes every prime in turn "
            "(primetone board), and this node does not. Give it a plan without one_board",
        )
    if message.one_board and not plan.one_board:
        raise Refusal(
            "wrong_plan",
            f"the node's plan has one_board, but {plan.name!r:.60} here has not. "
            "Give both sides the same plan",
        )
