"""Simulated transmitters, through real nodes and the real decoder, to one track each."""

import csv
from collections import defaultdict

from tests.assembly.signals import json_lines, write_plan
from tests.server.processes import Command, serving

FRAMES = 24
SCENE = f"""
duration = {FRAMES}
noise_db = -45
tones = [{{ frequency = 20000.3 }}]
emitters = [
  {{ kind = "keyed", frequency = -2e4, symbol_rate = 40, start = 0.3, length = 0.9, every = 5.3 }},
  {{ kind = "fsk", frequency = -1e4, symbol_rate = 20, deviation = 20, length = 1.5, every = 6.1 }},
  {{ kind = "sweep", frequency = 1000, to = 1200, start = 0.6, length = 3.2, every = 7.7 }},
  {{ kind = "psk", frequency = 10000, symbol_rate = 30, start = 2.5, length = 2.2, every = 8 }},
  {{ kind = "psk", frequency = 10090, symbol_rate = 30, start = 3.3, length = 2.2, every = 8 }},
]
"""
BANDS = {
    "keyed": [-20300, -19700],
    "fsk": [-10300, -9700],
    "sweep": [700, 1500],
    "left": [9950, 10045],
    "right": [10046, 10140],
}


def test_each_transmitter_is_one_track(tmp_path):
    plan, rows, events = write_plan(tmp_path, emissions=True), tmp_path / "csv", tmp_path / "events"
    tables = (f'\n[[signals]]\nname = "{name}"\nband = {band}\n' for name, band in BANDS.items())
    plan.write_text(plan.read_text() + "".join(tables))
    (scene := tmp_path / "scene.toml").write_text(SCENE)
    with serving(tmp_path, plan, "--csv", rows, "--events", events, "--frames", FRAMES) as server:
        flags = ("--source", scene, "--prime", "all", "--connect", server.address)
        node = Command(tmp_path / "node", "primetone-node", plan, *flags)
        try:
            node.finish()
        finally:
            node.kill()
        server.finish()
    tracks = defaultdict(set)
    for row in csv.DictReader(rows.read_text().splitlines()):
        if row["kind"] == "emission" and row["name"]:
            tracks[row["name"]].add(row["track"])
    assert {name: len(numbers) for name, numbers in tracks.items()} == dict.fromkeys(BANDS, 1)
    appeared = [e.get("name") for e in json_lines(events.read_text()) if e["event"] == "appeared"]
    assert sorted(filter(None, appeared)) == sorted(BANDS)
