"""A small array, its signal by direct sums, and a client that knows only the wire format."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import msgpack
import numpy as np
import zmq

from primetone.planning._plan import Plan
from primetone.planning._plan_file import plan_to_toml
from primetone.server._server import Server, ServerOptions

PRIMES = (331, 367, 401, 433, 461, 487, 509)
TONES = {-20011.37: 0.3, 4242.8: 0.1, 17003.25: 0.03}


def make_plan(name="hall", **changes):
    settings = {"samples": "iq", "band": (-25000.0, 25000.0), "resolution": 1.0, "center": 0.0}
    return Plan(name=name, **{**settings, "tones": 3, "primes": PRIMES, **changes})


def write_plan(folder, name="hall", **changes):
    path = folder / f"{name}.toml"
    path.write_text(plan_to_toml(make_plan(name, **changes)))
    return path


def samples(frame, prime, tones=TONES, noise=1e-3):
    rng = np.random.default_rng([frame % 2**32, prime])
    time = frame % 1000 + np.arange(prime) / prime
    wave = sum(level * np.exp(2j * np.pi * hertz * time) for hertz, level in tones.items())
    return (wave + noise * rng.standard_normal(2 * prime).view(complex)).astype("<c8")


def block(frame, prime, values=None, /, **changes):
    """A message. A key that is changed to `...` is left out."""
    data = (samples(frame, prime) if values is None else values).tobytes()
    fields = {"v": 1, "array": "hall", "node": f"n{prime}", "frame": frame, "dtype": "cf32_le"}
    fields = {**fields, "data": data, **changes}
    return msgpack.packb({key: value for key, value in fields.items() if value is not ...})


def blocks(frames, primes=PRIMES, **changes):
    return [block(frame, prime, **changes) for frame in frames for prime in primes]


def has_tones(frequencies, tones=TONES):
    found = sorted(frequencies)
    return len(found) == len(tones) and np.allclose(found, sorted(tones), rtol=0, atol=0.1)


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


class Client:
    def __init__(self, address, key=None):
        self.socket = zmq.Context.instance().socket(zmq.DEALER)
        self.socket.linger, self.socket.rcvtimeo = 0, 60_000
        self.socket.sndhwm = 0
        if key:
            key.secure(self.socket)
        self.socket.connect(address)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def reply(self):
        return msgpack.unpackb(self.socket.recv())

    def ask(self, message):
        self.socket.send(message)
        return self.reply()

    def ask_all(self, messages):
        for message in messages:
            self.socket.send(message)
        return [self.reply() for _ in messages]


class Collector:
    """Outputs that keep what they are given."""

    def __init__(self):
        self.reports, self.lines, self.health = [], [], None

    def publish(self, report):
        self.reports.append(report)

    def update_health(self, health):
        self.health = health

    def tell(self, line):
        self.lines.append(line)


@contextmanager
def in_thread(plans=None, **options):
    """An aggregator on real sockets that starts at once. Yields it and its outputs."""
    outputs = Collector()
    settings = ServerOptions(**{"bind": "tcp://127.0.0.1:*", **options})
    with Server(plans or [make_plan()], settings) as server, ThreadPoolExecutor(1) as pool:
        running = pool.submit(server.run, outputs)
        try:
            yield server, outputs
        finally:
            server.stop()
            running.result(60)
