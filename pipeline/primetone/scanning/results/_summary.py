"""What a scan tells a person: how it will read the file, and what to beware of."""

from collections import Counter
from collections.abc import Iterator

from primetone.base._units import format_frequency
from primetone.planning._overlap import MAIN_LOBE
from primetone.recordings._recording import Recording
from primetone.scanning._choice import Choice
from primetone.scanning._framing import frame_span
from primetone.scanning._plan import is_full_rate
from primetone.scanning._runs import ScannedFrame
from primetone.scanning._short_record import ShortRecord

_CLIPPED_SHARE = 1e-4
_MOST_NOTES = 5
"""Notes may quote figures, so each frame's can differ."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def describe_scan(recording: Recording, choice: Choice, resolution_given: bool) -> Iterator[str]:
    """Every fact that the scan rests on, and where it came from."""
    plan, rate, captures = choice.method.plan, recording.rate, recording.captures
    samples, length = (
        sum(capture.stop - capture.start for capture in captures),
        rate / plan.resolution,
    )
    runs = choice.method.frames(recording)
    ends = [
        frame_span(capture, frame, length)
        for capture, run in zip(captures, runs, strict=True)
        for frame in {*run[:1], *run[-1:]}
    ]
    lacking = [length - (stop - start) for start, stop in ends if stop - start < length - 1]
    frames = sum(map(len, runs))
    partial = f", and {counted(len(lacking), 'partial one')}" if lacking else ""
    rows = [(name, f"{value} ({origin})") for name, (value, origin) in recording.facts.items()]
    origin = "--resolution" if resolution_given else "chosen; --resolution sets it"
    rows += [
        ("length", f"{samples} samples, {samples / rate:.6g} s"),
        ("resolution", f"{format_frequency(plan.resolution)} ({origin})"),
        ("frames", f"{frames - len(lacking):,} of {1 / plan.resolution:.6g} s{partial}"),
        ("tones", f"{plan.tones} ({choice.why_tones})"),
        ("sampling", _sampling(choice, length)),
    ]
    yield from (f"{name + ':':<12}{text}" for name, text in rows)
    yield from (f"warning: {warning}" for warning in recording.warnings)
    if skipped := sum(not run for run in runs):
        yield (
            f"warning: no frame fits in {skipped} of the {len(captures)} captures. "
            "A coarser --resolution would take them in"
        )
    if (spare := samples - frames * length + sum(lacking)) > 0.02 * samples:
        yield f"note: {spare / rate:.3g} s lie in no frame and are not scanned"
    if choice.method.short_record:
        yield from _few_cycles(choice.method.short_record, plan.resolution)


def _sampling(choice: Choice, length: float) -> str:
    plan, why = choice.method.plan, choice.why_sampling
    if is_full_rate(plan) and why:
        return f"one full-rate block ({why}; --max-rate or --verify emulates them)"
    if is_full_rate(plan):
        return (
            f"one full-rate block: a frame of {plan.primes[0]:,} samples is too short for slow "
            f"sampling to save anything with {plan.tones} tones"
        )
    return (
        f"{len(plan.primes)} slow samplers take {100 * sum(plan.primes) / length:.3g}% as many "
        f"samples (primes {', '.join(map(str, plan.primes))}{'; ' * bool(why)}{why})"
    )


def _few_cycles(record: ShortRecord, resolution: float) -> Iterator[str]:
    if len(record.frequencies):
        yield (
            f"note: the record holds only {record.cycles:.2g} cycles, so its lines were fitted to "
            "the waveform"
        )
    elif not record.cycles:
        yield (
            "warning: the record is too short for much of what is in it, which changes slowly and "
            f"does not clearly repeat. Lines under {format_frequency(MAIN_LOBE * resolution, 3)} "
            "are left out; record at least two cycles"
        )


class FrameTally:
    """Counts what happened to the frames."""

    def __init__(self) -> None:
        self.statuses: Counter[str] = Counter()
        self._notes: Counter[str] = Counter()
        self._unplaced: Counter[str] = Counter()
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
        elif estimate.note and (
            estimate.note in self._unplaced or len(self._unplaced) < _MOST_NOTES
        ):
            self._unplaced[estimate.note] += 1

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
                f"{float(f'{100 * self._worst_clipping:.2g}'):g}% of samples at full scale. "
                "Clipping adds tones of its own"
            )
        for note, count in self._notes.items():
            yield f"warning: {count:,} of {frames} could not be decoded: {note}"
        for note, count in self._unplaced.items():
            yield f"warning: in {count:,} of {frames}, some energy cannot be placed: {note}"
        if crowded := self.statuses["crowded"]:
            yield f"note: {crowded:,} of {frames} held more than is listed (crowded)"


def time_unit(duration: float) -> tuple[str, float]:
    """A unit that suits a recording, and its size in seconds."""
    units = (("s", 1.0), ("ms", 1e-3), ("us", 1e-6))
    return next((unit for unit in units if duration >= unit[1]), ("ns", 1e-9))
