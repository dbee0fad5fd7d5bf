"""The node's connection to the aggregator: a DEALER socket that knows whether it is up."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from primetone.base._errors import PrimetoneError
from primetone.base._log import node_log
from primetone.protocol._keys import NodeKey
from primetone.protocol._wire import Block, Hello, Reply, encode_block, parse_reply

_REJECTED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_EVENTS = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | _REJECTED
_MAX_REPLY_BYTES = 1 << 16
_REDIAL_SECONDS = (0.05, 2.0)
_QUIET_START_SECONDS = 2.0
_HANG_UPS_TO_GIVE_UP = 2
_GREETING_START = b"\xff" + bytes(8) + b"\x7f\x03"
"""ZMTP 3's signature and major version, after which a peer sends the rest of its own."""


class Link:
    """Each connection gets a new socket. So nothing stale is left queued in ZeroMQ, and the
    node also dials again after a failed handshake, where ZeroMQ itself gives up."""

    def __init__(
        self, address: str, key: NodeKey | None, now: float, *, tethered: bool = False
    ) -> None:
        self._address, self._key, self._tethered = address, key, tethered
        self._context = zmq.Context()
        self._sockets: list[zmq.Socket[bytes]] = []
        self._pause = _REDIAL_SECONDS[0]
        self._dial_at = self._down_since = now
        self._ever_up = self._complained = self._hung_up_on = self._greeted = False
        self._hang_ups = 0
        self._log = node_log()
        self.up = False
        try:
            self._dial()
        except zmq.ZMQError:
            self.close()
            raise PrimetoneError(
                "--connect must be the aggregator's address, as in tcp://127.0.0.1:5555; "
                f"got {address!r}"
            ) from None

    def _dial(self) -> None:
        socket = self._context.socket(zmq.DEALER)
        socket.linger = 0
        socket.ipv6 = "[" in self._address
        socket.maxmsgsize = _MAX_REPLY_BYTES
        socket.reconnect_ivl_max = 500
        if self._key:
            self._key.secure(socket)
        self._sockets = [socket, socket.get_monitor_socket(_EVENTS)]
        socket.connect(self._address)

    def hang_up(self, now: float) -> None:
        if self._sockets:
            self._sockets[0].disable_monitor()
        for socket in self._sockets:
            socket.close(linger=0)
        self._sockets = []
        self._dial_at = now + self._pause
        self._pause = min(2 * self._pause, _REDIAL_SECONDS[1])
        if self.up:
            self.up, self._down_since = False, now

    def close(self) -> None:
        self._context.destroy(linger=0)

    def wait(self, other: Any, seconds: float) -> None:
        """Sleep until the link or the file `other` has something to read."""
        zmq.select([*self._sockets, other], [], [], seconds)

    def send(self, blocks: Sequence[Block | Hello]) -> None:
        for block in blocks:
            try:
                message = encode_block(block, self._key.hmac if self._key else None)
                self._sockets[0].send(message, zmq.NOBLOCK)
            except zmq.Again:
                # The connection has just gone; the blocks go again on the next one.
                return

    def receive(self, now: float) -> list[Reply]:
        """The replies that have come. Also brings `up` up to date."""
        if not self._sockets and now >= self._dial_at:
            self._dial()
        replies = []
        while self._sockets and self._sockets[0].poll(0):
            try:
                replies.append(parse_reply(self._sockets[0].recv_multipart()[-1]))
                self._pause = _REDIAL_SECONDS[0]
            except PrimetoneError as error:
                self._log.say("reply", f"warning: {error}")
        while self._sockets and self._sockets[1].poll(0):
            self._handle(recv_monitor_message(self._sockets[1])["event"], now)
        if not self.up and not self._complained and now - self._down_since > _QUIET_START_SECONDS:
            if self._tethered:
                raise PrimetoneError("the aggregator that started this node has gone")
            self._complained = True
            hint = f" It hangs up at once: {self._key_hint()}" if self._hung_up_on else ""
            self._log.say("down", f"waiting for the aggregator at {self._address}.{hint}")
        return replies

    def _handle(self, event: int, now: float) -> None:
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            if self._complained:
                self._log.say("up", f"connected to the aggregator at {self._address}")
            self.up = self._ever_up = True
            self._complained = self._hung_up_on = False
            return
        self._hang_ups += not self._ever_up
        if not self._ever_up and (event & _REJECTED or self._is_turned_away()):
            raise PrimetoneError(f"{self._address} turned this node away: {self._key_hint()}")
        self._hung_up_on = not self.up
        self.hang_up(now)

    def _is_turned_away(self) -> bool:
        """An aggregator that cannot read our first words hangs up, but so does an idle tunnel.

        Only an aggregator greets, and its greeting names the mechanism that it asks for.
        """
        if self._hang_ups < _HANG_UPS_TO_GIVE_UP or not (mechanism := self._greeting()):
            return False
        self._hang_ups = 0
        # The first greeting may be that of an aggregator that has only just started.
        greeted, self._greeted = self._greeted, True
        return greeted and (mechanism == b"CURVE" or bool(self._key and not self._key.hmac))

    def _greeting(self) -> bytes:
        """The mechanism in the far end's ZMTP greeting, or nothing."""
        with self._context.socket(zmq.STREAM) as probe, suppress(zmq.ZMQError):
            probe.linger, probe.rcvtimeo, probe.ipv6 = 0, 1000, "[" in self._address
            probe.connect(self._address)
            peer, heard = probe.recv_multipart()
            probe.send_multipart([peer, _GREETING_START], zmq.NOBLOCK)
            while len(heard) < 32 and (more := probe.recv_multipart()[1]):
                heard += more
            if len(heard) >= 32 and heard[0] == 0xFF:
                return heard[12:32].rstrip(b"\0")
        return b""

    def _key_hint(self) -> str:
        if self._key is None:
            return "check the address, and give --key if the aggregator runs with keys"
        if self._key.hmac:
            return "a board's key works only at the aggregator's --bind-signed address"
        return "check that the aggregator runs with the keys that this node's key was made with"
