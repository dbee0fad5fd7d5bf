"""Prometheus metrics, read from the state when they are asked for, so intake pays nothing."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from primetone.assembly._report import FAULT_CAUSES, NodeHealth
from primetone.outputs._state import ArrayState, State
from primetone.tracking._tracking import Outcome, Sighting

_Row = tuple[list[str], float | None]

_OF_LATEST_FRAME: dict[str, tuple[str, Callable[[Outcome], float]]] = {
    "tones": ("Steady tones in the last frame.", lambda last: len(last.summary.steady_tones())),
    "emissions": (
        "Emissions in the last frame.",
        lambda last: sum(not emission.ignored for emission in last.summary.emissions or ()),
    ),
    "floor_db": ("The last frame's noise floor.", lambda last: last.summary.head["floor_db"]),
    "explained_ratio": (
        "The share of the last frame's energy that its tones and emissions explain.",
        lambda last: last.report.estimate.explained,
    ),
    "blocks": ("Blocks used in the last frame.", lambda last: last.report.estimate.blocks),
}

_OF_EMISSIONS: dict[str, tuple[str, Callable[[ArrayState], float]]] = {
    "emission_tracks": (
        "Transmitters that are not gone.",
        lambda a: len(a.emission_tracker.tracks()),
    ),
    "bursts_total": ("Bursts of all transmitters.", lambda a: a.emission_tracker.bursts),
    "on_air_seconds_total": ("Their time on the air.", lambda a: a.emission_tracker.on_air),
}

_OF_NODE: dict[str, tuple[str, Callable[[NodeHealth], float | None]]] = {
    "ok": ("1 while the node sends usable blocks.", lambda node: node.state == "ok"),
    "quiet_seconds": ("Time since the node's last block.", lambda node: node.quiet_seconds),
    "clock_ppm": ("How fast the node's clock runs.", lambda node: node.clock_ppm),
    "date_offset_seconds": ("How far its date is ahead.", lambda node: node.date_offset),
    "gain_db": ("The node's gain against the others.", lambda node: node.gain_db),
    "floor_db": ("The node's noise floor.", lambda node: node.floor_db),
    "clipped_ratio": ("The clipped share of the node's last block.", lambda node: node.clipped),
    "blocks_total": ("Blocks taken from the node.", lambda node: node.blocks),
    "missed_total": ("Frames that closed without the node's block.", lambda node: node.missed),
    "late_total": ("Blocks that came after their frame closed.", lambda node: node.late),
    "dropped_total": ("Blocks that the node says it lost.", lambda node: node.dropped),
}


def make_registry(state: State) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_StateCollector(state))
    ProcessCollector(registry=registry)
    return registry


class _StateCollector(Collector):
    def __init__(self, state: State) -> None:
        self._state = state

    def collect(self) -> Iterator[Metric]:
        yield from _aggregator_metrics(self._state)
        yield from _array_metrics(self._state.arrays)
        yield from _signal_metrics(self._state.arrays)
        yield from _node_metrics(self._state.arrays)


def _family(name: str, meaning: str, labels: list[str], rows: Iterable[_Row]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"primetone_{name}", meaning, labels=labels)
    for values, number in rows:
        if number is not None:
            family.add_metric(values, float(number))
    return family


def _aggregator_metrics(state: State) -> Iterator[Metric]:
    health = state.health
    yield _family("healthy", "1 while blocks can be taken.", [], [([], not state.problem)])
    yield _family("open_frames", "Frames that wait for blocks.", [], [([], health.open_frames)])
    faults = [([cause], health.faults.get(cause, 0)) for cause in FAULT_CAUSES]
    yield _family("faults_total", "Faults, by cause.", ["cause"], faults)
    drops = [([outlet.name], outlet.dropped) for outlet in state.outlets]
    yield _family("output_dropped_total", "Messages that an output lost.", ["output"], drops)


def _array_metrics(arrays: dict[str, ArrayState]) -> Iterator[Metric]:
    frames = [
        ([name, status], count)
        for name, array in arrays.items()
        for status, count in array.frames.items()
    ]
    yield _family("frames_total", "Final reports, by status.", ["array", "status"], frames)
    ages = [([name], array.age) for name, array in arrays.items()]
    yield _family("report_age_seconds", "Time since the last final report.", ["array"], ages)
    for metric, (meaning, value) in _OF_LATEST_FRAME.items():
        rows = [([name], value(array.latest)) for name, array in arrays.items() if array.latest]
        yield _family(metric, meaning, ["array"], rows)
    for metric, (meaning, of_array) in _OF_EMISSIONS.items():
        rows = [([name], of_array(array)) for name, array in arrays.items() if array.plan.emissions]
        yield _family(metric, meaning, ["array"], rows)
    alerts = [
        ([name, rule], any(event.alert == rule for event in array.alerts.active))
        for name, array in arrays.items()
        for rule in array.alerts.names
    ]
    yield _family("alert_raised", "1 while the alert is raised.", ["array", "alert"], alerts)


def _signal_metrics(arrays: dict[str, ArrayState]) -> Iterator[Metric]:
    """A level stands only while its signal does; the last one seen has a metric of its own."""
    present: list[_Row] = []
    current: list[tuple[list[str], Sighting]] = []
    ever: list[tuple[list[str], Sighting]] = []
    for name, array in arrays.items():
        head = array.latest.summary.head if array.latest and not array.stale else None
        for signal in array.known.names:
            labels, seen = [name, signal], array.tracking.sightings.get(signal)
            ever += [(labels, seen)] if seen else []
            if head and head["status"] != "insufficient":
                is_there = seen is not None and seen.time == head["time"]
                present.append((labels, is_there))
                current += [(labels, seen)] if seen and is_there else []
    for metric, meaning, rows in (
        ("present", "1 if the last frame held it.", present),
        ("level_db", "Its level in the last frame.", [(k, s.level_db) for k, s in current]),
        ("amplitude", "That as an amplitude.", [(k, 10 ** (s.level_db / 20)) for k, s in current]),
        ("last_level_db", "Its level when last seen.", [(k, s.level_db) for k, s in ever]),
        ("last_seen_seconds", "That frame's time.", [(k, s.time) for k, s in ever]),
    ):
        yield _family(f"signal_{metric}", meaning, ["array", "signal"], rows)


def _node_metrics(arrays: dict[str, ArrayState]) -> Iterator[Metric]:
    nodes = [
        node
        if node.floor_db is None
        else replace(node, floor_db=node.floor_db + array.plan.level_offset_db)
        for array in arrays.values()
        for node in array.nodes
    ]
    # A node chooses its own name, so only this one metric carries it.
    names = [([node.array, str(node.prime), node.name or "", node.state], 1) for node in nodes]
    yield _family(
        "node_info", "Each node's name and state.", ["array", "prime", "node", "state"], names
    )
    for metric, (meaning, value) in _OF_NODE.items():
        rows = [([node.array, str(node.prime)], value(node)) for node in nodes]
        yield _family(f"node_{metric}", meaning, ["array", "prime"], rows)
