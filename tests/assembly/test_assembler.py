import random

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from primetone.assembly import _ledger
from primetone.assembly._assembler import LEAD_FRAMES
from primetone.assembly._open_frames import OpenFrames
from primetone.base import _log
from primetone.decoding._decoder import engine_for
from tests.assembly.bench import Bench
from tests.assembly.signals import PRIMES, TONES, block, blocks, has_tones, make_plan, samples

P = PRIMES[0]


def test_shuffled_and_repeated_blocks_give_each_frame_once_and_the_same_tones():
    frames = [0, 1, 2, 1_800_000_000, 2**63 - 1, -(2**63)]
    messages = blocks(frames)
    expected = {report.frame: report.estimate for report in Bench().send(*messages)}
    bench = Bench()
    reports = bench.send(*random.Random(1).sample(messages * 2, 2 * len(messages)))
    assert sorted(report.frame for report in reports) == sorted(frames)
    for report in reports:
        assert (report.estimate.status, report.time) == ("ok", float(report.frame))
        assert has_tones(report.estimate.frequencies)
        assert np.array_equal(report.estimate.frequencies, expected[report.frame].frequencies)
    assert all(reply["ok"] for reply in bench.replies)
    assert bench.faults["duplicate"] == len(messages)
    assert bench.faults["reordered"] > 0


def test_a_plain_block_gets_the_plain_reply():
    bench = Bench()
    bench.send(block(4, P), block(4, P), block(4, P, ticket=9))
    plain = {"v": 1, "frame": 4, "prime": P, "ok": True}
    assert bench.replies == [plain, plain, {**plain, "ticket": 9, "note": "duplicate"}]


def test_the_deadline_counts_from_the_first_block_and_late_blocks_reopen_nothing():
    bench = Bench(deadline=1.0)
    bench.now = 50.0
    assert not bench.send(block(0, P)) + bench.wait(0.9) + bench.send(*blocks([0], PRIMES[1:5]))
    (report,) = bench.wait(0.11)
    assert (report.estimate.status, report.estimate.blocks) == ("degraded", 5)
    assert has_tones(report.estimate.frequencies)
    assert not bench.send(*blocks([0], PRIMES[5:])) + bench.wait(100)
    assert [reply["ok"] for reply in bench.replies] == [True, True]
    assert bench.faults == {"late": 2}
    assert (bench.node(PRIMES[6]).late, bench.node(PRIMES[6]).missed) == (1, 1)


def test_runs_and_arrays_are_kept_apart():
    bench = Bench(make_plan(), make_plan("yard"))
    streams = [blocks([0]), blocks([0], run="again"), blocks([0], array="yard")]
    reports = bench.send(*(message for row in zip(*streams, strict=True) for message in row))
    assert [(r.array, r.run) for r in reports] == [
        ("hall", None),
        ("hall", "again"),
        ("yard", None),
    ]
    assert not bench.faults


def test_what_is_learned_in_one_run_does_not_reach_the_next():
    bench = Bench(make_plan(average=4, clock_ppm=5.0))
    first, second = (bench.send(*blocks(range(5), run=run)) for run in "ab")
    for one, other in zip(first, second, strict=True):
        assert np.array_equal(one.estimate.frequencies, other.estimate.frequencies)


def test_datatype_and_scale_give_the_true_amplitude():
    counts = [np.rint(samples(0, p).view("<f4") * 128 + 128).astype("u1") for p in PRIMES]
    messages = [block(0, 0, values, dtype="cu8", scale=10) for values in counts]
    (report,) = Bench().send(*messages)
    assert report.estimate.amplitudes[:3] == pytest.approx([3, 1, 0.3], rel=0.02)


def test_a_nodes_true_rate_is_used():
    fast = 1 + 1e-4
    seen = {hertz / fast: level for hertz, level in TONES.items()}
    (report,) = Bench().send(*(block(0, p, samples(0, p, seen), rate=p * fast) for p in PRIMES))
    assert has_tones(report.estimate.frequencies)


def test_provisional_reports_come_before_the_final_one():
    reports = Bench(provisional=True).send(*blocks([0]))
    assert [report.final for report in reports] == [False] * (len(reports) - 1) + [True]
    assert has_tones(reports[-2].estimate.frequencies)


BAD = [
    ("malformed", b"\xc1junk", "msgpack map"),
    ("malformed", block(0, P, v=2), "'v' must be 1"),
    ("malformed", block(0, P, frame=...), "missing key 'frame'"),
    ("malformed", block(0, P, frame=0.5), "'frame'"),
    ("malformed", block(0, P, dtype="float"), "SigMF"),
    ("malformed", block(0, P, rate=-1), "'rate'"),
    ("oversized", block(0, P, data=bytes(1 << 24)), "bytes"),
    ("non_finite", block(0, P, np.where(np.arange(P) == 7, np.nan, 0).astype("<c8")), "NaN"),
    ("non_finite", block(0, P, np.full(P, -np.inf, "<c8")), "infinity"),
    ("non_finite", block(0, P, scale=float("nan")), "'scale'"),
    ("non_finite", block(0, P, scale=1e300), "'scale'"),
    ("wrong_length", block(0, P + 1), f"got {P + 1}"),
    ("wrong_length", block(0, P, data=b""), "got 0"),
    ("wrong_length", block(0, P, data=b"abc"), "8 bytes each"),
    ("wrong_plan", block(0, P, array="barn"), "'barn'"),
    ("wrong_plan", block(0, P, samples(0, P).real, dtype="rf32_le"), "iq"),
    ("wrong_plan", block(0, P, rate=48000), "48000"),
]


