"""Logs that jitter, repeat, skip and pause, against the signal that was really there."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from primetone import PrimetoneError
from primetone.recordings.formats.times import _placing, _resample
from tests.recordings.formats.files import opened, samples_of

TICKS = np.arange(1500) / 100


def wave(times, frequency=37.3):
    return np.sin(2 * np.pi * frequency * times + 1)


def table(stamps, values, form="{:.6f}", heading="Time (s),x"):
    return f"{heading}\n" + "".join(
        f"{form.format(t)},{v:.5f}\n" for t, v in zip(stamps, values, strict=True)
    )


def lines_of(samples, rate):
    """The strongest line's frequency and dB, and the dB of the next, by a padded dense FFT."""
    window = np.kaiser(len(samples), 9)
    heights = abs(
        np.fft.rfft((samples - samples @ window / window.sum()) * window, 32 * len(samples))
    )
    levels = 20 * np.log10(2 * heights / window.sum() + 1e-12)
    top = int(levels.argmax())
    others = np.delete(levels, np.s_[max(top - 128, 0) : top + 128])
    return top * rate / 32 / len(samples), levels[top], others.max()


def assert_tone(recording, frequency=37.3, clean_db=-30):
    for capture in recording.captures:
        samples = recording.samples.read(capture.start, capture.stop)
        found, level, other = lines_of(samples, recording.rate)
        assert abs(found - frequency) < 0.1 * recording.rate / len(samples)
        assert abs(level) < 0.5
        assert other < clean_db


def said(recording):
    return "\n".join(recording.warnings)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.integers(0, 2**32),
    st.floats(0.02, 0.48),
    st.sampled_from([0, 0.01, 0.1, 0.2]),
    st.sampled_from([0, 0.05, 0.3]),
    st.sampled_from(["uniform", "normal"]),
    st.sampled_from([50, 100, 403.7]),
)
def test_lost_rows_and_jitter_keep_a_tone_and_add_none(
    tmp_path_factory, seed, cycles, lost, jitter, spread, rate
):
    random = np.random.default_rng(seed)
    errors = random.uniform(-1, 1, 1000) if spread == "uniform" else random.normal(size=1000)
    times = ((np.arange(1000) + jitter * errors) / rate)[random.random(1000) >= lost]
    content = table(times, 9.81 + wave(times, cycles * rate))
    recording = opened(tmp_path_factory.getbasetemp() / "phone.csv", content)
    assert len(recording.captures) == 1
    assert recording.rate == pytest.approx(rate, rel=0.06 if spread == "normal" else 1e-3)
    assert_tone(recording, cycles * rate)


@pytest.mark.parametrize("period", [3, 5, 10])
def test_rows_lost_at_a_steady_beat_leave_no_images(tmp_path, period):
    times = TICKS[np.arange(1500) % period != 1]
    recording = opened(tmp_path / "a.csv", table(times, wave(times)))
    assert recording.rate == 100
    assert f"about {1500 // period} rows are missing (the first before line 3)" in said(recording)
    assert_tone(recording, clean_db=-60)


@pytest.mark.parametrize("form", ["{:.2f}", "{:.9e}", "clock"])
@pytest.mark.parametrize("at", [1, 700])
@pytest.mark.parametrize("fault", ["lost", "repeated", "swapped", "stray", "empty", "NaN"])
def test_one_fault_is_mended_and_named(tmp_path, form, at, fault):
    stamps, midnight = TICKS.copy(), datetime(2024, 2, 1, 23, 59, 58)
    stamps[at] += 1.5 * (fault == "stray")
    if form == "clock":
        stamps, form = [midnight + timedelta(seconds=t) for t in stamps], "{:%H:%M:%S.%f}"
    heading, *lines = table(stamps, wave(TICKS), form).splitlines(keepends=True)
    lines[at : at + 2] = {
        "lost": [lines[at + 1]],
        "repeated": [lines[at - 1], *lines[at : at + 2]],
        "swapped": [lines[at + 1], lines[at]],
        "stray": lines[at : at + 2],
    }.get(fault, [lines[at].partition(",")[0] + f",{'NaN' * (fault == 'NaN')}\n", lines[at + 1]])
    recording = opened(tmp_path / "a.csv", heading + "".join(lines))
    assert recording.rate == 100
    np.testing.assert_allclose(samples_of(recording), wave(TICKS), atol=0.05)
    assert f"line {at + 2})" in said(recording) or f"line {at + 3})" in said(recording)


@pytest.mark.parametrize("flags", [{}, {"rate": 100}])
def test_the_rate_flag_does_not_close_up_the_rows(tmp_path, flags):
    random = np.random.default_rng(0)
    times = (TICKS + random.uniform(-0.003, 0.003, 1500))[random.random(1500) > 0.1]
    recording = opened(tmp_path / "a.csv", table(times, wave(times)), **flags)
    assert recording.rate == 100
    assert_tone(recording, clean_db=-60)


