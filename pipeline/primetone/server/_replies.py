"""Acknowledgements on their way out. One may wait for the disk, and then for slower nodes."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from primetone.assembly._answers import Receipt
from primetone.server._sockets import Peer

MAX_HELD = 256
"""A sender with more than this unanswered is not waiting for its replies."""
TRICKLE_SECONDS = 1.0
"""A held sender still gets a reply this often, so it knows that the link is up."""


class Acknowledgement(NamedTuple):
    peer: Peer
    reply: bytes
    receipt: Receipt


@dataclass(slots=True)
class _Held:
    trickle_at: float
    waiting: deque[Acknowledgement] = field(default_factory=deque)
    heedless: bool = False
    """It passed MAX_HELD, so holding it is no use for as long as it keeps sending."""


class Replies:
    def __init__(self, is_ahead: Callable[[Receipt, float], bool]) -> None:
        self._is_ahead = is_ahead
        self._unsynced: deque[tuple[int, Acknowledgement]] = deque()
        self._held: dict[Peer, _Held] = {}

    @property
    def unsynced(self) -> int:
        return len(self._unsynced)

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    def add(self, acknowledgement: Acknowledgement, written: int) -> None:
        """It goes once this many blocks are on disk. A duplicate so waits for its first copy."""
        self._unsynced.append((written, acknowledgement))

    def release(self, synced: int, now: float) -> None:
        while self._unsynced and self._unsynced[0][0] <= synced:
            _, one = self._unsynced.popleft()
            if self._is_ahead(one.receipt, now):
                self._held.setdefault(one.peer, _Held(now + TRICKLE_SECONDS)).waiting.append(one)
            else:
                one.peer.send(one.reply)
        for peer, held in list(self._held.items()):
            waiting = held.waiting
            held.heedless |= len(waiting) > MAX_HELD
            while waiting and (
                held.heedless
                or now >= held.trickle_at
                or not self._is_ahead(waiting[0].receipt, now)
            ):
                peer.send(waiting.popleft().reply)
                held.trickle_at = now + TRICKLE_SECONDS
            if not waiting and (now >= held.trickle_at or not held.heedless):
                del self._held[peer]

    def release_all(self) -> None:
        """Only once every block is on disk."""
        held = [one for queue in self._held.values() for one in queue.waiting]
        for one in held + [one for _, one in self._unsynced]:
            one.peer.send(one.reply)
        self._held.clear()
        self._unsynced.clear()
