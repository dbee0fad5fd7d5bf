"""What each kind of signal is reported as, by slow samplers and at the full rate."""

import numpy as np
import pytest

from benchmarks.emitters import fsk, keyed, noise, qpsk
from primetone import Decoder
from tests.decoding.emissions.bands import (
    CARRIER,
    FULL_RATE,
    PLANS,
    SLOW,
    WIDE,
    carrier,
    decode,
    sample,
    steady_tones,
)

every_plan = pytest.mark.parametrize("plan", PLANS.values(), ids=PLANS)
slow_plans = pytest.mark.parametrize("plan", SLOW.values(), ids=SLOW)
RNG = np.random.default_rng(1)
QPSK, NOISE, KEYED, FSK = (
    kind(width, 0, 1, RNG) for kind, width in ((qpsk, 100), (noise, 250), (keyed, 120), (fsk, 120))
)
FRAME = np.arange(8192) / 8192


def level_db(values):
    return 10 * np.log10(np.mean(np.abs(values) ** 2))


@every_plan
@pytest.mark.parametrize("shape", [QPSK, NOISE, KEYED, FSK], ids=["QPSK", "noise", "keyed", "FSK"])
@pytest.mark.parametrize("hiss", [0.01, 0])
def test_a_modulated_carrier_is_one_emission_and_no_tone(plan, shape, hiss):
    estimate = decode(plan, lambda t: 0.3 * shape(t) * carrier(t), noise=hiss)
    (emission,) = estimate.emissions
    below = np.cumsum(np.abs(np.fft.fftshift(np.fft.fft(shape(FRAME)))) ** 2)
    low, high = CARRIER - 4096 + np.searchsorted(below / below[-1], [0.025, 0.975])
    assert (emission.low, emission.high) == pytest.approx((low, high), abs=0.15 * (high - low))
    assert emission.level_db == pytest.approx(level_db(0.3 * shape(FRAME)), abs=0.3)
    assert emission.votes == len(plan.primes)
    assert steady_tones(estimate) == []
    assert estimate.explained > 0.95


@every_plan
def test_repeated_bursts_are_apart_up_to_the_frames_end(plan):
    estimate = decode(plan, lambda t: 0.3 * ((3.3 * t - 0.2) % 1 < 0.2) * NOISE(t) * carrier(t))
    times = sorted((one.start, one.stop) for one in estimate.emissions)
    starts = (np.arange(4) + 0.2) / 3.3
    assert times == pytest.approx(
        np.column_stack([starts, np.minimum(starts + 0.2 / 3.3, 1)]), abs=0.008
    )


@every_plan
def test_a_carriers_line_is_marked(plan):
    estimate = decode(plan, lambda t: 0.3 * KEYED(t) * carrier(t))
    assert estimate.frequencies[0] == pytest.approx(CARRIER, abs=0.5)
    assert estimate.tone_emissions[0] == 0


@every_plan
@pytest.mark.parametrize(
    ("signal", "tones"),
    [
        (lambda t: (1 + 0.5 * np.cos(2 * np.pi * 30.2 * t)) * carrier(t), [-30.2, 0, 30.2]),
        (lambda t: carrier(t, CARRIER - 0.5 + 0.5 * t), [0]),
        (lambda t: np.exp(-0.5 * t) * carrier(t), [0]),
    ],
    ids=["three lines", "drifting a bin", "fading"],
)
def test_steady_lines_stay_tones(plan, signal, tones):
    estimate = decode(plan, lambda t: 0.3 * signal(t))
    assert not estimate.emissions
    assert steady_tones(estimate) == pytest.approx(CARRIER + np.array(tones), abs=0.1)


@every_plan
@pytest.mark.parametrize(
    ("emitter", "amplitude"),
    [(QPSK, 0.5), (lambda t: QPSK(t) * (abs(t - 0.4) < 0.03), 0.03)],
    ids=["over a carrier", "under a burst"],
)
def test_a_tone_in_an_emissions_band_stays_a_tone(plan, emitter, amplitude):
    estimate = decode(
        plan, lambda t: 0.3 * emitter(t) * carrier(t) + amplitude * carrier(t, 10_020.6)
    )
    (emission,) = estimate.emissions
    assert steady_tones(estimate) == pytest.approx([10_020.6], abs=0.2)
    energy = emission.level_db + 10 * np.log10(emission.stop - emission.start)
    assert energy == pytest.approx(level_db(0.3 * emitter(FRAME)), abs=1)


