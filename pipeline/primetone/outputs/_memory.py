"""Carrying on exactly where the last run stopped, from memos in the journal.

Rules:
- Whatever changes the tracks or alerts is a memo before any output hears of it. A frame's memo is
  its mark as reported, so each frame counts once.
- A message is *owed* until its output has *settled* it: synced in a file, confirmed by a broker,
  or about to be written to standard output. That is a memo too.
- Now and then one whole memo takes the place of the others. A start reads it, works through those
  that follow, and sends what is still owed. That time does not grow with the journal.
"""

import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import chain

import msgspec

from primetone.assembly._frames import FrameKey
from primetone.assembly._report import Report
from primetone.base._errors import PrimetoneError
from primetone.journal._writer import JournalWriter
from primetone.outputs import _memos as memos
from primetone.outputs._csv import refit
from primetone.outputs._messages import STANDARD_OUTPUT, Route, Routed, Routing, is_owed
from primetone.outputs._outlet import QUEUE_BYTES, Message, Position
from primetone.planning._plan_file import plan_from_toml, plan_to_toml
from primetone.tracking._events import AlertEvent
from primetone.tracking._tracking import Outcome, SavedTracking, Tracking

_LEAST_BYTES = 64 << 10  # Of memos between whole ones: small beside the smallest useful segment.
_WHOLE_SHARE = 2  # And this many times a whole one's size, which then adds at most half.
_MOST_FRAMES = 5000  # But no more than a start works through in about a second.


class _Account:
    """What one output is owed."""

    def __init__(self, settled: int = 0, position: Position | None = None) -> None:
        self.settled, self.position = settled, position
        self.owed: deque[memos.OwedMessage] = deque()
        self._bytes = 0

    def add(self, message: memos.OwedMessage) -> int:
        """Returns its number."""
        self.owed.append(message)
        self._bytes += len(message.payload)
        # Twice what its queue holds, so the queue has dropped these and said so.
        while self._bytes > 2 * QUEUE_BYTES and len(self.owed) > 1:
            self.settle(self.settled + 1, None)
        return self.settled + len(self.owed)

    def settle(self, count: int, position: Position | None) -> None:
        while self.settled < count:
            self._bytes -= len(self.owed.popleft().payload) if self.owed else 0
            self.settled += 1
        self.position = position or self.position


