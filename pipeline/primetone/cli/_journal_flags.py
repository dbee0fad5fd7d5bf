"""What the commands that read a journal share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from primetone.base._errors import PrimetoneError

JournalArgument = Annotated[
    Path, Argument(metavar="JOURNAL", help="What serve --record wrote, or one segment.")
]
FromOption = Annotated[
    str | None, Option("--from", metavar="TIME", help="Skip earlier frames: seconds, or a date.")
]
ToOption = Annotated[
    str | None, Option("--to", metavar="TIME", help="Skip frames from this time on.")
]


def time_range(start: str | None, stop: str | None) -> tuple[float | None, float | None]:
    from primetone.base._quantities import parse_time

    first = None if start is None else parse_time(start, "--from")
    last = None if stop is None else parse_time(stop, "--to")
    if first is not None and last is not None and first >= last:
        raise PrimetoneError(f"--from must be before --to; got {start} and {stop}")
    return first, last
