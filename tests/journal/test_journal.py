import errno
import os
import random
import shutil
import sys

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from primetone import PrimetoneError
from primetone.assembly._frames import FrameKey, key_of
from primetone.base._quantities import parse_duration, parse_size, parse_time
from primetone.journal import _format as layout
from primetone.journal import _writer as _journal_writer
from primetone.journal._limits import JournalLimits
from primetone.journal._reader import JournalReader, read_blocks
from primetone.journal._writer import JournalWriter, write_journal
from primetone.protocol._wire import Block, encode_block
from tests.assembly.signals import PRIMES, make_plan

PLANS = [make_plan()]
P, Q = PRIMES[:2]


@pytest.fixture
def no_syncs(monkeypatch):
    monkeypatch.setattr(_journal_writer, "_sync_data", lambda _: None)
    monkeypatch.setattr(os, "fsync", lambda _: None)


def made(frame, prime, run=None):
    data = random.Random(frame * 1000 + prime).randbytes(2 * prime)
    return Block(array="hall", node="n", frame=frame, dtype="cu8", data=data, run=run)


def put(journal, block, late=False):
    journal.append(block, encode_block(block), late)
    journal.ledger.add_block(key_of(block), block.prime)


def report(journal, frame, run=None):
    journal.ledger.close(FrameKey("hall", run, frame))
    journal.mark_reported(FrameKey("hall", run, frame))


def writer(path, lines=None, plans=PLANS, **limits):
    return JournalWriter(
        path, plans, ([] if lines is None else lines).append, JournalLimits(**limits)
    )


def record(path, frames, **limits):
    with writer(path, **limits) as journal:
        for frame in frames:
            put(journal, made(frame, P))
            put(journal, made(frame, Q))
            report(journal, frame)


def read(path, *span, plans=()):
    """Each frame's primes, in order, and the complaints. Checks every sample."""
    lines, frames = [], []
    for stored in JournalReader(path, lines.append, plans).frames(*span):
        blocks, damage = read_blocks(stored)
        lines += damage
        assert all(block.data == made(block.frame, block.prime).data for block in blocks)
        frames.append((stored.key.frame, [block.prime for block in blocks]))
    return frames, lines


def whole(frames):
    return [(frame, [P, Q]) for frame in frames]


steps = st.lists(st.tuples(st.integers(0, 5), st.sampled_from([*PRIMES[:3], "report", "restart"])))


@given(steps=steps, rotate_bytes=st.sampled_from([1000, 1e9]))
def test_any_history_reads_back_each_block_once_and_restarts_where_it_stopped(
    tmp_path_factory, steps, rotate_bytes
):
    path, taken, reported = tmp_path_factory.mktemp("journal"), {}, []
    journal = writer(path, rotate_bytes=rotate_bytes)
    for frame, step in [*steps, (0, "restart")]:
        if step == "restart":
            journal.__exit__()
            journal = writer(path, rotate_bytes=rotate_bytes)
            waiting = {k.frame: [b.prime for b in bs] for k, bs in journal.unreported_frames()}
            assert waiting == {f: primes for f, primes in taken.items() if f not in reported}
        elif step == "report":
            if frame in taken and frame not in reported:
                report(journal, frame)
                reported.append(frame)
        else:
            key = FrameKey("hall", None, frame)
            assert journal.ledger.has_block(key, step) == (step in taken.get(frame, ()))
            assert journal.ledger.is_closed(key) == (frame in reported)
            if step not in taken.setdefault(frame, []):
                put(journal, made(frame, step), late=frame in reported)
                taken[frame].append(step)
    journal.__exit__()
    order = reported + [frame for frame in taken if frame not in reported]
    assert read(path) == ([(frame, taken[frame]) for frame in order], [])


def records(path):
    with layout.open_segment(path) as segment:
        return list(segment.walk())


