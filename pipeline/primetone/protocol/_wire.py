"""The messages between a node and the aggregator, as docs/wire.md defines them.

Rules:
- A message is one msgpack map. Unknown keys are skipped without being built.
- A signed message ends with its HMAC-SHA256, which covers every byte before it.
- A sender that uses no extension key gets no extension key in an acknowledgement.
"""

import hmac
import math
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from msgspec import Meta

from primetone.base._datatypes import parse_datatype
from primetone.base._errors import PrimetoneError

VERSION = 1
MAX_MESSAGE_BYTES = 16 << 20
MAX_NAME_LENGTH = 255
SIGNATURE_BYTES = 32
_MAX_ERROR_BYTES = 400

Cause = Literal["malformed", "oversized", "non_finite", "wrong_length", "wrong_plan", "forbidden"]
_Name = Annotated[str, Meta(max_length=MAX_NAME_LENGTH)]
_Integer = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
_Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]
_Message = TypeVar("_Message", bound=msgspec.Struct)
_UNREADABLE = (ValueError, TypeError, RecursionError, OverflowError)


class Refusal(PrimetoneError):
    """A message that will never be accepted. `cause` is what it is counted as."""

    def __init__(self, cause: Cause, reason: str) -> None:
        super().__init__(reason)
        self.cause = cause


class Block(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, gc=False):
    """One node's samples of one frame."""

    array: _Name
    node: _Name
    frame: _Integer
    dtype: _Name
    data: bytes
    rate: float | None = None
    scale: float | None = None
    run: _Name | None = None
    dropped: _Count | None = None
    """How many of this prime's blocks the node has lost since it started."""
    ticket: _Count | None = None
    """Any number; the reply repeats it."""
    center: float | None = None
    resolution: float | None = None
    one_board: bool | None = None
    """These three are from the sender's plan."""
    synced: bool | None = None
    """Whether `frame` is by the aggregator's clock, as hellos gave it."""

    @property
    def prime(self) -> int:
        return len(self.data) // parse_datatype(self.dtype).sample_bytes


