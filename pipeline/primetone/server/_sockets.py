"""The ROUTER sockets that nodes connect to, and who is let in.

Rules:
- Without keys, an address must be loopback, unless the user says `--insecure`.
- With keys, `--bind` speaks CURVE and admits the allow list's keys alone. `--bind-signed` admits
  any connection, and then only signed messages.
- No ZMTP heartbeats: on a busy receiver they drop healthy senders. TCP keepalive clears dead peers.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import zmq
from zmq.utils import z85
from zmq.utils.monitor import recv_monitor_message

from primetone.assembly._answers import Authorize
from primetone.protocol._addresses import bind
from primetone.protocol._keys import AllowList
from primetone.protocol._wire import MAX_MESSAGE_BYTES

_QUEUED_MESSAGES = 32
"""For each connection. Beyond it, TCP makes the sender wait."""
_QUEUED_REPLIES = 50_000
"""Room for a sender that sends a whole recording before it reads a reply."""
_LINGER_MS = 2000
_MORE, _NO_WAIT = int(zmq.SNDMORE), int(zmq.DONTWAIT)
_FAILED_HANDSHAKES: dict[int, str] = {
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "its key is not on the allow list",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: "it has the wrong kind of key, or none",
}


def allow_many_connections() -> None:
    """The usual soft limit of 1,024 open files is too few for a hundred arrays' nodes."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 1 << 16)), hard))


class Peer(NamedTuple):
    listener: "Listener"
    identity: bytes

    def send(self, reply: bytes) -> None:
        """Never blocks: a ROUTER drops what a peer that is gone, or not reading, cannot take."""
        self.listener.socket.send(self.identity, _MORE)
        self.listener.socket.send(reply)


class Incoming(NamedTuple):
    peer: Peer
    message: bytes
    parts: int
    authorize: Authorize | None


class Listener:
    def __init__(
        self,
        context: "zmq.Context[zmq.Socket[bytes]]",
        endpoint: str,
        keys: AllowList | None,
        *,
        signed: bool = False,
    ) -> None:
        self._keys, self._curve = keys, keys is not None and not signed
        self.socket = socket = context.socket(zmq.ROUTER)
        socket.router_handover = True
        socket.linger = _LINGER_MS
        socket.rcvhwm, socket.sndhwm = _QUEUED_MESSAGES, _QUEUED_REPLIES
        # ZeroMQ hangs up on a larger part without a word. Below that, the sender is told why.
        socket.maxmsgsize = 4 * MAX_MESSAGE_BYTES + (1 << 20)
        socket.backlog = 1024
        socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 60
        if keys and self._curve:
            socket.curve_secretkey, socket.curve_server = keys.secret, True
        self.events = socket.get_monitor_socket(sum(_FAILED_HANDSHAKES))
        self.endpoint = bind(socket, endpoint, "--bind-signed" if signed else "--bind")

    def receive(self) -> Incoming | None:
        try:
            identity = self.socket.recv(_NO_WAIT)
        except zmq.Again:
            return None
        part = self.socket.recv(copy=False)
        message, parts, more = part.bytes, 1, part.more
        while more:
            parts, more = parts + 1, self.socket.recv(copy=False).more
        authorize: Authorize | None = None
        if self._keys and self._curve:
            authorize = partial(self._keys.check_curve, str(part.get("User-Id")).encode())
        elif self._keys:
            authorize = partial(self._keys.check_signature, message)
        return Incoming(Peer(self, identity), message, parts, authorize)

    def turned_away(self) -> Iterator[str]:
        """Why connections were refused since the last call."""
        with suppress(zmq.Again):
            for _ in range(100):
                event = recv_monitor_message(self.events, _NO_WAIT)["event"]
                yield f"refused a connection to {self.endpoint}: {_FAILED_HANDSHAKES[event]}"

    def close(self) -> None:
        self.socket.disable_monitor()
        self.events.close(linger=0)


class Doorkeeper:
    """Answers ZeroMQ's question (ZAP) about each CURVE key. Without it, every key gets in."""

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", keys: AllowList) -> None:
        self._keys = keys
        self.socket = context.socket(zmq.REP)
        self.socket.linger = 0
        self.socket.bind("inproc://zeromq.zap.01")

    def answer(self) -> None:
        version, request, _domain, _address, _identity, mechanism, *keys = (
            self.socket.recv_multipart()
        )
        public = z85.encode(keys[0]) if mechanism == b"CURVE" else b""
        verdict = [b"200", b"OK", public] if self._keys.knows(public) else [b"400", b"", b""]
        self.socket.send_multipart([version, request, *verdict, b""])
