"""Reports and events on an MQTT broker, at QoS 1, with a retained online/offline status."""

import os
import sys
import threading
import uuid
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

    def __init__(self, url: str, tell: Callable[[str], None], *, live: bool) -> None:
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
        self._retained: dict[str, bytes] = {"status": b"online"}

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
            if message.kind == "active":
                self._retained[message.topic] = payload
            self._publish(message.topic, payload)

    def close(self) -> None:
        self._closing = True
        self._retained["status"] = b"offline"
        self._publish("status", b"offline")
        self._wait(lambda: not (self._waiting and self._connected), PATIENCE / 2)
        lost = self._waiting - 1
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
        self._client.disconnect()
        if not self._waiting:
            self._client.loop_stop()

    def _wait(self, condition: Callable[[], bool], seconds: float | None) -> bool:
        with self._changed:
            return self._changed.wait_for(condition, seconds)

    def _publish(self, topic: str, payload: bytes) -> None:
        with self._changed:
            self._waiting += 1
        self._client.publish(
            f"{self._prefix}/{topic}", payload, qos=1, retain=topic in self._retained
        )

    def _on_publish(self, *_: object) -> None:
        with self._changed:
            self._waiting -= 1
            self._changed.notify_all()

    def _on_connect(self, _client: Any, _data: Any, _flags: Any, reason: Any, *_: Any) -> None:
        if reason.is_failure:
            self._on_trouble(f"refused the connection ({reason})")
            return
        # A restarted broker may have forgotten what it retained.
        for topic, payload in list(self._retained.items()):
            self._publish(topic, payload)
        if self._trouble:
            self._tell(f"{self._where} is connected")
        with self._changed:
            self._connected, self._trouble = True, None
            self._changed.notify_all()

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
