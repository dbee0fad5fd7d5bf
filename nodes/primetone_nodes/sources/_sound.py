"""A sound card, through PortAudio. An IQ plan takes I and Q from two neighbouring channels."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.base._command import tell
from primetone.base._errors import PrimetoneError
from primetone.base._extras import import_extra
from primetone_nodes._feed import choose_rate
from primetone_nodes._source import Gap, Source, SourceRequest

_RATES = (48_000.0, 96_000.0, 192_000.0, 384_000.0)
_CHUNK_SECONDS = 0.02
_BUFFER_SECONDS = 0.1


def open_sound(device: str, request: SourceRequest) -> Source:
    """`device` is a number, part of a name, or empty for the default input."""
    try:
        sounddevice = import_extra("sounddevice", "sound", "a sound card")
    except OSError as error:
        raise PrimetoneError(f"{error}. On Debian, run: apt install libportaudio2") from None
    rate = request.rate or choose_rate(request.plan, request.center, _RATES)
    first = request.channel or 0
    channels = slice(first, first + (2 if request.plan.samples == "iq" else 1))
    try:
        stream = sounddevice.InputStream(
            device=int(device) if device.isdecimal() else device or None,
            samplerate=rate,
            channels=channels.stop,
            dtype="float32",
            latency=_BUFFER_SECONDS,
        )
    except (sounddevice.PortAudioError, ValueError, OverflowError) as error:
        inputs = [
            f"sound:{found['index']} ({found['name']})"
            for found in sounddevice.query_devices()
            if found["max_input_channels"]
        ]
        raise PrimetoneError(
            f"cannot record {channels.stop} channel(s) at {rate:g} samples/s from "
            f"{repr(device) if device else 'the default input'}: {error}. Check --rate and "
            f"--channel; the inputs are: {', '.join(inputs) or 'none'}"
        ) from None
    name = sounddevice.query_devices(stream.device)["name"]
    tell(f"recording from {name!r} at {stream.samplerate:g} samples/s")
    chunks = _record(stream, channels, sounddevice.PortAudioError)
    return Source(chunks=chunks, rate=stream.samplerate, center=request.center)


def _record(stream: Any, channels: slice, failure: type[Exception]) -> Iterator[NDArray[Any] | Gap]:
    try:
        with stream:
            while True:
                data, overflowed = stream.read(max(1, round(stream.samplerate * _CHUNK_SECONDS)))
                if overflowed:
                    # The break may lie anywhere inside this read, so it goes too.
                    yield Gap()
                    continue
                wanted = np.ascontiguousarray(data[:, channels])
                yield (wanted.view(np.complex64) if wanted.shape[1] == 2 else wanted)[:, 0]
    except failure as error:
        raise PrimetoneError(f"the sound card stopped: {error}. Check that it is there") from None
