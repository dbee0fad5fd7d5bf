"""The read-only HTTP server.

- It listens on loopback unless told otherwise, and elsewhere only with a token.
- With a token, every path needs it: as a bearer token, or in the cookie that `/?token=` sets.
- Without one, the Host header must name loopback, or a web site could reach us through its own
  DNS name.
- Each connection has a thread, so one that stalls holds up only itself. Their number is capped.
"""

import hashlib
import hmac
import os
import re
import socket
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qsl

from primetone.base._errors import PrimetoneError
from primetone.base._settings import read_text
from primetone.outputs.web._routes import Answer, Routes, refusal
from primetone.protocol._addresses import is_loopback, listen_error

TOKEN_VARIABLE = "PRIMETONE_HTTP_TOKEN"
MAX_CONNECTIONS = 64
_IDLE_SECONDS = 20
_SEND_BUFFER_BYTES = 128 << 10
_MAKE_TOKEN = "python3 -c 'import secrets; print(secrets.token_urlsafe())' > token.txt"
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def _parse_address(address: str) -> tuple[str, int]:
    host, _, port = address.strip().removeprefix("http://").rstrip("/").rpartition(":")
    if not (re.fullmatch(r"[0-9]{1,5}", port) and int(port) < 65536 and host.isascii()):
        raise PrimetoneError(
            f"--http must be PORT or HOST:PORT, as in 127.0.0.1:8080; got {address!r}"
        )
    return {"": "127.0.0.1", "*": "0.0.0.0"}.get(host, host.strip("[]")), int(port)


def _read_token(path: str | None) -> str | None:
    text = os.environ.get(TOKEN_VARIABLE) if path is None else read_text(path, "token file")
    if not text and path is None:
        return None
    token = (text or "").strip()
    if not re.fullmatch(r"[!-~]{16,512}", token):
        raise PrimetoneError(
            f"the token in {path or TOKEN_VARIABLE} must be 16 to 512 ASCII characters with no "
            f"spaces; it has {len(token)} characters. To make one: {_MAKE_TOKEN}"
        )
    return token


class HttpServer(ThreadingTCPServer):
    """Serves from its own threads until closed."""

    allow_reuse_address = os.name != "nt"  # There it would share a port that is in use.
    daemon_threads = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(
        self, address: str, token_file: str | None, routes: Routes, tell: Callable[[str], None]
    ) -> None:
        host, port = _parse_address(address)
        self.token = _read_token(token_file)
        if not self.token and not is_loopback(host):
            raise PrimetoneError(
                f"--http {address} can be reached from other machines, so it needs a token. Give "
                f"--token-file or set {TOKEN_VARIABLE}. To make one: {_MAKE_TOKEN}"
            )
        self.routes = routes
        self._tell = tell
        self._connections: dict[socket.socket, None] = {}
        self._connections_lock = threading.Lock()
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except (socket.gaierror, TypeError):
            raise PrimetoneError(
                f"--http: cannot find the host {host!r}. Give an IP address of this machine"
            ) from None
        except OSError as error:
            raise listen_error(address, "--http", error.errno) from None
        self.port = self.server_address[1]
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.port}/"
        threading.Thread(target=self.serve_forever, args=(0.2,), name="http", daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()
        self._keep_newest(0)

    def process_request(self, request: Any, client_address: Any) -> None:
        self._keep_newest(MAX_CONNECTIONS - 1)
        # Left to grow, the buffer would take megabytes of answers for a client that never reads.
        request.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        with self._connections_lock:
            self._connections[request] = None
        super().process_request(request, client_address)

    def close_request(self, request: Any) -> None:
        with self._connections_lock:
            self._connections.pop(request, None)
            super().close_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(error := sys.exception(), OSError):
            self._tell(f"--http: a request failed: {error!r}")

    def _keep_newest(self, count: int) -> None:
        """Cut off the oldest, so that idle connections cannot lock out a health check."""
        with self._connections_lock:
            for connection in list(self._connections)[: max(len(self._connections) - count, 0)]:
                del self._connections[connection]
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)


class _Handler(BaseHTTPRequestHandler):
    server: HttpServer
    protocol_version = "HTTP/1.1"
    timeout = _IDLE_SECONDS
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        path, _, query_text = self.path.partition("?")
        query = dict(parse_qsl(query_text, keep_blank_values=True))
        token = self.server.token
        if token is None and not self._names_loopback():
            reason = "without a token, ask for 127.0.0.1 or localhost. See --token-file"
            self._send(refusal(HTTPStatus.FORBIDDEN, reason))
        elif token and path == "/" and _same(query.get("token", "").strip(), token):
            cookie = f"{self._cookie(token)}; HttpOnly; SameSite=Lax"
            answer = Answer(b"", status=HTTPStatus.SEE_OTHER)
            self._send(answer, {"Location": "./", "Set-Cookie": cookie})
        elif token and not self._carries(token):
            answer = refusal(HTTPStatus.UNAUTHORIZED, "send Authorization: Bearer TOKEN")
            locked = self.server.routes.locked
            self._send(locked if path == "/" else answer, {"WWW-Authenticate": "Bearer"})
        else:
            self._send(self.server.routes.answer(path, query))

    def _refuse_method(self) -> None:
        answer = refusal(HTTPStatus.METHOD_NOT_ALLOWED, "this server is read-only")
        self._send(answer, {"Allow": "GET, HEAD", "Connection": "close"})

    do_HEAD = do_GET
    do_POST = do_PUT = do_PATCH = do_DELETE = _refuse_method

    def version_string(self) -> str:
        return "primetone"

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged: the page makes many, and one may hold the token."""

    def _names_loopback(self) -> bool:
        return is_loopback(re.sub(r":[0-9]*$", "", self.headers.get("Host", "localhost")))

    def _cookie(self, token: str) -> str:
        # Browsers share cookies between a host's ports.
        return f"primetone-{self.server.port}={hashlib.sha256(token.encode()).hexdigest()}"

    def _carries(self, token: str) -> bool:
        scheme, _, given = self.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer" and _same(given.strip(), token):
            return True
        cookies = self.headers.get("Cookie", "").split(";")
        return any(_same(cookie.strip(), self._cookie(token)) for cookie in cookies)

    def _send(self, answer: Answer, headers: Mapping[str, str] | None = None) -> None:
        self.send_response(answer.status)
        described = {"Content-Type": answer.media_type, "Content-Length": str(len(answer.body))}
        if answer.file_name:
            described["Content-Disposition"] = f"attachment; filename*=UTF-8''{answer.file_name}"
        for name, value in {**described, **_HEADERS, **(headers or {})}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(answer.body)


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())
