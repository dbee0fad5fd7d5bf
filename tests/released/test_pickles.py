"""What a release pickled still loads, and works."""

import pickle
import pickletools
import sys

import numpy as np
import pytest

import primetone
from tests.released import objects as made
from tests.released.objects import LENGTH, TONE, tone
from tests.support import ROOT, run

FOLDER = ROOT / "tests/samples/pickles-0.1.0"
FILES = {path.stem: path for path in sorted(FOLDER.rglob("*.pickle"))}


def old(name):
    return pickle.loads(FILES[name].read_bytes())


@pytest.fixture(params=["as released", "pickled again"])
def load(request):
    again = request.param == "pickled again"
    return lambda name: pickle.loads(pickle.dumps(old(name))) if again else old(name)


def named(start):
    return pytest.mark.parametrize("name", [name for name in FILES if name.startswith(start)])


@named("")
def test_it_is_of_a_public_class_and_has_every_attribute(name):
    thing = old(name)
    package = sys.modules[type(thing).__module__.partition(".")[0]]
    assert type(thing) is getattr(package, type(thing).__name__)
    for key in {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}:
        if not key.startswith("_"):
            getattr(thing, key)


def test_a_program_that_has_imported_nothing_loads_them():
    script = "import pickle, sys\nfor path in sys.argv[1:]: pickle.load(open(path, 'rb'))"
    assert run(sys.executable, "-c", script, *reversed(FILES.values())).returncode == 0


@pytest.mark.parametrize("name", ["plan", "estimate", "sketch", "spectrum", "series", "gap"])
def test_new_pickles_name_the_public_path(name):
    kind = type(old(name))
    package = kind.__module__.partition(".")[0]
    getattr(sys.modules[package], kind.__name__)
    words = [word for _, word, _ in pickletools.genops(pickle.dumps(kind)) if isinstance(word, str)]
    assert words == [package, kind.__name__]


def test_a_module_that_never_was_is_still_missing():
    with pytest.raises(ModuleNotFoundError):
        __import__("primetone.transforms._never")


def test_plans(load):
    assert load("plan") == load("source-request").plan == made.load(made.PLAN + made.ALERTS)
    assert len(load("plan").alerts) == 3
    for name in ("plan", "certified-plan"):
        assert made.estimate(load(name), 1e-9).frequencies == pytest.approx([1e6 + TONE], abs=0.01)


@pytest.mark.parametrize("name", ["", "-clocks", "-average", "-certified"])
def test_estimates_keep_their_verdicts(load, name):
    estimate = load(f"estimate{name}")
    assert estimate.frequencies == pytest.approx([1e6 + TONE], abs=0.01)
    verdicts = list(estimate.verdicts)
    assert len({verdict.prime for verdict in verdicts}) == 5
    aside = {verdict.prime: verdict.set_aside for verdict in verdicts if verdict.set_aside}
    assert aside == ({} if name else {409: "noisy"})
    for verdict in verdicts if name != "-certified" else ():
        if not verdict.set_aside:
            assert -85 < verdict.floor_db < -75
            assert abs(verdict.gain_db) < 0.1
            assert abs(verdict.clock_ppm) < 1


def test_scans(load):
    for name, frequency in (("scan", TONE), ("scan-full-rate", TONE % 500)):
        (frame,) = load(name).frames
        assert frame.frequencies[0] == pytest.approx(frequency, abs=0.01)
        assert len(list(frame.verdicts)) == max(1, len(load(name).primes))
    assert load("scan-full-rate").primes == ()


@named("sfft-plan")
def test_sfft_plans(load, name):
    found = load(name)(tone(LENGTH))
    expected = np.fft.fft(tone(LENGTH), norm="ortho" if "ortho" in name else None)
    assert found.indices.tolist() == [TONE]
    assert found.values == pytest.approx(expected[[TONE]], rel=0.01)


def test_spectra(load):
    assert load("spectrum").toarray() == pytest.approx(np.fft.fft(tone(LENGTH)), abs=1e-6)
    assert load("spectrum-batch").indices.tolist() == [[TONE]] * 2


@named("series-plan")
def test_series_plans(load, name):
    plan = load(name)
    assert plan.recover(np.exp(-77j * plan.points)).frequencies.tolist() == [-77]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("sketch", {"length": 1000}),
        ("sketch-long", {"length": 2**40}),
        ("sketch-random", {"length": 10**6, "probability": 0.9, "seed": 1}),
    ],
)
def test_sketches_take_updates_and_merge_with_new_ones(load, name, options):
    sketch = load(name)
    sketch.update([5], [20])
    heavy = sketch.merge(made.sketch(k=2, **options)).recover()
    assert heavy.indices.tolist() == [5, 999]
    assert heavy.values == pytest.approx([26, 14])


def test_plain_results(load):
    assert load("series").frequencies.tolist() == [TONE]
    assert load("heavy-entries").indices.tolist() == [999, 5]
    assert load("estimate-empty").status == "insufficient"
    assert load("error").args == primetone.PrimetoneError("no such plan").args
    assert (load("gap").samples, load("source").rate) == (12, 401)
