"""Throughput, latency and memory of `primetone serve --json`, a process of its own, on `wide`.

This process plays every node over loopback TCP, and reads the reports from a pipe.
`python -m benchmarks.aggregator [throughput|latency|memory]` runs one part.
"""

import dataclasses
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import msgspec
import numpy as np
import zmq

from benchmarks.scenes import SCENES, draw_blocks, draw_tones, scene_plan
from benchmarks.timing import print_table
from primetone.planning._plan_file import plan_to_toml
from primetone.protocol._keygen import KeyRequest, make_keys
from primetone.protocol._keys import load_node_key

SCENE = SCENES["wide"]
WINDOW_FRAMES = 32
BUILD = Path(__file__).parent.parent / "build"


def draw_frames(count=64):
    """Each frame's true tones, and its blocks by rising prime."""
    rng, frames = np.random.default_rng(0), []
    for _ in range(count):
        frequencies, amplitudes = draw_tones(SCENE, rng)
        blocks = sorted(draw_blocks(SCENE, frequencies, amplitudes, rng), key=len)
        frames.append((frequencies, [block.astype("<c8").tobytes() for block in blocks]))
    return frames


class Rig:
    """A socket for each prime, as seven nodes have. It checks that the work was really done."""

    def __init__(self, process, address, names, frames, key):
        self.process, self.names, self.frames = process, names, frames
        self.sockets = [zmq.Context.instance().socket(zmq.DEALER) for _ in frames[0][1]]
        self.poller = zmq.Poller()
        self.poller.register(process.stdout.fileno(), zmq.POLLIN)
        for socket in self.sockets:
            socket.linger = 0
            if key:
                key.secure(socket)
            socket.connect(address)
            self.poller.register(socket, zmq.POLLIN)
        self.sent = self.acknowledged = self.reported = self.found = self.due = 0
        self.text = b""
        self.reported_at = 0.0

    def send(self, nodes):
        number, place = divmod(self.sent, len(self.names))
        blocks = self.frames[number % len(self.frames)][1]
        head = {"v": 1, "array": self.names[place], "frame": number, "dtype": "cf32_le"}
        for node in nodes:
            block = {**head, "node": f"node-{node}", "data": blocks[node]}
            self.sockets[node].send(msgspec.msgpack.encode(block))
        self.sent += len(self.sockets) - 1 in nodes

    def collect(self):
        ready = self.poller.poll(30_000)
        assert ready, "the aggregator stopped answering"
        for source, _ in ready:
            if isinstance(source, int):
                self.read_reports(source)
                continue
            while source.poll(0):
                assert msgspec.msgpack.decode(source.recv())["ok"]
                self.acknowledged += 1

    def read_reports(self, pipe):
        fresh = os.read(pipe, 1 << 20)
        self.reported_at = time.perf_counter()
        assert fresh, "the aggregator exited"
        *lines, self.text = (self.text + fresh).split(b"\n")
        for line in lines:
            self.reported += 1
            if self.reported % 101 == 0:
                report = json.loads(line)
                truth = self.frames[report["frame"] % len(self.frames)][0]
                found = np.array([tone["frequency"] for tone in report["tones"]])
                self.found += int((np.abs(found[:, None] - truth) < 0.5).any(axis=0).sum())
                self.due += len(truth)

    @property
    def finished(self):
        return min(self.reported, self.acknowledged // len(self.sockets))

    def stream(self, count):
        """Send frames as fast as they are answered. Returns frames/s."""
        target, start = self.sent + count, time.perf_counter()
        while self.finished < target:
            while self.sent < min(target, self.finished + WINDOW_FRAMES):
                self.send(range(len(self.sockets)))
            self.collect()
        return count / (time.perf_counter() - start)

    def latencies(self, count, rate):
        """Seconds from sending a frame's last block to reading its report.

        All seven blocks go together, as from nodes that end a frame at the same moment.
        """
        times, start = [], time.perf_counter()
        for tick in range(count):
            time.sleep(max(0, start + tick / rate - time.perf_counter()))
            self.send(range(len(self.sockets) - 1))
            sent_at = time.perf_counter()
            self.send([len(self.sockets) - 1])
            while self.reported < self.sent:
                self.collect()
            times.append(self.reported_at - sent_at)
        return np.array(times)

    def megabytes(self, field="VmRSS"):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.search(rf"{field}:\s*(\d+)", status)[1]) * 1024 / 1e6


