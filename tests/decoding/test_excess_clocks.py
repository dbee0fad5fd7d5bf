"""Clocks that are further off than the plan says."""

import numpy as np
import pytest

from benchmarks.scenes import sum_of_tones
from primetone import Decoder
from primetone.planning._planner import make_plan

AUDIO = {"band": (0, 48_000), "real": True, "max_rate": 1024}
PILOTED = {"band": (-5e5, 5e5), "pilot": 480_000.3}
SIGNALS = {
    "middle and high": (AUDIO, {1480.4: 0.25, 31_250: 0.03}),
    "hum and high": (AUDIO, {50: 0.25, 31_250: 0.03}),
    "high alone": (AUDIO, {41_250.3: 0.1}),
    "pilot": (PILOTED, {480_000.3: 0.2, -301_234.5: 0.05, 99_876.1: 0.02}),
}
SPREAD = np.array([-1, 0.55, -0.3, 1, 0.1, -0.7, 0.35])


def decode(signal, ppm, extra=lambda prime, rng: 0):
    settings, tones = SIGNALS[signal]
    plan = make_plan(**settings, resolution=1, tones=10, clock_ppm=20)
    decoder, rng = Decoder(plan), np.random.default_rng(0)
    for frame in range(3):
        blocks = [
            sum_of_tones(list(tones), np.array(list(tones.values())), prime, frame, 1e-6 * error)
            + 1e-3 * rng.standard_normal(2 * prime).view(complex)
            + extra(prime, rng)
            for prime, error in zip(plan.primes, ppm, strict=True)
        ]
        estimate = decoder.decode([one.real if "real" in settings else one for one in blocks])
    return plan, estimate, sorted(tones)


@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("ppm", [100, 300])
def test_it_is_said_and_the_tones_are_still_found(signal, ppm):
    _, estimate, tones = decode(signal, ppm * SPREAD)
    assert estimate.status == "degraded"
    assert "the clocks exceed the plan's 20 ppm" in estimate.note
    # Without a pilot, frequencies share the error of the clocks that first agreed.
    error = 0 if signal == "pilot" else 1e-6 * ppm / 4
    assert sorted(estimate.frequencies) == pytest.approx(tones, abs=0.1, rel=error)


@pytest.mark.parametrize("signal", SIGNALS)
def test_one_bad_clock_is_named(signal):
    plan, estimate, _ = decode(signal, 300 * np.eye(7)[2])
    assert f"prime {plan.primes[2]} is +300 ppm" in estimate.note


@pytest.mark.parametrize("signal", SIGNALS)
def test_clocks_right_at_the_limit_are_not_blamed(signal):
    _, estimate, _ = decode(signal, 20 * np.sign(SPREAD))
    assert (estimate.status, estimate.note) == ("ok", None)


@pytest.mark.parametrize("signal", SIGNALS)
def test_nor_are_they_for_peaks_that_each_node_has_of_its_own(signal):
    def spur(prime, rng):
        return 0.01 * np.exp(2j * np.pi * rng.uniform() * np.arange(prime))

    assert "plan's 20 ppm" not in (decode(signal, 10 * SPREAD, spur)[1].note or "")
