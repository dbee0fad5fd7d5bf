import hashlib
import hmac
import random

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from primetone.protocol import _wire
from primetone.protocol._wire import Block, Hello, Refusal, parse_message
from tests.assembly.signals import block

names = st.text(max_size=40)
counts = st.none() | st.integers(0, 2**63 - 1)
sound_blocks = st.builds(
    Block,
    array=names,
    node=names,
    frame=st.integers(-(2**63), 2**63 - 1),
    dtype=st.sampled_from(["cu8", "ri16_le", "rf32_be", "ci16_le"]),
    data=st.binary(max_size=100).map(lambda data: data * 4),
    rate=st.none() | st.floats(1e-3, 1e9),
    scale=st.none() | st.floats(-1e6, 1e6),
    run=st.none() | names,
    dropped=counts,
    ticket=counts,
)
scalars = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | names
values = st.recursive(
    scalars | st.binary(), lambda inner: st.lists(inner) | st.dictionaries(scalars, inner)
)


@given(sound_blocks, st.dictionaries(st.integers(0, 9) | st.sampled_from(["x", b"y"]), values))
def test_blocks_agree_with_msgpack_and_unknown_keys_are_ignored(sent, extra):
    fields = msgpack.unpackb(_wire.encode_block(sent))
    assert fields.pop("v") == 1
    assert Block(**fields) == sent
    parsed = parse_message(msgpack.packb({**extra, "v": 1, **fields}))
    assert all(getattr(parsed, key) == getattr(sent, key) for key in Block.__struct_fields__)


def parse_or_refuse(message):
    try:
        parsed = parse_message(message)
    except Refusal as refusal:
        reply = msgpack.unpackb(_wire.encode_refusal(message, str(refusal)))
        assert reply["ok"] is False
        assert 0 < len(reply["error"].encode()) <= 400
        return None
    return parsed


@given(st.sampled_from(["v", "hello", *Block.__struct_fields__]), values)
def test_any_value_of_any_key_is_parsed_or_refused(key, value):
    parse_or_refuse(block(0, 11, **{key: value}))
    parse_or_refuse(msgpack.packb({"v": 1, "hello": True, "array": "a", "node": "n", key: value}))


def test_mutated_messages_are_refused_or_read_as_msgpack_reads_them():
    rng, accepted = random.Random(1), 0
    for _ in range(5000):
        message = bytearray(block(3, 2, rate=2.0, run="r"))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(message))
            message[at : at + rng.choice([0, 1, 1, 1, 9])] = rng.randbytes(rng.choice([0, 1, 1, 4]))
        if parsed := parse_or_refuse(bytes(message)):
            plain = dict(
                msgpack.unpackb(
                    message, strict_map_key=False, unicode_errors="replace", object_pairs_hook=list
                )
            )
            assert (parsed.frame, parsed.data) == (plain["frame"], plain["data"])
            accepted += 1
    assert 100 < accepted < 4000


@pytest.mark.parametrize(
    "message",
    [b"", b"\x81\xa1x" * 100_000, b"\xdf\xff\xff\xff\xff", b"\x81\xa1x\xdd\xff\xff\xff\xff"],
    ids=["empty", "deep", "huge map", "huge list"],
)
def test_bombs_are_refused(message):
    assert parse_or_refuse(message) is None


def test_an_unknown_key_named_hello_does_not_make_a_hello():
    assert isinstance(parse_message(block(0, 11, hello="world")), Block)
    hello = msgpack.packb({"v": 1, "hello": True, "array": "a", "node": "n"})
    assert isinstance(parse_message(hello), Hello)


@given(sound_blocks, st.integers(0))
def test_a_signature_covers_every_byte_before_it(sent, place):
    key = bytes(range(32))
    message = _wire.encode_block(sent, key)
    assert msgpack.unpackb(message)["hmac"] == hmac.digest(key, message[:-32], hashlib.sha256)
    assert _wire.is_signed_by(message, key)
    spoiled = bytearray(message)
    spoiled[place % len(message)] ^= 1
    assert not _wire.is_signed_by(bytes(spoiled), key)


def test_a_sender_is_stopped_from_sending_too_much():
    with pytest.raises(Refusal, match="16,777,216"):
        _wire.encode_block(Block(array="a", node="n", frame=0, dtype="ru8", data=bytes(1 << 24)))
