"""Real nodes and a real aggregator, whose dates are wrong or step."""

import re
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np

from primetone.journal._reader import JournalReader, read_blocks
from tests.assembly.signals import write_plan
from tests.server import moments
from tests.server.processes import Command, serving
from tests.support import free_port, wait_until

PRIMES, RATE = (331, 367, 401), 4


class Site:
    def __init__(self, folder, stack):
        self.folder, self._stack, self.nodes = folder, stack, []
        settings = {"samples": "real", "band": (0.0, 4000.0), "resolution": float(RATE)}
        self.plan = write_plan(folder, primes=PRIMES, **settings)
        self.address = f"tcp://127.0.0.1:{free_port()}"

    def set_date(self, who, seconds):
        moments.set_date(self.folder / f"date-{who}", seconds)

    def serve(self):
        flags = (self.plan, "--record", self.folder / "journal")
        prepare = partial(moments.follow_date, self.folder / "date-hub")
        server = serving(self.folder, *flags, bind=self.address, prepare=prepare)
        self.server = self._stack.enter_context(server)

    def start_nodes(self, dates, asks=True):
        for prime, seconds in zip(PRIMES, dates, strict=True):
            self.set_date(prime, seconds)
            flags = ("--prime", prime, "--name", f"n{prime}", "--connect", self.address)
            flags += ("--source", f"python:{moments.__name__}:source")
            prepare = partial(moments.follow_date, self.folder / f"date-{prime}", asks)
            node = Command(
                self.folder / f"n{prime}", "primetone-node", self.plan, *flags, prepare=prepare
            )
            self._stack.callback(node.kill)
            self.nodes.append(node)

    def wait_for_frames(self, count):
        start = len(self.server.reports)
        wait_until(lambda: len(self.server.reports) >= start + count)

    def finish(self):
        """When each block of each stored frame began. Nothing acknowledged may be missing."""
        for node in self.nodes:
            node.process.terminate()
        for node in self.nodes:
            node.process.join(60)
        self.server.stop()
        frames = []
        for stored in JournalReader(self.folder / "journal", print).frames():
            firsts = [np.frombuffer(block.data, "<f8")[0] for block in read_blocks(stored)[0]]
            frames += [np.array(firsts) * moments.SECONDS_AT_FULL_SCALE] if firsts else []
        counts = [re.search(r"(\d+) blocks acknowledged(.*)", node.log) for node in self.nodes]
        assert 0 < sum(int(count[1]) for count in counts) <= sum(map(len, frames))
        assert max(map(np.ptp, frames)) < 0.5 / RATE
        assert "duplicate" not in self.server.log
        return frames


@contextmanager
def site_in(folder):
    with ExitStack() as stack:
        yield Site(folder, stack)


def test_nodes_take_their_frames_from_the_aggregator_whatever_any_date_does(tmp_path):
    with site_in(tmp_path) as site:
        site.serve()
        site.start_nodes([-1.7e9, 10.37, 0])
        wait_until(lambda: any(report["blocks"] == 3 for report in site.server.reports))
        site.wait_for_frames(2)
        site.set_date(PRIMES[1], -20)
        site.set_date(PRIMES[2], 3600.1)
        site.wait_for_frames(4)
        whole = [report["frame"] for report in site.server.reports if report["blocks"] == 3]
        for seconds in (-2, 500.1):
            site.set_date("hub", seconds)
            site.wait_for_frames(8)
        frames = site.finish()
    assert len(whole) > 4
    assert set(np.diff(sorted(whole))) == {1}
    assert max(report["frame"] for report in site.server.reports) > max(whole) + 490 * RATE
    assert any(len(frame) == 3 for frame in frames[-6:])
    # One sample lasts 0.3% of these frames, and a block starts on the nearest.
    assert np.median([np.ptp(frame) for frame in frames]) < 0.006 / RATE
    assert "days behind the aggregator's" in site.nodes[0].log
    assert "this machine's date was set by -2.0 s" in site.server.log
    assert "this machine's date went back" in site.server.log


def test_blocks_taken_before_the_aggregator_started_get_its_numbers(tmp_path):
    with site_in(tmp_path) as site:
        site.start_nodes([-180, 10, 0.1])
        wait_until(lambda: all("waiting for" in node.log for node in site.nodes))
        site.serve()
        site.wait_for_frames(3)
        first = wait_until(lambda: site.server.reports)[0]
        frames = site.finish()
    times = [report["time"] for report in site.server.reports]
    assert max(abs(time - first["time"]) for time in times) < 60
    assert "~-0.4" in {f.key.run for f in JournalReader(tmp_path / "journal", print).frames()}
    assert {2, 3} <= set(map(len, frames))


def test_senders_that_go_by_their_own_dates_are_named_and_lose_nothing(tmp_path):
    with site_in(tmp_path) as site:
        site.serve()
        site.start_nodes([-180, 0, 0], asks=False)
        wait_until(lambda: "node 'n331' is 180 s behind" in site.server.log)
        site.set_date(PRIMES[0], 0)
        wait_until(lambda: "in step again" in site.server.log)
        site.set_date(PRIMES[1], 10)
        wait_until(lambda: "node 'n367' is 10 s ahead" in site.server.log)
        site.set_date(PRIMES[1], 0)
        site.set_date(PRIMES[2], -3)
        wait_until(lambda: "the node's date went back" in site.server.log)
        site.finish()
