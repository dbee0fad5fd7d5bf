"""Raw samples on standard input or a named pipe."""

import os
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from numpy.typing import NDArray

from primetone.base._datatypes import Datatype
from primetone.base._errors import PrimetoneError
from primetone.recordings.formats._raw import spelled_datatype
from primetone_nodes._feed import check_kind
from primetone_nodes._source import Source, SourceRequest

_READ_BYTES = 1 << 17


class Unpacker:
    """Samples from bytes that come in pieces of any length."""

    def __init__(self, datatype: Datatype) -> None:
        self._datatype = datatype
        self._rest = b""

    def unpack(self, piece: bytes) -> NDArray[Any]:
        data = self._rest + piece
        whole = len(data) - len(data) % self._datatype.sample_bytes
        self._rest = data[whole:]
        return self._datatype.decode(memoryview(data)[:whole])


def open_raw(path: str | None, request: SourceRequest) -> Source:
    """Read `path`, or standard input if it is None."""
    plan = request.plan
    if request.format is None:
        example = "ci16_le or cu8" if plan.samples == "iq" else "ri16_le or rf32_le"
        raise PrimetoneError(f"raw samples need --format, a SigMF datatype such as {example}")
    datatype = spelled_datatype(request.format, "--format")
    check_kind(plan, datatype.is_complex, f"--format {datatype.name}")
    if request.rate is None and len(request.primes) > 1:
        raise PrimetoneError(
            "samples at a prime rate serve one prime. Give one --prime, or the full rate as --rate"
        )
    if path is None and os.isatty(0):
        raise PrimetoneError("standard input is a terminal. Pipe raw samples into --source -")
    rate = request.rate or request.primes[0] * plan.resolution
    chunks = _read(path, Unpacker(datatype))
    return Source(chunks=chunks, rate=rate, center=request.center, format=datatype.name)


def _read(path: str | None, unpacker: Unpacker) -> Iterator[NDArray[Any]]:
    # Unbuffered, so that samples are timed as they come.
    with open(path or 0, "rb", buffering=0, closefd=path is not None) as file:
        # A parent may have left its pipe non-blocking. Windows lacks the call, or refuses a file.
        with suppress(AttributeError, OSError):
            os.set_blocking(file.fileno(), True)
        while piece := file.read(_READ_BYTES):
            yield unpacker.unpack(piece)
