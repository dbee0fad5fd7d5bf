"""Senders that number frames by their own dates, on a made-up clock.

Each block's first sample holds the moment that it was taken in, and the journal is real.
"""

import random
import shutil
import zlib
from collections import Counter
from types import SimpleNamespace

import msgpack
import numpy as np
import pytest

from primetone.assembly._answers import Postponed
from primetone.assembly._frames import FrameKey
from primetone.assembly._report import is_stray
from primetone.decoding._estimate import no_tones
from primetone.journal._limits import JournalLimits
from primetone.journal._reader import JournalReader, read_blocks
from primetone.journal._writer import JournalWriter
from primetone.server._recorder import Recorder
from tests.assembly.bench import Bench
from tests.assembly.signals import PRIMES, block, blocks, make_plan, samples
from tests.support import ROOT

P = PRIMES[0]
EPOCH = 1_800_000_000


class Idle:
    """An engine that finds nothing, at no cost."""

    stateless = True

    def __init__(self, plan):
        pass

    def transform(self, values, *_):
        return SimpleNamespace(nbytes=0, moment=values[0])

    def solve(self, spectra, final):
        return no_tones(len(spectra), len(PRIMES))


class Site:
    def __init__(self, folder, rate=1, **options):
        self.folder, self.rate, self.options = folder, rate, options
        self.plan = make_plan(resolution=float(rate))
        self.dates = dict.fromkeys(PRIMES, 0)
        """Seconds by which each node is ahead."""
        self.own = self.moment = 0
        self.sent, self.reports, self.synced = set(), [], set()
        self.chance = random.Random(0)
        self.start()

    def start(self, **limits):
        self.journal = JournalWriter(self.folder, [self.plan], print, JournalLimits(**limits))
        record = Recorder(self.journal, print, print)
        options = {"ledger": self.journal.ledger, "record": record, **self.options}
        self.bench = Bench(self.plan, engine=Idle, **options)
        for _, held in self.journal.unreported_frames():
            self.bench.assembler.restore(held, self.moment / self.rate)

    def restart(self, **limits):
        self.journal.__exit__()
        self.start(**limits)

    def message(self, prime, moment):
        date = self.own if prime in self.synced else self.dates[prime]
        frame = (EPOCH + date) * self.rate + moment
        keys = {"synced": True} if prime in self.synced else {}
        return block(frame, prime, np.full(prime, moment, "<c8"), ticket=1, **keys)

    def send(self, prime, moment):
        self.bench.assembler.epoch = EPOCH + self.own
        self.keep(self.bench.send(self.message(prime, moment)))
        assert self.bench.replies[0]["ok"]
        self.sent.add((prime, moment))

    def keep(self, reports):
        for report in reports:
            self.journal.mark_reported(FrameKey(report.array, report.run, report.frame))
        self.reports += reports

    def play(self, seconds, primes=PRIMES):
        for _ in range(seconds * self.rate):
            self.moment += 1
            self.keep(self.bench.wait(self.moment / self.rate - self.bench.now))
            for prime in self.chance.sample(primes, len(primes)):
                self.bench.now += self.chance.uniform(0, 0.01) / self.rate
                self.send(prime, self.moment - 1)

    def check(self):
        """Nothing is lost, doubled or mixed. Returns how many blocks each moment's frame has."""
        for _ in range(3):
            self.keep(self.bench.wait(11))
        assert not list(self.journal.unreported_frames())
        self.journal.__exit__()
        stored, fullest = [], {}
        for frame in JournalReader(self.folder, pytest.fail).frames():
            held, damage = read_blocks(frame)
            moments = [int(np.frombuffer(one.data, "<f4")[0]) for one in held]
            assert not damage
            assert len(set(moments)) <= 1, (frame.key, moments)
            stored += zip((one.prime for one in held), moments, strict=True)
            for moment in moments[:1]:
                fullest[moment] = max(fullest.get(moment, 0), len(held))
        assert sorted(stored) == sorted(self.sent)
        for report in self.reports:
            assert len({one.moment for one in report.spectra}) <= 1
        return [fullest[moment] for moment in sorted(fullest)]

    @property
    def shown(self):
        return [len(report.arrivals) for report in self.reports if not report.stray]

    @property
    def log(self):
        return "\n".join(self.bench.lines)


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


