import csv
import io
import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
import sigmf
import soundfile

from primetone import PrimetoneError
from primetone.scanning.results import _plot, _tracks
from tests.scanning.signals import assert_report, reports, scan, tones, write_sigmf
from tests.support import PRIMETONE, run, shared_file

LINES = {440.25: 0.5, 9000.6: 0.05}


@pytest.fixture
def wav(tmp_path):
    soundfile.write(tmp_path / "two.wav", tones(144_000, 48000, LINES, real=True) + 0.1, 48000)
    return tmp_path / "two.wav"


@pytest.fixture
def hopping(tmp_path):
    """Two captures, whose boundary falls inside frame 2."""
    x = np.concatenate([tones(n, 1e5, {f: 0.3}) for n, f in ((50_000, 1000), (50_000, -2000))])
    captures = [
        {"core:sample_start": 0, "core:frequency": 100e6, "core:datetime": 1234},
        {"core:sample_start": 50_000, "core:frequency": 200e6},
    ]
    theirs = [{"core:sample_start": 70_000, "core:sample_count": 5, "core:comment": "theirs"}]
    return write_sigmf(tmp_path / "hop", x, 1e5, captures, theirs)


def test_the_summary_lists_tracks_and_says_what_was_assumed(wav):
    done = run(PRIMETONE, "scan", wav)
    rows = done.stdout.splitlines()
    assert re.search(r" 440\.25 Hz +-6\.0 dB .* 0\.0 s +3\.0 s +3$", rows[1])
    assert "-20.0 dB" in rows[4]
    assert "DC" in rows[4]
    assert rows[-1] == "3 tracks in 3 frames (3 ok)."
    for fact in ("rate", "center", "channel", "datatype", "resolution", "tones", "sampling"):
        assert re.search(rf"^{fact}: .*\(.*\)$", done.stderr, re.MULTILINE)
    assert "warning" not in done.stderr


def test_json_and_csv_agree(wav):
    frames = reports(scan(wav, "--json"))
    assert [(frame["frame"], frame["time"]) for frame in frames] == [(0, 0), (1, 1), (2, 2)]
    assert_report(frames[2], {0: 0.1, **LINES})
    assert [tone.get("dc", False) for tone in frames[0]["tones"]] == [False, True, False]
    rows = list(csv.DictReader(io.StringIO(scan(wav, "--csv", "-").stdout)))
    listed = [tone["frequency"] for frame in frames for tone in frame["tones"]]
    assert [float(row["frequency"]) for row in rows] == listed
    assert [row["track"] for row in rows] == ["1", "2", "3"] * 3


def test_no_frame_spans_two_captures_and_each_has_its_centre(hopping):
    frames = reports(scan(hopping, "--resolution", 5, "--tones", 5, "--json"))
    assert [frame["frame"] for frame in frames] == [0, 1, 3, 4]
    assert_report(frames[1], {100e6 + 1000: 0.3})
    assert_report(frames[2], {200e6 - 2000: 0.3})


def test_short_frames_use_one_full_rate_block_and_say_so(wav):
    result = scan(wav, "--resolution", 70, "--json")
    assert "full-rate" in result.stderr
    last = reports(result)[-1]
    assert (last["frame"], last["time"], last["blocks"]) == (209, 209 / 70, 1)
    assert_report(last, {0: 0.1, **LINES}, hertz=1.4)