@contextmanager
def aggregator(frames, arrays=1, journal=False, curve=False, flags=()):
    BUILD.mkdir(exist_ok=True)
    # Not in /tmp, which may be memory.
    with tempfile.TemporaryDirectory(dir=BUILD) as folder:
        names = [f"array-{number}" for number in range(arrays)]
        for name in names:
            plan = dataclasses.replace(scene_plan(SCENE), name=name)
            Path(folder, name).write_text(plan_to_toml(plan))
        command = [Path(sys.executable).with_name("primetone"), "serve", *names, "--json", *flags]
        command += ["--bind", "tcp://127.0.0.1:*"]
        command += ["--record", "journal", "--keep-size", "1G"] if journal else []
        key = None
        if curve:
            (path,) = make_keys(
                Path(folder), [KeyRequest("all", plan.name, plan.primes)], board=False
            )
            key = load_node_key(path)
            command += ["--keys", "aggregator.key"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "bufsize": 0}
        with subprocess.Popen(command, cwd=folder, **pipes) as process:
            try:
                line = next(line for line in process.stderr if b"listening" in line)
                rig = Rig(process, re.search(r"tcp://\S+", line.decode())[0], names, frames, key)
                rig.stream(200)
                yield rig
                assert rig.found >= 0.99 * rig.due > 0, "the reports are wrong"
                for socket in rig.sockets:
                    socket.close()
            finally:
                process.kill()


def throughput(frames):
    rows, met = [], True
    for label, target, options in (
        ("One array", 500, {}),
        ("One array, with the journal", 250, {"journal": True}),
        ("One array, with `--http` and its tracks", None, {"flags": ["--http", "127.0.0.1:0"]}),
        ("One array, with CURVE", None, {"curve": True}),
        ("100 arrays", None, {"arrays": 100}),
    ):
        with aggregator(frames, **options) as rig:
            rate = rig.stream(3000)
        met &= rate >= (target or 0)
        rows.append((label, f"{rate:,.0f}", target or "-"))
    print_table(("Throughput", "Frames/s", "Target"), rows)
    return met


def latency(frames):
    rows, met = [], True
    for label, journal in (("No journal", False), ("With the journal", True)):
        with aggregator(frames, journal=journal) as rig:
            median, slow = 1000 * np.percentile(rig.latencies(1000, rate=100), [50, 99])
        met &= slow <= 5
        rows.append((label, f"{median:.2f} ms", f"{slow:.2f} ms", "5 ms"))
    print_table(("Last block to report, 100 frames/s", "Median", "99th percentile", "Target"), rows)
    return met


def memory(frames):
    rows, met = [], True
    for label, count, options in (
        ("One array", 100_000, {}),
        ("100 arrays, with the journal", 10_000, {"arrays": 100, "journal": True}),
    ):
        with aggregator(frames, **options) as rig:
            sizes = []
            for _ in range(10):
                rig.stream(count // 10)
                sizes.append(rig.megabytes())
            peak = rig.megabytes("VmHWM")
        met &= peak < 400 and sizes[-1] < 1.05 * max(sizes[:3])
        shown = (f"{size:.0f} MB" for size in (sizes[0], sizes[4], sizes[-1], peak))
        rows.append((label, f"{count:,}", *shown))
    with aggregator(frames, flags=["--deadline", "3600"]) as rig:
        flood(rig, 2000)
        peak = rig.megabytes("VmHWM")
    rows.append(
        ("One node dead, open frames at their cap", "2,000", "-", "-", "-", f"{peak:.0f} MB")
    )
    print_table(("Resident memory", "Frames", "A tenth in", "Halfway", "At the end", "Peak"), rows)
    return met and peak < 400


def flood(rig, count):
    """Six nodes that wait for no reply."""
    answered = rig.acknowledged + 6 * count
    for _ in range(count):
        rig.send(range(1, 7))
        if rig.poller.poll(0):
            rig.collect()
    while rig.acknowledged < answered:
        rig.collect()


def main(*parts):
    frames = draw_frames()
    chosen = [part for part in (throughput, latency, memory) if part.__name__ in parts or not parts]
    results = [part(frames) for part in chosen]
    return 0 if all(results) else "A figure missed its target."


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