@every_plan
@pytest.mark.parametrize(
    ("signal", "box"),
    [
        (lambda t: carrier(t, CARRIER + 10 * t), (0.5, 19.5, 0, 1)),
        (lambda t: carrier(t) * (t < 0.5), (-4, 4, 0, 0.5)),
    ],
    ids=["wandering", "switched off"],
)
def test_an_unsteady_line_is_an_emission(plan, signal, box):
    estimate = decode(plan, lambda t: 0.3 * signal(t))
    (one,) = estimate.emissions
    assert (one.low - CARRIER, one.high - CARRIER) == pytest.approx(box[:2], abs=1.5)
    assert (one.start, one.stop) == pytest.approx(box[2:], abs=0.05)
    assert steady_tones(estimate) == []


@every_plan
def test_a_weaker_signal_in_the_next_channel_is_its_own(plan):
    def signal(t):
        return 0.3 * QPSK(t) * carrier(t) + 0.03 * QPSK(1 - t) * carrier(t, CARRIER + 140)

    strong, weak = decode(plan, signal, noise=0.001).emissions
    assert (strong.frequency, weak.frequency) == pytest.approx((CARRIER, CARRIER + 140), abs=4)
    assert strong.level_db - weak.level_db == pytest.approx(20, abs=0.5)


@pytest.mark.parametrize("plan", [WIDE, FULL_RATE["full iq"]], ids=["slow", "full rate"])
def test_a_keyed_carrier_at_the_centre_is_not_taken_for_an_offset(plan):
    estimate = decode(plan, lambda t: 0.3 * KEYED(t))
    assert estimate.emissions[0].level_db == pytest.approx(level_db(0.3 * KEYED(FRAME)), abs=0.3)
    assert steady_tones(estimate) == []


def test_a_train_of_pulses_in_long_blocks_is_one_emission():
    """Its spectrum is a comb of lines, hundreds of bins apart."""
    plan, bits = FULL_RATE["full iq"], np.random.default_rng(0).integers(1, 3, 400)

    def signal(t):
        return (
            0.3 * (300 * t % 1 < bits[(300 * t).astype(int)] / 3) * (t > 0.2) * carrier(t, 1000.5)
        )

    estimate = decode(plan, signal)
    (one,) = estimate.emissions
    assert (one.start, one.stop) == pytest.approx((0.2, 1), abs=0.005)
    assert steady_tones(estimate) == []


def test_stations_stand_apart_from_the_noise_of_a_receivers_passband():
    passband = noise(2600, 0, 1, np.random.default_rng(2))
    stations = {1200: fsk(40, 0, 1, RNG), 2100: qpsk(40, 0, 1, RNG)}

    def signal(t):
        own = sum(0.06 * shape(t) * carrier(t, at) for at, shape in stations.items())
        return own + 0.05 * passband(t) * carrier(t, 1600)

    found = decode(FULL_RATE["full real"], signal, noise=1e-4).emissions
    narrow = sorted(one.frequency for one in found if one.high - one.low < 100)
    assert narrow == pytest.approx(list(stations), abs=8)
    assert len(found) == 3


@slow_plans
@pytest.mark.parametrize("kind", ["click", "sweep through everything", "outside the band"])
def test_what_cannot_be_placed_is_said_to_be_there(plan, kind):
    low, high = plan.band
    signals = {
        "click": lambda t: 3 * (abs(t - 0.4) < 0.001) * RNG.standard_normal(len(t)),
        "sweep through everything": lambda t: carrier(t, low + (high - low) / 2 * t),
        "outside the band": lambda t: 0.3 * QPSK(t) * carrier(t, 1.3 * high),
    }
    estimate = decode(plan, signals[kind], skew=0)
    assert (estimate.status, estimate.emissions) == ("crowded", ())
    assert "no frequency explains" in estimate.note


@every_plan
@pytest.mark.parametrize("hiss", [0, 1e-9, 1, 1e9])
def test_noise_and_silence_hold_nothing(plan, hiss):
    for seed in range(3):
        estimate = decode(plan, np.zeros_like, noise=hiss, seed=seed)
        assert (estimate.status, estimate.emissions) == ("ok", ())


