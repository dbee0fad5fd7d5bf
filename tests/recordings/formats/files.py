"""Small recordings, written byte by byte as their recorders write them."""

import struct

import numpy as np

from primetone.recordings._open import open_recording
from primetone.recordings._recording import ReadOptions

SIGNAL = np.round(0.6 * np.sin(0.37 * np.arange(400)) * 128) / 128
OTHER = np.round(0.3 * np.cos(0.11 * np.arange(400)) * 128) / 128
STEREO = np.column_stack([SIGNAL, OTHER])
IQ = SIGNAL + 1j * OTHER


def opened(path, content=None, **flags):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return open_recording(path, ReadOptions(**flags))


def samples_of(recording):
    return recording.samples.read(0, len(recording.samples))


def check(recording, samples, rate, warning=None, tolerance=1e-7):
    """Silent, unless it gives `warning`."""
    assert recording.rate == rate
    assert recording.samples.is_complex == np.iscomplexobj(samples)
    np.testing.assert_allclose(samples_of(recording), samples, atol=tolerance)
    if warning is None:
        assert recording.warnings == ()
    else:
        assert warning in "\n".join(recording.warnings)


def integers(values, width=2, order="little"):
    counts = [round(value * 2 ** (8 * width - 1)) for value in np.ravel(values)]
    if width == 1:
        return bytes(count + 128 for count in counts)
    return b"".join(count.to_bytes(width, order, signed=True) for count in counts)


def chunk(name, body, length=None, order="<"):
    stated = len(body) if length is None else length
    return name + struct.pack(order + "I", stated) + body + bytes(len(body) % 2)


def fmt(channels=1, width=2, rate=8000, code=1, order="<", bits=None, extensible=False):
    row, bits = channels * width, bits or 8 * width
    if not extensible:
        body = struct.pack(order + "HHIIHH", code, channels, rate, rate * row, row, bits)
        return chunk(b"fmt ", body, order=order)
    body = struct.pack(order + "HHIIHH", 0xFFFE, channels, rate, rate * row, row, 8 * width)
    body += struct.pack(order + "HHII", 22, bits, 0, code)
    return chunk(b"fmt ", body + bytes.fromhex("00001000800000aa00389b71"), order=order)


def riff(*chunks, magic=b"RIFF", length=None):
    order = ">" if magic == b"RIFX" else "<"
    return chunk(magic, b"WAVE" + b"".join(chunks), length, order)
