"""With no sampler flag: the choice of sampling, partial frames, and records of few cycles."""

import re

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import primetone
from primetone.recordings._recording import Capture
from primetone.scanning._framing import frame_span, scanned_frames
from tests.scanning.signals import assert_lines, assert_report, reports, scan, tones


def write_table(path, x, rate, heading="Time (s),Channel 1 (V)"):
    np.savetxt(path, np.column_stack([np.arange(len(x)) / rate, x]), "%.9g", ",", header=heading)
    return path


def test_lines_that_folding_would_bury_get_the_full_rate(tmp_path):
    lines = {1000.3: 0.2, 7000.6: 0.005, 15000.1: 0.005}
    x = tones(96000, 48000, lines, real=True) + np.random.default_rng(0).normal(0, 0.04, 96000)
    soundfile.write(tmp_path / "x.wav", x, 48000)
    result = scan(tmp_path / "x.wav", "--json")
    assert re.search(r"sampling: +one full-rate block .*missed", result.stderr)
    assert_report(reports(result)[0], lines, hertz=0.3, decibels=1.5)
    for flags in (["--nodes", 7], ["--max-rate", "600"], ["--verify"]):
        assert "slow samplers take" in scan(tmp_path / "x.wav", "--json", *flags).stderr


def test_a_few_clear_tones_get_slow_samplers():
    lines = {1000.3: 0.2, 7000.6: 0.05}
    found = primetone.scan(tones(96000, 48000, lines, real=True), 48000)
    assert 0 < sum(found.primes) < 48000 / 4
    assert_lines(found.frames[1].frequencies, found.frames[1].amplitudes, lines)


def test_a_crowded_frame_that_no_trial_saw_is_redone_at_the_full_rate():
    rate, comb = 48000, {301.7 + 23.3 * k: 0.003 for k in range(300)}
    x = tones(30 * rate, rate, {9000.25: 0.1}, real=True)
    x[:rate] += tones(rate, rate, comb, real=True)
    found = primetone.scan(x, rate, emissions=False)
    assert [frame.blocks for frame in found.frames[:2]] == [1, len(found.primes)]
    assert_lines(found.frames[0].frequencies, found.frames[0].amplitudes, {9000.25: 0.1, **comb})


@pytest.mark.parametrize("flags", [{}, {"tones": 5}, {"emissions": False}])
@pytest.mark.parametrize("share", [0.05, 0.6])
def test_the_last_partial_frame_holds_what_is_in_it_and_no_more(flags, share):
    rate, count = 48000, round(48000 * share)
    throughout, ending, late = {440.25: 0.3, 449.5: 0.2}, {3000.4: 0.1}, {9000.6: 0.05}
    x = tones(2 * rate + count, rate, throughout, real=True)
    x[: 2 * rate] += tones(2 * rate, rate, ending, real=True)
    x[2 * rate :] += tones(count, rate, late, real=True)
    *_, last = frames = primetone.scan(x, rate, resolution=1, **flags).frames
    assert len(frames) == 3
    assert not last.emissions
    assert_lines(last.frequencies, last.amplitudes, throughout | late, hertz=0.3)


def test_emulated_nodes_send_no_partial_frame():
    x = tones(120_000, 48000, {440.25: 0.3}, real=True)
    assert len(primetone.scan(x, 48000, resolution=1, max_rate=1000).frames) == 2


@given(st.lists(st.integers(0, 3000), min_size=2, max_size=12), st.floats(100, 2000))
def test_no_frame_is_scanned_twice_or_leaves_its_capture(sizes, length):
    edges = np.cumsum(sizes).tolist()
    captures = [Capture(a, b, None) for a, b in zip(edges[::2], edges[1::2], strict=False) if a < b]
    runs = scanned_frames(captures, length)
    frames = [frame for run in runs for frame in run]
    assert frames == sorted(set(frames))
    for capture, run in zip(captures, runs, strict=True):
        spans = [frame_span(capture, frame, length) for frame in run]
        assert all(
            capture.start <= start <= stop - 64 and stop <= capture.stop for start, stop in spans
        )
        assert sum(
            stop - start for start, stop in spans
        ) > capture.stop - capture.start - length - 130 - len(run)


