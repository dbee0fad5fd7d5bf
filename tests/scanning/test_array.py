import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import primetone
from primetone.planning._planner import make_plan
from primetone.recordings._recording import Capture
from primetone.recordings._sampler import capture_frames
from primetone.scanning._plan import default_resolution
from tests.scanning.signals import assert_lines, tones


def assert_frames(found, lines, **tolerances):
    assert found.frames
    for frame in found.frames:
        assert_lines(frame.frequencies, frame.amplitudes, lines, **tolerances)
        assert frame.status == "ok"
        assert (np.diff(frame.amplitudes) <= 0).all()


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("resolution", [1, 1.3])
@pytest.mark.parametrize("share", [0.003, 0.5, 0.9, 0.93, 0.95, 0.97, 0.995])
def test_noiseless_tones_up_to_nyquist_keep_their_level_and_have_no_image(real, resolution, share):
    lines = {share * 24000 + 0.37: 0.5, 5000.5 if real else -22799.5: 0.01}
    found = primetone.scan(tones(96000, 48000, lines, real), 48000, resolution=resolution, tones=5)
    assert len(found.frames) == math.ceil(2 * resolution)
    assert found.primes
    assert_frames(found, lines)


@pytest.mark.parametrize("real", [False, True])
def test_long_frames_give_the_same_tones_through_the_short_interpolator(real):
    n = 1 << 20
    cycles = [0.001, 0.2, 0.38, 0.45, 0.4749, 0.499] + ([] if real else [-0.41, -0.49])
    lines = {c * n + 0.3: 10 ** (-k / 4) for k, c in enumerate(cycles)}
    assert_frames(primetone.scan(tones(n, n, lines, real), n, resolution=1, tones=10), lines)


@pytest.mark.parametrize("n", [1 << 16, 1 << 20])
@pytest.mark.parametrize("kind", [float, complex])
def test_a_tone_at_nyquist_is_reported_once(n, kind):
    x = np.resize(np.array([0.5, -0.5], kind), n)
    (frame,) = primetone.scan(x, n, resolution=1, tones=5).frames
    assert_lines(abs(frame.frequencies), frame.amplitudes, {n / 2: 0.5}, hertz=0.5)


def test_only_a_small_part_of_a_long_frame_is_read():
    n = 1 << 21
    x = tones(n, n, {123456.7: 1.0})
    primes = primetone.scan(x, n, resolution=1, tones=1).primes
    needed = np.zeros(n + 13, dtype=bool)
    for prime in primes:
        needed[(np.arange(prime) * n // prime)[:, None] + np.arange(-13, 14)] = True
    assert needed.mean() < 0.2
    x[~needed[:n]] = np.nan
    assert_frames(primetone.scan(x, n, resolution=1, tones=1), {123456.7: 1.0})


def test_short_blocks_are_kept_only_if_they_show_every_expected_tone():
    n, lines = 1 << 21, {-400_000.4: 1.0, 77.7: 0.1}
    x = tones(n, n, lines)
    planned = make_plan(band=(-n / 2, n / 2), resolution=1, tones=3).primes
    quick, thorough = (primetone.scan(x, n, resolution=1, tones=k) for k in (2, 3))
    assert max(quick.primes) < min(planned)
    assert thorough.primes == planned
    assert_frames(quick, lines)


def test_the_primes_are_the_planners_and_frequencies_are_absolute():
    x = tones(100_000, 1e6, {-123456.0: 0.2})
    found = primetone.scan(x, "1M", resolution=10, tones=20, max_rate="20k", center="433.92M")
    band = (433.42e6, 434.42e6)
    assert found.primes == make_plan(band=band, resolution=10, tones=20, max_rate=20e3).primes
    assert_frames(found, {433.92e6 - 123456: 0.2}, hertz=0.5)


@pytest.mark.parametrize("count", [100, 441, 4410, 60_000])
def test_level_depends_on_neither_type_nor_length(count):
    x = tones(count, 44100, {9000.0: 0.8}, real=True)
    for stored in (x, np.rint(x * 32768).astype(">i2"), np.rint(x * 128 + 128).astype("u1")):
        found = primetone.scan(stored, np.int64(44100))
        frame = found.frames[0]
        assert_lines(
            frame.frequencies[:1], frame.amplitudes[:1], {9000: 0.8}, found.resolution / 20
        )
        assert bool(found.primes) == (count > 20_000)


def test_with_no_tone_count_a_square_wave_keeps_its_harmonics():
    lines = {101.3 * k: 1 / k for k in range(1, 400, 2)}
    assert_frames(primetone.scan(tones(96000, 96000, lines, real=True), 96000), lines)


def test_neither_noise_nor_silence_drives_the_scan_to_the_full_rate():
    for x in (np.random.default_rng(0).normal(size=48000), np.zeros(48000)):
        assert primetone.scan(x, 48000).primes


@given(st.integers(16, 10**9), st.floats(1e-3, 1e11))
def test_the_default_frames_cover_the_recording(count, rate):
    capture = Capture(0, count, None)
    length = rate / default_resolution(rate, [capture])
    assert 15.999 <= length <= 1 << 17
    assert len(capture_frames(capture, length)) * length >= 0.89 * count


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (np.zeros((100, 2)), {}, "one-dimensional"),
        (np.array(["a"] * 100), {}, "numbers"),
        (np.zeros(0), {}, "at least 16"),
        (np.full(1000, np.nan), {}, "NaN"),
        (np.full(100_000, np.inf), {"resolution": 0.01}, "NaN"),
        (np.zeros(500), {"resolution": 1}, "2 Hz or coarser"),
        (np.zeros(500), {"resolution": 100}, "at most 62.5 Hz"),
        (np.zeros(500), {"resolution": 0}, "above 0"),
        (np.zeros(500), {"resolution": 1e-320}, "or coarser"),
        (np.zeros(500), {"tones": 2.5}, "whole number"),
        (np.zeros(500), {"tones": 0}, "at least 1"),
        (np.zeros(500), {"max_rate": 0}, "above 0"),
        (np.zeros(500), {"rate": -1}, "above 0"),
    ],
)
def test_bad_arguments_are_named(x, options, message):
    with pytest.raises(primetone.PrimetoneError, match=message):
        primetone.scan(x, **{"rate": 1000, **options})
