"""Tables that hold spectra, which would read as nonsense if taken for samples.

A heading alone does not decide: an oscilloscope may leave "Frequency" over its milliseconds.
"""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from primetone.base._errors import PrimetoneError
from primetone.recordings.formats.tables._columns import Column, value_in
from primetone.recordings.formats.tables._layout import Layout
from primetone.recordings.formats.tables._units import seconds_in

_HERTZ = re.compile(r"(?<![a-z/])[kmg]?(hz|hertz)\b(?!\s*\^?-)", re.IGNORECASE)
_FREQUENCY = re.compile(r"fr[eé]q|frecuencia", re.IGNORECASE)
_BAND = re.compile(r"\D{0,8}\d[\d.,]*\s?[kmg]?hz\b.*", re.IGNORECASE)
_FEWEST_BANDS = 8
"""Fewer columns named by frequencies are more likely separate tests."""
_FINEST_BIN = 0.01
"""Hz. Steps under this, with no unit, are far more likely seconds."""
_REMEDY = "Save the waveform or the IQ samples instead"


def refuse_spectra(layout: Layout, columns: Sequence[Column], stated_unit: str) -> None:
    """`stated_unit` is the first column's, as the preamble gives it."""
    table = [
        np.array([value_in(row, column) for row in layout.rows[:200]], np.float64)
        for column in columns[:12]
        if column.role != "stamp"
    ]
    numeric = [column for column in columns if column.role != "stamp"]
    with np.errstate(all="ignore"):
        if _is_sweep_log(table, len(numeric)) and len(numeric) < len(columns):
            raise PrimetoneError(
                "each row is a sweep in dB, as rtl_power and hackrf_sweep write, so this is a "
                f"table of spectra, not of samples. {_REMEDY}, as rtl_sdr and hackrf_transfer do"
            )
        if sum(bool(_BAND.fullmatch(column.name)) for column in columns) >= _FEWEST_BANDS:
            raise PrimetoneError(
                f"its columns are frequency bands, so this is a table of spectra. {_REMEDY}"
            )
        # Row numbers may come before the frequencies.
        first = int(len(table) > 2 and numeric[0].role == "index" and not _is_hertz(numeric[0], ""))
        is_timed = any(
            c.role == "stamp" or (c.role == "time" and seconds_in(c.unit)) for c in columns
        )
        if (
            len(table) > 1
            and not is_timed
            and _is_spectrum(numeric[first], table[first:], stated_unit)
        ):
            name = numeric[first].name or numeric[first].unit or stated_unit
            raise PrimetoneError(
                f"its first column is a frequency ({name:.60}), so this is a spectrum. {_REMEDY}"
            )


def _is_hertz(column: Column, stated_unit: str) -> bool:
    return (
        _HERTZ.search(f"{column.unit or stated_unit} {column.name.replace('_', ' ')}") is not None
    )


def _is_spectrum(first: Column, table: list[NDArray[np.float64]], stated_unit: str) -> bool:
    steps = np.diff(table[0])
    if not len(steps) or np.mean(steps > 0) < 0.95:
        return False
    if _is_hertz(first, stated_unit):
        return True
    if not _FREQUENCY.match(first.name):
        return False
    # Magnitudes and levels keep to one sign, where a waveform swings about 0.
    swings = 0.2 < np.mean(table[1] > 0) < 0.8
    return not (swings and np.nanmedian(steps) < _FINEST_BIN)


def _is_sweep_log(table: list[NDArray[np.float64]], count: int) -> bool:
    """Low, high, step and a count of samples, then a level for each step from low to high."""
    if len(table) < 5:
        return False
    low, high, step = table[:3]
    # rtl_power may repeat its last bin, and crops the edges.
    return bool(
        np.mean(
            (low > 0)
            & (step >= 1e-3)
            & (abs((high - low) / step - (count - 4)) <= 2.5)
            & (high > low)
            & (step == step[0])
        )
        > 0.9
    )
