"""Summaries against plain sums over the frames, and signals followed through them."""

import math

import numpy as np
import pytest

from primetone.outputs.history._reading import Signal, follow, follow_from_its_start, kept, read
from primetone.outputs.history._retention import trim
from primetone.outputs.history._rows import MOST_MARKS, SPANS, TRACK_BITS
from tests.outputs.history.entries import entry, filled
from tests.tracking.reports import PLAN

F = 1_020_000.0


def trend(store, timeline, frequency, frame, first=-(10**9), last=10**9):
    steps = follow(store, timeline, Signal("tones", frequency, frequency, frame), first, last)
    return [(row, mark) for row, mark in steps if mark is not None]


@pytest.mark.parametrize("seed", range(4))
def test_summaries_equal_plain_sums_whatever_the_order_and_repeats(seed):
    rng = np.random.default_rng(seed)
    start = int(rng.integers(-700, 10**9)) if seed else -300
    seen = {
        frame: [
            (track, F + 500 * track + rng.normal(), np.float32(rng.uniform(-60, -10)))
            for track in range(1, 6)
            if rng.random() < 0.7
        ]
        for frame in range(start, start + 700)
        if rng.random() < 0.9
    }
    order = sorted(
        [*seen, *rng.choice(list(seen), 50).tolist()], key=lambda f: f + rng.normal(0, 40)
    )
    store, _ = filled([])
    while order:
        batch, order = order[: (size := rng.integers(1, 30))], order[size:]
        store.add(entry(frame, seen[frame]) for frame in batch)
    timeline = store.timeline(PLAN.name, None)
    assert kept(store, timeline) == (min(seen), max(seen))
    for span in SPANS:
        rows = store.rows(timeline, span, start, start + 700)
        assert sum(row.usable for row in rows) == len(seen)
        for row in rows:
            frames = [frame for frame in seen if row.first <= frame < row.first + span]
            tones = np.array([tone for frame in frames for tone in seen[frame]]).reshape(-1, 3)
            assert row.tones["count"].sum() == len(tones)
            for mark in row.tones:
                _, frequencies, levels = tones[tones[:, 0] == mark["series"] % 2**TRACK_BITS].T
                assert (mark["low"], mark["high"]) == (frequencies.min(), frequencies.max())
                assert (mark["least_db"], mark["peak_db"]) == (levels.min(), levels.max())
                assert mark["frequency"] == pytest.approx(frequencies.mean(), abs=1e-6)
                assert mark["level_db"] == pytest.approx(levels.mean(), abs=1e-4)


