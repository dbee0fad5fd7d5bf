"""What a journal carries from one run to the next. A run that ends in an error saves nothing."""

import errno
import json
import shutil
import time
from contextlib import contextmanager, suppress

import msgspec
import pytest

from primetone import PrimetoneError
from primetone.journal._writer import JournalWriter
from primetone.outputs import _files, _mqtt, _outlet
from primetone.tracking._alerts import BLIND
from tests.outputs.test_feeds import broker, subscribed
from tests.support import ROOT, free_port, wait_until
from tests.tracking.reports import (
    PRIMES,
    emission,
    get_json,
    make_health,
    make_plan,
    make_report,
    monitor,
)

A, B = 1_010_000.25, 1_070_000.5
LOUD = {"name": "loud", "when": "level", "band": "1.005M:1.015M"}
PLAN = make_plan(LOUD, {"name": "burst", "when": "emission", "seconds": 2}, emissions=True)


class Crash(Exception):
    pass


@contextmanager
def running(folder, *plans, **options):
    plans = plans or [PLAN]
    options = {"csv": str(folder / "csv"), "events": str(folder / "events")} | options
    with (
        JournalWriter(folder / "journal", plans, pytest.fail) as journal,
        suppress(Crash),
        monitor(*plans, journal=journal, **options) as outputs,
    ):
        yield outputs


def report(frame, plan=PLAN):
    tones = ({A: -9} if frame % 10 < 5 else {}) | {B + frame: -30}
    found = [emission(1.04e6, 1.041e6, 0.5 * (frame % 7 == 0))] if frame % 7 < 3 else []
    return make_report(frame, tones, plan, emissions=found)


def play(folder, frames, plan=PLAN, crash=False, **options):
    with running(folder, plan, **options) as outputs:
        for frame in frames:
            outputs.publish(report(frame, plan))
        if crash:
            raise Crash


def files(folder):
    return (folder / "csv").read_text(), (folder / "events").read_text()


def alerts(folder):
    events = map(json.loads, files(folder)[1].splitlines())
    return [(event["event"], event["alert"]) for event in events if "alert" in event]


@pytest.fixture
def unbroken(tmp_path_factory):
    play(folder := tmp_path_factory.mktemp("unbroken"), range(30))
    return files(folder)


