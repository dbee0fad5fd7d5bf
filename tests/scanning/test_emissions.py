"""Emissions in everything that a scan gives, against what was sent."""

import json
import re

import numpy as np
import pytest
import sigmf

import primetone
from primetone import PrimetoneError
from tests.scanning.signals import assert_lines, reports, scan, tones, write_sigmf

RATE, CENTER = 100_000, 433e6
BURSTS = ((0.2, 0.5), (0.9, 1.2), (2.1, 2.3))
"""The second crosses from one frame into the next, and the third lies in a partial frame."""


def noise_band(count, rate, low, high, seed=0):
    """Of power 1."""
    frequencies = np.fft.fftfreq(count, 1 / rate)
    spectrum = np.random.default_rng(seed).normal(size=2 * count).view(complex)
    x = np.fft.ifft(spectrum * ((frequencies >= low) & (frequencies < high)))
    return x / x.std()


def hiss(count):
    return np.random.default_rng(1).normal(0, 0.001, 2 * count).view(complex)


@pytest.fixture(scope="module")
def sent():
    """A transmitter of 200 Hz at -20 dB that sends three times, beside a steady tone."""
    t = np.arange(240_000) / RATE
    on = sum((t >= start) & (t < stop) for start, stop in BURSTS)
    return 0.1 * on * noise_band(len(t), RATE, 11_900, 12_100)


@pytest.fixture(scope="module")
def band(sent):
    return sent + tones(len(sent), RATE, {-30_000.25: 0.03}) + 30 * hiss(len(sent))


@pytest.fixture(scope="module")
def recording(band, tmp_path_factory):
    captures = [{"core:sample_start": 0, "core:frequency": CENTER}]
    return write_sigmf(tmp_path_factory.mktemp("band") / "band", band, RATE, captures)


def test_one_transmitter_is_one_row(recording):
    header, emission, tone, _, total = scan(recording, "--resolution", 1).stdout.splitlines()
    assert header.split()[-4:] == ["bandwidth", "bursts", "on", "air"]
    _, megahertz, _, level, *_, width, _, bursts, on_air, unit = emission.split()
    assert float(megahertz) == pytest.approx(433.012, abs=2e-5)
    assert (float(level), float(width)) == (pytest.approx(-20, abs=1), pytest.approx(190, abs=30))
    assert (bursts, float(on_air), unit) == ("3", pytest.approx(800, abs=60), "ms")
    assert re.search(r"432\.969999\d\d MHz +-30\.\d dB .* 2\.400 s +3 +tone$", tone)
    assert total == "2 tracks in 3 frames (3 ok)."


def test_without_emissions_the_reports_are_as_they_were(recording):
    for report in reports(scan(recording, "--no-emissions", "--json")):
        assert "emissions" not in report
        assert not any("emission" in tone for tone in report["tones"])


@pytest.mark.parametrize("flags", [{}, {"max_rate": 4000}])
def test_the_python_result_has_absolute_emissions_and_their_waveforms(band, sent, flags):
    frame = primetone.scan(band, RATE, resolution=1, center=CENTER, **flags).frames[0]
    first, _ = sorted(frame.emissions, key=lambda emission: emission.start)
    assert (first.start, first.stop) == pytest.approx(BURSTS[0], abs=0.02)
    assert (first.low - CENTER, first.high - CENTER) == pytest.approx((11_905, 12_095), abs=20)
    times = (
        np.floor(first.start * first.sample_rate) + np.arange(len(first.samples))
    ) / first.sample_rate
    true = sent[np.rint(times * RATE).astype(int)] * np.exp(
        -2j * np.pi * (first.frequency - CENTER) * times
    )
    assert abs(np.vdot(true, first.samples)) > 0.95 * np.linalg.norm(true) * np.linalg.norm(
        first.samples
    )
    steady = (
        np.ones(len(frame.frequencies), bool)
        if frame.tone_emissions is None
        else frame.tone_emissions < 0
    )
    # Slow samplers fold in noise of 0.15 dB rms.
    assert_lines(
        frame.frequencies[steady],
        frame.amplitudes[steady],
        {CENTER - 30_000.25: 0.03},
        decibels=0.5,
    )


