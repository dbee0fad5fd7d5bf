"""One firmware node under MicroPython, over TCP, against libzmq."""

import hmac
import socket
from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest
import zmq

from primetone.protocol._keys import NodeKey
from primetone.protocol._wire import encode_acknowledgement, encode_refusal, is_signed_by
from tests.firmware.boards import StandIn, real_plan, running, write_settings
from tests.firmware.interpreters import SCRIPTS
from tests.support import free_port, wait_until

PLAN = real_plan((1009,), 10)
KEY = NodeKey(name="north", array="hall", primes=(1009, 4093), hmac=bytes(range(32)))


@pytest.fixture
def port():
    return free_port()


def test_blocks_are_signed_and_say_their_frame_rate_and_level(tmp_path, port):
    settings = write_settings(tmp_path, PLAN, port, tones=("712345:0.25",), key=KEY, name="nörd 🎵")
    with StandIn(PLAN, port) as aggregator, running(settings):
        block = aggregator.take()
        assert 0.7 < aggregator.frames() - block.frame < 20
        message = aggregator.message
    assert message[-32:] == hmac.digest(KEY.hmac, message[:-32], "sha256")
    assert (block.array, block.node, block.prime) == ("hall", "nörd 🎵", 1009)
    assert block.rate == 10**9 / 99_108
    samples = np.frombuffer(block.data, "<i2") / 32768 * block.scale
    phasor = np.exp(-2j * np.pi * 712_345 * np.arange(1009) / block.rate)
    assert 2 * abs(np.mean(samples * phasor)) == pytest.approx(0.25, rel=0.01)


def test_a_block_is_sent_again_until_it_is_settled(tmp_path, port):
    plan = real_plan((1009,), 4)
    with StandIn(plan, port) as aggregator, running(write_settings(tmp_path, plan, port)) as node:
        retried = aggregator.receive()
        aggregator.reply(encode_refusal(aggregator.message, "disk full", retry=True))
        refused = aggregator.receive()
        aggregator.reply(encode_refusal(aggregator.message, "no \x1b[2J good"))
        seen = [aggregator.take()]
        while seen[-1] != retried:
            assert len(seen) < 40
            seen.append(aggregator.take())
        seen += [aggregator.take(), aggregator.take()]
        node.wait_for("refused: no ?[2J good")
    assert refused not in seen
    assert seen[-1].dropped > refused.dropped


def test_an_outage_drops_the_oldest_blocks_and_counts_them(tmp_path, port):
    with running(write_settings(tmp_path, PLAN, port, blocks=4)) as node:
        node.wait_for("no link")
        with StandIn(PLAN, port) as aggregator:
            lost = aggregator.receive()
            wait_until(lambda: aggregator.frames() > lost.frame + 2)
        wait_until(lambda: aggregator.frames() > lost.frame + 10)
        with StandIn(PLAN, port) as aggregator:
            back = aggregator.frames()
            blocks = [aggregator.take() for _ in range(4)]
            connected = aggregator.frames()
    assert lost.frame < blocks[0].frame < connected - 3
    assert blocks[0].frame > back - 8
    assert all(a.frame < b.frame for a, b in pairwise(blocks))
    # Every frame since the lost block is either among these or counted.
    assert blocks[-1].dropped - lost.dropped >= blocks[-1].frame - lost.frame - 3 > 0


def test_blocks_counted_before_the_clock_jumped_are_never_sent(tmp_path, port):
    with running(write_settings(tmp_path, PLAN, port)) as node:
        with StandIn(PLAN, port) as aggregator:
            aggregator.receive()
        with StandIn(PLAN, port) as aggregator:
            aggregator.clock_error = -3600
            block = aggregator.take()
            assert 0 < aggregator.frames() - block.frame < 20
        node.wait_for("jumped")
    assert block.dropped


def test_a_trickling_link_loses_blocks_but_never_mangles_one(tmp_path, port):
    plan = real_plan((1009,), 100)
    settings = write_settings(tmp_path, plan, port, key=KEY, blocks=2)
    with StandIn(plan, port) as aggregator, running(settings, SCRIPTS / "trickle.py"):
        for _ in range(12):
            block = aggregator.take()
            assert is_signed_by(aggregator.message, KEY.hmac)
    assert block.dropped > 12
    assert len(aggregator.peers) == 1


def test_heartbeats_are_answered(tmp_path, port):
    # Any traffic counts as an answer, so listen to the silence between two hellos.
    plan = real_plan((1009,), 0.02)
    with (
        StandIn(plan, port, heartbeat_ivl=50, heartbeat_timeout=900) as aggregator,
        running(write_settings(tmp_path, plan, port)),
    ):
        wait_until(lambda: aggregator.receive(0.05) or aggregator.peers, 30)
        aggregator.receive(1.5)
    assert len(aggregator.peers) == 1


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"curve_server": True, "curve_secretkey": zmq.curve_keypair()[1]}, "wants CURVE"),
        ({"kind": zmq.DEALER}, "not an aggregator's ROUTER"),
    ],
)
def test_the_wrong_socket_is_named(tmp_path, port, options, complaint):
    with StandIn(PLAN, port, **options), running(write_settings(tmp_path, PLAN, port)) as node:
        node.wait_for(complaint)


def test_a_web_server_is_named(tmp_path, port):
    with (
        socket.create_server(("127.0.0.1", port)) as server,
        running(write_settings(tmp_path, PLAN, port)) as node,
    ):
        server.settimeout(60)
        with closing(server.accept()[0]) as client:
            client.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")
            node.wait_for("not an aggregator's port")


@pytest.mark.parametrize("reply", [b"\xc1", b"\x93\x01\x02\x03", bytes(100_000)], ids=len)
def test_a_nonsense_reply_only_costs_the_connection(tmp_path, port, reply):
    with StandIn(PLAN, port) as aggregator, running(write_settings(tmp_path, PLAN, port)):
        block = aggregator.receive()
        aggregator.reply(reply)
        while len(aggregator.peers) < 2:
            again = aggregator.receive()
        assert again == block


def test_memory_stays_flat_over_1000_blocks(tmp_path, port):
    plan = real_plan((4093,), 250)
    settings = write_settings(tmp_path, plan, port, key=KEY)
    with running(settings, SCRIPTS / "soak.py", 1100) as node:
        # The first two connections end with blocks unanswered.
        for count in (300, 300, 3000):
            with StandIn(plan, port) as aggregator:
                while count and node.process.poll() is None:
                    if block := aggregator.receive(0.1):
                        aggregator.reply(encode_acknowledgement(block))
                        count -= 1
        assert node.process.wait(60) == 0
    heaps = [int(line.split()[1]) for line in node.text().splitlines() if line.startswith("heap")]
    assert len(heaps) == 11
    # The smallest leak, one 32-byte cell a block, would add 32,000 bytes.
    assert max(heaps) - min(heaps) < 3000
