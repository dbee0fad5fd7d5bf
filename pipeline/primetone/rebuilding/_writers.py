"""IQ to a pipe, a raw file, a WAV file or a SigMF pair.

A file is opened only when there are samples for it. After any error it holds whole samples, and
its header or metadata describes them.
"""

import errno
import os
import struct
import sys
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.base._datatypes import Datatype, parse_datatype
from primetone.base._errors import PrimetoneError
from primetone.rebuilding._sigmf import Annotation, Origin, metadata
from primetone.recordings.formats._sigmf import DATA, META

_RAW = {"cu8": "cu8", "cs8": "ci8", "cs16": "ci16_le", "cf32": "cf32_le"}
_ALIASES = _RAW | {"ci16": "ci16_le"}
_WAV_TYPES = ("ci16_le", "cf32_le", "cu8", "ci32_le")
_WAV_HEADER_BYTES, _RIFF_LIMIT = 80, 0xFFFFFFFF
_MOST_ANNOTATIONS = 10_000


class Target(NamedTuple):
    path: Path | None
    """None for standard output."""
    datatype: Datatype

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower() if self.path else ""


def parse_target(output: str, format_name: str | None, rate: float) -> Target:
    target = Target(None if output == "-" else Path(output), parse_datatype("cf32_le"))
    suffix = target.suffix
    implied = _RAW.get(suffix[1:])
    if target.path and not implied and suffix not in (META, ".wav"):
        raise PrimetoneError(
            f"-o must be -, or end in {META}, .cu8, .cs8, .cs16, .cf32 or .wav; got {output!r}"
        )
    name = format_name or implied or (_WAV_TYPES[0] if suffix == ".wav" else "cf32_le")
    datatype = parse_datatype(_ALIASES.get(name.strip().lower(), name), "--format")
    if not datatype.is_complex:
        raise PrimetoneError(f"--format must be for IQ, such as cu8, cs16 or cf32; got {name!r}")
    allowed = (implied,) if implied else _WAV_TYPES if suffix == ".wav" else (datatype.name,)
    if datatype.name not in allowed:
        raise PrimetoneError(
            f"a {suffix} file holds {' or '.join(allowed)}; got --format {format_name}. "
            "Change one of them"
        )
    if suffix == ".wav" and (rate % 1 or rate * datatype.sample_bytes > _RIFF_LIMIT):
        raise PrimetoneError(f"a .wav file cannot state a rate of {rate:g}. Use {META}")
    if target.path is None and sys.stdout.isatty():
        raise PrimetoneError("-o - would print samples on the terminal. Pipe it, or name a file")
    if target.path and not target.path.parent.is_dir():
        raise PrimetoneError(f"cannot write {output}: its folder does not exist. Make it first")
    return target._replace(datatype=datatype)


class Writer:
    def __init__(self, target: Target, origin: Origin, gain: float = 1.0) -> None:
        self._target, self.origin, self._gain = target, origin, gain
        self.count = self.clipped = 0
        self._notes: list[Annotation] = []
        self._chance = np.random.default_rng(0)
        self._header = _WAV_HEADER_BYTES if target.suffix == ".wav" else 0
        path = target.path
        self._path = path.with_suffix(DATA) if path and target.suffix == META else path
        self._file: FileIO | None = None

    def annotate(self, note: Annotation) -> None:
        if len(self._notes) < _MOST_ANNOTATIONS:
            self._notes.append(note)

    def write(self, samples: NDArray[np.complex64]) -> None:
        rest = memoryview(self._encode(samples))
        try:
            file = self._file or self._open()
            while rest:
                rest = rest[file.write(rest) :]
            self.count += len(samples)
            self._update_header()
        except OSError as error:
            if self._file and self._path:
                with suppress(OSError):
                    size = self._header + self.count * self._target.datatype.sample_bytes
                    self._file.truncate(size)
            with suppress(PrimetoneError):
                self.close()
            raise self._explain(error) from None

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            try:
                file.close()
                self._write_metadata()
            except OSError as error:
                raise self._explain(error) from None

    def _encode(self, samples: NDArray[np.complex64]) -> bytes:
        datatype, samples = self._target.datatype, samples * np.float32(self._gain)
        if datatype.clip_level is not None:
            numbers = samples.view(np.float32)
            self.clipped += int(np.count_nonzero(np.abs(numbers) > 1))
            # Dither: a floor under one step would round to silence, and hide weak signals too.
            steps = self._chance.random((2, len(numbers)), np.float32)
            numbers += (steps[0] - steps[1]) * np.float32(datatype.scale)
        return datatype.encode(samples)

    def _open(self) -> FileIO:
        if self._path is None:
            self._file = FileIO(sys.stdout.fileno(), "w", closefd=False)
        else:
            self._file = FileIO(self._path, "w")
        self._update_header()
        self._write_metadata()
        return self._file

    def _update_header(self) -> None:
        if self._header and self._file:
            self._file.seek(0)
            self._file.write(_wav_header(self._target.datatype, int(self.origin.rate), self.count))
            self._file.seek(0, os.SEEK_END)

    def _write_metadata(self) -> None:
        path, datatype = self._target
        if path and self._target.suffix == META:
            text = metadata(self.origin, datatype.name, self.count, self._notes)
            # In place: it only grows, so on a full disk the blocks that it had are still its own.
            with path.open("r+b" if self.count else "wb") as file:
                file.write(text)
                file.truncate()

    def _explain(self, error: OSError) -> PrimetoneError:
        done = f"after {self.count / self.origin.rate:.3f} s of signal"
        # Windows gives EINVAL for a closed pipe.
        if isinstance(error, BrokenPipeError) or (error.errno == errno.EINVAL and not self._path):
            return PrimetoneError(
                f"the pipe was closed {done}: the program that read it has stopped. "
                "Check that program's own messages"
            )
        full = error.errno in (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", None))
        remedy = "Name a file that you may write to"
        if full:
            remedy = "The disk is full: free some space, or ask for less"
        name = error.filename or self._path or "standard output"
        return PrimetoneError(f"cannot write {name} {done}: {error.strerror}. {remedy}")


def _wav_header(datatype: Datatype, rate: int, count: int) -> bytes:
    """I and Q as two channels. Past 4 GiB it becomes RF64, whose sizes take the filler's place."""
    frame, size = datatype.sample_bytes, count * datatype.sample_bytes
    whole, code = size + _WAV_HEADER_BYTES - 8, 3 if datatype.clip_level is None else 1
    layout = struct.pack("<4sIHHIIHH", b"fmt ", 16, code, 2, rate, rate * frame, frame, 4 * frame)
    if whole < _RIFF_LIMIT:
        head = struct.pack("<4sI4s4sI28x", b"RIFF", whole, b"WAVE", b"JUNK", 28)
    else:
        head = struct.pack("<4sI4s4sI", b"RF64", _RIFF_LIMIT, b"WAVE", b"ds64", 28)
        head += struct.pack("<QQQI", whole, size, count, 0)
    return head + layout + struct.pack("<4sI", b"data", min(size, _RIFF_LIMIT))