@pytest.mark.usefixtures("no_syncs")
def test_a_tail_torn_anywhere_is_repaired(tmp_path):
    record(tmp_path / "whole", range(2))
    source = tmp_path / "whole" / "00000001.ptj"
    raw, found = source.read_bytes(), records(source)
    cuts = {cut for one in found for cut in (one.offset + 1, one.offset + 37, one.end - 1, one.end)}
    for cut in sorted(cuts):
        path, lines = tmp_path / str(cut), []
        path.mkdir()
        (path / source.name).write_bytes(raw[:cut])
        with writer(path, lines) as journal:
            for one in found:
                if one.kind == layout.Kind.BLOCK:
                    assert journal.ledger.has_block(one.key, one.prime) == (one.end <= cut)
                    if one.end > cut:
                        put(journal, made(one.key.frame, one.prime))
        assert bool(lines) == (cut not in [one.end for one in found])
        assert sorted(read(path)[0]) == whole(range(2))
        assert not read(path)[1]


@pytest.mark.usefixtures("no_syncs")
def test_fuzzed_damage_costs_only_the_records_it_touches_and_is_reported(tmp_path):
    record(tmp_path / "whole", range(6))
    source, rng = tmp_path / "whole" / "00000001.ptj", random.Random(4)
    raw, found = source.read_bytes(), records(source)
    for trial in range(300):
        near = rng.choice(found)
        start = rng.choice([rng.randrange(len(raw)), near.offset + rng.randrange(40)])
        stop = min(len(raw), start + rng.choice([1, 1, 8, 100, 2000]))
        flipped = bytes(byte ^ rng.randrange(1, 256) for byte in raw[start:stop])
        filler = rng.choice([flipped, b"\x89PTJ" * 9 + flipped, b""])
        path = tmp_path / str(trial)
        path.mkdir()
        (path / source.name).write_bytes(raw[:start] + filler + raw[stop:])
        frames, lines = read(path, plans=PLANS)
        got = [(frame, prime) for frame, primes in frames for prime in primes]
        stored = [one for one in found if one.kind == layout.Kind.BLOCK]
        spared = {(r.key.frame, r.prime) for r in stored if r.end <= start or r.offset >= stop}
        assert spared <= set(got)
        assert len(got) == len(set(got))
        assert len(frames) == len(dict(frames))
        assert lines or len(got) == len(stored)
        with writer(path):
            assert spared <= {(f, p) for f, primes in read(path)[0] for p in primes}


def test_samples_that_look_like_a_record_are_not_taken_for_one(tmp_path):
    inner = encode_block(made(99, P))
    forged = layout.pack_header(layout.Kind.BLOCK, FrameKey("hall", None, 99), P, inner, 0, 0.0)
    carrier = msgspec.structs.replace(made(1, P), data=(forged + inner).ljust(2 * PRIMES[6]))
    write_journal(tmp_path, PLANS, [[made(0, P), made(0, Q)], [carrier]])
    segment = tmp_path / "00000001.ptj"
    os.truncate(segment, records(segment)[-2].end - 1)
    assert read(tmp_path)[0] == whole([0])


def test_rotation_by_size_and_age_deletes_nothing(tmp_path):
    record(tmp_path, range(20), rotate_bytes=4000)
    count = len(layout.list_segments(tmp_path))
    assert count > 5
    with writer(tmp_path, rotate_seconds=1e-9) as journal:
        put(journal, made(3, PRIMES[2]), late=True)
        journal.maintain()
        journal.maintain()
    assert len(layout.list_segments(tmp_path)) in (count + 1, count + 2)
    assert read(tmp_path)[0] == [(f, [P, Q, PRIMES[2]] if f == 3 else [P, Q]) for f in range(20)]
    assert read(tmp_path, 3, 5)[0] == [(3, [P, Q, PRIMES[2]]), (4, [P, Q])]
    assert JournalReader(tmp_path, print).count_frames(3, 15) == 12


def test_retention_keeps_the_newest_and_remembers_the_rest(tmp_path):
    record(tmp_path, range(60), keep_bytes=30_000)
    assert 15_000 < sum(path.stat().st_size for path in tmp_path.iterdir()) <= 30_000
    frames, lines = read(tmp_path)
    assert (frames[-8:], lines) == (whole(range(52, 60)), [])
    for path in list(layout.list_segments(tmp_path).values())[:2]:
        os.utime(path, (0, 0))
    with writer(tmp_path, keep_seconds=3600) as journal:
        assert journal.ledger.has_block(FrameKey("hall", None, 0), P)
    assert 0 < len(read(tmp_path)[0]) < len(frames)


