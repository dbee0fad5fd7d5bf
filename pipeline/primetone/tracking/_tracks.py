"""Tones followed from frame to frame.

- A tone continues the nearest track whose predicted frequency is within `GATE_BINS`; a track takes
  at most one tone a frame. Any other tone starts a track. A leap in level counts as distance, so
  that a wandering carrier does not change places with its own sideband.
- A track has *appeared* once seen in `confirm` frames, has *moved* once it is `MOVE_BINS` from
  where it was last announced, and is *gone* once missed in `GONE_FRAMES` frames running.
- A line of an emission, and an ignored tone, make no track.
- An `insufficient` frame says nothing. A `crowded` one may hide a tone, so its misses count less.
- A frame that closes after newer ones is matched to the tracks but does not change them.
"""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from primetone.assembly._report import Report
from primetone.decoding._estimate import Status
from primetone.planning._plan import Plan
from primetone.tracking._numbers import GATE_BINS, levels_db

MOVE_BINS = 2.0  # A faint tone's estimate jitters by up to a bin either way.
GONE_FRAMES = 3  # A tone at the threshold is often missed once or twice running.
_DRIFT_GAIN = 0.5  # The drift follows a change of slope in about two frames.
_LEAP_DB = 10.0  # A steady tone's level changes by less than this from frame to frame.
_BINS_A_DB = 0.4  # A leap of 20 dB then weighs as much as the whole gate.
_STRAGGLER_FRAMES = 64  # The most that nodes may lead by; further back, numbering has restarted.
_STRAGGLERS_RUNNING = 3  # Late frames come between new ones; more running, and a date went back.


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


# A record per track, so that a frame costs a few array operations however many tones it has.
# `drift` is in Hz a frame, `steps` counts frames since it was seen, and `announced` is in Hz.
# Journals hold these records, so a change needs a new version in outputs/_memos.py.
_RECORD = np.dtype(
    [(name, "<i8" if kind is int else "<f8") for name, kind in Track.__annotations__.items()]
    + [(name, "<f8") for name in ("drift", "misses", "steps", "announced")]
)
_Records = NDArray[np.void]


class TrackEvent(NamedTuple):
    kind: Literal["appeared", "moved", "gone"]
    track: Track
    previous: float | None = None
    """For `moved`: the frequency last announced."""


class FrameOrder(msgspec.Struct, array_like=True):
    """Tells a frame that closed after newer ones from numbering that has stepped back."""

    run: str | None = None
    newest: int | None = None
    behind: int = 0

    def step(self, report: Report) -> int | None:
        """How many frames this one is ahead of the newest: 0 in a new run, None for a straggler."""
        ahead = 0
        if self.newest is not None and self.run == report.run:
            ahead = report.frame - self.newest
            if -_STRAGGLER_FRAMES <= ahead <= 0 and self.behind < _STRAGGLERS_RUNNING:
                self.behind += 1
                return None
        self.run, self.newest, self.behind = report.run, report.frame, 0
        return ahead


class SavedTones(msgspec.Struct):
    records: bytes
    order: FrameOrder


class TrackIds:
    """One array's tones and emissions share these, so that a number means one thing."""

    def __init__(self) -> None:
        self.next = 1

    def take(self, count: int) -> range:
        self.next += count
        return range(self.next - count, self.next)


def absence_weight(status: Status) -> float:
    """How much it means that a frame lacks a tone. Crowding can hide one for several frames."""
    return 0.25 if status == "crowded" else 1.0


