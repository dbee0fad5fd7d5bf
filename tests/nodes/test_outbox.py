"""The queue and the spool, with no sockets."""

import shutil
import sqlite3
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from primetone import PrimetoneError
from primetone.protocol._wire import Block, Reply
from primetone_nodes.delivery._outbox import PATIENCE, WINDOW, Outbox
from primetone_nodes.delivery._spool import Spool
from tests.support import ROOT

SAMPLE = ROOT / "tests" / "samples" / "version-1.spool"


def block(frame, prime=5):
    return Block(array="lab", node="n", frame=frame, dtype="ru8", data=bytes([frame % 256]) * prime)


def reply(to, ok=True, **more):
    return Reply(v=1, frame=to.frame, prime=to.prime, ok=ok, ticket=to.ticket, **more)


def filled(frames, limit=1000, spool=None, prime=5):
    outbox = Outbox(limit, spool)
    for frame in frames:
        outbox.add([block(frame, prime)])
    return outbox


def deliver(outbox, now=0.0):
    """Acknowledge all there is."""
    delivered = []
    while len(outbox):
        now += 1
        for sent in outbox.due(now):
            outbox.answer(reply(sent), now)
            delivered.append(sent)
    outbox.flush()
    return delivered


EVENTS = ["add", "add", "add", "send", "ack", "ack twice", "retry", "lose", "cut", "wait"]


@given(st.lists(st.sampled_from(EVENTS), min_size=30, max_size=200), st.integers(1, 50))
def test_every_block_is_delivered_or_counted(events, limit):
    outbox, wire, taken, added, now = Outbox(limit), [], set(), 0, 0.0
    for event in events:
        now += PATIENCE if event == "wait" else 0.01
        if event == "add":
            outbox.add([block(added)])
            added += 1
        elif event == "send":
            wire += outbox.due(now)
        elif event == "cut":
            wire.clear()
            outbox.recall()
        elif wire and event != "wait":
            sent = wire.pop(len(wire) // 2)
            if event == "retry":
                outbox.answer(reply(sent, ok=False, retry=True), now)
            for _ in range({"ack": 1, "ack twice": 2}.get(event, 0)):
                taken.add(sent.frame)
                outbox.answer(reply(sent), now)
        assert len(outbox) <= limit
    taken |= {sent.frame for sent in deliver(outbox, now)}
    assert outbox.acknowledged + outbox.lost == added
    assert outbox.acknowledged <= len(taken)
    assert not outbox.lost or added > limit


def test_a_slow_link_is_not_flooded_with_resends():
    outbox = filled(range(100))
    wire = outbox.due(0)
    assert len(wire) == WINDOW
    for second in range(100):
        outbox.answer(reply(wire[second]), second + 1)
        wire += outbox.due(second + 1)
    assert [sent.frame for sent in wire] == list(range(100))


def test_a_block_that_is_passed_over_goes_again_while_others_flow():
    outbox = filled(range(2))
    outbox.answer(reply(outbox.due(0)[1]), 0)
    resent = []
    for second in range(1, 5):
        outbox.add([block(1 + second)])
        for sent in outbox.due(second):
            resent.append(second) if sent.frame == 0 else outbox.answer(reply(sent), second)
    assert resent == [3]


def test_silence_is_met_with_ever_rarer_resends():
    outbox = filled([0])
    assert [second for second in range(40) if outbox.due(second)] == [0, 3, 9, 20]


def test_a_spool_keeps_blocks_and_the_count_of_lost_ones(tmp_path):
    with closing(Spool(tmp_path / "s")) as spool:
        outbox = filled(range(10), 6, spool)
        outbox.answer(reply(outbox.due(0)[1]), 0)
        outbox.flush()
    with closing(Spool(tmp_path / "s")) as spool:
        delivered = deliver(filled([10], 6, spool))
    assert [(b.frame, b.dropped) for b in delivered] == [(f, 4) for f in (4, 6, 7, 8, 9, 10)]
    with closing(Spool(tmp_path / "s")) as spool:
        assert not spool.waiting


def test_a_full_disk_falls_back_to_memory(tmp_path, capsys):
    with closing(Spool(tmp_path / "s")) as spool:
        spool._db.execute("PRAGMA max_page_count = 12")
        outbox = filled(range(40), spool=spool, prime=4093)
        assert not outbox.all_spooled
        assert [sent.frame for sent in deliver(outbox)] == list(range(40))
        outbox.add([block(40, 4093)])
        assert outbox.all_spooled
    assert "disk is full" in capsys.readouterr().err


def test_the_committed_sample_opens(tmp_path):
    with closing(Spool(shutil.copy(SAMPLE, tmp_path / "s"))) as spool:
        delivered = deliver(Outbox(10, spool))
    assert [(b.frame, b.data, b.dropped) for b in delivered] == [
        (frame, bytes([frame]) * 5, 1) for frame in (101, 102, 103)
    ]


def test_a_damaged_block_is_counted_and_never_sent(tmp_path):
    (tmp_path / "s").write_bytes(SAMPLE.read_bytes().replace(b"f" * 5, b"ffeff"))
    with closing(Spool(tmp_path / "s")) as spool:
        delivered = deliver(Outbox(10, spool))
    assert [(sent.frame, sent.dropped) for sent in delivered] == [(101, 1), (103, 2)]


def test_an_unreadable_spool_is_set_aside(tmp_path, capsys):
    (tmp_path / "s").write_bytes(b"rubbish" * 999)
    with closing(Spool(tmp_path / "s")) as spool:
        assert len(deliver(filled([0], spool=spool))) == 1
    assert next(tmp_path.glob("s.damaged-*")).read_bytes() == b"rubbish" * 999
    assert "damaged" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("pragma", "cause"), [("user_version", "version 2"), ("application_id", "not a spool")]
)
def test_another_format_is_left_alone(tmp_path, pragma, cause):
    path = shutil.copy(SAMPLE, tmp_path / "s")
    with closing(sqlite3.connect(path)) as db:
        db.execute(f"PRAGMA {pragma} = 2")
    before = path.read_bytes()
    with pytest.raises(PrimetoneError, match=cause):
        Spool(path)
    assert path.read_bytes() == before
