"""Reports in; tracks, alerts and every output out. `serve`, `replay` and `scan` all publish here.

Live, no call waits for an output (see `_outlet.py`). Otherwise each waits, and raises its errors.
A new kind of result goes in `summarise`, of event in `ArrayState.take_final`, of rule in `Alerts`.
"""

import signal
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import Self

from primetone.assembly._report import Health, NodeHealth, Report
from primetone.base._command import printable
from primetone.outputs._csv import CSV_HEADER, csv_rows
from primetone.outputs._files import FileSink, StreamSink
from primetone.outputs._history import History
from primetone.outputs._options import OutputOptions
from primetone.outputs._outlet import DirectOutlet, Message, Outlet, QueuedOutlet, Sink
from primetone.outputs._state import ArrayState, Event, State
from primetone.outputs._table import plain_line, table_lines
from primetone.outputs._terminal import Screen, has_screen
from primetone.planning._plan import Plan
from primetone.tracking._alerts import AlertEvent
from primetone.tracking._summary import json_line, summarise
from primetone.tracking._tracks import Tracker


class Monitor:
    """Entering it opens files and binds ports; leaving it drains the outputs."""

    def __init__(
        self,
        plans: Iterable[Plan],
        options: OutputOptions,
        *,
        live: bool,
        tracker: Callable[[Plan], Tracker] | None = None,
    ) -> None:
        self._options = options
        self._for_people = options.table and not options.stdout_flags
        self._has_table = self._for_people and has_screen()
        readers = (options.csv, options.events, options.mqtt, options.pub, options.http)
        tracker = tracker or (Tracker if self._has_table or any(readers) else None)
        plans = list(plans)
        arrays = {
            p.name: ArrayState(p, History(len(plans)), tracker(p) if tracker else None)
            for p in plans
        }
        self._state = State(arrays, live)
        self._stack = ExitStack()
        self._first_health: float | None = None
        self._notes: Outlet
        self._json: Outlet | None = None
        self._csv: Outlet | None = None
        self._plain: Outlet | None = None
        self._events: Outlet | None = None
        self._feeds: list[Outlet] = []
        self.url: str | None = None
        """The page's address, once entered."""

    def __enter__(self) -> Self:
        with ExitStack() as self._stack:
            self._open_notes()
            self._open_network()
            self._open_files()
            for array in self._state.arrays.values():
                if array.plan.alerts:
                    self._publish_active(array)
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._state.finished = True
        try:
            self._stack.close()
        finally:
            self._notes = DirectOutlet("stderr", StreamSink(sys.stderr))

    def tell(self, text: str) -> None:
        """A line on standard error that does not tear the table. Any thread may call it."""
        line = (printable(text) + "\n").encode(sys.stderr.encoding or "utf-8", "backslashreplace")
        self._notes.put(Message("text", "", line))

    def retune(self, plan: Plan) -> None:
        """A recording's center may change between frames."""
        self._state.arrays[plan.name].plan = plan

    def publish(self, report: Report, sending: Callable[[], None] | None = None) -> None:
        """`sending` is called once, just before the report's line or rows are written."""
        array = self._state.arrays[report.array]
        summary = summarise(report, array.plan)
        # The line goes first: it need not wait for the tracks.
        if self._json or self._feeds:
            message = Message("report", report.array, json_line(summary.document()))
            if self._json:
                self._json.put(Message("report", report.array, message.payload, sending))
                sending = None
            for feed in self._feeds:
                feed.put(message)
        if report.final:
            track_ids, events = array.take_final(report, summary)
            if self.url:
                array.history.add(summary, track_ids)
            if self._csv:
                self._csv.put(Message("text", report.array, csv_rows(summary, track_ids), sending))
                sending = None
            self._publish_events(array, events)
        else:
            array.provisional = summary
        if self._plain:
            self._plain.put(Message("text", report.array, plain_line(summary, array.plan), sending))
        elif sending:
            sending()

    def update_health(self, health: Health) -> None:
        state, now = self._state, time.monotonic()
        state.health, state.health_arrived = health, now
        self._first_health = self._first_health or now
        by_array: dict[str, list[NodeHealth]] = {}
        for node in health.nodes:
            by_array.setdefault(node.array, []).append(node)
        uptime = now - self._first_health if state.live else None
        for name, nodes in by_array.items():
            array = state.arrays[name]
            self._publish_events(array, array.take_health(nodes, uptime))

    def linger(self) -> None:
        """With a page, keep it up until Ctrl-C."""
        self._state.finished = True
        if not self.url:
            return
        with suppress(KeyboardInterrupt):
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                signal.signal(number, signal.default_int_handler)
            self.tell(f"finished; the page stays at {self.url} until you press Ctrl-C")
            while True:
                # Briefly, since a signal that lands on another thread does not end a sleep.
                time.sleep(0.2)

    def _publish_events(self, array: ArrayState, events: Sequence[Event]) -> None:
        outlets = [*self._feeds, self._events] if self._events else self._feeds
        for event in events:
            is_alert = isinstance(event, AlertEvent)
            for outlet in outlets:
                outlet.put(Message("alert" if is_alert else "track", event.array, json_line(event)))
        alerts = [event for event in events if isinstance(event, AlertEvent)]
        for alert in alerts:
            self.tell(f"{alert.array}: alert {alert.event}: {alert.alert}: {alert.message}")
        if alerts:
            self._publish_active(array)

    def _publish_active(self, array: ArrayState) -> None:
        for feed in self._feeds:
            feed.put(Message("active", array.plan.name, json_line(array.alerts.active)))

    def _add(self, name: str, sink: Sink, tell: Callable[[str], None] | None = None) -> Outlet:
        outlet: Outlet = DirectOutlet(name, sink)
        if self._state.live:
            vital = name == "stdout"
            outlet = QueuedOutlet(name, sink, tell or self.tell, vital=vital)
        self._state.outlets.append(outlet)
        self._stack.callback(outlet.close)
        return outlet

    def _open_notes(self) -> None:
        sink: Sink = StreamSink(sys.stderr)
        if self._has_table:
            sys.stdout.flush()
            sink = Screen(partial(table_lines, self._state))
        # Only the metrics can say that standard error is losing notes.
        self._notes = self._add("stderr", sink, tell=lambda _: None)

    def _open_network(self) -> None:
        options, live = self._options, self._state.live
        if options.http is not None:
            from primetone.outputs.web._http import HttpServer

            server = HttpServer(options.http, options.token_file, self._state, self.tell)
            self._stack.callback(server.close)
            self.url = server.url
            self.tell(f"the live page is at {server.url}")
        if options.mqtt is not None:
            from primetone.outputs._mqtt import MqttSink

            self._feeds.append(self._add("--mqtt", MqttSink(options.mqtt, self.tell, live=live)))
        if options.pub is not None:
            from primetone.outputs._pub import PubSink

            sink = PubSink(options.pub, self.tell, live=live, insecure=options.insecure)
            self._feeds.append(self._add("--pub", sink))

    def _open_files(self) -> None:
        options = self._options
        if options.events is not None:
            self._events = self._open_lines("--events", options.events, b'{"event":', b"")
        if options.csv is not None:
            self._csv = self._open_lines("--csv", options.csv, CSV_HEADER, CSV_HEADER)
        if options.json:
            self._json = self._add("stdout", StreamSink(sys.stdout))
        if self._for_people and not self._has_table:
            self._plain = self._add("stdout", StreamSink(sys.stdout))

    def _open_lines(self, flag: str, path: str, signature: bytes, header: bytes) -> Outlet:
        if path == "-":
            return self._add("stdout", StreamSink(sys.stdout, header))
        return self._add(flag, FileSink(path, flag, signature=signature, header=header))
