"""The frame length at which emulated samplers place the most, where the user has not set one.

A call or a chirp that is a sliver of a long frame fills more of a short one, and is placed there.
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import islice

from primetone.base._errors import PrimetoneError
from primetone.planning._plan import Plan
from primetone.recordings._recording import Recording
from primetone.scanning._frame import scanner_for
from primetone.scanning._framing import frame_span, spread_frames
from primetone.scanning._judge_emissions import judge_emissions
from primetone.scanning._plan import is_full_rate, round_numbers

_TRIAL_SAMPLES = 1 << 19
"""Four of the longest default frames."""
_TRIES = 3
_SHORTEST_BLOCK = 256
"""Samples. In shorter blocks a box has too few cells to line up."""
_CLEARLY_MORE = 0.15
"""Of the energy. Finer frames measure tones better, so coarser ones must earn their place."""


def best_placing(recording: Recording, plan: Plan, replanned: Callable[[float], Plan]) -> Plan:
    """`plan`, or that of a coarser resolution if `plan` leaves energy unplaced and it does not."""
    best, (most, has_unplaced) = plan, _placed(recording, plan)
    for resolution in islice(round_numbers(2 * plan.resolution), _TRIES if has_unplaced else 0):
        with suppress(PrimetoneError):  # the samplers may be too slow for so short a frame
            coarser = replanned(resolution)
            if (
                most > 1 - _CLEARLY_MORE
                or is_full_rate(coarser)
                or min(coarser.primes) < _SHORTEST_BLOCK
            ):
                break
            share, _ = _placed(recording, coarser)
            if share > most + _CLEARLY_MORE:
                best, most = coarser, share
    return best


def _placed(recording: Recording, plan: Plan) -> tuple[float, bool]:
    """The share of trial frames' strong energy that is rightly placed, and whether any is not."""
    length, scanner = recording.rate / plan.resolution, scanner_for(plan, recording.rate)
    placed, total, has_unplaced = 0.0, 0.0, False
    for capture, frame in spread_frames(
        recording.captures, length, int(_TRIAL_SAMPLES / length) + 1
    ):
        with suppress(PrimetoneError):  # the scan itself will say so
            estimate = scanner.estimate(recording.samples, capture, frame * length)
            samples = recording.samples.read(*frame_span(capture, frame, length))
            judged = judge_emissions(samples, recording.rate, 0.0, estimate)
            total += judged.strong
            placed += 0.0 if judged.false else judged.caught
            has_unplaced |= estimate.status == "crowded" and estimate.note is not None
    return (placed / total if total else 1.0), has_unplaced