@pytest.mark.parametrize("resolution", [1, 100])
@pytest.mark.parametrize(
    ("spoil", "subtype", "warning"),
    [
        (lambda x: 0 * x, "PCM_16", "silence"),
        (lambda x: np.clip(3 * x, -1, 1), "PCM_16", "clipping"),
        (lambda x: np.clip(3 * x, -1, 1), "FLOAT", "clipping"),
        (lambda x: np.where(np.arange(len(x)) // 100 == 240, np.nan, x), "FLOAT", "NaN"),
    ],
)
def test_spoiled_samples_give_finite_output_and_a_warning(
    spoil, subtype, warning, resolution, tmp_path
):
    x = spoil(tones(96000, 48000, LINES, real=True))
    soundfile.write(tmp_path / "x.wav", x, 48000, subtype)
    result = scan(tmp_path / "x.wav", "--resolution", resolution, "--json", "--verify")
    assert len(reports(result)) == 2 * resolution
    assert "null" not in result.stdout
    assert re.search(f"^warning: .*{warning}", result.stderr, re.MULTILINE)


def test_verify_tells_tones_from_a_signal_that_is_not_sparse(wav, tmp_path):
    assert "found   6 of 6" in (said := scan(wav, "--verify").stdout)
    assert "Slow sampling would work" in said
    assert "would not help" in scan(wav, "--verify", "--resolution", 100).stdout
    spectrum = np.random.default_rng(0).normal(size=200_000).view(complex)
    spectrum[10_000:] *= 0.001
    wide = write_sigmf(tmp_path / "wide", np.fft.ifft(spectrum), 1e5)
    assert "would not work" in scan(wide, "--verify", "--max-rate", "2k").stdout


def test_annotations_validate_and_leave_the_original_alone(hopping, tmp_path):
    originals = {path: path.read_bytes() for path in tmp_path.iterdir()}
    (tmp_path / "elsewhere").mkdir()
    target = tmp_path / "elsewhere" / "tones.sigmf-meta"
    for _ in range(2):
        scan(hopping, "--resolution", 5, "--annotate", target)
    annotated = sigmf.fromfile(target)
    annotated.validate()
    assert len(annotated.read_samples()) == 100_000
    first, second, theirs = annotated.get_annotations()
    assert (second["core:sample_start"], second["core:sample_count"]) == (60_000, 40_000)
    assert first["core:freq_lower_edge"] < 100e6 + 1000 < first["core:freq_upper_edge"]
    assert theirs["core:comment"] == "theirs"
    with pytest.raises(PrimetoneError, match="never changed"):
        scan(hopping.with_suffix(".sigmf-data"), "--annotate", hopping)
    with pytest.raises(PrimetoneError, match="not written by --annotate"):
        scan(target, "--annotate", hopping)
    assert originals == {path: path.read_bytes() for path in originals}


def test_annotations_of_files_that_are_not_sigmf(wav, tmp_path):
    raw = tmp_path / "g001_433.92M_250k.cf32"
    tones(50_000, 250e3, {1000: 0.3}).astype("<c8").tofile(raw)
    for source in (wav, raw):
        target = tmp_path / f"{source.suffix[1:]}.sigmf-meta"
        scan(source, "--annotate", target)
        sigmf.fromfile(target).validate()
        head = json.loads(target.read_text())["global"]
        assert head.get("core:metadata_only", False) == (source == wav)
    assert sigmf.fromfile(target).get_captures()[0]["core:frequency"] == 433.92e6


def test_the_plot_shows_the_tones_in_bounded_memory(wav, tmp_path, monkeypatch):
    monkeypatch.setattr(_plot, "_MOST_TONES", 8)
    odd = wav.rename(tmp_path / "$\\frac$ <b> \u97f3.wav")
    scan(odd, "--plot", tmp_path / "tones.svg")
    picture = (tmp_path / "tones.svg").read_text()
    assert "Frequency (Hz)" in picture
    assert picture.count("stroke-width: 2.5") == 4


def test_the_weakest_tracks_are_forgotten_but_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(_tracks, "MOST_TRACKS", 2)
    x = np.concatenate([tones(100, 100, {5 * k - 44: 0.9**k}) for k in range(18)])
    rows = scan(write_sigmf(tmp_path / "x", x, 100), "--resolution", 1).stdout.splitlines()
    assert "-44.00 Hz" in rows[1]
    assert "18 tracks in 18 frames (18 ok)." in rows


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--json", "--csv", "-"], "standard output"),
        (["--plot", "tones.doc"], r"\.png"),
        (["--plot", "no/such/folder.png"], "cannot write"),
        (["--annotate", "tones.json"], "sigmf-meta"),
        (["--workers", "0"], "--workers must"),
        (["--workers", "2", "--cluster", "tcp://127.0.0.1:1"], "not both"),
        (["--resolution", "fine"], "--resolution must"),
        (["--resolution", "0.1"], "0.334 Hz or coarser"),
    ],
)
def test_bad_flags_are_refused_before_the_scan(wav, flags, message):
    with pytest.raises(PrimetoneError, match=message):
        scan(wav, *flags)


def test_a_terminal_gets_a_progress_bar():
    code = (
        "from primetone.cli import _progress_bar as bar; bar._PATIENCE = -1;"
        "print(sum(bar.with_progress(range(9), 9, printing=False)))"
    )
    screen, terminal = os.openpty()
    with open(screen, "rb", 0) as shown, open(terminal, "wb") as errors:
        done = subprocess.run(
            [sys.executable, "-c", code],
            stdout=subprocess.PIPE,
            stderr=errors,
            env={**os.environ, "TERM": "xterm"},
        )
        assert done.stdout == b"36\n"
        assert b"0/9" in shown.read(4096)


@pytest.mark.parametrize(
    ("name", "frequency"),
    [
        ("formats/test-44100Hz-2ch-32bit-float-be.wav", 440),
        ("formats/rigol_DS1204B-A-original.csv", 1000),
        ("recordings/enf_whu_001_ref.wav", 50),
    ],
)
def test_real_files_need_no_flags(name, frequency):
    first = reports(scan(shared_file(name), "--json"))[0]
    strongest = next(tone for tone in first["tones"] if not tone.get("dc"))
    assert strongest["frequency"] == pytest.approx(frequency, rel=0.002)
