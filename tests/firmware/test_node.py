"""The node's loop on the hardware drivers' fakes, through outages, in virtual time."""

import json
from itertools import pairwise

import pytest

from primetone.protocol._board_settings import Board, board_settings
from tests.firmware.boards import real_plan
from tests.firmware.interpreters import call

SECOND = 1_000_000


def live(driver, seconds, outage=None, ppm=100):
    # An address reserved for documentation: the connection is a fake.
    board = Board(
        prime=739, connect="tcp://192.0.2.10:5555", driver=driver, wifi="workshop", blocks=16
    )
    settings = json.loads(board_settings(real_plan((739,), 1), board))
    return call("whole_node.live", settings, seconds, ppm, outage)


def steps(values):
    return [later - earlier for earlier, later in pairwise(values)]


@pytest.mark.parametrize(("driver", "every"), [("rp2040", 1), ("pyboard", 2)])
def test_blocks_begin_with_their_frames_while_the_crystal_drifts(driver, every):
    run = live(driver, 100)
    frames = [block["frame"] for block in run["blocks"]]
    assert len(frames) > 90 // every
    assert set(steps(frames)) == {every}
    assert frames[0] % every == run["blocks"][-1]["dropped"] == 0
    # Left to itself, the crystal would be 10 ms out by the end.
    for frame, start in zip(frames, run["starts"], strict=False):
        assert abs(start - frame * SECOND) < 1500
    assert run["radio"] == [16, ["workshop", None]]


def test_a_connection_that_falls_silent_is_replaced_and_nothing_is_lost():
    run = live("rp2040", 50, ("silent", 20, 22))
    assert len(run["connections"]) == 2
    assert set(steps([block["frame"] for block in run["blocks"]])) == {1}
    assert len(run["blocks"]) > 42


@pytest.mark.parametrize("trouble", ["refused", "wifi"])
def test_sampling_goes_on_through_a_long_outage(trouble):
    run = live("rp2040", 110, (trouble, 15, 60))
    assert all(abs(step - SECOND) < 10_000 for step in steps(run["starts"]))
    [gap] = [step for step in steps([block["frame"] for block in run["blocks"]]) if step != 1]
    assert run["blocks"][-1]["dropped"] == gap - 1 > 20


def test_attempts_to_connect_back_off():
    attempts = live("rp2040", 50, ("refused", 10, 50))["connections"]
    pauses = steps(attempts[1:])
    assert pauses[0] < pauses[1] < pauses[2] < SECOND
    assert len(pauses) > 10
    assert all(SECOND < pause < 1.6 * SECOND for pause in pauses[4:])
