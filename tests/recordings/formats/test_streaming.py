"""Pipes, worker processes, memory, and damaged files."""

import contextlib
import gc
import io
import pickle
import sys
import tracemalloc

import numpy as np
import pytest
import soundfile
from scipy.io import savemat

from primetone import PrimetoneError
from tests.recordings.formats.files import (
    IQ,
    SIGNAL,
    STEREO,
    check,
    chunk,
    fmt,
    integers,
    opened,
    riff,
)
from tests.support import run

KINDS = ["wav", "flac", "npy", "npz", "mat", "csv"]


def write(path, samples):
    if path.suffix in (".wav", ".flac"):
        soundfile.write(path, (samples * 32768).astype(np.int16), 8000)
    elif path.suffix == ".npy":
        np.save(path, samples)
    elif path.suffix == ".npz":
        np.savez_compressed(path, x=samples, fs=8000)
    elif path.suffix == ".mat":
        savemat(path, {"s": {"x": samples, "fs": 8000}}, do_compression=True)
    else:
        rows = (f"{i / 8000},{value}\n" for i, value in enumerate(samples.tolist()))
        path.write_text("time,v\n" + "".join(rows))
    return path


def piped(monkeypatch, content, **flags):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    return opened("-", **flags)


@pytest.mark.parametrize("kind", KINDS)
def test_standard_input_is_known_by_its_content(tmp_path, monkeypatch, kind):
    content = write(tmp_path / f"a.{kind}", SIGNAL).read_bytes()
    check(piped(monkeypatch, content, rate=8000), SIGNAL, 8000)


def test_raw_samples_on_standard_input(monkeypatch):
    check(piped(monkeypatch, integers(STEREO, 1), datatype="cu8", rate=5), IQ, 5)


@pytest.mark.parametrize(("flags", "missing"), [({}, "--format"), ({"datatype": "cu8"}, "--rate")])
def test_a_missing_flag_is_named_before_the_pipe_ends(monkeypatch, flags, missing):
    with pytest.raises(PrimetoneError, match=f"standard input: .*{missing}"):
        piped(monkeypatch, integers(STEREO, 1) * 100, **flags)
    assert sys.stdin.buffer.tell() < 10_000


def test_an_interrupted_pipe_keeps_what_arrived(monkeypatch):
    class Receiver(io.BytesIO):
        def read1(self, size):
            if data := super().read1(size):
                return data
            raise KeyboardInterrupt

    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(Receiver(integers(STEREO, 1) * 10)))
    check(opened("-", datatype="cu8", rate=5), np.tile(IQ, 10), 5, "interrupted")


WORKER = """
import pickle, sys
for samples in pickle.load(sys.stdin.buffer):
    print(float(samples.read(7, 8)[0]))
assert not {"numba", "scipy"} & sys.modules.keys()
"""


def test_another_process_reads_pickled_samples(tmp_path, monkeypatch):
    recordings = [opened(write(tmp_path / f"a.{kind}", SIGNAL), rate=8000) for kind in KINDS]
    recordings.append(piped(monkeypatch, riff(fmt(), chunk(b"data", integers(SIGNAL), 0))))
    message = pickle.dumps([recording.samples for recording in recordings])
    done = run(sys.executable, "-c", WORKER, input=message, text=False)
    assert [float(line) for line in done.stdout.split()] == [SIGNAL[7]] * 7
    assert len(message) < 1000 * len(recordings)


def test_a_worker_without_the_temporary_file_decodes_the_original(tmp_path, monkeypatch):
    from_file = pickle.dumps(opened(write(tmp_path / "a.csv", SIGNAL)).samples)
    from_pipe = pickle.dumps(piped(monkeypatch, bytes(8), datatype="cu8", rate=1).samples)
    gc.collect()
    np.testing.assert_array_equal(pickle.loads(from_file).read(0, 400), SIGNAL)
    with pytest.raises(PrimetoneError, match="cannot read a pipe"):
        pickle.loads(from_pipe).read(0, 1)


@pytest.mark.parametrize("kind", KINDS[:-1])
def test_a_file_is_never_loaded_whole(tmp_path, kind):
    path = write(tmp_path / f"a.{kind}", np.tile(SIGNAL, 10_000))
    tracemalloc.start()
    try:
        samples = opened(path, rate=8000).samples
        last = samples.read(len(samples) - 400, len(samples))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(last, SIGNAL)
    assert peak < 2 * len(samples)


def test_a_table_longer_than_one_batch(tmp_path):
    samples = np.tile(SIGNAL, 400)
    path = write(tmp_path / "a.csv", samples)
    check(opened(path), samples, 8000)
    lines = path.read_text().splitlines(keepends=True)
    mended = opened(path, "".join(lines[:150_200] + lines[150_201:]))
    check(mended, samples, 8000, "before line 150201", tolerance=0.02)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
def test_damage_gives_samples_or_a_plain_error(tmp_path, kind):
    path = write(tmp_path / f"a.{kind}", SIGNAL[:40])
    whole, random = path.read_bytes(), np.random.default_rng(0)
    for _ in range(100):
        content = bytearray(whole[: random.integers(1, 3 * len(whole))])
        for place in random.integers(0, len(content), 2):
            content[place] = random.choice([0, 1, 255, random.integers(256)])
        with contextlib.suppress(PrimetoneError):
            samples = opened(path, bytes(content), rate=8000).samples
            assert len(samples.read(0, len(samples))) == len(samples)
