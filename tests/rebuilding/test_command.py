"""`primetone tune`, as a user runs it."""

import json
import os
import signal
import subprocess
from contextlib import closing
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
import sigmf
import soundfile
from scipy.io import wavfile

from primetone import PrimetoneError
from primetone.base._datatypes import parse_datatype
from primetone.cli._tune import tune
from primetone.journal._reader import JournalReader
from primetone.journal._writer import JournalWriter, write_journal
from primetone.protocol._wire import encode_block
from primetone.rebuilding import _receiver
from primetone.rebuilding._frames import PastFrames
from primetone.rebuilding._receiver import Receiver, Tuning
from primetone.rebuilding._writers import _wav_header, parse_target
from tests.rebuilding.rig import PRIMES, frames_of, journal_of, make_plan, table
from tests.support import PRIMETONE, require, run, started, wait_until

UNIX = 1_800_000_000
SCENE = "noise_db = -50\n" + table("tones", frequency=101_000_100, level_db=-12)
FLAGS = "--frequency", "101M", "--rate", "1k"


@pytest.fixture(scope="module")
def journal(tmp_path_factory):
    """Five frames of a plan that looks for no emissions. The third has too few blocks."""
    folder, plan = tmp_path_factory.mktemp("tune"), make_plan(emissions=False)

    def lost(frame, prime):
        return frame == UNIX + 2 and prime > PRIMES[1]

    path = journal_of(folder, plan, SCENE, range(UNIX, UNIX + 5), lost=lost)
    before = {file: file.read_bytes() for file in path.iterdir()}
    yield path
    assert {file: file.read_bytes() for file in path.iterdir()} == before


def tune_to(journal, output, **options):
    tune(journal, **{"frequency": "101M", "rate": "1k", "output": str(output)} | options)
    return output


def tone_of(samples):
    return np.mean(samples * np.exp(-2j * np.pi * 0.1 * np.arange(len(samples))))


def test_sigmf_holds_the_tone_its_time_and_the_lost_frame(journal, tmp_path):
    done = run(PRIMETONE, "tune", journal, *FLAGS, "-o", tmp_path / "a.sigmf-meta", check=True)
    assert f"lost frame {UNIX + 2}: the output from 2 s to 3 s is noise" in done.stderr
    recording = sigmf.sigmffile.fromfile(str(tmp_path / "a"))
    recording.validate()
    (capture,), (lost,) = recording.get_captures(), recording.get_annotations()
    assert (capture["core:frequency"], capture["core:datetime"][:21]) == (
        101e6,
        "2027-01-15T08:00:00.0",
    )
    assert lost == {"core:label": "lost", "core:sample_start": 2000, "core:sample_count": 1000}
    tones = [tone_of(second) for second in recording.read_samples().reshape(5, 1000)]
    assert abs(tones[0]) == pytest.approx(10 ** (-12 / 20), rel=0.005)
    assert np.array(tones) / tones[0] == pytest.approx([1, 1, 0, 1, 1], abs=0.005)


def test_every_format_holds_the_same_samples(journal, tmp_path):
    def out(name, **options):
        return tune_to(journal, tmp_path / name, start=str(UNIX + 3), **options)

    exact = np.fromfile(out("a.cf32"), "<c8")
    assert len(exact) == 2000
    for numbers, step in [
        ((np.fromfile(out("a.cu8"), "u1") - 128.0) / 128, 2**-7),
        (np.fromfile(out("a.CS16", gain=6.0206), "<i2") / 2**16, 2**-15),
        (soundfile.read(out("a.wav"))[0], 2**-15),
        (wavfile.read(out("b.wav", datatype="cf32"))[1], 1e-9),
    ]:
        assert np.abs(numbers.ravel() - exact.view("f4")).max() <= 1.5 * step
    assert soundfile.info(tmp_path / "a.wav").samplerate == 1000


