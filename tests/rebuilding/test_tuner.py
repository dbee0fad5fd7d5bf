"""Rebuilt IQ against what one ideal sampler at that frequency would have taken."""

import numpy as np
import pytest

from primetone.protocol._wire import Block
from tests.rebuilding.rig import (
    PRIMES,
    decibels,
    frames_of,
    ideal,
    make_plan,
    match,
    reports_of,
    table,
    tuned,
)

FREQUENCY, RATE, UNIX = 101_234_500.3, 512, 1_800_000_000
NODES = "noise_db = -40\n[adc]\nskew = 0.01\n"
ONE_NODE_DB = -40 + 10 * np.log10(0.94 * RATE / np.mean(PRIMES))
"""The noise of one node in the passband, less what its edges take."""
QPSK = table("emitters", kind="psk", frequency=FREQUENCY, symbol_rate=128, level_db=-30)


def rebuilt(wanted, rest="", *, plan=None, nodes=NODES, count=4, at=FREQUENCY, **options):
    """The delay, gain and error, with one delay and gain for the whole length."""
    plan, frames = plan or make_plan(), range(UNIX, UNIX + count)
    reports = reports_of(plan, frames_of(plan, nodes + wanted + rest, frames, **options))
    samples = tuned(plan, reports, at, RATE)
    assert len(samples) == count * RATE
    return match(samples, ideal(plan, wanted, frames, at, RATE), 0.02 * RATE, RATE // 8)


def test_qpsk_under_three_other_emitters_has_no_symbol_error_in_twenty_frames():
    others = [
        table("emitters", kind="psk", frequency=FREQUENCY + 7 * PRIMES[0] + 20, symbol_rate=150),
        table("emitters", kind="noise", frequency=FREQUENCY - 31 * PRIMES[2] - 30, width=200),
        table(
            "emitters",
            kind="fsk",
            frequency=FREQUENCY + 99 * PRIMES[5],
            symbol_rate=60,
            deviation=50,
        ),
    ]
    delay, gain, error = rebuilt(QPSK, "".join(others), count=20)
    assert decibels(error) < ONE_NODE_DB - 6
    assert abs(gain) == pytest.approx(1, abs=0.01)
    assert -0.01 * RATE < delay < 0
    # A matched filter of unit gain leaves each symbol as it was sent, plus the filtered error.
    share = (np.abs(np.fft.fftfreq(len(error), 128 / RATE)) - 0.325) / 0.35
    left = np.fft.ifft(np.fft.fft(error) * np.cos(np.pi / 2 * np.clip(share, 0, 1)))
    assert np.abs(left).max() < 10 ** (-30 / 20) * np.sin(np.pi / 4)


def test_a_tone_keeps_its_level_and_phase_while_others_fold_onto_it():
    tone = table("tones", frequency=FREQUENCY + 33.3, level_db=-35, phase=0)
    others = "".join(
        table("tones", frequency=FREQUENCY + k * (prime + 13.3), level_db=-10)
        for k, prime in enumerate(PRIMES, 4)
    )
    _, gain, error = rebuilt(tone, others)
    assert abs(gain) == pytest.approx(1, abs=0.02)
    assert decibels(error) < ONE_NODE_DB - 6


def test_nodes_may_come_and_go_and_differ_in_gain():
    flaws = "".join(
        table("nodes", prime=prime, gain_db=gain)
        for prime, gain in zip(PRIMES, (-3, -2, -1, 0, 1, 2, 3), strict=True)
    )
    _, gain, error = rebuilt(
        QPSK, flaws, count=9, lost=lambda frame, prime: PRIMES.index(prime) == frame - UNIX - 1
    )
    assert abs(gain) == pytest.approx(1, abs=0.01)
    assert decibels(error) < ONE_NODE_DB - 6.5


def test_a_noisy_node_is_left_out():
    _, _, error = rebuilt(QPSK, table("nodes", prime=PRIMES[3], noise_db=-10))
    assert decibels(error) < ONE_NODE_DB - 7


def test_two_deaf_nodes_do_not_outvote_the_rest():
    deaf = "".join(table("nodes", prime=p, gain_db=-60, noise_db=20) for p in PRIMES[1:3])
    _, gain, error = rebuilt(QPSK, deaf)
    assert abs(gain) == pytest.approx(1, abs=0.01)
    assert decibels(error) < ONE_NODE_DB - 6


def test_clock_errors_are_taken_out():
    plan = make_plan("clock_ppm = 20\npilot = 103.9e6")
    pilot = table("tones", frequency=103.9e6, level_db=-12)
    _, _, error = rebuilt(QPSK, pilot, plan=plan, nodes=NODES + "clock_ppm = 20\n")
    assert decibels(error) < ONE_NODE_DB - 7


def test_real_samples_give_iq_without_their_mirror_image():
    # In the first node the image lies right on top.
    at = 100 * PRIMES[0] + 10
    wanted = table("emitters", kind="psk", frequency=at, symbol_rate=128)
    _, gain, error = rebuilt(wanted, plan=make_plan(samples="real", band=(0, 2e6)), at=at)
    assert abs(gain) == pytest.approx(1, abs=0.01)
    assert decibels(error) < ONE_NODE_DB + 6 - 6


def test_a_burst_that_begins_in_the_very_end_of_a_frame_is_whole():
    keys = {"symbol_rate": 50, "bits": "10110010", "start": 1.975, "every": 100}
    _, _, error = rebuilt(table("emitters", kind="keyed", frequency=FREQUENCY, **keys))
    assert np.abs(error).max() < 0.15 * 10 ** (-20 / 20)


@pytest.mark.parametrize("rate", [1, 77.7, 4003])
def test_lost_frames_hold_noise_at_the_floor_on_one_time_axis(rate):
    plan = make_plan(emissions=False)
    reports = reports_of(plan, frames_of(plan, "noise_db = -40", (0, 1, 5, 6)))
    samples = tuned(plan, reports, FREQUENCY, rate)
    assert len(samples) == np.ceil(7 * rate)
    if rate > 1:
        taken, lost = samples[: int(2 * rate)], samples[int(2 * rate) + 1 : int(5 * rate)]
        assert decibels(lost) == pytest.approx(decibels(taken), abs=1.5)
        assert decibels(taken) == pytest.approx(-40 + 10 * np.log10(rate / sum(PRIMES)), abs=1.5)


def test_splatter_that_fills_every_node_does_not_make_the_floor_jump():
    plan = make_plan(emissions=False)
    keys = {"width": 20_000, "level_db": -20, "start": 2.3, "length": 0.4, "every": 100}
    scene = "noise_db = -40\n" + table("emitters", kind="noise", frequency=103e6, **keys)
    samples = tuned(plan, reports_of(plan, frames_of(plan, scene, range(4))), FREQUENCY, 4000)
    assert decibels(samples[9400:10_600]) < decibels(samples[2000:8000]) + 6


@pytest.mark.parametrize("shared_clock", [False, True])
def test_gapless_nodes_with_wrong_clocks_give_one_phase_though_one_slips(shared_clock):
    plan, chance = make_plan(emissions=False), np.random.default_rng(1)
    lines = FREQUENCY + np.array([-90.3, 141.8]) - plan.center
    errors = np.full(7, 17e-6) if shared_clock else chance.uniform(-20e-6, 20e-6, 7)

    def block(frame, prime, error):
        slip = prime == PRIMES[3] and frame >= 3
        times = (frame * prime + slip + np.arange(prime)) / (rate := prime * (1 + error))
        samples = 0.1 * np.exp(2j * np.pi * (np.outer(times, lines) + prime / 7)).sum(axis=1)
        data = (samples + chance.normal(0, 1e-3, prime)).astype("<c8").tobytes()
        return Block(array="lab", node="n", frame=frame, dtype="cf32_le", data=data, rate=rate)

    frames = [[block(k, *node) for node in zip(PRIMES, errors, strict=True)] for k in range(6)]
    samples = tuned(plan, reports_of(plan, frames), FREQUENCY, RATE)
    mixed = samples * np.exp(-2j * np.pi * 141.8 / RATE * np.arange(len(samples)))
    each_frame = mixed.reshape(6, RATE).mean(axis=1)
    np.testing.assert_allclose(each_frame / each_frame[0], 1, atol=0.02)