@pytest.mark.parametrize(("wrong", "own"), [(1, 0), (3, 0), (3, 3600)])
@pytest.mark.parametrize("offset", [-EPOCH, -180, -4, 4, 10])
def test_dates_that_are_wrong_from_the_start(site, offset, wrong, own):
    site.own = own
    site.dates |= dict.fromkeys(PRIMES[:wrong], offset)
    site.play(25)
    nodes = [site.bench.node(prime) for prime in PRIMES]
    state = "ahead" if offset > 0 else "behind"
    assert [node.state for node in nodes] == [state] * wrong + ["ok"] * (7 - wrong)
    assert nodes[0].date_offset == pytest.approx(offset, abs=0.2)
    assert not any(node.missed for node in nodes[wrong:])
    assert site.check() == site.shown == [7 - wrong] * 25
    if offset == -180:
        assert f"node 'n{P}' is 180 s behind" in site.log
        assert f"prime {PRIMES[-1]}" not in site.log


@pytest.mark.parametrize(("step", "rate"), [(-20, 1), (-3, 1), (3, 1), (20, 1), (-3, 20), (20, 20)])
def test_a_nodes_date_steps_and_is_put_right(tmp_path, step, rate):
    site = Site(tmp_path, rate)
    for offset in (0, step, 0):
        site.dates[P] = offset
        site.play(4 if rate > 1 else 30)
    assert site.bench.node(P).state == "ok"
    sizes = site.check()
    assert set(sizes) == set(site.shown) == {6, 7}
    assert sizes[-rate:] == [7] * rate
    assert "duplicate" not in site.bench.faults


def test_a_date_that_went_back_is_named(site):
    site.play(30)
    site.dates[P] = -20
    site.play(1)
    assert "the node's date went back, and is 20 s behind" in site.log


@pytest.mark.parametrize("step", [-20, -2, 20])
@pytest.mark.parametrize("who", ["nodes", "aggregator", "aggregator and its followers"])
def test_a_whole_array_carries_on_when_a_date_steps(site, who, step):
    site.synced = set(PRIMES) if "followers" in who else set()
    site.play(30)
    if who == "nodes":
        site.dates = dict.fromkeys(PRIMES, step)
    else:
        site.own = step
    site.play(30)
    assert site.check() == site.shown == [7] * 60
    assert site.reports[-1].run is None
    if site.synced and step < 0:
        assert "this machine's date went back" in site.log


def test_a_node_that_missed_frames_is_in_time_for_their_second_round(site):
    site.synced = set(PRIMES)
    site.play(30, PRIMES[1:])
    site.own = -20
    site.play(30)
    assert site.check()[31:] == [7] * 29


def test_followers_of_a_wrong_aggregator_are_kept_from_nodes_that_are_right(site):
    site.own, site.synced = 10, {P}
    site.play(30)
    assert site.check()[3:] == [6] * 27


def test_nodes_ahead_that_started_first_do_not_meet_the_others(site):
    site.dates |= dict.fromkeys(PRIMES[:3], 10)
    site.play(15, PRIMES[:3])
    site.play(20)
    assert site.check() == [3] * 15 + [4] * 20


def test_a_node_that_joins_behind_does_not_fill_old_frames_in_a_replay(site):
    site.play(30, PRIMES[1:])
    site.dates[P] = -10
    site.play(20)
    assert site.check() == [6] * 50


def test_a_node_one_frame_ahead_is_found(site):
    site.play(5)
    site.dates[P] = 1
    site.play(10)
    assert site.bench.node(P).state == "ahead"
    assert site.check()[5:] == [6] * 10


@pytest.mark.parametrize(("date", "synced"), [(0, False), (0, True), (10, False)])
def test_a_backlog_is_not_a_date(site, date, synced):
    site.dates[P], site.synced = date, {P} if synced else set()
    site.play(10)
    site.play(20, PRIMES[1:])
    waiting = list(range(10, 30))
    for _ in range(30):
        site.play(1, PRIMES[1:])
        waiting.append(site.moment - 1)
        for _ in waiting[: 1 if synced and site.moment < 40 else 3]:
            site.send(P, waiting.pop(0))
    assert site.check() == [6 if date else 7] * 60


