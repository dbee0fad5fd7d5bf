"""The node's loop on the hardware drivers' fakes, through outages, in virtual time."""

from itertools import pairwise

import pytest

from primetone.planning._plan import frame_rate, turn_start
from primetone.protocol._board_settings import Board, board_settings
from tests.firmware.boards import real_plan
from tests.firmware.interpreters import PICO_2_W, call

SECOND = 1_000_000
ONE_BOARD = real_plan((739, 743, 751, 757, 761), 1, one_board=True)


@pytest.fixture
def live(tmp_path):
    def run(driver, seconds, *outages, plan=None, hog=None, host="192.0.2.10", ppm=100, **options):
        plan, path = plan or real_plan((739,), 1), tmp_path / "primetone.json"
        # An address reserved for documentation: the sockets are a model.
        options |= {"connect": f"tcp://{host}:5555", "driver": driver, "wifi": "workshop"}
        prime = None if plan.one_board else plan.primes[0]
        path.write_text(board_settings(plan, Board(prime=prime, **options)))
        arguments = str(path), seconds, 1 / frame_rate(plan), ppm, outages, hog
        return call("whole_node.live", *arguments, board=PICO_2_W if driver == "rp2350" else None)

    return run


def assert_none_lost(run, count, every=1):
    """A block whose acknowledgement was lost comes twice."""
    frames = sorted({block["frame"] for block in run["blocks"]})
    assert set(steps(frames)) == {every}
    assert len(frames) >= count
    assert run["blocks"][-1]["dropped"] == 0


def steps(values):
    return [later - earlier for earlier, later in pairwise(values)]


@pytest.mark.parametrize(("driver", "every"), [("rp2040", 1), ("pyboard", 2)])
def test_blocks_begin_with_their_frames_while_the_crystal_drifts(live, driver, every):
    run = live(driver, 100)
    frames = [block["frame"] for block in run["blocks"]]
    assert len(frames) > 90 // every
    assert set(steps(frames)) == {every}
    assert frames[0] % every == run["blocks"][-1]["dropped"] == 0
    # Left to itself, the crystal would be 10 ms out by the end.
    for frame, start in zip(frames, run["starts"], strict=False):
        assert abs(start - frame * SECOND) < 1500
    assert run["radio"] == [16, ["workshop", None]]


@pytest.mark.parametrize(
    ("driver", "prime", "trouble", "start"),
    [
        ("rp2040", 1009, "silent", 5),
        ("rp2040", 739, "wifi", 5.5),
        ("rp2040", 739, "refused", 5.5),
        ("pyboard", 739, "silent", 6),
        # The link dies under a block that is larger than lwIP's heap.
        ("rp2350", 4093, "silent", 4.703),
    ],
)
def test_an_outage_of_12_seconds_loses_nothing(live, driver, prime, trouble, start):
    every = 1 + (driver == "pyboard")
    run = live(driver, 24, (trouble, start, start + 12), plan=real_plan((prime,), 1), ppm=0)
    assert_none_lost(run, 19 // every, every)
    assert len(run["connections"]) > 1
    assert (run["longest_write"] > SECOND // 2) == (prime == 4093)


@pytest.mark.parametrize(("driver", "every"), [("rp2040", 1), ("pyboard", 2)])
def test_sampling_goes_on_inside_a_write_that_blocks(live, driver, every):
    run = live(driver, 22, hog=5.6)
    assert run["longest_write"] > 8 * SECOND
    assert_none_lost(run, 17 // every, every)


def test_sampling_goes_on_while_a_name_is_looked_up(live):
    run = live("rp2040", 90, ("silent", 5, 85), host="hub.example", blocks=2)
    assert any("name is not known" in line for _, line in run["console"])
    assert all(abs(step - SECOND) < 10_000 for step in steps(run["starts"]))


@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        ("wrong password", "workshop refuses the password"),
        ("wifi", "workshop is not in range"),
        ("no address", "DHCP"),
        ("join fails", "Check its signal"),
    ],
)
def test_wifi_trouble_is_named_again_and_again(live, trouble, words):
    console = live("pyboard", 25, (trouble, 0, 25))["console"]
    assert [round(time) for time, line in console if words in line] == [2, 12, 22]
    assert len(console) == 5


def test_one_board_takes_its_turns_on_time_and_sends_whole_frames(live):
    run = live("rp2040", 20, plan=ONE_BOARD)
    assert [block["prime"] for block in run["blocks"]] == [*ONE_BOARD.primes] * 2
    for block, start in zip(run["blocks"], run["starts"], strict=False):
        frame_start = 6 * block["frame"]
        assert abs(start / SECOND - frame_start - turn_start(ONE_BOARD, block["prime"])) < 0.002
        assert 5.8 < block["came"] / SECOND - frame_start < 6
        assert block["rate"] == pytest.approx(block["prime"], rel=20e-6)


@pytest.mark.parametrize("trouble", [{"outages": [("silent", 11, 23)]}, {"hog": 11}], ids=str)
def test_one_board_loses_no_turn_to_an_outage(live, trouble):
    run = live("rp2350", 32, *trouble.get("outages", ()), plan=ONE_BOARD, hog=trouble.get("hog"))
    assert_none_lost(run, 4)
    assert len({(block["frame"], block["prime"]) for block in run["blocks"]}) == 4 * 5


@pytest.mark.parametrize("trouble", ["refused", "wifi"])
def test_sampling_goes_on_through_a_long_outage(live, trouble):
    run = live("rp2040", 60, (trouble, 10, 55))
    assert all(abs(step - SECOND) < 10_000 for step in steps(run["starts"]))
    [gap] = [step for step in steps([block["frame"] for block in run["blocks"]]) if step != 1]
    assert run["blocks"][-1]["dropped"] == gap - 1 > 20


def test_attempts_to_connect_back_off(live):
    attempts = live("rp2040", 50, ("refused", 10, 50))["connections"]
    pauses = steps(attempts[1:])
    assert pauses[0] < pauses[1] < pauses[2] < SECOND
    assert len(pauses) > 10
    assert all(SECOND < pause < 1.6 * SECOND for pause in pauses[4:])
