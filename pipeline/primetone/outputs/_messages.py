"""Which output gets what, and in which form. A restart makes the same messages here again."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from primetone.outputs._csv import CSV_HEADER, csv_rows
from primetone.outputs._outlet import Message
from primetone.outputs._table import plain_line
from primetone.planning._plan import Plan
from primetone.tracking._events import AlertEvent, Event
from primetone.tracking._summary import Summary, json_line
from primetone.tracking._tracking import Outcome

Route = Literal["plain", "--json", "--csv", "--csv -", "--events", "--events -", "--mqtt", "--pub"]
STANDARD_OUTPUT: tuple[Route, ...] = ("plain", "--json", "--csv -", "--events -")
FEEDS: tuple[Route, ...] = ("--mqtt", "--pub")
Routed = Iterator[tuple[Route, Message]]


class Routing(NamedTuple):
    routes: tuple[Route, ...] = ()
    csv_header: bytes = CSV_HEADER

    def of_report(self, summary: Summary, plan: Plan) -> Routed:
        """What depends on the report alone, and so need not wait for the tracks."""
        if routes := self.among("--json", *FEEDS):
            message = Message("report", plan.name, json_line(summary.document()))
            yield from ((route, message) for route in routes)
        if "plain" in self.routes:
            yield "plain", Message("text", plan.name, plain_line(summary, plan))

    def of_outcome(self, outcome: Outcome) -> Routed:
        for route in self.among("--csv", "--csv -"):
            if rows := csv_rows(outcome, self.csv_header):
                yield route, Message("text", outcome.report.array, rows)
        yield from self.of_events(outcome.events)

    def of_events(self, events: Sequence[Event]) -> Routed:
        if routes := self.among("--events", "--events -", *FEEDS):
            for event in events:
                is_alert = isinstance(event, AlertEvent)
                message = Message("alert" if is_alert else "track", event.array, json_line(event))
                yield from ((route, message) for route in routes)

    def among(self, *routes: Route) -> list[Route]:
        return [route for route in routes if route in self.routes]


def is_owed(route: Route, message: Message) -> bool:
    """Whether a restart must still deliver it. Feeds carry news, of which only alerts keep."""
    return route not in FEEDS or (route == "--mqtt" and message.kind == "alert")
