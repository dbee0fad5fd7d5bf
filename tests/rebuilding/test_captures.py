"""Captures: whole, valid, capped, filtered, and never in intake's way."""

import json
import threading
from itertools import pairwise

import numpy as np
import pytest
import sigmf

from primetone import PrimetoneError
from primetone.rebuilding._pieces import continues, join_pieces
from primetone.rebuilding.captures import _sink
from primetone.rebuilding.captures._sink import Captures
from primetone.rebuilding.captures._stream import Stream
from primetone.recordings._open import open_recording
from primetone.recordings._recording import ReadOptions
from tests.rebuilding.rig import decibels, frames_of, ideal, make_plan, match, reports_of, table
from tests.support import ROOT

UNIX, COUNT = 1_800_000_000, 13
FRAMES = range(UNIX, UNIX + COUNT)
SHORT = table(
    "emitters", kind="psk", frequency=101e6, symbol_rate=60, start=0.8, length=0.5, every=4
)
LONG = table(
    "emitters", kind="psk", frequency=103e6, symbol_rate=90, start=1.5, length=10, every=100
)
LONG_ALONE = SHORT + "level_db = -300\n" + LONG
"""Its symbols depend on its place in the scene."""
RULE = table("alerts", name="long", when="emission", seconds=9.5)
PLAN = make_plan(RULE)


@pytest.fixture(scope="module")
def reports():
    return reports_of(
        PLAN, frames_of(PLAN, "noise_db = -45\n" + SHORT + LONG, FRAMES), regions_only=False
    )


def capture(folder, reports, **options):
    said = []
    with Captures(str(folder), [PLAN], said.append, **{"live": False} | options) as captures:
        for report in reports:
            captures.publish(report)
    return said


def saved(folder):
    """Each capture, validated, by frequency and time."""
    found = [sigmf.sigmffile.fromfile(str(path)) for path in folder.glob("lab*.sigmf-meta")]
    for recording in found:
        recording.validate()
    return sorted(found, key=lambda one: (round(where(one)[0], -5), where(one)[2]))


def where(recording):
    (first,) = recording.get_captures()
    rate = recording.get_global_field("core:sample_rate")
    return first["core:frequency"], rate, first["primetone:time"] - UNIX


def burst_times(recording):
    _, rate, time = where(recording)
    (note,) = recording.get_annotations()
    start = time + note["core:sample_start"] / rate
    return start, start + note["core:sample_count"] / rate


def error_db(recording, emitter):
    frequency, rate, time = where(recording)
    samples = recording.read_samples()
    wanted = ideal(PLAN, emitter, FRAMES, frequency, rate)[round(time * rate) :][: len(samples)]
    delay, gain, error = match(samples, wanted, 2, 4)
    assert (delay, abs(gain)) == (pytest.approx(0, abs=0.25), pytest.approx(1, abs=0.03))
    return decibels(error) - decibels(wanted)


@pytest.mark.parametrize("live", [False, True])
def test_each_burst_is_one_capture_whole_across_frames(tmp_path, reports, live):
    # Live, a frame that lacks a block is reported after those that follow it.
    capture(tmp_path, [reports[k] for k in (0, 2, 3, 1, *range(4, COUNT))], live=live)
    # Which faint extras the decoder reports is for its own tests to judge.
    found = [one for one in saved(tmp_path) if one.get_annotations()[0]["primetone:level_db"] > -25]
    wanted = [(0.8, 1.3), (4.8, 5.3), (8.8, 9.3), (12.8, 13), (1.5, 11.5)]
    assert [burst_times(one) for one in found] == [pytest.approx(t, abs=0.03) for t in wanted]
    assert where(found[0])[2] == pytest.approx(0.7, abs=0.03)
    assert len(found[0].read_samples()) / where(found[0])[1] == pytest.approx(0.7, abs=0.05)
    assert error_db(found[1], SHORT) < -25
    assert error_db(found[-1], LONG_ALONE) < -30


def test_a_rule_limits_what_is_saved_even_if_it_matches_late(tmp_path, reports):
    capture(tmp_path, reports, alert="long")
    assert [burst_times(one) for one in saved(tmp_path)] == [pytest.approx((1.5, 11.5), abs=0.03)]


