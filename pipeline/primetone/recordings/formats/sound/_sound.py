"""FLAC, and whatever else libsndfile decodes.

FLAC is decoded a range at a time, since it seeks exactly. Other codecs need not, so they are
decoded once into a temporary file.

libsndfile refuses FLAC of other than 8, 16 or 24 bits, though it scales every frame by that
frame's own depth, and cannot seek to the end of a stream of unknown length. So it is shown the
file with a mended copy of the STREAMINFO block in front of the true one.
"""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.base._datatypes import to_samples
from primetone.base._errors import PrimetoneError
from primetone.recordings._recording import ReadOptions
from primetone.recordings.formats._channels import choose_real
from primetone.recordings.formats._found import Fact, Found, Source, refuse_format_flag
from primetone.recordings.formats._names import iq_evidence
from primetone.recordings.formats._storage import Storage, store
from primetone.recordings.formats._stored import Number, interleaved

_MAGIC = (b"FORM", b".snd", b"OggS", b"caff", b"riff\x2e\x91", b"NIST_1A", b"ID3")
_SUFFIXES = (".mp3",)
_ROWS = 1 << 16
_INFO_END = 42
_LENGTH_MASK = (1 << 36) - 1
_FLOAT32 = Number.of(np.dtype(np.float32))


def is_sound(head: bytes, suffix: str) -> bool:
    return head.startswith(_MAGIC) or suffix in _SUFFIXES


def flac_start(storage: Storage) -> int | None:
    """Where the FLAC stream starts, which is after any ID3 tag."""
    head, start = storage.read(0, 10), 0
    if head.startswith(b"ID3"):
        start = 10 + sum(byte << 7 * i for i, byte in enumerate(reversed(head[6:])))
    return start if storage.read(start, 4) == b"fLaC" else None


@cache
def _decoder_class() -> Any:
    import soundfile

    class Decoder(soundfile.SoundFile):  # type: ignore[misc]
        def seekable(self) -> bool:
            # Otherwise soundfile seeks after every read, which fails at a FLAC's unstated end.
            return False

    return Decoder


@contextmanager
def _decoding(file: str | io.RawIOBase) -> Iterator[Any]:
    import soundfile

    try:
        with _decoder_class()(os.fsencode(file) if isinstance(file, str) else file) as decoder:
            yield decoder
    except soundfile.LibsndfileError as error:
        raise PrimetoneError(
            f"the sound cannot be decoded ({error.error_string.rstrip('.')}): it is damaged, or "
            "in a codec that libsndfile lacks. Convert it to WAV"
        ) from None
    finally:
        if not isinstance(file, str):
            file.close()


def read_sound(source: Source, options: ReadOptions) -> Found:
    refuse_format_flag(options, "an encoded sound file")
    with _decoding(source.storage.path) as decoder:
        evidence = iq_evidence(source.name, decoder.samplerate) if decoder.channels == 2 else None
        choice = choose_real(options, decoder.channels, iq_evidence=evidence, could_be_iq=True)
        storage = store(block[:, choice.columns] for block in _blocks(decoder))
        origin, subtype, rate = f"the {decoder.format} header", decoder.subtype, decoder.samplerate
    width = len(choice.columns)
    samples, _ = interleaved(storage, _FLOAT32, [(0, storage.size)], width, range(width))
    bits = subtype.removeprefix("PCM_").lstrip("SU")
    return Found(
        samples,
        Fact(subtype, origin),
        choice.fact,
        rate=Fact(float(rate), origin),
        clip_level=1 - 2.0 ** (1 - min(int(bits), 24)) if bits.isdigit() else None,
        warnings=list(choice.warnings),
    )


