"""Devices through real processes: what rtl_433 decodes, serve's speed, and how far tune lags.

Needs Linux, rtl_433 and `$PRIMETONE_SHARED`. `python -m benchmarks.tune 10` tries ten placements.
"""

import json
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from benchmarks.devices import FILE_RATE, PLAN, PLAN_TEXT, node_streams, place, whole_frames
from benchmarks.timing import print_table

PRIMETONE = str(Path(sys.executable).with_name("primetone"))
_TIMEOUT = 600


def messages(source, *flags, data=None):
    """What rtl_433 decodes, but for the times."""
    command = ["rtl_433", "-c", "0", *flags, "-r", source, "-F", "json"]
    lines = subprocess.run(command, input=data, capture_output=True, check=True).stdout
    return Counter(json.dumps(json.loads(line) | {"time": None}) for line in lines.splitlines())


@contextmanager
def _running(*command, **options):
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            process.kill()


def write_sources(folder, streams):
    (folder / "plan.toml").write_text(PLAN_TEXT)
    for prime, stream in streams.items():
        stream.tofile(folder / f"{prime}.cf32")


@contextmanager
def serving(folder, frames, *flags):
    """The aggregator once it listens, and a function that starts a node process for each prime."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    plan = folder / "plan.toml"
    serve = PRIMETONE, "serve", plan, "--bind", address, "--json", "--frames", frames
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        server = stack.enter_context(
            _running(
                *serve, "--deadline", _TIMEOUT, "--record", folder / "journal", *flags, **pipes
            )
        )
        assert any("listening" in line for line in server.stderr)

        def start_nodes(*more):
            for prime in PLAN.primes:
                source = "--source", folder / f"{prime}.cf32", "--rate", prime * PLAN.resolution
                node = f"{PRIMETONE}-node", plan, "--prime", prime, "--connect", address
                stack.enter_context(_running(*node, *source, *more, stderr=subprocess.DEVNULL))

        yield server, start_nodes


def _tune_command(folder, device):
    tuning = "--frequency", device.frequency, "--rate", FILE_RATE, "--format", "cu8", "-o", "-"
    return list(map(str, (PRIMETONE, "tune", folder / "journal", *tuning)))


def receive(folder, seed, files=None):
    """For each device: its messages from the original, from `tune` and from the captures."""
    devices = place(seed, files)
    frames = whole_frames(devices)
    write_sources(folder, node_streams(devices, frames, seed))
    with serving(folder, frames, "--captures", folder / "captures") as (server, start_nodes):
        start_nodes()
        server.communicate(timeout=_TIMEOUT)
    results = []
    for device in devices:
        tuned = subprocess.run(_tune_command(folder, device), capture_output=True, check=True)
        captured = Counter()
        for path in (folder / "captures").glob("*.sigmf-meta"):
            (capture,) = json.loads(path.read_text())["captures"]
            if abs(capture["core:frequency"] - device.frequency) < FILE_RATE / 2:
                captured += messages(f"cf32:{path.with_suffix('.sigmf-data')}")
        original = messages(str(device.path))
        results.append((device, original, messages("cu8:-", data=tuned.stdout), captured))
    return results


def decoding_table(seeds):
    counts = {}
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            for device, original, *rebuilt in receive(Path(folder), seed):
                row = [1, original.total()]
                for found in rebuilt:
                    others = sum(count for text, count in found.items() if text not in original)
                    row += [(found & original).total(), others]
                name = device.path.name.split("_")[0]
                counts[name] = counts.get(name, 0) + np.array(row)
    header = "Device", "Placements", "Messages", "From tune", "Others", "From captures", "Others"
    rows = [(name, *row) for name, row in sorted(counts.items())]
    print_table(header, [*rows, ("all", *sum(counts.values()))])


def _usage(process):
    """CPU seconds in all threads, and the peak of resident MB."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    status = Path(f"/proc/{process.pid}/status").read_text()
    seconds = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return seconds, int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def _serve_speed(folder, frames):
    """It waits for one frame more than it gets, so that it is still there to be measured."""
    with serving(folder, frames + 1) as (server, start_nodes):
        before, _ = _usage(server)
        start_nodes()
        for _ in range(frames):
            server.stdout.readline()
        after, peak = _usage(server)
    return frames / PLAN.resolution / (after - before), peak


def _follow_lag(folder, frames, device):
    """At each report, how many frames of the journal have not yet left the pipe."""
    read, lags = 0, []

    def drain():
        nonlocal read
        while chunk := tuner.stdout.read1():
            read += len(chunk)

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with (
        serving(folder, frames) as (server, start_nodes),
        _running(*_tune_command(folder, device), "--follow", **pipes) as tuner,
    ):
        assert any(b"following" in line for line in tuner.stderr)
        threading.Thread(target=drain, daemon=True).start()
        before, _ = _usage(tuner)
        start_nodes("--realtime")
        for done in range(1, frames + 1):
            server.stdout.readline()
            lags.append(done - read / 2 / FILE_RATE * PLAN.resolution)
        time.sleep(2 / PLAN.resolution)
        after, peak = _usage(tuner)
    return lags, frames / PLAN.resolution / (after - before), peak


def speed_table(seeds, repeats=6):
    """The first second, in which all four devices send, over and over."""
    rows, second = [], round(PLAN.resolution)
    for seed in seeds:
        devices = place(seed)
        streams = {p: np.tile(s, repeats) for p, s in node_streams(devices, second, seed).items()}
        with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as other:
            for folder in (first, other):
                write_sources(Path(folder), streams)
            speed, peak = _serve_speed(Path(first), second * repeats)
            lags, *tuning = _follow_lag(Path(other), second * repeats, devices[0])
        figures = speed, peak, *tuning, statistics.median(lags), max(lags)
        rows.append((seed, *(f"{figure:.3g}" for figure in figures)))
    speeds = "serve, times real time", "serve, MB", "tune, times real time", "tune, MB"
    print_table(("Placement", *speeds, "Frames behind, median", "Most"), rows)


if __name__ == "__main__":
    placements = range(int(sys.argv[1]) if len(sys.argv) > 1 else 2)
    speed_table(placements)
    decoding_table(placements)
