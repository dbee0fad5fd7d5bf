"""A real node process against a real socket: nothing is lost silently."""

import signal
import subprocess
import time

import pytest

from primetone.protocol._wire import parse_message
from tests.nodes.rig import PRIMES, Hub, prime_of, write_plan, write_scene
from tests.support import NODE, free_port, run, started

SHORT = "duration = 6\nnoise_db = -40"
ENDLESS = "noise_db = -40"


def node(folder, address, scene, *flags, prime=211, **plan):
    files = write_plan(folder, **plan), "--source", write_scene(folder, scene)
    command = NODE, *files, "--prime", prime, "--connect", address, *flags
    return started(*command, stderr=subprocess.PIPE, text=True)


def read_until(process, words):
    for line in process.stderr:
        if words in line:
            return line
    pytest.fail(f"the node never said {words!r}")


def test_a_node_started_first_waits_and_loses_nothing_to_a_small_queue(tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"
    with node(tmp_path, address, SHORT, "--queue", 8, "--run", "two", prime="all") as process:
        read_until(process, "waiting for the aggregator")
        with Hub(address) as hub:
            blocks = hub.take_all(process)
    assert process.returncode == 0
    assert [(b["frame"], prime_of(b)) for b in blocks] == [(f, p) for f in range(6) for p in PRIMES]
    assert {(b["v"], b["array"], b["run"], b.get("dropped")) for b in blocks} == {
        (1, "lab", "two", None)
    }


def test_it_exits_only_after_the_last_acknowledgement_across_a_restart(tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"
    with node(tmp_path, address, SHORT) as process:
        with Hub(address) as hub:
            first = [hub.receive() for _ in range(6)]
            for block in first[:4]:
                hub.answer(block)
        assert process.poll() is None
        with Hub(address) as hub:
            again = hub.take_all(process)
    assert process.returncode == 0
    assert [block["data"] for block in again[-2:]] == [block["data"] for block in first[4:]]


def test_a_refusal_is_retried_only_if_it_asks_to_be(tmp_path):
    with Hub() as hub, node(tmp_path, hub.address, SHORT) as process:
        blocks = [hub.receive() for _ in range(6)]
        for block in blocks[:4]:
            hub.answer(block)
        hub.answer(blocks[4], ok=False, error="the disk is full", retry=True)
        hub.answer(blocks[5], ok=False, error="no \x1b[31m good")
        again = hub.take_all(process)
        said = process.stderr.read()
    assert [(block["frame"], block["dropped"]) for block in again] == [(4, 1)]
    assert process.returncode == 1
    assert "the disk is full" in said
    assert "refused frame 5: no \\x1b[31m good" in said


def test_a_node_whose_first_block_is_refused_stops_and_says_why(tmp_path):
    with Hub() as hub, node(tmp_path, hub.address, ENDLESS, "--fast") as process:
        hub.answer(hub.receive(), ok=False, error="no plan is called 'lab'")
        assert process.wait(60) == 1
        assert "no plan is called 'lab'" in process.stderr.read()


def test_a_live_overflow_drops_the_oldest_and_reports_the_gap(tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"
    plan = {"resolution": 50, "band": (-200_000, 200_000)}
    with node(tmp_path, address, ENDLESS, "--queue", 3, **plan) as process:
        oldest = int(read_until(process, "gap at frame").split("frame ")[1].split(";")[0])
        with Hub(address) as hub:
            block = hub.take()
            assert abs(block["frame"] / 50 - time.time()) < 10
            assert block["dropped"] == block["frame"] - oldest
            process.terminate()
            hub.take_all(process)
    assert process.returncode == 0


def test_a_killed_node_sends_its_spool_first(tmp_path):
    spool = "--spool", tmp_path / "spool"
    with Hub() as hub, node(tmp_path, hub.address, SHORT, *spool) as process:
        unanswered = [hub.receive() for _ in range(6)]
        second = run(*process.args)
        assert second.returncode == 1
        assert "another node is using the spool" in second.stderr
    later = "--first-frame", 100, "--frames", 1
    with Hub() as hub, node(tmp_path, hub.address, SHORT, *spool, *later) as process:
        blocks = hub.take_all(process)
    assert process.returncode == 0
    assert [block["frame"] for block in blocks] == [0, 1, 2, 3, 4, 5, 100]
    assert [parse_message(b["message"]) for b in blocks[:6]] == [
        parse_message(b["message"]) for b in unanswered
    ]


def test_an_interrupted_playing_does_not_claim_success(tmp_path):
    with Hub() as hub, node(tmp_path, hub.address, SHORT) as process:
        for _ in range(6):
            hub.receive()
        process.terminate()
        assert process.wait(60) == -signal.SIGTERM
        assert "6 never acknowledged" in process.stderr.read()


def test_timeout_gives_up(tmp_path):
    with Hub() as hub, node(tmp_path, hub.address, SHORT, "--timeout", 0.2) as process:
        assert process.wait(60) == 1
        assert "no block was acknowledged for 0.2 s" in process.stderr.read()
