"""The non-uniform FFT against direct sums."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from primetone.rebuilding.dsp._gridding import PaddedSpectrum

CASES = {
    "count": st.integers(1, 700),
    "first": st.floats(-5000, 5000),
    "step": st.floats(-0.02, 0.02),
    "delay": st.floats(-30, 30),
}


def noise(count):
    return np.random.default_rng(count).standard_normal(2 * count, np.float32).view(np.complex64)


def sinusoids(count, first, step, delay):
    k = np.arange(40)[:, None]
    return np.exp(2j * np.pi * ((first + k * step) * np.arange(count) + k * step * delay))


@given(**CASES)
def test_reading_is_the_fourier_sum(count, first, step, delay):
    samples = noise(count)
    error = PaddedSpectrum(count, samples).read(first, step, 40, delay)
    error -= sinusoids(count, first, step, delay).conj() @ samples
    assert np.abs(error).max() < 1e-3 * np.linalg.norm(samples)


@given(**CASES)
def test_adding_sums_the_sinusoids(count, first, step, delay):
    values, spectrum = noise(40), PaddedSpectrum(count)
    spectrum.add(values, first, step, 0.6 - 0.8j, delay)
    error = spectrum.samples() - (0.6 - 0.8j) * values @ sinusoids(count, first, step, delay)
    assert np.abs(error).max() < 2e-3 * np.linalg.norm(values)


@pytest.mark.parametrize("count", [699_050, 699_051])
def test_either_side_of_the_change_of_fft(count):
    samples, wave = noise(count), np.exp(2j * np.pi * 0.3217 * np.arange(count))
    (value,) = PaddedSpectrum(count, samples).read(0.3217, 0.0, 1)
    assert abs(value - wave.conj() @ samples) < 1e-3 * np.linalg.norm(samples)
    spectrum = PaddedSpectrum(count)
    spectrum.add(np.ones(1, np.complex64), 0.3217, 0.0)
    assert np.abs(spectrum.samples() - wave).max() < 2e-3


def test_the_noise_power_ignores_a_strong_line():
    samples = noise(20_011) + 3 * np.exp(0.7j * np.arange(20_011), dtype=np.complex64)
    assert PaddedSpectrum(20_011, samples).noise_power() == pytest.approx(2, rel=0.15)
