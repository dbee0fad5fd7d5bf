"""Tones followed from frame to frame.

- A tone continues the nearest track whose predicted frequency is within `GATE_BINS`; a track takes
  at most one tone a frame. Any other tone starts a track. A leap in level counts as distance, so
  that a wandering carrier does not change places with its own sideband.
- A track has *appeared* once seen in `confirm` frames, has *moved* once it is `MOVE_BINS` from
  where it was last announced, and is *gone* once missed in `GONE_FRAMES` frames running.
- An `insufficient` frame says nothing. A `crowded` one may hide a tone, so its misses count less.
- A frame that closes after newer ones is matched to the tracks but does not change them.
"""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.assembly._report import Report
from primetone.decoding._estimate import Status
from primetone.planning._plan import Plan
from primetone.tracking._numbers import levels_db

GATE_BINS = 4.0
MOVE_BINS = 2.0
GONE_FRAMES = 3
_DRIFT_GAIN = 0.5
_LEAP_DB, _BINS_A_DB = 10.0, 0.4
# Further back than this is no straggler: the frame numbers have started again.
_STRAGGLER_FRAMES = 64

# One column per track, so that a frame costs a few array operations however many tones it has.
# The first rows are a Track's fields, in order.
(_ID, _FREQUENCY, _LEVEL, _SNR, _MEAN_FREQUENCY, _LOW, _HIGH, _MEAN_LEVEL, _PEAK) = range(9)
(_FIRST, _LAST, _FRAMES, _DRIFT, _MISSES, _STEPS, _ANNOUNCED, _ROWS) = range(9, 17)


class Track(NamedTuple):
    id: int
    frequency: float
    """When last seen, as are `level_db` and `snr_db`."""
    level_db: float
    snr_db: float
    mean_frequency: float
    low: float
    high: float
    mean_db: float
    peak_db: float
    first_time: float
    last_time: float
    frames: int
    """In how many frames it was seen."""


class TrackEvent(NamedTuple):
    kind: Literal["appeared", "moved", "gone"]
    track: Track
    previous: float | None = None
    """For `moved`: the frequency last announced."""


def absence_weight(status: Status) -> float:
    """How much it means that a frame lacks a tone."""
    return 0.25 if status == "crowded" else 1.0


