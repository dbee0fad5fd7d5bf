import json
import subprocess
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from primetone import Decoder, PrimetoneError, load_plan
from primetone.decoding.certified._certified_engine import CertifiedEngine
from primetone.planning._certified_plan import make_certified_plan, spare_blocks
from primetone.planning._plan import aliased_bin
from primetone.planning._planner import NoSavingError
from tests.certified.signals import colliders
from tests.support import NODE, PRIMETONE, free_port, run, started

REQUEST = {"band": (0, 50_000), "resolution": 1, "tones": 5}
IQ = make_certified_plan(**REQUEST, spares=2)
REAL = make_certified_plan(**REQUEST, spares=2, real=True)
BOTH = pytest.mark.parametrize("plan", [IQ, REAL], ids=["iq", "real"])
SEEDS = st.integers(0, 10**6)


def draw(rng, count):
    frequencies = 1.0 + rng.choice(49_998, count, replace=False)
    return frequencies, 10 ** -rng.random(count) * np.exp(2j * np.pi * rng.random(count))


def blocks_of(plan, frequencies, phasors, rng, noise=0.0, skew=0.0):
    blocks = []
    for prime in rng.permutation(plan.primes):
        times = (np.arange(prime) / prime + skew * rng.uniform(-1, 1)) / plan.resolution
        waves = np.exp(2j * np.pi * np.outer(times, np.subtract(frequencies, plan.center)))
        block = waves @ phasors + noise * (rng.standard_normal((prime, 2)) @ [1, 1j])
        blocks.append(block.real if plan.samples == "real" else block)
    return blocks


def assert_all_found(estimate, frequencies, phasors, tolerance=1e-8):
    found = estimate.amplitudes * np.exp(1j * estimate.phases)
    assert dict(zip(estimate.frequencies, found, strict=True)) == pytest.approx(
        dict(zip(frequencies, phasors, strict=True)), abs=tolerance
    )


def assert_none_wrong(estimate, frequencies, phasors):
    for frequency, amplitude in zip(estimate.frequencies, estimate.amplitudes, strict=True):
        nearest = np.abs(frequencies - frequency).argmin()
        assert abs(frequencies[nearest] - frequency) < 0.25
        assert amplitude == pytest.approx(abs(phasors[nearest]), rel=0.2)


@BOTH
@given(SEEDS, st.sampled_from([1, -1, -1e4]), st.integers(0, 2))
def test_hostile_tones_are_found_whichever_spares_are_lost(plan, seed, strength, lost):
    rng = np.random.default_rng(seed)
    kept = rng.permutation(plan.primes)[lost:].tolist()
    target = (0, 1, 50_000)[seed % 3]
    frequencies = [target, *colliders(target, kept, 0, 50_000, 4, rng)]
    phasors = [1, *[strength] * 4]
    blocks = [block for block in blocks_of(plan, frequencies, phasors, rng) if len(block) in kept]
    estimate = Decoder(plan).decode(blocks)
    assert_all_found(estimate, frequencies, phasors, 1e-6)
    assert (estimate.status, estimate.guaranteed) == ("degraded" if lost else "ok", True)


@BOTH
def test_estimates_grow_block_by_block(plan):
    rng = np.random.default_rng(0)
    tones, decoder = draw(rng, 5), Decoder(plan)
    estimates = [decoder.add(7, block) for block in blocks_of(plan, *tones, rng, noise=0.01)]
    assert [estimate.status for estimate in estimates[:4]] == ["insufficient"] * 4
    assert [e.guaranteed for e in estimates] == [False] * (len(plan.primes) - 3) + [True] * 3
    for estimate in estimates[8:]:
        assert_all_found(estimate, *tones, 0.005)


@BOTH
def test_adjacent_tones_and_single_precision(plan):
    frequencies, phasors = np.arange(700.0, 705.0), np.array([0.01, -1, 1, 1j, 1e-4])
    blocks = blocks_of(plan, frequencies, phasors, np.random.default_rng(0))
    estimate = Decoder(plan).decode(b.astype("f" if plan is REAL else "F") for b in blocks)
    assert_all_found(estimate, frequencies, phasors, 1e-6)
    assert estimate.guaranteed