def test_both_sides_of_a_pause_are_scanned_at_their_own_times(tmp_path):
    times = np.arange(6000) / 100 + 1000.5 * (np.arange(6000) >= 2500)
    np.savetxt(tmp_path / "a.csv", np.column_stack([times, np.sin(75 * times)]), "%.5f", ",")
    frames = reports(scan(tmp_path / "a.csv", "--json", "--resolution", 0.1))
    assert [frame["time"] for frame in frames] == [0, 10, 20, 1025.5, 1030, 1040, 1050]
    for frame in frames:
        assert frame["tones"][0]["frequency"] == pytest.approx(75 / 2 / np.pi, abs=0.01)
        assert frame["tones"][0]["level_db"] == pytest.approx(0, abs=0.1)


SHAPES = {
    "sine": (np.sin, {1: 1}),
    "square": (signal.square, {k: 4 / np.pi / k for k in (1, 3, 5)}),
    "sawtooth": (signal.sawtooth, {k: 2 / np.pi / k for k in (1, 2, 3)}),
    "distorted": (lambda p: np.sin(p) + 0.03 * np.sin(2 * p + 1), {1: 1, 2: 0.03}),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("cycles", "count"), [(1.6, 600), (2.4, 1000), (5.3, 300_000)])
def test_a_few_cycles_give_their_harmonics(shape, cycles, count):
    wave, harmonics = SHAPES[shape]
    noise = np.random.default_rng(0).normal(0, 0.003, count)
    x = 0.4 + wave(2 * np.pi * cycles * np.arange(count) / count + 4) + noise
    (frame,) = primetone.scan(x, count / cycles * 100).frames
    low = frame.frequencies < 100 * max(harmonics) + 50
    lines = {0: 0.4} | {100 * k: amplitude for k, amplitude in harmonics.items()}
    assert_lines(frame.frequencies[low], frame.amplitudes[low], lines, hertz=1.5, decibels=0.4)
    assert not frame.emissions


def test_ripple_beside_a_slow_wave_keeps_its_own_line():
    lines = {50: 1.0, 1730: 0.05}
    (frame,) = primetone.scan(tones(5000, 100_000, lines, real=True), 100_000).frames
    assert_lines(frame.frequencies, frame.amplitudes, lines, hertz=1)


@pytest.mark.parametrize("kind", ["step", "drift", "under a cycle"])
def test_what_does_not_repeat_is_too_short_and_gets_no_line(tmp_path, kind):
    t = np.arange(1000) / 1000
    x = {
        "step": 1 - np.exp(-8 * np.maximum(t - 0.3, 0)),
        "drift": np.cumsum(np.cumsum(np.random.default_rng(1).normal(size=1000))) / 1e4,
        "under a cycle": signal.square(2 * np.pi * 0.8 * t + 1),
    }[kind]
    result = scan(write_table(tmp_path / "a.csv", x, 1000), "--json")
    assert "too short" in result.stderr
    assert not [tone for tone in reports(result)[0]["tones"] if 0 < tone["frequency"] < 4]


def test_verify_gives_no_verdict_on_no_lines(tmp_path):
    x = tones(8192, 560_000, {200: 2}, real=True) + np.random.default_rng(0).normal(0, 0.003, 8192)
    said = " ".join(scan(write_table(tmp_path / "a.csv", x, 560_000), "--verify").stdout.split())
    assert re.search(r"No verdict: the line of 200 Hz at 6\.0 dB is too near 0 Hz", said)
    assert "line at DC" not in said


def test_volts_have_no_full_scale(tmp_path):
    x = signal.square(2 * np.pi * (np.arange(2000) + 0.5) / 100)
    assert "clipping" not in scan(write_table(tmp_path / "a.csv", x, 1e4)).stderr
    soundfile.write(tmp_path / "a.wav", x, 10_000)
    assert "up to 100% of samples" in scan(tmp_path / "a.wav").stderr


def test_a_converters_offset_is_listed_apart(tmp_path):
    (tones(62_500, 250e3, {30e3: 0.003}) + 0.02).astype("<c8").tofile(tmp_path / "a_100M_250k.cf32")
    _, first, blank, offset, *_ = scan(tmp_path / "a_100M_250k.cf32").stdout.splitlines()
    assert (first.split()[1][:6], blank) == ("100.03", "")
    assert "DC" in offset
