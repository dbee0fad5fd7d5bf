"""Everything that a program can rely on, a line each, found by using the product from outside.

`python -m tests.released.surface`, run by a release, prints that release's list.
"""

import inspect
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import urlopen

import msgpack
import numpy as np
import paho.mqtt.client as mqtt
import typer
import zmq

import primetone
import primetone_nodes
from primetone.cli._main import app
from primetone_nodes._main import app as node_app
from tests.released.objects import ALERTS, PLAN, TONE, tone
from tests.support import PRIMETONE, free_port, run, started, wait_until

MOSQUITTO = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin")
PRIMES = (401, 409, 419, 421, 431)
ROUTES = ("healthz", "api/arrays", "api/state", "api/history", "api/spectra?frequency=1001234")


def arguments(name, function):
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        if one.kind != one.POSITIONAL_ONLY:
            yield f"{name} takes {one.name}"
        if one.kind != one.KEYWORD_ONLY:
            yield f"{name} takes {one.name} at {place}"
        if one.default is not one.empty:
            yield f"{name} takes {one.name} = {one.default!r}"


def python():
    for package in (primetone, primetone_nodes):
        for name in package.__all__:
            thing = getattr(package, name)
            yield (name := f"{package.__name__}.{name}")
            if inspect.isclass(thing) and issubclass(thing, ValueError):
                yield f"{name} is a ValueError"
                continue
            yield from arguments(name, thing)
            for key in {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}:
                if inspect.isclass(thing) and (key[0] != "_" or key in ("__call__", "__len__")):
                    yield f"{name}.{key}"
                    if inspect.isfunction(method := getattr(thing, key, None)):
                        yield from arguments(f"{name}.{key}", method)


def commands():
    main = typer.main.get_command(app)
    every = {f"primetone {name}": command for name, command in main.commands.items()}
    every |= {"primetone": main, "primetone-node": typer.main.get_command(node_app)}
    for name, command in every.items():
        yield name
        places = iter(range(len(command.params)))
        for one in command.params:
            is_option = one.param_type_name == "option"
            for flag in one.opts + one.secondary_opts if is_option else [next(places)]:
                yield f"{name} {flag}" + (" (switch)" if getattr(one, "is_flag", False) else "")
                if not one.required:
                    yield f"{name} {flag} is optional"


def keys(name, document):
    if isinstance(document, list):
        for item in document:
            yield from keys(name, item)
    elif isinstance(document, dict):
        for key, value in document.items():
            yield f"{name}.{key}"
            yield from keys(f"{name}.{key}", value)


def columns(name, text):
    return [f"{name} {n} {column}" for n, column in enumerate(text.splitlines()[0].split(","))]


def get(url):
    try:
        with urlopen(url, timeout=60) as answer:
            return answer.read().decode()
    except HTTPError as error:
        return error.read().decode() if error.code == 400 else "{}"


def blocks():
    """A tone appears, moves and goes; one node is noisy and then silent; the pilot is missing."""
    for frame, offset in enumerate([0, 0, 0, 3, None, None, None, None, 0, 0]):
        for prime in PRIMES[frame > 3 :]:
            samples = 0.1 + tone(prime, 3.0 if (frame, prime) == (1, 409) else 1e-3) - tone(prime)
            if offset is not None:
                samples += 0.5 * np.exp(2j * np.pi * (TONE + offset) * np.arange(prime) / prime)
            yield "hall", frame, samples * np.exp(1j * frame)
    for prime in PRIMES:
        yield "piloted", 0, tone(prime, 1e-3)
    for prime in (23, 29, 31, 37, 41):
        yield "exact", 0, tone(prime)


def send(stack, address):
    node = stack.enter_context(zmq.Context.instance().socket(zmq.DEALER))
    node.rcvtimeo, node.linger = 60_000, 0
    node.connect(address)
    common = {"v": 1, "node": "north", "dtype": "cf64_le", "run": "one", "ticket": 1}
    messages = [common | {"array": a, "frame": f, "data": s.tobytes()} for a, f, s in blocks()]
    hello = {"v": 1, "hello": True, "array": "hall", "node": "north"}
    for message in [*messages, messages[0], hello, {}]:
        node.send(msgpack.packb(message))
        yield from keys("reply", msgpack.unpackb(node.recv()))


