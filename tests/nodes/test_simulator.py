"""The simulator against direct sums, and scene files as people type them."""

import codecs
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from primetone import PrimetoneError
from primetone_nodes.scenes._scene import load_scene
from primetone_nodes.scenes._simulator import Simulator
from tests.nodes.rig import PRIMES, make_plan, write_scene
from tests.support import ROOT

TONE = "[[tones]]\nlevel_db = 0\nphase = 0\n"
TIMES = np.arange(211) / 211


def simulator(folder, text, served=(211,), **keys):
    plan = make_plan(folder, **keys)
    return Simulator(load_scene(write_scene(folder, text), plan, served), plan)


def block(folder, text, frame=0, prime=211, **keys):
    return simulator(folder, text, (prime,), **keys).blocks(frame, (prime,))[0]


def phasor(turns):
    return np.exp(2j * np.pi * turns)


@given(frame=st.integers(0, 2**41), millihertz=st.integers(10**12, 3 * 10**12))
def test_phases_are_exact_for_gigahertz_at_unix_time(tmp_path_factory, frame, millihertz):
    text = f'{TONE}frequency = "{millihertz} mHz"'
    plan = {"band": (1e9, 3e9), "resolution": 0.1, "primes": (32_749, 32_719, 32_717, 32_713)}
    got = block(tmp_path_factory.getbasetemp(), text, frame, 32_749, **plan)
    for n in (0, 1, 181, 20_000, 32_748):
        seconds = 10 * (frame + Fraction(n, 32_749))
        turns = (Fraction(millihertz, 1000) - 2 * 10**9) * seconds % 1
        assert abs(got[n] - phasor(float(turns))) < 1e-9


def test_real_samples_are_cosines_of_that_peak(tmp_path):
    text = '[[tones]]\nfrequency = 1234.5\nlevel_db = -20\nphase = "90 deg"'
    got = block(tmp_path, text, 3, samples="real", band=(0, 4000))
    np.testing.assert_allclose(got, -0.1 * np.sin(2 * np.pi * 1234.5 * (3 + TIMES)), atol=1e-10)


def test_a_tone_starts_drifts_and_stops_inside_frames_on_every_repeat(tmp_path):
    text = (
        f"duration = 4\nrepeat = true\n{TONE}frequency = 1000\nstart = 0.5\nstop = 2.3\ndrift = 7"
    )
    for frame in (0, 1, 2, 3, 4, 1_700_000_001):
        t = frame % 4 + TIMES
        wanted = phasor(1000 * t + 3.5 * (t - 0.5) ** 2) * ((t >= 0.5) & (t < 2.3))
        np.testing.assert_allclose(block(tmp_path, text, frame), wanted, atol=1e-9)


def test_hops_take_turns(tmp_path):
    text = f'{TONE}hops = [100, "-2k", 300]\ndwell = "400 ms"'
    for frame in (0, 1, 6_000_000_001):
        t = frame % 6 + TIMES
        frequency = np.array([100, -2000, 300])[np.floor(t / 0.4 + 1e-9).astype(int) % 3]
        np.testing.assert_allclose(block(tmp_path, text, frame), phasor(frequency * t), atol=1e-9)
    assert simulator(tmp_path, text).truth(0) == [(-2000, 1)]


def test_a_fast_late_clock_and_gain(tmp_path):
    flaws = 'clock_ppm = 50\nclock_drift = 30\nskew = "3 ms"\ngain_db = -20'
    text = f"duration = 500\n{TONE}frequency = 3000.25\n[[nodes]]\nprime = 211\n{flaws}"
    t = 120.003 + TIMES / (1 + 110e-6)
    np.testing.assert_allclose(block(tmp_path, text, 120), 0.1 * phasor(3000.25 * t), atol=1e-9)
    assert abs(block(tmp_path, text, 120, 223)[0] - 1) < 1e-9


def test_noise_jitter_and_bits_have_their_stated_size(tmp_path):
    def error_db(lines, **keys):
        plan = {"prime": 32_749, "primes": (32_749, 32_719, 32_717), "band": (-4e6, 4e6), **keys}
        tone = "\n[[tones]]\nfrequency = 1000000.3\nlevel_db = -1\nphase = 0"
        error = block(tmp_path, lines + tone, **plan) - block(tmp_path, tone, **plan)
        return 10 * np.log10(np.mean(np.abs(error) ** 2))

    assert error_db("noise_db = -40") == pytest.approx(-40, abs=0.15)
    assert error_db("noise_db = -40", samples="real", band=(0, 4e6)) == pytest.approx(-40, abs=0.15)
    jitter_db = -1 + 20 * math.log10(2 * math.pi * 1e6 * 1e-9)
    assert error_db('[adc]\njitter = "1 ns"') == pytest.approx(jitter_db, abs=0.15)
    assert error_db("[adc]\nbits = 8") == pytest.approx(10 * math.log10(2**-14 / 6), abs=0.15)


