"""Real processes, killed and cut off mid-stream."""

import random
import select
import socket
import threading
import time
from collections import Counter
from contextlib import suppress

import pytest

from primetone.journal._format import Kind, Record, list_segments, open_segment
from tests.assembly.signals import PRIMES, TONES, has_tones, write_plan
from tests.server.processes import Command, replay
from tests.support import free_port, wait_until

KILLS = 20


class Site:
    """One array's processes and files."""

    def __init__(self, folder):
        self.folder, self.journal, self.processes = folder, folder / "journal", []
        self.plan, self.port = write_plan(folder), free_port()

    def start(self, name, *command):
        self.processes.append(Command(self.folder / name, *command))
        return self.processes[-1]

    def serve(self):
        flags = ("--record", self.journal, "--rotate-size", "1M", "--deadline", 600, "--json")
        return self.start(
            "serve",
            "primetone",
            "serve",
            self.plan,
            "--bind",
            f"tcp://127.0.0.1:{self.port}",
            *flags,
        )

    def node(self, primes, frames, *flags, port=None):
        scene = self.folder / "scene.toml"
        if not scene.exists():
            tones = (f"[[tones]]\nfrequency = {hertz}\nlevel_db = -15\n" for hertz in TONES)
            scene.write_text(f"duration = {frames}\nnoise_db = -50\n" + "".join(tones))
        flags += tuple(word for prime in primes for word in ("--prime", prime))
        address = f"tcp://127.0.0.1:{port or self.port}"
        return self.start(
            "nodes", "primetone-node", self.plan, "--source", scene, "--connect", address, *flags
        )

    def recorded_bytes(self):
        with suppress(FileNotFoundError):
            return sum(path.stat().st_size for path in self.journal.iterdir())
        return 0

    def wait_for_blocks(self, more_bytes):
        target, end = self.recorded_bytes() + more_bytes, time.monotonic() + 120
        while self.recorded_bytes() < target:
            assert time.monotonic() < end, self.log()
            time.sleep(0.001)

    def log(self):
        return "".join(path.read_text() for path in self.folder.glob("*.err"))

    def check(self, server, frames):
        """Every block is in the journal once, and replays. Returns the live reports."""
        server.stop()
        stored = Counter()
        for path in list_segments(self.journal).values():
            with open_segment(path) as segment:
                for record in segment.walk(check_bodies=True):
                    assert isinstance(record, Record)
                    if record.kind in (Kind.BLOCK, Kind.LATE_BLOCK):
                        stored[record.key.frame, record.prime] += 1
        assert stored == {(frame, prime): 1 for frame in range(frames) for prime in PRIMES}
        again = replay(self.journal, "--json").reports
        assert sorted(report["frame"] for report in again) == list(range(frames))
        assert all(has_tones(tone["frequency"] for tone in r["tones"]) for r in again)
        assert "Traceback" not in self.log()
        live = server.reports
        replayed = {report["frame"]: report for report in again}
        assert all(report == replayed.pop(report["frame"]) for report in live)
        return live


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path)
    yield site
    for process in site.processes:
        process.kill()


def test_killing_the_aggregator_and_the_nodes_loses_and_doubles_nothing(site):
    frames, rng = 700, random.Random(5)
    # A killed node plays its scene again. The steady one never repeats an acknowledged block, so
    # any that the aggregator lost would stay lost.
    groups = [(PRIMES[:1], "--spool", site.folder / "spool"), (PRIMES[1:2],)]
    mortal = [site.node(primes, frames, *flags) for primes, *flags in groups]
    steady, server = site.node(PRIMES[2:], frames), site.serve()
    for _ in range(KILLS):
        site.wait_for_blocks(rng.randrange(30_000, 200_000))
        which = rng.randrange(len(groups))
        for command in (mortal[which], server):
            assert command.process.is_alive(), site.log()
            command.kill()
        primes, *flags = groups[which]
        mortal[which], server = site.node(primes, frames, *flags), site.serve()
    for node in (steady, *mortal):
        node.finish()
    live = site.check(server, frames)
    # A kill between a report's mark and its line leaves that report to the replay alone.
    assert len(live) >= frames - KILLS


class Relay:
    """Forwards TCP on loopback. While cut, it swallows what it is sent, as a dead link does."""

    def __init__(self, target):
        self.listener, self.target = socket.create_server(("127.0.0.1", 0)), target
        self.port = self.listener.getsockname()[1]
        self.cut, self.stopped, self.swallowed = False, False, 0
        self.ends, self.spoiled = {}, set()
        self.thread = threading.Thread(target=self.run)
        self.thread.start()

    def run(self):
        while not self.stopped:
            for end in select.select([self.listener, *self.ends], [], [], 0.02)[0]:
                if end is self.listener:
                    self.accept()
                elif end in self.ends:
                    self.forward(end)
            for end in () if self.cut else self.spoiled & self.ends.keys():
                self.hang_up(end)
        for end in (self.listener, *self.ends):
            end.close()

    def accept(self):
        near = self.listener.accept()[0]
        try:
            far = socket.create_connection(("127.0.0.1", self.target))
        except OSError:
            near.close()
        else:
            self.ends.update({near: far, far: near})

    def forward(self, end):
        with suppress(OSError):
            if data := end.recv(1 << 16):
                if self.cut or end in self.spoiled:
                    self.swallowed += len(data)
                    self.spoiled.add(end)
                else:
                    self.ends[end].sendall(data)
                return
        self.hang_up(end)

    def hang_up(self, end):
        if other := self.ends.pop(end, None):
            del self.ends[other]
            end.close()
            other.close()


def test_a_link_that_is_cut_and_restored_loses_nothing(site):
    frames, server, relay = 400, site.serve(), Relay(site.port)
    try:
        nodes = [site.node(PRIMES[:3], frames), site.node(PRIMES[3:], frames, port=relay.port)]
        for _ in range(3):
            site.wait_for_blocks(1_000_000)
            relay.swallowed, relay.cut = 0, True
            wait_until(lambda: relay.swallowed)
            relay.cut = False
        for node in nodes:
            node.finish()
    finally:
        relay.stopped = True
        relay.thread.join()
    assert len(site.check(server, frames)) == frames
