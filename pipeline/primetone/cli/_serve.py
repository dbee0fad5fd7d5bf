"""`primetone serve`."""

import gc
import os
import signal
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from primetone.base._command import discard_stdout, tell
from primetone.base._errors import PrimetoneError
from primetone.cli._outputs import with_outputs
from primetone.journal._limits import JournalLimits
from primetone.outputs._options import OutputOptions

if TYPE_CHECKING:
    from primetone.outputs._monitor import Monitor
    from primetone.planning._plan import Plan
    from primetone.server._options import ServerOptions
    from primetone.server._server import Server


def _option(metavar: str, text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(metavar=metavar, help=text)
    return option


RecordOption = Annotated[
    str | None, _option("JOURNAL", "Put every block in this folder before acknowledging it.")
]
KeepSizeOption = Annotated[
    str | None, _option("SIZE", "Delete the oldest segments beyond this, as in 20G.")
]
KeepAgeOption = Annotated[str | None, _option("AGE", "Delete segments older than this, as in 30d.")]


@with_outputs
def serve(
    plans: Annotated[
        list[Path], typer.Argument(metavar="PLAN.toml...", help="A plan for each array.")
    ],
    bind: Annotated[str, _option("ADDRESS", "Where nodes connect.")] = "tcp://127.0.0.1:5555",
    provisional: Annotated[
        bool, typer.Option("--provisional", help="Also report frames that are not yet complete.")
    ] = False,
    frames: Annotated[int | None, _option("N", "Exit after N final reports.")] = None,
    deadline: Annotated[
        float | None,
        _option(
            "SECONDS",
            "How long a frame waits after its first block. Default: 2 s or one frame; "
            "a played frame also waits for nodes that are catching up.",
        ),
    ] = None,
    record: RecordOption = None,
    rotate_size: Annotated[str, _option("SIZE", "Start a new segment at this size.")] = "128MiB",
    rotate_age: Annotated[str, _option("AGE", "Start a new segment at this age.")] = "1d",
    keep_size: KeepSizeOption = None,
    keep_age: KeepAgeOption = None,
    keys: Annotated[
        Path | None, _option("FILE", "Admit only the nodes in this aggregator.key, from keygen.")
    ] = None,
    bind_signed: Annotated[
        str | None, _option("ADDRESS", "With --keys: where boards that sign their blocks connect.")
    ] = None,
    *,
    outputs: OutputOptions,
) -> None:
    """Run the aggregator: take nodes' blocks and report their tones.

    \b
    Examples:
      primetone serve hall.toml
      primetone serve hall.toml yard.toml --json --http 127.0.0.1:8080
      primetone serve hall.toml --record hall.journal --keep-size 20G
      primetone serve hall.toml --bind tcp://0.0.0.0:5555 --keys keys/aggregator.key
    """
    from primetone.planning._plan_file import load_plan
    from primetone.protocol._keys import load_allow_list
    from primetone.server._options import ServerOptions
    from primetone.server._sockets import allow_many_connections

    allow_many_connections()
    loaded = [load_plan(path) for path in plans]
    options = ServerOptions(
        bind=bind,
        bind_signed=bind_signed,
        keys=None if keys is None else load_allow_list(keys),
        insecure=outputs.insecure,
        frames=frames,
        deadline=deadline,
        provisional=provisional,
        record=record,
        limits=JournalLimits.parse(rotate_size, rotate_age, keep_size, keep_age),
    )
    run_server(loaded, options, outputs)


def run_server(
    plans: Sequence["Plan"],
    options: "ServerOptions",
    outputs: OutputOptions,
    beside: "Callable[[Server, Monitor], AbstractContextManager[object]] | None" = None,
) -> None:
    """Serve until a signal or `--frames`. `beside` is entered once blocks can be taken."""
    from primetone.outputs._monitor import Monitor
    from primetone.server._server import Server

    def leave(number: int, _: object) -> None:
        with suppress(OSError, RuntimeError):
            tell(f"stopped by {signal.Signals(number).name} before it had started")
        os._exit(0)  # An exception can get lost inside numba.

    server = Server(plans, options)
    _on_stop_signals(leave)
    # The outputs drain first, since the journal notes what they have written.
    with server:
        # A full collection of what numba has loaded would hold up a report for tens of ms.
        gc.freeze()
        _on_stop_signals(lambda number, _: server.stop(signal.Signals(number).name))
        try:
            with Monitor(plans, outputs, live=True, journal=server.lend_journal()) as monitor:
                served = repr(plans[0].name) if len(plans) == 1 else f"{len(plans)} arrays"
                monitor.tell(f"listening on {' and '.join(server.endpoints)} for {served}")
                with beside(server, monitor) if beside else nullcontext():
                    server.run(monitor)
                monitor.tell(server.summary())
        except BrokenPipeError:
            discard_stdout()
            raise PrimetoneError(
                "standard output was closed, so the aggregator has stopped. To outlive its reader, "
                "send the output to a file"
            ) from None


def _on_stop_signals(handler: Callable[[int, object], None]) -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        # Under nohup a hang-up is ignored, and stays so.
        if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
            signal.signal(number, handler)