@pytest.mark.parametrize("limits", [{}, {"rotate_bytes": 20_000}])
def test_a_restart_knows_a_resent_block_from_one_whose_date_went_back(site, limits):
    site.restart(**limits)
    site.dates[P] = 10
    site.play(30)
    site.restart(**limits)
    for prime in PRIMES:
        site.send(prime, 29)
        assert site.bench.replies[0]["note"] == "duplicate"
    site.dates = dict.fromkeys(PRIMES, -20)
    site.play(10)
    assert site.check() == [6] * 30 + [7] * 10


def test_a_date_that_goes_back_further_than_blocks_are_remembered(site, monkeypatch):
    monkeypatch.setattr("primetone.assembly._ledger._DIGESTS_KEPT", 8)
    site.play(100)
    site.dates = dict.fromkeys(PRIMES, -90)
    site.play(10)
    assert site.check() == [7] * 110


def test_a_full_disk_does_not_make_it_forget_who_is_ahead(site, monkeypatch):
    def refuse(*_):
        raise Postponed("full")

    site.dates[P] = 10
    site.play(10)
    with monkeypatch.context() as patch:
        patch.setattr(Recorder, "record", refuse)
        for _ in range(12):
            site.keep(site.bench.wait(1))
            site.bench.send(*(site.message(prime, 10) for prime in PRIMES))
    site.moment = 22
    for moment in range(10, 22):
        for prime in PRIMES:
            site.send(prime, moment)
    site.play(5)
    assert site.check() == [6] * 27


def test_another_file_under_the_same_numbers_is_kept_and_the_same_one_is_not():
    bench = Bench()

    def play(hertz):
        ones = ((f, p) for p in PRIMES for f in range(3))
        return bench.send(*(block(f, p, samples(f, p, {hertz: 0.5})) for f, p in ones))

    for run, hertz in ((None, 1000.5), ("~1", 2000.5), ("~2", 3000.5)):
        reports = play(hertz)
        assert [(r.run, r.frame, r.stray) for r in reports] == [(run, f, False) for f in range(3)]
        assert reports[0].estimate.frequencies == pytest.approx([hertz], abs=0.01)
    assert "--run" in bench.lines[0]
    assert not play(1000.5) + play(2000.5)
    assert bench.faults["duplicate"] == 42


def test_files_played_in_real_time_may_start_apart():
    bench, reports = Bench(), []
    for second in range(20):
        reports += bench.wait(1) + bench.send(*blocks([second], PRIMES[:3]))
        reports += bench.send(*blocks([second - 6], PRIMES[3:])) if second >= 6 else []
    assert [(r.run, len(r.arrivals)) for r in reports] == [(None, 7)] * 14


def test_two_nodes_with_one_prime_are_named():
    bench = Bench()
    bench.send(block(0, P), block(0, P, samples(1, P), node="twin"))
    assert f"node 'n{P}' sends that prime too" in bench.lines[0]
    assert [(r.run, r.estimate.status) for r in bench.send(*blocks([0], PRIMES[1:]))] == [
        (None, "ok")
    ]
    assert is_stray("~1", 1, 7)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"center": 868e6}, "center = 868 MHz, but 'hall' here has 433 MHz"),
        ({"resolution": 2}, "resolution = 2 Hz, but 'hall' here has 0.1 Hz"),
        ({"center": float("nan")}, "center = nan"),
        ({"center": 433_000_000, "resolution": float(np.float32(0.1))}, None),
    ],
)
def test_a_block_or_hello_of_another_plan_is_refused_by_name(keys, words):
    bench = Bench(make_plan(center=433e6, band=(432.999e6, 433.001e6), resolution=0.1))
    hello = {"v": 1, "hello": True, "array": "hall", "node": "north"}
    bench.send(block(0, P, **keys), msgpack.packb(hello | keys))
    for reply in bench.replies:
        assert reply["ok"] if words is None else words in reply["error"]
    assert bench.faults == ({"wrong_plan": 2} if words else {})


