"""What a command hands its reports to.

Live, reports wait in a bounded queue for a thread, and a full queue or disk loses captures, never
blocks. Otherwise the caller does the work and sees every error.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Self

from primetone.assembly._report import Report
from primetone.assembly._warm_up import compile_notice
from primetone.base._errors import PrimetoneError
from primetone.base._log import Log
from primetone.base._quantities import parse_size
from primetone.planning._alert_rules import AlertRule
from primetone.planning._plan import Plan
from primetone.rebuilding._blocks import ReadBlocks
from primetone.rebuilding.captures._folder import LEAST_CAP_BYTES, Folder
from primetone.rebuilding.captures._stream import HELD_BYTES, Offer, Stream
from primetone.rebuilding.dsp._tuner import warm_up

_IDLE_SECONDS, _IDLE_FRAMES = 5.0, 3
"""A run that is silent for the longer of these has ended."""
_RUNS_PER_ARRAY = 2
_LONGEST_CLOSE_SECONDS = 30.0


class Captures:
    def __init__(
        self,
        folder: str,
        plans: Iterable[Plan],
        tell: Callable[[str], None],
        *,
        size: str = "1G",
        alert: str | None = None,
        live: bool,
    ) -> None:
        self._rules = _rules_by_array(plans := list(plans), alert)
        self._plans = {plan.name: plan for plan in plans}
        if (cap := parse_size(size, "--captures-size")) < LEAST_CAP_BYTES:
            raise PrimetoneError(f"--captures-size must be at least 10k; got {size!r}")
        self._folder, self._log, self._live = Folder(folder, cap), Log(tell, burst=1), live
        self._streams: dict[tuple[str, str | None], tuple[Stream, float]] = {}
        self._queue: deque[Offer] = deque()
        self._changed = threading.Condition()
        self._queued_bytes = self._dropped = 0
        self._closing = False
        self._thread = threading.Thread(target=self._drain, name="captures", daemon=True)

    def __enter__(self) -> Self:
        with compile_notice(self._log.tell):
            warm_up()
        if self._live:
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            with self._changed:
                self._closing = True
                self._changed.notify()
            self._thread.join(_LONGEST_CLOSE_SECONDS)
        else:
            self._finish(list(self._streams))
        folder, dropped = self._folder, self._dropped + len(self._queue)
        line = f"saved {folder.saved:,} captures in {folder.path}"
        line += f"; deleted the oldest {folder.deleted:,}" * bool(folder.deleted)
        self._log.tell(line + f"; {dropped:,} frames were passed by" * bool(dropped))

    def publish(self, report: Report) -> None:
        if report.final and report.blocks and not report.stray:
            self.add(report, self._plans[report.array])

    def add(
        self,
        report: Report,
        plan: Plan,
        blocks: ReadBlocks | None = None,
        epoch: float | None = None,
    ) -> None:
        """For a recording: `plan` has the frame's centre, and `epoch` is the unix time of 0 s."""
        if report.array not in self._rules or report.estimate.status == "insufficient":
            return
        offer = Offer(replace(report, spectra=()), plan, blocks, epoch)
        if not self._live:
            self._take(offer)
            return
        with self._changed:
            if has_room := not self._queue or self._queued_bytes + offer.nbytes <= HELD_BYTES:
                self._queue.append(offer)
                self._queued_bytes += offer.nbytes
                self._changed.notify()
        if not has_room:
            self._dropped += 1
            self._log.say(
                "slow",
                f"--captures cannot keep up, and has passed by {self._dropped:,} frames. "
                "Limit it with --captures-alert, or take them from the journal with replay",
            )

    def _drain(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._queue or self._closing, timeout=1)
                offer = self._queue.popleft() if self._queue else None
                self._queued_bytes -= offer.nbytes if offer else 0
                done = self._closing and not offer
            try:
                if offer:
                    self._take(offer)
                now = time.monotonic()
                self._finish([key for key, (_, end) in self._streams.items() if done or end < now])
            except Exception as error:  # The daemon and its later captures must outlive it.
                self._streams.clear()
                self._log.say("bug", f"--captures failed, which is a bug ({error!r:.200})")
            if done:
                return

    def _take(self, offer: Offer) -> None:
        array, _ = key = offer.report.array, offer.report.run
        stream, _ = self._streams.pop(key, (None, 0))
        if stream is None:
            self._finish(
                [other for other in self._streams if other[0] == array][: 1 - _RUNS_PER_ARRAY]
            )
            stream = Stream(offer.plan, self._folder, self._rules[array], self._fail)
        self._streams[key] = stream, math.inf
        stream.add(offer)
        idle = max(_IDLE_SECONDS, _IDLE_FRAMES / offer.plan.resolution)
        self._streams[key] = stream, time.monotonic() + idle

    def _finish(self, keys: list[tuple[str, str | None]]) -> None:
        for key in keys:
            self._streams.pop(key)[0].finish()

    def _fail(self, reason: str) -> None:
        if not self._live:
            raise PrimetoneError(f"--captures: {reason}")
        self._log.say("lost", f"--captures: a capture was cut short: {reason}")


def _rules_by_array(plans: list[Plan], alert: str | None) -> dict[str, AlertRule | None]:
    """The arrays to capture from, and the rule that limits each."""
    plans = [plan for plan in plans if plan.emissions]
    if not plans:
        raise PrimetoneError(
            "--captures saves emissions, and none are looked for. Set emissions = true in the "
            "plan (replay takes one with --plan), or leave out --no-emissions"
        )
    if alert is None:
        return dict.fromkeys(plan.name for plan in plans)
    rules = [(plan, rule) for plan in plans for rule in plan.alerts if rule.when == "emission"]
    named: dict[str, AlertRule | None] = {p.name: rule for p, rule in rules if rule.name == alert}
    if not named:
        names = ", ".join(repr(rule.name) for _, rule in rules[:12]) or "there is none"
        raise PrimetoneError(
            f'--captures-alert must name an alert with when = "emission" ({names}); got {alert!r}'
        )
    return named
