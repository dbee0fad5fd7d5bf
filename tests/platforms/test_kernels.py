"""One pass through each family of kernels, against known signals or numpy's FFT.

`make avx2` and `make aarch64` compile them for other processors, so this file needs no other test.
"""

import os

import numba
import numpy as np
import pytest

import primetone
from primetone.planning._planner import make_plan

# The widest vector registers that code for each processor must use, and must not.
REGISTERS = {"haswell": ("ymm", "zmm"), "cortex-a72": (".2d", "mm")}


@pytest.mark.skipif(os.environ.get("NUMBA_CPU_NAME") not in REGISTERS, reason="no processor named")
def test_the_code_is_for_the_processor_that_was_named():
    double = numba.njit(lambda values: 2 * values)
    double(np.zeros(64))
    assembly = double.inspect_asm(double.signatures[0])
    operands = "".join(line for line in assembly.splitlines() if line.lstrip()[:1] in ("v", "f"))
    wanted, unwanted = REGISTERS[os.environ["NUMBA_CPU_NAME"]]
    assert wanted in operands
    assert unwanted not in operands


@pytest.mark.parametrize("real", [False, True], ids=["iq", "real"])
def test_the_decoder(real):
    plan = make_plan(band=(0, 1e6), resolution=1, tones=20, real=real)
    random = np.random.default_rng(1)
    frequencies, amplitudes = random.uniform(0, 1e6, 20), np.geomspace(0.1, 0.001, 20)
    blocks = []
    for prime in plan.primes:
        turns = np.outer(np.arange(prime) / prime, frequencies - plan.center) + random.random(20)
        block = np.exp(2j * np.pi * turns) @ amplitudes + random.normal(0, 1e-4, prime)
        blocks.append(block.real if real else block)
    decoder = primetone.Decoder(plan)
    for estimate in (decoder.decode(blocks), [decoder.add(0, block) for block in blocks][-1]):
        assert estimate.status == "ok"
        assert estimate.frequencies == pytest.approx(frequencies, abs=0.05)
        assert estimate.amplitudes == pytest.approx(amplitudes, rel=0.03)


def test_the_emission_decoder():
    plan = make_plan(band=(0, 1e6), resolution=1, tones=20, emissions=True)
    random, blocks = np.random.default_rng(4), []
    for prime in plan.primes:
        time = np.arange(prime) / prime
        # A chirp over 200 Hz, from 0.3 to 0.5 s.
        turns = (654_321 - plan.center) * time + 500 * (time - 0.4) ** 2 + random.random()
        burst = 0.1 * np.exp(2j * np.pi * turns) * (np.abs(time - 0.4) < 0.1)
        blocks.append(burst + random.normal(0, 1e-3, (prime, 2)) @ [1, 1j])
    [found] = primetone.Decoder(plan).decode(blocks).emissions
    assert (found.low, found.high) == pytest.approx((654_221, 654_421), abs=25)
    assert (found.start, found.stop) == pytest.approx((0.3, 0.5), abs=0.02)
    assert found.level_db == pytest.approx(-20, abs=1)


@pytest.mark.parametrize("noise", [0, 0.1], ids=["exact", "noisy"])
def test_sfft(noise):
    random, length = np.random.default_rng(2), 2**18
    spectrum = np.zeros(length, complex)
    places = random.choice(length, 20, replace=False)
    spectrum[places] = length * np.exp(2j * np.pi * random.random(20))
    samples = np.fft.ifft(spectrum) + noise * random.normal(size=length)
    found = primetone.sfft(samples, k=20)
    assert found.method == ("pursuit" if noise else "prony")
    assert sorted(found.indices) == sorted(places)
    dense = np.fft.fft(samples)[found.indices]
    assert found.values == pytest.approx(dense, rel=0.02 if noise else 1e-6)


def test_a_scan():
    time = np.arange(2 * 96_000) / 96_000
    samples = 0.5 * np.sin(2 * np.pi * 31_234.5 * time) + 0.05 * np.sin(2 * np.pi * 777.7 * time)
    noise = np.random.default_rng(3).normal(0, 1e-4, len(time))
    found = primetone.scan(samples + noise, 96_000, resolution=1, emissions=False)
    assert found.primes
    for frame in found.frames:
        assert frame.frequencies == pytest.approx([31_234.5, 777.7], abs=0.05)
