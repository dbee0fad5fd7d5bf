"""What nodes and a board of 0.1.0 sent, as its aggregator recorded it until it was killed."""

import shutil

import msgpack
import pytest

from primetone.journal._format import Kind, open_segment
from primetone.journal._reader import JournalReader, read_blocks
from primetone.protocol._keys import load_allow_list, load_node_key
from tests.assembly.signals import Client, in_thread
from tests.support import ROOT

SAMPLE = ROOT / "tests/samples/site-0.1.0"


def send_all(server):
    """Each message to its own address, with its own key."""
    with open_segment(SAMPLE / "journal/00000001.ptj") as segment:
        messages = [segment.body(one) for one in segment.walk() if one.kind == Kind.BLOCK]
    replies = []
    for name in ("north", "south", "pico"):
        key = load_node_key(SAMPLE / f"{name}.key")
        with Client(server.endpoints[name == "pico"], key) as client:
            replies += client.ask_all([m for m in messages if msgpack.unpackb(m)["node"] == name])
    assert len(replies) == len(messages)
    return replies


def aggregator(**options):
    plans = list(JournalReader(SAMPLE / "journal", pytest.fail).plans.values())
    keys = load_allow_list(SAMPLE / "aggregator.key")
    return in_thread(plans, keys=keys, bind_signed="tcp://127.0.0.1:*", **options)


def test_their_blocks_are_taken_and_decoded():
    with aggregator() as (server, outputs):
        assert all(reply["ok"] for reply in send_all(server))
    whole = [report for report in outputs.reports if report.estimate.status == "ok"]
    assert [report.run for report in whole] == [None] * 3
    for report in whole:
        assert report.estimate.frequencies == pytest.approx([5432.1], abs=0.1)


def test_their_journal_is_carried_on_and_knows_them(tmp_path):
    journal = shutil.copytree(SAMPLE / "journal", tmp_path / "journal")
    with aggregator(record=str(journal)) as (server, outputs):
        replies = send_all(server)
    assert outputs.health.faults["duplicate"] == len(replies)
    frames = JournalReader(journal, pytest.fail).frames()
    assert sum(len(read_blocks(frame)[0]) for frame in frames) == len(replies)
