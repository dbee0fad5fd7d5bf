"""A real aggregator that cannot see says so on every output."""

import json
import resource

from tests.assembly.signals import Client, blocks, write_plan
from tests.outputs.test_feeds import broker, subscribed, subscriber
from tests.server.processes import serving
from tests.support import free_port, wait_until
from tests.tracking.reports import get_json, request


def test_a_full_disk_raises_the_alert_everywhere_and_room_clears_it(tmp_path):
    plan, events = write_plan(tmp_path, resolution=4.0), tmp_path / "events"
    port, feed, url = free_port(), f"tcp://127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
    flags = ("--record", tmp_path / "journal", "--events", events, "--http", url, "--pub", feed)
    with (
        broker(tmp_path, port),
        subscribed(port) as heard,
        subscriber(feed, b"alert/") as sub,
        serving(tmp_path, plan, *flags, "--deadline", 600, "--mqtt", f"127.0.0.1:{port}") as server,
        Client(server.log.split("listening on ")[1].split()[0]) as client,
    ):
        assert all(reply["ok"] for reply in client.ask_all(blocks([0])))
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (20_000, -1))
        assert not any(reply["ok"] for reply in client.ask_all(blocks([1])))
        wait_until(lambda: heard.get("primetone/status", [b""])[-1] == b"blind")
        (raised,) = get_json(f"http://{url}", "/api/state?array=hall")["alerts"]
        assert "cannot write the journal" in raised["message"]
        metrics = request(f"http://{url}", "/metrics")[2]
        assert b'primetone_alert_raised{alert="no usable frame",array="hall"} 1.0' in metrics
        while json.loads(sub.recv_multipart()[1]) != raised:
            pass
        wait_until(lambda: raised in map(json.loads, heard.get("primetone/alert/hall", [])))
        wait_until(lambda: raised["message"] in events.read_text())
        wait_until(lambda: f"alert raised: no usable frame: {raised['message']}" in server.log)

        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (-1, -1))
        assert all(reply["ok"] for reply in client.ask_all(blocks([1])))
        wait_until(lambda: heard["primetone/status"][-2:] == [b"blind", b"online"])
