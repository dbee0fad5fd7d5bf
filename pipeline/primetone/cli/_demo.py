"""`primetone demo`."""

from typing import Annotated

import typer

from primetone.base._errors import PrimetoneError
from primetone.cli._outputs import with_outputs
from primetone.outputs._options import OutputOptions

_FRAMES = 10
_FRAMES_WITH_PAGE = 600


@with_outputs
def demo(
    frames: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help=f"Stop after N frames of a second each: {_FRAMES}, or {_FRAMES_WITH_PAGE} "
            "with --http.",
        ),
    ] = None,
    *,
    outputs: OutputOptions,
) -> None:
    """Watch seven simulated nodes find the tones and bursts of a changing scene.

    \b
    Examples:
      primetone demo
      primetone demo --json --frames 3
      primetone demo --http 127.0.0.1:8080
    """
    if frames is None:
        frames = _FRAMES_WITH_PAGE if outputs.http else _FRAMES
    if not 1 <= frames <= 10**9:
        raise PrimetoneError(f"--frames must be from 1 to 1,000,000,000; got {frames}")
    from primetone.cli.demo._run import run_demo

    run_demo(frames, outputs)
