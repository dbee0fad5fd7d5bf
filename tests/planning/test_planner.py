import sys
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from primetone import PrimetoneError, load_plan
from primetone.base._primes import primes_up_to
from primetone.planning._overlap import exact_overlap
from primetone.planning._plan_file import plan_from_toml, plan_to_toml
from primetone.planning._planner import make_plan
from tests.support import PRIMETONE, ROOT, run

WIDE = ("--band", "0:4194304", "--resolution", "1", "--tones", "50")


@given(
    st.lists(st.sampled_from(primes_up_to(150)[7:].tolist()), min_size=2, max_size=7, unique=True),
    st.integers(8, 30_000),
)
def test_overlap_is_what_trying_every_spacing_gives(primes, widest):
    # The count changes only at whole spacings, so the halves between them cover every case.
    spacings = np.arange(4, widest)[:, None] + 0.5
    residues = spacings % primes
    collisions = (np.minimum(residues, primes - residues) < 4).sum(axis=1)
    assert exact_overlap(primes, widest).blocks == collisions.max()


@given(
    bins=st.integers(8, 36).map(lambda power: 1.3 * 2**power),
    resolution=st.sampled_from([0.025, 1.0, 100.0]),
    tones=st.integers(1, 500),
    real=st.booleans(),
    nodes=st.none() | st.integers(3, 20),
    longest=st.none() | st.integers(1, 100_000),
)
def test_a_plan_keeps_to_the_request_or_says_what_to_change(
    bins, resolution, tones, real, nodes, longest
):
    request = {"tones": tones, "real": real, "nodes": nodes, "resolution": resolution}
    try:
        plan = make_plan(
            band=(0, bins * resolution), max_rate=longest and longest * resolution, **request
        )
    except PrimetoneError as error:
        assert "--" in str(error)  # noqa: PT017
        return
    assert len(plan.primes) == (nodes or len(plan.primes))
    assert max(plan.primes) <= (longest or np.inf)
    assert sum(plan.primes) < bins * (2 if real else 1)
    assert plan_from_toml(plan_to_toml(plan)) == plan


def test_plan_writes_a_plan_and_states_its_costs(tmp_path):
    path = tmp_path / "wide.toml"
    done = run(PRIMETONE, "plan", *WIDE, "--max-rate", "4096", "--name", 'a "b"', "-o", path)
    plan = load_plan(path)
    assert (plan.name, len(plan.primes), plan.center) == ('a "b"', 7, 2**21)
    assert f"{100 * sum(plan.primes) / 2**22:.3g}% of Nyquist" in done.stdout
    assert f"{10 * np.log10(2**22 / min(plan.primes)):.1f} dB" in done.stdout
    for figure in ("bytes/s", "typical", "worst case", "overlap 2", "Jitter", "ppm", "be lost"):
        assert figure in done.stdout


def test_plans_look_for_emissions_unless_told_not_to_or_certified():
    for flags, wanted in (((), True), (("--no-emissions",), False)):
        text = run(PRIMETONE, "plan", *WIDE, "--max-rate", "4096", *flags).stdout
        plan = plan_from_toml(text)
        assert plan.emissions is wanted
        assert f"Widest emission    {min(plan.primes) / 3000:.3g} kHz" in text
        assert f"Shortest burst     {10_000 / min(plan.primes):.3g} ms" in text
        assert "up to 20 ms between" in text
    sizes = "--band", "0:50k", "--resolution", 1, "--tones", 2
    text = run(PRIMETONE, "plan", "--certified", *sizes).stdout
    assert not plan_from_toml(text).emissions
    with pytest.raises(PrimetoneError, match="remove emissions"):
        plan_from_toml("emissions = true\n" + text)


@given(occupied=st.floats(1, 2e4), real=st.booleans(), rate=st.none() | st.floats(2e3, 1e6))
def test_a_plan_has_room_for_what_is_occupied(occupied, real, rate):
    request = {"band": (0, 4e6), "resolution": 1, "tones": 5, "real": real, "max_rate": rate}
    if rate and rate < occupied * (1 + real) * 8 / 3 + 1:
        return
    plan = make_plan(**request, occupied=occupied, emissions=True)
    assert min(plan.primes) >= (2 if rate else 3) * occupied * (1 + real)
    assert max(plan.primes) <= (rate or np.inf)


def test_without_a_file_the_plan_goes_to_standard_output():
    done = run(PRIMETONE, "plan", *WIDE, "--clock-ppm", "20")
    assert tomllib.loads(done.stdout)["clock_ppm"] == 20
    assert "--pilot" in done.stderr


def test_planning_again_keeps_what_was_typed(tmp_path):
    path = tmp_path / "plan.toml"
    path.write_text("# mine")
    run(PRIMETONE, "plan", *WIDE, "-o", path)
    assert (tmp_path / "plan.toml.1.old").read_text() == "# mine"


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        (("--max-rate", "50"), "Raise --max-rate"),
        (("--nodes", "2"), "--nodes must be from 3"),
        (("--resolution", "50k"), "plain FFT"),
        (("--resolution", "0"), "above 0 Hz"),
        (("--pilot", "5M"), "pilot must lie in"),
        (("--band=-1M:1M", "--real"), "start at 0 Hz"),
        (("--spares", "2"), "--certified"),
        (("--occupied", "2k", "--max-rate", "4096"), "Raise --max-rate to 5.334 kHz"),
        (("--occupied", "0"), "above 0 Hz"),
        (("--occupied", "1M"), "plain FFT"),
        (("--occupied", "1k", "--no-emissions"), "Drop one"),
        (("--occupied", "1k", "--certified"), "Drop one"),
    ],
)
def test_an_impossible_request_says_what_to_change(flags, remedy):
    done = run(PRIMETONE, "plan", *WIDE, *flags)
    assert (done.returncode, done.stdout) == (1, "")
    assert remedy in done.stderr


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.toml")), ids=lambda p: p.stem)
def test_worked_plans_are_what_their_commands_write(path):
    command = path.read_text().splitlines()[1].removeprefix("# Written by: primetone ")
    done = run(PRIMETONE, *command.split())
    assert path.read_text().endswith(done.stdout)
    assert "warning" not in done.stderr


@pytest.mark.parametrize("arguments", [("--help",), ("plan", *WIDE)])
def test_help_and_plan_import_neither_numba_nor_scipy(arguments):
    imports = run(sys.executable, "-X", "importtime", PRIMETONE, *arguments).stderr
    assert "typer" in imports
    assert "numba" not in imports
    assert "scipy" not in imports
