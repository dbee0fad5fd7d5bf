import json
import os
import re
import subprocess
import sys
import threading

from primetone.outputs import _outlet
from primetone.outputs._outlet import Message, QueuedOutlet
from tests.support import ROOT, started

FLOOD = """
import sys
from primetone.base._command import run_command
from primetone.outputs import _outlet
from tests.tracking.reports import make_report, monitor

def flood():
    _outlet.QUEUE_BYTES, _outlet.PATIENCE = 100_000, 0.2
    with monitor(json=True, live=sys.argv[1] == "live") as outputs:
        for frame in range(int(sys.argv[2])):
            outputs.publish(make_report(frame, {1.01e6: -9}))
run_command(flood)
"""


def flood(mode, frames):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return started(sys.executable, "-c", FLOOD, mode, frames, cwd=ROOT, **pipes)


class GatedSink:
    def __init__(self):
        self.gate, self.entered, self.written = threading.Event(), threading.Event(), []

    def write(self, messages):
        self.entered.set()
        self.gate.wait()
        self.written += messages

    def close(self):
        pass


def test_a_full_queue_drops_the_oldest_but_spares_alerts(monkeypatch):
    monkeypatch.setattr(_outlet, "QUEUE_BYTES", 10_000)
    sink, said = GatedSink(), []
    outlet = QueuedOutlet("slow", sink, said.append)
    for number in range(1000):
        outlet.put(Message("alert" if number % 100 == 50 else "report", "a", b"%d" % number))
        sink.entered.wait()
    sink.gate.set()
    outlet.close()
    numbers = [int(message.payload) for message in sink.written]
    assert numbers == sorted(numbers)
    assert {*range(50, 1000, 100), 999} <= {*numbers}
    assert 900 < outlet.dropped == 1000 - len(numbers)
    assert len(said) == 2
    assert said[1] == f"slow: {outlet.dropped} messages were dropped in all"


def test_a_reader_that_never_reads_holds_up_neither_intake_nor_the_exit():
    with flood("live", 2000) as process:
        assert process.wait(60) == 0
        lines, notes = process.stdout.read().splitlines(), process.stderr.read().decode()
    dropped = int(re.search(r"stdout: (\d+) messages were dropped in all", notes)[1])
    assert all(json.loads(line) for line in lines[:-1])
    assert 2000 <= len(lines) + dropped < 2300


def test_a_replay_waits_for_its_reader():
    with flood("replay", 2000) as process:
        out = b"".join(iter(lambda: os.read(process.stdout.fileno(), 64), b""))
    assert [json.loads(line)["frame"] for line in out.splitlines()] == list(range(2000))


def test_a_live_run_ends_quietly_when_its_reader_has_gone():
    with flood("live", 1_000_000) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.wait(60) == 1
        assert b"Traceback" not in process.stderr.read()
