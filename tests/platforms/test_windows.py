"""Every command, under an imitation of Windows' rules. None of this has run on Windows itself."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from primetone import load_plan
from tests.support import NODE, PRIMETONE, free_port, run, started

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the imitation reads /proc")

_PATH = [str(Path(__file__).with_name("windows")), os.environ.get("PYTHONPATH", "")]
WINDOWS = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, _PATH))}
# Windows' usual code page has no Cyrillic.
NAME = "зал"
SCENE = "duration = 6\nnoise_db = -70\n[[tones]]\nfrequency = 12345\n"
SCENE += """
[[emitters]]
kind = "fsk"
frequency = 5000
level_db = -25
symbol_rate = 50
deviation = 15
start = 2.2
length = 0.4
"""


def succeed(folder, *command, env=WINDOWS, **options):
    done = run(*command, cwd=folder, env=env, text=False, **options)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout


def reports_in(output):
    return [json.loads(line) for line in output.splitlines()]


def assert_tone(reports, count):
    assert len(reports) == count
    for report in reports:
        assert report["tones"][0]["frequency"] == pytest.approx(12_345, abs=0.1)


def serve(folder, frames, serve_flags, node_flags, env=WINDOWS, **options):
    address = f"tcp://127.0.0.1:{free_port()}"
    command = [PRIMETONE, "serve", "plan.toml", "--bind", address, "--json", "--frames", frames]
    node = [NODE, "plan.toml", "--prime", "all", "--connect", address, "--timeout", 120]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with started(*command, *serve_flags, cwd=folder, env=env, **pipes) as aggregator:
        said = b""
        while b"listening" not in said:
            line = aggregator.stderr.readline()
            assert line, said
            said += line
        succeed(folder, *node, *node_flags, env=env, **options)
        output, said = aggregator.communicate(timeout=120)
    assert aggregator.returncode == 0, said
    assert b"Faults: none" in said
    return reports_in(output), said


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("windows")
    sizes = ["--band", "0:20k", "--resolution", 1, "--tones", 3, "--real", "--name", NAME]
    succeed(folder, PRIMETONE, "plan", *sizes, "-o", "plan.toml")
    (folder / "scene.toml").write_text(SCENE)
    noise = np.random.default_rng(0).normal(0, 1e-3, 144_000)
    tone = 0.5 * np.sin(2 * np.pi * 12_345 / 48_000 * np.arange(144_000))
    soundfile.write(folder / "tone.wav", tone + noise, 48_000)
    return folder


@pytest.fixture(scope="module")
def recorded(folder):
    """The reports of a run with keys, a spool, a journal, and every file output."""
    primes = [f"--prime={prime}" for prime in load_plan(folder / "plan.toml").primes]
    succeed(folder, PRIMETONE, "keygen", "plan.toml", *primes, "--name", "north")
    flags = ["--keys", "keys/aggregator.key", "--record", "journal", "--rotate-size", "20k"]
    flags += ["--csv", "tones.csv", "--events", "events.jsonl", "--http", free_port()]
    flags += ["--captures", "captures"]
    node = ["--source", "scene.toml", "--key", "keys/north.key", "--spool", "spool"]
    return serve(folder, 6, flags, node)[0]


def test_the_imitation_refuses_what_windows_would(tmp_path):
    cases = {
        "import fcntl": "ModuleNotFoundError",
        "os.geteuid()": "AttributeError",
        "file = open('a', 'w'); os.unlink('a')": "PermissionError",
        "os.open('.', os.O_RDONLY)": "PermissionError",
        "open('12:00', 'w')": "OSError",
        "select.select([], [os.pipe()[1]], [])": "OSError",
        f"open('b', 'w').write({NAME!r})": "UnicodeEncodeError",
        "os.write(os.open('c', os.O_CREAT | os.O_WRONLY), b'\\n')": None,
    }
    script = f"""
for case in {list(cases)!r}:
    try:
        exec("import os, select; " + case, {{"__name__": "primetone"}})
    except Exception as error:
        print(type(error).__name__)