def test_a_wav_file_past_4_gib_states_its_length(tmp_path):
    with (tmp_path / "long.wav").open("wb") as file:
        file.write(_wav_header(parse_datatype("ci16_le"), 250_000, 2**30 + 5))
        file.truncate(file.tell() + 4 * (2**30 + 5))
    assert soundfile.info(tmp_path / "long.wav").frames == 2**30 + 5
    (tmp_path / "long.wav").unlink()


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"frequency": "99M"}, "outside the band of 'lab', 100 MHz to 104 MHz"),
        ({"rate": "4004"}, "to 4,003 samples/s, the rate of the fastest node"),
        ({"rate": "0"}, "--rate must be from 1 to"),
        ({"start": "5", "stop": "9"}, "nothing to tune: no frame is in that range"),
        ({"start": str(UNIX + 2), "stop": str(UNIX + 3)}, "has the 3 blocks"),
        ({"array": "yard"}, "one of the journal's, 'lab'"),
        ({"run": "b"}, "--run must be one of"),
        ({"datatype": "cu8"}, "a .cf32 file holds cf32_le"),
        ({"datatype": "rf32_le"}, "must be for IQ"),
        ({"output": "a.mp3"}, "-o must be -, or end in"),
        ({"output": "a.wav", "rate": "99.5"}, "cannot state a rate"),
        ({"output": "nowhere/a.wav"}, "folder does not exist"),
    ],
)
def test_a_refusal_names_its_cause_and_touches_no_file(journal, tmp_path, options, complaint):
    (kept := tmp_path / "a.cf32").write_text("mine")
    with pytest.raises(PrimetoneError, match=complaint):
        tune(journal, **{"frequency": "101M", "rate": "1k", "output": str(kept)} | options)
    assert kept.read_text() == "mine"


def test_a_closed_pipe_is_said(journal):
    reading, writing = os.pipe()
    os.close(reading)
    command = PRIMETONE, "tune", journal, *FLAGS, "-o", "-"
    with started(*command, stdout=writing, stderr=subprocess.PIPE, text=True) as process:
        os.close(writing)
        said = process.communicate(timeout=180)[1]
    assert process.returncode == 1
    assert said.splitlines()[-1].startswith("error: the pipe was closed")


def test_a_full_disk_is_said(journal, tmp_path):
    require(os.path.exists("/dev/full"), "needs /dev/full")
    (tmp_path / "a.cu8").symlink_to("/dev/full")
    with pytest.raises(PrimetoneError, match=r"cannot write .*a\.cu8.*The disk is full"):
        tune_to(journal, tmp_path / "a.cu8")


def test_frames_are_put_in_order_and_the_last_run_is_taken(tmp_path, capsys):
    plan = make_plan(emissions=False)
    old = frames_of(plan, "noise_db = -50", (0, 5000), run="old")
    write_journal(tmp_path / "j", [plan], old + frames_of(plan, SCENE, (1, 0, 2), run="new"))
    samples = np.fromfile(tune_to(tmp_path / "j", tmp_path / "a.cf32"), "<c8")
    assert (len(samples), abs(tone_of(samples))) == (3000, pytest.approx(0.251, abs=0.002))
    assert "the last of the runs 'old', 'new'" in capsys.readouterr().err
    with pytest.raises(PrimetoneError, match=r"nothing for 4,999 s.*--to 1 or --from 5000"):
        tune_to(tmp_path / "j", tmp_path / "a.cf32", run="old")


def test_a_live_receiver_that_falls_behind_skips_decoding_and_says_so(
    journal, tmp_path, monkeypatch
):
    monkeypatch.setattr(_receiver, "time", SimpleNamespace(monotonic=count(0, 2).__next__))
    reader, out = JournalReader(journal, print), tmp_path / "a.cf32"
    plan, target = reader.plans["lab"], parse_target(str(out), None, 1000)
    with closing(Receiver(plan, Tuning(101e6, 1000), target, print, live=True)) as receiver:
        for stored in PastFrames(reader, plan, None, (None, None)):
            receiver.take(stored)
        receiver.flush()
    assert "3 frames had nothing subtracted" in receiver.summary()[1]
    tones = [tone_of(second) for second in np.fromfile(out, "<c8").reshape(5, 1000)]
    assert np.array(tones) / tones[0] == pytest.approx([1, 1, 0, 1, 1], abs=0.005)


def test_following_gives_what_tuning_afterwards_does(tmp_path):
    plan, live = make_plan(), tmp_path / "live.sigmf-meta"
    data, frames = live.with_suffix(".sigmf-data"), frames_of(plan, SCENE, range(3))
    command = PRIMETONE, "tune", tmp_path / "j", *FLAGS, "--follow", "-o", live
    with started(*command, stderr=subprocess.PIPE, text=True) as process:
        assert "waiting for serve" in process.stderr.readline()
        with JournalWriter(tmp_path / "j", [plan], print) as writer:
            for done, blocks in enumerate(frames):
                for block in blocks:
                    writer.append(block, encode_block(block))
                wait_until(lambda n=done: data.exists() and data.stat().st_size > 8000 * (n + 0.7))
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
    assert json.loads(live.read_text())["captures"][0]["primetone:time"] == 0
    afterwards = np.fromfile(tune_to(tmp_path / "j", tmp_path / "a.cf32"), "<c8")
    np.testing.assert_allclose(np.fromfile(data, "<c8"), afterwards, atol=1e-3)
