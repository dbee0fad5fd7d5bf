"""A ZeroMQ DEALER on one TCP connection: ZMTP 3.1 with the NULL mechanism.

Every failure is an OSError, after which the connection is only good for closing.
"""

import errno
import select
import socket
import struct

from ._clock import now

HEADER_SIZE = 9
_LARGEST_FRAME = 2048
# One of lwIP's segments. It takes a write whole or not at all, so a long one waits for more heap.
_PIECE = 800
_MORE, _LONG, _COMMAND = 1, 2, 4
_MECHANISM, _GREETING_SIZE = 12, 64
_GREETING = b"\xff" + bytes(8) + b"\x7f\x03\x01NULL" + bytes(48)
_READY = b"\x05READY\x0bSocket-Type\x00\x00\x00\x06DEALER"


def write_header(buffer, size):
    """Start `buffer` with the header of a message of `size` bytes, so that one write sends both.

    Two writes would wait on a delayed TCP acknowledgement. The long form suits any size.
    """
    struct.pack_into(">BQ", buffer, 0, _LONG, size)


def _command(body):
    return bytes((_COMMAND, len(body))) + body


class Connection:
    def __init__(self, address, meanwhile):
        """`address` is an entry of `socket.getaddrinfo`. Writes are made `with meanwhile`."""
        self._meanwhile = meanwhile
        self.ready = False
        # When the socket last took a piece of a long message; None if one has come since.
        self.loaded_at = None
        self._greeted = False
        self._connected = False
        # Only up to the version: shown a mechanism that it does not want, libzmq just hangs up.
        self._outgoing = [_GREETING[:_MECHANISM]]
        self._written = 0
        self._incoming = b""
        self._poller = select.poll()
        self._socket = socket.socket(address[0], socket.SOCK_STREAM)
        try:
            self._socket.setblocking(False)
            self._socket.connect(address[-1])
        except OSError as error:
            if error.errno != errno.EINPROGRESS:
                self.close()
                raise
        self._poller.register(self._socket, select.POLLOUT)

    @property
    def idle(self):
        return self.ready and not self._outgoing

    def send(self, message):
        """Queue a buffer that starts with its header. It must not change until `idle`."""
        self._outgoing.append(message)
        self._write()

    def exchange(self, wait_ms):
        """Wait up to `wait_ms` for traffic, move it, and return the messages that have come."""
        wanted = select.POLLOUT if self._outgoing else 0
        self._poller.modify(self._socket, wanted | (select.POLLIN if self._connected else 0))
        for _, events in self._poller.poll(wait_ms):
            if not self._connected and events & (select.POLLERR | select.POLLHUP):
                raise OSError("nothing answers there")
            self._connected = True
            self._write()
            if events & ~select.POLLOUT:
                return self._read()
        return ()

    def close(self):
        self._socket.close()

    def _write(self):
        while self._outgoing:
            message = memoryview(self._outgoing[0])
            with self._meanwhile:
                while self._written < len(message):
                    taken = self._socket.write(message[self._written : self._written + _PIECE])
                    if not taken:
                        return
                    self._written += taken
                    if len(message) > _PIECE:
                        self.loaded_at = now()
            self._outgoing.pop(0)
            self._written = 0

    def _read(self):
        data = self._socket.read(512)
        if data == b"":
            raise OSError("the aggregator hung up")
        self._incoming += data or b""
        if not self._greeted:
            self._take_greeting()
        messages = []
        while self._greeted and (frame := self._take_frame()):
            flags, body = frame
            if flags & _COMMAND:
                self._obey(body)
            elif not flags & _MORE:
                messages.append(body)
                self.loaded_at = None
        return messages

    def _take_greeting(self):
        greeting = self._incoming
        if greeting[:1] not in (b"", b"\xff") or (len(greeting) > 10 and greeting[10] < 3):
            raise OSError("that is not an aggregator's port")
        if len(greeting) < _GREETING_SIZE:
            return
        if not greeting[_MECHANISM:].startswith(b"NULL\0"):
            raise OSError("that port wants CURVE, which a board cannot speak. Use --bind-signed's")
        self._incoming = greeting[_GREETING_SIZE:]
        self._greeted = True
        self.send(_GREETING[_MECHANISM:] + _command(_READY))

    def _take_frame(self):
        data = self._incoming
        start = HEADER_SIZE if data and data[0] & _LONG else 2
        if len(data) < start:
            return None
        size = int.from_bytes(data[1:start], "big")
        if size > _LARGEST_FRAME:
            raise OSError("a reply is too large to be the aggregator's")
        if len(data) < start + size:
            return None
        self._incoming = data[start + size :]
        return data[0], data[start : start + size]

    def _obey(self, command):
        if command.startswith(b"\x05READY"):
            if b"\x00\x00\x00\x06ROUTER" not in command:
                raise OSError("that ZeroMQ socket is not an aggregator's ROUTER")
            self.ready = True
        elif command.startswith(b"\x05ERROR"):
            raise OSError("the aggregator refused the connection: " + repr(command[7:]))
        elif command.startswith(b"\x04PING") and len(self._outgoing) < 3:
            # Two bytes of time to live, then up to 16 of context to echo.
            self.send(_command(b"\x04PONG" + command[7:23]))
