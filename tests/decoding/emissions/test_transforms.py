"""The search's transforms, against numpy's FFT and direct sums."""

import sys

import numpy as np
import pytest

from primetone.decoding._decoder import engine_for
from primetone.decoding.emissions._cells import conjugate_fft
from primetone.decoding.emissions._steady import Sinusoids, without_tones
from primetone.decoding.emissions.measuring._lines import sinusoids
from primetone.decoding.emissions.search._aliased import empty_spectra
from primetone.decoding.emissions.search._loading import (
    load_tapered,
    with_ends,
    without_spectrum,
)
from primetone.decoding.emissions.search._placing import COPY
from primetone.decoding.emissions.search._rebuilding import add_part
from tests.decoding.emissions.bands import WIDE
from tests.support import ROOT, run

RNG = np.random.default_rng(0)


def white(count):
    return RNG.standard_normal(2 * count).view(complex).astype(np.complex64)


def spectra_for(primes, ratio=1.0, real=False):
    return empty_spectra(
        list(primes), np.full(len(primes), float(ratio)), np.zeros(len(primes)), real
    )


@pytest.mark.parametrize("length", [64, 128, 1024, 32_768])
def test_the_conjugates_fft(length):
    values = white(length)
    np.testing.assert_allclose(conjugate_fft(values), np.fft.fft(values.conj()), atol=1e-6 * length)


@pytest.mark.parametrize("primes", [(101, 127), (3181, 4003), (30_000,)])
def test_a_tapered_block_with_its_ends_is_its_dft(primes):
    spectra, blocks = spectra_for(primes), [white(prime) for prime in primes]
    load_tapered(spectra, blocks)
    for block, row in zip(blocks, with_ends(spectra, blocks, None).values, strict=True):
        wanted = np.fft.fft(block, norm="forward")
        assert np.std(row[: len(block)] - wanted) < 2e-3 * np.std(wanted)


@pytest.mark.parametrize(
    ("ratio", "real"), [(1, False), (1, True), (1.000013, False), (0.99, True)]
)
def test_a_waveform_is_added_as_a_node_would_sample_it(ratio, real):
    prime, first, time = 1009, 123_456, np.arange(256) / 256
    spectrum = np.fft.fft(np.sin(np.pi * time) ** 2 * np.exp(2j * np.pi * 100.4 * time)) / 256
    spectra, copies = spectra_for([prime], ratio, real), np.zeros(1, COPY)
    copies["gain"], copies["delay"] = 0.5j, 0.004
    add_part(spectra, first, first + 10.0, copies, spectrum.astype(np.complex64))
    bins, time = np.arange(256), np.arange(prime) * ratio / prime
    turns = np.outer(time, first + bins) + 0.004 * (bins - 10)
    block = 0.5j * np.exp(2j * np.pi * turns) @ spectrum
    wanted = np.fft.fft(2 * block.real if real else block, norm="forward")
    np.testing.assert_allclose(spectra.values[0], wanted, atol=2e-3)


def test_a_spectrum_is_taken_from_the_tones_points():
    engine, prime = engine_for(WIDE), WIDE.primes[0]
    block, part = white(prime), white(prime)
    spectrum = np.fft.fft(part, norm="forward").astype(np.complex64)
    got = without_spectrum(engine.transform(block).points, spectrum)
    wanted = engine.transform(block - part).points
    assert np.std(got - wanted) < 1e-3 * np.std(wanted)


@pytest.mark.parametrize("count", [1, 2, 7])
def test_tones_are_taken_out_of_a_block(count):
    prime, positions, phasors = 3181, RNG.uniform(0, 3181, count), white(count).astype(complex)
    block = (
        np.exp(2j * np.pi * np.outer(np.arange(prime) - prime // 2, positions) / prime) @ phasors
    )
    tones = Sinusoids(positions, positions[:, None].copy(), phasors[:, None].copy())
    rest = without_tones(block + 0.25, tones, 0)
    assert np.abs(rest.samples).max() < 1e-4
    assert rest.offset == pytest.approx(0.25, abs=1e-5)


def test_a_sinusoids_spectrum():
    time = np.arange(8192) / 8192
    wanted = np.fft.fft(2j * np.exp(2j * np.pi * 20.3 * time), norm="forward")[:64]
    np.testing.assert_allclose(sinusoids(np.array([20.3]), np.array([2j]), 64), wanted, atol=1e-3)


def test_warming_up_loads_every_kernel():
    """In a process of its own, since other tests load them too."""
    code = """
import sys
from numba.core.dispatcher import Dispatcher
from primetone.decoding._decoder import engine_for
from tests.decoding.emissions.bands import WIDE
engine_for(WIDE).warm_up()
for name, module in list(sys.modules.items()):
    for value in vars(module).values() if "decoding.emissions" in name else ():
        kernel = getattr(value, "__wrapped__", None) if not isinstance(value, Dispatcher) else value
        if isinstance(kernel, Dispatcher):
            print(kernel.__name__, len(kernel.signatures))
"""
    done = run(sys.executable, "-c", code, cwd=ROOT)
    counts = dict(line.split() for line in done.stdout.splitlines())
    assert "extract" in counts
    assert {name: count for name, count in counts.items() if count != "1"} == {}
