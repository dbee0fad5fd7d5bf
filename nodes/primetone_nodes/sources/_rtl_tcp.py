"""An RTL-SDR behind `rtl_tcp`.

The server greets with "RTL0" and two numbers, takes five-byte commands that it never answers, and
streams cu8. It drops whole buffers without a word, which the timeline notices.
"""

import socket
import struct
import time
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

from numpy.typing import NDArray

from primetone.base._datatypes import parse_datatype
from primetone.base._errors import PrimetoneError
from primetone.base._log import node_log
from primetone.base._units import format_frequency
from primetone_nodes._feed import check_kind, choose_rate
from primetone_nodes._source import Gap, Source, SourceRequest
from primetone_nodes.sources._raw import Unpacker

_DEFAULT_PORT = 1234
_RATES = (240_000.0, 288_000.0, 960_000.0, 1_200_000.0, 1_440_000.0, 1_920_000.0, 2_400_000.0)
_CRYSTAL = 28_800_000
_GREETING_BYTES = 12
_COMMAND = struct.Struct(">BI")
_SET_FREQUENCY, _SET_RATE = 1, 2
_BUFFER_SAMPLES = 1 << 17
_RETUNE_SECONDS = 0.25
_SILENT_SECONDS = 5.0
_RETRY_SECONDS = 0.5


def open_rtl_tcp(address: str, request: SourceRequest) -> Source:
    check_kind(request.plan, True, "rtl_tcp")
    server = _parse_address(address)
    center = round(request.plan.center if request.center is None else request.center)
    if not 0 < center < 2**32:
        raise PrimetoneError(
            f"rtl_tcp tunes from above 0 to 4.29 GHz; got {format_frequency(center)}. "
            "Give the plan's band in radio frequencies"
        )
    rate = round(request.rate or choose_rate(request.plan, center, _RATES))
    if not (225_000 < rate <= 300_000 or 900_000 < rate <= 3_200_000):
        raise PrimetoneError(
            f"--rate must be above 225k up to 300k, or above 900k up to 3.2M, for an RTL-SDR; "
            f"got {rate}"
        )
    return Source(chunks=_receive(server, center, rate), rate=true_rate(rate), center=center)


def true_rate(rate: int) -> float:
    """The rate that librtlsdr's 28-bit divider gives when asked for `rate`."""
    ratio = (_CRYSTAL << 22) // rate & 0x0FFF_FFFC
    return (_CRYSTAL << 22) / (ratio | (ratio & 0x0800_0000) << 1)


def _parse_address(address: str) -> tuple[str, int]:
    try:
        parts = urlsplit("//" + address.removeprefix("//"))
        host = (parts.hostname or "127.0.0.1").encode("idna").decode()
        return host, parts.port or _DEFAULT_PORT
    except ValueError:
        raise PrimetoneError(
            f"the source must be rtl_tcp:HOST:PORT, as in rtl_tcp:127.0.0.1:1234; got {address!r}"
        ) from None


def _receive(server: tuple[str, int], center: int, rate: int) -> Iterator[NDArray[Any] | Gap]:
    log = node_log()
    while True:
        try:
            with socket.create_connection(server, _SILENT_SECONDS) as connection:
                yield from _session(connection, center, rate)
            problem = "it closed the connection"
        except OSError as error:
            problem = error.strerror or str(error)
        log.say("lost", f"warning: rtl_tcp at {server[0]}:{server[1]}: {problem}; trying again")
        yield Gap()
        time.sleep(_RETRY_SECONDS)


def _session(connection: socket.socket, center: int, rate: int) -> Iterator[NDArray[Any]]:
    with connection.makefile("rb") as incoming:
        greeting = incoming.read(_GREETING_BYTES)
        if len(greeting) < _GREETING_BYTES:
            return
        if not greeting.startswith(b"RTL0"):
            raise PrimetoneError(
                f"the server is not rtl_tcp: it greeted with {greeting!r}. Check the port"
            )
        connection.sendall(_COMMAND.pack(_SET_RATE, rate) + _COMMAND.pack(_SET_FREQUENCY, center))
        # The first buffers were taken before the commands, at whatever the server was set to.
        incoming.read(2 * (_BUFFER_SAMPLES + round(_RETUNE_SECONDS * rate)))
        unpacker = Unpacker(parse_datatype("cu8"))
        while piece := incoming.read1(2 * _BUFFER_SAMPLES):
            yield unpacker.unpack(piece)
