"""Addresses to listen on: which stay on this machine, and what to do when one cannot be had."""

import errno
import ipaddress
import os
import re
from socket import SO_REUSEADDR, SOL_SOCKET
from socket import socket as Socket
from typing import TYPE_CHECKING

from primetone.base._errors import PrimetoneError

if TYPE_CHECKING:
    import zmq

_REMEDIES = {
    errno.EADDRINUSE: "Stop the program that is using it, or choose another port",
    errno.EACCES: "Choose a port above 1023",
    errno.EADDRNOTAVAIL: "Give an IP address of this machine",
    errno.ENODEV: "Give an IP address of this machine, not a host name",
}


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach `host`. Other names are not looked up."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() in ("localhost", "lo")


def is_local_endpoint(endpoint: str, flag: str) -> bool:
    """Whether only this machine can reach a ZeroMQ endpoint. `flag` names it in errors."""
    if endpoint.startswith("ipc://"):
        return True
    host, _, port = endpoint.removeprefix("tcp://").rpartition(":")
    valid_port = port == "*" or (port.isascii() and port.isdigit() and int(port) < 65536)
    if not (endpoint.startswith("tcp://") and host and valid_port):
        raise PrimetoneError(
            f"{flag} must be tcp://HOST:PORT, as in tcp://127.0.0.1:5555, or ipc://PATH; "
            f"got {endpoint!r}"
        )
    return is_loopback(host)


def listen_error(address: str, flag: str, number: int | None) -> PrimetoneError:
    """Explain the `errno` of a failed bind."""
    cause = "the port is already in use" if number == errno.EADDRINUSE else os.strerror(number or 0)
    remedy = _REMEDIES.get(number or 0, "Check the address")
    return PrimetoneError(f"cannot listen on {address} ({flag}): {cause}. {remedy}")


def check_free(endpoint: str, flag: str) -> None:
    """Say at once that a port is in use, without yet looking open to anyone who waits for it."""
    host, _, port = endpoint.removeprefix("tcp://").rpartition(":")
    if not re.fullmatch(r"[0-9.]+", host) or not port.isdigit():
        return
    with Socket() as probe:
        probe.setsockopt(SOL_SOCKET, SO_REUSEADDR, 1)
        try:
            probe.bind((host, int(port)))
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise listen_error(endpoint, flag, error.errno) from None


def bind(socket: "zmq.Socket[bytes]", endpoint: str, flag: str) -> str:
    """Bind, and return the endpoint with any wildcard port filled in."""
    import zmq

    socket.ipv6 = "[" in endpoint
    try:
        socket.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))
    except zmq.ZMQError as error:
        raise listen_error(endpoint, flag, error.errno) from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)
