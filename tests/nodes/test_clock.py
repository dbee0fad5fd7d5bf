"""A node's idea of the aggregator's date, and what that does to its frames."""

import random

import numpy as np
import pytest

from primetone.protocol._wire import Block
from primetone_nodes._clock import FrameClock, Reading
from primetone_nodes._feed import Sampler
from primetone_nodes._streaming import Stream
from primetone_nodes.delivery._renumbering import renumbered
from tests.assembly.signals import make_plan

EPOCH = 5e8


def converse(clock, seconds, date, delay, start=1.0):
    """The error after each answer. `date` gives the aggregator's, and `delay` one way's."""
    clock.wanted, now, errors = True, start, []
    while now < start + seconds:
        if (ticket := clock.question(now)) is None:
            now += 0.1
            continue
        told = date(now := now + delay())
        clock.learn(ticket, told, now := now + delay())
        errors.append(clock.read().epoch + now - date(now))
    return np.abs(errors)


@pytest.mark.parametrize("ppm", [-100, 0, 100])
def test_slow_answers_and_drift_leave_it_within_a_millisecond(ppm):
    chance, clock = random.Random(0), FrameClock()

    def delay():
        return 1e-4 + (chance.expovariate(100) if chance.random() < 0.3 else 0)

    errors = converse(clock, 600, lambda now: EPOCH + now * (1 + ppm * 1e-6), delay)
    assert errors[16:].max() < 5e-4


def test_a_step_is_followed_at_once_and_moves_the_basis_but_drift_does_not():
    clock = FrameClock()
    converse(clock, 1, lambda now: EPOCH + now * 1.0001, lambda: 1e-5)
    before = clock.read()
    converse(clock, 1, lambda now: EPOCH + now * 1.0001, lambda: 1e-5, start=3600)
    assert clock.read().epoch - before.epoch == pytest.approx(0.36, abs=0.01)
    errors = converse(clock, 1, lambda now: EPOCH - 20 + now * 1.0001, lambda: 1e-5, start=3602)
    assert errors.max() < 1e-3
    assert clock.read().basis - before.basis == pytest.approx(-20, abs=0.01)


def test_blocks_wait_for_an_answer_on_each_connection_but_not_for_ever():
    clock = FrameClock()
    assert clock.is_confirmed(0)
    assert clock.question(0) is None
    converse(clock, 0.1, lambda now: EPOCH + now, lambda: 1e-3)
    assert clock.is_confirmed(1.1)
    clock.disconnected()
    assert clock.question(5)
    assert [clock.is_confirmed(now) for now in (5, 7)] == [False, True]


@pytest.mark.parametrize(
    ("shift", "frame", "run"), [(0.01, 50, None), (-18, 14, None), (1.15, 52, "~+0.3")]
)
def test_a_waiting_block_gets_the_number_of_the_frame_that_it_covers(shift, frame, run):
    block = Block(array="a", node="n", frame=50, dtype="ri8", data=b"0")
    then, now = Reading(0, 100, False), Reading(0, 100 + shift, True)
    changes = renumbered(block, then, now, 2)
    assert (changes["frame"], changes.get("run"), changes["synced"]) == (frame, run, True)


@pytest.mark.parametrize("synced", [None, True, False])
def test_a_spooled_block_of_an_unconfirmed_and_wrong_date_is_kept_apart(synced):
    block = Block(array="a", node="n", frame=50, dtype="ri8", data=b"0", synced=synced)
    assert renumbered(block, None, FrameClock().read(), 1) == {}
    changes = renumbered(block, None, Reading(EPOCH, EPOCH, True), 1)
    assert changes == ({"run": "~n"} if synced is False else {})


@pytest.mark.parametrize(("alone", "ppm", "slips"), [(False, 0, 0), (False, 20, 6), (True, 50, 0)])
def test_frames_are_gapless_between_rare_slips(alone, ppm, slips):
    prime, chance = 50021, random.Random(0)
    plan = make_plan(samples="real", band=(0, 1e6), primes=(prime,))
    stream, frames = (
        Stream(plan, Sampler(plan, (prime,), prime, None), prime, None, alone=alone),
        [],
    )
    for first in range(0, 60 * prime, 2500):
        now = 0.3 + (first + 2500) / prime / (1 + ppm * 1e-6) + chance.uniform(0, 1e-3)
        frames += stream.add(first + np.arange(2500.0), now, EPOCH + chance.uniform(-5e-5, 5e-5))
    starts = np.array([frame.blocks[0][0] for frame in frames[2:]])
    assert np.count_nonzero(np.diff(starts) != prime) <= slips + 1
    times = 0.3 + starts / prime / (1 + ppm * 1e-6)
    assert np.abs(times - np.rint(times)).max() < (0.01 if alone else 5e-4)


def test_a_step_that_a_slow_answer_shows_is_not_confirmed_by_it():
    clock = FrameClock()
    converse(clock, 1, lambda now: EPOCH + now, lambda: 1e-4)
    clock.learn(clock.question(3), EPOCH + 500 + 3.6, 3.6)
    unsure = clock.read()
    assert not clock.is_confirmed(3.6)
    clock.learn(clock.question(3.6), EPOCH + 500 + 3.601, 3.602)
    assert clock.is_confirmed(3.602)
    assert clock.read().basis - unsure.basis == pytest.approx(-0.3, abs=0.002)
