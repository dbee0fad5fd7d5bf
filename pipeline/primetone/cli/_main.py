"""The `primetone` command. Subcommands import numpy, numba and SciPy only when they run."""

import typer

from primetone.base._command import VersionFlag, run_command
from primetone.cli._board import board
from primetone.cli._demo import demo
from primetone.cli._export import export
from primetone.cli._import import import_
from primetone.cli._keygen import keygen
from primetone.cli._plan import plan
from primetone.cli._replay import replay
from primetone.cli._scan import scan
from primetone.cli._serve import serve
from primetone.cli._tune import tune
from primetone.cli.watch._command import watch

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.callback()
def primetone(version: VersionFlag = False) -> None:
    """Watch a wide band with a few slow samplers.

    Start with: primetone demo
    """


app.command()(demo)
app.command()(watch)
app.command()(plan)
app.command()(serve)
app.command()(replay)
app.command()(tune)
app.command()(scan)
app.command()(export)
app.command("import")(import_)
app.command()(keygen)
app.command()(board)


def main() -> None:
    run_command(app)