def test_integer_samples_blame_no_node():
    rng = np.random.default_rng(0)
    for frequency in [REAL.primes[0], REAL.primes[5] * 3, *draw(rng, 15)[0]]:
        blocks = blocks_of(REAL, [frequency], [0.5j**0.3], rng)
        estimate = Decoder(REAL).decode(np.round(b * 32_768).astype(np.int16) for b in blocks)
        assert_all_found(estimate, [frequency], [0.5j**0.3], 1e-4)
        assert (estimate.status, estimate.guaranteed) == ("ok", True)


def test_bad_nodes_are_named_and_spares_cover_them():
    rng = np.random.default_rng(0)
    tones = draw(rng, 5)
    blocks = blocks_of(IQ, *tones, rng, noise=0.001)
    blocks[0] = blocks[0] + 100 * rng.standard_normal(len(blocks[0]))
    blocks[1] = blocks[1] * 0
    assert Decoder(IQ).decode(blocks).guaranteed
    blocks[2] = -blocks[2]
    estimate = Decoder(IQ).decode(blocks)
    assert_all_found(estimate, *tones, 0.001)
    assert (estimate.status, estimate.guaranteed, estimate.blocks) == ("degraded", False, 20)
    faults = {verdict.prime: verdict.set_aside for verdict in estimate.verdicts}
    assert [faults[len(block)] for block in blocks[:4]] == ["noisy", "stuck", "inconsistent", None]


@BOTH
@pytest.mark.parametrize(
    ("count", "off", "skew"), [(5, 0.5, 0), (1, 0.3, 0), (5, 0.02, 0), (5, 0, 1e-4), (70, 0, 0)]
)
@settings(max_examples=8)
@given(SEEDS, st.sampled_from([0, 0.003]), st.sampled_from([None, 9]))
def test_broken_assumptions_give_no_wrong_tone(plan, count, off, skew, seed, noise, kept):
    rng = np.random.default_rng(seed)
    frequencies, phasors = draw(rng, count)
    frequencies += off * rng.uniform(0.3, 1, count)
    estimate = Decoder(plan).decode(blocks_of(plan, frequencies, phasors, rng, noise, skew)[:kept])
    assert_none_wrong(estimate, frequencies, phasors)
    assert not estimate.guaranteed
    assert estimate.note
    assert estimate.status == "crowded" or (kept and count > 5)


@pytest.mark.parametrize("extra", [0, 12, 40])
def test_too_many_tones_cannot_conjure_one(extra):
    """Equal tones that together fill one absent frequency's bin in every block."""
    rng = np.random.default_rng(extra)
    frequencies = np.array([*colliders(0, IQ.primes, 0, 50_000, 23, rng), *draw(rng, extra)[0]])
    assert all((frequencies % prime == 0).any() for prime in IQ.primes)
    phasors = np.ones(len(frequencies))
    estimate = Decoder(IQ).decode(blocks_of(IQ, frequencies, phasors, rng))
    assert_none_wrong(estimate, frequencies, phasors)
    assert not estimate.guaranteed


def test_the_planned_number_does_not_cap_the_report():
    rng = np.random.default_rng(0)
    tones = draw(rng, 9)
    estimate = Decoder(IQ).decode(blocks_of(IQ, *tones, rng))
    assert_all_found(estimate, *tones)
    assert (estimate.status, estimate.guaranteed) == ("ok", False)


@BOTH
def test_silence_noise_and_nothing(plan):
    rng = np.random.default_rng(0)
    for noise in (0, *[1] * 20):
        estimate = Decoder(plan).decode(blocks_of(plan, [], [], rng, noise))
        assert (len(estimate.frequencies), estimate.status) == (0, "ok")
        assert np.isfinite([estimate.floor_db, estimate.explained]).all()
    assert Decoder(plan).decode([]).status == "insufficient"


