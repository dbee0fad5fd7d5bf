"""Long loops in threads that share the interpreter with intake."""

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

_ITEMS_A_TURN = 4  # About 0.2 ms of work on rows.

T = TypeVar("T")


def politely(items: Iterable[T]) -> Iterator[T]:
    """Let intake have the interpreter often. It would wait 5 ms for it after each system call."""
    for index, item in enumerate(items):
        if index % _ITEMS_A_TURN == _ITEMS_A_TURN - 1:
            time.sleep(0)
        yield item
