"""A table of samples as a recording. It is parsed once, into a temporary file of numbers."""

import re
from collections.abc import Sequence

import numpy as np

from primetone.base._errors import PrimetoneError
from primetone.recordings._recording import ReadOptions
from primetone.recordings.formats._channels import choose_named
from primetone.recordings.formats._found import Fact, Found, Source, refuse_format_flag
from primetone.recordings.formats._storage import store
from primetone.recordings.formats._stored import Number, StoredSamples, interleaved
from primetone.recordings.formats._times import Axis, rate_from
from primetone.recordings.formats.tables._columns import Column, decimal_of, describe_columns
from primetone.recordings.formats.tables._grid import find_grid
from primetone.recordings.formats.tables._metadata import Metadata
from primetone.recordings.formats.tables._rows import Rows
from primetone.recordings.formats.tables._units import electrical_scale, seconds_in

_DOUBLE = Number.of(np.dtype(np.float64))


def read_table(source: Source, options: ReadOptions) -> Found:
    refuse_format_flag(options, "a table of text")
    grid = find_grid(source.storage)
    decimal = decimal_of(grid)
    metadata = Metadata(grid, decimal)
    metadata.refuse_other_data()
    columns = describe_columns(grid, decimal)
    channels = [column for column in columns if column.role == "channel"]
    choice = choose_named(options, [column.name for column in channels], "a column")
    chosen = [channels[i] for i in choice.columns]
    axis = _axis_of(chosen[0], columns)

    rows = Rows(source.storage, grid, chosen, axis)
    scales = [electrical_scale(column.unit) or 1.0 for column in chosen]
    storage = store(table * [*scales, 1, 1] for table in rows)
    width = len(chosen) + 2

    def stored(*positions: int) -> StoredSamples:
        return interleaved(storage, _DOUBLE, [(0, storage.size)], width, positions)[0]

    def place(index: int) -> str:
        return f"line {stored(width - 1).read(index, index + 1)[0]:.0f}"

    warnings = [*choice.warnings, *rows.warnings]
    rate = metadata.rate()
    if axis:
        seconds = _seconds_per_unit(axis[0], metadata)
        is_index = axis[0].role == "index"
        what = f"the {'index' if is_index else 'time'} in {axis[-1].label}"
        if seconds is None and axis[0].unit and not is_index:
            _need_other_rate(axis[0], rate, options)
        else:
            times = Axis(stored(width - 2), what, seconds, place, is_index)
            rate = rate_from(times, rate, options, warnings)
    return Found(
        stored(*range(len(chosen))),
        Fact(_datatype(chosen[0], scales[0]), "the table"),
        choice.fact if chosen[0].name else _with_label(choice.fact, chosen[0]),
        rate=rate,
        center=metadata.center(),
        warnings=warnings,
    )


def _with_label(channel: Fact[str], column: Column) -> Fact[str]:
    return Fact(f"{channel.value} ({column.label})", channel.origin)


def _axis_of(channel: Column, columns: Sequence[Column]) -> list[Column]:
    """The best of the nearest run of time columns: one, or a date and a time of day."""
    runs: list[list[Column]] = [[]]
    for column in columns:
        if column.role != "channel":
            runs[-1].append(column)
        elif runs[-1]:
            runs.append([])
    timed = [run for run in runs if any(column.role != "index" for column in run)]
    runs = timed or [run for run in runs if run]
    if not runs:
        return []
    run = [runs[0], *(run for run in runs if run[0].position < channel.position)][-1]
    times = [column for column in run if column.role == "time"]
    stamps = [column for column in run if column.role == "stamp"]
    with_unit = [column for column in times if seconds_in(column.unit)]
    return with_unit[:1] or _date_and_time(stamps) or times[:1] or run[:1]


def _date_and_time(stamps: list[Column]) -> list[Column]:
    dates = [column for column in stamps if ":" not in column.example]
    clocks = [column for column in stamps if ":" in column.example]
    if clocks and not re.match(r"\d+:", clocks[0].example):
        return clocks[:1]
    return dates[:1] + clocks[:1]


def _seconds_per_unit(axis: Column, metadata: Metadata) -> float | None:
    return 1.0 if axis.role == "stamp" else seconds_in(axis.unit or metadata.time_unit())


def _need_other_rate(axis: Column, stated: Fact[float] | None, options: ReadOptions) -> None:
    if stated is None and options.rate is None:
        raise PrimetoneError(
            f"{axis.label} is in {axis.unit!r:.40}, which is not a known unit of time such as s, "
            "ms or us; give the samples/s with --rate"
        )


def _datatype(channel: Column, scale: float) -> str:
    text = "text" + (" with decimal commas" if channel.decimal == "," else "")
    return text if scale == 1 else f"{text}, {channel.unit} read as {scale:g}"
