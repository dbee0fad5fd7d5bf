"""WAV files: integers and floats of 8 to 64 bits, and what SDR recorders add to them."""

import re
import struct
from dataclasses import dataclass, replace

import numpy as np

from primetone.base._errors import PrimetoneError
from primetone.recordings._recording import ReadOptions
from primetone.recordings.formats._channels import choose_real
from primetone.recordings.formats._found import Fact, Found, Source, datatype_fact
from primetone.recordings.formats._names import iq_evidence
from primetone.recordings.formats._raw import flagged_datatype
from primetone.recordings.formats._stored import Number, interleaved
from primetone.recordings.formats.sound._guano import apply_guano
from primetone.recordings.formats.sound._riff import Chunks, read_chunks
from primetone.recordings.formats.sound._sound import read_sound

_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_XML_CENTER = re.compile(rb'RadioCenterFreq="(\d{1,15}(?:\.\d+)?)"')


@dataclass(frozen=True)
class _Format:
    code: int
    channels: int
    rate: int
    row_bytes: int
    bits: int
    """Those that the converter filled, at the high end of each number."""
    is_extensible: bool


def read_wav(source: Source, options: ReadOptions) -> Found:
    chunks = read_chunks(source.storage)
    found = _read_samples(source, chunks, options)
    if b"guan" in chunks.bodies and options.rate is None:
        apply_guano(found, chunks.bodies[b"guan"])
    return found


def _read_samples(source: Source, chunks: Chunks, options: ReadOptions) -> Found:
    stated = _format(chunks)
    channels = stated.channels
    if flagged := flagged_datatype(options):
        number = Number.of(flagged.value.component)
        clip_level = number.clip_level
        if flagged.value.is_complex:
            channels = max(channels, 2)
            options = replace(options, iq=options.iq is not False)
    elif stated.code in (_INTEGER, _FLOAT):
        number = _number(stated, chunks, source)
        clip_level = None if stated.code == _FLOAT else 1 - 2.0 ** (1 - stated.bits)
    else:
        return read_sound(source, options)

    marks = [name.decode() for name in (b"auxi", b"rcvr", b"kiwi") if name in chunks.bodies]
    marked = f"an SDR recorder wrote its {marks[0]} chunk" if marks else None
    evidence = iq_evidence(source.name, stated.rate, marked) if channels == 2 or marks else None
    choice = choose_real(options, channels, iq_evidence=evidence, could_be_iq=True)
    spans = np.array(chunks.spans, np.int64)
    samples, warnings = interleaved(source.storage, number, spans, channels, choice.columns)
    return Found(
        samples,
        datatype_fact(number.name(choice.is_complex), "the WAV header", options),
        choice.fact,
        rate=Fact(float(stated.rate), "the WAV header") if stated.rate else None,
        center=_tuning(chunks),
        clip_level=clip_level,
        warnings=[*choice.warnings, *chunks.warnings, *warnings],
    )


def _format(chunks: Chunks) -> _Format:
    body = chunks.bodies[b"fmt "]
    code, channels, rate, _, row_bytes, bits = struct.unpack_from(
        chunks.order + "HHIIHH", body.ljust(16, b"\0")
    )
    if channels == 0:
        raise PrimetoneError("the WAV header is damaged: it gives 0 channels. Copy the file again")
    is_extensible = code == _EXTENSIBLE and len(body) >= 28
    if is_extensible:
        valid_bits, _, code = struct.unpack_from(chunks.order + "HII", body, 18)
        bits = min(valid_bits or bits, bits)
    return _Format(code, channels, rate, row_bytes, bits, is_extensible)


def _number(stated: _Format, chunks: Chunks, source: Source) -> Number:
    needed = -(-stated.bits // 8)
    width, spare = divmod(stated.row_bytes, stated.channels)
    # Only 24 bits are ever padded without saying so; any other mismatch is a careless writer.
    is_padded = stated.is_extensible or (needed, width) == (3, 4)
    if spare or width < needed or not is_padded:
        if stated.row_bytes != needed * stated.channels:
            chunks.warnings.append(
                f"the header's block size, {stated.row_bytes}, does not fit {stated.channels} "
                f"channels of {stated.bits} bits and was ignored; --format overrides the bits"
            )
        width = needed
    if stated.bits < 2 or width not in ((4, 8) if stated.code == _FLOAT else range(1, 9)):
        kind = "float" if stated.code == _FLOAT else "integer"
        raise PrimetoneError(
            f"the WAV header is damaged: it gives {stated.bits}-bit {kind} samples. "
            "Say what they are with --format, such as ri16_le"
        )
    kind = "f" if stated.code == _FLOAT else "u" if width == 1 else "i"
    container = np.dtype(f"{chunks.order}{kind}{1 << (width - 1).bit_length()}")
    number = replace(Number.of(container), width=width)
    if width > needed and not stated.is_extensible and _fills_low_end(source, chunks, container):
        return replace(number, scale=number.scale * 256)
    return number


def _fills_low_end(source: Source, chunks: Chunks, container: np.dtype[np.int32]) -> bool:
    """ALSA's S24_LE keeps 24 bits at the low end of 32, against WAV's rule."""
    head = source.storage.read(chunks.spans[0], min(chunks.spans[1], 1 << 20))
    return bool((np.frombuffer(head, container, len(head) // 4) & 0xFF).any())


def _tuning(chunks: Chunks) -> Fact[float] | None:
    auxi, perseus = chunks.bodies.get(b"auxi", b""), chunks.bodies.get(b"rcvr", b"")
    # SDR Console writes XML, often in UTF-16. The others write two times, then the centre.
    text = auxi.replace(b"\0", b"")
    if b"<?xml" in text[:16] or b"<SDR" in text[:16]:
        match = _XML_CENTER.search(text)
        hertz = float(match[1]) if match else 0
    else:
        hertz = int.from_bytes(auxi[32:36], "little") if len(auxi) >= 36 else 0
    if hertz:
        return Fact(float(hertz), "the auxi chunk")
    hertz = int.from_bytes(perseus[:4], "little")
    return Fact(float(hertz), "the rcvr chunk") if hertz else None
