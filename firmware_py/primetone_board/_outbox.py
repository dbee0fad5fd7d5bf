"""Messages to the aggregator, and the blocks that it has yet to acknowledge.

Each block is packed and signed once, in a buffer allocated at start-up, and sent from there.
When the buffers run out the oldest block makes room, so an outage never holds up sampling.
"""

import struct
from binascii import unhexlify

from ._clock import SECOND
from ._conditioning import SCALE
from ._hmac import Signer
from ._msgpack import Ratio, binary_header, map_header, pack, pack_entries
from ._zmtp import HEADER_SIZE, write_header

_SIGNATURE_SIZE = 32
_SIGNATURE_KEY = pack("hmac") + binary_header(_SIGNATURE_SIZE)
_LARGEST = (1 << 63) - 1
_RESEND_AFTER = 5 * SECOND
_RETRY_AFTER = SECOND


class _Slot:
    def __init__(self, size):
        self.buffer = bytearray(size)
        self.message = None
        self.frame = self.prime = None
        self.due = 0


class Outbox:
    def __init__(self, settings):
        """`sent` counts the blocks acknowledged since start-up, and `dropped` each prime's lost."""
        self.sent = 0
        self.dropped = dict.fromkeys(settings["primes"], 0)
        self._prime = largest = max(settings["primes"])
        self._sender = [("v", 1), ("array", settings["array"]), ("node", settings["node"])]
        # What it takes the plan to be, so that an aggregator with another one refuses it by name.
        self._sender += [("center", 0), ("resolution", Ratio(*settings["resolution"]))]
        if len(settings["primes"]) > 1:
            self._sender.append(("one_board", True))
        self._signer = settings["hmac"] and Signer(unhexlify(settings["hmac"]))
        self._trailer = len(_SIGNATURE_KEY) + _SIGNATURE_SIZE if self._signer else 0
        head = self._block_head(_LARGEST, largest, _LARGEST, (1, 1))
        size = HEADER_SIZE + len(head) + 2 * largest + self._trailer
        self._free = [_Slot(size) for _ in range(max(settings["blocks"], 2))]
        self._waiting = []
        self._writing = None

    def hello(self, ticket):
        head = self._head([("hello", True), ("prime", self._prime), ("ticket", ticket)], 0)
        return self._seal(bytearray(HEADER_SIZE + len(head) + self._trailer), head, b"", 0)

    def add(self, frame, samples, rate):
        if not self._spare():
            self._drop(self._waiting[1 if self._waiting[0] is self._writing else 0])
        slot, prime = self._spare(), len(samples)
        self._free.remove(slot)
        head = self._block_head(frame, prime, self.dropped[prime], rate)
        slot.message = self._seal(slot.buffer, head, samples, 2 * prime)
        slot.frame, slot.prime, slot.due = frame, prime, 0
        self._waiting.append(slot)

    def due(self, moment, sampling):
        """The oldest block to send, if any. Those of the frame `sampling` wait for the rest of it.

        Ask only when the last message is fully written.
        """
        self._writing = None
        for slot in self._waiting:
            if slot.due <= moment and slot.frame != sampling:
                return slot
        return None

    def message_of(self, slot, moment):
        self._writing, slot.due = slot, moment + _RESEND_AFTER
        return slot.message

    def settle(self, frame, prime, taken, retry, moment):
        for slot in self._waiting:
            if slot.frame != frame or prime not in (slot.prime, None):
                continue
            if taken:
                self._release(slot)
                self.sent += 1
            elif retry:
                slot.due = moment + _RETRY_AFTER
            else:
                self._drop(slot)
            return

    def rewind(self):
        """The connection has gone, and with it whatever was on its way."""
        self._writing = None
        for slot in self._waiting:
            slot.due = 0

    def discard(self):
        while self._waiting:
            self._drop(self._waiting[0])

    def _spare(self):
        """A free buffer. One that is half written to the socket must stay as it is."""
        for slot in self._free:
            if slot is not self._writing:
                return slot
        return None

    def _drop(self, slot):
        self._release(slot)
        self.dropped[slot.prime] += 1

    def _release(self, slot):
        self._waiting.remove(slot)
        self._free.append(slot)

    def _head(self, entries, more):
        entries = self._sender + entries
        return map_header(len(entries) + more + bool(self._signer)) + pack_entries(entries)

    def _block_head(self, frame, prime, dropped, rate):
        entries = [
            ("frame", frame),
            ("synced", True),
            ("dtype", "ri16_le"),
            ("rate", Ratio(*rate)),
            ("scale", SCALE),
            ("dropped", dropped),
        ]
        return self._head(entries, 1) + pack("data") + binary_header(2 * prime)

    def _seal(self, buffer, head, data, data_size):
        end = HEADER_SIZE + len(head) + data_size + self._trailer
        message = memoryview(buffer)[:end]
        write_header(buffer, end - HEADER_SIZE)
        # MicroPython has no `memoryview.cast`, but its "s" copies the bytes of any buffer.
        struct.pack_into(f"{len(head)}s{data_size}s", buffer, HEADER_SIZE, head, data)
        if self._signer:
            signed = end - _SIGNATURE_SIZE
            message[end - self._trailer : signed] = _SIGNATURE_KEY
            message[signed:] = self._signer.sign(message[HEADER_SIZE:signed])
        return message
