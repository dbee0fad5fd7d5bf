"""`scan --plot`: tones over time, coloured by level."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.assembly._report import Report
from primetone.base._command import printable
from primetone.base._errors import PrimetoneError
from primetone.base._extras import import_extra
from primetone.base._units import format_frequency
from primetone.planning._plan import Plan
from primetone.recordings._recording import Recording
from primetone.scanning._files import check_target, replace_file
from primetone.scanning._summary import time_unit
from primetone.tracking._numbers import levels_db

_KINDS = ("png", "svg", "pdf")
_MOST_TONES = 200_000
_COLUMNS = 1000
_RANGE_DB = 70
_TIME, _FREQUENCY, _LEVEL = range(3)


class TonePlot:
    """Collects reports in bounded memory: of tones that would overlap, it keeps the strongest."""

    def __init__(self, path: Path, title: str, recording: Recording, plan: Plan) -> None:
        self._path, self._title, self._plan = path, title, plan
        self._duration = len(recording.samples) / recording.rate
        self._centers = sorted({capture.center or 0.0 for capture in recording.captures})
        self._parts: list[NDArray[np.float64]] = [np.empty((0, 3))]
        self._count = 0
        self._crowded = np.zeros(_COLUMNS, dtype=bool)

    @staticmethod
    def check(path: Path, source: str) -> None:
        if path.suffix[1:].lower() not in _KINDS:
            raise PrimetoneError(f"--plot must name a .png, .svg or .pdf file; got {path}")
        check_target(path, "--plot", source)
        import_extra("matplotlib", "plot", "--plot")

    def add(self, report: Report) -> None:
        estimate = report.estimate
        if estimate.status == "crowded":
            edges = np.array([report.time, report.time + 1 / self._plan.resolution])
            first, last = (edges / self._duration * _COLUMNS).astype(int)
            self._crowded[first : max(last, first + 1)] = True
        if count := len(estimate.frequencies):
            columns = (np.full(count, report.time), estimate.frequencies)
            self._parts.append(np.column_stack((*columns, levels_db(estimate.amplitudes))))
            self._count += count
        if self._count > _MOST_TONES:
            self._parts = [self._thinned()]
            self._count = len(self._parts[0])

    def _thinned(self) -> NDArray[np.float64]:
        """Strongest first."""
        tones = np.concatenate(self._parts)
        tones = tones[np.argsort(-tones[:, _LEVEL])]
        cells = np.rint(tones[:, :_LEVEL] / (self._duration / _COLUMNS, self._plan.resolution))
        firsts = np.unique(cells[:, _TIME] + 1j * cells[:, _FREQUENCY], return_index=True)[1]
        return tones[np.sort(firsts)[: _MOST_TONES // 2]]

    def save(self) -> None:
        figure = import_extra("matplotlib.figure", "plot", "--plot").Figure(
            figsize=(11, 6), dpi=120, layout="constrained"
        )
        axes = figure.add_subplot()
        unit, scale = time_unit(self._duration)
        self._draw_tones(axes, scale)
        if self._crowded.any():
            times = np.linspace(0, self._duration / scale, _COLUMNS)
            strip = {"transform": axes.get_xaxis_transform(), "color": "tab:red", "linewidth": 0}
            axes.fill_between(times, 0, 0.01, where=self._crowded, label="crowded frame", **strip)
            figure.legend(loc="outside lower right", frameon=False)
        axes.set(xlim=(0, self._duration / scale), xlabel=f"Time ({unit})")
        axes.grid(alpha=0.25)
        title = f"{printable(self._title)}: tones at {format_frequency(self._plan.resolution)}"
        axes.set_title(f"{title} resolution", parse_math=False)
        picture = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # a file name in a script the font lacks
            figure.savefig(picture, format=self._path.suffix[1:].lower())
        replace_file(self._path, picture.getvalue())

    def _draw_tones(self, axes: Any, seconds: float) -> None:
        """A dash for each tone, as long as its frame; the strongest go on top."""
        tones = self._thinned()[::-1]
        low, high = self._limits(tones[:, _FREQUENCY])
        unit, hertz = next(
            (unit, hertz)
            for unit, hertz in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3), ("Hz", 1.0))
            if max(-low, high) >= 2 * hertz or hertz == 1
        )
        axes.set(ylim=(low / hertz, high / hertz), ylabel=f"Frequency ({unit})")
        axes.ticklabel_format(useOffset=False, style="plain")
        if not len(tones):
            axes.text(0.5, 0.5, "No tones", ha="center", transform=axes.transAxes)
            return
        dash = max(1 / self._plan.resolution, 2 * self._duration / _COLUMNS)
        segments = np.empty((len(tones), 2, 2))
        segments[:, :, 0] = (tones[:, _TIME, None] + (0, dash)) / seconds
        segments[:, :, 1] = tones[:, _FREQUENCY, None] / hertz
        levels = tones[:, _LEVEL]
        dashes = import_extra("matplotlib.collections", "plot", "--plot").LineCollection(
            segments, array=levels, cmap="viridis_r", linewidths=2.5, rasterized=len(tones) > 5000
        )
        dashes.set_clim(np.clip(levels[0], levels[-1] - _RANGE_DB, levels[-1] - 10), levels[-1])
        axes.add_collection(dashes, autolim=False)
        axes.figure.colorbar(dashes, label="Level (dB)", pad=0.015)

    def _limits(self, frequencies: NDArray[np.float64]) -> tuple[float, float]:
        if not len(frequencies):
            return self._centers[0] + self._plan.band[0], self._centers[-1] + self._plan.band[1]
        low, high = frequencies.min(), frequencies.max()
        margin = max(0.04 * (high - low), 4 * self._plan.resolution)
        return low - margin, high + margin
