"""Whatever ends the aggregator, or turns a node away, is said."""

import signal
import socket
import subprocess
from functools import partial

import pytest

from primetone.protocol._keys import load_allow_list, load_node_key
from tests.assembly.signals import PRIMES, Client, blocks, in_thread, write_plan
from tests.server.processes import Command, serving
from tests.support import PRIMETONE, run, started, wait_until


@pytest.fixture
def node(tmp_path):
    """Starts a node of a small scene. It is killed when the test ends."""
    (scene := tmp_path / "scene.toml").write_text("[[tones]]\nfrequency = 100\n")
    commands = []

    def start(plan, address, *flags):
        flags = ("--prime", "all", "--source", scene, "--connect", address, *flags)
        commands.append(Command(tmp_path / f"node{len(commands)}", "primetone-node", plan, *flags))
        return commands[-1]

    yield start
    for command in commands:
        command.kill()


def failure(command):
    command.process.join(60)
    assert command.process.exitcode == 1, command.log
    return command.log


def test_a_hang_up_is_a_clean_stop_unless_it_is_ignored(tmp_path):
    plan = write_plan(tmp_path)
    # The tests themselves may run under nohup, which a child would inherit.
    heeding = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)
    with serving(tmp_path, plan, prepare=heeding) as server, Client(server.address) as client:
        client.ask_all(blocks([0], PRIMES[1:]))
        server.signal(signal.SIGHUP)
        server.finish()
    assert "SIGHUP: stopped. Frames reported: 1" in server.log
    (tmp_path / "nohup").mkdir()
    nohup = partial(signal.signal, signal.SIGHUP, signal.SIG_IGN)
    with (
        serving(tmp_path / "nohup", plan, prepare=nohup) as server,
        Client(server.address) as client,
    ):
        server.signal(signal.SIGHUP)
        assert client.ask(blocks([0])[0])["ok"]
        server.stop()
    assert "SIGTERM: stopped" in server.log


def test_a_closed_standard_output_is_named(tmp_path):
    command = (PRIMETONE, "serve", write_plan(tmp_path), "--json", "--bind", "tcp://127.0.0.1:*")
    with started(*command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        address = next(line for line in process.stderr if "listening" in line).split()[2]
        process.stdout.close()
        with Client(address) as client:
            frames = iter(range(1000))
            wait_until(
                lambda: [*map(client.socket.send, blocks([next(frames)]))] and process.poll()
            )
        said = process.stderr.read()
    assert process.returncode == 1
    assert "error: standard output was closed" in said
    assert "Traceback" not in said


def test_one_key_for_all_primes_and_another_aggregators_key(tmp_path, node):
    plan = write_plan(tmp_path)
    for folder in ("ours", "theirs"):
        assert (
            run(PRIMETONE, "keygen", plan, "--prime", "all", "-o", tmp_path / folder).returncode
            == 0
        )
    assert load_node_key(tmp_path / "ours/hall-all.key").primes == PRIMES
    with in_thread(keys=load_allow_list(tmp_path / "ours/aggregator.key")) as (server, outputs):
        address = server.endpoints[0]
        stranger = node(plan, address, "--key", tmp_path / "theirs/hall-all.key")
        node(plan, address, "--key", tmp_path / "ours/hall-all.key", "--frames", 1).finish()
        assert "turned this node away: check that the aggregator runs with" in failure(stranger)
    assert len(outputs.reports) == 1


def test_a_tunnel_that_hangs_up_is_waited_for(tmp_path, node):
    plan = write_plan(tmp_path)
    run(PRIMETONE, "keygen", plan, "--prime", "all", "-o", tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as tunnel:
        address = f"tcp://127.0.0.1:{tunnel.getsockname()[1]}"
        waiting = node(plan, address, "--key", tmp_path / "hall-all.key")
        tunnel.settimeout(60)
        for _ in range(9):
            tunnel.accept()[0].close()
    assert waiting.process.is_alive()


@pytest.mark.parametrize("flags", [(), ("--first-frame", 0)])
def test_a_node_with_a_plan_for_another_band_stops_and_says_so(tmp_path, node, flags):
    plan = write_plan(tmp_path, center=1000.0)
    with in_thread() as (server, outputs):
        log = failure(node(plan, server.endpoints[0], *flags))
    assert "the node's plan has center = 1 kHz, but 'hall' here has 0 Hz" in log
    assert not outputs.reports
