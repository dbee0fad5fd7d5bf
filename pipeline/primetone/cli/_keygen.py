"""`primetone keygen`."""

from pathlib import Path
from typing import Annotated

import typer

from primetone.base._command import printable, tell
from primetone.base._errors import PrimetoneError


def keygen(
    plans: Annotated[list[Path], typer.Argument(metavar="PLAN.toml...", help="The arrays' plans.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where the keys go.")
    ] = Path("keys"),
    prime: Annotated[
        list[str] | None,
        typer.Option(metavar="P", help="Make one key, for this prime. Repeat it, or: all."),
    ] = None,
    name: Annotated[str | None, typer.Option(help="That key's name.")] = None,
    board: Annotated[
        bool, typer.Option("--board", help="Make HMAC keys, for boards that cannot run CURVE.")
    ] = False,
) -> None:
    """Make keys for nodes, and the aggregator's allow list.

    Each prime gets a key of its own, good for that prime alone. Run it again to add keys.

    \b
    Examples:
      primetone keygen hall.toml -o keys
      primetone keygen hall.toml -o keys --prime 4093 --prime 3947 --name north
      primetone keygen hall.toml -o keys --prime 3803 --name pico --board
    """
    from primetone.planning._plan_file import load_plan
    from primetone.protocol._keygen import ALLOW_LIST_NAME, make_keys, requests_for

    if name is not None and not (name.isprintable() and name.strip()):
        raise PrimetoneError(f"--name must be printable text; got {name!r}")
    requests = requests_for([load_plan(path) for path in plans], prime or [], name)
    for path in make_keys(output, requests, board=board):
        print(printable(str(path)))
    serve = f"primetone serve PLAN --keys {output / ALLOW_LIST_NAME}"
    if board:
        tell("Put each key in its board's settings with: primetone board --key FILE")
        tell(f"Then (re)start: {serve} --bind-signed tcp://0.0.0.0:5556")
    else:
        tell("Copy each key to its node alone, for: primetone-node --key FILE")
        tell(f"Then (re)start: {serve} --bind tcp://0.0.0.0:5555")