class Tracker:
    """Follows one array's final reports. Other threads may call `tracks`."""

    def __init__(self, plan: Plan, confirm: int = 2) -> None:
        self._resolution = plan.resolution
        self._confirm = confirm
        self._state: NDArray[np.float64] = np.empty((_ROWS, 0))
        self._next_id = 1
        self._newest: tuple[str | None, int] | None = None

    def tracks(self) -> list[Track]:
        """The tracks that have appeared and are not gone, oldest first."""
        state = self._state
        return _as_tracks(state[:, state[_FRAMES] >= self._confirm])

    def update(self, report: Report) -> tuple[NDArray[np.int64], list[TrackEvent]]:
        """Return each tone's track (0 for none) and what changed."""
        estimate = report.estimate
        ids = np.zeros(len(estimate.frequencies), dtype=np.int64)
        if estimate.status == "insufficient":
            return ids, []
        tones, columns = self._match(estimate.frequencies, levels_db(estimate.amplitudes))
        ids[tones] = self._state[_ID, columns]
        if self._is_straggler(report):
            return ids, []
        self._newest = report.run, report.frame

        state = self._state.copy()
        if len(tones) < len(ids):
            new = np.flatnonzero(ids == 0)
            born = self._start_tracks(estimate.frequencies[new], report.time)
            ids[new] = born[_ID]
            tones = np.concatenate((tones, new))
            columns = np.concatenate((columns, state.shape[1] + np.arange(len(new))))
            state = np.concatenate((state, born), axis=1)
        state[_STEPS] += 1
        state[_MISSES] += absence_weight(estimate.status)
        seen = state.take(columns, axis=1)
        _observe(seen, report, tones)
        events = self._announce(seen)
        state[:, columns] = seen
        gone = state[_MISSES] >= GONE_FRAMES
        if gone.any():
            ended = state[:, gone & (state[_FRAMES] >= self._confirm)]
            events += [TrackEvent("gone", track) for track in _as_tracks(ended)]
            state = state[:, ~gone]
        self._state = state
        return ids, events

    def _is_straggler(self, report: Report) -> bool:
        if self._newest is None:
            return False
        run, frame = self._newest
        return run == report.run and 0 <= frame - report.frame <= _STRAGGLER_FRAMES

    def _match(
        self, frequencies: NDArray[np.float64], levels: NDArray[np.float64]
    ) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The tones that continue a track, and those tracks' columns."""
        state = self._state
        if not state.shape[1]:
            return np.empty(0, np.intp), np.empty(0, np.intp)
        predicted = state[_FREQUENCY] + state[_DRIFT] * (state[_STEPS] + 1)
        order = predicted.argsort()
        above = predicted[order].searchsorted(frequencies)
        either_side = order.take([above - 1, above], mode="clip")
        bins = np.abs(predicted[either_side] - frequencies) / self._resolution
        leap = np.maximum(np.abs(state[_LEVEL, either_side] - levels) - _LEAP_DB, 0)
        distances = np.where(bins <= GATE_BINS, bins + _BINS_A_DB * leap, np.inf)
        nearest = np.where(distances[0] <= distances[1], *either_side)
        distance = distances.min(axis=0)
        # Of two tones that want one track, the closer gets it.
        closest = np.full(len(predicted), np.finfo(float).max)
        np.minimum.at(closest, nearest, distance)
        winners = (distance == closest[nearest]).nonzero()[0]
        tone_of = np.full(len(predicted), -1)
        tone_of[nearest[winners]] = winners
        columns = (tone_of >= 0).nonzero()[0]
        return tone_of[columns], columns

    def _start_tracks(self, frequencies: NDArray[np.float64], time: float) -> NDArray[np.float64]:
        born = np.zeros((_ROWS, len(frequencies)))
        born[_ID] = self._next_id + np.arange(len(frequencies))
        born[[_FREQUENCY, _LOW, _HIGH, _ANNOUNCED]] = frequencies
        born[_PEAK] = -np.inf
        born[_FIRST] = time
        self._next_id += len(frequencies)
        return born

    def _announce(self, seen: NDArray[np.float64]) -> list[TrackEvent]:
        shifted = np.abs(seen[_FREQUENCY] - seen[_ANNOUNCED]) >= MOVE_BINS * self._resolution
        due = (seen[_FRAMES] == self._confirm) | (shifted & (seen[_FRAMES] > self._confirm))
        if not due.any():
            return []
        previous = seen[_ANNOUNCED, due].tolist()
        seen[_ANNOUNCED, due] = seen[_FREQUENCY, due]
        return [
            TrackEvent("appeared", track)
            if track.frames == self._confirm
            else TrackEvent("moved", track, before)
            for track, before in zip(_as_tracks(seen[:, due]), previous, strict=True)
        ]


def _observe(seen: NDArray[np.float64], report: Report, tones: NDArray[np.intp]) -> None:
    """Fold one tone of the report into each column."""
    frequency = report.estimate.frequencies[tones]
    level = levels_db(report.estimate.amplitudes[tones])
    seen[_FRAMES] += 1
    seen[_DRIFT] += _DRIFT_GAIN * ((frequency - seen[_FREQUENCY]) / seen[_STEPS] - seen[_DRIFT])
    seen[_MEAN_FREQUENCY] += (frequency - seen[_MEAN_FREQUENCY]) / seen[_FRAMES]
    seen[_MEAN_LEVEL] += (level - seen[_MEAN_LEVEL]) / seen[_FRAMES]
    np.minimum(seen[_LOW], frequency, out=seen[_LOW])
    np.maximum(seen[_HIGH], frequency, out=seen[_HIGH])
    np.maximum(seen[_PEAK], level, out=seen[_PEAK])
    seen[_FREQUENCY] = frequency
    seen[_LEVEL] = level
    seen[_SNR] = report.estimate.snr_db[tones]
    seen[_LAST] = report.time
    seen[_MISSES] = seen[_STEPS] = 0


def _as_tracks(state: NDArray[np.float64]) -> list[Track]:
    rows = state[: _FRAMES + 1].tolist()
    for row in (_ID, _FRAMES):
        rows[row] = map(int, rows[row])
    return list(map(Track._make, zip(*rows, strict=True)))
