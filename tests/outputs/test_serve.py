"""The outputs behind a real `primetone serve` and `primetone replay`."""

import json
import re
import subprocess

import msgpack
import numpy as np
import pytest
import zmq

from benchmarks.scenes import sum_of_tones
from primetone.planning._plan_file import plan_to_toml
from primetone.planning._planner import make_plan
from tests.support import PRIMETONE, started, wait_until
from tests.tracking.reports import get_json, request

PILOT, TONE = 480_000.3, -400_000.7
CLOCK_PPM = (-15, -9, -3, 0, 4, 11, 18)
DIVIDER_ERROR = 1e-4
RULE = '[[alerts]]\nname = "loud"\nwhen = "level"\nband = "-410k:-390k"\n'


def send_frames(endpoint, plan, count):
    rng = np.random.default_rng(0)
    with zmq.Context() as context, context.socket(zmq.DEALER) as nodes:
        nodes.rcvtimeo, nodes.linger = 60_000, 0
        nodes.connect(endpoint)
        for frame in range(count):
            for prime, ppm in zip(plan.primes, CLOCK_PPM, strict=True):
                error = (1 + DIVIDER_ERROR) * (1 + 1e-6 * ppm) - 1
                samples = sum_of_tones([PILOT, TONE], np.array([0.5, 0.1]), prime, 0.0, error)
                data = (samples + 1e-3 * rng.standard_normal(2 * prime).view(complex)).tobytes()
                block = {"v": 1, "array": plan.name, "node": "a", "frame": frame, "data": data}
                block |= {"dtype": "cf64_le", "rate": prime * (1 + DIVIDER_ERROR)}
                nodes.send(msgpack.packb(block))
                nodes.recv()


def addresses(process, *schemes):
    found = {}
    for line in process.stderr:
        found |= {m[1]: m[0] for m in re.finditer(r"(http|tcp)://127.0.0.1:\d+", line)}
        if all(scheme in found for scheme in schemes):
            break
    return [found[scheme] for scheme in schemes]


def test_a_live_run_and_its_replay_give_the_same_outputs(tmp_path):
    plan = make_plan(band=(-5e5, 5e5), resolution=1, tones=10, nodes=7, clock_ppm=20, pilot=PILOT)
    (tmp_path / "plan.toml").write_text(f"{plan_to_toml(plan)}\n{RULE}")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": tmp_path}

    def outputs(name):
        return f"--json --http 0 --csv {name}.csv --events {name}.jsonl".split()

    serve = ("serve", "plan.toml", "--bind", "tcp://127.0.0.1:*", "--record", "journal")
    with started(PRIMETONE, *serve, *outputs("live"), **pipes) as process:
        url, endpoint = addresses(process, "http", "tcp")
        send_frames(endpoint, plan, 6)
        lines = [process.stdout.readline() for _ in range(6)]
        wait_until(lambda: b"primetone_node_clock_ppm{" in request(url, "/metrics")[2])
        nodes = get_json(url, f"/api/spectra?frequency={TONE}")["nodes"]
        process.terminate()
        assert process.wait(60) == 0
    clocks = [node["clock_ppm"] for node in json.loads(lines[-1])["nodes"]]
    assert clocks == pytest.approx(CLOCK_PPM, abs=0.1)
    # The clocks and dividers move the tone by some 40 bins, and the page must follow it there.
    assert [node["level_db"] for node in nodes] == pytest.approx([-20] * 7, abs=1)

    with started(PRIMETONE, "replay", "journal", *outputs("again"), **pipes) as process:
        (url,) = addresses(process, "http")
        assert any("until you press Ctrl-C" in line for line in process.stderr)
        assert get_json(url, "/api/arrays")["finished"]
        process.terminate()
        assert process.wait(60) == 0
        assert process.stdout.readlines() == lines
    for suffix in ("csv", "jsonl"):
        assert (tmp_path / f"live.{suffix}").read_text() == (
            tmp_path / f"again.{suffix}"
        ).read_text()
    assert '"alert":"loud"' in (tmp_path / "live.jsonl").read_text()
