"""The aggregator on real sockets, fed by clients that know only the wire format."""

import os
import resource
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from primetone.assembly._assembler import Assembler
from primetone.assembly._open_frames import OpenFrames
from primetone.journal import _writer as _journal_writer
from primetone.server import _server
from tests.assembly.signals import (
    PRIMES,
    Client,
    block,
    blocks,
    has_tones,
    in_thread,
    json_lines,
    make_plan,
    write_plan,
)
from tests.server.processes import replay, serving
from tests.support import PRIMETONE, ROOT, run, wait_until

P = PRIMES[0]


def test_a_live_run_and_its_replay(tmp_path):
    plan, journal = write_plan(tmp_path), tmp_path / "journal"
    flags = ("--frames", 3, "--deadline", 1, "--record", journal, "--provisional")
    with serving(tmp_path, plan, *flags) as server, Client(server.address) as client:
        client.socket.send_multipart([b"", block(0, P)])
        assert "one part" in client.reply()["error"]
        assert not client.ask(b"junk")["ok"]
        assert "bytes" in client.ask(block(0, P, data=bytes(20 << 20)))["error"]
        assert all(r["ok"] for r in client.ask_all(blocks([0]) + blocks([1], PRIMES[1:])))
        wait_until(lambda: sum(report["final"] for report in server.reports) == 2)
        replies = client.ask_all([block(1, P), *blocks([2]), block(2, P)])
        assert [reply["ok"] for reply in replies] == [True] * 9
        server.finish()
    live = [report for report in server.reports if report["final"]]
    assert len(server.reports) > 3
    assert [(r["frame"], r["status"]) for r in live] == [(0, "ok"), (1, "degraded"), (2, "ok")]
    assert all(has_tones(tone["frequency"] for tone in report["tones"]) for report in live)
    assert "1 duplicate, 1 late, 1 oversized, 2 malformed" in server.log

    again = json_lines(run(PRIMETONE, "replay", journal, "--json").stdout)
    assert [again[0], again[2]] == [live[0], live[2]]
    assert [(report["frame"], report["blocks"]) for report in again] == [(0, 7), (1, 7), (2, 7)]


def test_a_full_disk_stops_acknowledgements_and_sigterm_reports_what_is_open(tmp_path):
    plan, journal = write_plan(tmp_path), tmp_path / "journal"
    flags = ("--record", journal, "--deadline", 600)
    with serving(tmp_path, plan, *flags) as server, Client(server.address) as client:
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (35_000, -1))
        messages = blocks([0, 1]) + blocks([2], PRIMES[1:])
        replies = [client.ask(message) for message in messages]
        refused = [m for m, reply in zip(messages, replies, strict=True) if not reply["ok"]]
        assert 0 < len(refused) < len(messages)
        assert replies[-1]["retry"]
        assert "File too large" in replies[-1]["error"]
        wait_until(lambda: "No block is acknowledged" in server.log)
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (-1, -1))
        assert all(reply["ok"] for reply in client.ask_all(refused))
        server.stop()
    assert [(r["frame"], r["blocks"]) for r in server.reports] == [(0, 7), (1, 7), (2, 6)]
    again = replay(journal, "--json")
    assert again.reports == server.reports
    assert "damaged" not in again.log


def test_a_block_and_its_duplicate_are_acknowledged_only_once_on_disk(tmp_path, monkeypatch):
    with (
        in_thread(record=str(tmp_path)) as (server, outputs),
        Client(server.endpoints[0]) as client,
    ):
        disk = threading.Event()
        monkeypatch.setattr(_journal_writer, "_sync_data", lambda _: disk.wait(60))
        for message in (*blocks([0]), block(0, P), b"junk"):
            client.socket.send(message)
        assert not client.reply()["ok"]
        assert len(outputs.reports) == 1
        assert not client.socket.poll(100)
        disk.set()
        assert all(client.reply()["ok"] for _ in range(8))


def test_a_frame_is_finished_across_a_restart(tmp_path):
    for sent, frames in (
        (blocks([0, 1], PRIMES[:4]) + blocks([1], PRIMES[4:]), [1]),
        (blocks([1, 0]), [0]),
    ):
        with (
            in_thread(record=str(tmp_path), frames=1) as (server, outputs),
            Client(server.endpoints[0]) as client,
        ):
            assert all(reply["ok"] for reply in client.ask_all(sent))
        assert [(r.frame, r.estimate.blocks) for r in outputs.reports] == [(frames[0], 7)]