def _blocks(decoder: Any) -> Iterator[NDArray[np.float32]]:
    rows = max(_ROWS // decoder.channels, 1)
    while len(block := decoder.read(rows, "float32", always_2d=True)):
        yield block


class _Spliced(io.RawIOBase):
    """`front`, and then a file from byte `start`."""

    def __init__(self, front: bytes, storage: Storage, start: int) -> None:
        self._front, self._file, self._shift = front, storage.open(), start - len(front)
        self._size = storage.size - self._shift
        self._position = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = min(max((0, self._position, self._size)[whence] + offset, 0), self._size)
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = self._front[self._position : self._position + len(buffer)]
        self._file.seek(max(self._position, len(self._front)) + self._shift)
        data += self._file.read(len(buffer) - len(data))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def close(self) -> None:
        self._file.close()
        super().close()


class FlacSamples:
    def __init__(self, storage: Storage, start: int) -> None:
        self.storage = storage
        self._start = start
        self._head = storage.read(start, _INFO_END)
        self._fields = int.from_bytes(self._head[18:26])
        self.rate = self._fields >> 44
        self.channels = (self._fields >> 41 & 7) + 1
        self.bits = (self._fields >> 36 & 31) + 1
        self.length = self._fields & _LENGTH_MASK
        self.columns: tuple[int, ...] = (0,)
        if len(self._head) < _INFO_END or self._head[4] & 0x7F or self.bits < 4 or not self.rate:
            raise PrimetoneError("the FLAC header is cut short or damaged. Copy the file again")

    def __len__(self) -> int:
        return self.length

    @property
    def is_complex(self) -> bool:
        return len(self.columns) == 2

    def mapped(self, start: int, stop: int) -> None:
        return None

    def read(self, start: int, stop: int) -> NDArray[Any]:
        stored = np.empty((stop - start, self.channels), np.int32 if self.bits > 24 else np.float32)
        if stop > start:
            with _decoding(self._mended(self.length)) as decoder:
                decoder.seek(start)
                if len(decoder.read(out=stored)) < len(stored):
                    raise PrimetoneError(
                        f"the FLAC is damaged between samples {start} and {stop}. Copy it again"
                    )
        return to_samples(stored[:, self.columns], 0, 2.0**-31 if self.bits > 24 else 1)

    def has_stated_length(self) -> bool:
        try:
            return self.length > 0 and len(self.read(self.length - 1, self.length)) == 1
        except PrimetoneError:
            return False

    def count(self) -> tuple[int, bool]:
        """How many samples decode, and whether the stream then ends cleanly."""
        import soundfile

        with _decoding(self._mended(0)) as decoder:
            try:
                return sum(len(block) for block in _blocks(decoder)), True
            except soundfile.LibsndfileError:
                return decoder.tell(), False

    def _mended(self, length: int) -> str | _Spliced:
        is_usual = self.bits in (8, 16, 24)
        if is_usual and self._start == 0 and length == self._fields & _LENGTH_MASK:
            return self.storage.path

        def info(fields: int) -> bytes:
            return (
                self._head[5:18] + (fields & ~_LENGTH_MASK | length).to_bytes(8) + self._head[26:]
            )

        front = b"fLaC"
        if not is_usual:
            front += b"\0" + info(self._fields & ~(31 << 36) | 23 << 36)
        front += self._head[4:5] + info(self._fields)
        return _Spliced(front, self.storage, self._start + _INFO_END)


def read_flac(source: Source, start: int, options: ReadOptions) -> Found:
    refuse_format_flag(options, "FLAC")
    samples = FlacSamples(source.storage, start)
    evidence = iq_evidence(source.name, samples.rate) if samples.channels == 2 else None
    choice = choose_real(options, samples.channels, iq_evidence=evidence, could_be_iq=True)
    samples.columns = choice.columns
    warnings = list(choice.warnings)
    if not samples.has_stated_length():
        stated = samples.length
        samples.length, is_clean = samples.count()
        if samples.length < stated or not is_clean:
            warnings.append(f"the FLAC is truncated or damaged after sample {samples.length}")
    return Found(
        samples,
        Fact(f"{'c' if choice.is_complex else 'r'}i{samples.bits}", "the FLAC header"),
        choice.fact,
        rate=Fact(float(samples.rate), "the FLAC header"),
        clip_level=1 - 2.0 ** (1 - samples.bits),
        warnings=warnings,
    )
