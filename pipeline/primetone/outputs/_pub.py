"""A ZeroMQ feed for SUB sockets. A message has two parts: its topic, and its JSON."""

from collections.abc import Callable, Sequence

import zmq

from primetone.base._errors import PrimetoneError
from primetone.outputs._outlet import PATIENCE, Message, PartlyLostError
from primetone.protocol._addresses import bind, is_local_endpoint

_SUBSCRIBER_QUEUE = 1000  # Messages: ZeroMQ's own default.
_MAX_SUBSCRIPTION_BYTES = 4096  # Over the longest topic; a subscriber has nothing else to send.


class PubSink:
    """Live, a slow subscriber misses messages and the others do not. Otherwise it is waited for."""

    def __init__(
        self, endpoint: str, tell: Callable[[str], None], *, live: bool, insecure: bool
    ) -> None:
        if not is_local_endpoint(endpoint, "--pub") and not insecure:
            raise PrimetoneError(
                f"--pub {endpoint} would let other machines read the feed, which has no keys. "
                "Bind tcp://127.0.0.1:PORT, or add --insecure"
            )
        self._live = live
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        # XPUB is PUB that can tell when a subscriber has come, and when one is full.
        self._socket = socket = self._context.socket(zmq.XPUB)
        socket.setsockopt(zmq.XPUB_NODROP, 1)
        socket.sndhwm = _SUBSCRIBER_QUEUE
        socket.maxmsgsize = _MAX_SUBSCRIPTION_BYTES
        socket.linger = int(1000 * PATIENCE / 2) if live else -1
        try:
            bound = bind(socket, endpoint, "--pub")
            tell(f"publishing on {bound}" + ("" if live else "; waiting for a subscriber"))
            if not live:
                socket.recv()
        except BaseException:
            self.close()
            raise

    def write(self, messages: Sequence[Message]) -> None:
        # Subscriptions pile up unless they are read.
        while self._socket.poll(0):
            self._socket.recv()
        missed = sum(not self._send([m.topic.encode(), m.payload.rstrip(b"\n")]) for m in messages)
        if missed:
            raise PartlyLostError(
                missed, "a subscriber is too slow, and misses more until it reads"
            )

    def close(self) -> None:
        self._context.destroy()

    def _send(self, parts: list[bytes]) -> bool:
        try:
            self._socket.send_multipart(parts, zmq.DONTWAIT if self._live else 0)
        except zmq.Again:
            # This sets the full subscriber aside until it has room again.
            self._socket.setsockopt(zmq.XPUB_NODROP, 0)
            self._socket.send_multipart(parts)
            self._socket.setsockopt(zmq.XPUB_NODROP, 1)
            return False
        return True