def test_a_clean_stop_leaves_a_frame_that_has_barely_begun_to_the_next_start(tmp_path):
    for primes, counts in ((PRIMES[:3], []), (PRIMES[3:], [7])):
        with (
            in_thread(record=str(tmp_path)) as (server, outputs),
            Client(server.endpoints[0]) as client,
        ):
            client.ask_all(blocks([0], primes))
        assert [report.estimate.blocks for report in outputs.reports] == counts


def test_the_node_in_the_wire_format_page_is_acknowledged():
    page = (ROOT / "docs" / "wire.md").read_text()
    example = page.split("```python")[1].split("```")[0]
    with in_thread([make_plan(primes=(*PRIMES[1:], 1009))]) as (server, _):
        done = run(
            sys.executable, "-c", example.replace("tcp://127.0.0.1:5555", server.endpoints[0])
        )
    assert done.stdout == "{'v': 1, 'frame': 0, 'prime': 1009, 'ok': True}\n"


def test_a_stalled_reader_of_the_output_does_not_stall_intake(tmp_path):
    os.mkfifo(tmp_path / "serve.out")
    with (
        open(os.open(tmp_path / "serve.out", os.O_RDONLY | os.O_NONBLOCK)) as pipe,
        serving(tmp_path, write_plan(tmp_path)) as server,
        Client(server.address) as client,
    ):
        # Several times what a pipe holds.
        messages = [m for frame in range(400) for m in blocks([0], frame=frame)]
        assert all(reply["ok"] for reply in client.ask_all(messages))
        server.process.terminate()
        os.set_blocking(pipe.fileno(), True)
        assert [r["frame"] for r in json_lines(pipe.read())] == list(range(400))


def test_a_node_that_waits_for_replies_cannot_outrun_the_cap(monkeypatch):
    def small(*arguments, **options):
        return Assembler(*arguments, **options, frames=OpenFrames(max_frames=160))

    def play(primes):
        with Client(server.endpoints[0]) as client:
            for frame in range(300):
                assert all(reply["ok"] for reply in client.ask_all(blocks([frame], primes)))

    monkeypatch.setattr(_server, "Assembler", small)
    with in_thread() as (server, outputs), ThreadPoolExecutor(1) as pool:
        leader = pool.submit(play, PRIMES[:1])
        wait_until(lambda: outputs.health and outputs.health.open_frames > 80)
        play(PRIMES[1:])
        leader.result(60)
    assert [(r.frame, r.estimate.blocks) for r in outputs.reports] == [(f, 7) for f in range(300)]


def test_arrays_give_the_same_reports_on_one_aggregator_or_spread_over_several():
    plans = [
        make_plan(name, center=1e6 * n, band=(1e6 * n - 25e3, 1e6 * n + 25e3))
        for n, name in enumerate("abc")
    ]

    def serve(group):
        with in_thread(group) as (server, outputs), Client(server.endpoints[0]) as client:
            sent = [
                (p, m) for frame in range(3) for p in plans for m in blocks([frame], array=p.name)
            ]
            replies = [client.ask(message) for _, message in sent]
        assert [reply["ok"] for reply in replies] == [plan in group for plan, _ in sent]
        return {(r.array, r.frame): r.estimate.frequencies.tolist() for r in outputs.reports}

    together = serve(plans)
    assert together == serve(plans[:1]) | serve(plans[1:])
    assert has_tones(hertz - 2e6 for hertz in together["c", 2])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("serve missing.toml", "missing.toml"),
        ("serve typo.toml", "Did you mean 'resolution'"),
        ("serve hall.toml hall.toml", "2 plans are named 'hall'"),
        ("serve hall.toml --bind 5555", "tcp://HOST:PORT"),
        ("serve hall.toml --bind tcp://127.0.0.1:{busy}", "already in use"),
        ("serve hall.toml --keep-size 1G", "--record"),
        ("replay nowhere", "does not exist"),
    ],
)
def test_mistakes_get_one_clear_line(tmp_path, arguments, words):
    text = write_plan(tmp_path).read_text()
    (tmp_path / "typo.toml").write_text(text.replace("resolution =", "resolutoin ="))
    with socket.create_server(("127.0.0.1", 0)) as busy:
        done = run(PRIMETONE, *arguments.format(busy=busy.getsockname()[1]).split(), cwd=tmp_path)
    assert (done.returncode, done.stdout) == (1, "")
    assert words in done.stderr
