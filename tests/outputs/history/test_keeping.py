"""The history of a journal, through restarts, kills and trouble with its file."""

import multiprocessing
import random
import shutil
import sqlite3
import time
from contextlib import closing

import pytest

from primetone.outputs.history import _history
from primetone.outputs.history._rows import SPANS
from tests.outputs.history.entries import entry, filled, past, recording
from tests.support import ROOT, wait_until
from tests.tracking.reports import PLAN, get_json, make_health, make_plan, make_report

F = 1_020_000.25
LOUD = {"name": "loud", "when": "level", "above_db": -10}


def play(outputs, frames, level=-20, plan=PLAN, **more):
    for frame in frames:
        outputs.publish(make_report(frame, {F: level}, plan, **more))


def alerts(outputs, query=""):
    return get_json(outputs.url, f"/api/alerts?{query}")


def test_it_is_kept_without_a_page_and_is_there_after_a_restart(tmp_path):
    with recording(tmp_path, http=None) as outputs:
        play(outputs, range(20))
    with recording(tmp_path) as outputs:
        play(outputs, range(18, 25))
        kept = past(outputs, 25)
        recent = get_json(outputs.url, "/api/history")
        assert get_json(outputs.url, f"/api/history?after={recent['cursor']}")["frames"] == []
        assert [row["frame"] for row in past(outputs, query="from=3&to=6")["rows"]] == [3, 4, 5]
    assert (kept["stored"], kept["note"], kept["first"]) == (True, None, 0)
    for rows in (kept["rows"], recent["frames"]):
        assert [row["frame"] for row in rows] == list(range(25))
        assert {(*row["frequencies"], *row["levels_db"]) for row in rows} == {(F, -20)}


def test_a_changed_offset_makes_no_step_in_a_trend(tmp_path):
    with recording(tmp_path) as outputs:
        play(outputs, range(5))
    with recording(tmp_path, plan := make_plan(level_offset_db=-30.0)) as outputs:
        play(outputs, range(5, 10), plan=plan)
        past(outputs, 10)
        trend = get_json(outputs.url, f"/api/trend?frequency={F}")
    assert [point["level_db"] for point in trend["points"]] == [-50] * 10


def test_runs_keep_apart(tmp_path):
    with recording(tmp_path) as outputs:
        play(outputs, range(4), -20)
        play(outputs, range(2), -40, run="take 2")
        assert past(outputs, 2)["runs"] == ["take 2", None]
        assert [row["levels_db"] for row in past(outputs)["rows"]] == [[-40]] * 2
        assert [row["levels_db"] for row in past(outputs, query="run=")["rows"]] == [[-20]] * 4


def test_alerts_outlast_a_flood_of_moves_and_a_restart_and_come_in_pages(tmp_path):
    with recording(tmp_path, plan := make_plan(LOUD)) as outputs:
        for first in range(0, 120, 4):
            play(outputs, [first], -5, plan)
            play(outputs, range(first + 1, first + 4), -20, plan)
        for frame in range(120, 190):
            outputs.publish(make_report(frame, {F + 3 * (frame - 120): -20}, plan))
        assert {e["event"] for e in get_json(outputs.url, "/api/state")["events"]} == {"moved"}
    with recording(tmp_path, plan) as outputs:
        newer = alerts(outputs)
        older = alerts(outputs, f"before={newer['before']}")
    assert older["before"] is None
    found = [(alert["frame_time"], alert["event"]) for alert in newer["alerts"] + older["alerts"]]
    due = [pair for t in range(0, 120, 4) for pair in ((t, "raised"), (t + 3, "cleared"))]
    assert found == due[::-1]


def test_a_full_disk_loses_frames_but_no_alert_and_is_said(tmp_path, capsys):
    many = {1_000_000 + 300.0 * n: -20 for n in range(300)}
    with recording(tmp_path, plan := make_plan(LOUD | {"name": "loud" * 10})) as outputs:
        play(outputs, [0], plan=plan)
        past(outputs, 1)
        with outputs._history.keeper.store() as store:
            store.database.execute("PRAGMA max_page_count = 1")
        outputs.publish(make_report(1, many | {F: -5}, plan))
        assert "disk is full" in wait_until(lambda: past(outputs)["note"], 30)
        assert [a["event"] for a in wait_until(lambda: alerts(outputs)["alerts"], 30)] == ["raised"]
        assert len(get_json(outputs.url, "/api/history")["frames"]) == 2
        with outputs._history.keeper.store() as store:
            store.database.execute("PRAGMA max_page_count = 1000000")
        play(outputs, [2], plan=plan)
        assert past(outputs, 3)["note"] is None
    assert "history: dropping messages" in capsys.readouterr().err
    with recording(tmp_path, plan) as outputs:
        assert [row["frame"] for row in past(outputs)["rows"]] == [0, 2]
        assert len(alerts(outputs)["alerts"]) == 1


