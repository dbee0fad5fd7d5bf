"""What both commands share: notes on standard error, and errors without tracebacks."""

import gc
import io
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from primetone import __version__
from primetone.base._errors import PrimetoneError


def printable(text: str) -> str:
    """Escape control characters, so that a user's text cannot drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def tell(message: str) -> None:
    """Write a line that is not a result."""
    print(printable(message), file=sys.stderr, flush=True)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"primetone {__version__}")
        raise typer.Exit


VersionFlag = Annotated[
    bool,
    typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
]


def discard_stdout() -> None:
    """Its reader has gone; keep the interpreter's last flush from complaining."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def run_command(app: Callable[[], object]) -> None:
    """Run a command, turning what a user can mend into one message and exit status 1."""
    # Imports and compiling make many objects and little garbage; collecting often slows both.
    gc.set_threshold(50_000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the locale cannot spell
    try:
        app()
        return
    except BrokenPipeError:
        discard_stdout()
    except PrimetoneError as error:
        tell(f"error: {error}")
    except OSError as error:
        subject = f"{error.filename}: " if error.filename else ""
        tell(f"error: {subject}{error.strerror or error}")
    except ModuleNotFoundError as error:
        tell(
            f"error: this needs {error.name}, which a light install leaves out. "
            "In primetone's source folder, run: pip install ."
        )
    finally:
        gc.freeze()  # or the interpreter spends a tenth of a second collecting numba on its way out
    sys.exit(1)
