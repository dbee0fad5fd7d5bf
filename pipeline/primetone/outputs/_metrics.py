"""Prometheus metrics, read from the state when they are asked for, so intake pays nothing."""

from collections.abc import Callable, Iterable, Iterator

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from primetone.assembly._report import FAULT_CAUSES, NodeHealth
from primetone.outputs._state import ArrayState, Latest, State

_Row = tuple[list[str], float | None]

_OF_LATEST_FRAME: dict[str, tuple[str, Callable[[Latest], float]]] = {
    "tones": ("Tones in the last frame.", lambda last: len(last.summary.tones)),
    "floor_db": ("The last frame's noise floor.", lambda last: last.report.estimate.floor_db),
    "explained_ratio": (
        "The share of the last frame's energy that its tones explain.",
        lambda last: last.report.estimate.explained,
    ),
    "blocks": ("Blocks used in the last frame.", lambda last: last.report.estimate.blocks),
}

_OF_NODE: dict[str, tuple[str, Callable[[NodeHealth], float | None]]] = {
    "ok": ("1 while the node sends usable blocks.", lambda node: node.state == "ok"),
    "quiet_seconds": ("Time since the node's last block.", lambda node: node.quiet_seconds),
    "clock_ppm": ("How fast the node's clock runs.", lambda node: node.clock_ppm),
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
        yield from _node_metrics([n for array in self._state.arrays.values() for n in array.nodes])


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
    alerts = [
        ([name, rule.name], any(event.alert == rule.name for event in array.alerts.active))
        for name, array in arrays.items()
        for rule in array.plan.alerts
    ]
    yield _family("alert_raised", "1 while the alert is raised.", ["array", "alert"], alerts)


def _node_metrics(nodes: list[NodeHealth]) -> Iterator[Metric]:
    # A node chooses its own name, so only this one metric carries it.
    names = [([node.array, str(node.prime), node.name or "", node.state], 1) for node in nodes]
    yield _family(
        "node_info", "Each node's name and state.", ["array", "prime", "node", "state"], names
    )
    for metric, (meaning, value) in _OF_NODE.items():
        rows = [([node.array, str(node.prime)], value(node)) for node in nodes]
        yield _family(f"node_{metric}", meaning, ["array", "prime"], rows)