@pytest.mark.parametrize("one_board", [False, True])
def test_one_board_has_longer_frames_so_both_sides_must_know_of_it(one_board):
    bench = Bench(make_plan(one_board=one_board))
    bench.send(block(0, P, one_board=not one_board or None))
    assert "one_board" in bench.replies[0]["error"]
    (report,) = bench.send(*blocks([3], one_board=one_board))
    assert report.time == (24 if one_board else 3)
    bench.send(
        msgpack.packb({"v": 1, "hello": True, "array": "hall", "node": "n", "one_board": one_board})
    )
    assert bench.replies[0]["frame"] == EPOCH // (8 if one_board else 1)


def test_a_stored_journal_with_withdrawn_blocks_opens_whole(tmp_path):
    """One node sent 16 frames. For the last 4, one 10 s ahead and one 10 s behind joined."""
    folder = shutil.copytree(ROOT / "tests/samples/journal-side-runs", tmp_path / "journal")
    reader, sizes = JournalReader(folder, pytest.fail), Counter()
    for frame in reader.frames():
        held, damage = read_blocks(frame)
        assert len({one.data[:4] for one in held}) <= 1
        assert not damage
        sizes[frame.key.run] += len(held)
    assert sizes == {None: 16, "~1": 4, "~2": 4}
    with JournalWriter(folder, reader.plans.values(), pytest.fail) as journal:
        assert journal.ledger.digest(FrameKey("hall", None, EPOCH), 17) == zlib.crc32(bytes(8 * 17))
        assert not journal.ledger.has_block(FrameKey("hall", None, EPOCH + 22), 19)


@pytest.mark.parametrize(
    "steps",
    [
        [(9, {0: 7, 1: 7}), (4, 7), (6, 0)],
        [(12, dict.fromkeys(range(4), -60)), (20, -20)],
        [(5, 20), (25, {2: 0, 3: 60}), (8, 0)],
    ],
)
def test_steps_that_follow_one_another(site, steps):
    for seconds, dates in steps:
        site.play(seconds)
        dates = dates if isinstance(dates, dict) else dict.fromkeys(range(7), dates)
        site.dates |= {PRIMES[place]: date for place, date in dates.items()}
    site.play(10)
    site.check()


@pytest.mark.parametrize("offset", [-180, 0, 10])
def test_a_sender_that_stalls_or_batches_is_judged_by_when_it_has_caught_up(site, offset):
    site.dates[P] = offset
    for _ in range(8):
        site.play(2, PRIMES[1:])
        for moment in (site.moment - 2, site.moment - 1):
            site.send(P, moment)
    assert site.bench.node(P).date_offset == (pytest.approx(offset, abs=1.2) if offset else None)
    assert site.check() == [6 if offset else 7] * 16


def test_followers_are_not_blamed_when_the_aggregators_date_steps(site):
    site.synced = set(PRIMES)
    for own in (0, -3, 500):
        site.own = own
        site.play(2)
    assert "misdated" not in site.bench.faults


@pytest.mark.parametrize("back", [1, 2, 5])
@pytest.mark.parametrize("before_the_step", [False, True])
@pytest.mark.parametrize("then", [0, 500])
def test_a_followers_last_block_by_the_old_date_stays_apart(site, back, before_the_step, then):
    """Its frame is lived again, while open or after it has closed, and the date may step on."""

    def send(prime, frame, moment):
        site.bench.assembler.epoch = EPOCH + site.own
        values = np.full(prime, moment, "<c8")
        site.keep(site.bench.send(block(EPOCH + frame, prime, values, synced=True)))
        site.sent.add((prime, moment))

    site.bench.now, site.own = 1, 0 if before_the_step else -back
    send(P, 0, 0)
    site.bench.now, site.own = 1.1, -back
    send(PRIMES[1], -back, 0)
    site.keep(site.bench.wait(back - 0.1))
    site.own += then
    for prime in PRIMES[1:]:
        send(prime, 0, back)
    assert site.check() == [1, 6]
