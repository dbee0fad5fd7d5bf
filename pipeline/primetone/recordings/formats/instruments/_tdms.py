"""NI's TDMS files, through npTDMS, which applies their scaling. A chunk is read at a time."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.base._errors import PrimetoneError
from primetone.base._extras import import_extra
from primetone.recordings._recording import ReadOptions
from primetone.recordings.formats._channels import choose_named
from primetone.recordings.formats._found import Fact, Found, Source, refuse_format_flag
from primetone.recordings.formats._stored import doubles
from primetone.recordings.formats.arrays._arrays import Paired, array_number, is_time_name
from primetone.recordings.formats.tables._units import seconds_in, unit_of
from primetone.recordings.formats.times._axis import Axis, apply_axis
from primetone.recordings.formats.times._line import reciprocal

_PIECE = 1 << 17


def is_tdms(head: bytes, suffix: str) -> bool:
    return suffix == ".tdms" or (head.startswith(b"TDSm") and head[5:8] == bytes(3))


def read_tdms(source: Source, options: ReadOptions) -> Found:
    refuse_format_flag(options, "a TDMS file")
    nptdms = import_extra("nptdms", "formats", "reading a TDMS file")
    with _reading(), source.storage.open() as stream, nptdms.TdmsFile.open(stream) as file:
        held = [c for group in file.groups() for c in group.channels() if len(c) > 1]
        clocks = [
            c
            for c in held
            if c.dtype.kind == "M" or (c.dtype.kind in "iuf" and is_time_name(c.name))
        ]
        signals = [c for c in held if c.dtype.kind in "iufc" and not any(c is t for t in clocks)]
        waveforms = [c for c in signals if not _is_spectrum(c)]
        if not waveforms:
            raise PrimetoneError(
                f"this TDMS file holds {'only spectra' if signals else 'no channel of numbers'}; "
                "log the waveform to it"
            )
        is_plain = len({c.name for c in waveforms}) == len(waveforms)
        names = [c.name if is_plain else f"{c.group_name}/{c.name}" for c in waveforms]
        choice = choose_named(options, names, "a channel")
        chosen = [waveforms[column] for column in choice.columns]
        found = _samples(chosen, choice.fact)
        found.warnings += choice.warnings
        if file.file_status.incomplete_final_segment:
            found.warnings.append(
                "the file is truncated or was not closed; its whole samples were read"
            )
        _add_times(found, chosen[0], clocks, options)
    return found


@contextmanager
def _reading() -> Iterator[None]:
    """npTDMS logs damage to the console, and raises whatever it runs into."""
    manager = import_extra("nptdms.log", "formats", "reading a TDMS file").log_manager
    level = manager.log_level
    manager.set_level(logging.CRITICAL)
    try:
        yield
    except PrimetoneError:
        raise
    except Exception as error:
        raise PrimetoneError(
            f"the TDMS file is cut short or damaged ({error!s:.100}). Copy it again"
        ) from None
    finally:
        manager.set_level(level)


def _is_spectrum(channel: Any) -> bool:
    unit = str(channel.properties.get("wf_xunit_string", ""))
    is_named = str(channel.properties.get("wf_xname", "")).lower().startswith("freq")
    return unit.lower().endswith("hz") or (is_named and seconds_in(unit) is None)


def _pieces(channel: Any) -> Iterator[NDArray[Any]]:
    for chunk in channel.data_chunks():
        values = chunk[:]
        yield from (values[first : first + _PIECE] for first in range(0, len(values), _PIECE))


def _samples(chosen: list[Any], channel: Fact[str]) -> Found:
    dtype = chosen[0].dtype
    number = array_number(np.empty(0, dtype).real.dtype)

    def scaled(source: Any) -> Iterator[NDArray[np.float64]]:
        for values in _pieces(source):
            if dtype.kind == "c":
                yield values.astype(np.complex128).view(np.float64)
            else:
                yield (values.astype(np.float64) - number.offset) * number.scale

    if len(chosen) == 2 and (
        dtype.kind == "c" or len(chosen[0]) != len(chosen[1]) or chosen[1].dtype != dtype
    ):
        raise PrimetoneError("I and Q must be real channels of one length and type; leave --iq out")
    parts = [doubles(scaled(source), 1 + (dtype.kind == "c")) for source in chosen]
    return Found(
        Paired(parts[0], parts[1]) if len(parts) == 2 else parts[0],
        Fact(number.name(dtype.kind == "c" or len(parts) == 2), "the TDMS file"),
        channel,
        clip_level=number.clip_level,
        in_units=number.clip_level is None,
    )


def _add_times(found: Found, channel: Any, clocks: list[Any], options: ReadOptions) -> None:
    step = channel.properties.get("wf_increment")
    seconds = seconds_in(str(channel.properties.get("wf_xunit_string", ""))) or 1.0
    if isinstance(step, (int, float)) and 1e-200 < step < 1e200:
        found.rate = Fact(reciprocal(step * seconds), "the channel's wf_increment")
    beside = (
        c for c in clocks if c.group_name == channel.group_name and len(c) == len(found.samples)
    )
    if (clock := next(beside, None)) is not None:
        if step == 1:
            found.rate = None
        apply_axis(found, _axis(clock), options)
    elif step == 1 and options.rate is None:
        found.warnings.append(
            "wf_increment is 1 s, which is also what LabVIEW writes for no timing; if the rate "
            "is another, pass --rate"
        )


def _axis(clock: Any) -> Axis:
    if clock.dtype.kind == "M":
        first = clock[0]
        times = doubles((stamps - first) / np.timedelta64(1, "s") for stamps in _pieces(clock))
        seconds: float | None = 1.0
    else:
        times = doubles(_pieces(clock))
        seconds = seconds_in(str(clock.properties.get("unit_string") or unit_of(clock.name)))
    return Axis(times, f"the time in {clock.name!r}", seconds, lambda index: f"value {index + 1}")
