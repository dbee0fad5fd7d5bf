"""What a block keeps, and what the search says that it took from it."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.scenes import SCENES, draw_blocks, draw_tones, scene_plan, sum_of_tones
from primetone import Decoder, PrimetoneError
from primetone.decoding._decoder import engine_for
from primetone.decoding.tones._solver import Calibration, Solver

WIDE = SCENES["wide"]


@pytest.mark.parametrize("clock_ppm", [0, 20])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_a_bad_value_is_refused_and_leaves_no_trace(dtype, clock_ppm):
    plan, rng = replace(scene_plan(WIDE), clock_ppm=clock_ppm), np.random.default_rng(0)
    blocks = [block.astype(dtype) for block in draw_blocks(WIDE, *draw_tones(WIDE, rng), rng)]
    decoder, bad = Decoder(plan), blocks[3].copy()
    bad[0] = np.inf
    with pytest.raises(PrimetoneError, match="NaN, infinity"):
        decoder.decode([*blocks[:3], bad, *blocks[4:]])
    for block in blocks:
        with pytest.raises(PrimetoneError, match="NaN, infinity"):
            decoder.add(0, bad)
        estimate = decoder.add(0, block)
    assert np.array_equal(estimate.frequencies, Decoder(plan).decode(blocks).frequencies)


def test_a_frame_may_mix_precisions():
    rng, decoder = np.random.default_rng(0), Decoder(scene_plan(WIDE))
    blocks = draw_blocks(WIDE, *draw_tones(WIDE, rng), rng)
    mixed = [block.astype(np.complex64) if n % 2 else block for n, block in enumerate(blocks)]
    assert np.array_equal(decoder.decode(mixed).frequencies, decoder.decode(blocks).frequencies)


def test_a_block_keeps_its_samples_and_rate_ratio():
    plan = scene_plan(WIDE)
    samples = np.arange(2 * plan.primes[0])[::2] * 1j
    block = engine_for(plan).transform(samples, rate=1.001 * plan.primes[0])
    assert block.samples.dtype == np.complex64
    assert np.array_equal(block.samples, samples)
    assert block.rate_ratio == pytest.approx(1 / 1.001)


def test_the_caller_may_reuse_an_array_that_it_added():
    rng, decoder = np.random.default_rng(0), Decoder(scene_plan(WIDE))
    blocks = [b.astype(np.complex64) for b in draw_blocks(WIDE, *draw_tones(WIDE, rng), rng)]
    whole = decoder.decode(blocks)
    for block in blocks:
        added = decoder.add(0, block)
        block[:] = 0
    assert np.array_equal(added.frequencies, whole.frequencies)


@pytest.mark.parametrize("gain", [None, 2.0])
def test_what_was_subtracted_is_each_tone_at_the_blocks_middle(gain):
    plan, ones = scene_plan(WIDE), np.ones(7)
    frequencies, amplitudes = np.array([-1e6 - 0.3, 777.7, 54_321.2]), np.array([1, 0.3j, -0.1])
    primes = sorted(plan.primes)
    blocks = [engine_for(plan).transform(sum_of_tones(frequencies, amplitudes, p)) for p in primes]
    known = gain and Calibration(ones, 0 * ones, gain * ones)
    solution = Solver(plan, keeps_subtracted=True).solve(blocks[1:], known)
    positions, coefficients, _ = solution.subtracted
    middles = np.array([prime // 2 / prime for prime in primes])
    wanted = amplitudes[:, None] * np.exp(2j * np.pi * np.outer(frequencies, middles))
    assert positions[:, 1:] == pytest.approx(frequencies[:, None] % primes[1:], abs=1e-3)
    assert coefficients[:, 1:] == pytest.approx(wanted[:, 1:], abs=1e-3)
    assert not coefficients[:, 0].any()
    more = solution.with_tones(slice(1, None), np.array([5.0]), np.array([9.0]), np.array([3]))
    assert np.array_equal(more.subtracted.coefficients, [0 * ones, *coefficients[1:]])
    assert Solver(plan).solve(blocks).subtracted is None
