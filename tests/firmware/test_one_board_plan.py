"""A plan for one board that takes the primes in turn."""

import pytest

from primetone import PrimetoneError, load_plan
from primetone.planning._plan import frame_rate, turn_start
from primetone.planning._plan_file import plan_from_toml, plan_to_toml
from primetone.planning._planner import make_plan
from primetone.rebuilding._blocks import check_rebuildable
from tests.support import PRIMETONE, run

PLAN = make_plan(band=(0, 48e3), resolution=2, tones=10, real=True, one_board=True)


def test_its_frame_is_a_round_with_room_to_change_rates(tmp_path):
    sizes = ["--band", "0:48k", "--resolution", 2, "--tones", 10, "--real", "--one-board"]
    done = run(PRIMETONE, "plan", *sizes, "-o", tmp_path / "plan.toml", check=True)
    assert "4 s; a tone must last" in done.stdout
    assert load_plan(tmp_path / "plan.toml") == PLAN
    assert frame_rate(PLAN) == 0.25
    starts = [turn_start(PLAN, prime) for prime in PLAN.primes]
    assert starts == pytest.approx([4 * turn / 7 for turn in range(7)])


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("one_board", "emissions = true\none_board", "cannot place emissions"),
        ('decoder = "tones"', 'decoder = "certified"', "share no phase"),
        ('samples = "real"', 'samples = "iq"', "one ADC"),
    ],
)
def test_what_needs_simultaneous_blocks_is_refused(old, new, complaint):
    with pytest.raises(PrimetoneError, match=complaint):
        plan_from_toml(plan_to_toml(PLAN).replace(old, new))


def test_no_waveform_is_rebuilt_from_it():
    with pytest.raises(PrimetoneError, match="one after another"):
        check_rebuildable(PLAN, "tune")
