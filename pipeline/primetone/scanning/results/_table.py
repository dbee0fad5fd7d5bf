"""A scan's table: a row for each steady tone and each transmitter, and DC apart."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from primetone.base._units import format_frequency
from primetone.planning._plan import Plan
from primetone.scanning.results._prominence import listing_of
from primetone.scanning.results._summary import FrameTally, counted, time_unit
from primetone.scanning.results._tracks import AnyTrack, TrackList
from primetone.tracking._emission_tracks import EmissionTrack
from primetone.tracking._numbers import decimals, frequency_format, width_text

_AUDIO_HZ = 1e5
"""Frequencies below this read best in plain hertz."""
_HEADER = ("track", "frequency", "level", "peak", "from", "to", "frames")
_EMISSION_HEADER = ("bandwidth", "bursts", "on air")


def table_lines(tracks: TrackList, tally: FrameTally, plan: Plan, duration: float) -> Iterator[str]:
    every = tracks.tracks()
    if not every:
        yield f"No tones{' or emissions' * plan.emissions} in {tally.line()}."
        return
    shown, offsets, _, share = listing_of(tracks, tally.statuses.total())
    rows = _Rows(tracks, plan, duration, shown + offsets)
    lines = _aligned([rows.header, *map(rows.of, shown + offsets)])
    yield from lines[: len(shown) + 1]
    if shown and offsets:
        yield ""
    yield from lines[len(shown) + 1 :]
    total = len(every) + tracks.forgotten
    yield f"\n{counted(total, 'track')} in {tally.line()}."
    if total > len(shown) + len(offsets):
        percent = math.floor(1000 * share) / 10
        yield f"Those listed hold {percent:g}% of their energy; --csv and --json give everything."


class _Rows:
    def __init__(
        self, tracks: TrackList, plan: Plan, duration: float, shown: Sequence[AnyTrack]
    ) -> None:
        self._tracks, self._plan = tracks, plan
        self._unit, self._scale = time_unit(duration)
        emissions = [track for track in shown if isinstance(track, EmissionTrack)]
        self._width = len(_EMISSION_HEADER) * bool(emissions)
        self.header = (*_HEADER, *_EMISSION_HEADER[: self._width], "")
        highest = max(abs(track.high) for track in shown)
        # In a unit that suits the rows, which may lie far below the band's edge.
        self._frequency: Callable[[float], str] = frequency_format(
            replace(plan, band=(0, highest if highest >= _AUDIO_HZ else 0))
        )
        # A burst's ends are known far better than a frame's.
        finest = plan.resolution * (100 if emissions else 1)
        self._places = max(0, math.ceil(math.log10(finest * self._scale) + 0.5))

    def of(self, track: AnyTrack) -> tuple[str, ...]:
        if isinstance(track, EmissionTrack):
            frequency, remark = self._middle(track), ""
            extras = [width_text(track.bandwidth), str(track.bursts), _duration(track.on_air)]
            if track.high - track.low > 2 * track.bandwidth:
                remark = f"ranges over {width_text(track.high - track.low)}"
        else:
            frequency, remark = self._frequency(track.mean_frequency), ""
            extras = ["tone", "", ""][: self._width]
            if self._tracks.is_dc(track):
                remark = "DC: an offset, or a carrier"
            elif track.high - track.low > self._plan.resolution:
                spread = round(track.high - track.low, decimals(self._plan, 0.1))
                remark = f"moves over {format_frequency(spread)}"
        times = (track.first_time, self._tracks.stop_of(track))
        return (
            str(track.id),
            frequency,
            f"{track.mean_db:z.1f} dB",
            f"{track.peak_db:z.1f} dB",
            *(f"{time / self._scale:z.{self._places}f} {self._unit}" for time in times),
            str(track.frames),
            *extras,
            remark,
        )

    def _middle(self, track: EmissionTrack) -> str:
        """To about a hundredth of its width, with spaces for the digits that a tone has beyond."""
        number, unit = self._frequency(track.frequency).split()
        places = len(number.partition(".")[2])
        hertz = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}[unit]
        width = max(track.bandwidth, self._plan.resolution)
        useful = min(max(math.ceil(-math.log10(width / 100 / hertz)), 0), places)
        return f"{track.frequency / hertz:z.{useful}f}".ljust(len(number)) + f" {unit}"


def _duration(seconds: float) -> str:
    unit, scale = time_unit(seconds)
    size = seconds / scale
    return f"{size:.0f} {unit}" if size >= 100 else f"{size:.3g} {unit}"


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Columns flush right, but for the last."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    widths[-1] = 0
    return ["  ".join(map(str.rjust, row, widths)).rstrip() for row in rows]