@pytest.mark.parametrize(("cause", "message", "words"), BAD, ids=[f"{c}-{w}" for c, _, w in BAD])
def test_a_bad_block_is_counted_answered_and_logged_and_takes_no_ones_place(cause, message, words):
    bench = Bench()
    assert not bench.send(message)
    assert bench.replies[0]["ok"] is False
    assert words in bench.replies[0]["error"]
    assert words in bench.lines[0]
    (report,) = bench.send(*blocks([0]))
    assert report.estimate.status == "ok"
    assert bench.faults == {cause: 1}


@pytest.mark.filterwarnings("error")
def test_random_samples_of_any_datatype_never_stop_it():
    rng, bench = np.random.default_rng(2), Bench(deadline=1)
    sizes = {"cu8": 2, "ci16_be": 4, "cu32_le": 8, "cf32_le": 8, "cf64_le": 16}
    for frame in range(40):
        for prime in PRIMES:
            dtype = rng.choice(list(sizes))
            data = rng.bytes(rng.choice([1, 2, 16, prime * 16])) * prime * 16
            scale = [None, 0.0, -1e-30, 1e11][rng.integers(4)]
            message = block(
                frame, prime, dtype=dtype, data=data[: prime * sizes[dtype]], scale=scale
            )
            for report in bench.send(message) + bench.wait(0.1):
                assert np.isfinite([report.estimate.floor_db, *report.estimate.amplitudes]).all()
    assert "undecodable" not in bench.faults


def test_a_decoder_that_fails_costs_only_its_frame():
    class Failing:
        stateless = True

        def __init__(self, plan):
            self.transform = engine_for(plan).transform

        def solve(self, spectra, final):
            raise ZeroDivisionError

    bench = Bench(engine=Failing)
    assert [r.estimate.status for r in bench.send(*blocks([0, 1]))] == ["insufficient"] * 2
    assert bench.faults == {"undecodable": 2}
    assert "ZeroDivisionError" in bench.lines[0]


def test_logging_is_bounded_and_sums_up():
    bench = Bench()
    bench.send(*[b"junk"] * 1000, block(0, P, node="a\nb", array="barn"))
    assert len(bench.lines) == _log.BURST + 1
    assert "\n" not in bench.lines[-1]
    bench.watch.health(61)
    assert f"{1000 - _log.BURST} more" in bench.lines[-1]


def test_a_flood_of_stray_frames_is_capped_and_spares_the_real_ones():
    bench = Bench(make_plan(), make_plan("yard"), frames=OpenFrames(max_frames=20))
    bench.send(*blocks([7], PRIMES[:3]), block(7, P, array="yard"))
    strays = bench.send(*blocks(range(10**6, 10**8, 10**6), [P]))
    assert len(bench.assembler.frames) == 20
    assert {report.estimate.status for report in strays} == {"insufficient"}
    assert bench.faults["closed_early"] == len(strays)
    reports = bench.send(*blocks([7], PRIMES[3:]), *blocks([7], PRIMES[1:], array="yard"))
    assert [(r.frame, r.estimate.status) for r in reports] == [(7, "ok")] * 2
    assert bench.node(PRIMES[1]).state == "ok"


def test_memory_is_capped_and_a_backlog_decodes_the_same():
    bench = Bench(frames=OpenFrames(max_bytes=400_000))
    assert not bench.send(*blocks(range(10), PRIMES[:6]))
    reports = bench.send(*blocks(range(10), PRIMES[6:]))
    for late, prompt in zip(reports, Bench().send(*blocks(range(10))), strict=True):
        assert np.array_equal(late.estimate.amplitudes, prompt.estimate.amplitudes)
    assert bench.send(*blocks(range(10, 40), PRIMES[:6]))
    assert sum(frame.nbytes for frame in bench.assembler.frames) <= 400_000


def test_by_default_a_played_frame_waits_for_a_late_starter_but_a_live_one_does_not():
    bench = Bench()
    bench.send(*blocks([1_799_999_999], PRIMES[1:]), *blocks([0, 1, 2], PRIMES[1:], run="file"))
    assert [report.frame for report in bench.wait(2.1)] == [1_799_999_999]
    for frame in (0, 1):  # Slow, but coming.
        assert not bench.wait(7)
        (report,) = bench.send(block(frame, P, run="file"))
        assert report.estimate.status == "ok"
    assert not bench.wait(9)
    assert [(r.frame, r.estimate.status) for r in bench.wait(2)] == [(2, "degraded")]


