"""`socket` and `select` in virtual time, after MicroPython's modlwip.c and lwipopts_common.h.

- Every unacknowledged segment of every socket lies in one small heap.
- A write that the send buffer has room for, and the heap has not, sleeps until it has: even on a
  socket that does not block, and for up to 10 s. Polling looks only at the send buffer.
- A closed socket goes on holding and resending its segments for 10 s.

`network` says what the far side does: `carries()`, `accept()` and `look_up()`.
"""

import errno
import sys

import virtual_time

AF_INET, SOCK_STREAM = 2, 1
POLLIN, POLLOUT, POLLERR, POLLHUP = 1, 4, 8, 16
HEAP, MSS, SEND_BUFFER = 8000, 800, 6400
SEGMENT_OVERHEAD = 100  # A pbuf, room for three headers, and the heap's own record.
ROUND_TRIP, RESEND, RESEND_SYN, LINGER = 2000, 1_500_000, 3_000_000, 10_000_000

network = None
sockets = []
longest_write = 0


def getaddrinfo(host, port, *_):
    if not host[0].isdigit():
        network.look_up()
    return [(AF_INET, SOCK_STREAM, 0, "", (host, port))]


def heap_in_use():
    return sum(len(segment) + SEGMENT_OVERHEAD for one in sockets for segment in one.unacked)


def fill_heap():
    """As a socket would that was closed on a dead link."""
    other = socket()
    other.unacked = [bytes(HEAP - heap_in_use() - SEGMENT_OVERHEAD)]
    other.peer, other.arrives_at = True, virtual_time.elapsed + 2 * LINGER
    sockets.append(other)
    other.close()


class socket:
    def __init__(self, *_):
        self.unacked, self.incoming = [], b""
        self.peer = self.error = self.closed_at = None

    def setblocking(self, blocking):
        assert not blocking

    def connect(self, _):
        self.arrives_at, self.pause = virtual_time.elapsed + ROUND_TRIP, RESEND
        network.attempts.append(virtual_time.elapsed)
        sockets.append(self)
        raise OSError(errno.EINPROGRESS)

    def room(self):
        return SEND_BUFFER - sum(map(len, self.unacked))

    def write(self, data):
        global longest_write
        began = virtual_time.elapsed
        try:
            return self._write(data)
        finally:
            longest_write = max(longest_write, virtual_time.elapsed - began)

    def _write(self, data):
        size = min(self.room(), len(data))
        for _ in range(200):
            if self.error:
                raise OSError(self.error)
            if not size:
                return None
            if heap_in_use() + size + -(-size // MSS) * SEGMENT_OVERHEAD <= HEAP:
                if self.peer and not self.unacked:
                    self.arrives_at = virtual_time.elapsed + ROUND_TRIP
                self.unacked += [
                    bytes(data[at : min(at + MSS, size)]) for at in range(0, size, MSS)
                ]
                return size
            virtual_time.sleep_ms(50)
        raise OSError(errno.ENOMEM)

    def read(self, size):
        if self.error:
            raise OSError(self.error)
        data, self.incoming = self.incoming[:size], self.incoming[size:]
        return data or None

    def close(self):
        self.closed_at = virtual_time.elapsed
        if not self.peer:
            self._abort()

    def _abort(self):
        self.error, self.unacked = errno.ECONNRESET, []
        if self in sockets:
            sockets.remove(self)

    @property
    def waiting(self):
        return self.unacked or not self.peer

    def advance(self):
        if self.closed_at is not None and virtual_time.elapsed > self.closed_at + LINGER:
            self._abort()
        elif self.waiting and virtual_time.elapsed >= self.arrives_at:
            if network.carries():
                self._arrive()
            elif self.peer:
                self.pause *= 2
                self.arrives_at += self.pause // 2
            else:
                self.arrives_at += RESEND_SYN

    def _arrive(self):
        self.peer = self.peer or network.accept()
        answer = self.peer and self.peer.take(b"".join(self.unacked))
        if answer is None:
            self._abort()
        else:
            self.unacked, self.pause = [], RESEND
            self.incoming += answer


class poll:
    def register(self, watched, events):
        self.watched, self.events = watched, events

    modify = register

    def _ready(self):
        watched = self.watched
        if watched.error:
            return POLLHUP | self.events & POLLOUT
        return self.events & (POLLIN * bool(watched.incoming) | POLLOUT * bool(watched.room()))

    def poll(self, wait_ms):
        virtual_time.sleep_us(50)
        end = virtual_time.elapsed + 1000 * wait_ms
        while not self._ready() and virtual_time.elapsed < end:
            until = min([end] + [one.arrives_at for one in sockets if one.waiting])
            virtual_time.sleep_us(max(until - virtual_time.elapsed, 1))
        return [(self.watched, self._ready())] if self._ready() else []


def _advance():
    for one in list(sockets):
        one.advance()


virtual_time.listeners.append(_advance)
sys.modules["socket"] = sys.modules["select"] = sys.modules[__name__]
