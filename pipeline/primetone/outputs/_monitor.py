"""Reports in; tracks, alerts and every output out. `serve`, `replay` and `scan` all publish here.

Live, no call waits for an output (see `_outlet.py`). Otherwise each waits, and raises its errors.
A new kind of result goes in `tracking/_summary.py`, of event in `tracking/_tracking.py`, of alert
rule in `tracking/_rules.py`, and of output in `_messages.py` or `followers`.
"""

import signal
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import TYPE_CHECKING, Self

from primetone.assembly._report import Health, NodeHealth, Report
from primetone.base._command import printable
from primetone.journal._writer import JournalWriter
from primetone.outputs._csv import CSV_HEADER, header_of, wanted_header
from primetone.outputs._files import FileSink, StreamSink
from primetone.outputs._memory import Memory
from primetone.outputs._messages import FEEDS, STANDARD_OUTPUT, Route, Routed, Routing
from primetone.outputs._options import OutputOptions
from primetone.outputs._outlet import DirectOutlet, Message, Outlet, Position, QueuedOutlet, Sink
from primetone.outputs._state import ArrayState, State
from primetone.outputs._table import table_lines
from primetone.outputs._terminal import Screen, has_screen
from primetone.planning._plan import Plan
from primetone.tracking._events import AlertEvent, Event
from primetone.tracking._summary import json_line
from primetone.tracking._tracking import Outcome, Tracking

if TYPE_CHECKING:
    from primetone.outputs._mqtt import MqttSink
    from primetone.outputs.history._history import History


