"""A whole node in virtual time: a driver on its fake, lwIP's model, a radio and an aggregator."""

import sys

import virtual_time

# isort: split
import fake_lwip
import fake_pyboard  # noqa: F401
import fake_rp2  # noqa: F401
from primetone_board import _msgpack, _node, _tell
from primetone_board._settings import load_settings

SECOND = 1_000_000
EPOCH = 1_800_000_000_300_000
GREETING = b"\xff" + bytes(8) + b"\x7f\x03\x01NULL" + bytes(48)
READY = b"\x04\x1c\x05READY\x0bSocket-Type\x00\x00\x00\x06ROUTER"
# What cyw43's `status` gives once a join has had its time.
JOINING, UP = 1, 3
FAILURES = {"no address": 2, "join fails": -1, "wifi": -2, "wrong password": -3}


class Radio:
    PM_NONE = 16

    def __init__(self, _):
        self.state, self.settles_at = 0, None

    def active(self, _):
        pass

    def config(self, pm):
        world.radio.append(pm)

    def connect(self, *credentials):
        world.radio.append(credentials)
        self.state, self.settles_at = JOINING, virtual_time.elapsed + 2 * SECOND

    def status(self):
        if self.state == JOINING and virtual_time.elapsed > self.settles_at:
            self.state = FAILURES.get(world.trouble(), UP)
        elif self.state == UP and world.trouble() in FAILURES:
            self.state = 0
        return self.state

    def isconnected(self):
        return self.status() == UP


class Router:
    """The aggregator's end of a connection. Trouble makes it forget the connection."""

    def __init__(self):
        self.data, self.greeted, self.since = b"", False, virtual_time.elapsed

    def take(self, data):
        """What it answers, or None for a reset."""
        if any(
            self.since < start * SECOND <= virtual_time.elapsed for _, start, _ in world.outages
        ):
            return None
        answer = b"" if self.greeted or self.data else GREETING + READY
        self.data += data
        if not self.greeted and len(self.data) >= len(GREETING + READY):
            self.data, self.greeted = self.data[len(GREETING + READY) :], True
        while self.greeted and len(self.data) > 9:
            end = 9 + int.from_bytes(self.data[1:9], "big")
            if len(self.data) < end:
                break
            reply = _msgpack.pack(world.answer(_msgpack.unpack(self.data[9:end])))
            answer, self.data = answer + bytes((0, len(reply))) + reply, self.data[end:]
        return answer


class World:
    STA_IF, WLAN = 0, Radio

    def __init__(self):
        self.blocks, self.attempts, self.radio, self.console = [], [], [], []
        self.outages = []
        self.ppm = 0
        self.frame = SECOND

    def trouble(self):
        for kind, start, end in self.outages:
            if start * SECOND <= virtual_time.elapsed < end * SECOND:
                return kind
        return None

    def carries(self):
        return self.trouble() in (None, "refused")

    def accept(self):
        return None if self.trouble() else Router()

    def look_up(self):
        if not self.carries():
            # lwIP asks four times before it gives up.
            virtual_time.sleep_us(7 * SECOND)
            raise OSError(-2)

    def time(self, moment):
        return EPOCH + moment * SECOND // (SECOND + self.ppm)

    def answer(self, message):
        if "hello" in message:
            frame, into = divmod(self.time(virtual_time.elapsed), self.frame)
            reply = {"hello": True, "ticket": message["ticket"], "into_us": into}
            return dict(reply, v=1, ok=True, frame=frame)
        block = {key: message[key] for key in ("frame", "dropped", "rate")}
        prime = len(message["data"]) // 2
        self.blocks.append(dict(block, prime=prime, came=self.time(virtual_time.elapsed)))
        return {"v": 1, "ok": True, "frame": message["frame"], "prime": prime}


def live(path, seconds, frame_seconds, ppm, outages, hog=None):
    """`starts` holds when each sound block began, by the aggregator's clock.

    At the second `hog`, another socket is closed with enough in it to fill lwIP's heap.
    """
    world.outages, world.ppm, world.frame = outages, ppm, int(frame_seconds * SECOND)
    node = world.node = _node.Node(load_settings(path))
    starts = []
    read = node._driver.read

    def noting_read(start, block):
        if sound := read(start, block):
            starts.append(world.time(start))
        return sound

    node._driver.read = noting_read
    while virtual_time.elapsed < seconds * SECOND:
        if hog and virtual_time.elapsed > hog * SECOND:
            fake_lwip.fill_heap()
            hog = None
        node.step()
    return {
        "blocks": world.blocks,
        "starts": starts,
        "connections": world.attempts,
        "radio": world.radio,
        "console": world.console,
        "longest_write": fake_lwip.longest_write,
    }


world = fake_lwip.network = sys.modules["network"] = World()
_tell.print = lambda line: world.console.append((virtual_time.elapsed / SECOND, line))
