"""An aggregator in this process, and a node process for each prime."""

import signal
import sys
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from primetone.assembly._report import Health, Report
from primetone.base._command import printable, tell
from primetone.cli.demo._nodes import Nodes
from primetone.cli.demo._show import Show
from primetone.outputs._monitor import Monitor
from primetone.outputs._options import OutputOptions
from primetone.outputs._outlet import Message
from primetone.outputs._terminal import Screen, has_screen
from primetone.planning._plan_file import load_plan
from primetone.server._server import Server, ServerOptions

_PLAN, _SCENE = (Path(__file__).with_name(name) for name in ("plan.toml", "scene.toml"))
_DEADLINE_SECONDS = 60.0
"""Long, since on a small board the nodes start seconds apart."""


def run_demo(frames: int, outputs: OutputOptions) -> None:
    plan = load_plan(_PLAN)
    show = Show(plan)
    options = ServerOptions(bind="tcp://127.0.0.1:*", frames=frames, deadline=_DEADLINE_SECONDS)
    tell(show.introduction())
    with ExitStack() as stack:
        server = stack.enter_context(Server([plan], options))
        monitor = stack.enter_context(Monitor([plan], replace(outputs, table=False), live=True))
        nodes = stack.enter_context(closing(Nodes()))
        stage = stack.enter_context(closing(_Stage(monitor, nodes, show, outputs)))

        def interrupt(*_: object) -> None:
            stage.interrupt()
            server.stop()

        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, interrupt)
        nodes.start(_PLAN, _SCENE, plan.primes, server.endpoints[0], frames)
        server.run(stage)
    print(show.conclusion(), file=sys.stderr if outputs.stdout_flags else sys.stdout, flush=True)
    tell("Next, try: primetone demo --http 8080, or primetone scan RECORDING")


class _Stage:
    """Passes everything on to the usual outputs, and shows the comparison."""

    def __init__(self, monitor: Monitor, nodes: Nodes, show: Show, outputs: OutputOptions) -> None:
        self._monitor, self._nodes, self._show = monitor, nodes, show
        self._for_people = not outputs.stdout_flags
        self._interrupted = False
        self._screen = None
        if self._for_people and has_screen():
            self._screen = Screen(lambda height: show.lines[:height])

    def interrupt(self) -> None:
        """Frames that are cut short from now on say nothing about the method."""
        self._interrupted = True

    def publish(self, report: Report) -> None:
        if self._interrupted:
            return
        self._monitor.publish(report)
        self._show.add(report, self._nodes.truth(report.frame))
        if self._for_people and not self._screen:
            lines = self._show.lines if self._show.changed else self._show.lines[:1]
            print(*(line.text for line in lines), sep="\n", flush=True)

    def update_health(self, health: Health) -> None:
        self._nodes.check()
        self._monitor.update_health(health)

    def tell(self, message: str, /) -> None:
        if self._screen:
            self._screen.write([Message("text", "", f"{printable(message)}\n".encode())])
        else:
            self._monitor.tell(message)

    def close(self) -> None:
        if self._screen:
            self._screen.close()
