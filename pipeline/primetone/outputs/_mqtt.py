"""Reports and events on an MQTT broker, at QoS 1, with a retained status.

After a reconnection paho sends again what was not confirmed, behind anything new. So a retained
topic is refreshed only once none of its messages is in flight: else an old all-clear could stand.
"""

import os
import sys
import threading
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from primetone.base._errors import PrimetoneError
from primetone.base._extras import import_extra
from primetone.outputs._outlet import PATIENCE, Message, PartlyLostError

PASSWORD_VARIABLE = "PRIMETONE_MQTT_PASSWORD"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_KEEPALIVE = 30  # Seconds; after 1.5 times this without a packet, the broker says offline.
_UNACKNOWLEDGED = 20  # As many messages as paho and Mosquitto keep in flight by default.
_LOSSLESS_PATIENCE = 30.0  # Seconds: enough for a broker's restart and two tries to reconnect.


class _Broker(NamedTuple):
    host: str
    port: int
    tls: bool
    user: str | None
    password: str | None
    prefix: str


def _parse_url(url: str) -> _Broker:
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}", allow_fragments=False)
        port = parts.port or _PORTS[parts.scheme]
        prefix = unquote(parts.path).strip("/") or "primetone"
        host = (parts.hostname or "").encode("idna").decode()
        if host and parts.scheme in _PORTS and prefix.isprintable() and not {*"+#"} & {*prefix}:
            user = unquote(parts.username) if parts.username else None
            password = unquote(parts.password or "") or os.environ.get(PASSWORD_VARIABLE)
            return _Broker(host, port, parts.scheme == "mqtts", user, password, prefix)
    except (KeyError, ValueError):
        pass
    raise PrimetoneError(
        "--mqtt must be mqtt://[USER@]HOST[:PORT][/PREFIX], or mqtts:// for TLS, with no + or # "
        f"in the prefix; got {url.rpartition('@')[2]!r}"
    )


