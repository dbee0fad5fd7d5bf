"""A real aggregator, killed at random under load, writes the files of one that never was."""

import random
import time

import numpy as np

from primetone.planning._plan_file import plan_to_toml
from tests.assembly.signals import PRIMES, Client, block, json_lines, make_plan
from tests.server.processes import Command
from tests.support import wait_until

KILLS, FRAMES, IN_FLIGHT = 50, 160, 6 * len(PRIMES)
PILOT = 21_000.0
TABLES = """
[[signals]]
name = "pump, main"
frequency = 4242.8

[[alerts]]
name = "pump on"
when = "level"
band = "4k:5k"
seconds = 2

[[alerts]]
name = "pump off"
when = "missing"
frequency = 4242.8

[[alerts]]
name = "stranger"
when = "unknown"
band = "-25k:0"

# Only the frames may raise it, not a stall of a busy host.
[[alerts]]
name = "blind"
when = "blind"
seconds = 600
"""


def messages():
    """Two arrays' blocks. Tones come, go and drift, and `hall` has faint ones and wrong clocks."""
    rng = np.random.default_rng(0)
    clocks = 1 + 15e-6 * rng.uniform(-1, 1, len(PRIMES))
    for frame in range(FRAMES):
        tones = {PILOT: 0.3, 9000 + 0.7 * frame: 0.1, 15_000.3: 1.6e-4}
        tones |= {4242.8: 0.1} if frame % 13 < 7 else {}
        tones |= {-999.5 * (1 + frame // 11 % 20): 0.05} if frame % 11 < 5 else {}
        for array in ("hall", "yard"):
            for prime, clock in zip(PRIMES, clocks, strict=True):
                times = np.arange(prime) / prime / (clock if array == "hall" else 1)
                wave = sum(a * np.exp(2j * np.pi * hertz * times) for hertz, a in tones.items())
                if array == "yard" and frame % 9 < 2:
                    chirp = 0.2 * np.exp(2j * np.pi * (-12_000 + 40 * times) * times)
                    wave = wave + chirp * (times > 0.4 if frame % 9 == 0 else times < 0.5)
                wave = wave + 1e-3 * rng.standard_normal(2 * prime).view(complex)
                yield block(frame, prime, wave.astype("<c8"), array=array)


def run(folder, blocks, stops):
    """Kill the aggregator once each of `stops` blocks are acknowledged, and send the rest again."""
    folder.mkdir()
    plans = [make_plan(clock_ppm=20, pilot=PILOT, average=4), make_plan("yard", emissions=True)]
    for plan in plans:
        (folder / plan.name).write_text(plan_to_toml(plan) + TABLES)
    flags = ["--record", folder / "journal", "--rotate-size", "1M", "--deadline", 600, "--json"]
    flags += ["--csv", folder / "csv", "--events", folder / "events", "--bind", "tcp://127.0.0.1:*"]
    rng, done = random.Random(1), 0
    for start, stop in enumerate([*stops, len(blocks)]):
        command = ("primetone", "serve", folder / "hall", folder / "yard", *flags)
        server = Command(folder / f"serve-{start:02}", *command)
        try:
            wait_until(lambda s=server: "listening" in s.log or not s.process.is_alive())
            with Client(server.log.split("listening on ")[1].split()[0]) as client:
                sent = done
                while done < stop:
                    while sent < min(done + IN_FLIGHT, len(blocks)):
                        client.socket.send(blocks[sent])
                        sent += 1
                    assert client.reply()["ok"]
                    done += 1
                if stop == len(blocks):
                    server.stop()
                time.sleep(rng.uniform(0, 0.002))
        finally:
            server.kill()
        assert "Traceback" not in server.log
    whole = (path.read_text().rpartition("\n")[0] for path in sorted(folder.glob("*.out")))
    lines = [line for text in whole for line in text.splitlines()]
    return (folder / "csv").read_text(), (folder / "events").read_text(), lines


def test_fifty_kills_change_neither_the_csv_nor_the_events(tmp_path):
    blocks = list(messages())
    rows, events, lines = run(tmp_path / "unbroken", blocks, [])
    kinds = [event["event"] for event in json_lines(events)]
    assert all(
        kinds.count(kind) > 25 for kind in ("appeared", "moved", "gone", "raised", "cleared")
    )

    stops = sorted(random.Random(2).sample(range(1, len(blocks)), KILLS))
    killed_rows, killed_events, killed_lines = run(tmp_path / "killed", blocks, stops)
    assert killed_rows.splitlines() == rows.splitlines()
    assert killed_events.splitlines() == events.splitlines()
    # A pipe cannot be asked what it got, so a kill may cost it a line, but never doubles one.
    got = set(killed_lines)
    assert killed_lines == [line for line in lines if line in got]
    assert len(killed_lines) >= len(lines) - KILLS
