"""Rows with uneven times, put in order and rebuilt as runs of even samples, a chunk at a time."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from primetone.recordings._recording import Samples
from primetone.recordings.formats._found import FileSamples
from primetone.recordings.formats._stored import doubles
from primetone.recordings.formats.times._line import Floats
from primetone.recordings.formats.times._pace import LONGEST_FILLED, Pace, columns_of, on_ticks
from primetone.recordings.formats.times._resample import resampled
from primetone.recordings.formats.times._views import Gapped, Run

Flags = NDArray[np.bool_]

_CHUNK = 1 << 16
_HELD = 256
"""Rows kept back from each chunk, since the next may hold rows that belong before them."""
_SHORTEST_RUN = 16
"""Rows. No frame is shorter."""
_GROUP, _SPARSEST = 128, 0.55
"""Where half of the rows are lost, a tone cannot be told from its image."""
_LONGEST_AXIS = 2.0**46
"""Steps. Past this, double precision cannot place a row to a hundredth of one."""
_TIME, _ROW, _VALUES = 0, 1, slice(2, None)


@dataclass
class Tally:
    count: int = 0
    first: int | None = None
    """The first row at which it happened."""

    def add(self, rows: Floats) -> None:
        self.count += len(rows)
        if len(rows) and self.first is None:
            self.first = int(rows[0])


@dataclass
class Mending:
    """What was wrong with the times."""

    repeated: Tally = field(default_factory=Tally)
    disordered: Tally = field(default_factory=Tally)
    stray: Tally = field(default_factory=Tally)
    sparse: Tally = field(default_factory=Tally)
    restarts: Tally = field(default_factory=Tally)
    short_gaps: Tally = field(default_factory=Tally)
    long_gaps: Tally = field(default_factory=Tally)
    longest_gap: float = 0.0
    """In steps."""
    missing: int = 0
    kept: int = 0
    """Rows that lie in runs."""
    drift: float = 0.0
    """For rows taken in order: the most steps by which a time misses its row's place."""