"""
    assert (
        succeed(tmp_path, sys.executable, "-c", script).decode().split() == [*cases.values()][:-1]
    )
    assert (tmp_path / "c").read_bytes() == b"\r\n"


def test_serve_and_a_node(folder, recorded):
    assert_tone(recorded, 6)
    assert recorded[0]["array"] == NAME
    captures = [json.loads(path.read_bytes()) for path in folder.glob("captures/*.sigmf-meta")]
    assert any(abs(one["captures"][0]["core:frequency"] - 5000) < 50 for one in captures)
    assert any(folder.glob("journal/history*"))
    table = (folder / "tones.csv").read_bytes()
    assert b"\r\r" not in table
    assert {row["array"] for row in csv.DictReader(table.decode().splitlines())} == {NAME}


@pytest.mark.parametrize("hide_only", ["", "1"], ids=["with its rules", "with only the names gone"])
def test_a_journal_is_pruned(folder, hide_only):
    samples = soundfile.read(folder / "tone.wav", dtype="int16")[0].tobytes()
    journal = folder / f"pruned{hide_only}"
    flags = ["--record", journal, "--rotate-size", "3k", "--keep-size", "8k"]
    node = ["--source", "-", "--format", "ri16_le", "--rate", "48k", "--first-frame", 0]
    env = WINDOWS | {"HIDE_ONLY": hide_only}
    assert_tone(serve(folder, 3, flags, node, env, input=samples)[0], 3)
    assert not (journal / "00000001.ptj").exists()


def test_a_second_recorder_is_refused(folder):
    command = [PRIMETONE, "serve", "plan.toml", "--bind", "tcp://127.0.0.1:*", "--record", "held"]
    with started(*command, cwd=folder, env=WINDOWS, stderr=subprocess.PIPE) as first:
        assert any(b"listening" in line for line in first.stderr)
        assert "another process is recording" in run(*command, cwd=folder, env=WINDOWS).stderr


def test_replay_export_and_import(folder, recorded):
    succeed(folder, PRIMETONE, "export", "journal", "-o", "run")
    succeed(folder, PRIMETONE, "import", "run", "-o", "again")
    assert reports_in(succeed(folder, PRIMETONE, "replay", "again", "--json")) == recorded


def test_keygen_and_board(folder, recorded):
    prime = load_plan(folder / "plan.toml").primes[0]
    succeed(folder, PRIMETONE, "keygen", "plan.toml", "--board", "--prime", prime, "--name", "pico")
    flags = ["--prime", prime, "--driver", "rp2040", "--connect", "tcp://192.0.2.10:5556"]
    flags += ["--key", "keys/pico.key", "--firmware", "pico"]
    assert succeed(folder, PRIMETONE, "board", "plan.toml", *flags).startswith(b"mpremote")
    assert json.loads((folder / "pico/primetone.json").read_bytes())["array"] == NAME


def test_a_plan_on_standard_output_is_utf_8(folder):
    sizes = ["--band", "0:20k", "--resolution", 1, "--tones", 3, "--real", "--name", NAME]
    assert f'name = "{NAME}"' in succeed(folder, PRIMETONE, "plan", *sizes).decode()


def test_scan_of_a_pipe_by_workers(folder):
    flags = ["--resolution", 1, "--json", "--workers", 2, "--no-emissions"]
    output = succeed(
        folder, PRIMETONE, "scan", "-", *flags, input=(folder / "tone.wav").read_bytes()
    )
    assert_tone(reports_in(output), 3)


def test_scan_annotates(folder):
    samples = soundfile.read(folder / "tone.wav", dtype="int16")[0]
    samples.tofile(folder / "tone.raw")
    flags = ["--format", "ri16_le", "--rate", "48k", "--annotate", "noted.sigmf-meta"]
    succeed(folder, PRIMETONE, "scan", "tone.raw", "--resolution", 1, *flags)
    assert json.loads((folder / "noted.sigmf-meta").read_bytes())["annotations"]


def test_tune_writes_samples_unchanged_to_a_pipe_and_to_files(folder, recorded):
    tune = [PRIMETONE, "tune", "journal", "--frequency", 12_300, "--rate", 200]
    piped = succeed(folder, *tune, "--format", "cf32", "-o", "-")
    succeed(folder, *tune, "-o", "tuned.sigmf-meta")
    assert (folder / "tuned.sigmf-data").read_bytes() == piped
    assert np.abs(np.fft.fft(np.frombuffer(piped, np.complex64)[:200])).argmax() == 45


def test_watch(folder):
    flags = ["--plan", "plan.toml", "--frames", 1, "--json", "--no-page", "--record", "watched"]
    assert_tone(reports_in(succeed(folder, PRIMETONE, "watch", "tone.wav", *flags)), 1)


def test_demo(folder):
    [report] = reports_in(succeed(folder, PRIMETONE, "demo", "--json", "--frames", 1))
    assert report["blocks"] == 7
