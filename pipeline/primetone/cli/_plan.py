"""`primetone plan`"""

import shutil
import sys
import textwrap
from itertools import count
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from primetone.base._command import tell
from primetone.base._errors import PrimetoneError
from primetone.base._units import optional_frequency, parse_band, parse_frequency
from primetone.planning._plan import Plan


def plan(
    band: Annotated[str, Option(metavar="LO:HI", help="The band to watch, as in 433M:435M.")],
    resolution: Annotated[str, Option(metavar="HZ", help="One bin; a frame lasts 1/HZ seconds.")],
    tones: Annotated[int, Option(metavar="K", help="How many tones to size the plan for.")],
    real: Annotated[bool, Option("--real", help="Nodes take real samples, not IQ.")] = False,
    nodes: Annotated[int | None, Option(metavar="N", help="How many nodes; usually 7.")] = None,
    max_rate: Annotated[
        str | None, Option(metavar="HZ", help="The fastest a node may sample, in samples/s.")
    ] = None,
    occupied: Annotated[
        str | None, Option(metavar="HZ", help="How much of the band emissions fill at once.")
    ] = None,
    no_emissions: Annotated[
        bool, Option("--no-emissions", help="Look for steady tones only, which is faster.")
    ] = False,
    clock_ppm: Annotated[
        float, Option(metavar="X", help="The most that a node's clock may be off.")
    ] = 0,
    pilot: Annotated[
        str | None, Option(metavar="HZ", help="A strong known tone that every node sees.")
    ] = None,
    one_board: Annotated[
        bool, Option("--one-board", help="One board takes the primes in turn: steady tones only.")
    ] = False,
    name: Annotated[str, Option(help="The array's name.")] = "array",
    certified: Annotated[
        bool,
        Option("--certified", help="Plan for a proof: whole-number frequencies, coherent nodes."),
    ] = False,
    spares: Annotated[
        int, Option(metavar="N", help="With --certified: blocks that may be lost.")
    ] = 0,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="PLAN.toml", help="Write the plan here.")
    ] = None,
) -> None:
    """Pick the primes for a band, and say what they give and cost.

    \b
    Examples:
      primetone plan --band 0:48k --resolution 1 --tones 10 --real -o hall.toml
      primetone plan --band 432M:436M --resolution 1 --tones 50 --max-rate 4096
      primetone plan --band 400M:464M --resolution 4 --tones 20 --occupied 80k
    """
    from primetone.planning._budget import cost_rows, emission_rows, tones_rows, warnings
    from primetone.planning._certified_plan import describe_certified, make_certified_plan
    from primetone.planning._planner import make_plan

    request: dict[str, Any] = {
        "band": parse_band(band, "--band"),
        "resolution": parse_frequency(resolution, "--resolution"),
        "tones": tones,
        "real": real,
        "max_rate": optional_frequency(max_rate, "--max-rate"),
        "clock_ppm": float(clock_ppm),
        "pilot": optional_frequency(pilot, "--pilot"),
        "name": name,
    }
    omitting = {"--certified": certified, "--no-emissions": no_emissions, "--one-board": one_board}
    if occupied is not None and (flag := next(filter(omitting.get, omitting), None)):
        raise PrimetoneError(f"--occupied makes room for emissions, which {flag} omits. Drop one")
    if certified and one_board:
        raise PrimetoneError("--certified needs simultaneous blocks, unlike --one-board. Drop one")
    if certified:
        planned = make_certified_plan(**request, spares=spares)
        rows = cost_rows(planned) + describe_certified(planned, nodes)
        _write(planned, rows + emission_rows(planned), output)
        return
    if spares:
        raise PrimetoneError("--spares goes with --certified. Otherwise ask for more --nodes")
    planned = make_plan(
        **request,
        nodes=nodes,
        emissions=not (no_emissions or one_board),
        one_board=one_board,
        occupied=optional_frequency(occupied, "--occupied"),
    )
    _write(planned, cost_rows(planned) + tones_rows(planned) + emission_rows(planned), output)
    for warning in warnings(planned):
        tell(f"warning: {warning}")


def _write(planned: Plan, rows: list[tuple[str, str]], output: Path | None) -> None:
    """The summary ends the plan as a comment, and is also shown if the plan goes elsewhere."""
    from primetone.planning._plan_file import plan_to_toml

    summary = "\n".join(
        textwrap.fill(text, 96, initial_indent=f"{label:<19}", subsequent_indent=" " * 19)
        for label, text in rows
    )
    text = plan_to_toml(planned) + "\n" + textwrap.indent(summary, "# ") + "\n"
    if output is None:
        sys.stdout.buffer.write(text.encode())  # TOML is UTF-8, whatever the locale
        sys.stdout.flush()
        if not sys.stdout.isatty():
            tell(summary)
        return
    _keep_edits(output, text)
    output.write_text(text, encoding="utf-8")
    print(summary)


def _keep_edits(output: Path, text: str) -> None:
    """People add alerts to a plan by hand; planning again must not lose them."""
    if output.is_file() and output.read_bytes() not in (b"", text.encode()):
        names = (output.with_name(f"{output.name}.{number}.old") for number in count(1))
        kept = next(name for name in names if not name.exists())
        shutil.copy2(output, kept)
        tell(f"{output} existed; its old text is in {kept}")
