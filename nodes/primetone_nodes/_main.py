"""The `primetone-node` command. It imports numpy and ZeroMQ only once its flags are read."""

import math
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from primetone.base._command import VersionFlag, run_command
from primetone.base._errors import PrimetoneError
from primetone.base._units import optional_frequency, parse_frequency

app = typer.Typer(pretty_exceptions_enable=False, rich_markup_mode=None)

_EXAMPLES = """\b
Examples:
  primetone-node hall.toml --prime 4093 --source scene.toml
  primetone-node hall.toml --prime 4093 --source organ.wav --run take-2
  adc | primetone-node hall.toml --prime 4093 --source - --format ri16_le
  primetone-node hall.toml --prime all --source sound --rate 96k
  primetone-node ism.toml --prime all --source rtl_tcp:127.0.0.1:1234 \\
      --connect tcp://hub:5555 --key keys/roof.key --spool spool
"""
_LAST_FRAME = 2**62


@app.command(epilog=_EXAMPLES, no_args_is_help=True)
def node(
    plan_file: Annotated[Path, Argument(metavar="PLAN.toml", help="The array's plan.")],
    prime: Annotated[
        list[str], Option(metavar="P", help="This node's prime. Repeat it for several, or: all.")
    ],
    source: Annotated[
        str,
        Option(
            "--source",
            metavar="SOURCE",
            help="A recording, a scene (.toml), - for raw samples on standard input, "
            "sound[:DEVICE], gnuradio:tcp://HOST:PORT, rtl_tcp:HOST:PORT or "
            "python:FILE.py:FUNCTION.",
        ),
    ],
    connect: Annotated[
        str, Option(metavar="ADDRESS", help="The aggregator.")
    ] = "tcp://127.0.0.1:5555",
    datatype: Annotated[
        str | None,
        Option("--format", metavar="DTYPE", help="The SigMF datatype of raw samples: ci16_le..."),
    ] = None,
    rate: Annotated[
        str | None,
        Option(metavar="HZ", help="The source's samples/s. Standard input: the prime's rate."),
    ] = None,
    center: Annotated[
        str | None,
        Option(metavar="HZ", help="The frequency at the source's 0 Hz, if not the plan's."),
    ] = None,
    channel: Annotated[
        int | None, Option(metavar="C", min=0, help="A channel of a file or sound card, from 0.")
    ] = None,
    variable: Annotated[
        str | None, Option(metavar="NAME", help="The array of a .mat or .npz, or a CSV column.")
    ] = None,
    first_frame: Annotated[
        int | None,
        Option(
            metavar="F",
            help="Count frames from F. By default files count from 0, and live sources keep "
            "to the aggregator's date.",
        ),
    ] = None,
    frames: Annotated[int | None, Option(metavar="N", min=1, help="Stop after N frames.")] = None,
    realtime: Annotated[
        bool | None,
        Option(
            "--realtime/--fast",
            help="Play in real time, or as fast as acknowledgements allow (the default for "
            "anything that ends).",
            show_default=False,
        ),
    ] = None,
    run: Annotated[
        str | None,
        Option(metavar="NAME", help="Names this playing, so that a file can be played again."),
    ] = None,
    name: Annotated[
        str | None,
        Option("--name", metavar="NAME", help="The node's name; by default its key's, or HOST-P."),
    ] = None,
    key: Annotated[
        Path | None, Option(metavar="FILE", help="This node's key, from primetone keygen.")
    ] = None,
    spool: Annotated[
        Path | None, Option(metavar="FOLDER", help="Keep unacknowledged blocks on disk.")
    ] = None,
    queue: Annotated[
        int | None,
        Option(
            metavar="BLOCKS",
            min=1,
            help="The most unacknowledged blocks to keep; by default 64 MiB, or 1 GiB in a spool.",
        ),
    ] = None,
    timeout: Annotated[
        float | None,
        Option(metavar="SECONDS", help="Give up after this long with no acknowledgement."),
    ] = None,
    truth: Annotated[
        bool, Option("--truth", help="Print a scene's true tones, a JSON line for each frame.")
    ] = False,
    tethered: Annotated[bool, Option("--tethered", hidden=True)] = False,
    version: VersionFlag = False,
) -> None:
    """Take one prime's samples of each frame, and send them to the aggregator."""
    from primetone.planning._plan_file import load_plan
    from primetone.protocol._keys import choose_primes, load_node_key
    from primetone_nodes._choose import open_feed
    from primetone_nodes._node import Node, NodeOptions
    from primetone_nodes._source import SourceRequest

    for flag, number in (("--first-frame", first_frame), ("--frames", frames)):
        if abs(number or 0) >= _LAST_FRAME:
            raise PrimetoneError(f"{flag} must be within 2^62 of 0; got {number}")
    plan = load_plan(plan_file)
    request = SourceRequest(
        plan=plan,
        primes=choose_primes(prime, plan),
        rate=None if rate is None else _positive(parse_frequency(rate, "--rate"), "--rate"),
        center=optional_frequency(center, "--center"),
        channel=channel,
        format=datatype,
    )
    options = NodeOptions(
        connect=connect,
        key=None if key is None else load_node_key(key),
        name=name,
        run=run,
        frames=frames,
        queue=queue,
        spool=spool,
        timeout=None if timeout is None else _positive(timeout, "--timeout"),
        truth=truth,
        tethered=tethered,
    )
    sending = Node(plan, request.primes, options)
    sending.run(
        open_feed(
            source,
            request,
            sending.clock,
            first_frame=first_frame,
            realtime=realtime,
            variable=variable,
        )
    )


def _positive(number: float, flag: str) -> float:
    if not 0 < number < math.inf:
        raise PrimetoneError(f"{flag} must be above 0; got {number:g}")
    return number


def main() -> None:
    run_command(app)
