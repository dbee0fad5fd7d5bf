import contextlib
import dataclasses
import hmac
import socket
from contextlib import suppress

import msgpack
import pytest
import zmq

from primetone import PrimetoneError
from primetone.protocol._keygen import make_keys, requests_for
from primetone.protocol._keys import load_allow_list, load_node_key
from primetone.server._options import ServerOptions
from tests.assembly.signals import PRIMES, Client, block, in_thread, make_plan, write_plan
from tests.server.processes import serving
from tests.support import PRIMETONE, ROOT, run, wait_until

P, Q = PRIMES[:2]
SAMPLES = ROOT / "tests" / "samples" / "keys"


def signed(message, key):
    head = msgpack.packb({**msgpack.unpackb(message), "hmac": bytes(32)})[:-32]
    return head + hmac.digest(key, head, "sha256")


def key_for(folder, name, primes, board=False):
    (path,) = make_keys(folder, requests_for([make_plan()], primes, name), board=board)
    return load_node_key(path)


def test_keygen_to_a_report_through_curve_and_signed_nodes(tmp_path):
    plan, keys = write_plan(tmp_path), tmp_path / "keys"
    files = run(PRIMETONE, "keygen", plan, "-o", keys).stdout.split()
    run(PRIMETONE, "keygen", plan, "-o", keys, "--prime", P, "--name", "../pico", "--board")
    assert {path.stat().st_mode & 0o777 for path in keys.iterdir()} == {0o600}
    flags = ("--keys", keys / "aggregator.key", "--bind-signed", "tcp://127.0.0.1:*", "--frames", 1)
    with serving(tmp_path, plan, *flags, "--deadline", 600) as server:
        with Client(server.addresses[1]) as board:
            assert board.ask(signed(block(0, P), load_node_key(keys / "___pico.key").hmac))["ok"]
        for prime, file in zip(PRIMES[1:], files[1:], strict=True):
            with Client(server.address, load_node_key(file)) as client:
                assert client.ask(block(0, prime))["ok"]
        server.finish()
    assert [report["status"] for report in server.reports] == ["ok"]


def test_no_key_a_wrong_key_or_anothers_key_gets_nothing_accepted(tmp_path):
    north, pico = key_for(tmp_path, "north", [P]), key_for(tmp_path, "pico", [Q], board=True)
    stranger = key_for(tmp_path / "elsewhere", "north", [P])
    options = {"keys": load_allow_list(tmp_path / "aggregator.key"), "deadline": 600.0}
    plans = [make_plan(), make_plan("yard")]
    with in_thread(plans, **options, bind_signed="tcp://127.0.0.1:*") as (server, outputs):
        curve, plain = server.endpoints
        unlisted = dataclasses.replace(stranger, aggregator=north.aggregator)
        for key in (None, stranger, unlisted):
            with Client(curve, key) as client:
                with contextlib.suppress(zmq.Again):  # it may have been refused already
                    client.socket.send(block(0, P), zmq.NOBLOCK)
                assert not client.socket.poll(200)
        wait_until(lambda: any("not on the allow list" in line for line in outputs.lines))
        assert any("or none" in line for line in outputs.lines)
        with Client(curve, north) as client:
            for message in (block(0, Q), block(0, P, array="yard"), signed(block(0, Q), pico.hmac)):
                assert "the key of 'north'" in client.ask(message)["error"]
        hello = msgpack.packb({"v": 1, "hello": True, "array": "hall", "node": "pico"})
        forged = signed(block(0, Q), pico.hmac).replace(b"frame\x00", b"frame\x01")
        with Client(plain) as client:
            others = (signed(block(0, P), pico.hmac), signed(block(0, Q, array="yard"), pico.hmac))
            for message in (block(0, Q), signed(block(0, Q), bytes(32)), forged, hello, *others):
                assert "not signed" in client.ask(message)["error"]
            assert client.ask(signed(hello, pico.hmac))["ok"]
    assert not outputs.reports
    assert not any(node.blocks or node.name for node in outputs.health.nodes)


@pytest.mark.parametrize(
    "greeting",
    [b"\x01\x00", b"\xff" + bytes(8) + b"\x7f\x01\x05\x00\x00"],
    ids=["ZMTP 1", "ZMTP 2"],
)
def test_a_protocol_from_before_curve_is_no_way_around_it(greeting):
    with in_thread(keys=load_allow_list(SAMPLES / "aggregator.key")) as (server, outputs):
        message = block(0, P)
        long_frame = b"\x02" + len(message).to_bytes(8) + message
        if len(greeting) == 2:
            long_frame = b"\xff" + (len(message) + 1).to_bytes(8) + b"\x00" + message
        port = int(server.endpoints[0].rpartition(":")[2])
        with socket.create_connection(("127.0.0.1", port), 30) as old, suppress(ConnectionError):
            old.sendall(greeting + long_frame)
            while old.recv(100):
                pass
    assert not any(node.blocks for node in outputs.health.nodes)


@pytest.mark.parametrize("host", ["0.0.0.0", "*", "[::]", "eth0", "127.0.0.1.example"])
def test_any_address_but_loopback_needs_keys_or_insecure(host):
    """Only the check runs: nothing is bound."""
    options = ServerOptions(bind=f"tcp://{host}:5555")
    with pytest.raises(PrimetoneError, match=r"--keys .* or --insecure"):
        options.check([])
    dataclasses.replace(options, insecure=True).check([])
    dataclasses.replace(options, keys=load_allow_list(SAMPLES / "aggregator.key")).check([])


def test_keygen_never_overwrites_and_keeps_comments(tmp_path):
    first = key_for(tmp_path, "north", [P])
    allow_list = tmp_path / "aggregator.key"
    allow_list.write_text(allow_list.read_text() + "# on the roof")
    for name in ("north", "aggregator"):
        with pytest.raises(PrimetoneError, match="already a key"):
            key_for(tmp_path, name, [Q])
    key_for(tmp_path, "south", [Q, PRIMES[2]])
    assert load_node_key(tmp_path / "north.key") == first
    assert "# on the roof" in allow_list.read_text()
    assert [node.primes for node in load_allow_list(allow_list).nodes] == [(P,), PRIMES[1:3]]


def test_key_files_of_version_1_open():
    allowed = load_allow_list(SAMPLES / "aggregator.key")
    north, pico = load_node_key(SAMPLES / "north.key"), load_node_key(SAMPLES / "pico.key")
    assert north.aggregator == allowed.public
    allowed.check_curve(north.public, "hall", P)
    allowed.check_signature(signed(block(0, Q), pico.hmac), "hall", Q)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("version = 1", "version = 2", "version 2"),
        ('"node"', '"aggregator"', "the node's key file"),
        ('secret = "', 'secret = "x', "40 Z85 characters"),
        ('secret = "', "secret = ", "not valid TOML"),
        ('secret = "', '"', "not valid TOML"),
    ],
)
def test_a_spoiled_key_file_names_the_cause_but_not_the_secret(tmp_path, old, new, words):
    (tmp_path / "key").write_text((SAMPLES / "north.key").read_text().replace(old, new))
    with pytest.raises(PrimetoneError, match=words) as caught:
        load_node_key(tmp_path / "key")
    assert load_node_key(SAMPLES / "north.key").secret.decode()[5:20] not in str(caught.value)