def listen_to_broker(stack, folder, topics):
    port = free_port()
    (folder / "broker.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
    stack.enter_context(started(MOSQUITTO, "-c", folder / "broker.conf", stderr=subprocess.DEVNULL))
    client, subscribed = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), []
    client.on_message = lambda _, __, message: topics.add(f"mqtt {message.topic}")
    client.on_connect = lambda *_: client.subscribe("#")
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.reconnect_delay_set(0.05, 0.05)
    client.connect_async("127.0.0.1", port)
    client.loop_start()
    stack.callback(client.loop_stop)
    stack.callback(client.disconnect)
    wait_until(lambda: subscribed)
    return ["--mqtt", f"mqtt://127.0.0.1:{port}"]


def served(folder):
    (folder / "a.toml").write_text(PLAN + "clock_ppm = 20\n" + ALERTS.replace("= 3", "= 0.5"))
    (folder / "b.toml").write_text(PLAN.replace("hall", "piloted") + 'clock_ppm=20\npilot="1009k"')
    plans = ("a.toml", "b.toml", Path(__file__).with_name("certified.toml"))
    address, pub, port = f"tcp://127.0.0.1:{free_port()}", free_port(), free_port()
    flags = f"--bind {address} --pub tcp://127.0.0.1:{pub} --http {port} --deadline 1 --json"
    flags = [*flags.split(), "--csv", "tones.csv", "--events", "events.jsonl"]
    topics, url, reports = set(), f"http://127.0.0.1:{port}/", folder / "reports.jsonl"
    with ExitStack() as stack:
        flags += listen_to_broker(stack, folder, topics) if MOSQUITTO else []
        feed = stack.enter_context(zmq.Context.instance().socket(zmq.SUB))
        feed.linger, feed.reconnect_ivl = 0, 10
        feed.connect(f"tcp://127.0.0.1:{pub}")
        feed.subscribe("")
        output = {"cwd": folder, "stdout": stack.enter_context(reports.open("w"))}
        server = stack.enter_context(started(PRIMETONE, "serve", *plans, *flags, **output))
        yield from send(stack, address)
        wait_until(lambda: reports.read_text().count("\n") == 12)
        wait_until(lambda: '"prime"' in (folder / "events.jsonl").read_text())
        for route in (*ROUTES, "api/spectra?frequency=x"):
            yield from keys("/" + route.partition("?")[0], json.loads(get(url + route)))
        yield from columns("/api/tracks.csv", get(url + "api/tracks.csv"))
        yield from ["/"] * ("<html" in get(url))
        for name, labels in re.findall(r"^(primetone_\w+)(\S*)", get(url + "metrics"), re.M):
            yield f"metric {name}"
            yield from (f"metric {name} {label}" for label in re.findall(r'(\w+)="', labels))
        server.terminate()
        server.wait(60)
        while feed.poll(100):
            topics.add(f"pub {feed.recv_multipart()[0].decode()}")
    # The other arrays' only reports may go out before a subscriber has joined.
    yield from (topic for topic in topics if topic.endswith(("hall", "status")))
    yield from columns("csv", (folder / "tones.csv").read_text())
    yield from keys("report", [json.loads(line) for line in reports.read_text().splitlines()])
    for line in (folder / "events.jsonl").read_text().splitlines():
        yield from keys(f"event {json.loads(line)['event']}", json.loads(line))


def scanned(folder):
    tone(2**16, 1e-3).astype("<c8").tofile(folder / "a.cf32")
    flags = ("--rate", 2**16, "--resolution", 1, "--json", "--csv", "scan.csv")
    done = run(PRIMETONE, "scan", "a.cf32", *flags, cwd=folder)
    yield from keys("scan", [json.loads(line) for line in done.stdout.splitlines()])
    yield from columns("scan csv", (folder / "scan.csv").read_text())


PARTS = {
    "python": lambda _: python(),
    "commands": lambda _: commands(),
    "served": served,
    "scanned": scanned,
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        lists = {name: sorted(set(part(Path(scratch)))) for name, part in PARTS.items()}
    json.dump(lists, sys.stdout, indent=0)
