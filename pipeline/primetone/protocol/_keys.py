"""Key files: one for each node, and the aggregator's, which holds the allow list.

Rules:
- A node has either a CURVE key pair or, if it is a board, an HMAC key.
- A key is good for one array, and only for the primes that the allow list gives it.
- No error repeats a key.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import TYPE_CHECKING

import msgspec

from primetone.base._errors import PrimetoneError
from primetone.base._settings import read_settings
from primetone.planning._plan import Plan
from primetone.protocol._wire import Refusal, is_signed_by

if TYPE_CHECKING:
    import zmq

KEY_FILE_VERSION = 1
_Z85_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")
_HEX_KEY = re.compile(r"[0-9a-fA-F]{64}")


class _Grant(msgspec.Struct, forbid_unknown_fields=True):
    name: str
    array: str
    primes: tuple[int, ...]
    public: str | None = None
    hmac: str | None = None


class _KeyFile(msgspec.Struct, forbid_unknown_fields=True):
    version: int
    role: str
    name: str = ""
    array: str = ""
    primes: tuple[int, ...] = ()
    public: str | None = None
    secret: str | None = None
    aggregator: str | None = None
    hmac: str | None = None
    nodes: tuple[_Grant, ...] = ()


@dataclass(frozen=True, kw_only=True)
class NodeKey:
    """A node's key, or its entry in the allow list, which has no CURVE secret."""

    name: str
    array: str
    primes: tuple[int, ...]
    public: bytes | None = None
    secret: bytes | None = field(default=None, repr=False)
    aggregator: bytes | None = None
    """The aggregator's public key."""
    hmac: bytes | None = field(default=None, repr=False)

    def check_covers(self, array: str, primes: Iterable[int]) -> None:
        for prime in primes:
            if array != self.array or prime not in self.primes:
                raise Refusal(
                    "forbidden",
                    f"the key of {self.name!r} is for the primes {list(self.primes)} of "
                    f"{self.array!r}; got prime {prime} of {array!r}. Use that prime's own key",
                )

    def secure(self, socket: "zmq.Socket[bytes]") -> None:
        """Turn on CURVE, before connecting. A board's key signs messages instead."""
        if self.secret and self.public and self.aggregator:
            socket.curve_secretkey = self.secret
            socket.curve_publickey = self.public
            socket.curve_serverkey = self.aggregator


class AllowList:
    """The aggregator's key pair, and who may send what."""

    def __init__(self, public: bytes, secret: bytes, nodes: Iterable[NodeKey]) -> None:
        self.public, self.secret, self.nodes = public, secret, tuple(nodes)
        self._by_public = {node.public: node for node in self.nodes if node.public}
        self._signers: dict[tuple[str, int | None], list[bytes]] = {}
        for node in self.nodes:
            for prime in (*node.primes, None) if node.hmac else ():
                self._signers.setdefault((node.array, prime), []).append(node.hmac or b"")

    def knows(self, public: bytes) -> bool:
        return public in self._by_public

    def check_curve(self, public: bytes, array: str, prime: int | None) -> None:
        """Refuse a known key's message for another's prime. None stands for any of its own."""
        node = self._by_public[public]
        node.check_covers(array, node.primes if prime is None else [prime])

    def check_signature(self, message: bytes, array: str, prime: int | None) -> None:
        if not any(is_signed_by(message, key) for key in self._signers.get((array, prime), ())):
            subject = repr(array) if prime is None else f"prime {prime} of {array!r}"
            raise Refusal(
                "forbidden",
                f"the message is not signed with a key for {subject}. "
                "Make one with: primetone keygen --board",
            )


def choose_primes(given: Sequence[str], plan: Plan) -> tuple[int, ...]:
    """What the words of --prime name, for a node and for its key alike."""
    known = {str(prime): (prime,) for prime in plan.primes} | {"all": plan.primes}
    chosen: set[int] = set()
    for word in " ".join(given).replace(",", " ").lower().split() or given:
        if word not in known:
            listed = ", ".join(map(str, plan.primes[:30])) + ("..." if plan.primes[30:] else "")
            raise PrimetoneError(
                f"--prime must be a prime of the plan {plan.name!r} ({listed}) or all; got {word!r}"
            )
        chosen.update(known[word])
    return tuple(sorted(chosen))


def load_node_key(path: str | PathLike[str]) -> NodeKey:
    stored = _read(path, "node")
    key = NodeKey(name=stored.name, array=stored.array, primes=stored.primes)
    if stored.hmac is not None:
        return replace(key, hmac=_hmac_key(path, stored.hmac))
    public, secret = _key_pair(path, stored)
    aggregator = _curve_key(path, "aggregator", stored.aggregator)
    return replace(key, public=public, secret=secret, aggregator=aggregator)


def load_allow_list(path: str | PathLike[str]) -> AllowList:
    stored = _read(path, "aggregator")
    nodes = [_allowed_node(path, grant) for grant in stored.nodes]
    publics = [node.public for node in nodes if node.public]
    if len(set(publics)) < len(publics):
        raise PrimetoneError(f"{path}: two [[nodes]] have the same public key. Keep one of them")
    return AllowList(*_key_pair(path, stored), nodes)


def _allowed_node(path: str | PathLike[str], grant: _Grant) -> NodeKey:
    where = f"{path}: node {grant.name!r}"
    if (grant.public is None) == (grant.hmac is None) or not grant.primes:
        raise PrimetoneError(f"{where} needs its primes, and either 'public' or 'hmac'")
    return NodeKey(
        name=grant.name,
        array=grant.array,
        primes=grant.primes,
        public=None if grant.public is None else _curve_key(where, "public", grant.public),
        hmac=None if grant.hmac is None else _hmac_key(where, grant.hmac),
    )


def _read(path: str | PathLike[str], role: str) -> _KeyFile:
    try:
        stored = read_settings(path, _KeyFile, "key file")
    except PrimetoneError as error:
        # A syntax error quotes its line, which may hold a secret.
        where, quoted, _ = str(error).partition("): ")
        if quoted and "not valid TOML" in where:
            raise PrimetoneError(f"{where}). Copy the file again") from None
        raise
    if stored.version != KEY_FILE_VERSION:
        raise PrimetoneError(
            f"{path} is a key file of version {stored.version}; this primetone reads version "
            f"{KEY_FILE_VERSION}. Upgrade primetone"
        )
    if stored.role != role:
        raise PrimetoneError(
            f"{path} has the role {stored.role!r}; this needs the {role}'s key file, "
            "which primetone keygen wrote beside it"
        )
    return stored


def _key_pair(path: str | PathLike[str], stored: _KeyFile) -> tuple[bytes, bytes]:
    import zmq

    public = _curve_key(path, "public", stored.public)
    secret = _curve_key(path, "secret", stored.secret)
    try:
        matches = zmq.curve_public(secret) == public
    except zmq.ZMQError:
        matches = False
    if not matches:
        raise PrimetoneError(f"{path}: 'public' does not belong to 'secret'. Copy the file again")
    return public, secret


def _curve_key(where: object, key: str, text: str | None) -> bytes:
    if text is None or not _Z85_KEY.fullmatch(text.strip()):
        raise PrimetoneError(
            f"{where}: {key!r} must be 40 Z85 characters, as primetone keygen wrote them"
        )
    return text.strip().encode()


def _hmac_key(where: object, text: str) -> bytes:
    if not _HEX_KEY.fullmatch(text.strip()):
        raise PrimetoneError(f"{where}: 'hmac' must be 64 hex digits, as primetone keygen wrote")
    return bytes.fromhex(text.strip())