class Placing:
    """`wraps` says that the times are a counter, which goes on from 0 when it overflows."""

    def __init__(self, times: Samples, samples: Samples, pace: Pace, wraps: bool) -> None:
        self._times, self._samples, self._pace, self._wraps = times, samples, pace, wraps
        self.mending = Mending()
        self._width = 2 + 1 + samples.is_complex
        # A short record has too little on either side to fill a gap from.
        self._longest = float(np.clip(len(times) / 20, 8, LONGEST_FILLED)) + 1.5
        if pace.reading == "order":
            self._longest = 1.5 * pace.jitter + 1
        self._firsts: list[int] = []
        self._tidy = doubles(self._positioned(self._ordered()))
        edges = pairwise([*self._firsts, len(self._tidy) // self._width])
        self._spans = [(first, stop) for first, stop in edges if stop - first >= _SHORTEST_RUN]
        self.mending.kept = sum(stop - first for first, stop in self._spans)

    def fitted_step(self) -> tuple[float, float]:
        """For rows taken in order: their step over the pace's, and its doubt as a fraction."""
        scatter, count = np.zeros((2, 2)), 0
        for first, stop in self._spans:
            sums, origin = np.zeros((3, 3)), self._position(first)
            for start, rows in self._chunks(first, stop):
                # Only a batch's first stamp is near its row's time.
                (fresh,) = np.nonzero(np.diff(rows[:, _TIME], prepend=np.inf) > 0.2)
                places = start - first + fresh
                terms = np.stack(
                    [np.ones(len(fresh)), places, rows[fresh, _TIME] - origin - places]
                )
                sums += terms @ terms.T
            if sums[0, 0]:
                scatter += sums[1:, 1:] - np.outer(sums[0, 1:], sums[0, 1:]) / sums[0, 0]
                count += int(sums[0, 0]) - 1
        (spread, rise), (_, squares) = scatter
        if count < 3:
            return 1.0, self._pace.jitter / self.mending.kept
        variance = max(squares - rise**2 / spread, 0) / (count - 1)
        return 1 + rise / spread, max(4 * (variance / spread) ** 0.5, 1e-9)

    def rebuilt(self, step: float = 1.0) -> tuple[FileSamples, list[Run]]:
        """On a grid whose step is `step` times the pace's."""
        runs: list[Run] = []

        def pieces() -> Iterator[Floats]:
            zero, stored, end = self._position(self._spans[0][0]), 0, 0
            for first, stop in self._spans:
                origin, length = self._position(first), stop - first
                if self._pace.reading == "order":
                    yield from self._in_order(first, stop, step)
                else:
                    length = round((self._position(stop - 1) - origin) / step) + 1
                    self.mending.missing += length - (stop - first)
                    yield from self._at_own_times(first, stop, step, length)
                start = max(round((origin - zero) / step), end)
                runs.append(Run(stored, length, start))
                stored, end = stored + length, start + length

        samples = doubles(pieces(), self._width - 2)
        return (samples if len(runs) == 1 else Gapped(samples, runs)), runs

    def _ordered(self) -> Iterator[Floats]:
        """Rows by time, in steps. A clock that starts again is moved on to follow a long gap."""
        held, shift, count = np.empty((0, self._width)), 0.0, len(self._times)
        zero = float(self._times.read(0, 1)[0])
        for start in range(0, count, _CHUNK):
            stop = min(start + _CHUNK, count)
            low, high = max(start - 1, 0), min(stop + 1, count)
            times = (self._times.read(low, high).astype(float) - zero) / self._pace.step
            rows = np.column_stack(
                [times + shift, np.arange(low, high), columns_of(self._samples, low, high)]
            )
            stray = self._strays(rows)[start - low : stop - low]
            rows = rows[start - low : stop - low]
            self.mending.stray.add(rows[stray, _ROW])
            rows = np.concatenate([held, rows[~stray]])
            shift += self._follow_restarts(rows)
            rows = self._sorted(rows)
            held = rows[-_HELD:] if stop < count else rows[:0]
            yield rows[: len(rows) - len(held)]

    def _strays(self, rows: Floats) -> Flags:
        """Rows that are not finite, or whose time is far from those of neighbours that agree."""
        times = rows[:, _TIME]
        stray = ~np.isfinite(rows).all(axis=1) | (abs(times) > _LONGEST_AXIS)
        far = abs(np.diff(times)) > self._longest
        stray[1:-1] |= far[1:] & far[:-1] & (abs(times[2:] - times[:-2]) <= self._longest)
        return np.asarray(stray)

    def _follow_restarts(self, rows: Floats) -> float:
        steps = np.diff(rows[:, _TIME])
        (falls,) = np.nonzero(steps < -self._longest)
        moves = np.zeros(len(steps))
        moves[falls] = (1 if self._wraps else np.ceil(self._longest) + 1) - steps[falls]
        rows[1:, _TIME] += np.cumsum(moves)
        if not self._wraps:
            self.mending.restarts.add(rows[falls + 1, _ROW])
        return float(moves.sum())

    def _sorted(self, rows: Floats) -> Floats:
        if self._pace.reading != "order":
            self.mending.disordered.add(rows[1:][np.diff(rows[:, _TIME]) < 0, _ROW])
            rows = rows[np.argsort(rows[:, _TIME], kind="stable")]
        is_copy = np.diff(rows[:, _TIME], prepend=-np.inf) == 0
        if not self._pace.has_copies and self._pace.reading == "order":
            return rows
        self.mending.repeated.add(rows[is_copy, _ROW])
        if not self._pace.has_copies and is_copy.any():
            # A sample that was given its neighbour's time leaves a free tick beside them.
            free = np.diff(rows[:, _TIME], append=-np.inf) > 1.5
            differs = np.diff(rows[:, _VALUES], axis=0, prepend=np.nan).any(axis=1)
            is_early = is_copy & free & differs & (self._pace.reading == "ticks")
            rows[is_early, _TIME] += 1
            is_copy &= ~is_early
        return np.asarray(rows[~is_copy])

    def _positioned(self, chunks: Iterator[Floats]) -> Iterator[Floats]:
        """The rows that are kept, at the positions that the pace gives them."""
        last_time, position, written = None, 0.0, 0
        for chunk in chunks:
            rows = chunk if self._pace.reading == "order" else self._dense(chunk)
            if not len(rows):
                continue
            times = np.concatenate(
                [rows[:1, _TIME] if last_time is None else [last_time], rows[:, _TIME]]
            )
            steps, last_time = np.diff(times), times[-1]
            is_long = steps > self._longest
            if self._pace.reading == "ticks":
                steps = _whole_steps(times, is_long)
            self._count_gaps(rows, steps, is_long)
            is_long[0] |= not written
            self._firsts += (written + np.flatnonzero(is_long)).tolist()
            rows[:, _TIME] = position + np.cumsum(steps)
            position, written = rows[-1, _TIME], written + len(rows)
            yield rows

    def _count_gaps(self, rows: Floats, steps: Floats, is_long: Flags) -> None:
        self.mending.long_gaps.add(rows[is_long, _ROW])
        self.mending.longest_gap = float(steps[is_long].max(initial=self.mending.longest_gap))
        if self._pace.reading != "order":
            self.mending.short_gaps.add(
                rows[~is_long & (steps > 1.5 + self._pace.jitter / 2), _ROW]
            )

    def _dense(self, rows: Floats) -> Floats:
        """Without the groups of rows that are too far apart to hold the band."""
        if not len(rows):
            return rows
        steps = np.diff(rows[:, _TIME], prepend=rows[0, _TIME] - 1)
        steps[steps > self._longest] = 1
        groups = np.arange(len(rows)) * max(len(rows) // _GROUP, 1) // len(rows)
        is_sparse = (_SPARSEST * np.bincount(groups, steps) > np.bincount(groups))[groups]
        self.mending.sparse.add(rows[is_sparse, _ROW])
        return rows[~is_sparse]

    def _rows(self, first: int, stop: int) -> Floats:
        return self._tidy.read(first * self._width, stop * self._width).reshape(-1, self._width)

    def _chunks(self, first: int, stop: int) -> Iterator[tuple[int, Floats]]:
        for start in range(first, stop, _CHUNK):
            yield start, self._rows(start, min(start + _CHUNK, stop))

    def _position(self, row: int) -> float:
        return float(self._rows(row, row + 1)[0, _TIME])

    def _in_order(self, first: int, stop: int, step: float) -> Iterator[Floats]:
        low, high = np.inf, -np.inf
        for start, rows in self._chunks(first, stop):
            misses = rows[:, _TIME] / step - np.arange(start, start + len(rows))
            low, high = min(low, misses.min()), max(high, misses.max())
            yield rows[:, _VALUES]
        self.mending.drift = max(self.mending.drift, float(high - low))

    def _at_own_times(self, first: int, stop: int, step: float, length: int) -> Iterator[Floats]:
        origin = self._position(first)

        def between(low: int, high: int) -> tuple[Floats, Floats]:
            bounds = [
                first
                if at < 0
                else stop
                if at > length
                else bisect_left(range(stop), origin + at * step, first, key=self._position)
                for at in (low, high)
            ]
            rows = self._rows(*bounds)
            return (rows[:, _TIME] - origin) / step, rows[:, _VALUES]

        return resampled(between, length)


def _whole_steps(times: Floats, is_long: Flags) -> Floats:
    """A sensor's clock may start afresh after a long gap, so each run has its own ticks."""
    steps = np.rint(np.diff(times))
    for first, stop in pairwise([0, *(np.flatnonzero(is_long) + 1).tolist(), len(times)]):
        if stop - first >= _SHORTEST_RUN:
            steps[first : stop - 1] = on_ticks(times[first:stop])
    return steps
