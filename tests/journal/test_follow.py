"""Following a journal while it is written."""

import pytest

from primetone.assembly._frames import FrameKey
from primetone.journal._follow import Follower
from primetone.journal._format import list_segments
from primetone.journal._limits import JournalLimits
from primetone.journal._reader import read_blocks
from primetone.journal._writer import JournalWriter
from primetone.protocol._wire import Block, encode_block
from tests.nodes.rig import PRIMES, make_plan


class Rig:
    def __init__(self, writer, plan):
        self.writer, self.plan, self.follower = writer, plan, Follower(writer.folder, plan, None)

    def send(self, frame, primes=PRIMES, reported=False):
        for prime in primes:
            block = Block(array="lab", node="n", frame=frame, dtype="cu8", data=bytes(2 * prime))
            self.writer.append(block, encode_block(block))
        if reported:
            self.writer.mark_reported(FrameKey("lab", None, frame))

    def new(self):
        return [(one.key.frame, len(read_blocks(one)[0])) for one in self.follower.new_frames()]


@pytest.fixture
def rig(tmp_path):
    plan, limits = make_plan(tmp_path), JournalLimits(rotate_bytes=10_000)
    with JournalWriter(tmp_path / "journal", [plan], print, limits) as writer:
        yield Rig(writer, plan)


def test_a_dead_node_costs_one_deadline(rig):
    rig.send(0)
    rig.send(1, PRIMES[1:])
    assert rig.new() == [(0, 7)]
    rig.send(2, PRIMES[1:])
    rig.send(3, PRIMES[1:])
    rig.send(1, (), reported=True)
    rig.send(2, (), reported=True)
    assert rig.new() == [(1, 6), (2, 6), (3, 6)]
    rig.send(4, PRIMES[2:])
    assert rig.new() == []
    rig.send(4, PRIMES[1:2])
    assert rig.new() == [(4, 6)]


def test_a_stray_block_and_a_frame_from_the_past_are_passed_by(rig):
    rig.send(5)
    rig.send(10**9, PRIMES[:1], reported=True)
    rig.send(2)
    rig.send(6)
    assert rig.new() == [(5, 7), (6, 7)]


def test_it_crosses_segments_and_starts_at_a_time(rig):
    for frame in range(20):
        rig.send(frame, reported=True)
    assert len(list_segments(rig.writer.folder)) > 5
    assert rig.new() == [(frame, 7) for frame in range(20)]
    rig.follower = Follower(rig.writer.folder, rig.plan, 8.5)
    assert rig.new() == [(frame, 7) for frame in range(9, 20)]


def test_it_reads_on_after_damage(rig):
    rig.send(0, reported=True)
    (path,) = list_segments(rig.writer.folder).values()
    with path.open("r+b") as file:
        file.seek(path.read_bytes().rindex(b"\x89PTJ", 0, -1000))
        file.write(b"torn")
    assert rig.new() == [(0, 6)]
