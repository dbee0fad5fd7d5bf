"""A scene's emitters, against waveforms worked out here and against each other's nodes."""

import numpy as np
import pytest
from scipy.signal import resample

from primetone import PrimetoneError
from primetone_nodes.scenes._scene import load_scene
from primetone_nodes.scenes._simulator import Simulator
from tests.nodes.rig import make_plan, write_scene
from tests.support import ROOT

PRIMES = (2003, 2503, 3001)
UNIX = 1_800_000_000


def simulator(folder, keys, top=""):
    plan = make_plan(folder, band=(-1e6, 1e6), primes=PRIMES)
    text = f"{top}\n[[emitters]]\nlevel_db = 0\n" + keys.replace("; ", "\n")
    return Simulator(load_scene(write_scene(folder, text), plan, PRIMES), plan)


def stream(scene, frames, prime=2003, carrier=0):
    """Mixed down from a whole number of Hz."""
    turns = carrier % prime * np.arange(prime) / prime
    return np.concatenate(
        [scene.blocks(frame, (prime,))[0] * np.exp(-2j * np.pi * turns) for frame in frames]
    )


@pytest.mark.parametrize("first", [0, UNIX])
@pytest.mark.parametrize(
    ("keys", "error_db"),
    [
        ('kind = "psk"; symbol_rate = 211.3', -55),
        ('kind = "noise"; width = 400', -50),
        ('kind = "keyed"; symbol_rate = 31.7', -50),
        ('kind = "fsk"; symbol_rate = 400.1; deviation = 40.3', -40),
        (
            'kind = "fsk"; symbol_rate = 70; deviation = 33.1; bits = "11101"; length=7; every=7',
            -45,
        ),
    ],
)
def test_nodes_see_one_waveform_that_runs_on_across_frames(tmp_path, keys, error_db, first):
    scene = simulator(tmp_path, f"frequency = 765_432; {keys}")
    first -= first % 7
    slow, fast = (stream(scene, range(first, first + 4), p, 765_432) for p in PRIMES[::2])
    error = (resample(slow, len(fast)) - fast)[1000:-1000]
    assert 10 * np.log10(np.mean(np.abs(error) ** 2)) < error_db
    wanted = 0.5 if "keyed" in keys else 1
    assert np.mean(np.abs(fast) ** 2) == pytest.approx(wanted, rel=0.25)


@pytest.mark.parametrize(
    ("keys", "width"),
    [('kind = "noise"; width = 400', 400), ('kind = "psk"; symbol_rate = 300', 300)],
)
def test_widths_are_between_half_power_edges(tmp_path, keys, width):
    samples = stream(simulator(tmp_path, f"frequency = 0; {keys}"), range(20))
    power, hertz = np.abs(np.fft.fft(samples)) ** 2, np.abs(np.fft.fftfreq(len(samples), 1 / 2003))
    flat = power[hertz < width / 4].mean()
    assert power[abs(hertz - width / 2) < 5].mean() / flat == pytest.approx(0.5, abs=0.1)
    assert power[hertz > 0.7 * width].mean() / flat < 1e-4


def test_keyed_bursts_carry_their_coded_bits_and_repeat(tmp_path):
    keys = 'kind = "keyed"; frequency = 0; symbol_rate = 100; bits = "S 0_1"; repeats = 2; '
    keys += 'codes = { 0 = "10", 1 = "110", S = "1000" }; start = 0.9; every = "700 ms"'
    scene = simulator(tmp_path, keys, "duration = 3")
    middles = np.rint((np.arange(300) + 0.5) * 20.03).astype(int)
    heard = "".join(str(round(x)) for x in stream(scene, range(3))[middles].real)
    assert heard == "0" * 90 + ("100010110" * 2).ljust(70, "0") * 3
    times = [(one["start"], one["stop"]) for one in scene.true_emissions(1)]
    assert times == [pytest.approx((1, 1.08)), pytest.approx((1.6, 1.78))]


def test_fsk_is_high_for_a_one(tmp_path):
    keys = 'kind = "fsk"; frequency = 0; symbol_rate = 5; deviation = 50; bits = "10011"; every = 2'
    samples = stream(simulator(tmp_path, keys), (UNIX, UNIX + 1))
    hertz = np.angle(samples[1:] * samples[:-1].conj())[200:2003:400] * 2003 / (2 * np.pi)
    np.testing.assert_allclose(hertz, [50, -50, -50, 50, 50])
    assert not samples[2003:].any()


def test_a_sweep_with_a_late_fast_clock(tmp_path):
    keys = 'kind = "sweep"; frequency = "30k"; to = "20k"; length = 0.8; every = 1.5'
    scene = simulator(tmp_path, keys, "[[nodes]]\nprime = 2003\nskew = 0.01\nclock_ppm = 100")
    t = np.concatenate([frame + 0.01 + np.arange(2003) / 2003 / 1.0001 for frame in range(3)])
    age = t % 1.5
    wanted = np.exp(2j * np.pi * (30_000 * age - 6250 * age**2)) * (age < 0.8)
    np.testing.assert_allclose(stream(scene, range(3)), wanted, atol=1e-6)


KEYED = 'kind = "keyed"; frequency = 1; symbol_rate = 10'


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('kind = "am"; frequency = 1', "kind must be one of"),
        ('kind = "fsk"; frequency = 1; symbol_rate = 5', "needs `deviation`"),
        (f"{KEYED}; width = 5", "`width` does not go with"),
        (f'{KEYED}; bits = "012"; every = 9', "got '2'"),
        (f'{KEYED}; bits = " "; every = 9', "1 to 1,000,000 symbols"),
        (f'{KEYED}; bits = "01"; codes = {{ 1 = "x" }}', "each of the codes"),
        (f"{KEYED}; repeats = 2", "need `bits`"),
        (f"{KEYED}; every = 1", "needs `length` or `bits`"),
        (f"{KEYED}; length = 2; every = 1", "every must be at least that"),
        (f"{KEYED}; length = 1e-6; every = 1e-5", "every must be a number from 0.001"),
        (f"{KEYED}; length = 2", "needs a scene with an end"),
        ('kind = "noise"; frequency = 1; width = "2M"', "at most 1 MHz"),
        ('kind = "psk"; frequency = 1; symbol_rate = 5; order = 3', "2, 4 or 8"),
    ],
)
def test_a_mistake_names_its_cause(tmp_path, keys, cause):
    with pytest.raises(PrimetoneError, match=rf"emitters \(number 1\): .*{cause}"):
        simulator(tmp_path, keys)


def test_the_stored_sample_gives_the_same_blocks(tmp_path):
    plan = make_plan(tmp_path, band=(-1e6, 1e6), primes=PRIMES)
    scene = load_scene(ROOT / "tests" / "samples" / "scene-emitters-v1.toml", plan, PRIMES)
    assert [emitter.kind for emitter in scene.emitters] == ["keyed", "fsk", "psk", "noise", "sweep"]
    block = Simulator(scene, plan).blocks(UNIX, PRIMES)[0]
    assert block[[300, 700]] == pytest.approx(
        [-0.307041 + 0.070643j, -0.293304 + 0.205554j], abs=1e-5
    )
