"""`primetone board`"""

import getpass
import os
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from primetone.base._command import printable, tell
from primetone.base._errors import PrimetoneError

_PASSWORD_VARIABLE = "PRIMETONE_WIFI_PASSWORD"


def board(
    plan_file: Annotated[Path, Argument(metavar="PLAN.toml", help="A plan for real samples.")],
    connect: Annotated[str, Option(metavar="tcp://HOST:PORT", help="The aggregator.")],
    driver: Annotated[
        str,
        Option(metavar="NAME", help="rp2040 (Pico W), rp2350 (Pico 2 W), pyboard or simulated."),
    ],
    prime: Annotated[
        str | None, Option(metavar="P", help="This board's prime, unless the plan has one board.")
    ] = None,
    name: Annotated[str | None, Option(help="The node's name in reports.")] = None,
    key: Annotated[
        Path | None, Option(metavar="FILE", help="Sign with this key from `keygen --board`.")
    ] = None,
    wifi: Annotated[
        str | None,
        Option(metavar="NAME", help=f"Join this network. Reads {_PASSWORD_VARIABLE}, or asks."),
    ] = None,
    pin: Annotated[
        str | None, Option(help="The ADC's pin: 26 on a Pico, X1 on a Pyboard, unless given.")
    ] = None,
    fractional_divider: Annotated[
        bool, Option("--fractional-divider", help="Pico: a more exact rate, but 21 ns of jitter.")
    ] = False,
    tone: Annotated[
        list[str] | None,
        Option(metavar="HZ[:AMPLITUDE]", help="A tone for the simulated ADC. Can be repeated."),
    ] = None,
    blocks: Annotated[
        int | None, Option(metavar="N", help="Blocks kept through an outage.")
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Write only the settings, here.")
    ] = None,
    firmware: Annotated[
        Path | None, Option(metavar="FOLDER", help="Write the firmware and the settings here.")
    ] = None,
) -> None:
    """Write a MicroPython board's firmware and settings, and say how to copy them to it.

    \b
    Examples:
      primetone board hall.toml --prime 1009 --connect tcp://192.0.2.10:5556 --driver rp2040 \\
          --wifi workshop --key keys/hall-1009.key --firmware pico
      primetone board hall.toml --prime 1009 --connect tcp://127.0.0.1:5555 --driver simulated \\
          --tone 12.5k:0.25 --tone 31k -o primetone.json
    """
    from primetone.planning._plan_file import load_plan
    from primetone.protocol._board_firmware import SETTINGS_NAME, copy_command, write_firmware
    from primetone.protocol._board_settings import Board, board_settings, board_warnings
    from primetone.protocol._keys import load_node_key

    plan = load_plan(plan_file)
    if output and firmware:
        raise PrimetoneError("--firmware writes the settings too. Leave out -o")
    if output and output.is_dir():
        raise PrimetoneError(f"-o takes a file. To fill the folder {output}, give it as --firmware")
    if output and output.exists() and any(map(output.samefile, filter(None, (plan_file, key)))):
        raise PrimetoneError(f"-o would overwrite {output}. Give it another name")
    described = Board(
        prime=_prime(prime),
        connect=connect.strip(),
        driver=driver.strip().lower(),
        name=name,
        pin=pin,
        fractional_divider=fractional_divider,
        tones=tuple(tone or ()),
        blocks=blocks,
        key=load_node_key(key) if key else None,
        wifi=wifi,
        wifi_password="" if wifi is None else _wifi_password(),
    )
    text = board_settings(plan, described).encode()
    if firmware:
        write_firmware(firmware)
        _write_private(firmware / SETTINGS_NAME, text)
        tell("Plug the board in, and run this (pip install mpremote):")
        print(printable(copy_command(firmware)))
    elif output:
        _write_private(output, text)
    else:
        sys.stdout.buffer.write(text)
    for warning in board_warnings(plan, described):
        tell(f"warning: {warning}")


def _prime(text: str | None) -> int | None:
    if text is None or text.strip().lower() == "all":
        return None
    try:
        return int(text)
    except ValueError:
        raise PrimetoneError(
            f"--prime must be one of the plan's primes; got {text!r:.60}"
        ) from None


def _wifi_password() -> str:
    """Never a flag, which would leave the password in the shell's history."""
    if _PASSWORD_VARIABLE in os.environ:
        return os.environ[_PASSWORD_VARIABLE]
    if not sys.stdin.isatty():
        raise PrimetoneError(
            f"--wifi needs a password. Set {_PASSWORD_VARIABLE}, to nothing for an open network"
        )
    return getpass.getpass("Wi-Fi password: ")


def _write_private(path: Path, text: bytes) -> None:
    with open(path, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        if path.is_file():
            path.chmod(0o600)
        file.write(text)