def test_a_damaged_checkpoint_falls_back_on_an_earlier_one(tmp_path):
    record(tmp_path, range(10), rotate_bytes=4000)
    with max(tmp_path.iterdir()).open("r+b") as file:
        file.write(bytes(100))
    with writer(tmp_path) as journal:
        assert all(journal.ledger.is_closed(FrameKey("hall", None, f)) for f in range(10))


def test_restarts_add_no_segment_unless_a_plan_has_changed(tmp_path):
    for frame in range(3):
        record(tmp_path, [frame])
    assert len(layout.list_segments(tmp_path)) == 1
    with writer(tmp_path, plans=[make_plan("yard")]):
        assert list(JournalReader(tmp_path, print).plans) == ["hall", "yard"]
    assert read(tmp_path) == (whole(range(3)), [])


def test_nothing_is_written_to_a_segment_that_was_deleted(tmp_path):
    with writer(tmp_path) as journal:
        max(tmp_path.iterdir()).unlink()
        journal.maintain()
        put(journal, made(0, P))
    assert read(tmp_path) == ([(0, [P])], [])


def test_a_failed_sync_is_never_taken_for_success(tmp_path, monkeypatch):
    def fail(_):
        monkeypatch.undo()
        raise OSError(errno.EIO, "Input/output error")

    journal = writer(tmp_path)
    put(journal, made(0, P))
    monkeypatch.setattr(_journal_writer, "_sync_data", fail)
    for attempt in (journal.sync, journal.sync, journal.__exit__):
        with pytest.raises(PrimetoneError, match="Input/output error"):
            attempt()
    assert journal.synced == 0


def test_what_cannot_be_carried_on_is_refused_and_left_alone(tmp_path, monkeypatch):
    path = tmp_path / "journal"
    with writer(path), pytest.raises(PrimetoneError, match="another process"):
        writer(path)
    with pytest.raises(PrimetoneError, match=r"resolution = 1.0; the plan now has 2.0"):
        writer(path, plans=[make_plan(resolution=2.0)])
    notes = tmp_path / "notes.txt"
    notes.write_text("mine")
    with pytest.raises(PrimetoneError, match="it is a file"):
        writer(notes)
    with pytest.raises(PrimetoneError, match="not a journal"):
        read(notes)
    with monkeypatch.context() as patch:
        patch.setattr(layout, "JOURNAL_VERSION", 2)
        record(tmp_path / "future", [0])
    for attempt in (read, writer):
        with pytest.raises(PrimetoneError, match="version 2"):
            attempt(tmp_path / "future")
    assert notes.read_text() == "mine"


def test_one_segment_stands_alone_and_a_missing_one_is_reported(tmp_path):
    with writer(tmp_path / "journal", rotate_seconds=1e-9) as journal:
        for frame in range(3):
            put(journal, made(frame, P))
            put(journal, made(frame, Q))
            report(journal, frame)
            journal.maintain()
    shutil.move(tmp_path / "journal" / "00000002.ptj", tmp_path / "copy")
    assert read(tmp_path / "copy") == (whole([1]), [])
    frames, (line,) = read(tmp_path / "journal")
    assert frames == whole([0, 2])
    assert "missing between 1 and 3" in line


def test_sizes_durations_and_times_as_people_write_them():
    assert [parse_size(t, "") for t in ("20G", "1.5 kB", "2MiB", "4096")] == [
        2e10,
        1500,
        2**21,
        4096,
    ]
    assert [parse_duration(t, "") for t in ("90", "15min", "1.5 H")] == [90, 900, 5400]
    assert [parse_time(t, "") for t in ("12.5", "1970-01-02 01:00+01:00")] == [12.5, 86400]
    for parse in (parse_size, parse_duration, parse_time):
        for text in ("", "nan", "soon", "5 parsecs", "1,5"):
            with pytest.raises(PrimetoneError, match="--flag must be"):
                parse(text, "--flag")


def test_without_flock_a_second_writer_is_still_refused(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fcntl", None)
    with writer(tmp_path), pytest.raises(PrimetoneError, match="another process"):
        writer(tmp_path)
    with writer(tmp_path):
        assert (tmp_path / "lock").exists()
