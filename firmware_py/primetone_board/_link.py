"""The way to the aggregator: Wi-Fi, a connection that comes back after any failure, and replies.

A write or a look-up of a name can wait for seconds, so both are made under `meanwhile`. A name is
looked up at the start, and again only after an outage so long that blocks are being dropped anyway.
"""

import errno
import random
import socket
import time

from ._clock import SECOND, now
from ._msgpack import unpack
from ._tell import tell
from ._wifi import Wifi
from ._zmtp import Connection

_FIRST_PAUSE = SECOND // 10
# Under the aggregator's usual deadline, so that all boards' waiting blocks meet in their frames.
_LONGEST_PAUSE = 3 * SECOND // 2
_SILENCE = 10 * SECOND
# An answer this recent shows that the link is up. Blocks written to a dead one would fill lwIP's
# heap, and keep the next connection out of it for 10 s after the dead one is closed.
_JUST_HEARD = SECOND // 10
# If the link dies under a block all the same, giving up early starts those 10 s early. This allows
# for one resent segment, and for a hello's answer while the aggregator's disk is slow.
_SILENCE_AFTER_A_BLOCK = 3 * SECOND
_WIFI_POLL = SECOND // 4
_LOOK_UP_AGAIN = 60 * SECOND


class Link:
    def __init__(self, settings, frame_duration, meanwhile):
        self._meanwhile = meanwhile
        self._host, self._port = settings["host"], settings["port"]
        self._wifi = settings["wifi"] and Wifi(settings["wifi"])
        self._address = None
        self._connection = None
        self._pause = _FIRST_PAUSE
        self._next_try = self._heard = self._look_up_at = 0
        # A Pyboard is deaf for a whole frame.
        self._patience = _SILENCE + (frame_duration if settings["driver"] == "pyboard" else 0)
        self._stale_after = _LOOK_UP_AGAIN + 2 * settings["blocks"] * frame_duration

    @property
    def up(self):
        return self._connection is not None

    @property
    def idle(self):
        return self.up and self._connection.idle

    @property
    def just_heard(self):
        return now() - self._heard <= _JUST_HEARD

    def send(self, message):
        try:
            self._connection.send(message)
        except OSError as error:
            self._fail(error)

    def exchange(self, wait_ms):
        """Wait up to `wait_ms`, and return the replies that have come, as dicts."""
        try:
            if self.up:
                return self._replies(wait_ms)
            if now() >= self._next_try:
                self._connect()
            else:
                time.sleep_ms(min(wait_ms, (self._next_try - now()) // 1000 + 1))
        except OSError as error:
            self._fail(error)
        return ()

    def close(self):
        connection, self._connection = self._connection, None
        if connection:
            connection.close()

    def _connect(self):
        with self._meanwhile:
            if trouble := self._wifi and self._wifi.trouble():
                tell(trouble)
                self._next_try = now() + _WIFI_POLL
                return
            if self._address is None or now() >= self._look_up_at:
                self._look_up_at = now() + self._stale_after
                self._address = _look_up(self._host, self._port)
        self._connection = Connection(self._address, self._meanwhile)
        self._heard = now()

    def _replies(self, wait_ms):
        replies = [_parse(message) for message in self._connection.exchange(wait_ms)]
        if replies:
            self._heard, self._pause = now(), _FIRST_PAUSE
            self._look_up_at = self._heard + self._stale_after
        elif self._wifi and not self._wifi.joined:
            raise OSError("the Wi-Fi network is gone")
        elif self._is_silent():
            raise OSError("no answer")
        return replies

    def _is_silent(self):
        loaded_at = self._connection.loaded_at
        if loaded_at is not None and now() - loaded_at > _SILENCE_AFTER_A_BLOCK:
            return True
        return now() - self._heard > self._patience

    def _fail(self, error):
        self.close()
        cause = error.errno
        if isinstance(cause, int):
            cause = errno.errorcode.get(cause, f"socket error {cause}")
        tell(f"no link to {self._host} port {self._port}: {cause}. Trying again")
        # The random part keeps an array's boards from all coming back at once.
        self._next_try = now() + self._pause * (768 + random.getrandbits(8)) // 1024
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)


def _look_up(host, port):
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.getaddrinfo(host, port, family, socket.SOCK_STREAM)[0]
    except (OSError, IndexError):
        raise OSError("that name is not known") from None


def _parse(message):
    try:
        reply = unpack(message)
    except ValueError:
        reply = None
    if not isinstance(reply, dict) or reply.get("v") != 1:
        raise OSError("the answer is not an aggregator's reply")
    return reply
