"""What a scan tells a person: how it will read the file, the tracks, and what to beware of."""

import heapq
import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from primetone.base._units import format_frequency
from primetone.planning._plan import Plan
from primetone.recordings._recording import Recording
from primetone.recordings._sampler import capture_frames
from primetone.scanning._choice import Choice
from primetone.scanning._plan import is_full_rate, tuned
from primetone.scanning._runs import ScannedFrame, count_frames
from primetone.tracking._emission_tracks import EmissionTrack
from primetone.tracking._numbers import decimals, frequency_format, is_dc
from primetone.tracking._tracking import Tracking
from primetone.tracking._tracks import Track

MOST_TRACKS = 100_000
_SHOWN_TRACKS = 30
_CLIPPED_SHARE = 1e-4
_AUDIO_HZ = 1e5
"""Tones below this read best in plain hertz."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def describe_scan(recording: Recording, choice: Choice, resolution_given: bool) -> Iterator[str]:
    """Every fact that the scan rests on, and where it came from."""
    plan, rate = choice.plan, recording.rate
    samples, length = len(recording.samples), rate / plan.resolution
    frames = count_frames(recording, plan)
    rows = [(name, f"{value} ({origin})") for name, (value, origin) in recording.facts.items()]
    origin = "--resolution" if resolution_given else "chosen; --resolution sets it"
    rows += [
        ("length", f"{samples} samples, {samples / rate:.6g} s"),
        ("resolution", f"{format_frequency(plan.resolution)} ({origin})"),
        ("frames", f"{frames:,} of {1 / plan.resolution:.6g} s"),
        ("tones", f"{plan.tones} ({choice.why})"),
        ("sampling", _sampling(plan, length)),
    ]
    yield from (f"{name + ':':<12}{text}" for name, text in rows)
    yield from (f"warning: {warning}" for warning in recording.warnings)
    if skipped := sum(not capture_frames(capture, length) for capture in recording.captures):
        yield (
            f"warning: no whole frame fits in {skipped} of the {len(recording.captures)} captures. "
            "A coarser --resolution would take them in"
        )
    if (spare := samples - frames * length) > 0.01 * samples:
        yield f"note: {spare / rate:.3g} s lie in no whole frame and are not scanned"


def _sampling(plan: Plan, length: float) -> str:
    if is_full_rate(plan):
        return (
            f"one full-rate block: a frame of {plan.primes[0]:,} samples is too short for slow "
            f"sampling to save anything with {plan.tones} tones"
        )
    return (
        f"{len(plan.primes)} slow samplers take {100 * sum(plan.primes) / length:.3g}% as many "
        f"samples (primes {', '.join(map(str, plan.primes))})"
    )


class FrameTally:
    """Counts what happened to the frames."""

    def __init__(self) -> None:
        self.statuses: Counter[str] = Counter()
        self._notes: Counter[str] = Counter()
        self._silent = self._clipped = 0
        self._worst_clipping = 0.0

    def add(self, scanned: ScannedFrame) -> None:
        estimate = scanned.report.estimate
        self.statuses[estimate.status] += 1
        self._silent += scanned.silent
        self._clipped += scanned.clipped > _CLIPPED_SHARE
        self._worst_clipping = max(self._worst_clipping, scanned.clipped)
        if estimate.status == "insufficient" and not scanned.silent:
            self._notes[estimate.note or "too few blocks were usable"] += 1

    def line(self) -> str:
        kinds = ", ".join(f"{count:,} {status}" for status, count in self.statuses.most_common())
        return f"{counted(self.statuses.total(), 'frame')} ({kinds})"

    def warnings(self) -> Iterator[str]:
        frames = counted(self.statuses.total(), "frame")
        if self._silent:
            yield f"warning: silence in {self._silent:,} of {frames}: the samples are zero"
        if self._clipped:
            yield (
                f"warning: clipping in {self._clipped:,} of {frames}, with up to "
                f"{100 * self._worst_clipping:.2g}% of samples at full scale. "
                "Clipping adds tones of its own"
            )
        for note, count in self._notes.items():
            yield f"warning: {count:,} of {frames} could not be decoded: {note}"
        if crowded := self.statuses["crowded"]:
            yield (
                f"note: {crowded:,} of {frames} held more than the listed tones (crowded). "
                "Those tones still hold"
            )


class TrackList:
    """The tracks of a whole scan. Past `MOST_TRACKS` the weakest are forgotten."""

    def __init__(self, recording: Recording, plan: Plan) -> None:
        self._recording, self._plan = recording, plan
        self.tracking = Tracking(plan, confirm=1, ended=self._keep, alerts=False)
        self._ended: list[tuple[float, Track]] = []
        self.forgotten = 0

    def _keep(self, track: Track | EmissionTrack) -> None:
        if isinstance(track, EmissionTrack):
            return
        heapq.heappush(self._ended, (_energy_db(track), track))
        if len(self._ended) > MOST_TRACKS:
            heapq.heappop(self._ended)
            self.forgotten += 1

    def tracks(self) -> list[Track]:
        """Those with the most energy first."""
        ended = [track for _, track in self._ended]
        return sorted(ended + self.tracking.tones.tracks(), key=_energy_db, reverse=True)

    def is_dc(self, track: Track) -> bool:
        return is_dc(self._plan_at(track), track.mean_frequency)

    def table(self, tally: FrameTally) -> Iterator[str]:
        tracks = self.tracks()
        if not tracks:
            yield f"No tones in {tally.line()}."
            return
        shown = tracks[:_SHOWN_TRACKS]
        header = ("track", "frequency", "level", "peak", "from", "to", "frames", "")
        text = _frequency_format(self._plan, max(abs(track.mean_frequency) for track in shown))
        yield from _aligned([header, *(self._row(track, text) for track in shown)])
        total = len(tracks) + self.forgotten
        yield f"\n{counted(total, 'track')} in {tally.line()}."
        if total > len(shown):
            yield f"These {len(shown)} have the most energy; --csv and --json give every tone."

    def _plan_at(self, track: Track) -> Plan:
        captures = self._recording.captures
        middle = (track.first_time + 0.5 / self._plan.resolution) * self._recording.rate
        index = bisect_right(captures, middle, key=lambda capture: capture.start) - 1
        return tuned(self._plan, captures[index].center)

    def _row(self, track: Track, frequency_text: Callable[[float], str]) -> tuple[str, ...]:
        plan, remark = self._plan, ""
        if self.is_dc(track):
            remark = "DC: an offset, or a carrier"
        elif track.high - track.low > plan.resolution:
            spread = round(track.high - track.low, decimals(plan, 0.1))
            remark = f"moves over {format_frequency(spread)}"
        return (
            str(track.id),
            frequency_text(track.mean_frequency),
            f"{track.mean_db:z.1f} dB",
            f"{track.peak_db:z.1f} dB",
            self._time_text(track.first_time),
            self._time_text(track.last_time + 1 / plan.resolution),
            str(track.frames),
            remark,
        )

    def _time_text(self, seconds: float) -> str:
        unit, scale = time_unit(len(self._recording.samples) / self._recording.rate)
        places = max(0, math.ceil(math.log10(self._plan.resolution * scale) + 0.5))
        return f"{seconds / scale:.{places}f} {unit}"


def time_unit(duration: float) -> tuple[str, float]:
    """A unit that suits a recording, and its size in seconds."""
    units = (("s", 1.0), ("ms", 1e-3), ("us", 1e-6))
    return next((unit for unit in units if duration >= unit[1]), ("ns", 1e-9))


def _frequency_format(plan: Plan, highest: float) -> Callable[[float], str]:
    """In a unit that suits the tones, which may lie far below the band's edge."""
    return frequency_format(replace(plan, band=(0, highest if highest >= _AUDIO_HZ else 0)))


def _energy_db(track: Track) -> float:
    """At least its best frame's, since a mean of decibels understates a tone that decays."""
    return max(track.peak_db, track.mean_db + 10 * math.log10(track.frames))


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Columns flush right, but for the last."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    widths[-1] = 0
    return ("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)