class Memory:
    def __init__(self, journal: JournalWriter, trackings: Mapping[str, Tracking]) -> None:
        """Restores `trackings`. Nothing is written until `begin`."""
        self._journal, self._trackings = journal, trackings
        self._plans = {name: plan_to_toml(one.plan) for name, one in trackings.items()}
        self._routing = Routing()
        self._accounts: defaultdict[Route, _Account] = defaultdict(_Account)
        self._absent: dict[str, SavedTracking] = {}
        self._lock = threading.Lock()
        self._bytes_left = self._frames_left = 0
        self._time = 0.0
        self.redone: list[Outcome | AlertEvent] = []
        """What the last run made since its last whole memo."""
        self._cleared: list[AlertEvent] = []
        if stored := journal.memos:
            self._recall(stored)

    def _recall(self, stored: list[bytes]) -> None:
        try:
            version = msgspec.msgpack.decode(stored[0], type=memos.Versioned).version
        except msgspec.ValidationError:
            self._journal.tell("the journal's tracks and alerts are damaged, and start afresh")
            return
        if version != memos.MEMO_VERSION:
            raise PrimetoneError(
                f"{self._journal.folder} holds tracks and alerts of version {version}; this "
                f"release reads version {memos.MEMO_VERSION}. Upgrade primetone"
            )
        whole = msgspec.msgpack.decode(stored[0], type=memos.WholeMemo)
        self._routing, self._time = whole.routing, whole.time
        for route, (settled, position, owed) in whole.outputs.items():
            account = self._accounts[route] = _Account(settled, position)
            for message in owed:
                account.add(message)
        then = {}
        for name, text in whole.plans.items():
            same = self._plans.get(name) == text
            then[name] = self._trackings[name] if same else Tracking(plan_from_toml(text))
            then[name].restore(whole.arrays[name], self._time)
        if len(stored) == 1:  # A clean stop: a file that is owed nothing need not be searched.
            for account in self._accounts.values():
                account.position = account.position if account.owed else None
        decoder = msgspec.msgpack.Decoder(memos.Memo)
        for memo in stored[1:]:
            try:
                self._redo(decoder.decode(memo), then)
            except Exception as error:  # Or what ended the last run would end every start.
                self._journal.tell(f"passed over a memo, which is a bug ({error!r:.200})")
        for name, old in then.items():
            if name not in self._trackings:
                self._plans[name], self._absent[name] = whole.plans[name], old.save()
            elif old is not self._trackings[name]:
                self._cleared += self._trackings[name].restore(
                    old.save(), self._time or time.time()
                )

    def _redo(self, memo: memos.Memo, trackings: Mapping[str, Tracking]) -> None:
        made: Routed = iter(())
        if isinstance(memo, memos.SettledMemo):
            self._accounts[memo.route].settle(memo.count, memo.position)
        elif isinstance(memo, memos.AlertsMemo):
            self.redone += [trackings[event.array].alerts.record(event) for event in memo.events]
            made = self._routing.of_events(memo.events)
        elif tracking := trackings.get(memo.array):
            report, self._time = memos.report_of(memo), memo.time
            summary = tracking.summarise(report)
            made = self._routing.of_report(summary, tracking.plan)
            if not report.stray:
                self.redone.append(outcome := tracking.take(report, summary))
                made = chain(made, self._routing.of_outcome(outcome))
        for route, message in made:
            self.owe(route, message)

    def position(self, route: Route) -> Position | None:
        """Where a file ended when it last settled."""
        return self._accounts[route].position

    def begin(
        self, routing: Routing, positions: Mapping[Route, Position | None]
    ) -> tuple[list[tuple[Route, Message]], list[AlertEvent]]:
        """What these outputs are still owed, and the alerts that a changed plan clears."""
        before, accounts = self._routing, self._accounts
        self._routing, self._accounts = routing, defaultdict(_Account)
        due = []
        for route in routing.routes:
            position = accounts[route].position or positions.get(route)
            self._accounts[route] = _Account(0, position)
            for kind, array, payload in accounts[route].owed:
                if route in ("--csv", "--csv -") and before.csv_header != routing.csv_header:
                    payload = refit(payload, routing.csv_header)
                due.append((route, self.owe(route, Message(kind, array, payload))))
        due += [(route, self.owe(route, one)) for route, one in routing.of_events(self._cleared)]
        self.write_whole()
        return due, self._cleared

    def note_frame(self, report: Report) -> None:
        memo, self._time = memos.encode(memos.frame_memo(report)), report.time
        self._bytes_left -= len(memo)
        self._frames_left -= 1
        key = FrameKey(report.array, report.run, report.frame)
        self._journal.mark_reported(key, report.learned, memo)

    def note_alerts(self, events: Sequence[AlertEvent]) -> None:
        memo = memos.encode(memos.AlertsMemo(list(events)))
        self._bytes_left -= len(memo)
        self._journal.remember(memo)

    def owe(self, route: Route, message: Message) -> Message:
        """The message, with what its outlet needs to settle it."""
        if not is_owed(route, message):
            return message
        with self._lock:
            number = self._accounts[route].add(memos.OwedMessage(*message[:3]))
        settle: Callable[[Position | None], None] = partial(self._settle, route, number)
        if route in STANDARD_OUTPUT:
            return message._replace(sending=partial(settle, None))
        return message._replace(settled=settle)

    def _settle(self, route: Route, count: int, position: Position | None) -> None:
        """Called by the outlets' threads."""
        with self._lock:
            self._accounts[route].settle(count, position)
            self._journal.remember(memos.encode(memos.SettledMemo(route, count, position)))

    def tidy(self) -> None:
        """Call it between frames."""
        if self._bytes_left <= 0 or self._frames_left <= 0:
            self.write_whole()

    def write_whole(self) -> None:
        arrays = self._absent | {name: one.save() for name, one in self._trackings.items()}
        with self._lock:
            outputs = {
                route: memos.SavedOutput(account.settled, account.position, list(account.owed))
                for route, account in self._accounts.items()
            }
            memo = memos.encode(
                memos.WholeMemo(
                    memos.MEMO_VERSION, self._time, self._routing, self._plans, arrays, outputs
                )
            )
            self._journal.remember(memo, whole=True)
        self._bytes_left = max(_LEAST_BYTES, _WHOLE_SHARE * len(memo))
        self._frames_left = _MOST_FRAMES
