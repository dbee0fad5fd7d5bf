import csv
import importlib.util
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

from primetone.journal import _replay
from primetone.journal._reader import JournalReader
from primetone.journal._writer import write_journal
from primetone.protocol._wire import parse_message
from tests.assembly.signals import (
    PRIMES,
    Collector,
    block,
    blocks,
    has_tones,
    json_lines,
    make_plan,
    samples,
)
from tests.server.processes import replay
from tests.support import PRIMETONE, ROOT, require, run

P = PRIMES[0]
PLANS = [make_plan(), make_plan("yard", average=3)]


def journal_of(path, frames):
    write_journal(path, PLANS, ([parse_message(m) for m in frame] for frame in frames))
    return path


@pytest.fixture(scope="module")
def journal(tmp_path_factory):
    """A node that is stuck across every seam between batches, beside an array that averages."""
    stuck = samples(0, P)
    frames = [[block(f, P, stuck), *blocks([f], PRIMES[1:])] for f in range(150)]
    frames[20:20] = [blocks([f], array="yard") for f in range(5)]
    frames += [blocks([f], array="yard") for f in range(5, 10)]
    return journal_of(tmp_path_factory.mktemp("journal"), frames)


@pytest.fixture(scope="module")
def alone(journal):
    return replay(journal, "--json").text


def test_workers_give_the_output_of_one_process(journal, alone):
    shared = run(PRIMETONE, "replay", journal, "--json", "--workers", 2)
    assert shared.stdout == alone
    assert "decoding yard in one process" in shared.stderr
    assert [r["blocks"] for r in json_lines(alone) if r["array"] == "hall"] == [7] + [6] * 149


def test_a_cluster_gives_the_output_of_one_process(journal, alone):
    require(importlib.util.find_spec("distributed"), "needs the cluster extra")
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "scheduler_port": 0}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **local) as cluster:
        done = replay(journal, "--json", "--cluster", cluster.scheduler_address)
    assert done.text == alone


def test_a_time_range_to_another_output(journal):
    done = replay(journal, "--from", "1970-01-01T00:01:40Z", "--to", 102, "--csv", "-")
    rows = list(csv.DictReader(done.text.splitlines()))
    assert [row["frame"] for row in rows] == ["100"] * 3 + ["101"] * 3
    reader = JournalReader(journal, print)
    assert not list(reader.frames(500))
    assert "from 0 to 149" in reader.explain_nothing()


def test_speed_follows_the_frames_own_time_and_skips_long_gaps(tmp_path, monkeypatch):
    frames = [0, 1, 3, 10**9, 10**9 + 1]
    reader = JournalReader(journal_of(tmp_path, (blocks([f]) for f in frames)), print)
    waits = []
    monkeypatch.setattr(_replay, "time", SimpleNamespace(monotonic=lambda: 0.0, sleep=waits.append))
    outputs = Collector()
    _replay.play(reader.plans, _replay.decode_frames(PLANS, reader.frames(), print), outputs, 2.0)
    assert np.allclose(waits, [0, 0.5, 1.5, 2, 2.5])
    assert [report.frame for report in outputs.reports] == frames
    assert outputs.health.nodes[0].blocks == 5


def test_a_journal_of_version_1_replays_and_damage_is_reported(tmp_path):
    journal = shutil.copytree(ROOT / "tests" / "samples" / "journal", tmp_path / "journal")
    reader, outputs = JournalReader(journal, pytest.fail), Collector()
    decoded = _replay.decode_frames(reader.plans.values(), reader.frames(), pytest.fail)
    _replay.play(reader.plans, decoded, outputs, None)
    assert [(r.frame, r.estimate.blocks) for r in outputs.reports] == [(0, 7), (1, 7)]
    assert all(has_tones(r.estimate.frequencies[:3]) for r in outputs.reports)

    with (journal / "00000001.ptj").open("r+b") as file:
        file.seek(3000)
        file.write(b"oops")
    done = replay(journal, "--json")
    assert [report["blocks"] for report in done.reports] == [6, 7]
    assert done.log.count("damaged") == 1
