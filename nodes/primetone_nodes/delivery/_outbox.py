"""Blocks that await an acknowledgement. Takes replies and times; has no socket, thread or clock.

Rules:
- A block leaves only when it is acknowledged, refused for good, or pushed out of a full queue.
  The last two are counted, and the count travels with the blocks that follow.
- At most WINDOW blocks are unanswered at a time, oldest first.
- TCP loses nothing by itself, so a block is sent again only for a cause: a new connection, a
  refusal that asks for it, a long silence, or an answer to a later block and none to it.
"""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from msgspec.structs import replace

from primetone.base._errors import PrimetoneError
from primetone.base._log import node_log
from primetone.protocol._wire import Block, Reply
from primetone_nodes._clock import Reading
from primetone_nodes.delivery._spool import Spool, SpoolError

WINDOW = 32
"""Unanswered blocks. As many as the aggregator queues for a connection."""
PATIENCE = 2.5
"""Seconds without an answer before sending again. It doubles while the silence lasts."""
MEMORY_BYTES = 64 << 20
_MAX_PATIENCE = 60.0
_RETRY_PAUSE = 0.5

Renumber = Callable[[Block, Reading | None], dict[str, object]]


@dataclass(slots=True, eq=False)
class _Entry:
    ticket: int
    frame: int
    prime: int
    block: Block | None
    """None while it is only in the spool."""
    inherited: bool = False
    dated: Reading | None = None
    changes: dict[str, object] | None = None
    """Fixed when it is first sent, so that a second sending is a duplicate."""
    sendings: int = 0
    sent_at: float = 0.0


