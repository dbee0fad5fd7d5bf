"""Transmitters with known habits, cut into frames and measured roughly, as a decoder would."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from primetone.tracking import _emission_tracks
from primetone.tracking._tracking import Tracking
from tests.tracking.reports import emission, make_plan, make_report

PLAN = make_plan(emissions=True)
F = 1.02e6


class Sent(NamedTuple):
    """One burst. A sweep goes from `low` to `high` as it lasts."""

    who: str
    low: float
    high: float
    start: float
    stop: float
    level_db: float = -20.0
    sweeps: bool = False


def pieces(sent, rng):
    for frame in range(math.floor(sent.start), math.ceil(sent.stop)):
        start, stop = max(sent.start, frame), min(sent.stop, frame + 1)
        low, high = sent.low, sent.high
        if sent.sweeps:
            low, high = sorted(np.interp([start, stop], [sent.start, sent.stop], [low, high]))
            low, high = low + 0.025 * (high - low), high - 0.025 * (high - low)
        # A short piece is wide, edges are rough, and a frame's outer 2% is tapered.
        spread = max(0.0, 1 / (stop - start) - (high - low)) / 2
        low, high = np.array([low - spread, high + spread]) + 0.02 * (high - low) * rng.normal(
            size=2
        )
        start, stop = max(start - frame, 0.01), min(stop - frame, 0.99)
        if stop > start:
            yield frame, emission(low, high, start, stop, sent.level_db + rng.normal(0, 0.5))


class Heard:
    def __init__(self, bursts, frames=None, seed=0, status=lambda frame: "ok", order=list):
        rng, by_frame = np.random.default_rng(seed), defaultdict(list)
        for sent in bursts:
            for frame, piece in pieces(sent, rng):
                by_frame[frame].append((sent.who, piece))
        self.ids, self.events, self.bursts = defaultdict(set), [], []
        self.tracking = tracking = Tracking(PLAN)
        for frame in order(range(frames or max(by_frame) + 3)):
            found = sorted(by_frame[frame], key=lambda pair: -pair[1].level_db)
            found = found if status(frame) == "ok" else []
            emissions = [piece for _, piece in found]
            outcome = tracking.take(
                make_report(frame, {}, PLAN, status=status(frame), emissions=emissions)
            )
            for (who, _), track in zip(found, outcome.emission_track_ids, strict=True):
                self.ids[who].add(track)
            self.events += [(event.frame, event.event, event.track) for event in outcome.events]
            self.bursts += [burst for burst in outcome.bursts if not burst.ongoing]
        self.tracks = tracking.emissions.tracks(gone=True)

    def assert_one_track_each(self):
        assert sorted(map(sorted, self.ids.values())) == [[n + 1] for n in range(len(self.ids))]


def test_a_burst_that_repeats_every_minute_is_one_track_until_it_stops():
    starts = [10.2 + 60 * turn + 0.15 * repeat for turn in (0, 1, 2, 4) for repeat in range(3)]
    heard = Heard([Sent("a", F, F + 400, start, start + 0.1) for start in starts], 700)
    assert heard.events == [(10, "appeared", 1), (607, "gone", 1)]
    (track,) = heard.tracks
    assert (track.bursts, track.frames, len(heard.bursts)) == (12, 4, 12)
    assert (track.on_air, track.first_time, track.last_time) == pytest.approx((1.2, 10.2, 250.6))
    assert (track.frequency, track.bandwidth) == pytest.approx((F + 200, 400), abs=15)
    assert track.mean_db == pytest.approx(-20, abs=0.5)


@pytest.mark.parametrize("start", [0.3, 0.9, 0.98])
def test_a_burst_across_frames_is_one_burst(start):
    heard = Heard([Sent("a", F, F + 20, start, start + 2.04)])
    (track,), (burst,) = heard.tracks, heard.bursts
    assert (track.bursts, track.on_air) == (1, pytest.approx(2.04))
    assert (burst.start, burst.stop) == pytest.approx((start, start + 2.04))
    assert track.bandwidth == pytest.approx(20, rel=0.15)


def test_a_carrier_that_stops_is_soon_gone_and_comes_back_under_its_number():
    heard = Heard([Sent("a", F, F + 90, 0, 20), Sent("a", F, F + 90, 40, 50)], 130)
    assert heard.events == [
        (0, "appeared", 1),
        (22, "gone", 1),
        (40, "appeared", 1),
        (109, "gone", 1),
    ]


@pytest.mark.parametrize("status", ["insufficient", "crowded"])
def test_a_burst_goes_on_over_frames_that_could_not_show_it(status):
    heard = Heard([Sent("a", F, F + 90, 0, 9)], status=lambda n: status if n in (3, 4) else "ok")
    assert (heard.tracks[0].bursts, heard.tracks[0].on_air) == (1, pytest.approx(7, abs=0.1))


def test_a_frame_that_closes_late_still_counts():
    bursts = [Sent("a", F, F + 90, 0, 6), Sent("b", F + 900, F + 990, 2.3, 2.5)]
    heard = Heard(bursts, order=lambda _: [0, 1, 3, 4, 2, 5, 6, 7])
    assert [(track.bursts, round(track.on_air, 1)) for track in heard.tracks] == [
        (1, 5.9),
        (1, 0.2),
    ]


@pytest.mark.parametrize("period", [4.3, 7.7])
@pytest.mark.parametrize("first", [0.37, -1.9])
@pytest.mark.parametrize("ends", [(F, F + 9000), (F + 9000, F)])
def test_a_slow_sweep_that_repeats_is_one_track(period, first, ends):
    starts = first + period * np.arange(6)
    sweeps = [Sent("a", *ends, start, start + 4.3, sweeps=True) for start in starts]
    heard = Heard([*sweeps, Sent("b", F + 4000, F + 4050, 0, starts[-1] + 4)])
    heard.assert_one_track_each()
    track = next(track for track in heard.tracks if track.id in heard.ids["a"])
    assert track.bursts == 6
    assert track.bandwidth == pytest.approx(9000, rel=0.05)


@pytest.mark.parametrize("seed", range(8))
def test_fsk_and_keyed_carriers_keep_their_tracks_though_their_edges_vary(seed):
    rng, bursts = np.random.default_rng(seed), []
    mark, space = (F - 25, F + 25), (F + 975, F + 1025)
    for turn in range(25):
        start, level = 3 * turn + rng.uniform(0, 2), rng.uniform(-22, -18)
        # Mostly one tone, mostly the other, or both; and both measured apart.
        shapes = [[(F, F + 1000)], [mark], [space], [mark, space]]
        for edges in shapes[rng.integers(4) if turn else 0]:
            bursts.append(Sent("fsk", *edges, start, start + 0.3, level))
        half, start = 30 * 8 ** rng.uniform(), 3 * turn + rng.uniform(0, 2)
        bursts.append(Sent("keyed", F + 2000 - half, F + 2000 + half, start, start + 0.2, level))
    heard = Heard(bursts, seed=seed)
    heard.assert_one_track_each()
    assert [track.bursts for track in heard.tracks] == [25, 25]


@pytest.mark.parametrize("offset", [150, 300, 330])
@pytest.mark.parametrize("lag", [0, 0.2])
def test_two_neighbours_that_overlap_in_time_stay_two(offset, lag):
    bursts = [Sent("a", F, F + 300, 0.1 + 3 * n, 1.5 + 3 * n) for n in range(9)]
    for n in range(12):
        bursts.append(Sent("b", F + offset, F + offset + 300, 0.1 + lag + 3 * n, 1.5 + lag + 3 * n))
    Heard(bursts).assert_one_track_each()


def test_a_faint_narrow_signal_in_a_strong_one_s_band_is_another_transmitter():
    bursts = [Sent("a", F, F + 5000, 4 * n + 0.1, 4 * n + 0.3) for n in range(5)]
    bursts += [Sent("b", F + 900, F + 960, 4 * n + 2.1, 4 * n + 2.9, -45) for n in range(5)]
    Heard(bursts).assert_one_track_each()


def test_lines_of_an_emission_make_no_track_and_numbers_are_shared():
    tracking, marks = Tracking(PLAN), np.array([0, -1, 0])
    tones = {F + 10: -20, F + 900: -25, F + 50: -30}
    report = make_report(0, tones, PLAN, emissions=[emission(F, F + 90)], tone_emissions=marks)
    outcome = tracking.take(report)
    assert (outcome.track_ids, outcome.emission_track_ids) == ([0, 1, 0], [2])


def test_those_heard_once_are_forgotten_first(monkeypatch):
    monkeypatch.setattr(_emission_tracks, "MOST_REMEMBERED", 5)
    bursts = [Sent("a", F, F + 90, start, start + 0.2) for start in (0.1, 1.1, 30.1)]
    bursts += [Sent(str(n), F + 999 * n, F + 999 * n + 90, n + 0.1, n + 0.3) for n in range(2, 20)]
    heard = Heard(bursts)
    heard.assert_one_track_each()
    assert len(heard.tracks) == 5
    assert sum(kind == "gone" for _, kind, _ in heard.events) == 14


_TIMES = st.sampled_from([0.0, 0.01, 0.3, 0.5, 0.99, 1.0])
_BOXES = st.tuples(st.integers(0, 8), st.sampled_from([0, 1, 3, 40]), _TIMES, _TIMES)


@given(st.lists(st.lists(_BOXES, max_size=5), max_size=12), st.sampled_from([0, 2**34]))
def test_any_boxes_give_sound_totals_and_each_burst_ends_once(frames, first):
    tracking, ended = Tracking(PLAN), defaultdict(int)
    for frame, boxes in enumerate([*frames, []], first):
        found = [emission(F + 99 * a, F + 99 * (a + b), *sorted(times)) for a, b, *times in boxes]
        outcome = tracking.take(make_report(frame, {}, PLAN, emissions=found))
        assert all(outcome.emission_track_ids)
        for burst in outcome.bursts:
            ended[burst.track] += not burst.ongoing
    for track in tracking.emissions.tracks(gone=True):
        assert all(map(math.isfinite, track))
        assert track.bursts == ended[track.id]
        assert track.low <= track.frequency <= track.high
        assert 0 < track.on_air <= 1.26 * (track.last_time - track.first_time) + 1e-5
