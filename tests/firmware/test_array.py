"""Firmware nodes under MicroPython feed the real aggregator."""

import json
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np
import pytest

from primetone import load_plan
from primetone.protocol._keys import load_node_key
from tests.firmware.boards import running, write_settings
from tests.firmware.interpreters import tool
from tests.support import PRIMETONE, free_port, run, started, wait_until

PLAN = """
name = "hall"
samples = "real"
band = "0:1M"
resolution = 2
tones = 5
primes = [3607, 3691, 3769, 3851, 3929, 4013, 4093]
"""
TONES = {987_654.3: 0.3, 12_345.6: 0.2, 500_001.1: 0.1, 271_828.2: 0.03, 777.7: 0.01}


@contextmanager
def aggregator(folder, port, name, *flags):
    """Yields a function that gives the reports so far. It ends in a kill, with no warning."""
    reports, log = folder / f"{name}.jsonl", folder / f"{name}.log"
    command = [PRIMETONE, "serve", folder / "hall.toml", "--json", "--bind", "tcp://127.0.0.1:*"]
    command += ["--keys", folder / "aggregator.key", "--bind-signed", f"tcp://127.0.0.1:{port}"]
    command += flags
    with (
        reports.open("w") as stdout,
        log.open("w") as stderr,
        started(*command, stdout=stdout, stderr=stderr) as process,
    ):
        wait_until(lambda: "listening" in log.read_text() or process.poll(), 300)
        assert process.poll() is None, log.read_text()
        yield lambda: [json.loads(line) for line in reports.read_text().split("\n")[:-1]]


def whole(reports):
    return [report for report in reports if report["blocks"] == 7]


def test_seven_boards_find_their_tones_through_a_restart(tmp_path):
    tool("micropython")
    (tmp_path / "hall.toml").write_text(PLAN)
    plan, port = load_plan(tmp_path / "hall.toml"), free_port()
    run(PRIMETONE, "keygen", tmp_path / "hall.toml", "--board", "-o", tmp_path, check=True)
    tones = tuple(f"{frequency}:{amplitude}" for frequency, amplitude in TONES.items())
    with ExitStack() as boards:
        with aggregator(tmp_path, port, "first") as reports:
            for prime in plan.primes:
                key = load_node_key(tmp_path / f"hall-{prime}.key")
                settings = write_settings(tmp_path, plan, port, prime, tones=tones, key=key)
                boards.enter_context(running(settings))
            wait_until(lambda: len(whole(reports())) >= 2, 60)
        before, killed = reports(), time.time()
        wait_until(lambda: time.time() > killed + 1)
        with aggregator(tmp_path, port, "second") as reports:
            back = time.time()
            wait_until(lambda: any(report["time"] > back for report in whole(reports())), 60)
        after = reports()

    # Frames that began and ended while no aggregator was listening.
    assert any(killed < report["time"] < back - 0.5 for report in whole(after))
    for report in whole(before + after):
        assert report["status"] == "ok"
        assert [tone["frequency"] for tone in report["tones"]] == pytest.approx([*TONES], abs=0.1)
        amplitudes = [tone["amplitude"] for tone in report["tones"]]
        assert amplitudes == pytest.approx([*TONES.values()], rel=0.02)
    for report in before + after:
        for tone in report["tones"]:
            assert min(abs(tone["frequency"] - frequency) for frequency in TONES) < 1


def test_one_board_alone_finds_ten_tones(tmp_path):
    tool("micropython")
    plan, port, journal = tmp_path / "hall.toml", free_port(), tmp_path / "journal"
    sizes = ["--band", "0:48k", "--resolution", 4, "--tones", 10, "--real", "--one-board"]
    run(PRIMETONE, "plan", *sizes, "--name", "hall", "-o", plan, check=True)
    key = run(PRIMETONE, "keygen", plan, "--board", "-o", tmp_path, check=True).stdout.strip()
    frequencies = np.random.default_rng(17).uniform(0, 48_000, 10).round(1)
    amplitudes = np.geomspace(0.2, 0.004, 10)
    flags = ["--driver", "simulated", "--connect", f"tcp://127.0.0.1:{port}", "--key", key]
    flags += [f"--tone={f}:{a}" for f, a in zip(frequencies, amplitudes, strict=True)]
    run(PRIMETONE, "board", plan, *flags, "-o", tmp_path / "primetone.json", check=True)
    with (
        aggregator(tmp_path, port, "alone", "--record", journal) as reports,
        running(tmp_path / "primetone.json"),
    ):
        wait_until(lambda: len(whole(reports())) >= 2, 60)
        seen = time.time()
    found = whole(reports())
    for report in found:
        assert report["status"] == "ok"
        assert [tone["frequency"] for tone in report["tones"]] == pytest.approx(
            frequencies, abs=0.3
        )
        assert [tone["amplitude"] for tone in report["tones"]] == pytest.approx(
            amplitudes, rel=0.03
        )
        # Seven blocks of 0.25 s, and one more for changing rates.
        assert report["time"] == 2 * report["frame"]
        assert 0 < seen - report["time"] < 60
    replayed = run(PRIMETONE, "replay", journal, "--json", check=True).stdout.splitlines()
    assert whole(map(json.loads, replayed))[: len(found)] == found


def test_a_board_and_an_aggregator_that_disagree_about_turns_say_so(tmp_path):
    (tmp_path / "hall.toml").write_text(PLAN)
    plan, port = replace(load_plan(tmp_path / "hall.toml"), one_board=True), free_port()
    flags = [f"--prime={prime}" for prime in plan.primes]
    done = run(PRIMETONE, "keygen", tmp_path / "hall.toml", "--board", *flags, "-o", tmp_path)
    settings = write_settings(tmp_path, plan, port, key=load_node_key(done.stdout.strip()))
    with aggregator(tmp_path, port, "seven") as reports, running(settings) as node:
        node.wait_for("refused:")
        assert "one_board" in node.text()
    assert not reports()
