"""Kernels count references without atomic instructions, and must neither leak nor free early."""

import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from primetone.decoding.emissions._cells import conjugate_fft

VALUES = np.random.default_rng(0).standard_normal(8192).astype("f4").view("c8")


def test_threads_may_share_an_argument_and_a_result():
    shared = conjugate_fft(VALUES)
    expected, references = np.fft.fft(shared.conj()), sys.getrefcount(shared)

    def worst_error(_):
        return max(abs(conjugate_fft(shared) - expected).max() for _ in range(500))

    with ThreadPoolExecutor(4) as pool:
        assert max(pool.map(worst_error, range(4))) < 1e-4 * abs(expected).max()
    assert sys.getrefcount(shared) == references


def test_what_a_kernel_allocates_is_freed():
    conjugate_fft(VALUES)
    tracemalloc.start()
    try:
        results = [conjugate_fft(VALUES) for _ in range(100)]
        held = tracemalloc.get_traced_memory()[0]
        results.clear()
        left = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert held >= 100 * VALUES.nbytes
    assert left < 2 * VALUES.nbytes