def test_nodes_share_the_tones_but_not_noise_or_clocks(tmp_path):
    plan = make_plan(tmp_path)
    path = write_scene(tmp_path, "noise_db = 0\n[adc]\nclock_ppm = 20\n[[random]]\ncount = 400")
    scenes = [load_scene(path, plan, (prime,)) for prime in PRIMES]
    assert len({scene.tones for scene in scenes}) == 1
    assert np.diff(sorted(float(tone.frequencies[0]) for tone in scenes[0].tones)).min() >= 8
    clocks = {scene.converter.clock_ppm for scene in scenes}
    assert len(clocks) == 7
    assert max(map(abs, clocks)) <= 20
    noise = simulator(tmp_path, "noise_db = 0")
    (one, other), (again,) = noise.blocks(5, (211, 223)), noise.blocks(5, (211,))
    assert np.array_equal(one, again)
    assert abs(np.vdot(one, other[:211])) < 60
    assert abs(np.vdot(one, noise.blocks(6, (211,))[0])) < 60


@pytest.mark.parametrize(
    ("mark", "encoding"), [(codecs.BOM_UTF8, "utf-8"), (codecs.BOM_UTF16_LE, "utf-16-le")]
)
def test_a_scene_as_typed_on_windows(tmp_path, mark, encoding):
    plan = make_plan(tmp_path)
    plain = (
        "duration = 120\n[adc]\nskew = 2e-5\n[[tones]]\nfrequency = 1500\nlevel_db = -6\ndrift = 2"
    )
    typed = (
        'duration = "2 MIN"\r\n[adc]\r\nskew = "20 \N{MICRO SIGN}s"\r\n[[tones]]\r\n'
        'frequency = " 1.5 KHZ"\r\nlevel_db = "\N{MINUS SIGN}6dBFS"\r\ndrift = "2 Hz / s"\r\n'
    )
    (tmp_path / "typed.toml").write_bytes(mark + typed.encode(encoding))
    wanted = load_scene(write_scene(tmp_path, plain), plan, (211,))
    assert load_scene(tmp_path / "typed.toml", plan, (211,)) == wanted


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "the scene is empty"),
        ("version = 2\nnoise_db = 0", "version 1; got 2"),
        ("[[tones]]\nfrequncy = 5", "Did you mean 'frequency'"),
        ("[[tones]]\nfrequency = 5\nnoise_db = 3", "belongs elsewhere"),
        ("[[tones]]\nfrequency = 5\n[[tones]]\nlevel_db = 0", r"number 2\): give either"),
        ('[[tones]]\nfrequency = 5\nlevel_db = "-6,5"', "decimal point.*got '-6,5'"),
        ('[[tones]]\nfrequency = 5\nlevel_db = "-6 dBm"', "got '-6 dBm'"),
        ("[[tones]]\nfrequency = 5\nlevel_db = nan", "got nan"),
        ("[[tones]]\nfrequency = 5\nphase = 90", "deg.*got 90"),
        ("[[tones]]\nfrequency = 5\ndrift = 1", "drift needs a scene with an end"),
        ("duration = 9\n[[tones]]\nfrequency = 5\nstart = 3\nstop = 2", "before stop"),
        ("[[tones]]\nhops = [5, 6]", "go together"),
        ("[[tones]]\nhops = [5, 6]\ndwell = 0", "dwell must be"),
        ("duration = 0.5\nnoise_db = 0", "at least one frame"),
        ("[[random]]\ncount = 501", "from 0 to 500"),
        ("[[random]]\ncount = 1000000000", "at most 10,000 tones"),
        ("noise_db = 0\n[adc]\nbits = 64", "adc: bits must be"),
        ("noise_db = 0\n[[nodes]]\nprime = 7", "one of the plan's"),
    ],
)
def test_a_mistake_names_its_cause(tmp_path, text, cause):
    with pytest.raises(PrimetoneError, match=f"scene.toml: .*{cause}"):
        simulator(tmp_path, text)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "configs" / "scenes").glob("*.toml")), ids=lambda p: p.stem
)
def test_the_shipped_scenes_play(tmp_path, path):
    plan = make_plan(tmp_path)
    assert Simulator(load_scene(path, plan, PRIMES), plan).blocks(7, PRIMES)[6].any()
