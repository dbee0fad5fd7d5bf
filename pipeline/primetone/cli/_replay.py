"""`primetone replay`."""

import math
import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from primetone.base._command import tell
from primetone.base._errors import PrimetoneError
from primetone.cli._journal_flags import FromOption, JournalArgument, ToOption, time_range
from primetone.cli._outputs import with_outputs
from primetone.cli._progress_bar import with_progress
from primetone.outputs._options import OutputOptions


@with_outputs
def replay(
    journal: JournalArgument,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="Play at X times real time. Default: as fast as possible."),
    ] = None,
    start: FromOption = None,
    stop: ToOption = None,
    plan: Annotated[
        list[Path] | None,
        typer.Option(metavar="PLAN.toml", help="Use in place of the recorded plan of its name."),
    ] = None,
    workers: Annotated[int, typer.Option(metavar="N", help="Decode in N processes.")] = 1,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Decode on this Dask scheduler's workers.")
    ] = None,
    fill_history: Annotated[
        bool,
        typer.Option("--fill-history", help="Only add the frames that the page's history lacks."),
    ] = False,
    *,
    outputs: OutputOptions,
) -> None:
    """Give a journal's final reports again, once per frame.

    Blocks that came too late for the live report are used too.

    \b
    Examples:
      primetone replay hall.journal --json
      primetone replay hall.journal --from 2026-03-01T02:00 --to 2026-03-01T03:00 --csv night.csv
      primetone replay hall.journal --speed 10 --http 127.0.0.1:8080
      primetone replay hall.journal --workers 4 --json
    """
    from primetone.base._parallel import check_parallel
    from primetone.journal._reader import JournalReader
    from primetone.outputs._monitor import Monitor
    from primetone.planning._plan_file import load_plan

    first, last = time_range(start, stop)
    if speed is not None and not 1e-6 <= speed < math.inf:
        raise PrimetoneError(f"--speed must be over 0, such as 1 for real time; got {speed:g}")
    if fill_history and (speed or outputs != OutputOptions()):
        raise PrimetoneError("--fill-history has no outputs and no --speed. Give it alone")
    check_parallel(workers, cluster)
    reader = JournalReader(journal, tell, [load_plan(path) for path in plan or ()])

    from primetone.journal._replay import decode_frames, play

    if fill_history:
        from primetone.outputs.history._filling import Filler

        with closing(Filler(journal, reader.plans, tell)) as filler:
            lacking = filler.lacking(reader.frames(first, last))
            with closing(
                decode_frames(reader.plans.values(), lacking, tell, workers, cluster)
            ) as decoded:
                total = reader.count_frames(first, last) if sys.stderr.isatty() else 0
                count = filler.fill(
                    with_progress(decoded, total, printing=False),
                    whole=start is None and stop is None,
                )
        tell(f"added {count:,} frames to the history")
        return

    with Monitor(reader.plans.values(), outputs, live=False) as monitor:
        reader.tell = monitor.tell
        stored = reader.frames(first, last)
        decoded = decode_frames(
            reader.plans.values(),
            stored,
            monitor.tell,
            workers,
            cluster,
            keep_blocks=outputs.captures is not None,
        )
        total = reader.count_frames(first, last) if sys.stderr.isatty() else 0
        shown = with_progress(decoded, total, printing=True)
        with closing(decoded), closing(shown):
            count = play(reader.plans, shown, monitor, speed)
        monitor.tell(f"replayed {count:,} frames" if count else reader.explain_nothing())
        monitor.linger()
