"""`primetone watch`, on pipes, files and a stand-in for rtl_tcp."""

import json
import re
import subprocess
import time
from pathlib import Path
from urllib.request import urlopen

import numpy as np
import pytest
import soundfile

from primetone import PrimetoneError, load_plan
from primetone.cli.watch._planning import PlanFlags, SourceFlags, fitted, plan_for
from tests.assembly.signals import json_lines
from tests.support import PRIMETONE, run, started, wait_until


def flags(source, rate=None, center=None, datatype=None):
    return SourceFlags(source, rate, center, datatype, None, None)


def tone(count, rate, hertz):
    noise = np.random.default_rng(0).standard_normal(2 * count).view(complex)
    return 0.5 * np.exp(2j * np.pi * hertz * np.arange(count) / rate) + 1e-3 * noise


@pytest.mark.parametrize(
    ("given", "band", "rate", "holds"),
    [
        (flags("sound"), None, 48e3, (0, 24e3)),
        (flags("sound:USB"), (0, 40e3), 96e3, (0, 48e3)),
        (flags("sound", center=7.05e6), None, 48e3, (7.026e6, 7.074e6)),
        (flags("rtl_tcp:hub:1234", center=433.92e6), None, 2.4e6, (432.72e6, 435.12e6)),
        (flags("rtl_tcp:hub:1234"), (868e6, 868.2e6), 240e3, (867.98e6, 868.22e6)),
        (flags("-", 8000, datatype="ri16_le"), None, 8000, (0, 4000)),
        (flags("-", 200, datatype="rf32_le"), None, 200, (0, 100)),
        (flags("gnuradio:tcp://hub:1", 20e6), None, 20e6, (-10e6, 10e6)),
    ],
)
def test_the_plan_covers_all_that_the_source_holds(given, band, rate, holds):
    plan, chosen = plan_for(given, PlanFlags(band=band))
    assert (chosen.rate, plan.band, plan.emissions) == (rate, holds, True)
    assert fitted(given, plan).rate == rate
    assert sum(plan.primes) * plan.resolution < rate


@pytest.mark.parametrize(
    ("given", "wanted", "words"),
    [
        (flags("-", 48e3), {}, "--format"),
        (flags("-", datatype="cu8"), {}, "--rate"),
        (flags("-", 48e3, 1e6, "ri16_le"), {}, "real samples have no center"),
        (flags("rtl_tcp:hub:1"), {}, "--center"),
        (flags("sound", 48e3), {"band": (0, 30e3)}, "not all of --band"),
        (flags("scene.toml"), {}, "--band or --plan"),
        (flags("sonud"), {}, "no file 'sonud'"),
    ],
)
def test_what_is_missing_is_named(given, wanted, words):
    with pytest.raises(PrimetoneError, match=words):
        plan_for(given, PlanFlags(**wanted))


def test_a_live_pipe_is_on_the_page_and_its_node_does_not_outlive_a_kill():
    command = [PRIMETONE, "watch", "-", "--format", "cf32_le", "--rate", "240k", "--json"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with started(*command, "--center", "433.92M", "--resolution", 5, bufsize=0, **pipes) as process:
        said = ""
        while "listening" not in said:
            said += (line := process.stderr.readline().decode())
            assert line, said
        url = re.search(r"http://\S+", said)[0]
        chunk, start = tone(24_000, 240e3, 31_250).astype("<c8").tobytes(), time.monotonic()

        def feed():
            nonlocal start
            time.sleep(max(0, (start := max(start + 0.1, time.monotonic() - 1)) - time.monotonic()))
            process.stdin.write(chunk)

        def shown():
            feed()
            with urlopen(url + "api/state") as answer:
                return json.load(answer)["report"]

        def nobody_reads():
            try:
                feed()
            except BrokenPipeError:
                return True

        report = wait_until(shown)
        process.kill()
        wait_until(nobody_reads, 60)
    assert "433.8 MHz to 434.04 MHz" in said
    assert report["tones"][0]["frequency"] == pytest.approx(433_951_250, abs=0.5)
    assert report["time"] == pytest.approx(time.time(), abs=120)


def test_a_recording_plays_to_its_end_and_the_saved_plan_takes_alerts(tmp_path):
    soundfile.write(tmp_path / "a.wav", tone(48_000, 96_000, 31_250).real, 96_000)
    common = (PRIMETONE, "watch", "a.wav", "--no-page", "--json", "--record", "journal")
    done = run(*common, "--resolution", 4, "--save-plan", "a.toml", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert load_plan(tmp_path / "a.toml").band == (0, 48_000)
    found = [report["tones"][0]["frequency"] for report in json_lines(done.stdout)]
    assert found == pytest.approx([31_250] * 2, abs=0.1)
    with Path(tmp_path / "a.toml").open("a") as plan:
        plan.write('[[alerts]]\nname = "whine"\nwhen = "level"\n')
    done = run(*common, "--plan", "a.toml", cwd=tmp_path)
    assert len(json_lines(done.stdout)) == 2
    assert "alert raised: whine" in done.stderr


def test_a_source_that_fails_ends_it_with_that_error():
    done = run(PRIMETONE, "watch", "python:nowhere.py:source", "--rate", "48k", "--no-page")
    assert done.returncode == 1
    assert re.fullmatch(r"error: .*nowhere.py.*", done.stderr.splitlines()[-1])