@pytest.mark.parametrize("pause", [0.5, 86400])
def test_a_long_gap_parts_the_captures_and_keeps_their_times(tmp_path, pause):
    times = TICKS + pause * (TICKS >= 6)
    recording = opened(tmp_path / "a.csv", table(times, wave(times)))
    resumed = 600 + round(100 * pause)
    assert [(c.start, c.stop) for c in recording.captures] == [(0, 600), (resumed, resumed + 900)]
    assert "before line 602" in said(recording)
    assert not recording.samples.read(600, 610).any()
    assert_tone(recording, clean_db=-60)


def test_a_clock_that_starts_again(tmp_path):
    times = np.concatenate([TICKS, TICKS[:800]])
    recording = opened(tmp_path / "a.csv", table(times, wave(times)))
    assert [capture.stop - capture.start for capture in recording.captures] == [1500, 800]
    assert "backward 1 time, first at line 1502" in said(recording)
    assert_tone(recording)


def test_newest_first(tmp_path):
    recording = opened(tmp_path / "a.csv", table(TICKS[::-1], wave(TICKS[::-1])))
    np.testing.assert_allclose(samples_of(recording), wave(TICKS), atol=1e-5)


def test_every_row_twice(tmp_path):
    times = TICKS.repeat(2)
    recording = opened(tmp_path / "a.csv", table(times, wave(times), "{:.2f}"))
    assert recording.rate == 100
    assert_tone(recording, clean_db=-60)


@pytest.mark.parametrize(
    "kind", ["late", "late and lost", "rounded and lost", "batches", "seconds"]
)
def test_stamps_that_are_less_steady_than_the_sensor(tmp_path, kind):
    random = np.random.default_rng(1)
    true = np.arange(4000) / 400 + 30 * (np.arange(4000) >= 2400)
    stamps = {
        "late": true + random.uniform(0, 0.004, 4000),
        "late and lost": true + random.uniform(0, 0.001, 4000),
        "rounded and lost": true.round(3),
        "batches": true[19::20].repeat(20) + random.uniform(0, 0.01, 200).repeat(20),
        "seconds": np.floor(true),
    }[kind]
    kept = random.random(4000) > 0.1 * ("lost" in kind)
    recording = opened(tmp_path / "a.csv", table(stamps[kept], wave(true, 151)[kept]))
    assert (recording.rate, len(recording.captures)) == (400, 2)
    assert_tone(recording, 151, clean_db=-55)


def test_a_loop_with_no_steady_clock(tmp_path):
    times = np.cumsum(np.random.default_rng(2).uniform(0.007, 0.013, 1500))
    assert_tone(opened(tmp_path / "a.csv", table(times, wave(times))), clean_db=-50)


def test_a_stretch_at_half_the_rate_is_left_out(tmp_path):
    times = np.concatenate([TICKS, 15 + TICKS[:1000:2]])
    recording = opened(tmp_path / "a.csv", table(times, wave(times)))
    assert "rows were left out" in said(recording)
    assert_tone(recording)


def test_a_counter_that_skips_and_wraps(tmp_path):
    rows = np.delete(np.arange(1500), [100, 101, 900])
    content = table(rows % 256, wave(rows / 100), "{}", "# fs = 100\nsequence,x")
    recording = opened(tmp_path / "a.csv", content)
    assert (recording.rate, len(recording.samples)) == (100, 1500)
    assert_tone(recording, clean_db=-60)


def test_iq_and_noise_keep_their_levels(tmp_path):
    random = np.random.default_rng(3)
    times = (np.arange(20_000) + random.uniform(-0.3, 0.3, 20_000))[random.random(20_000) > 0.2]
    x = 0.2 * np.exp(-2j * np.pi * 0.4 * times) + random.normal(size=(len(times), 2)) @ [1, 1j] / 2
    np.savez(tmp_path / "a.npz", t=times / 100, x=x)
    samples = samples_of(opened(tmp_path / "a.npz"))
    weak = abs(np.mean(samples * np.exp(2j * np.pi * 0.4 * np.arange(len(samples)))))
    assert weak == pytest.approx(0.2, rel=0.08)
    # A fifth fewer samples leave a quarter more noise.
    assert np.var(samples) == pytest.approx(0.04 + 0.5 / 0.8, rel=0.12)


def test_the_result_does_not_depend_on_where_chunks_end(tmp_path, monkeypatch):
    random = np.random.default_rng(4)
    times = (TICKS + random.normal(0, 0.003, 1500))[random.random(1500) > 0.1]
    whole = samples_of(opened(tmp_path / "a.csv", table(times, wave(times))))
    monkeypatch.setattr(_placing, "_CHUNK", 300)
    monkeypatch.setattr(_resample, "_BATCH", 512)
    np.testing.assert_allclose(samples_of(opened(tmp_path / "a.csv")), whole, atol=0.05)


@pytest.mark.parametrize("kind", ["shuffled", "batches lost"])
def test_only_times_that_place_nothing_are_refused(tmp_path, kind):
    random = np.random.default_rng(5)
    stamps = random.permutation(TICKS)
    if kind == "batches lost":
        stamps = np.floor(np.cumsum(np.repeat([0.01, 0.03], 3000)))
    content = table(stamps, wave(np.arange(len(stamps))))
    with pytest.raises(PrimetoneError, match=r"line \d+: .*Cut the file"):
        opened(tmp_path / "a.csv", content)
    assert "evenly spaced, at --rate" in said(opened(tmp_path / "a.csv", rate=100))
