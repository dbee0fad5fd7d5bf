"""A whole node with only so much of the heap left to it. Its connection copies no block."""

import gc

gc.threshold(2048)

import virtual_time  # noqa: E402
import whole_node  # noqa: E402
from primetone_board import _link, _msgpack  # noqa: E402
from primetone_board.drivers import _pyboard, _rp2  # noqa: E402, F401


class Connection:
    idle, loaded_at = True, None

    def __init__(self, *_):
        self.replies = []

    def send(self, message):
        slot = whole_node.world.node.outbox._writing
        if slot and slot.message is message:
            self.replies.append({"v": 1, "ok": True, "frame": slot.frame, "prime": slot.prime})
        else:
            self.replies.append(whole_node.world.answer(_msgpack.unpack(message[9:])))

    def exchange(self, wait_ms):
        virtual_time.sleep_us(1000 if self.replies else 1000 * wait_ms + 50)
        replies, self.replies = self.replies, []
        return map(_msgpack.pack, replies)


def live(free, path, seconds, frame_seconds):
    """How many blocks it sent, and the bytes that it holds at the end."""
    _link.Connection = Connection
    gc.threshold(-1)
    gc.collect()
    whole_node.world.ballast = bytearray(gc.mem_free() - free)
    before = gc.mem_alloc()
    whole_node.live(path, seconds, frame_seconds, 0, [])
    gc.collect()
    return whole_node.world.node.outbox.sent, gc.mem_alloc() - before
