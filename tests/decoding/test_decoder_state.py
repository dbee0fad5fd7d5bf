"""Plain integers as samples, and decoders that are pickled."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.scenes import Scene, draw_blocks, draw_tones, scene_plan, sum_of_tones
from primetone import Decoder, PrimetoneError, scan
from primetone.planning._certified_plan import make_certified_plan
from primetone.planning._planner import make_plan

SAMPLE = Path(__file__).parents[1] / "samples" / "decoder-v1.pickle"
REAL = make_plan(band=(0, 48e3), resolution=1.0, tones=10, real=True, max_rate=1024)


def counts(rate):
    return np.rint(1000 * np.cos(2 * np.pi * 440.25 * np.arange(rate) / rate)).astype(np.int64)


@pytest.mark.parametrize(
    "convert", [np.asarray, np.ndarray.tolist, lambda x: (x + 1000).astype(np.uint64)]
)
def test_wide_integers_are_taken_as_they_are_like_scan(convert):
    decoded = Decoder(REAL).decode([convert(counts(prime)) for prime in REAL.primes])
    (scanned,) = scan(convert(counts(96_000)), 96_000, resolution=1).frames
    for estimate in decoded, scanned:
        tone = np.abs(estimate.frequencies - 440.25) < 0.01
        assert estimate.amplitudes[tone] == pytest.approx([1000], rel=0.01)


def same(first, second):
    return (
        np.array_equal(first.frequencies, second.frequencies)
        and np.array_equal(first.amplitudes, second.amplitudes)
        and list(first.verdicts) == list(second.verdicts)
    )


@pytest.mark.parametrize(
    ("scene", "average"),
    [(Scene(tones=20, clock_ppm=20, pilot=1.9e6), 1), (Scene(tones=20, spread_db=0, snr_db=8), 8)],
    ids=["clocks", "average"],
)
def test_a_pickled_decoder_carries_on_with_what_it_learned(scene, average):
    plan, rng = replace(scene_plan(scene), average=average), np.random.default_rng(0)
    tones, errors = draw_tones(scene, rng), rng.uniform(-1e-6, 1e-6, 7) * scene.clock_ppm
    *earlier, last = (draw_blocks(scene, *tones, rng, errors) for _ in range(9))
    decoder = Decoder(plan)
    for blocks in earlier:
        decoder.decode(blocks)
    for block in last[:-1]:
        decoder.add(9, block)
    loaded = pickle.loads(pickle.dumps(decoder))
    assert same(loaded.add(9, last[0]), decoder.add(9, last[0]))
    estimate = loaded.add(9, last[-1])
    assert same(estimate, decoder.add(9, last[-1]))
    assert not same(estimate, Decoder(plan).decode(last))


@pytest.mark.parametrize(
    "plan",
    [
        replace(REAL, band=(0.0, 2205.0), primes=(4410,)),
        make_certified_plan(band=(0, 50_000), resolution=1, tones=1, real=True),
    ],
    ids=["full rate", "certified"],
)
def test_every_kind_of_decoder_pickles_in_the_middle_of_a_frame(plan):
    blocks = [sum_of_tones([440], np.array([0.5]), prime).real for prime in plan.primes]
    decoder = Decoder(plan)
    for block in blocks:
        decoder = pickle.loads(pickle.dumps(decoder))
        estimate = decoder.add(0, block)
    assert estimate.status == "ok"
    assert estimate.frequencies == pytest.approx([440], abs=0.01)


def test_the_first_version_loads_and_a_later_one_is_refused():
    """It has decoded a frame with a pilot and clocks 30 ppm fast, and holds six blocks of one."""
    decoder = pickle.loads(SAMPLE.read_bytes())
    state = decoder.__getstate__()
    prime = max(state["plan"].primes)
    estimate = decoder.add(1, sum_of_tones([9000.3], np.array([0.5]), prime, 0, 30e-6).real)
    assert estimate.blocks == 7
    assert estimate.frequencies[0] == pytest.approx(9000.3, abs=0.02)
    assert [len(powers) for powers in state["averaged"].values()] == [1] * 7
    with pytest.raises(PrimetoneError, match="newer primetone"):
        decoder.__setstate__(state | {"version": 2})
