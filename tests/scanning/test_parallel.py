import itertools
import operator
import os
import subprocess
import sys
from contextlib import ExitStack, closing

import numpy as np
import pytest
from distributed import LocalCluster

from primetone import PrimetoneError
from primetone.base import _parallel
from primetone.base._parallel import ordered_map
from tests.scanning.signals import scan, write_sigmf
from tests.support import PRIMETONE, free_port, run, started, wait_until

FLAGS = ("--resolution", 10, "--tones", 2, "--json")


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """1,000 frames that all differ, and what one process prints for them."""
    t = np.arange(4_000_000) / 40_000
    x = 0.5 * np.exp(2j * np.pi * (1000 + 10 * t) * t)
    path = write_sigmf(tmp_path_factory.mktemp("sweep") / "sweep", x, 40_000)
    result = scan(path, *FLAGS)
    assert "slow samplers" in result.stderr
    assert len(set(result.stdout.splitlines())) == 1000
    return path, result.stdout


def test_workers_print_what_one_process_does(sweep):
    path, alone = sweep
    assert run(PRIMETONE, "scan", path, *FLAGS, "--workers", 2).stdout == alone


def test_tasks_are_drawn_only_as_needed():
    tasks = itertools.count()
    with closing(ordered_map(operator.neg, tasks, workers=2)) as results:
        assert list(itertools.islice(results, 20)) == [-k for k in range(20)]
    assert next(tasks) < 30


def test_a_dead_worker_process_is_named():
    with pytest.raises(PrimetoneError, match="worker process died"):
        list(ordered_map(os._exit, [1], workers=2))


@pytest.fixture
def cluster():
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=0, silence_logs=50, **options) as cluster:
        yield cluster


def test_a_cluster_that_loses_a_worker_prints_the_same(sweep, cluster, tmp_path):
    path, alone = sweep
    address, known = cluster.scheduler_address, cluster.scheduler.workers
    worker = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
    worker += ["--nthreads", 1, "--host", "127.0.0.1", "--no-dashboard"]
    worker += ["--dashboard-address", "127.0.0.1:0", "--local-directory", tmp_path]
    with ExitStack() as stack:
        victim, _ = (
            stack.enter_context(started(*worker, "--name", name, stderr=subprocess.DEVNULL))
            for name in ("victim", "survivor")
        )
        wait_until(lambda: len(known) == 2)
        command = (PRIMETONE, "scan", path, *FLAGS, "--cluster", address)
        # Left unread, the pipe fills and holds the scan midway.
        scanning = stack.enter_context(started(*command, stdout=subprocess.PIPE, text=True))
        first = scanning.stdout.readline()
        state = next(state for state in known.values() if state.name == "victim")
        wait_until(lambda: state.has_what or state.processing)
        assert scanning.poll() is None
        victim.kill()
        assert first + scanning.stdout.read() == alone
        assert scanning.wait() == 0
        assert len(known) == 1


def test_a_cluster_with_no_workers_is_named(cluster, monkeypatch):
    monkeypatch.setattr(_parallel, "_NO_WORKER_SECONDS", 1)
    with pytest.raises(PrimetoneError, match="dask worker"):
        list(ordered_map(operator.neg, [1], cluster=cluster.scheduler_address))


def test_a_missing_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(_parallel, "_CONNECT_SECONDS", 0.2)
    with pytest.raises(PrimetoneError, match="cannot reach a Dask scheduler"):
        list(ordered_map(operator.neg, [1], cluster=f"tcp://127.0.0.1:{free_port()}"))