def test_a_node_far_ahead_is_held_until_the_others_catch_up_or_fall_silent():
    bench = Bench()
    bench.send(*blocks(range(LEAD_FRAMES + 10), [P], ticket=1))
    assert bench.is_held()
    leader = bench.answers[-1].receipt
    bench.send(*blocks(range(9), PRIMES[1:], ticket=1))
    assert not bench.is_held()
    bench.send(*blocks([9], PRIMES[1:], ticket=1))
    assert not bench.assembler.is_ahead(leader, 0)
    bench.send(*blocks(range(LEAD_FRAMES + 10, LEAD_FRAMES + 20), [P], ticket=1))
    assert bench.is_held()
    bench.now += 11
    assert not bench.is_held()


def test_a_sender_without_tickets_is_held_only_near_the_cap():
    bench = Bench(frames=OpenFrames(max_frames=200))
    bench.send(*blocks(range(100), [P]))
    assert not bench.is_held()
    bench.send(block(100, P))
    assert bench.is_held()


def test_a_silent_node_is_named_until_it_returns():
    bench = Bench(deadline=0.1)
    assert bench.node(P).state == "waiting"
    bench.send(*blocks([0], dropped=0), *blocks([1, 2, 3], PRIMES[1:]))
    bench.wait(0.2)
    assert (bench.node(P).state, bench.node(P).missed) == ("silent", 3)
    assert f"silent: prime {P} (node 'n{P}')" in bench.lines[-1]
    bench.send(block(9, P, dropped=8))
    assert (bench.node(P).state, bench.node(P).dropped) == ("ok", 8)
    assert [line.split(": ")[1] for line in bench.lines[-2:]] == ["gap", "sending"]
    bench.now += 6
    assert bench.node(P).state == "silent"


SPOILERS = {
    "clipping": lambda frame: np.clip(samples(frame, P).view("<f4") * 4, -1, 1),
    "stuck": lambda frame: np.full(P, 0.25, "<c8"),
    "noisy": lambda frame: samples(frame, P, noise=2),
}


@pytest.mark.parametrize(
    ("state", "spoil"), [*SPOILERS.items(), ("stuck", lambda _: samples(0, P))]
)
def test_a_bad_node_is_named_and_left_out_only_while_it_is_bad(state, spoil):
    bench = Bench()
    bench.send(*blocks([0]))
    for frame in (1, 2):
        (report,) = bench.send(block(frame, P, spoil(frame)), *blocks([frame], PRIMES[1:]))
        assert (report.estimate.status, report.estimate.blocks) == ("degraded", 6)
        assert has_tones(report.estimate.frequencies)
        assert bench.node(P).state == state
    assert bench.lines[0] == f"hall: {state}, and left out: prime {P} (node 'n{P}')"
    (report,) = bench.send(*blocks([3]))
    assert (report.estimate.status, bench.node(P).state) == ("ok", "ok")


def test_clock_and_gain_reach_a_nodes_health():
    bench = Bench(make_plan(clock_ppm=10.0))
    for frame in range(30):
        slow = {hertz * (1 + 5e-6): 1.06 * level for hertz, level in TONES.items()}
        bench.send(block(frame, P, samples(frame, P, slow)), *blocks([frame], PRIMES[1:]))
    assert bench.node(P).clock_ppm == pytest.approx(-5, abs=1)
    assert bench.node(P).gain_db == pytest.approx(0.5, abs=0.15)


def test_hello_gives_the_frame_and_the_time_into_it():
    bench = Bench(make_plan(resolution=2.5))
    bench.now = 1.0
    hello = {"v": 1, "hello": True, "array": "hall", "node": "pico", "prime": P, "ticket": 5}
    bench.send(msgpack.packb(hello), msgpack.packb({**hello, "prime": 13}))
    good, bad = bench.replies
    assert (good["frame"], good["into_us"], good["ticket"]) == (4_500_000_002, 200_000, 5)
    assert (bad["ok"], bad["hello"], bad["ticket"]) == (False, True, 5)


@given(st.lists(st.integers(-20, 20)))
def test_a_frame_set_is_a_set(frames):
    ranges = _ledger.FrameSet()
    for frame in frames:
        ranges.add(frame)
    for one in (ranges, _ledger.FrameSet(ranges.ranges())):
        assert {frame for frame in range(-22, 23) if frame in one} == set(frames)
    assert len(ranges.ranges()) == sum(frame - 1 not in frames for frame in set(frames))


def test_strays_cannot_flush_a_frame_set():
    ranges = _ledger.FrameSet([(0, 999)])
    for stray in range(2000, 40_000, 2):
        ranges.add(stray)
    assert len(ranges.ranges()) <= _ledger.MAX_RANGES
    assert all(frame in ranges for frame in (500, 39_998, 39_000))
