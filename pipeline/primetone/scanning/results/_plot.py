"""`scan --plot`: tones and the boxes of emissions, over a spectrogram."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.base._command import printable
from primetone.base._errors import PrimetoneError
from primetone.base._extras import import_extra
from primetone.base._units import format_frequency
from primetone.planning._plan import Plan
from primetone.recordings._recording import Recording
from primetone.scanning.results._files import check_target, replace_file
from primetone.scanning.results._prominence import listing_of
from primetone.scanning.results._spectrogram import spectrogram
from primetone.scanning.results._summary import time_unit
from primetone.scanning.results._tracks import TrackList
from primetone.tracking._emission_tracks import Burst
from primetone.tracking._numbers import levels_db
from primetone.tracking._tracking import Outcome

_KINDS = ("png", "svg", "pdf")
_MOST_TONES = 200_000
_COLUMNS = 1000
_RANGE_DB, _SHADES_DB = 70, 55
_BOX_COLOURS = ("#e6194b", "#0072b2", "#f58231", "#009e73", "#c026d3", "#9a6324")
_TIME, _FREQUENCY, _LEVEL, _TRACK = range(4)


class ScanPlot:
    """Collects reports in bounded memory: of tones that would overlap, it keeps the strongest."""

    def __init__(self, path: Path, title: str, recording: Recording, plan: Plan) -> None:
        self._path, self._title, self._plan = path, title, plan
        self._recording = recording
        self._duration = len(recording.samples) / recording.rate
        self._centers = sorted({capture.center or 0.0 for capture in recording.captures})
        self._parts: list[NDArray[np.float64]] = [np.empty((0, 4))]
        self._count = self._frames = 0
        self._crowded = np.zeros(_COLUMNS, dtype=bool)

    @staticmethod
    def check(path: Path, source: str) -> None:
        if path.suffix[1:].lower() not in _KINDS:
            raise PrimetoneError(f"--plot must name a .png, .svg or .pdf file; got {path}")
        check_target(path, "--plot", source)
        import_extra("matplotlib", "plot", "--plot")

    def add(self, outcome: Outcome) -> None:
        report, estimate = outcome.report, outcome.report.estimate
        self._frames += 1
        if estimate.status == "crowded":
            edges = np.array([report.time, report.time + 1 / self._plan.resolution])
            first, last = (edges / self._duration * _COLUMNS).astype(int)
            self._crowded[first : max(last, first + 1)] = True
        if count := len(estimate.frequencies):
            columns = (np.full(count, report.time), estimate.frequencies)
            tones = np.column_stack((*columns, levels_db(estimate.amplitudes), outcome.track_ids))
            self._parts.append(tones[tones[:, _TRACK] > 0])
            self._count += len(self._parts[-1])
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

    def save(self, tracks: TrackList) -> None:
        figure = import_extra("matplotlib.figure", "plot", "--plot").Figure(
            figsize=(11, 6), dpi=120, layout="constrained"
        )
        axes = figure.add_subplot()
        unit, scale = time_unit(self._duration)
        tones, bursts = self._thinned()[::-1], tracks.bursts()
        listing = listing_of(tracks, self._frames)
        listed = [track.id for track in listing.shown + listing.offsets]
        if listing.is_thinned:
            tones = tones[np.isin(tones[:, _TRACK], listed)]
            bursts = [burst for burst in bursts if burst.track in listed]
        edges = [edge for burst in bursts for edge in (burst.low, burst.high)]
        low, high = self._limits(np.append(tones[:, _FREQUENCY], edges), has_boxes=bool(bursts))
        hertz = self._draw_band(axes, low, high, scale)
        if len(tones):
            self._draw_tones(axes, tones, scale, hertz)
        if bursts:
            _draw_bursts(axes, bursts, listed, scale, hertz)
        if not len(tones) and not bursts:
            axes.text(0.5, 0.5, "Nothing found", ha="center", transform=axes.transAxes)
        if self._crowded.any():
            times = np.linspace(0, self._duration / scale, _COLUMNS)
            strip = {"transform": axes.get_xaxis_transform(), "color": "tab:red", "linewidth": 0}
            axes.fill_between(times, 0, 0.01, where=self._crowded, label="crowded frame", **strip)
            figure.legend(loc="outside lower right", frameon=False)
        axes.set(xlim=(0, self._duration / scale), xlabel=f"Time ({unit})")
        title = f"{printable(self._title)} at {format_frequency(self._plan.resolution)}"
        left_out = "; minor tracks are left out" * listing.is_thinned
        axes.set_title(f"{title} resolution{left_out}", parse_math=False)
        picture = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # a file name in a script the font lacks
            figure.savefig(picture, format=self._path.suffix[1:].lower())
        replace_file(self._path, picture.getvalue())

    def _draw_band(self, axes: Any, low: float, high: float, seconds: float) -> float:
        """The spectrogram, in grey so that colours stand out. Returns the Hz in a unit."""
        unit, hertz = next(
            (unit, hertz)
            for unit, hertz in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3), ("Hz", 1.0))
            if max(-low, high) >= 2 * hertz or hertz == 1
        )
        axes.set(ylim=(low / hertz, high / hertz), ylabel=f"Frequency ({unit})")
        axes.ticklabel_format(useOffset=False, style="plain")
        picture = spectrogram(self._recording, low, high)
        if len(levels := picture[np.isfinite(picture)]):
            top = levels.max()
            floor = np.clip(np.quantile(levels, 0.3), top - _SHADES_DB, top - 20)
            extent = (0, self._duration / seconds, low / hertz, high / hertz)
            shades = {"cmap": "Greys", "vmin": floor, "vmax": top + 0.15 * (top - floor)}
            axes.imshow(picture, origin="lower", aspect="auto", extent=extent, **shades)
        return hertz

    def _draw_tones(
        self, axes: Any, tones: NDArray[np.float64], seconds: float, hertz: float
    ) -> None:
        """A dash for each steady tone, as long as its frame; the last go on top."""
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
        axes.figure.colorbar(dashes, label="Level of tones (dB)", pad=0.015)

    def _limits(self, frequencies: NDArray[np.float64], has_boxes: bool) -> tuple[float, float]:
        least, most = self._centers[0] + self._plan.band[0], self._centers[-1] + self._plan.band[1]
        # With nothing but DC found, the spectrogram should show what there was to find.
        if (
            not has_boxes
            and (
                abs(frequencies[:, None] - self._centers).min(axis=1) < self._plan.resolution
            ).all()
        ):
            return least, most
        low, high = frequencies.min(), frequencies.max()
        # A box is judged by what lies around it.
        margin = max((0.5 if has_boxes else 0.04) * (high - low), 8 * self._plan.resolution)
        slack = min(margin, 0.01 * (high - low + 2 * margin))
        return max(low - margin, least - slack), min(high + margin, most + slack)


def _draw_bursts(
    axes: Any, bursts: list[Burst], listed: list[int], seconds: float, hertz: float
) -> None:
    """A box for each, in its track's colour. A track in the table is numbered once."""
    ranks = {track: rank for rank, track in enumerate(listed)}
    bursts = sorted(bursts, key=lambda burst: burst.start)
    colours = [
        _BOX_COLOURS[ranks.get(burst.track, burst.track) % len(_BOX_COLOURS)] for burst in bursts
    ]
    corners = np.array(
        [[(b.start, b.low), (b.stop, b.low), (b.stop, b.high), (b.start, b.high)] for b in bursts]
    ) / (seconds, hertz)
    boxes = import_extra("matplotlib.collections", "plot", "--plot").PolyCollection(
        corners,
        facecolors="none",
        edgecolors=colours,
        linewidths=1.2,
        rasterized=len(bursts) > 5000,
    )
    axes.add_collection(boxes, autolim=False)
    for burst, colour, box in zip(bursts, colours, corners, strict=True):
        if ranks.pop(burst.track, None) is not None:
            label = {"xytext": (2, 2), "textcoords": "offset points", "fontweight": "bold"}
            axes.annotate(str(burst.track), box[3], color=colour, fontsize=9, **label)
