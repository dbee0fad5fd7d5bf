"""A ZeroMQ PUB or PUSH sink of GNU Radio 3.

A message is native-endian samples, after a key part if the sink has a key. With "Pass Tags" a
header comes first, whose offset shows exactly what a full PUB queue threw away. The offset counts
the sink's items, which may be vectors of samples, and the header does not say how long they are.
"""

import struct
from collections.abc import Iterator
from typing import Any

import zmq
from numpy.typing import NDArray

from primetone.base._datatypes import Datatype
from primetone.base._errors import PrimetoneError
from primetone.recordings.formats._raw import spelled_datatype
from primetone_nodes._feed import check_kind
from primetone_nodes._source import Gap, Source, SourceRequest

_HEADER = struct.Struct("=HBQQ")  # magic, version, offset of the first item, number of tags
_MAGIC = 0x5FF0
_MAX_TAGS = 1 << 16

# GNU Radio's serialised values (PMTs), by their first byte.
_FIXED_BYTES = {0x0: 0, 0x1: 0, 0x3: 4, 0x4: 8, 0x5: 16, 0x6: 0, 0xB: 8, 0xD: 8}
_SYMBOL, _UNIFORM_VECTOR = 0x2, 0xA
_PAIRS, _SEQUENCES = (0x7, 0x9), (0x8, 0xC)
_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def open_gnuradio(address: str, request: SourceRequest) -> Source:
    if request.rate is None:
        raise PrimetoneError("GNU Radio does not send its sample rate. Give it as --rate")
    default = "cf32_le" if request.plan.samples == "iq" else "rf32_le"
    datatype = spelled_datatype(request.format or default, "--format")
    check_kind(request.plan, datatype.is_complex, f"--format {datatype.name}")
    context = zmq.Context()
    # Only the socket that matches the sink gets through the handshake.
    sockets = [context.socket(zmq.SUB), context.socket(zmq.PULL)]
    sockets[0].subscribe(b"")
    try:
        for socket in sockets:
            socket.ipv6 = "[" in address
            socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 10
            socket.connect(address)
    except zmq.ZMQError:
        context.destroy(linger=0)
        raise PrimetoneError(
            "the source must hold the sink's address, as in gnuradio:tcp://127.0.0.1:5556; "
            f"got {address!r}"
        ) from None
    chunks = read_messages(_receive(context, sockets), datatype)
    return Source(chunks=chunks, rate=request.rate, center=request.center, format=datatype.name)


def _receive(context: zmq.Context[Any], sockets: list[zmq.Socket[bytes]]) -> Iterator[bytes]:
    try:
        (socket, *_), _, _ = zmq.select(sockets, [], [])
        sockets.remove(socket)
        sockets[0].close(linger=0)
        while True:
            yield socket.recv_multipart()[-1]
    finally:
        context.destroy(linger=0)


class _Offsets:
    """Follows the offsets, and learns the vector length from them.

    With nothing dropped, a message's samples over the step to the next offset are that length.
    A drop only lowers the ratio, so the highest whole ratio is the true one.
    """

    def __init__(self) -> None:
        self._last: tuple[int, int] | None = None
        self._vector: int | None = None

    def gap_before(self, offset: int, samples: int) -> Gap | None:
        last, self._last = self._last, (offset, samples)
        if last is None:
            return None
        step, earlier = offset - last[0], last[1]
        if step <= 0 or samples % (self._vector or 1):
            # A flow graph that was restarted counts from 0 again, and may have been changed.
            self._vector = None
            return Gap()
        known, self._vector = self._vector, self._vector or 1
        if earlier % step == 0 and earlier // step > self._vector:
            self._vector = earlier // step
            # What was judged by a shorter length may have hidden a drop.
            return None if known is None else Gap()
        lost = step * self._vector - earlier
        return Gap(lost if lost > 0 else None) if lost else None


def read_messages(messages: Iterator[bytes], datatype: Datatype) -> Iterator[NDArray[Any] | Gap]:
    offsets = _Offsets()
    for message in messages:
        offset, payload = _split_header(message)
        if len(payload) % datatype.sample_bytes:
            raise PrimetoneError(
                f"GNU Radio sent {len(payload)} bytes, no whole number of {datatype.name} "
                "samples. Give the sink's type as --format"
            )
        samples = datatype.decode(payload)
        if offset is None:
            offsets = _Offsets()
        elif len(samples) and (gap := offsets.gap_before(offset, len(samples))):
            yield gap
        yield samples


def _split_header(message: bytes) -> tuple[int | None, memoryview]:
    if len(message) >= _HEADER.size:
        magic, version, offset, tags = _HEADER.unpack_from(message)
        if magic == _MAGIC and version == 1 and tags < _MAX_TAGS:
            try:
                at = _HEADER.size
                for _ in range(tags):
                    at = _skip_values(message, at + 8, 3)  # an offset, then key, value and source
            except (LookupError, struct.error):
                raise PrimetoneError(
                    'GNU Radio sent a tag that cannot be read. Turn the sink\'s "Pass Tags" off'
                ) from None
            return offset, memoryview(message)[at:]
    return None, memoryview(message)


def _skip_values(message: bytes, at: int, count: int) -> int:
    while count:
        kind, at, count = message[at], at + 1, count - 1
        if kind == _SYMBOL:
            at += 2 + struct.unpack_from(">H", message, at)[0]
        elif kind in _PAIRS:
            count += 2
        elif kind in _SEQUENCES:
            count, at = count + struct.unpack_from(">I", message, at)[0], at + 4
        elif kind == _UNIFORM_VECTOR:
            item, length, padding = struct.unpack_from(">BIB", message, at)
            at += 6 + padding + length * _ITEM_BYTES[item & 0x7F]
        else:
            at += _FIXED_BYTES[kind]
    return at