@pytest.mark.parametrize(("count", "cycles"), [(1 << 17, 0.485), (1 << 20, 0.42), (1 << 20, 0.3)])
def test_an_emission_near_nyquist_keeps_its_level_and_has_no_image(count, cycles):
    middle = cycles * count
    x = 0.1 * noise_band(count, count, middle - 50, middle + 50) + hiss(count)
    x += tones(count, count, {0.49 * count: 0.012, 1000: 0.01})
    (frame,) = primetone.scan(x, count, resolution=1, max_rate=4096).frames
    (emission,) = frame.emissions
    assert emission.frequency == pytest.approx(middle, abs=10)
    assert emission.level_db == pytest.approx(-20, abs=0.5)
    is_line = abs(frame.frequencies - middle) < 60
    marks = np.full(len(is_line), -1) if frame.tone_emissions is None else frame.tone_emissions
    np.testing.assert_array_equal(marks, np.where(is_line, 0, -1))
    assert_lines(
        frame.frequencies[~is_line],
        frame.amplitudes[~is_line],
        {0.49 * count: 0.012, 1000: 0.01},
        0.1,
        0.5,
    )


def test_each_burst_is_annotated_and_drawn(recording, tmp_path):
    target, picture = tmp_path / "found.sigmf-meta", tmp_path / "found.svg"
    scan(recording, "--resolution", 1, "--annotate", target, "--plot", picture)
    annotated = sigmf.fromfile(target)
    annotated.validate()
    bursts = [a for a in annotated.get_annotations() if a.get("primetone:kind") == "emission"]
    assert len({burst["primetone:track"] for burst in bursts}) == 1
    for burst, times in zip(bursts, BURSTS, strict=True):
        start, count = burst["core:sample_start"], burst["core:sample_count"]
        assert (start / RATE, (start + count) / RATE) == pytest.approx(times, abs=0.03)
        assert burst["core:freq_lower_edge"] < CENTER + 12_000 < burst["core:freq_upper_edge"]
    drawn = picture.read_text()
    assert "<image" in drawn
    assert drawn.count("stroke-width: 1.2") == len(BURSTS)


def test_verify_counts_emissions(recording):
    flags = ("--resolution", 1, "--max-rate", "4k", "--verify")
    said = scan(recording, *flags).stdout
    assert "and 0 of 3 emissions" in said
    assert "Slow sampling would work" in said


def test_energy_that_cannot_be_placed_is_said_to_be(tmp_path):
    x = hiss(RATE)
    x[40_000:40_030] += noise_band(30, RATE, -RATE, RATE)
    result = scan(write_sigmf(tmp_path / "click", x, RATE), "--max-rate", "4k")
    assert "1 crowded" in result.stdout
    assert re.search(r"^warning: in 1 of 1 frame, .*place", result.stderr, re.MULTILINE)


@pytest.mark.parametrize("flags", [[], ["--max-rate", "4k"]])
def test_captures_hold_what_was_sent(recording, sent, flags, tmp_path):
    scan(recording, "--resolution", 1, "--captures", tmp_path, *flags)
    energy = 0
    for path in tmp_path.rglob("*.sigmf-meta"):
        document = json.loads(path.read_text())
        assert document["captures"][0]["core:frequency"] == pytest.approx(CENTER + 12_000, abs=100)
        samples = np.fromfile(path.with_suffix(".sigmf-data"), "<c8")
        energy += np.sum(abs(samples) ** 2) / document["global"]["core:sample_rate"]
    scanned = sent[: 2 * RATE] if flags else sent
    assert energy == pytest.approx(np.sum(abs(scanned) ** 2) / RATE, rel=0.1)


def test_captures_need_emissions(recording, tmp_path):
    with pytest.raises(PrimetoneError, match="--no-emissions"):
        scan(recording, "--captures", tmp_path, "--no-emissions")
