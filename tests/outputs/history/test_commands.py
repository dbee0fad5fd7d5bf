"""Real `serve` and `replay` processes on a journal from before there was a history."""

import re
import shutil

from primetone.journal._reader import JournalReader
from primetone.planning._plan_file import plan_to_toml
from tests.assembly.signals import Client, blocks, has_tones
from tests.server.processes import replay, serving
from tests.support import ROOT, wait_until
from tests.tracking.reports import get_json


def frames_kept(server, count):
    url = re.findall(r"http://\S+", server.log)[-1]
    wait_until(lambda: len(get_json(url, "/api/past")["rows"]) == count, 60)
    return get_json(url, "/api/past")


def test_an_old_journal_is_filled_in_beside_serve_and_a_kill_loses_nothing(tmp_path):
    journal = shutil.copytree(ROOT / "tests/samples/journal", tmp_path / "journal")
    plan = tmp_path / "hall.toml"
    plan.write_text(plan_to_toml(JournalReader(journal, print).plans["hall"]))
    flags = (plan, "--record", journal, "--http", 0)
    with serving(tmp_path, *flags) as server, Client(server.address) as client:
        wait_until(lambda: "--fill-history" in server.log, 60)
        assert "--fill-history" in frames_kept(server, 0)["note"]
        assert "added 2 frames" in replay(journal, "--fill-history").log
        frames_kept(server, 2)
        client.ask_all(blocks(range(2, 12)))
        wait_until(lambda: len(server.reports) == 10, 60)
    (tmp_path / "again").mkdir()
    with serving(tmp_path / "again", *flags) as server:
        kept = frames_kept(server, 12)
    assert kept["note"] is None
    assert all(has_tones(row["frequencies"][:3]) for row in kept["rows"])
    assert "added 0 frames" in replay(journal, "--fill-history").log
