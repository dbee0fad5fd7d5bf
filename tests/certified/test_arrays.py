import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from primetone import PrimetoneError, sfft
from primetone.certified import _arrays
from primetone.certified._arrays import certified_sfft


def array_of(length, indices, values):
    spectrum = np.zeros(length, dtype=complex)
    spectrum[indices] = values
    return np.fft.ifft(spectrum) * length


def assert_matches_numpy(x, found, indices, tolerance):
    assert sorted(found[0]) == sorted(indices)
    assert np.abs(found[1] - np.fft.fft(x)[found[0]]).max() <= tolerance * len(x)


def test_the_kernel_interpolates_the_whole_band():
    places, cycles = np.linspace(0, 1, 33)[:, None, None], np.linspace(-0.5, 0.5, 501)[:, None]
    taps = _arrays.kernel(places - _arrays._OFFSETS) * np.exp(
        2j * np.pi * cycles * _arrays._OFFSETS
    )
    wanted = _arrays.gain(cycles) * np.exp(2j * np.pi * cycles * places)
    assert np.abs(taps.sum(axis=2, keepdims=True) - wanted).max() <= _arrays._INTERPOLATION


@settings(max_examples=25)
@given(st.integers(0, 999), st.sampled_from([65_536, 65_537, 60_001, 59_049, 70_002]))
def test_exact_at_nyquist_and_where_the_parts_meet(seed, length):
    rng = np.random.default_rng(seed)
    awkward = (np.arange(6)[:, None] * length // 6 + np.arange(-1, 3)).ravel() % length
    indices = rng.choice(awkward, 1 + seed % 5, replace=False)
    values = 10 ** rng.uniform(-5, 0, len(indices)) * np.exp(2j * np.pi * rng.random(len(indices)))
    x = array_of(length, indices, values)
    assert_matches_numpy(x, certified_sfft(x, 5), indices, 1e-10)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-10), (np.float32, 1e-6)])
def test_real_arrays(dtype, tolerance):
    x = array_of(100_000, [0, 123, 50_000], [1, 2j, 3]).real.astype(dtype)
    assert_matches_numpy(x, certified_sfft(x, 5), [0, 123, 50_000, 99_877], tolerance)


def test_noise_is_borne_while_the_terms_stand_clear():
    rng, indices = np.random.default_rng(0), [7, 16_667, 50_001]
    x, noise = array_of(100_000, indices, [1, 1j, -1]), rng.standard_normal(100_000)
    assert_matches_numpy(x, certified_sfft(x + 0.01 * noise, 3), indices, 0.01)
    assert certified_sfft(noise, 3) is None
    assert certified_sfft(array_of(100_000, [1, 2, 3], 1), 2) is None


def test_short_arrays_are_left_to_the_dense_fft():
    assert certified_sfft(np.ones(1_000), 5) is None


def test_nan_is_named():
    x = np.ones(100_000)
    x[3] = np.nan
    with pytest.raises(PrimetoneError, match=r"NaN at x\[3\]"):
        certified_sfft(x, 2)


@pytest.mark.parametrize("length", [97, 100_003])
def test_as_a_method_of_sfft(length):
    indices = [length // 2, length // 2 + 1, length - 1]
    x = array_of(length, indices, [1, -1, 0.01])
    found = sfft(x, 3, method="deterministic")
    assert_matches_numpy(x, (found.indices, found.values), indices, 1e-10)
