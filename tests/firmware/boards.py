"""Simulated boards as processes, and a stand-in aggregator that a test answers by hand."""

import time
from contextlib import contextmanager

import msgpack
import zmq

from primetone import Plan
from primetone.protocol._board_settings import Board, board_settings
from primetone.protocol._wire import (
    Hello,
    encode_acknowledgement,
    encode_hello_reply,
    parse_message,
)
from tests.firmware.interpreters import ENVIRONMENT, micropython
from tests.support import started, wait_until


def real_plan(primes, resolution, bins=100_000, **more):
    band = (0, bins * resolution)
    return Plan(
        name="hall",
        samples="real",
        band=band,
        resolution=resolution,
        tones=5,
        primes=primes,
        center=0,
        **more,
    )


class Console:
    def __init__(self, process, path):
        self.process, self.path = process, path

    def text(self):
        return self.path.read_text()

    def wait_for(self, words):
        wait_until(lambda: words in self.text() or self.process.poll() is not None, 30)
        assert words in self.text()


@contextmanager
def running(settings, *program):
    """A node with a 192 KB heap. `program` replaces the firmware's own entry point."""
    log = settings.with_suffix(".log")
    first, *rest = program or ["-m", "primetone_board"]
    arguments = [first, settings, *rest] if program else [first, *rest, settings]
    with (
        log.open("w") as output,
        started(*micropython(*arguments), env=ENVIRONMENT, stdout=output, stderr=output) as process,
    ):
        wait_until(log.read_text)
        assert not log.read_text().startswith(("error", "Traceback")), log.read_text()
        yield Console(process, log)
    assert "Traceback" not in log.read_text(), log.read_text()


def write_settings(folder, plan, port, prime=None, **options):
    prime = None if plan.one_board else prime or plan.primes[0]
    board = Board(prime=prime, connect=f"tcp://127.0.0.1:{port}", driver="simulated", **options)
    path = folder / f"{prime}.json"
    path.write_text(board_settings(plan, board), encoding="utf-8")
    return path


class StandIn:
    """A real ROUTER that tells the time, and leaves blocks to the test."""

    def __init__(self, plan, port, kind=zmq.ROUTER, **options):
        self.plan = plan
        self.clock_error = 0
        self.peers = set()
        self.context = zmq.Context()
        self.socket = self.context.socket(kind)
        for name, value in options.items():
            setattr(self.socket, name, value)
        self.socket.bind(f"tcp://127.0.0.1:{port}")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.context.destroy(linger=0)

    def frames(self):
        return (time.time() + self.clock_error) * self.plan.resolution

    def receive(self, timeout=20):
        """The next block, or None after `timeout` seconds."""
        end = time.monotonic() + timeout
        while (left := end - time.monotonic()) > 0 and self.socket.poll(left * 1000):
            self.peer, self.message = self.socket.recv_multipart()
            self.peers.add(self.peer)
            msgpack.unpackb(self.message)
            parsed = parse_message(self.message)
            if not isinstance(parsed, Hello):
                return parsed
            frame, part = divmod(self.frames(), 1)
            self.reply(
                encode_hello_reply(parsed, int(frame), int(part * 1e6 / self.plan.resolution))
            )
        return None

    def reply(self, message):
        self.socket.send_multipart([self.peer, message])

    def take(self):
        block = self.receive()
        self.reply(encode_acknowledgement(block))
        return block
