import numpy as np
import pytest

from primetone.assembly._extremes import extremes_of


@pytest.mark.parametrize("dtype", [np.float32, np.complex64, np.float64, np.complex128])
@pytest.mark.parametrize("count", [1, 7, 64, 131, 4093])
def test_extremes_are_numpys(dtype, count):
    rng, real = np.random.default_rng(count), np.finfo(dtype).dtype
    extremes = extremes_of(np.dtype(dtype))
    for offset in -9, 0, 9:
        numbers = (rng.integers(-5, 6, 2 * count) / 3 + offset).astype(real)
        low, high = numbers.min(), numbers.max()
        counts = (numbers == low).sum(), (numbers == high).sum()
        assert extremes(numbers.view(dtype)) == (abs(numbers).max(), low, high, *counts)
        numbers = rng.standard_normal(2 * count).astype(real)
        low, high = numbers.min(), numbers.max()
        numbers[rng.integers(2 * count, size=2)] = low if offset < 0 else high
        low, high = numbers.min(), numbers.max()
        counts = (numbers == low).sum(), (numbers == high).sum()
        assert extremes(numbers.view(dtype))[1:] == (low, high, *counts)
        for bad in np.nan, -np.nan, np.inf, -np.inf:
            spoiled = numbers.copy()
            spoiled[rng.integers(2 * count)] = bad
            assert not extremes(spoiled.view(dtype))[0] < np.inf