def test_a_tone_that_comes_and_goes_is_one_mark_and_its_close_neighbour_another():
    def tones(frame):
        return [(1, F + 3, -50), *([(10 + frame // 10, F, -20)] if frame % 10 < 5 else [])]

    store, timeline = filled(entry(frame, tones(frame)) for frame in range(510))
    (row,) = store.rows(timeline, 512, 0, 511)
    assert sorted(row.tones[["frequency", "count", "level_db"]].tolist()) == [
        (F, 255, -20),
        (F + 3, 510, -50),
    ]
    for frame in (2, 502):
        assert {m["level_db"] for _, m in trend(store, timeline, F, frame)} == {-20}


def test_an_id_used_again_after_a_restart_is_another_signal(tmp_path):
    store, _ = filled([entry(0, [(1, F, -20)])], tmp_path / "h")
    store.database.close()
    store, timeline = filled([entry(1, [(1, F + 900, -40), (2, F, -22)])], tmp_path / "h")
    (row,) = store.rows(timeline, 8, 0, 7)
    assert sorted(row.tones[["low", "high", "level_db"]].tolist()) == [
        (F, F, -21),
        (F + 900, F + 900, -40),
    ]
    assert [mark["level_db"] for _, mark in trend(store, timeline, F, 1)] == [-20, -22]
    store.database.close()


def test_a_full_summary_keeps_the_steady_and_the_strong_and_counts_the_rest():
    def tones(frame):
        fleeting = [(100 * (frame + 1) + n, F + 20 * (100 * frame + n), -50) for n in range(100)]
        return [(1, F - 500, -70), *fleeting, *([(2, F - 900, -5)] if frame == 3 else [])]

    store, timeline = filled(entry(frame, tones(frame)) for frame in range(8))
    (row,) = store.rows(timeline, 8, 0, 7)
    assert len(row.tones) == MOST_MARKS
    assert {F - 500, F - 900} <= set(row.tones["frequency"])
    assert row.tones["count"].sum() + row.omitted == 809


def test_bursts_are_summed_by_transmitter():
    def emissions(frame):
        return [(1, F, F + 4000, 0, 1, -30), (7 + frame, F + 1000, F + 1100, 0.25, 0.5, -10)]

    store, timeline = filled(entry(frame, (), emissions(frame)) for frame in range(64))
    (row,) = store.rows(timeline, 64, 0, 63)
    assert sorted(row.emissions[["low", "start", "stop", "seconds"]].tolist()) == [
        (F, 0, 64, 64),
        (F + 1000, 0.25, 63.5, 16),
    ]


def test_a_drifting_tone_is_followed_over_its_pauses_and_from_outside_the_stretch():
    def tones(frame):
        running = frame % 1000 < 600
        worked = frame // 1000 * 600 + frame % 1000
        bearing = [(10 + frame // 1000, F + 0.05 * worked, -60 + frame / 200)] if running else []
        return [(1, F + 400, -20), *bearing]

    store, timeline = filled(entry(frame, tones(frame)) for frame in range(3600))
    now = tones(3599)[1][1]
    points = trend(store, timeline, now, 3599)
    assert sum(mark["count"] for _, mark in points) == 2400
    for row, mark in points:
        assert mark["level_db"] == pytest.approx(-60 + (row.first + 3.5) / 200, abs=1e-3)
    early = trend(store, timeline, now, 3599, 10, 19)
    assert [mark["frequency"] for _, mark in early] == [F + 0.05 * n for n in range(10, 20)]
    assert trend(store, timeline, F + 2000, 3599) == []


def test_within_a_size_old_times_lose_their_detail_but_not_their_place():
    tones = [(track, F + 100 * track, -20) for track in range(1, 21)]
    store, _ = filled([entry(n, tones, run="old", written=-1.0) for n in range(100)])
    for first in range(0, 6000, 100):
        store.add(entry(n, tones, written=n) for n in range(first, first + 100))
        store.settle_past_runs()
        while trim(store.database, 400_000, -math.inf):
            pass
    assert len(store.database.serialize()) <= 400_000
    timeline = store.timeline(PLAN.name, None)
    assert kept(store, timeline) == (0, 5999)
    rows = read(store, timeline, 0, 5999, 10_000)
    assert (rows[0].span > 8, rows[-1].span) == (True, 1)
    assert [row.first for row in rows[1:]] == [row.first + row.span for row in rows[:-1]]
    assert sum(row.usable for row in rows) == 6000
    assert (
        sum(row.usable for row in read(store, store.timeline(PLAN.name, "old"), 0, 99, 99)) == 100
    )

    store.add([entry(5, tones, written=6000), entry(6000, tones, written=6000)])
    assert store.rows(timeline, 4096, 0, 0)[0].usable == 4096


def test_what_is_too_old_goes_whole():
    store, timeline = filled(entry(n, [(1, F, -20)], written=n) for n in range(2000))
    store.add([entry(0, run="old")])
    while trim(store.database, math.inf, 1500):
        pass
    assert kept(store, timeline) == (1500, 1999)
    assert store.runs(PLAN.name, 10) == [None]


def test_a_young_signal_in_a_long_history_is_seen_frame_by_frame():
    old = [entry(frame, [(1, F, -20)]) for frame in range(0, 10**7, 10**5)]
    young = [entry(10**7 + n, [(2, F + 500, -40 + n)]) for n in range(20)]
    store, timeline = filled(old + young)
    signal = Signal("tones", F + 500, F + 500, 10**8)
    steps = follow_from_its_start(store, timeline, signal, 0, 10**8)
    assert [mark["level_db"] for _, mark in steps] == list(range(-40, -20))
