"""MQTT against a real Mosquitto, and the ZeroMQ feed against real subscribers."""

import json
import os
import shutil
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager

import paho.mqtt.client as mqtt
import pytest
import zmq

from primetone import PrimetoneError
from tests.support import ROOT, free_port, require, started, wait_until
from tests.tracking.reports import make_plan, make_report, monitor

TONES = {1_010_000.25: -12.0}
MOSQUITTO = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin")


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def broker(folder, port, settings="allow_anonymous true"):
    require(MOSQUITTO, "install mosquitto")
    config = folder / "mosquitto.conf"
    config.write_text(f"user root\nmax_queued_messages 0\nlistener {port} 127.0.0.1\n{settings}\n")
    with started(MOSQUITTO, "-c", config, stderr=subprocess.DEVNULL):
        wait_until(lambda: is_listening(port))
        yield


@pytest.fixture
def port(tmp_path):
    with broker(tmp_path, port := free_port()):
        yield port


@contextmanager
def subscribed(port):
    """A growing dict of each topic's payloads."""
    heard, ready = {}, threading.Event()
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, __, m: heard.setdefault(m.topic, []).append(m.payload)
    client.on_subscribe = lambda *_: ready.set()
    client.connect("127.0.0.1", port)
    client.subscribe("#", qos=1)
    client.loop_start()
    try:
        assert ready.wait(30)
        yield heard
    finally:
        client.disconnect()
        client.loop_stop()


@pytest.mark.parametrize("live", [True, False])
def test_mqtt_carries_reports_events_and_status(port, live):
    plan = make_plan({"name": "any", "when": "level"}, name="a/#+ b")
    level = "a%2F%23%2B%20b"
    with subscribed(port) as heard:
        with monitor(plan, live=live, mqtt=f"mqtt://127.0.0.1:{port}/site/one") as outputs:
            for frame in range(200):
                outputs.publish(make_report(frame, TONES, plan))
        wait_until(lambda: heard.get("site/one/status") == [b"online", b"offline"])
    assert [json.loads(p)["frame"] for p in heard[f"site/one/report/{level}"]] == list(range(200))
    assert [json.loads(p)["event"] for p in heard[f"site/one/track/{level}"]] == ["appeared"]
    assert [json.loads(p)["event"] for p in heard[f"site/one/alert/{level}"]] == ["raised"]
    with subscribed(port) as retained:
        wait_until(lambda: len(retained) == 2)
    assert retained["site/one/status"] == [b"offline"]
    assert json.loads(retained[f"site/one/active/{level}"][0])[0]["alert"] == "any"


def test_a_killed_aggregator_goes_offline(port):
    code = "from tests.tracking.reports import monitor\n"
    code += f"with monitor(mqtt='127.0.0.1:{port}'): input()"
    command = (sys.executable, "-c", code)
    with subscribed(port) as heard, started(*command, cwd=ROOT, stdin=subprocess.PIPE) as process:
        wait_until(lambda: heard.get("primetone/status") == [b"online"])
        process.kill()
        wait_until(lambda: heard["primetone/status"] == [b"online", b"offline"])


def test_a_broker_may_start_late_and_restart(tmp_path, capfd):
    plan, port = make_plan({"name": "any", "when": "level"}), free_port()

    def has_alert(heard):
        return b'"any"' in heard.get("primetone/active/hall", [b""])[-1]

    with monitor(plan, mqtt=f"127.0.0.1:{port}") as outputs:
        outputs.publish(make_report(0, TONES, plan))
        wait_until(lambda: "cannot be reached" in capfd.readouterr().err)
        for _ in range(2):
            with broker(tmp_path, port), subscribed(port) as heard:
                wait_until(lambda: has_alert(heard) and heard["primetone/status"] == [b"online"])