@pytest.fixture
def full_disk(monkeypatch):
    """While its list holds anything, --csv and --events cannot be written."""
    full, write = [True], _files._write_all

    def write_half(descriptor, data):
        if full and descriptor > 2 and data.startswith((b"hall", b"{")):
            write(descriptor, data[: len(data) // 2])
            raise OSError(errno.ENOSPC, "No space left on device")
        write(descriptor, data)

    monkeypatch.setattr(_files, "_write_all", write_half)
    monkeypatch.setattr(_outlet, "_RETRY_SECONDS", 0.01)
    return full


@pytest.mark.parametrize("crash", [False, True])
def test_a_restart_after_every_frame_changes_nothing(tmp_path, unbroken, crash):
    for frame in range(30):
        play(tmp_path, [frame], crash=crash)
    assert files(tmp_path) == unbroken
    assert '"kind":"emission"' in unbroken[1]
    assert ("raised", "burst") in alerts(tmp_path)


@pytest.mark.parametrize("crash", [False, True])
def test_lines_that_a_full_disk_refused_are_written_by_the_next_run(
    tmp_path, unbroken, full_disk, capfd, crash
):
    play(tmp_path, range(12), crash=crash)
    assert files(tmp_path)[1] == ""
    assert "--csv: 12 messages wait in the journal" in capfd.readouterr().err
    full_disk.clear()
    play(tmp_path, range(12, 30))
    assert files(tmp_path) == unbroken


def test_lines_wait_for_room_on_the_disk(tmp_path, unbroken, full_disk):
    with running(tmp_path) as outputs:
        for frame in range(30):
            outputs.publish(report(frame))
        time.sleep(0.05)
        full_disk.clear()
        wait_until(lambda: files(tmp_path) == unbroken)


def test_a_power_cut_that_leaves_the_files_ahead_of_the_journal_doubles_nothing(tmp_path, unbroken):
    play(tmp_path, range(10))
    with running(tmp_path) as outputs:
        outputs.publish(report(10))
        shutil.copytree(tmp_path / "journal", tmp_path / "synced")
        for frame in range(11, 20):
            outputs.publish(report(frame))
    shutil.rmtree(tmp_path / "journal")
    (tmp_path / "synced").rename(tmp_path / "journal")
    play(tmp_path, range(11, 15), crash=True)
    play(tmp_path, range(15, 30))
    assert files(tmp_path) == unbroken


def test_a_file_that_is_rotated_between_runs_gets_only_what_is_new(tmp_path, unbroken):
    play(tmp_path, range(12), crash=True)
    old = (tmp_path / "events").rename(tmp_path / "events.1").read_text()
    play(tmp_path, range(12, 30))
    assert old + files(tmp_path)[1] == unbroken[1]


def test_owed_rows_take_the_columns_of_the_file(tmp_path, full_disk):
    play(tmp_path, range(3))
    full_disk.clear()
    shutil.copy(ROOT / "tests/samples/outputs/tones.csv", tmp_path / "old.csv")
    play(tmp_path, [], csv=str(tmp_path / "old.csv"))
    rows = (tmp_path / "old.csv").read_text().splitlines()
    assert (len(rows), {row.count(",") for row in rows}) == (5 + 9, {11})


@pytest.mark.parametrize("crash", [False, True])
def test_a_changed_plan_keeps_tracks_and_clears_the_rules_that_left(tmp_path, crash):
    play(tmp_path, range(3), crash=crash)
    changed = make_plan(LOUD | {"above_db": 0}, emissions=True, level_offset_db=30.0)
    with running(tmp_path, changed, http="127.0.0.1:0") as outputs:
        outputs.publish(report(3, changed))
        tracks = get_json(outputs.url, "/api/state?array=hall")["tracks"]
    assert [(t["id"], t["frames"], round(t["mean_db"])) for t in tracks] == [(1, 4, 21), (2, 4, 0)]
    assert alerts(tmp_path) == [("raised", "loud"), ("raised", "burst"), ("cleared", "burst")]


def test_an_array_that_sits_out_a_run_carries_on_after_it(tmp_path, unbroken):
    play(tmp_path, range(12), crash=True)
    play(tmp_path, [], make_plan(name="yard"))
    play(tmp_path, range(12, 30))
    assert files(tmp_path) == unbroken


def test_a_restart_is_no_sign_of_life_from_a_silent_node(tmp_path):
    plan = make_plan({"name": "quiet", "when": "silent", "prime": PRIMES[0]})
    for seconds, expected in ((60, 1), (None, 1), (0.1, 2)):
        with running(tmp_path, plan) as outputs:
            outputs.update_health(make_health(quiet_seconds=seconds))
            raise Crash
        assert len(alerts(tmp_path)) == expected


def test_alerts_wait_for_a_broker_across_runs_and_no_all_clear_is_false(tmp_path, monkeypatch):
    plan, port = make_plan(LOUD), free_port()
    with monkeypatch.context() as patch:
        for module in (_outlet, _mqtt):
            patch.setattr(module, "PATIENCE", 0.05)
        play(tmp_path, range(11), plan, crash=True, mqtt=f"127.0.0.1:{port}")
    with broker(tmp_path, other := free_port()), subscribed(other) as heard:
        for _ in range(2):
            play(tmp_path, [], plan, mqtt=f"127.0.0.1:{other}")
        wait_until(lambda: heard.get("primetone/status", []).count(b"offline") == 2)
    events = [json.loads(payload)["event"] for payload in heard["primetone/alert/hall"]]
    assert events == ["raised", "cleared", "raised"]
    assert [len(json.loads(payload)) for payload in heard["primetone/active/hall"]] == [1, 1]


def test_mqtt_says_blind_and_is_still_so_after_a_restart(tmp_path):
    with broker(tmp_path, port := free_port()), subscribed(port) as heard:
        for frames, status, said in ((range(10), "insufficient", "blind"), ([10], "ok", "online")):
            with running(tmp_path, mqtt=f"127.0.0.1:{port}") as outputs:
                wait_until(lambda: heard.get("primetone/status", [b"offline"])[-1] != b"offline")
                for frame in frames:
                    outputs.publish(make_report(frame, {}, status=status))
                wait_until(lambda said=said: heard["primetone/status"][-1] == said.encode())
            wait_until(lambda: heard["primetone/status"][-1] == b"offline")
    assert b" ".join(heard["primetone/status"]) == b"online blind offline blind online offline"
    assert alerts(tmp_path) == [("raised", BLIND), ("cleared", BLIND)]


def test_what_a_start_must_read_does_not_grow(tmp_path):
    play(tmp_path, range(1500), crash=True, csv=None, events=None)
    with JournalWriter(tmp_path / "journal", [PLAN], pytest.fail) as journal:
        assert sum(map(len, journal.memos)) < 70_000


def test_the_sample_journal_of_a_crashed_run_is_carried_on(tmp_path, unbroken):
    shutil.copytree(ROOT / "tests/samples/memos-v1", tmp_path / "journal")
    play(tmp_path, range(12, 30))
    assert files(tmp_path) == unbroken


def test_a_memo_that_cannot_be_worked_through_stops_no_start(tmp_path, unbroken):
    play(tmp_path, range(12))
    with JournalWriter(tmp_path / "journal", [PLAN], (said := []).append) as journal:
        journal.remember(b"nonsense")
        with monitor(PLAN, journal=journal, csv=str(tmp_path / "csv")) as outputs:
            for frame in range(12, 30):
                outputs.publish(report(frame))
    assert (files(tmp_path)[0], len(said)) == (unbroken[0], 1)


def test_memos_of_a_later_version_are_refused(tmp_path):
    with JournalWriter(tmp_path / "journal", [PLAN], pytest.fail) as journal:
        journal.remember(msgspec.msgpack.encode({"version": 2}), whole=True)
    with pytest.raises(PrimetoneError, match="Upgrade"):
        play(tmp_path, [])
