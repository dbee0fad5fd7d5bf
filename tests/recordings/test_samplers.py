import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import sampler_fit
from primetone.base._datatypes import parse_datatype
from primetone.recordings import _sampler_compiled
from primetone.recordings._open import open_recording
from primetone.recordings._recording import Capture, ReadOptions
from primetone.recordings._sampler import (
    SHARP,
    SHORT,
    capture_frames,
    frame_blocks,
    frame_reach,
    sample_block,
    whole_frame,
)
from primetone.recordings._sampler_compiled import gather_blocks
from primetone.scanning._array import _ArraySamples
from tests.support import run


@given(st.floats(-0.475, 0.475), st.floats(50, 60), st.floats(300, 3000))
def test_a_block_is_the_tone_itself_at_the_slow_instants(cycles, start, length):
    block = sample_block(np.exp(2j * np.pi * cycles * np.arange(3200)), start, length, 211)
    ratio = block / np.exp(2j * np.pi * cycles * (start + np.arange(211) * length / 211))
    assert abs(20 * np.log10(abs(ratio.mean()))) < 0.05
    assert ratio.std() < 10 ** (-94 / 20)


@pytest.mark.parametrize("interpolator", [SHARP, SHORT])
@given(cycles=st.floats(0, 0.5))
def test_gain_predicts_a_tone_and_its_only_image(interpolator, cycles):
    x = _ArraySamples(np.exp(2j * np.pi * cycles * np.arange(1000)))
    (block,) = gather_blocks(x, (0, 1000), 100.3, 777.7, (101,), interpolator)
    both = np.array([cycles, cycles - 1])
    instants = 100.3 + np.arange(101) * 777.7 / 101
    expected = np.exp(2j * np.pi * instants[:, None] * both) @ interpolator.gain(both)
    np.testing.assert_allclose(block, expected, atol=5e-5)


@pytest.mark.parametrize("name", ["cu8", "ri16_le", "ci16_be", "cf32_le", "rf64_le"])
def test_compiled_blocks_equal_the_nodes_up_to_the_edges(name, tmp_path, monkeypatch):
    monkeypatch.setattr(_sampler_compiled, "_PIECE", 700)
    datatype, rng = parse_datatype(name), np.random.default_rng(0)
    x = rng.uniform(-1, 1, 12000).view(complex)
    (tmp_path / "x.raw").write_bytes(datatype.encode(x if datatype.is_complex else x.real))
    samples = open_recording(tmp_path / "x.raw", ReadOptions(rate=1, datatype=name)).samples
    length, primes = 1999.9, (13, 307)
    for capture in (Capture(0, 6000, None), Capture(2000, 4000, None)):
        for frame in capture_frames(capture, length):
            reach = frame_reach(capture, frame, length)
            fast = gather_blocks(samples, reach, frame * length, length, primes, SHARP)
            plain = frame_blocks(samples, capture, frame, length, primes)
            np.testing.assert_allclose(np.concatenate(fast), np.concatenate(plain), atol=3e-6)


@pytest.mark.parametrize(
    "view",
    [lambda x: x[::3], lambda x: x[::-1], lambda x: x.imag, lambda x: x.real.astype(np.float16)],
)
def test_compiled_blocks_of_awkward_arrays(view):
    x = view(np.random.default_rng(1).normal(size=6000).view(complex))
    (block,) = gather_blocks(_ArraySamples(x), (0, len(x)), 0, len(x), (97,), SHARP)
    np.testing.assert_allclose(block, sample_block(x, 0, len(x), 97), atol=3e-6)


@given(st.integers(0, 500), st.integers(1, 500), st.floats(16, 200))
def test_frames_stay_inside_their_capture(start, size, length):
    capture = Capture(start, start + size, None)
    frames = capture_frames(capture, length)
    assert size / length - 2 < len(frames)
    for frame in frames:
        low, high = whole_frame(capture, frame, length)
        assert capture.start <= low < high <= capture.stop
        assert abs(low - frame * length) <= 1.5
        assert abs(high - low - length) <= 0.5


def test_the_plain_sampler_needs_neither_numba_nor_scipy():
    code = "import sys, primetone.recordings._sampler; print({'numba', 'scipy'} & {*sys.modules})"
    assert run(sys.executable, "-c", code).stdout == "set()\n"


@pytest.mark.parametrize("name", sampler_fit.CASES)
def test_the_linear_program_reaches_the_committed_errors(name):
    committed, tolerance = sampler_fit.CASES[name]
    fitted_ripple, fitted_db = sampler_fit.errors(sampler_fit.fit(committed, tolerance))
    ripple, peak_db = sampler_fit.errors(committed)
    assert fitted_ripple == pytest.approx(ripple, rel=0.01)
    assert fitted_db <= peak_db < -95
