"""The health of every node and the count of every fault, kept from blocks and reports."""

from collections.abc import Iterable
from dataclasses import dataclass

from primetone.assembly._report import (
    FAULT_CAUSES,
    UNDECODABLE,
    Health,
    NodeHealth,
    NodeState,
    Report,
)
from primetone.base._clock import describe_offset
from primetone.base._log import Log
from primetone.planning._plan import Plan, frame_rate

SILENT_SECONDS = 5.0
SILENT_FRAMES = 3
"""Silence takes both, so that a reconnection or one lost block is not an alarm."""
_NAMES_SHOWN = 8


@dataclass(slots=True, kw_only=True)
class _Node(NodeHealth):
    heard: float | None = None
    missed_in_a_row: int = 0

    def snapshot(self, now: float) -> NodeHealth:
        self.quiet_seconds = None if self.heard is None else now - self.heard
        health = NodeHealth(**{name: getattr(self, name) for name in NodeHealth.__slots__})
        if self.date_offset is not None and self.state != "silent":
            health.state = "ahead" if self.date_offset > 0 else "behind"
        return health

    def __str__(self) -> str:
        return f"prime {self.prime}" + ("" if self.name is None else f" (node {self.name!r})")


def _listed(nodes: list[_Node]) -> str:
    more = len(nodes) - _NAMES_SHOWN
    return ", ".join(map(str, nodes[:_NAMES_SHOWN])) + (f" and {more} more" if more > 0 else "")


class Watch:
    def __init__(self, plans: Iterable[Plan], log: Log) -> None:
        self.log = log
        self.faults = dict.fromkeys(FAULT_CAUSES, 0)
        self._plans = {plan.name: plan for plan in plans}
        self._nodes = {
            name: {p: _Node(array=name, prime=p) for p in plan.primes}
            for name, plan in self._plans.items()
        }
        self._started: float | None = None
        self._returned: dict[str, dict[int, _Node]] = {}

    def fault(self, cause: str, line: str, now: float) -> None:
        self.faults[cause] += 1
        self.log.say(cause, line, now)

    def hear(self, array: str, prime: int, name: str, now: float) -> None:
        """A sign of life: any sound block, even one that is not taken."""
        node = self._nodes[array][prime]
        node.name, node.heard, node.missed_in_a_row = name, now, 0
        if node.state == "silent":
            self._returned.setdefault(array, {})[prime] = node
        if node.state in ("silent", "waiting"):
            node.state = "ok"

    def count(
        self, array: str, prime: int, dropped: int | None, now: float, *, late: bool = False
    ) -> None:
        """A new block, once, with its node's own count of lost ones."""
        node = self._nodes[array][prime]
        node.blocks += 1
        node.late += late
        if dropped is not None:
            if dropped > node.dropped:
                gap = f"{array}: gap: {node} has dropped {dropped} blocks so far"
                self.log.say((array, "gap"), gap, now)
            node.dropped = dropped

    def date(self, array: str, prime: int, ahead: float | None, now: float) -> None:
        """With each new block: how far its node's date is from the array's, if it is."""
        node = self._nodes[array][prime]
        was, node.date_offset = node.date_offset, None if ahead is None else round(ahead, 1)
        if ahead is None:
            if was is not None:
                self.log.say((array, prime), f"{array}: in step again: {node}", now)
            return
        self.faults["misdated"] += 1
        if was is None or abs(ahead - was) > 1:
            line = (
                f"{array}: node {node.name!r} is {describe_offset(ahead)} the other nodes, so "
                f"prime {prime} is left out of their frames. Keep every machine on NTP"
            )
            self.log.say((array, prime), line, now)

    def observe(self, report: Report, now: float) -> None:
        """Learn from a final report."""
        if report.stray:
            return
        array, nodes = report.array, self._nodes[report.array]
        states: dict[int, NodeState] = {}
        for arrival in report.arrivals:
            nodes[arrival.prime].clipped = arrival.clipped
            states[arrival.prime] = arrival.left_out or "ok"
        for verdict in report.estimate.verdicts:
            node = nodes[verdict.prime]
            node.floor_db = verdict.floor_db
            node.clock_ppm = node.clock_ppm if verdict.clock_ppm is None else verdict.clock_ppm
            node.gain_db = node.gain_db if verdict.gain_db is None else verdict.gain_db
            if verdict.set_aside:
                states[verdict.prime] = verdict.set_aside
        # Too few blocks, as of a stray frame number, say nothing for or against any node.
        telling = 2 * len(states) > len(nodes)
        changes: dict[NodeState, list[_Node]] = {}
        for prime, state in states.items():
            node = nodes[prime]
            if node.state not in (state, "silent", "waiting") and (telling or state != "ok"):
                changes.setdefault(state, []).append(node)
                node.state = state
        for state, changed in changes.items():
            news = "in use again" if state == "ok" else f"{state}, and left out"
            # A topic for each node, so that one that comes and goes cannot hide another.
            self.log.say((array, changed[0].prime), f"{array}: {news}: {_listed(changed)}", now)
        if 0 < len(states) < len(nodes):
            self._miss(report, [nodes[p] for p in nodes if p not in states], telling, now)
        if note := report.estimate.note:
            self.faults["undecodable"] += note.startswith(UNDECODABLE)
            self.log.say((array, "note"), f"{array}: frame {report.frame}: {note}", now)

    def _miss(self, report: Report, absent: list[_Node], telling: bool, now: float) -> None:
        if unexpected := [
            node for node in absent if node.state != "silent" and not node.date_offset
        ]:
            line = f"{report.array}: frame {report.frame} closed without {_listed(unexpected)}"
            self.log.say((report.array, "missed"), line, now)
        for node in absent:
            node.missed += 1
            node.missed_in_a_row += telling and not node.date_offset
        self._silence(report.array, [n for n in absent if n.missed_in_a_row >= SILENT_FRAMES], now)

    def _silence(self, array: str, nodes: Iterable[_Node], now: float) -> None:
        if fallen := [node for node in nodes if node.state != "silent"]:
            everyone = len(fallen) == len(self._nodes[array]) > 1
            who = "every node" if everyone else _listed(fallen)
            self.log.say((array, "silent"), f"{array}: silent: {who}", now)
            for node in fallen:
                node.state = "silent"

    def health(self, now: float, open_frames: int = 0, problem: str | None = None) -> Health:
        """Call it regularly: it is also what notices silence."""
        self._started = started = now if self._started is None else self._started
        self.log.tick(now)
        for array, returned in self._returned.items():
            line = f"{array}: sending: {_listed(list(returned.values()))}"
            self.log.say((array, "returned"), line, now)
        self._returned.clear()
        snapshots = []
        for array, nodes in self._nodes.items():
            since = now - max(SILENT_SECONDS, SILENT_FRAMES / frame_rate(self._plans[array]))
            quiet = (n for n in nodes.values() if (started if n.heard is None else n.heard) < since)
            self._silence(array, quiet, now)
            snapshots += [node.snapshot(now) for node in nodes.values()]
        return Health(
            nodes=tuple(snapshots),
            faults=dict(self.faults),
            problem=problem,
            open_frames=open_frames,
        )
