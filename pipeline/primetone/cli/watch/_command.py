"""`primetone watch`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from primetone.base._errors import PrimetoneError
from primetone.base._units import optional_frequency, parse_band
from primetone.cli._outputs import with_outputs
from primetone.cli._serve import KeepAgeOption, KeepSizeOption, RecordOption, run_server
from primetone.journal._limits import JournalLimits
from primetone.outputs._options import OutputOptions

_PAGE_PORT = 8080
_Text = str | None


@with_outputs
def watch(
    source: Annotated[
        str,
        Argument(
            metavar="SOURCE",
            help="sound[:DEVICE], rtl_tcp:HOST:PORT, gnuradio:tcp://HOST:PORT, - for raw samples "
            "on standard input, a recording, a scene (.toml) or python:FILE.py:FUNCTION.",
        ),
    ],
    plan: Annotated[
        Path | None, Option(metavar="PLAN.toml", help="Use this plan, with its alerts.")
    ] = None,
    rate: Annotated[_Text, Option(metavar="HZ", help="The source's samples/s.")] = None,
    center: Annotated[
        _Text, Option(metavar="HZ", help="The frequency at an IQ source's 0 Hz.")
    ] = None,
    datatype: Annotated[
        _Text, Option("--format", metavar="DTYPE", help="The SigMF datatype of raw samples: cu8...")
    ] = None,
    channel: Annotated[
        int | None, Option(metavar="C", min=0, help="A channel of a file or sound card, from 0.")
    ] = None,
    variable: Annotated[
        _Text, Option(metavar="NAME", help="The array of a .mat or .npz, or a CSV column.")
    ] = None,
    band: Annotated[
        _Text, Option(metavar="LO:HI", help="Pick the rate and center that cover this.")
    ] = None,
    resolution: Annotated[
        _Text, Option(metavar="HZ", help="One bin; a frame lasts 1/HZ seconds.")
    ] = None,
    tones: Annotated[
        int | None, Option(metavar="K", help="How many tones to size the plan for.")
    ] = None,
    occupied: Annotated[
        _Text, Option(metavar="HZ", help="How much of the band emissions fill at once.")
    ] = None,
    no_emissions: Annotated[
        bool, Option("--no-emissions", help="Look for steady tones only, which is faster.")
    ] = False,
    save_plan: Annotated[
        Path | None, Option(metavar="PLAN.toml", help="Write the plan here, to add alerts to.")
    ] = None,
    frames: Annotated[int | None, Option(metavar="N", help="Exit after N final reports.")] = None,
    record: RecordOption = None,
    keep_size: KeepSizeOption = None,
    keep_age: KeepAgeOption = None,
    no_page: Annotated[bool, Option("--no-page", help="Do not serve the live page.")] = False,
    *,
    outputs: OutputOptions,
) -> None:
    """Watch one SDR, sound card or pipe: plan, sample, decode and serve the page.

    \b
    Examples:
      primetone watch sound
      primetone watch rtl_tcp:127.0.0.1:1234 --center 433.92M
      rtl_sdr -f 433.92M -s 2.4M - | primetone watch - --format cu8 --rate 2.4M --center 433.92M
      primetone watch sound --plan hall.toml --record hall.journal --mqtt mqtt://hub
    """
    from dataclasses import replace
    from functools import partial

    from primetone.base._command import tell
    from primetone.cli.watch._node import own_node
    from primetone.cli.watch._planning import (
        PlanFlags,
        SourceFlags,
        describe,
        fitted,
        plan_for,
        save,
    )
    from primetone.planning._plan_file import load_plan
    from primetone.protocol._addresses import check_free
    from primetone.server._options import ServerOptions

    given = SourceFlags(
        source=source,
        rate=optional_frequency(rate, "--rate"),
        center=optional_frequency(center, "--center"),
        format=datatype,
        channel=channel,
        variable=variable,
    )
    wanted = PlanFlags(
        band=None if band is None else parse_band(band, "--band"),
        resolution=optional_frequency(resolution, "--resolution"),
        tones=tones,
        occupied=optional_frequency(occupied, "--occupied"),
        no_emissions=no_emissions,
    )
    if plan is None:
        planned, given = plan_for(given, wanted)
    elif wanted != PlanFlags():
        flag = next(
            name for name, value in wanted._asdict().items() if value != getattr(PlanFlags(), name)
        )
        raise PrimetoneError(f"--{flag.replace('_', '-')} is for making a plan. Drop it or --plan")
    else:
        given = fitted(given, planned := load_plan(plan))
    limits = JournalLimits.parse("128MiB", "1d", keep_size, keep_age)
    options = ServerOptions(bind="tcp://127.0.0.1:*", frames=frames, record=record, limits=limits)
    options.check([planned])
    if no_page and outputs.http is not None:
        raise PrimetoneError("--http serves the page, and --no-page does not. Drop one")
    if outputs.http is None and not no_page:
        try:
            check_free(f"tcp://127.0.0.1:{_PAGE_PORT}", "--http")
            outputs = replace(outputs, http=str(_PAGE_PORT))
        except PrimetoneError:
            outputs = replace(outputs, http="0")
    tell(describe(planned))
    if save_plan:
        save(planned, save_plan)
    run_server([planned], options, outputs, partial(own_node, planned, given, record is not None))