@BOTH
def test_the_displayed_spectrum_has_a_tone_at_its_aliased_bin(plan):
    block = blocks_of(plan, [12_345], [0.1], np.random.default_rng(0))[0]
    levels = CertifiedEngine(plan).transform(block).levels_db()
    assert levels[int(aliased_bin(plan, 12_345, len(block)))] == pytest.approx(-20)


def test_tones_are_whole_multiples_of_the_resolution():
    plan = make_certified_plan(band=(433_000_010, 435_000_040), resolution=25, tones=2)
    frequencies, phasors = [433_000_025, 435_000_025], [1, 0.5j]
    blocks = blocks_of(plan, frequencies, phasors, np.random.default_rng(0))
    assert_all_found(Decoder(plan).decode(blocks), frequencies, phasors)


def test_bad_blocks_are_refused():
    engine, block = CertifiedEngine(IQ), np.ones(IQ.primes[0], dtype=complex)
    engine.transform(block, rate=len(block))
    for arguments, message in (
        ((block[1:],), "plan's primes"),
        ((block.real,), "complex"),
        ((block * np.nan,), "finite"),
        ((block, len(block) * 1.00001), "exactly 37 samples/s"),
    ):
        with pytest.raises(PrimetoneError, match=message):
            engine.transform(*arguments)


def test_the_planner():
    assert sum(make_certified_plan(**REQUEST).primes) <= 1_791
    assert spare_blocks(IQ) == spare_blocks(REAL) == 2
    with pytest.raises(NoSavingError):
        make_certified_plan(**{**REQUEST, "tones": 100})
    for change, message in (
        ({"max_rate": 100}, "rates up to 131 Hz"),
        ({"clock_ppm": 20}, "one reference"),
        ({"spares": -1}, "spares"),
        ({"tones": 600}, "1,201 blocks"),
    ):
        with pytest.raises(PrimetoneError, match=message):
            make_certified_plan(**{**REQUEST, **change})
    with pytest.raises(PrimetoneError, match="needs 5 to"):
        Decoder(replace(IQ, primes=IQ.primes[:4]))


@pytest.mark.parametrize(("flags", "lost"), [((), 0), (("--real",), 2)], ids=["iq", "real"])
def test_through_the_commands(tmp_path, flags, lost):
    path, scene = tmp_path / "plan.toml", tmp_path / "scene.toml"
    planning = "plan --band 0:50k --resolution 1 --tones 3 --certified --spares 2 --nodes 2 -o"
    planned = run(PRIMETONE, *planning.split(), path, *flags)
    assert "any 2 may be lost" in planned.stdout
    tones = {49_999: (-6, 1.0), 1_234: (-20, -2.5), 1_235: (-46, 0.25)}
    scene.write_text(
        "duration = 3\nnoise_db = -90\n"
        + "".join(
            f"[[tones]]\nfrequency = {frequency}\nlevel_db = {level}\nphase = {phase}\n"
            for frequency, (level, phase) in tones.items()
        )
    )
    primes, address = load_plan(path).primes[lost:], f"tcp://127.0.0.1:{free_port()}"
    serve = (PRIMETONE, "serve", path, "--bind", address, "--json", "--frames", 3)
    with ExitStack() as stack:
        server = stack.enter_context(
            started(*serve, "--deadline", 3 if lost else 60, stdout=subprocess.PIPE, text=True)
        )
        # With blocks missing, frames end at the deadline, so one node sends the rest together.
        for share in [primes] if lost else [primes[::2], primes[1::2]]:
            chosen = [word for prime in share for word in ("--prime", prime)]
            stack.enter_context(
                started(NODE, path, *chosen, "--connect", address, "--source", scene)
            )
        reports = [json.loads(line) for line in server.communicate(timeout=120)[0].splitlines()]
    assert [report["frame"] for report in reports] == [0, 1, 2]
    for report in reports:
        assert (report["status"], report["guaranteed"]) == ("degraded" if lost else "ok", True)
        found = [(t["frequency"], t["level_db"], t["phase"]) for t in report["tones"]]
        assert np.allclose(found, [(f, *rest) for f, rest in tones.items()], rtol=0, atol=0.02)