class Tracker:
    """Follows one array's final reports. Other threads may call `tracks`."""

    def __init__(
        self,
        plan: Plan,
        confirm: int = 2,
        ended: Callable[[Track], None] = lambda _: None,
        ids: TrackIds | None = None,
    ) -> None:
        self._resolution, self._confirm, self._ended = plan.resolution, confirm, ended
        self._state: _Records = np.empty(0, _RECORD)
        self._ids, self._offset_db = ids or TrackIds(), plan.level_offset_db
        self._order = FrameOrder()

    def tracks(self) -> list[Track]:
        """The tracks that have appeared and are not gone, oldest first."""
        state = self._state
        return _as_tracks(state.compress(state["frames"] >= self._confirm))

    def save(self) -> SavedTones:
        return SavedTones(self._state.tobytes(), self._order)

    def restore(self, saved: SavedTones, shift_db: float) -> None:
        self._state, self._order = np.frombuffer(saved.records, _RECORD).copy(), saved.order
        for level in ("level_db", "mean_db", "peak_db"):
            self._state[level] += shift_db

    def update(
        self, report: Report, ignored: Sequence[int] = ()
    ) -> tuple[NDArray[np.int64], list[TrackEvent]]:
        """Return each tone's track (0 for none) and what changed. `ignored` holds indexes."""
        estimate = report.estimate
        ids = np.zeros(len(estimate.frequencies), dtype=np.int64)
        if estimate.status == "insufficient":
            return ids, []
        steady = np.arange(len(ids))
        if estimate.tone_emissions is not None:
            steady = steady[estimate.tone_emissions < 0]
        if ignored:
            steady = steady[~np.isin(steady, ignored)]
        levels = levels_db(estimate.amplitudes) + self._offset_db
        matched, places = self._match(estimate.frequencies[steady], levels[steady])
        tones = steady[matched]
        ids[tones] = self._state["id"][places]
        if self._order.step(report) is None:
            return ids, []

        known = len(self._state)
        state = np.zeros(known + len(steady) - len(tones), _RECORD)
        state.view(np.uint8)[: self._state.nbytes] = self._state.view(np.uint8)  # As bytes is fast.
        if len(tones) < len(steady):
            new = steady[ids[steady] == 0]
            ids[new] = self._start_tracks(state[known:], estimate.frequencies[new], report.time)
            tones = np.concatenate((tones, new))
            places = np.concatenate((places, known + np.arange(len(new))))
        state["steps"] += 1
        state["misses"] += absence_weight(estimate.status)
        seen = state.take(places)
        _observe(seen, report, tones, levels[tones])
        events = self._announce(seen)
        state.put(places, seen)
        gone = state["misses"] >= GONE_FRAMES
        if gone.any():
            for track in _as_tracks(state.compress(gone & (state["frames"] >= self._confirm))):
                events.append(TrackEvent("gone", track))
                self._ended(track)
            state = state.compress(~gone)
        self._state = state
        return ids, events

    def _match(
        self, frequencies: NDArray[np.float64], levels: NDArray[np.float64]
    ) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The tones that continue a track, and those tracks' places."""
        state = self._state
        if not len(state):
            return np.empty(0, np.intp), np.empty(0, np.intp)
        predicted = state["frequency"] + state["drift"] * (state["steps"] + 1)
        order = predicted.argsort()
        above = predicted[order].searchsorted(frequencies)
        either_side = order.take([above - 1, above], mode="clip")
        bins = np.abs(predicted[either_side] - frequencies) / self._resolution
        leap = np.maximum(np.abs(state["level_db"][either_side] - levels) - _LEAP_DB, 0)
        distances = np.where(bins <= GATE_BINS, bins + _BINS_A_DB * leap, np.inf)
        nearest = np.where(distances[0] <= distances[1], *either_side)
        distance = distances.min(axis=0)
        # Of two tones that want one track, the closer gets it.
        closest = np.full(len(predicted), np.finfo(float).max)
        np.minimum.at(closest, nearest, distance)
        winners = (distance == closest[nearest]).nonzero()[0]
        tone_of = np.full(len(predicted), -1)
        tone_of[nearest[winners]] = winners
        places = (tone_of >= 0).nonzero()[0]
        return tone_of[places], places

    def _start_tracks(self, born: _Records, frequencies: NDArray[np.float64], time: float) -> range:
        born["id"] = ids = self._ids.take(len(born))
        born["frequency"] = born["low"] = born["high"] = born["announced"] = frequencies
        born["peak_db"], born["first_time"] = -np.inf, time
        return ids

    def _announce(self, seen: _Records) -> list[TrackEvent]:
        shifted = np.abs(seen["frequency"] - seen["announced"]) >= MOVE_BINS * self._resolution
        due = (seen["frames"] == self._confirm) | (shifted & (seen["frames"] > self._confirm))
        if not due.any():
            return []
        previous = seen["announced"][due].tolist()
        seen["announced"][due] = seen["frequency"][due]
        return [
            TrackEvent("appeared", track)
            if track.frames == self._confirm
            else TrackEvent("moved", track, before)
            for track, before in zip(_as_tracks(seen.compress(due)), previous, strict=True)
        ]


def _observe(
    seen: _Records, report: Report, tones: NDArray[np.intp], level: NDArray[np.float64]
) -> None:
    """Fold one tone of the report into each record."""
    frequency = report.estimate.frequencies[tones]
    seen["frames"] += 1
    seen["drift"] += _DRIFT_GAIN * ((frequency - seen["frequency"]) / seen["steps"] - seen["drift"])
    seen["mean_frequency"] += (frequency - seen["mean_frequency"]) / seen["frames"]
    seen["mean_db"] += (level - seen["mean_db"]) / seen["frames"]
    np.minimum(seen["low"], frequency, out=seen["low"])
    np.maximum(seen["high"], frequency, out=seen["high"])
    np.maximum(seen["peak_db"], level, out=seen["peak_db"])
    seen["frequency"], seen["level_db"] = frequency, level
    seen["snr_db"], seen["last_time"] = report.estimate.snr_db[tones], report.time
    seen["misses"] = seen["steps"] = 0


def _as_tracks(records: _Records) -> list[Track]:
    return [Track._make(record[: len(Track._fields)]) for record in records.tolist()]
