"""`primetone import`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from primetone.base._command import tell
from primetone.cli._progress_bar import with_progress


def import_(
    collection: Annotated[
        Path, typer.Argument(metavar="COLLECTION", help="A .sigmf-collection file, or its folder.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="JOURNAL", help="A new or empty folder.")
    ],
    plan: Annotated[
        Path | None,
        typer.Option(metavar="PLAN.toml", help="For a collection that another program wrote."),
    ] = None,
) -> None:
    """Make a journal, for replay, from a SigMF collection.

    With --plan, each recording is one node sampling at its prime times the resolution, and all
    start together.

    \b
    Examples:
      primetone import hall -o hall.journal
      primetone import bench.sigmf-collection --plan bench.toml -o bench.journal
    """
    from primetone.journal._writer import write_journal
    from primetone.journal.collections._import import Collection
    from primetone.journal.collections._layout import new_folder
    from primetone.planning._plan_file import load_plan

    with new_folder(output) as work:
        source = Collection(collection, None if plan is None else load_plan(plan))
        with closing(with_progress(source.frames(), source.longest, printing=False)) as frames:
            write_journal(work, source.plans.values(), frames)
    tell(f"imported {collection}; now run: primetone replay {output}")
