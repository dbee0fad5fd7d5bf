"""JSON lines, CSV and plain lines."""

import csv
import json
import math
import os
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from primetone import PrimetoneError
from primetone.decoding._estimate import BlockVerdict
from primetone.tracking._summary import json_line, summarise
from tests.support import ROOT, wait_until
from tests.tracking.reports import PLAN, make_plan, make_report, monitor

TONES = {1_010_000.25: -12.0, 1_070_000.5: -40.0}


def report_line(report, plan):
    return json_line(summarise(report, plan).document())


def parse(report, plan=PLAN):
    return json.loads(report_line(report, plan), parse_constant=pytest.fail)


def read_rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_line_has_the_promised_keys():
    verdicts = (BlockVerdict(907, -63.123, None, 12.5, -0.25), BlockVerdict(947, -20.0, "noisy"))
    assert parse(make_report(12, {1_010_000.4: -12.0412}, verdicts=verdicts, note="why")) == {
        "array": "hall",
        "frame": 12,
        "time": 12.0,
        "final": True,
        "blocks": 4,
        "expected": 4,
        "status": "ok",
        "explained": 0.998,
        "floor_db": -85.0,
        "note": "why",
        "nodes": [
            {"prime": 907, "floor_db": -63.12, "clock_ppm": 12.5, "gain_db": -0.25},
            {"prime": 947, "floor_db": -20.0, "set_aside": "noisy"},
        ],
        "tones": [
            {
                "frequency": 1_010_000.4,
                "amplitude": 0.25,
                "level_db": -12.041,
                "snr_db": 73.0,
                "votes": 4,
            }
        ],
    }


def test_only_a_tone_at_the_samples_zero_is_marked_dc():
    tones = parse(make_report(0, {PLAN.center + 0.1: -9, PLAN.center + 5: -3}))["tones"]
    assert [tone.get("dc") for tone in tones] == [None, True]
    assert "dc" not in parse(make_report(0, {PLAN.center + 1: -3}))["tones"][0]


def test_a_certified_line_has_phases_and_its_guarantee():
    plan = make_plan(decoder="certified")
    report = make_report(0, TONES, plan, phases=np.array([0.0, -1.5]), guaranteed=False)
    line = parse(report, plan)
    assert line["guaranteed"] is False
    assert [tone["phase"] for tone in line["tones"]] == [0.0, -1.5]
    assert [tone["amplitude"] for tone in line["tones"]] == report.estimate.amplitudes.tolist()


@given(st.floats(-290, 600), st.floats(-1e11, 1e11), st.sampled_from([1e-3, 1.0, 3.0, 1e5]))
def test_rounding_loses_nothing_that_was_measured(level, frequency, resolution):
    plan = make_plan(resolution=resolution)
    (tone,) = parse(make_report(-(2**63), {frequency: level}, plan), plan)["tones"]
    assert tone["frequency"] == pytest.approx(frequency, abs=1e-6 * resolution, rel=1e-15)
    assert tone["amplitude"] == pytest.approx(10 ** (level / 20), rel=1e-6, abs=0)
    assert tone["level_db"] == pytest.approx(20 * math.log10(tone["amplitude"]), abs=1e-3)


@pytest.mark.parametrize("live", [True, False])
def test_standard_output_holds_a_line_per_report_and_nothing_else(capfd, live):
    plan = make_plan({"name": "any", "when": "level"})
    reports = [make_report(frame, TONES, plan) for frame in range(300)]
    with monitor(plan, live=live, json=True, table=True) as outputs:
        for report in reports:
            outputs.publish(report)
    out, err = capfd.readouterr()
    assert out.encode() == b"".join(report_line(report, plan) for report in reports)
    assert "alert raised" in err


def test_plain_lines_keep_a_name_as_text(capfd):
    plan = make_plan(name="a\x1b[2J\nb")
    with monitor(plan, table=True) as outputs:
        outputs.publish(make_report(1_800_000_000, TONES | {plan.center: -50}, plan))
        outputs.publish(make_report(2**63 - 1, {}, plan, status="insufficient", note="clocks"))
    first, second = capfd.readouterr().out.splitlines()
    assert first == (
        r"a\x1b[2J\nb  frame 1800000000  ok  3 tones  4/4 blocks  floor -85.0 dB  "
        "2027-01-15T08:00:00.000Z  1010.00025 kHz -12.0 dB, 1070.00050 kHz -40.0 dB, "
        "1050.00000 kHz -50.0 dB (DC)"
    )
    assert second.endswith("(clocks)")


