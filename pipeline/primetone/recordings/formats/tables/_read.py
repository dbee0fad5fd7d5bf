"""A table of samples as a recording. It is parsed once, into a temporary file of numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from primetone.base._errors import PrimetoneError
from primetone.recordings._recording import ReadOptions
from primetone.recordings.formats._channels import choose_named
from primetone.recordings.formats._found import Fact, Found, Source, listed, refuse_format_flag
from primetone.recordings.formats._storage import store
from primetone.recordings.formats._stored import Number, StoredSamples, interleaved
from primetone.recordings.formats.tables._columns import (
    Column,
    cell_at,
    decimal_of,
    describe_columns,
)
from primetone.recordings.formats.tables._labels import Label, Labels, find_labels
from primetone.recordings.formats.tables._layout import Layout, find_layout
from primetone.recordings.formats.tables._metadata import Metadata
from primetone.recordings.formats.tables._rows import Rows
from primetone.recordings.formats.tables._spectra import refuse_spectra
from primetone.recordings.formats.tables._units import electrical_scale, seconds_in
from primetone.recordings.formats.times._axis import Axis, apply_axis

_DOUBLE = Number.of(np.dtype(np.float64))


@dataclass(frozen=True)
class _Channel:
    name: str
    column: Column
    label: Label = ()


def read_table(source: Source, options: ReadOptions) -> Found:
    refuse_format_flag(options, "a table of text")
    layout = find_layout(source.storage)
    decimal = decimal_of(layout)
    metadata = Metadata(layout, decimal)
    metadata.refuse_other_data()
    columns = describe_columns(layout, decimal)
    refuse_spectra(layout, columns, metadata.time_unit())
    labels, channels = _channels(source, layout, columns)
    names = [channel.name for channel in channels]
    choice = choose_named(
        _spelled_out(options, channels), names, "a channel" if labels else "a column"
    )
    chosen = [channels[i].column for i in choice.columns]
    label, *others = {channels[i].label for i in choice.columns}
    if others:
        raise PrimetoneError(
            "I and Q are on separate rows; save them in two columns, or read one with --channel"
        )
    axis = _axis_of(chosen[0], columns)

    rows = Rows(source.storage, layout, chosen, axis, (labels, label) if labels else None)
    scales = [electrical_scale(column.unit) or 1.0 for column in chosen]
    storage = store(table * [*scales, 1, 1] for table in rows)
    width = len(chosen) + 2

    def stored(*positions: int) -> StoredSamples:
        return interleaved(storage, _DOUBLE, [(0, storage.size)], width, positions)[0]

    def place(index: int) -> str:
        return f"line {stored(width - 1).read(index, index + 1)[0]:.0f}"

    found = Found(
        stored(*range(len(chosen))),
        Fact(_datatype(chosen[0], scales[0]), "the table"),
        choice.fact if names[choice.columns[0]] else _with_label(choice.fact, chosen[0]),
        rate=metadata.rate(),
        center=metadata.center(),
        in_units=True,
        warnings=[*choice.warnings, *rows.warnings],
    )
    if label and options.channel is None and options.variable is None:
        found.warnings.append(
            f"its rows are from {len(names)} channels, {listed(names)}, and the first was read; "
            "--variable or --channel picks another"
        )
    _check_length(found, None if label else metadata.length())
    if axis:
        seconds = _seconds_per_unit(axis[0], metadata)
        is_index = axis[0].role == "index"
        what = f"the {'index' if is_index else 'time'} in {axis[-1].label}"
        if seconds is None and axis[0].unit and not is_index:
            _need_other_rate(axis[0], found.rate, options)
        elif not (is_index and label):
            apply_axis(found, Axis(stored(width - 2), what, seconds, place, is_index), options)
    return found


def _channels(
    source: Source, layout: Layout, columns: Sequence[Column]
) -> tuple[Labels | None, list[_Channel]]:
    """Each column of values; in a long-form table, each that a label has values in."""
    values = [column for column in columns if column.role == "channel"]
    if not values:
        raise PrimetoneError(
            "no column holds samples, only times or row numbers. Save the samples as plain numbers"
        )
    labels = find_labels(layout, columns, _axis_of(values[-1], columns))
    present = labels.census(Rows(source.storage, layout, [], []).cells()) if labels else []
    if labels is None or len(present) < 2:
        return None, [_Channel(column.name, column) for column in values]
    values = [column for column in values if column.position not in labels.positions]
    channels = []
    for label in present:
        rows = [row for row in layout.rows if labels.of(row) == label]
        filled = [c for c in values if not rows or any(cell_at(row, c.position) for row in rows)]
        for column in filled:
            own = [column.name or f"column {column.position + 1}"] * (len(values) > 1)
            channels.append(_Channel(" ".join([*filter(None, label), *own]), column, label))
    return labels, channels


def _spelled_out(options: ReadOptions, channels: list[_Channel]) -> ReadOptions:
    """With --variable as a channel's whole name, where it gives only a label."""
    wanted = (options.variable or "").strip().casefold()
    first = next((c for c in channels if c.label and " ".join(c.label).casefold() == wanted), None)
    is_whole = any(channel.name == options.variable for channel in channels)
    return replace(options, variable=first.name) if first and not is_whole else options


def _check_length(found: Found, stated: Fact[float] | None) -> None:
    # Oscilloscopes leave out a point or two at the edges of the screen.
    if stated and len(found.samples) < 0.99 * stated.value - 2:
        found.warnings.append(
            f"{stated.origin} says {stated.value:,.0f} samples, but the table holds "
            f"{len(found.samples):,}: it may be cut short"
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
