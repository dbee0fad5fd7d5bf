"""A stand-in for the aggregator, written from docs/wire.md alone, and small plans."""

import time

import msgpack
import numpy as np
import zmq

from primetone.planning._plan_file import load_plan

PRIMES = (211, 223, 229, 239, 251, 263, 277)
_TYPES = {"f32": "<f4", "f64": "<f8", "i16": "<i2", "i8": "i1", "u8": "u1", "i32": "<i4"}


def write_plan(folder, samples="iq", band=(-4000, 4000), resolution=1, primes=PRIMES, **more):
    lines = [
        'name = "lab"',
        f'samples = "{samples}"',
        f"band = {list(band)}",
        f"resolution = {resolution}",
        "tones = 3",
        f"primes = {list(primes)}",
        *(f"{key} = {value!r}" for key, value in more.items()),
    ]
    path = folder / "plan.toml"
    path.write_text("\n".join(lines))
    return path


def make_plan(folder, **keys):
    return load_plan(write_plan(folder, **keys))


def write_scene(folder, text):
    path = folder / "scene.toml"
    path.write_text(text)
    return path


def samples_of(block):
    number = block["dtype"][1:].removesuffix("_le")
    values = np.frombuffer(block["data"], _TYPES[number]).astype(float)
    if number[0] != "f":
        values = values / 2 ** (int(number[1:]) - 1) - (number[0] == "u")
    return values.view(complex) if block["dtype"][0] == "c" else values


def prime_of(block):
    return len(samples_of(block))


def peak(block):
    """The bin and amplitude of a block's strongest tone, which must lie on a bin."""
    samples = samples_of(block)
    real = block["dtype"][0] == "r"
    spectrum = np.abs(2 * np.fft.rfft(samples) if real else np.fft.fft(samples)) / len(samples)
    return int(spectrum.argmax()), spectrum.max()


class Hub:
    """A ROUTER that answers only when told, with only the keys that every aggregator sends."""

    def __init__(self, address="tcp://127.0.0.1:*"):
        self.context = zmq.Context()
        self.socket = self.context.socket(zmq.ROUTER)
        self.socket.bind(address)
        self.address = self.socket.last_endpoint.decode()
        self._waiting = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.context.destroy(linger=500)

    def receive(self, timeout=60):
        assert self.has_block(timeout), "no block came"
        return self._waiting.pop()

    def has_block(self, seconds):
        """Hellos are answered meanwhile, by this machine's date."""
        end = time.monotonic() + seconds
        while not self._waiting and self.socket.poll(max(0, 1000 * (end - time.monotonic()))):
            sender, message = self.socket.recv_multipart()
            fields = msgpack.unpackb(message)
            if "hello" not in fields:
                self._waiting.append({**fields, "sender": sender, "message": message})
                continue
            frame, part = divmod(time.time() * fields["resolution"], 1)
            reply = {"v": 1, "hello": True, "ok": True, "prime": None, "ticket": fields["ticket"]}
            reply |= {"frame": int(frame), "into_us": int(1e6 * part / fields["resolution"])}
            self.socket.send_multipart([sender, msgpack.packb(reply)])
        return bool(self._waiting)

    def answer(self, block, ok=True, **more):
        reply = {"v": 1, "frame": block["frame"], "prime": prime_of(block), "ok": ok, **more}
        self.socket.send_multipart([block["sender"], msgpack.packb(reply)])

    def take(self):
        block = self.receive()
        self.answer(block)
        return block

    def take_all(self, process, timeout=120):
        """Acknowledge everything until the node exits; each block once, in order."""
        blocks, end = {}, time.monotonic() + timeout
        while process.poll() is None:
            assert time.monotonic() < end, "the node did not exit"
            if self.has_block(0.02):
                block = self.take()
                blocks[block["frame"], prime_of(block)] = block
        return [blocks[key] for key in sorted(blocks)]
