import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from primetone.tracking._tracks import Tracker
from tests.tracking.reports import PLAN, make_report

A, B = 1_010_000.3, 1_070_000.8


def follow(frames, tracker=None, **options):
    """Each event as (frame, kind, track)."""
    tracker = tracker or Tracker(PLAN)
    return [
        (frame, event.kind, event.track.id)
        for frame, tones in enumerate(frames)
        for event in tracker.update(make_report(frame, dict.fromkeys(tones, -20), **options))[1]
    ]


def test_a_tone_appears_and_goes_with_hysteresis():
    frames = [[A], [A], [], [], [A], [], [], [], []]
    assert follow(frames) == [(1, "appeared", 1), (7, "gone", 1)]


def test_a_wandering_carrier_keeps_its_track_beside_a_sideband():
    tracker, step = Tracker(PLAN), PLAN.resolution
    before, _ = tracker.update(make_report(0, {A: -6, A + 4 * step: -50}))
    after, _ = tracker.update(make_report(1, {A + 3 * step: -6, A - step: -50}))
    assert after[0] == before[0] != after[1]


def test_a_blip_makes_no_event():
    assert follow([[], [A], [], [], [], [A], []]) == []


def test_a_hop_is_a_new_track():
    events = follow([[A]] * 2 + [[B]] * 3)
    assert events == [(1, "appeared", 1), (3, "appeared", 2), (4, "gone", 1)]


def test_jitter_is_no_move_but_a_slow_drift_is():
    assert follow([[A + 0.9 * (-1) ** n] for n in range(20)]) == [(1, "appeared", 1)]
    moves = follow([[A + 0.25 * n] for n in range(20)])[1:]
    assert moves == [(9, "moved", 1), (17, "moved", 1)]


def test_a_quickening_sweep_keeps_its_track_over_a_missed_frame():
    frames = [[A + 0.25 * n * n] if n != 15 else [] for n in range(18)]
    assert {(kind, track) for _, kind, track in follow(frames)} == {("appeared", 1), ("moved", 1)}


def test_undecodable_frames_end_no_track_and_crowded_ones_end_it_late():
    tracker = Tracker(PLAN)
    follow([[A]] * 2, tracker)
    assert follow([[]] * 30, tracker, status="insufficient", run="b") == []
    assert follow([[]] * 30, tracker, status="crowded", run="c") == [(11, "gone", 1)]


def test_a_straggler_is_labelled_but_changes_nothing():
    tracker = Tracker(PLAN)
    follow([[A]] * 9, tracker)
    before = tracker.tracks()
    ids, events = tracker.update(make_report(4, {A: -10, B: -20}))
    assert (ids.tolist(), events, tracker.tracks()) == ([1, 0], [], before)


def test_tracks_follow_a_date_that_steps_back_for_good():
    tracker = Tracker(PLAN)
    for frame in (50, 51, 31, 32, 33, 34, 35):
        _, events = tracker.update(make_report(frame, {A: -9} | ({B: -9} if frame < 50 else {})))
    assert [(event.kind, event.track.frequency) for event in events] == [("appeared", B)]


def test_a_frame_number_far_ahead_does_not_freeze_the_tracks():
    tracker = Tracker(PLAN)
    tracker.update(make_report(10**15, {}))
    assert follow([[A]] * 2, tracker) == [(1, "appeared", 1)]


def test_statistics_agree_with_numpy():
    rng = np.random.default_rng(1)
    frequencies, levels = A + rng.uniform(-0.5, 0.5, 50), rng.uniform(-40, -20, 50)
    tracker = Tracker(PLAN)
    for frame in range(50):
        tracker.update(make_report(frame + 7, {frequencies[frame]: levels[frame]}))
    (track,) = tracker.tracks()
    assert (track.low, track.high) == (frequencies.min(), frequencies.max())
    assert track.mean_frequency == pytest.approx(frequencies.mean(), abs=1e-6)
    assert (track.mean_db, track.peak_db) == pytest.approx((levels.mean(), levels.max()))
    assert (track.first_time, track.last_time, track.frames) == (7, 56, 50)


@given(st.lists(st.sets(st.integers(0, 30), max_size=8), max_size=30))
def test_events_are_in_order_and_no_track_has_two_tones(frames):
    tracker, alive, ended = Tracker(PLAN), set(), set()
    for frame, bins in enumerate(frames):
        ids, events = tracker.update(make_report(frame, {1.01e6 + b: -20 for b in bins}))
        assert len({*ids.tolist()} - ended - {0}) == len(bins)
        for kind, track, _ in events:
            assert (track.id in alive) == (kind != "appeared")
            alive.add(track.id)
            if kind == "gone":
                alive.remove(track.id)
                ended.add(track.id)
        assert {track.id for track in tracker.tracks()} == alive
