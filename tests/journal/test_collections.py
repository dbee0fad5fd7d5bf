import json
import shutil

import numpy as np
import pytest
import sigmf

from primetone import Plan, PrimetoneError
from primetone.base._datatypes import parse_datatype
from primetone.journal._reader import JournalReader, read_blocks
from primetone.journal._writer import write_journal
from primetone.journal.collections._import import Collection
from primetone.planning._plan_file import plan_to_toml
from primetone.protocol._wire import Block, encode_block
from tests.support import PRIMETONE, ROOT, run

SAMPLE = ROOT / "tests/samples/collection-v1"
PRIMES = (211, 251, 293, 331, 383)
COMMON = {"resolution": 1.0, "tones": 2, "primes": PRIMES}
HALL = Plan(name="Hall/1", samples="iq", band=(1e6, 1.02e6), center=1.01e6, **COMMON)
YARD = Plan(name="hall 1", samples="real", band=(0, 1e4), center=0, **COMMON)
NOW = 1_700_000_000


def block(plan, frame, prime, dtype, **extras):
    times = frame % 7 + np.arange(prime) / prime
    noise = np.random.default_rng([frame, prime]).normal(0, 1e-3, prime)
    tone = 0.5 * np.exp(2j * np.pi * (1234.5 + frame % 7) * times) + noise
    data = parse_datatype(dtype).encode(tone if plan.samples == "iq" else tone.real)
    return Block(array=plan.name, node=f"n{prime}", frame=frame, dtype=dtype, data=data, **extras)


def untidy_frames():
    """Two arrays, with a lost block, a node that changes, frames out of order and a second run."""
    for frame in (0, 1, 2, 3, 5, 4, 6):
        primes = PRIMES[1:] if frame == 2 else PRIMES
        yield [block(HALL, NOW + frame, p, "cu8" if frame == 6 else "ci16_le") for p in primes]
        extras = {"scale": 2.5, "dropped": frame // 3}
        yield [block(YARD, frame, p, "rf32_be", rate=p * (1 + 1e-7), **extras) for p in PRIMES]
    yield [block(YARD, 0, p, "rf32_be", run="again") for p in PRIMES]


def messages(frames):
    return [sorted(map(encode_block, blocks)) for blocks in frames]


def messages_in(journal):
    return messages(read_blocks(f)[0] for f in JournalReader(journal, pytest.fail).frames())


def primetone(*arguments):
    done = run(PRIMETONE, *arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    write_journal(folder / "journal", [HALL, YARD], untidy_frames())
    primetone("export", folder / "journal", "-o", folder / "site")
    return folder


def test_a_round_trip_replays_to_the_same_reports(exported, tmp_path):
    primetone("import", exported / "site", "-o", tmp_path / "again")
    assert messages_in(tmp_path / "again") == messages(untidy_frames())
    before = primetone("replay", exported / "journal", "--json")
    assert [len(json.loads(line)["tones"]) for line in before.splitlines()] == [1] * 15
    assert primetone("replay", tmp_path / "again", "--json") == before


@pytest.mark.filterwarnings("error:Found undeclared")
def test_the_sigmf_package_validates_and_reads_it(exported):
    collection = sigmf.fromfile(exported / "site/site.sigmf-collection")
    collection.verify_stream_hashes()
    recordings = [collection.get_SigMFFile(name) for name in collection.get_stream_names()]
    assert len(recordings) == 15
    for recording in recordings:
        recording.validate()
    first = recordings[0]
    assert first.get_global_field("core:sample_rate") == 211
    assert first.get_captures()[0]["core:datetime"] == "2023-11-14T22:13:20.000000Z"
    assert first.get_captures()[0]["core:frequency"] == 1.01e6
    expected = parse_datatype("ci16_le").decode(block(HALL, NOW, 211, "ci16_le").data)
    np.testing.assert_allclose(first.read_samples(0, 211), expected)
    # Frames 0 to 3 run on; 5, 4 and 6 each break the run.
    assert len(recordings[2].get_captures()) == 3


def test_a_range_of_time(exported, tmp_path):
    primetone("export", exported / "journal", "-o", tmp_path, "--from", "1", "--to", "3")
    assert [frame[0].frame for frame in Collection(tmp_path).frames()] == [1, 2]


def test_a_failure_leaves_nothing_and_overwrites_nothing(exported, tmp_path):
    done = run(PRIMETONE, "export", exported / "journal", "-o", tmp_path / "a", "--to", "-5")
    assert (done.returncode, list(tmp_path.iterdir())) == (1, [])
    assert "no frame is in that range" in done.stderr
    done = run(PRIMETONE, "import", exported / "site", "-o", exported / "journal")
    assert "already exists" in done.stderr


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("site.sigmf-collection", b'version": 1', b'version": 2', "Upgrade primetone"),
        ("Hall_1-211.sigmf-data", b"\0", b"\1", "does not match its core:sha512"),
        ("Hall_1-211.sigmf-meta", b'prime": 211', b'prime": 223', "whole blocks"),
        ("Hall_1-211.sigmf-meta", b"primetone:frame", b"frame", "primetone:frame"),
    ],
)
def test_damage_is_refused(exported, tmp_path, name, old, new, message):
    path = shutil.copytree(exported / "site", tmp_path / "site") / name
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(PrimetoneError, match=message):
        Collection(path.parent)


def test_a_collection_from_another_program(tmp_path):
    frames = [[block(YARD, frame, p, "ri16_le") for p in PRIMES] for frame in range(3)]
    for index, prime in enumerate(PRIMES):
        data = tmp_path / f"n{prime}.sigmf-data"
        data.write_bytes(b"".join(frame[index].data for frame in frames) + bytes(20))
        fields = {"core:datatype": "ri16_le", "core:sample_rate": prime}
        sigmf.SigMFFile(data_file=data, global_info=fields).tofile(data.with_suffix(".sigmf-meta"))
    names = [f"n{prime}.sigmf-meta" for prime in PRIMES]
    sigmf.SigMFCollection(names, base_path=tmp_path).tofile(tmp_path / "bench")
    with pytest.raises(PrimetoneError, match="--plan"):
        Collection(tmp_path)
    with pytest.raises(PrimetoneError, match="must hold iq samples"):
        Collection(tmp_path, HALL)
    (tmp_path / "plan.toml").write_text(plan_to_toml(YARD))
    primetone("import", tmp_path, "--plan", tmp_path / "plan.toml", "-o", tmp_path / "journal")
    assert messages_in(tmp_path / "journal") == messages(frames)


def test_version_1_still_opens():
    collection = Collection(SAMPLE)
    frames = list(collection.frames())
    assert list(collection.plans) == ["sample"]
    assert [[(b.frame, b.prime) for b in frame] for frame in frames] == [
        [(frame, prime) for prime in (101, 127, 149)] for frame in (4, 5)
    ]
    assert frames[1][0].data == bytes(range(1, 102))
