"""An emission's samples and copies, against the signal that was sent."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.emitters import qpsk
from primetone import Decoder
from primetone.decoding._decoder import engine_for
from tests.decoding.emissions.bands import CARRIER, PLANS, SLOW, WIDE, carrier, decode, sample

QPSK = qpsk(150, 0, 1, np.random.default_rng(1))


def sent(time):
    return 0.3 * QPSK(time) * carrier(time)


def error_db(got, wanted):
    """After the best common phase, which nodes that share none cannot know."""
    turned = wanted * np.exp(1j * np.angle(np.vdot(wanted, got)))
    return 10 * np.log10(np.sum(np.abs(got - turned) ** 2) / np.sum(np.abs(wanted) ** 2))


@pytest.mark.parametrize("plan", PLANS.values(), ids=PLANS)
def test_samples_are_the_signal_about_its_frequency(plan):
    (one,) = decode(plan, sent, skew=0).emissions
    time = one.start + np.arange(len(one.samples)) / one.sample_rate
    assert len(time) == pytest.approx((one.stop - one.start) * one.sample_rate, abs=2)
    assert error_db(one.samples, sent(time) * carrier(time, -one.frequency)) < -23


def test_seven_nodes_rebuild_it_with_less_noise_than_one_has():
    (one,) = decode(WIDE, sent, noise=0.5, skew=0).emissions
    time = np.arange(1024) / 1024
    rebuilt = error_db(one._waveform.render(CARRIER, 1024), 0.3 * QPSK(time))
    in_one_node = 10 * np.log10(0.5**2 * 150 / max(WIDE.primes) / np.mean(abs(sent(time)) ** 2))
    assert rebuilt < in_one_node - 6


@pytest.mark.parametrize("plan", SLOW.values(), ids=SLOW)
def test_copies_say_how_each_node_saw_it(plan):
    blocks, starts = sample(plan, sent)
    first, step, spectrum, copies = Decoder(plan).decode(blocks).emissions[0]._waveform
    delays = np.array([copy.delay for copy in copies])
    errors = abs(delays - starts - np.median(delays - starts))
    # In a short real block, a copy may lie on its own mirror image.
    assert sorted(errors)[-2] < 1e-4
    assert errors.max() < 1e-3
    lefts = []
    for block, copy in zip(blocks, copies, strict=True):
        time, offsets = np.arange(copy.prime) / copy.prime, step * np.arange(len(spectrum))
        waveform = np.exp(2j * np.pi * np.outer(time + copy.delay, offsets)) @ spectrum
        model = copy.gain * waveform * carrier(time, first)
        left = block - (model.real if plan.samples == "real" else model)
        inside = slice(copy.prime // 50, -copy.prime // 50)
        lefts.append(np.std(left[inside]))
    assert sorted(lefts)[-2] < 0.015


def test_nodes_that_state_other_rates_are_lined_up():
    engine, ratios = engine_for(WIDE), 1 + np.linspace(-0.002, 0.002, 7)
    spectra = [
        engine.transform(sent(np.arange(prime) / (prime * ratio)), prime * ratio)
        for prime, ratio in zip(WIDE.primes, ratios, strict=True)
    ]
    (one,) = engine.solve(spectra, final=True).emissions
    assert (one.frequency, one.votes) == pytest.approx((CARRIER, 7), abs=3)


def test_clocks_that_no_tone_has_shown_are_searched_for():
    plan, errors = replace(WIDE, clock_ppm=5), np.array([4, -4, 2, -1, 0, 3, -3]) * 1e-6
    rng, blocks = np.random.default_rng(0), []
    for prime, error in zip(plan.primes, errors, strict=True):
        time = np.arange(prime) / (prime * (1 + error))
        blocks.append(0.3 * QPSK(time) * carrier(time, 1e6) + 0.01 * rng.standard_normal(prime))
    (one,) = Decoder(plan).decode(blocks).emissions
    assert one.frequency == pytest.approx(1e6, abs=8)
    assert one.level_db == pytest.approx(10 * np.log10(np.mean(abs(sent(time)) ** 2)), abs=0.3)


def test_the_order_of_blocks_and_of_frames_does_not_matter():
    blocks, _ = sample(WIDE, sent)
    decoder, first = Decoder(WIDE), Decoder(WIDE).decode(blocks).emissions[0]
    decoder.decode(sample(WIDE, sent, seed=5)[0])
    for block in reversed(blocks):
        estimate = decoder.add(0, block)
    assert repr(estimate.emissions[0]) == repr(first)


def test_an_estimate_keeps_its_waveforms_in_a_pickle():
    estimate = decode(WIDE, sent)
    loaded = pickle.loads(pickle.dumps(estimate))
    np.testing.assert_array_equal(loaded.emissions[0].samples, estimate.emissions[0].samples)


def test_a_plan_without_the_key_looks_for_none():
    estimate = decode(replace(WIDE, emissions=False), sent)
    assert (estimate.emissions, estimate.tone_emissions) == ((), None)