def test_a_stuck_disk_holds_up_neither_intake_nor_the_live_page(tmp_path):
    with recording(tmp_path) as outputs:
        with outputs._history.keeper.store():
            play(outputs, range(50))
            cursor = get_json(outputs.url, "/api/state")["cursor"]
            frames = get_json(outputs.url, f"/api/history?after={cursor}")["frames"]
        assert [frame["frame"] for frame in frames] == list(range(50))
        assert len(past(outputs, 50)["rows"]) == 50


@pytest.mark.parametrize("offset", [0, 4096], ids=["header", "tables"])
def test_a_damaged_file_is_set_aside(tmp_path, capsys, offset):
    with recording(tmp_path) as outputs:
        play(outputs, range(5))
    sound = (tmp_path / "history.sqlite").read_bytes()
    (tmp_path / "history.sqlite").write_bytes(sound[:offset].ljust(len(sound), b"x"))
    with recording(tmp_path) as outputs:
        play(outputs, range(5, 8))
        wait_until((tmp_path / "history.sqlite.damaged").exists, 30)
        assert [row["frame"] for row in past(outputs, 8)["rows"]] == [5, 6, 7]
    assert "was damaged" in capsys.readouterr().err


def test_a_newer_version_is_left_alone(tmp_path, capsys):
    with recording(tmp_path):
        pass
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as database:
        database.execute("PRAGMA user_version = 2")
    before = (tmp_path / "history.sqlite").read_bytes()
    with recording(tmp_path) as outputs:
        play(outputs, range(3))
        assert past(outputs, 3)["stored"] is False
    assert (tmp_path / "history.sqlite").read_bytes() == before
    assert "has version 2" in capsys.readouterr().err


def test_the_journals_limits_bound_it(tmp_path, monkeypatch):
    many = {1_000_000 + 400.0 * n: -20 for n in range(60)}
    with recording(tmp_path, keep_bytes=5e6) as outputs:
        for frame in range(400):
            outputs.publish(make_report(frame, many))
        kept = past(outputs, 400)
    assert (kept["first"], kept["rows"][0]["seconds"] > 1) == (0, True)
    assert (tmp_path / "history.sqlite").stat().st_size < 500_000

    monkeypatch.setattr(_history, "_TIDY_SECONDS", 0)
    with recording(tmp_path, keep_seconds=0.01) as outputs:
        wait_until(lambda: outputs.update_health(make_health()) or not past(outputs)["runs"], 30)


def write_until_killed(path, written):
    store, _ = filled([], path)
    for frame in range(max(written.value - 3, 0), 10**6):
        store.add([entry(frame, [(1, F, -20)])])
        written.value = frame + 1


def test_kills_lose_nothing_written_and_leave_summaries_true(tmp_path):
    context, rng = multiprocessing.get_context("forkserver"), random.Random(0)
    written = context.RawValue("q", 0)
    for _ in range(3):
        writer = context.Process(target=write_until_killed, args=(tmp_path / "h", written))
        goal = written.value + 50
        writer.start()
        wait_until(lambda goal=goal: written.value > goal, 60)
        time.sleep(rng.uniform(0, 0.01))
        writer.kill()
        writer.join()
    store, timeline = filled([], tmp_path / "h")
    with closing(store.database):
        counts = [
            sum(row.tones["count"].sum() for row in store.rows(timeline, span, 0, 10**6))
            for span in SPANS
        ]
    assert set(counts) in ({written.value}, {written.value + 1})


def test_the_sample_of_version_1_opens(tmp_path):
    shutil.copy(ROOT / "tests/samples/history-v1.sqlite", tmp_path / "history.sqlite")
    with recording(tmp_path, make_plan(emissions=True)) as outputs:
        frames, summaries = (past(outputs, query=f"run=&rows={n}")["rows"] for n in (100, 5))
        trend = get_json(outputs.url, f"/api/trend?run=&frequency={F}")["points"]
        assert past(outputs)["runs"] == ["take", None]
        assert [(a["event"], a["frame_time"]) for a in alerts(outputs)["alerts"]] == [
            ("raised", 11)
        ]
    assert [point["level_db"] for point in trend] == list(range(-20, 0))
    assert [row["levels_db"] for row in summaries] == [[-16.5], [-8.5], [-2.5]]
    for row in (frames[3], summaries[0]):
        (burst,) = row["emissions"]
        assert [burst[key] for key in ("low", "high", "start", "stop")] == [
            1.06e6,
            1.0603e6,
            3.25,
            3.5,
        ]
