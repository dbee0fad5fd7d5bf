"""What passes between frame assembly and the server around it."""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple, Protocol

from primetone.assembly._frames import FrameDecoder, FrameKey
from primetone.planning._plan import blocks_per_frame
from primetone.protocol._wire import Block, Hello, encode_hello_reply

Authorize = Callable[[str, int | None], None]
"""Raises Refusal unless the sender may speak for this array and prime."""


class Record(Protocol):
    """Both raise Postponed if they cannot write."""

    def record(self, block: Block, message: bytes, late: bool) -> None: ...

    def withdraw(self, block: Block, *, late: bool, last: bool) -> None:
        """Take a recorded block out of its frame, of which it may be the `last`."""


class Postponed(Exception):
    """A sound block cannot be taken now; its sender should try again."""


class Receipt(NamedTuple):
    """What is needed to decide when an acknowledgement may go."""

    key: FrameKey
    has_ticket: bool


class Answer(NamedTuple):
    reply: bytes
    receipt: Receipt | None = None
    """None unless the reply acknowledges a block."""


def greet(hello: Hello, decoder: FrameDecoder, date: float) -> Answer:
    if hello.prime is not None:
        decoder.check_prime(hello.prime)
    rate = Fraction(str(decoder.plan.resolution)) / blocks_per_frame(decoder.plan)
    frame, part = divmod(Fraction(date) * rate, 1)
    return Answer(encode_hello_reply(hello, frame, int(part / rate * 10**6)))