def test_a_broker_that_dies_before_it_confirms_hears_the_status_once(tmp_path, monkeypatch):
    plan, port = make_plan({"name": "any", "when": "level"}), free_port()
    with monitor(plan, mqtt=f"127.0.0.1:{port}") as outputs:
        with monkeypatch.context() as patch:
            patch.setattr(mqtt.Client, "_handle_pubackcomp", lambda *_: 0)
            outputs.publish(make_report(0, TONES, plan))
            with broker(tmp_path, port), subscribed(port) as heard:
                wait_until(lambda: b"any" in heard.get("primetone/active/hall", [b""])[-1])
            wait_until(lambda: not outputs._mqtt._connected)
        with broker(tmp_path, port), subscribed(port) as heard:
            wait_until(lambda: b"any" in heard.get("primetone/active/hall", [b""])[-1])
            outputs.publish(make_report(1, TONES, plan))
            wait_until(lambda: "primetone/track/hall" in heard)
            assert heard["primetone/status"] == [b"online"]
            assert b"any" in heard["primetone/active/hall"][-1]


def test_mqtt_over_tls_with_a_password(tmp_path, monkeypatch):
    require(shutil.which("openssl") and shutil.which("mosquitto_passwd"), "install mosquitto")
    for command in (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key "
        "-out cert -subj /CN=test -addext subjectAltName=IP:127.0.0.1",
        "mosquitto_passwd -c -b users monitor secret",
    ):
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    settings = f"certfile {tmp_path}/cert\nkeyfile {tmp_path}/key\npassword_file {tmp_path}/users"

    def publish():
        with monitor(live=False, mqtt=f"mqtts://monitor@127.0.0.1:{port}") as outputs:
            outputs.publish(make_report(0, TONES))

    with broker(tmp_path, port := free_port(), settings):
        with pytest.raises(PrimetoneError, match="certificate"):
            publish()
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "cert"))
        with pytest.raises(PrimetoneError, match="refused the connection"):
            publish()
        monkeypatch.setenv("PRIMETONE_MQTT_PASSWORD", "secret")
        publish()


@pytest.mark.parametrize("rest", ["127.0.0.1:port", "127.0.0.1/a/#", ""])
def test_a_bad_broker_address_is_refused_without_its_password(rest):
    with (
        pytest.raises(PrimetoneError, match="--mqtt must be") as refusal,
        monitor(mqtt=f"mqtt://me:hunter2@{rest}"),
    ):
        pass
    assert "hunter2" not in str(refusal.value)


@contextmanager
def subscriber(endpoint, topic=b"", **options):
    with zmq.Context() as context, context.socket(zmq.SUB) as sub:
        for name, value in {"rcvtimeo": 30_000, "linger": 0, **options}.items():
            setattr(sub, name, value)
        sub.subscribe(topic)
        sub.connect(endpoint)
        yield sub


def test_a_replay_waits_for_its_subscriber_and_loses_nothing():
    endpoint = f"tcp://127.0.0.1:{free_port()}"

    def replay():
        with monitor(live=False, pub=endpoint) as outputs:
            for frame in range(1500):
                outputs.publish(make_report(frame, TONES))

    (thread := threading.Thread(target=replay)).start()
    with subscriber(endpoint, b"report/") as sub:
        messages = [sub.recv_multipart() for _ in range(1500)]
    thread.join()
    assert {topic for topic, _ in messages} == {b"report/hall"}
    assert [json.loads(line)["frame"] for _, line in messages] == list(range(1500))


def test_a_stalled_subscriber_costs_the_others_nothing(capfd):
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    with (
        monitor(pub=endpoint) as outputs,
        subscriber(endpoint, rcvhwm=1, rcvbuf=4096) as stalled,
        subscriber(endpoint, b"report/") as healthy,
    ):
        wait_until(
            lambda: outputs.publish(make_report(-1, {})) or (stalled.poll(0) and healthy.poll(0))
        )
        for frame in range(2000):
            outputs.publish(make_report(frame, {}, note="long " * 2000))
            while (heard := json.loads(healthy.recv_multipart()[1])["frame"]) < 0:
                pass
            assert heard == frame
    assert "a subscriber is too slow" in capfd.readouterr().err


def test_the_feed_stays_on_loopback_unless_told():
    with pytest.raises(PrimetoneError, match="--insecure"), monitor(pub="tcp://*:5556"):
        pass