@pytest.mark.parametrize("fault", ["dead", "loud", "another signal"])
def test_a_bad_block_is_set_aside(fault):
    blocks, _ = sample(WIDE, lambda t: 0.3 * QPSK(t) * carrier(t))
    others, _ = sample(WIDE, lambda t: 0.3 * NOISE(t) * carrier(t, 777_777))
    hiss, _ = sample(WIDE, np.zeros_like, noise=10)
    blocks[2] = {"dead": 0 * blocks[2], "loud": hiss[2], "another signal": others[2]}[fault]
    estimate = Decoder(WIDE).decode(blocks)
    (one,) = estimate.emissions
    assert (one.frequency, one.votes) == pytest.approx((CARRIER, 6), abs=0.9)
    assert estimate.status == "degraded"
    assert [verdict.prime for verdict in estimate.verdicts if verdict.set_aside] == [WIDE.primes[2]]


def test_a_frame_full_of_everything_ends():
    """Its work is bounded, and what is left over is owned up to."""
    rng = np.random.default_rng(4)
    places, times = rng.uniform(-2e6, 2e6, 300), rng.random(300)

    def signal(t):
        return sum(
            carrier(t, f) * (abs(t - at) < 0.02) for f, at in zip(places, times, strict=True)
        )

    estimate = decode(WIDE, signal)
    assert estimate.status == "crowded" or estimate.explained > 0.8
    for one in estimate.emissions:
        assert np.abs(places - one.frequency).min() < one.high - one.low + 50


@pytest.mark.parametrize("plan", FULL_RATE.values(), ids=FULL_RATE)
@pytest.mark.parametrize("hiss", [0, 1e-4, 0.03])
def test_steady_tones_at_the_full_rate_leave_no_emission(plan, hiss):
    """Between bins, and near enough to 0 Hz for a real tone's mirror image to spread there."""
    rng = np.random.default_rng(0)
    for _ in range(5):
        sent = {rng.uniform(9, 20): 0.5, rng.uniform(60, 99): 0.01, rng.uniform(200, 14e3): 0.1}
        estimate = decode(
            plan, lambda t, sent=sent: sum(a * carrier(t, f) for f, a in sent.items()), noise=hiss
        )
        assert not estimate.emissions
        assert steady_tones(estimate) == pytest.approx(list(sent), abs=0.1)


def test_close_carriers_that_start_apart_are_two():
    first, second = (qpsk(32, 0, 1, np.random.default_rng(seed)) for seed in (1, 2))
    estimate = decode(
        PLANS["iq"],
        lambda t: first(t) * carrier(t) + second(t) * carrier(t, CARRIER + 90) * (t > 0.6),
    )
    assert sorted(one.frequency - CARRIER for one in estimate.emissions) == pytest.approx(
        [0, 90], abs=6
    )


@every_plan
@pytest.mark.parametrize("away", [(0.85, 0.97), (0.3, 0.42)])
def test_slow_fsk_that_rests_on_one_line_leaves_no_tone(plan, away):
    def signal(time):
        return 0.3 * carrier(time) * np.exp(2j * np.pi * 8 / np.ptp(away) * np.clip(time, *away))

    estimate = decode(plan, signal)
    (emission,) = estimate.emissions
    assert emission.level_db == pytest.approx(level_db(0.3), abs=0.3)
    assert steady_tones(estimate) == []


def test_the_skirts_of_faint_keying_count_in_its_width():
    ratios = []
    for seed in range(8):
        bits = np.random.default_rng(seed).integers(0, 2, 200)

        def shape(time, bits=bits):
            return bits[(80 * time + 10).astype(int)]

        (emission,) = decode(WIDE, lambda t: shape(t) * carrier(t), noise=2.5, seed=seed).emissions
        below = np.cumsum(np.abs(np.fft.fftshift(np.fft.fft(shape(FRAME)))) ** 2)
        width = np.ptp(np.searchsorted(below / below[-1], [0.025, 0.975]))
        ratios.append((emission.high - emission.low) / width)
    assert np.median(ratios) == pytest.approx(1, abs=0.2)