def test_the_cap_deletes_the_oldest_captures_and_nothing_else(tmp_path, reports):
    (mine := tmp_path / "mine.sigmf-meta").write_text("x" * 100_000)
    capture(tmp_path, reports[:3], size="30k")
    earlier = set(tmp_path.glob("lab*"))
    said = capture(tmp_path, reports, size="30k")
    assert earlier
    assert not earlier & set(tmp_path.iterdir())
    assert 10_000 < sum(path.stat().st_size for path in tmp_path.glob("lab*")) <= 30_000
    assert max(where(one)[2] for one in saved(tmp_path)) > 12
    assert mine.exists()
    assert "deleted the oldest" in said[-1]


def test_a_stalled_disk_never_holds_up_intake(tmp_path, reports, monkeypatch):
    unblocked, said = threading.Event(), []
    monkeypatch.setattr(Stream, "add", lambda *_: unblocked.wait())
    monkeypatch.setattr(_sink, "HELD_BYTES", 1_000_000)
    with Captures(str(tmp_path), [PLAN], said.append, live=True) as captures:
        for report in reports:
            captures.publish(report)
        unblocked.set()
    assert "cannot keep up" in said[0]


def test_a_folder_that_goes_ends_a_replay_but_not_a_daemon(tmp_path, reports):
    def run(live):
        with Captures(str(tmp_path / "gone"), [PLAN], said.append, live=live) as captures:
            (tmp_path / "gone").rmdir()
            for report in reports[:3]:
                captures.publish(report)

    said = []
    run(live=True)
    assert "cut short: cannot write" in said[0]
    with pytest.raises(PrimetoneError, match="--captures: cannot write"):
        run(live=False)


@pytest.mark.parametrize(
    ("plan", "options", "complaint"),
    [
        (make_plan(emissions=False), {}, "Set emissions = true"),
        (PLAN, {"alert": "lung"}, r"when = \"emission\" \('long'\)"),
        (PLAN, {"size": "2k"}, "at least 10k"),
        (PLAN, {"size": "lots"}, "must be a size"),
    ],
)
def test_a_refusal_names_its_cause(tmp_path, plan, options, complaint):
    with pytest.raises(PrimetoneError, match=complaint):
        Captures(str(tmp_path), [plan], print, live=False, **options)


def test_the_decoders_pieces_join_with_one_phase(tmp_path, reports):
    pieces = [
        next(one for one in report.estimate.emissions if one.frequency > 102e6)
        for report in reports[1:12]
    ]
    assert all(continues(PLAN, *pair) for pair in pairwise(pieces))
    assert not continues(PLAN, pieces[-1], pieces[1])
    stem, meta, data = join_pieces(PLAN, UNIX + 1, pieces)
    (tmp_path / f"{stem}.sigmf-meta").write_bytes(meta)
    (tmp_path / f"{stem}.sigmf-data").write_bytes(data)
    (found,) = saved(tmp_path)
    assert burst_times(found) == pytest.approx((1.5, 11.5), abs=0.03)
    assert error_db(found, LONG_ALONE) < -20


def test_the_stored_sample_opens():
    (path,) = (ROOT / "tests" / "samples" / "capture-v1").glob("*.sigmf-meta")
    assert json.loads(path.read_text())["global"]["primetone:rebuilt"] == 1
    recording = open_recording(path, ReadOptions())
    samples = recording.samples.read(0, len(recording.samples))
    assert recording.captures[0].center == pytest.approx(101e6, abs=10)
    assert np.median(np.abs(samples[len(samples) // 4 : -len(samples) // 4])) > 0.08


def test_a_strong_burst_is_not_lost_in_the_capture_of_a_faint_neighbour(tmp_path):
    faint = table("emitters", kind="psk", frequency=101e6, symbol_rate=80, level_db=-35)
    strong = table(
        "emitters",
        kind="psk",
        frequency=101_000_120,
        symbol_rate=100,
        start=2.3,
        length=0.4,
        every=8,
    )
    capture(
        tmp_path,
        reports_of(
            PLAN,
            frames_of(PLAN, "noise_db = -55\n" + faint + strong, FRAMES[:4]),
            regions_only=False,
        ),
    )
    first, second = sorted(where(one)[2] for one in saved(tmp_path))
    assert first == pytest.approx(0, abs=0.03)
    assert 1.8 < second < 2.3