class Hello(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A live node's question: which frame is it now?"""

    hello: bool
    array: _Name
    node: _Name
    prime: _Count | None = None
    ticket: _Count | None = None
    center: float | None = None
    resolution: float | None = None
    one_board: bool | None = None


class Reply(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, gc=False):
    v: int
    frame: int | None
    prime: int | None
    ok: bool
    error: str | None = None
    retry: bool = False
    """The block is sound but was not taken: send it again later."""
    ticket: int | None = None
    note: str | None = None
    """`duplicate` or `late`; only in answer to a block with a ticket."""
    hello: bool = False
    into_us: int | None = None


class _VersionedBlock(Block, frozen=True, kw_only=True, gc=False):
    v: int


class _VersionedHello(Hello, frozen=True, kw_only=True):
    v: int


_BLOCK_DECODER = msgspec.msgpack.Decoder(_VersionedBlock)
_RAW_DECODER = msgspec.msgpack.Decoder(dict[Any, msgspec.Raw])


def encode_block(block: Block | Hello, hmac_key: bytes | None = None) -> bytes:
    """A node's message, signed if there is a key."""
    given = {k: v for k, v in msgspec.structs.asdict(block).items() if v is not None}
    fields = {**given, "v": VERSION}
    if hmac_key is None:
        message = msgspec.msgpack.encode(fields)
    else:
        head = msgspec.msgpack.encode({**fields, "hmac": bytes(SIGNATURE_BYTES)})[:-SIGNATURE_BYTES]
        message = head + hmac.digest(hmac_key, head, "sha256")
    # ZeroMQ drops a huge message without a word, so the sender has to check.
    _check_size(message)
    return message


def is_signed_by(message: bytes, hmac_key: bytes) -> bool:
    expected = hmac.digest(hmac_key, memoryview(message)[:-SIGNATURE_BYTES], "sha256")
    return hmac.compare_digest(expected, message[-SIGNATURE_BYTES:])


def parse_message(message: bytes) -> Block | Hello:
    """What a node sent. Raises Refusal for anything else."""
    _check_size(message)
    try:
        block = _BLOCK_DECODER.decode(message)
    except _UNREADABLE:
        fields = _raw_fields(message)
        _check_version(_field(fields, "v"))
        if "hello" in fields and "data" not in fields:
            return _convert(fields, _VersionedHello)
        block = _convert(fields, _VersionedBlock)
    _check_version(block.v)
    _check_block(block)
    return block


def _check_size(message: bytes) -> None:
    if len(message) > MAX_MESSAGE_BYTES:
        raise Refusal(
            "oversized",
            f"a block may take up to {MAX_MESSAGE_BYTES:,} bytes; got {len(message):,}. "
            "Use a narrower datatype or smaller primes",
        )


def _check_version(version: object) -> None:
    if type(version) is not int or version != VERSION:
        raise Refusal("malformed", f"the key 'v' must be {VERSION}; got {version!r:.40}")


def _check_block(block: Block) -> None:
    try:
        datatype = parse_datatype(block.dtype, "the key 'dtype'")
    except PrimetoneError as error:
        raise Refusal("malformed", str(error)) from None
    if len(block.data) % datatype.sample_bytes:
        raise Refusal(
            "wrong_length",
            f"{datatype.name} samples take {datatype.sample_bytes} bytes each; "
            f"got {len(block.data)} bytes of data",
        )
    if block.scale is not None and not math.isfinite(block.scale):
        raise Refusal("non_finite", f"the key 'scale' must be finite; got {block.scale}")
    if block.rate is not None and not 0 < block.rate < math.inf:
        cause: Cause = "malformed" if math.isfinite(block.rate) else "non_finite"
        raise Refusal(cause, f"the key 'rate' must be finite and above 0; got {block.rate}")


def _raw_fields(message: bytes) -> dict[str, msgspec.Raw]:
    """The map's values, still encoded, under the keys that are text."""
    try:
        # A map of over 65,535 entries would take far more memory than its message does.
        if not message.startswith(b"\xdf") or message[1:3] == b"\0\0":
            return {k: v for k, v in _RAW_DECODER.decode(message).items() if isinstance(k, str)}
    except _UNREADABLE:
        pass
    raise Refusal(
        "malformed",
        f"a block must be one msgpack map; got {len(message)} bytes that start {message[:8]!r}",
    )


def _field(fields: dict[str, msgspec.Raw], key: str) -> object:
    """A scalar value, or None."""
    try:
        return msgspec.msgpack.decode(fields[key], type=int | float | bool | str)
    except (KeyError, *_UNREADABLE):
        return None


def _convert(fields: dict[str, msgspec.Raw], kind: type[_Message]) -> _Message:
    try:
        return msgspec.msgpack.decode(msgspec.msgpack.encode(fields), type=kind)
    except _UNREADABLE as error:
        complaint = str(error).replace("Object missing required field", "missing key")
        problem = complaint.replace("$.", "").replace("`", "'").replace(" - at", " for the key")
        raise Refusal("malformed", f"not a block: {problem[:1].lower()}{problem[1:]}") from None


def encode_acknowledgement(block: Block, note: str | None = None) -> bytes:
    extras = {} if block.ticket is None else {"ticket": block.ticket, "note": note}
    return _encode_reply(frame=block.frame, prime=block.prime, ok=True, **extras)


def encode_hello_reply(hello: Hello, frame: int, into_us: int) -> bytes:
    return _encode_reply(
        frame=frame, prime=hello.prime, ok=True, ticket=hello.ticket, hello=True, into_us=into_us
    )


def encode_refusal(message: bytes, reason: str, *, retry: bool = False) -> bytes:
    """Refuse any bytes at all, naming their frame and prime where those can be read."""
    try:
        fields = _raw_fields(message)
    except Refusal:
        fields = {}
    frame, ticket = (_field(fields, key) for key in ("frame", "ticket"))
    return _encode_reply(
        frame=frame if type(frame) is int else None,
        prime=_sample_count(fields),
        ok=False,
        error=reason.encode(errors="replace")[:_MAX_ERROR_BYTES].decode(errors="ignore"),
        retry=retry,
        ticket=ticket if type(ticket) is int else None,
        hello="hello" in fields and "data" not in fields,
    )


def _sample_count(fields: dict[str, msgspec.Raw]) -> int | None:
    try:
        data = msgspec.msgpack.decode(fields["data"], type=memoryview)
        return len(data) // parse_datatype(_field(fields, "dtype")).sample_bytes
    except (KeyError, *_UNREADABLE):
        return None


def _encode_reply(**fields: Any) -> bytes:
    return msgspec.msgpack.encode(Reply(v=VERSION, **fields))


def parse_reply(message: bytes) -> Reply:
    try:
        return msgspec.msgpack.decode(message, type=Reply)
    except _UNREADABLE as error:
        raise PrimetoneError(
            f"the answer is not an aggregator's reply ({error}). Check the address"
        ) from None