class Monitor:
    """Entering it opens files and binds ports; leaving it drains the outputs.

    With a `journal` it marks each frame there as reported, and carries on from the last run.
    """

    def __init__(
        self,
        plans: Iterable[Plan],
        options: OutputOptions,
        *,
        live: bool,
        tracking: Callable[[Plan], Tracking] | None = None,
        journal: JournalWriter | None = None,
    ) -> None:
        self._options, self._journal = options, journal
        self._for_people = options.table and not options.stdout_flags
        self._has_table = self._for_people and has_screen()
        readers = (options.csv, options.events, options.mqtt, options.pub, options.http, journal)
        tracking = tracking or partial(Tracking, tones=self._has_table or any(readers))
        plans = list(plans)
        arrays = {plan.name: ArrayState(tracking(plan)) for plan in plans}
        self._state = State(arrays, live)
        self._stack = ExitStack()
        self._notes: Outlet
        self._outlets: dict[Route, Outlet] = {}
        self._routing = Routing()
        self._memory: Memory | None = None
        self._mqtt: MqttSink | None = None
        self._history: History | None = None
        self._broken: BrokenPipeError | None = None
        self.followers: list[Callable[[Outcome], None]] = []
        """Each is given every outcome, and the last ones again after a crash. None may block."""
        self.url: str | None = None
        """The page's address, once entered."""

    def __enter__(self) -> Self:
        with ExitStack() as self._stack:
            if self._journal:
                trackings = {name: array.tracking for name, array in self._state.arrays.items()}
                self._memory = Memory(self._journal, trackings)
            self._open_notes()
            self._open_captures()
            self._open_history()
            self._open_network()
            positions = self._open_files()
            if self._memory:
                self._carry_on(self._memory, positions)
            for array in self._state.arrays.values():
                self._publish_active(array)
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self._state.finished = True
        try:
            self._stack.close()
        finally:
            self._notes = DirectOutlet("stderr", StreamSink(sys.stderr))
        # After an error a frame may be half taken; its memo is then the truth.
        if self._memory and error is None:
            self._memory.write_whole()

    def tell(self, text: str) -> None:
        """A line on standard error that does not tear the table. Any thread may call it."""
        line = (printable(text) + "\n").encode(sys.stderr.encoding or "utf-8", "backslashreplace")
        self._notes.put(Message("text", "", line))

    def retune(self, plan: Plan) -> None:
        """A recording's center may change between frames."""
        self._state.arrays[plan.name].tracking.plan = plan

    def publish(self, report: Report) -> None:
        array, memory = self._state.arrays[report.array], self._memory
        summary = array.tracking.summarise(report)
        if memory and report.final:
            memory.note_frame(report)
        self._send(self._routing.of_report(summary, array.plan), owed=report.final)
        if outcome := array.take(report, summary):
            self._send(self._routing.of_outcome(outcome))
            self._announce(outcome.events)
            self._follow(outcome)
        self._finish_step()

    def update_health(self, health: Health) -> None:
        state, now = self._state, time.monotonic()
        state.health, state.health_arrived = health, now
        by_array: dict[str, list[NodeHealth]] = {}
        for node in health.nodes:
            by_array.setdefault(node.array, []).append(node)
        for name, nodes in by_array.items():
            if alerts := state.arrays[name].take_health(nodes, health.problem, live=state.live):
                if self._memory:
                    self._memory.note_alerts(alerts)
                self._send(self._routing.of_events(alerts))
                self._announce(alerts)
                self._keep_alerts(alerts)
        if self._history:
            self._history.maintain()
        self._finish_step()

    def linger(self) -> None:
        """With a page, keep it up until Ctrl-C."""
        self._state.finished = True
        if not self.url:
            return
        with suppress(KeyboardInterrupt):
            for name in ("SIGINT", "SIGTERM", "SIGHUP"):
                if hasattr(signal, name):
                    signal.signal(getattr(signal, name), signal.default_int_handler)
            self.tell(f"finished; the page stays at {self.url} until you press Ctrl-C")
            while True:
                # Briefly, since a signal that lands on another thread does not end a sleep.
                time.sleep(0.2)

    def _send(self, routed: Routed, *, owed: bool = True) -> None:
        for route, message in routed:
            self._put(route, self._memory.owe(route, message) if self._memory and owed else message)

    def _put(self, route: Route, message: Message) -> None:
        try:
            self._outlets[route].put(message)
        except BrokenPipeError as error:
            self._broken = error  # The other outputs get the rest of this frame first.

    def _finish_step(self) -> None:
        if self._memory:
            self._memory.tidy()
        if error := self._broken:
            self._broken = None
            raise error

    def _follow(self, outcome: Outcome) -> None:
        for follower in self.followers:
            follower(outcome)

    def _keep_alerts(self, alerts: Sequence[AlertEvent]) -> None:
        """Those that belong to no outcome."""
        if self._history:
            self._history.add_alerts(alerts)

    def _announce(self, events: Sequence[Event]) -> None:
        alerts = [event for event in events if isinstance(event, AlertEvent)]
        for alert in alerts:
            self.tell(f"{alert.array}: alert {alert.event}: {alert.alert}: {alert.message}")
        for name in dict.fromkeys(alert.array for alert in alerts):
            self._publish_active(self._state.arrays[name])

    def _publish_active(self, array: ArrayState) -> None:
        for route in self._routing.among(*FEEDS):
            self._put(route, Message("active", array.plan.name, json_line(array.alerts.active)))
        if self._mqtt:
            self._mqtt.set_status(self._state.status)

    def _carry_on(self, memory: Memory, positions: dict[Route, Position | None]) -> None:
        arrays = self._state.arrays
        owed, cleared = memory.begin(self._routing, positions)
        for route, message in owed:
            self._put(route, message)
        self._announce(cleared)
        for name, array in arrays.items():
            for alert in array.alerts.active:
                self.tell(f"{name}: alert still raised: {alert.alert}: {alert.message}")
        for made in memory.redone:
            if isinstance(made, Outcome) and made.report.array in arrays:
                self._follow(made)
            elif isinstance(made, AlertEvent):
                self._keep_alerts([made])
        self._keep_alerts(cleared)
        memory.redone.clear()

    def _outlet(self, name: str, sink: Sink, tell: Callable[[str], None]) -> Outlet:
        outlet: Outlet = DirectOutlet(name, sink)
        if self._state.live:
            vital, retries = name == "stdout", isinstance(sink, FileSink)
            outlet = QueuedOutlet(name, sink, tell, vital=vital, retries=retries)
        self._state.outlets.append(outlet)
        self._stack.callback(outlet.close)
        return outlet

    def _add(self, route: Route, sink: Sink) -> None:
        name = "stdout" if route in STANDARD_OUTPUT else route
        self._outlets[route] = self._outlet(name, sink, self.tell)
        self._routing = self._routing._replace(routes=tuple(self._outlets))

    def _open_notes(self) -> None:
        sink: Sink = StreamSink(sys.stderr)
        if self._has_table:
            sys.stdout.flush()
            sink = Screen(partial(table_lines, self._state))
        # Only the metrics can say that standard error is losing notes.
        self._notes = self._outlet("stderr", sink, lambda _: None)

    def _open_captures(self) -> None:
        options = self._options
        if options.captures is not None:
            from primetone.rebuilding.captures._sink import Captures

            plans = [array.plan for array in self._state.arrays.values()]
            size, alert, live = options.captures_size, options.captures_alert, self._state.live
            captures = Captures(
                options.captures, plans, self.tell, size=size, alert=alert, live=live
            )
            self._stack.enter_context(captures)
            self.followers.append(lambda outcome: captures.publish(outcome.report))

    def _open_history(self) -> None:
        has_page = self._options.http is not None
        if has_page or self._journal:
            from primetone.outputs.history._history import History

            plans = [array.plan for array in self._state.arrays.values()]
            outlet = partial(self._outlet, "history", tell=self.tell)
            self._history = History(plans, self.tell, outlet, self._journal, has_page=has_page)
            self.followers.append(self._history.add)

    def _open_network(self) -> None:
        options, live = self._options, self._state.live
        if options.http is not None and self._history:
            from primetone.outputs.web._http import HttpServer
            from primetone.outputs.web._routes import Routes

            routes = Routes(self._state, self._history)
            server = HttpServer(options.http, options.token_file, routes, self.tell)
            self._stack.callback(server.close)
            self.url = server.url
            self.tell(f"the live page is at {server.url}")
        if options.mqtt is not None:
            from primetone.outputs._mqtt import MqttSink

            self._mqtt = MqttSink(options.mqtt, self.tell, self._state.status, live=live)
            self._add("--mqtt", self._mqtt)
        if options.pub is not None:
            from primetone.outputs._pub import PubSink

            self._add(
                "--pub", PubSink(options.pub, self.tell, live=live, insecure=options.insecure)
            )

    def _open_files(self) -> dict[Route, Position | None]:
        """Returns where each file ends."""
        options = self._options
        header = self._choose_header()
        self._routing = self._routing._replace(csv_header=header)
        files: list[tuple[Route, Route, str | None, bytes, bytes]] = [
            ("--events", "--events -", options.events, b'{"event":', b""),
            ("--csv", "--csv -", options.csv, header, header),
        ]
        positions = {}
        for flag, piped, path, signature, first_line in files:
            if path == "-":
                self._add(piped, StreamSink(sys.stdout, first_line))
            elif path is not None:
                since = self._memory.position(flag) if self._memory else None
                sink = FileSink(path, flag, signature=signature, header=first_line, since=since)
                positions[flag] = sink.opened_at
                self._add(flag, sink)
        if options.json:
            self._add("--json", StreamSink(sys.stdout))
        if self._for_people and not self._has_table:
            self._add("plain", StreamSink(sys.stdout))
        return positions

    def _choose_header(self) -> bytes:
        """A file keeps the columns that it has."""
        path, wanted = self._options.csv, wanted_header(a.plan for a in self._state.arrays.values())
        header = header_of(path) if path and path != "-" else None
        if header == CSV_HEADER != wanted:
            self.tell(
                f"--csv: {path} has no columns for names, or for an emission's edges and times, "
                "so its rows look like a tone's. Name a new file to get them"
            )
        return header or wanted
