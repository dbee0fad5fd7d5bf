"""Node processes with the real aggregator, and the demo."""

import json
import os
import subprocess
import urllib.request
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from primetone.planning._plan_file import load_plan
from tests.nodes.rig import write_plan, write_scene
from tests.support import NODE, PRIMETONE, free_port, require, run, shared_file, started, wait_until

PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


@contextmanager
def aggregator(plan, frames, *flags):
    """Its address, and a list that holds its reports afterwards."""
    address, reports = f"tcp://127.0.0.1:{free_port()}", []
    command = PRIMETONE, "serve", plan, "--bind", address, "--json", "--frames", frames
    with started(*command, "--deadline", 100, *flags, **PIPES) as process:
        yield address, reports
        reports += map(json.loads, process.communicate(timeout=180)[0].splitlines())
    reports.sort(key=lambda report: report["frame"])


@pytest.mark.parametrize("flags", [["--no-emissions"], []], ids=["tones", "emissions"])
def test_a_real_recording_through_seven_nodes_gives_the_tones_of_scan(tmp_path, flags):
    organ, plan = shared_file("recordings/organ-C3.wav"), tmp_path / "plan.toml"
    sizes = "--nodes", 7, "--tones", 20, "--resolution", 1, "--max-rate", 700, *flags
    run(PRIMETONE, "plan", "--band", "0:22050", "--real", *sizes, "-o", plan, check=True)
    scanned = run(PRIMETONE, "scan", organ, *sizes, "--json", check=True).stdout.splitlines()
    with aggregator(plan, 7) as (address, reports), ExitStack() as stack:
        command = NODE, plan, "--connect", address, "--source", organ, "--prime"
        nodes = [stack.enter_context(started(*command, p)) for p in load_plan(plan).primes]
        assert [node.wait(180) for node in nodes] == [0] * 7
    assert sum(len(report["tones"]) for report in reports) > 70
    for live, offline in zip(reports, map(json.loads, scanned), strict=True):
        assert (live["frame"], live["status"]) == (offline["frame"], offline["status"])
        # The two samplers round differently, which can move a cell in or out of an emission.
        hertz, decibels = (0.5, 0.2) if offline.get("emissions") else (0.001, 0.01)
        for key, tolerance in (("frequency", hertz), ("level_db", decibels)):
            for kind in ("tones", "emissions"):
                wanted = pytest.approx([one[key] for one in offline.get(kind, ())], abs=tolerance)
                assert [one[key] for one in live.get(kind, ())] == wanted


def test_nodes_with_many_primes_are_coherent_enough_to_certify(tmp_path):
    plan = tmp_path / "plan.toml"
    sizes = "--band", "2400M:2400.05M", "--resolution", 1, "--tones", 2
    run(PRIMETONE, "plan", "--certified", *sizes, "-o", plan, check=True)
    tones = [(2_400_001_234, -6, 1.0), (2_400_049_000, -30, -2.5)]
    tables = [f"[[tones]]\nfrequency = {f}\nlevel_db = {db}\nphase = {at}" for f, db, at in tones]
    scene, primes = write_scene(tmp_path, "\n".join(tables)), load_plan(plan).primes
    with aggregator(plan, 1) as (address, reports):
        for share in (primes[::2], primes[1::2]):
            flags = [f"--prime={prime}" for prime in share]
            flags += "--first-frame", 1_800_000_000, "--frames", 1
            run(NODE, plan, "--connect", address, "--source", scene, *flags, check=True)
    assert reports[0]["guaranteed"]
    found = [(t["frequency"], t["level_db"], t["phase"]) for t in reports[0]["tones"]]
    assert found == [pytest.approx(tone, abs=1e-6) for tone in tones]


def test_keys(tmp_path):
    plan, keys = write_plan(tmp_path), tmp_path / "keys"
    scene = write_scene(tmp_path, "duration = 1\n[[tones]]\nfrequency = 1234.5")
    curve, board = (211, 223, 229, 239), (251, 263, 277)
    for name, primes, kind in (("curve", curve, []), ("board", board, ["--board"])):
        flags = [f"--prime={prime}" for prime in primes]
        run(PRIMETONE, "keygen", plan, "-o", keys, "--name", name, *flags, *kind, check=True)

    def node(address, primes, *flags):
        primes = ",".join(map(str, primes))
        return run(NODE, plan, "--connect", address, "--source", scene, "--prime", primes, *flags)

    signed = f"tcp://127.0.0.1:{free_port()}"
    flags = "--keys", keys / "aggregator.key", "--bind-signed", signed
    with aggregator(plan, 1, *flags) as (address, reports):
        assert node(address, curve, "--key", keys / "curve.key").returncode == 0
        assert "give --key" in node(address, board, "--timeout", 4).stderr
        assert "not signed" in node(signed, board).stderr
        assert "that prime's own key" in node(address, board, "--key", keys / "curve.key").stderr
        assert node(signed, board, "--key", keys / "board.key").returncode == 0
    assert reports[0]["blocks"] == 7
    assert reports[0]["tones"][0]["frequency"] == pytest.approx(1234.5, abs=0.01)


def children(process):
    listing = Path(f"/proc/{process.pid}/task/{process.pid}/children")
    require(listing.exists(), "needs Linux's /proc")
    return listing.read_text().split()


def test_the_demo_finds_its_scene_and_leaves_nothing_running():
    with started(PRIMETONE, "demo", "--frames", 3, **PIPES) as demo:
        nodes = wait_until(lambda: len(found := children(demo)) == 7 and found)
        shown = demo.communicate(timeout=180)[0]
    assert demo.returncode == 0
    assert "433,920,112.40  -14.0    433,920,112.40  -14.0" in shown
    assert "Found 25 of 25 tones in 3 frames" in shown
    assert "2 of 2 emissions; and 0 false" in shown
    assert "0.60%" in shown
    assert not any(os.path.exists(f"/proc/{pid}") for pid in nodes)


def test_the_demo_gives_json_and_a_page_until_it_is_stopped():
    port = free_port()
    with started(PRIMETONE, "demo", "--json", "--http", port, **PIPES) as demo:
        report, nodes = json.loads(demo.stdout.readline()), children(demo)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{port}/", timeout=60) as page:
            assert b"primetone" in page.read()
        demo.terminate()
        rest = demo.communicate(timeout=60)[0]
    assert (report["frame"], report["status"], len(report["tones"])) == (0, "ok", 8)
    assert all(json.loads(line)["blocks"] == 7 for line in rest.splitlines())
    assert demo.returncode == 0
    assert len(nodes) == 7
    assert not any(os.path.exists(f"/proc/{pid}") for pid in nodes)