@pytest.mark.parametrize(
    ("name", "cell"), [("hall", "hall"), ('a,"b"\n],[null é', None), ("=1+1", "'=1+1")]
)
def test_csv_has_a_row_per_tone_of_each_final_report(tmp_path, name, cell):
    plan, path = make_plan(name=name), tmp_path / "tones.csv"
    with monitor(plan, csv=str(path)) as outputs:
        outputs.publish(make_report(3, TONES, plan, final=False))
        outputs.publish(make_report(3, TONES, plan))
        outputs.publish(make_report(4, {}, plan))
        outputs.publish(make_report(5, {1_070_000.5: -40, plan.center: -60}, plan))
    rows = read_rows(path)
    assert {row["array"] for row in rows} == {cell or name}
    assert [(row["frame"], float(row["frequency"]), row["track"], row["dc"]) for row in rows] == [
        ("3", 1_010_000.25, "1", "0"),
        ("3", 1_070_000.5, "2", "0"),
        ("5", 1_070_000.5, "2", "0"),
        ("5", plan.center, "3", "1"),
    ]
    assert (rows[1]["amplitude"], rows[1]["level_db"], rows[1]["phase"]) == ("0.01", "-40.0", "")


def test_files_of_an_earlier_run_are_continued(tmp_path):
    paths = {"csv": tmp_path / "tones.csv", "events": tmp_path / "events.jsonl"}
    for path in paths.values():
        shutil.copy(ROOT / "tests/samples/outputs" / path.name, path)
    before = read_rows(paths["csv"])
    with monitor(**{flag: str(path) for flag, path in paths.items()}) as outputs:
        for frame in range(2):
            outputs.publish(make_report(frame, TONES))
    assert read_rows(paths["csv"]) == before * 2
    events = paths["events"].read_text().splitlines()
    assert len(events) == 4
    assert events[:2] == events[2:]


def test_a_row_torn_by_a_crash_is_cut_off(tmp_path):
    path = tmp_path / "tones.csv"
    path.write_bytes((ROOT / "tests/samples/outputs/tones.csv").read_bytes() + b"hall,2,2.0,ok,10")
    with monitor(csv=str(path)) as outputs:
        outputs.publish(make_report(9, TONES))
    assert [row["frame"] for row in read_rows(path)] == list("001199")


def test_a_rotated_csv_starts_again_with_its_header(tmp_path):
    path = tmp_path / "tones.csv"
    with monitor(csv=str(path)) as outputs:
        outputs.publish(make_report(0, TONES))
        wait_until(lambda: len(read_rows(path)) == 2)
        path.rename(tmp_path / "old.csv")
        outputs.publish(make_report(1, TONES))
    assert [row["frame"] for row in read_rows(path)] == ["1", "1"]


def test_another_file_is_never_appended_to(tmp_path):
    path = tmp_path / "recording.wav"
    path.write_bytes(b"RIFF....")
    for flag in ("csv", "events"):
        with pytest.raises(PrimetoneError, match="Name another file"), monitor(**{flag: str(path)}):
            pass
    assert path.read_bytes() == b"RIFF...."


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"json": True, "csv": "-"}, "cannot share standard output"),
        ({"captures_size": "5G"}, "need --captures FOLDER"),
        ({"csv": "same", "events": "./same"}, "the same file"),
        ({"csv": "no/such/folder.csv"}, "cannot write to no/such/folder.csv"),
    ],
)
def test_impossible_outputs_are_refused(options, complaint, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(PrimetoneError, match=complaint), monitor(**options):
        pass


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_stops_a_replay_but_not_a_live_run(capfd):
    def write(live):
        with monitor(live=live, events="/dev/full") as outputs:
            for frame in range(2):
                outputs.publish(make_report(frame, TONES))

    with pytest.raises(OSError, match="No space"):
        write(live=False)
    write(live=True)
    err = capfd.readouterr().err
    assert "No space left" in err
    assert "--events: 2 messages were dropped in all" in err