class MqttSink:
    """Live, it waits for the broker for ever. Otherwise a broker that stays away is an error."""

    settle_seconds = 0.0

    def __init__(self, url: str, tell: Callable[[str], None], status: str, *, live: bool) -> None:
        broker = _parse_url(url)
        mqtt = import_extra("paho.mqtt.client", "mqtt", "--mqtt")
        self._where = f"the MQTT broker at {broker.host}:{broker.port}"
        self._prefix = broker.prefix
        self._tell = tell
        self._live = live
        self._changed = threading.Condition()
        self._waiting = 0
        self._trouble: str | None = None
        self._connected = False
        self._closing = False
        self._retained: dict[str, bytes] = {"status": status.encode()}
        self._confirmed: dict[str, bytes] = {}
        """What the broker is known to retain."""
        self._in_flight: Counter[str] = Counter()
        self._sent: dict[int, tuple[str, bytes]] = {}
        self._confirmed_early: set[int] = set()

        client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, f"primetone{uuid.uuid4().hex[:14]}")
        self._client = client
        if broker.user:
            client.username_pw_set(broker.user, broker.password)
        if broker.tls:
            client.tls_set()
        client.will_set(f"{self._prefix}/status", b"offline", qos=1, retain=True)
        client.reconnect_delay_set(1, 15)
        client.on_connect = self._on_connect
        client.on_connect_fail = self._on_connect_fail
        client.on_disconnect = lambda *_: self._on_trouble("closed the connection")
        client.on_publish = self._on_publish
        client.connect_async(broker.host, broker.port, _KEEPALIVE)
        client.loop_start()
        if not live:
            self._require_connection()

    def write(self, messages: Sequence[Message]) -> None:
        for message in messages:
            # paho queues without limit, so it is given only what it can send now.
            if not self._wait(
                lambda: self._connected and self._waiting < _UNACKNOWLEDGED,
                None if self._live else _LOSSLESS_PATIENCE,
            ):
                raise PrimetoneError(f"{self._where} has stopped taking messages. Check on it")
            payload = message.payload.rstrip(b"\n")
            with self._changed:
                if message.kind == "active":
                    self._retained[message.topic] = payload
                self._count(message.topic, 1)
            self._publish(message.topic, payload)

    def set_status(self, status: str) -> None:
        """Does not queue behind the reports. Any thread may call it."""
        self._retained["status"] = status.encode()
        self._refresh("status")

    def settle(self) -> None:
        self._wait(lambda: not (self._waiting and self._connected), PATIENCE / 2)
        if self._waiting:
            raise TimeoutError

    def close(self) -> None:
        self._closing = True
        self.set_status("offline")
        self._wait(
            lambda: (
                not self._connected
                or (not self._waiting and self._confirmed.get("status") == b"offline")
            ),
            PATIENCE / 2,
        )
        lost = self._waiting - self._in_flight["status"]
        self._stop()
        if lost > 0:
            raise PartlyLostError(lost, f"{self._where} did not confirm the last {lost} messages")

    def _require_connection(self) -> None:
        self._wait(lambda: self._connected or self._trouble is not None, _LOSSLESS_PATIENCE)
        if not self._connected:
            self._stop()
            raise PrimetoneError(
                f"{self._where} {self._trouble or 'does not answer'}. Check --mqtt, "
                f"{PASSWORD_VARIABLE}, and that the broker is running"
            )

    def _stop(self) -> None:
        self._closing = True
        # paho's thread may be stuck in connecting, or in writing to a broker that does not read.
        is_free = not self._waiting and (self._connected or not self._live)
        self._client.disconnect()
        if is_free:
            self._client.loop_stop()

    def _wait(self, condition: Callable[[], bool], seconds: float | None) -> bool:
        with self._changed:
            return self._changed.wait_for(condition, seconds)

    def _count(self, topic: str, change: int) -> None:
        self._waiting += change
        self._in_flight[topic] += change

    def _refresh(self, topic: str) -> None:
        with self._changed:
            payload = self._retained[topic]
            if (
                not self._connected
                or self._in_flight[topic]
                or self._confirmed.get(topic) == payload
            ):
                return
            self._count(topic, 1)
        self._publish(topic, payload)

    def _publish(self, topic: str, payload: bytes) -> None:
        """Outside our lock, since paho holds its own while it calls us."""
        retain = topic in self._retained
        number = self._client.publish(f"{self._prefix}/{topic}", payload, qos=1, retain=retain).mid
        with self._changed:
            if number not in self._confirmed_early:
                self._sent[number] = topic, payload
                return
            self._confirmed_early.remove(number)
        self._confirm(topic, payload)

    def _on_publish(self, _client: Any, _data: Any, number: int, *_: Any) -> None:
        with self._changed:
            if (sent := self._sent.pop(number, None)) is None:
                self._confirmed_early.add(number)
                return
        self._confirm(*sent)

    def _confirm(self, topic: str, payload: bytes) -> None:
        with self._changed:
            self._count(topic, -1)
            if topic in self._retained:
                self._confirmed[topic] = payload
            self._changed.notify_all()
        if topic in self._retained:
            self._refresh(topic)

    def _on_connect(self, _client: Any, _data: Any, _flags: Any, reason: Any, *_: Any) -> None:
        if reason.is_failure:
            self._on_trouble(f"refused the connection ({reason})")
            return
        if self._trouble:
            self._tell(f"{self._where} is connected")
        with self._changed:
            self._connected, self._trouble = True, None
            self._confirmed.clear()  # A restarted broker may have forgotten what it retained.
            self._changed.notify_all()
        for topic in list(self._retained):
            self._refresh(topic)

    def _on_connect_fail(self, *_: object) -> None:
        # paho passes no reason, but calls this while it handles the error.
        error = sys.exception()
        self._on_trouble(f"cannot be reached ({getattr(error, 'strerror', None) or error})")

    def _on_trouble(self, trouble: str) -> None:
        with self._changed:
            is_news = self._trouble is None and (self._live or self._connected)
            self._connected, self._trouble = False, self._trouble or trouble
            self._changed.notify_all()
        if is_news and not self._closing:
            self._tell(f"{self._where} {trouble}; trying again")