class Outbox:
    def __init__(
        self, limit: int, spool: Spool | None = None, renumber: Renumber = lambda *_: {}
    ) -> None:
        self._limit, self._spool, self._renumber = limit, spool, renumber
        left = spool.waiting if spool else []
        self._unsent = deque(_Entry(*row, block=None, inherited=True) for row in left)
        self._flying: dict[int, _Entry] = {}
        self._answered: list[int] = []
        self._ticket = left[-1][0] + 1 if left else 0
        self._memory = 0
        self._heard_at = self._overtaken_at = self._paused_until = 0.0
        self._log = node_log()
        self._dropped = Counter(spool.dropped if spool else ())
        self.silences = 0
        """How many times in a row the wait for any answer has run out."""
        self.acknowledged = self.refused = self.lost = 0

    def __len__(self) -> int:
        return len(self._unsent) + len(self._flying)

    @property
    def all_spooled(self) -> bool:
        return self._memory == 0

    def has_room(self, count: int) -> bool:
        fits = len(self) + count <= self._limit and not self._memory_is_full()
        return fits or not len(self)

    def _memory_is_full(self) -> bool:
        """A limit that was meant for a disk is too large for memory, should the disk fail."""
        return self._spool is not None and self._memory >= MEMORY_BYTES

    def add(self, blocks: Sequence[Block], dated: Reading | None = None) -> None:
        """Queue one frame's blocks. If there is no room, the oldest make way."""
        pushed_out = []
        while not self.has_room(len(blocks)):
            pushed_out.append(self._push_out())
        if pushed_out:
            self.count_lost([entry.prime for entry in pushed_out])
            self._log.say(
                "full",
                f"warning: the queue is full, which leaves a gap at frame {pushed_out[0].frame}; "
                f"{self.lost:,} lost so far. A larger --queue or a --spool rides out more",
            )
        self.flush()
        numbered = list(enumerate(blocks, self._ticket))
        self._ticket += len(blocks)
        stored = False
        if self._spool:
            with self._despite_disk():
                self._spool.add(numbered)
                stored = True
        for ticket, block in numbered:
            kept = None if stored else block
            self._unsent.append(_Entry(ticket, block.frame, block.prime, kept, dated=dated))
            self._memory += 0 if stored else len(block.data)

    def count_lost(self, primes: Sequence[int], each: int = 1) -> None:
        for prime in primes:
            self._dropped[prime] += each
        self.lost += each * len(primes)
        if self._spool:
            with self._despite_disk():
                self._spool.note_dropped(self._dropped)

    def flush(self) -> None:
        """Take the blocks that have left out of the spool, in one write."""
        answered, self._answered = self._answered, []
        if self._spool and answered:
            with self._despite_disk():
                self._spool.remove(answered)

    def due(self, now: float) -> list[Block]:
        """The blocks to send now."""
        patience = min(PATIENCE * 2 ** min(self.silences, 8), _MAX_PATIENCE)
        if self._flying and now - self._heard_at > patience:
            self.silences += 1
            self.recall()
        for entry in list(self._flying.values()):
            if entry.sent_at < self._overtaken_at and now - entry.sent_at > patience:
                self._unsent.appendleft(self._flying.pop(entry.ticket))
        if not self._flying:
            self._heard_at = now
        blocks = []
        while self._unsent and len(self._flying) < WINDOW and now >= self._paused_until:
            if block := self._launch(self._unsent.popleft(), now):
                blocks.append(block)
        return blocks

    def recall(self) -> None:
        """Whatever is on its way may never arrive."""
        self._unsent.extendleft(reversed(self._flying.values()))
        self._flying.clear()

    def answer(self, reply: Reply, now: float) -> None:
        self._heard_at, self.silences = now, 0
        entry = self._addressee(reply)
        if entry is None:
            return
        del self._flying[entry.ticket]
        self._overtaken_at = max(self._overtaken_at, entry.sent_at)
        if not reply.ok and reply.retry:
            self._log.say("retry", f"the aggregator cannot take blocks for now: {reply.error}")
            entry.sendings -= 1
            self._requeue(entry)
            self._paused_until = now + _RETRY_PAUSE
            return
        self._forget(entry)
        if reply.ok:
            self.acknowledged += 1
            self._remark(reply, entry)
            return
        self.refused += 1
        self.count_lost([entry.prime])
        problem = f"the aggregator refused frame {entry.frame}: {reply.error}"
        if not self.acknowledged and not entry.inherited:
            # Nothing has ever been taken, so the fault is in the set-up and will not pass.
            raise PrimetoneError(problem)
        self._log.say("refused", f"warning: {problem}")

    def _addressee(self, reply: Reply) -> _Entry | None:
        if reply.ticket is not None:
            return self._flying.get(reply.ticket)
        named = (reply.frame, reply.prime)
        return next((e for e in self._flying.values() if (e.frame, e.prime) == named), None)

    def _remark(self, reply: Reply, entry: _Entry) -> None:
        if entry.inherited or entry.sendings > 1:
            return
        if reply.note == "duplicate":
            self._log.say(
                "duplicate",
                f"the aggregator already has frame {entry.frame} of prime {entry.prime}. "
                "To play something again, give every node the same new --run",
            )
        elif reply.note == "late":
            self._log.say(
                "late",
                f"frame {entry.frame} came after its report. Check the link, or raise "
                "the aggregator's --deadline",
            )

    def _requeue(self, entry: _Entry) -> None:
        newer = (place for place, other in enumerate(self._unsent) if other.ticket > entry.ticket)
        self._unsent.insert(next(newer, len(self._unsent)), entry)

    def _launch(self, entry: _Entry, now: float) -> Block | None:
        block = entry.block or (self._spool.read(entry.ticket) if self._spool else None)
        if block is None:
            self._log.say("damaged", f"warning: frame {entry.frame} is damaged in the spool")
            self._forget(entry)
            self.count_lost([entry.prime])
            return None
        if entry.changes is None:
            entry.changes = self._renumber(block, entry.dated)
        block = replace(block, **entry.changes) if entry.changes else block
        entry.sendings += 1
        entry.frame, entry.sent_at = block.frame, now
        self._flying[entry.ticket] = entry
        return replace(block, ticket=entry.ticket, dropped=self._dropped[entry.prime] or None)

    def _push_out(self) -> _Entry:
        """Give up the oldest block, sparing those on their way, which may yet be acknowledged."""
        line = self._unsent
        if self._memory_is_full():
            entry = next((entry for entry in line if entry.block), None)
        else:
            entry = line[0] if line else None
        if entry is None:
            entry = self._flying.pop(next(iter(self._flying)))
        else:
            line.remove(entry)
        self._forget(entry)
        return entry

    def _forget(self, entry: _Entry) -> None:
        if entry.block:
            self._memory -= len(entry.block.data)
        else:
            self._answered.append(entry.ticket)

    @contextmanager
    def _despite_disk(self) -> Iterator[None]:
        try:
            yield
        except SpoolError as error:
            self._log.say("disk", f"warning: {error}; new blocks wait in memory")
