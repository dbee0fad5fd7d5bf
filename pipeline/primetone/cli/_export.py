"""`primetone export`."""

import sys
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from primetone.base._command import tell
from primetone.cli._journal_flags import FromOption, JournalArgument, ToOption, time_range
from primetone.cli._progress_bar import with_progress

if TYPE_CHECKING:
    from primetone.protocol._wire import Block


def export(
    journal: JournalArgument,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="A new or empty folder.")
    ],
    start: FromOption = None,
    stop: ToOption = None,
) -> None:
    """Write a journal as a SigMF collection, a recording for each node.

    The samples are copied byte for byte, with the plans, so import gives back a journal that
    replays to the same reports.

    \b
    Examples:
      primetone export hall.journal -o hall
      primetone export hall.journal -o night --from 2026-03-01T02:00 --to 2026-03-01T03:00
    """
    from primetone.journal._reader import JournalReader, read_blocks
    from primetone.journal.collections._export import export_collection

    first, last = time_range(start, stop)
    reader = JournalReader(journal, tell)

    def frames() -> Iterator[list["Block"]]:
        for stored in reader.frames(first, last):
            blocks, damage = read_blocks(stored)
            for line in damage:
                tell(line)
            yield blocks

    total = reader.count_frames(first, last) if sys.stderr.isatty() else 0
    with closing(with_progress(frames(), total, printing=False)) as shown:
        path, count = export_collection(output, reader.plans, shown, reader.explain_nothing)
    tell(f"exported {count:,} frames to {path}")
