"""The settings file of a MicroPython node, which firmware_py/ reads.

Version 1 is a board with one prime. Version 2, one board that takes all the primes in turn, has
`primes` in place of `prime`; firmware that cannot do that refuses it by its number.

A board's floats are single, so every time and frequency in the file is a whole number or a
fraction of two. What a board could only refuse on a console that nobody reads is refused here.
"""

import json
import math
import re
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from primetone.base._errors import PrimetoneError
from primetone.base._units import format_frequency, parse_frequency
from primetone.planning._plan import Plan
from primetone.protocol._addresses import is_local_endpoint
from primetone.protocol._board_memory import LIMITS, PICO_CLOCK, Buffers
from primetone.protocol._keys import NodeKey
from primetone.protocol._wire import MAX_NAME_LENGTH

_LONGEST_FRAME_SECONDS = 100
_FASTEST_RATE = 500_000
_EASY_RATE = 20_000
_PICOS = ("rp2040", "rp2350")


@dataclass(frozen=True, kw_only=True)
class Board:
    """What the user says of one board."""

    prime: int | None
    """None for all of them, in turn."""
    connect: str
    driver: str
    name: str | None = None
    pin: str | None = None
    fractional_divider: bool = False
    tones: tuple[str, ...] = ()
    blocks: int | None = None
    key: NodeKey | None = None
    wifi: str | None = None
    wifi_password: str = field(default="", repr=False)


def board_settings(plan: Plan, board: Board) -> str:
    """The file's text."""
    _check_fit(plan, board)
    host, port = _address(board)
    settings = {
        "version": 2 if plan.one_board else 1,
        "array": plan.name,
        "node": _name(board),
        **({"primes": sorted(plan.primes)} if plan.one_board else {"prime": board.prime}),
        "resolution": Fraction(plan.resolution).limit_denominator(10**9).as_integer_ratio(),
        "host": host,
        "port": port,
        "blocks": _buffers(plan, board).blocks(board.blocks),
        "driver": board.driver,
        "options": _driver_options(plan, board),
        "hmac": _hmac(plan, board),
        "wifi": _wifi(board),
    }
    # MicroPython's JSON reader does not join the two halves of an escaped emoji.
    lines = [f'  "{k}": {json.dumps(v, ensure_ascii=False)}' for k, v in settings.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def board_warnings(plan: Plan, board: Board) -> list[str]:
    if board.driver == "simulated":
        return []
    warnings, buffers = [], _buffers(plan, board)
    if (needed := buffers.size(buffers.blocks(board.blocks))) > LIMITS[board.driver].easy_bytes:
        warnings.append(f"the buffers take {needed:,} bytes, which the board may not have free")
    if max(buffers.primes) * plan.resolution > _EASY_RATE:
        warnings.append(
            f"above {_EASY_RATE:,} samples/s a board may fall behind, and drop blocks. "
            "ulab or a lower --max-rate in the plan would help"
        )
    if not (plan.clock_ppm or plan.one_board):
        warnings.append("the plan allows no clock error, but crystals have one. Set its clock_ppm")
    return warnings


def _check_fit(plan: Plan, board: Board) -> None:
    if board.driver not in LIMITS:
        raise PrimetoneError(f"--driver must be one of {', '.join(LIMITS)}; got {board.driver!r}")
    if plan.samples != "real":
        raise PrimetoneError(
            f"a board has one ADC, and takes real samples; the plan {plan.name!r} is for IQ. "
            "Plan with --real"
        )
    if plan._coherent:
        raise PrimetoneError(
            "a certified plan needs phase-coherent blocks, which boards on their own crystals "
            "cannot take. Plan without --certified"
        )
    prime = max(_primes(plan, board))
    if plan.resolution * _LONGEST_FRAME_SECONDS < 1:
        raise PrimetoneError(
            f"a board's blocks last at most {_LONGEST_FRAME_SECONDS} s; the plan's last "
            f"{1 / plan.resolution:g} s. Plan with a coarser --resolution"
        )
    rate = prime * plan.resolution
    if board.driver != "simulated" and rate > _FASTEST_RATE:
        raise PrimetoneError(
            f"the {board.driver} driver stops at {_FASTEST_RATE:,} samples/s; prime "
            f"{prime} needs {rate:,.0f}. Plan with a lower --max-rate"
        )
    # Nodes that divide one clock frequency all confuse f with clock - f. A Pyboard's is higher.
    if board.driver != "simulated" and plan.band[1] - plan.center >= PICO_CLOCK / 2:
        raise PrimetoneError(
            f"a board's band must end below {format_frequency(PICO_CLOCK / 2)}; the plan's "
            f"reaches {format_frequency(plan.band[1] - plan.center)}. Plan with a lower --band"
        )


def _primes(plan: Plan, board: Board) -> tuple[int, ...]:
    if plan.one_board:
        if board.prime is not None:
            raise PrimetoneError(
                f"the plan {plan.name!r} is for one board, which takes every prime. "
                "Leave out --prime"
            )
        if board.driver == "pyboard":
            raise PrimetoneError(
                "a Pyboard cannot talk while it samples, so it cannot be a whole array. "
                "Use a Pico W or a Pico 2 W, or plan without --one-board"
            )
        return plan.primes
    if board.prime is None:
        raise PrimetoneError(
            f"give this board's --prime, one of {list(plan.primes)}. For one board that takes "
            "them all in turn, plan with --one-board"
        )
    if board.prime not in plan.primes:
        raise PrimetoneError(
            f"--prime must be one of the plan's primes, {list(plan.primes)}; got {board.prime}"
        )
    return (board.prime,)


def _address(board: Board) -> tuple[str, int]:
    match = re.fullmatch(r"tcp://([\w.-]+|\[[0-9a-fA-F:.]+]):(\d{1,5})", board.connect, re.ASCII)
    if not match or not 0 < int(match[2]) < 65536 or match[1] in ("0.0.0.0", "[::]"):
        raise PrimetoneError(
            "--connect must be tcp://HOST:PORT, with the aggregator's address on the board's "
            f"network; got {board.connect!r}"
        )
    if board.driver != "simulated" and is_local_endpoint(board.connect, "--connect"):
        raise PrimetoneError(
            f"to a board, {match[1]} is the board itself. Give --connect the aggregator's "
            "address on the board's network"
        )
    return match[1].strip("[]"), int(match[2])


def _name(board: Board) -> str:
    if board.name is None:
        return (board.key.name if board.key else "") or f"{board.driver}-{board.prime or 'all'}"
    if not (0 < len(board.name) <= MAX_NAME_LENGTH and board.name.isprintable()):
        raise PrimetoneError(
            f"--name must be 1 to {MAX_NAME_LENGTH} printable characters; got {board.name!r:.60}"
        )
    return board.name


def _buffers(plan: Plan, board: Board) -> Buffers:
    return Buffers(board.driver, _primes(plan, board), plan.resolution, plan.name + _name(board))


def _driver_options(plan: Plan, board: Board) -> dict[str, Any]:
    for flag, given, drivers in (
        ("--pin", board.pin, (*_PICOS, "pyboard")),
        ("--fractional-divider", board.fractional_divider, _PICOS),
        ("--tone", board.tones, ("simulated",)),
    ):
        if given and board.driver not in drivers:
            raise PrimetoneError(f"{flag} is not for the {board.driver} driver. Leave it out")
    if board.driver == "simulated":
        return {"tones": [_tone(plan, text) for text in board.tones]}
    if board.driver == "pyboard":
        pin = (board.pin or "X1").upper()
        if not re.fullmatch(r"[A-Z]{1,2}\d{1,2}", pin, re.ASCII):
            raise PrimetoneError(f"--pin must name an ADC pin, as in X1; got {board.pin!r}")
        return {"pin": pin}
    number = re.fullmatch(r"(?:GP|GPIO)?(2[678])", (board.pin or "26").upper())
    if not number:
        raise PrimetoneError(f"--pin must be GPIO 26, 27 or 28 on a Pico; got {board.pin!r}")
    return {"pin": int(number[1]), "fractional_divider": board.fractional_divider}


def _tone(plan: Plan, text: str) -> tuple[int, float]:
    """Microhertz in the samples, and amplitude."""
    frequency_text, _, amplitude_text = text.partition(":")
    frequency = parse_frequency(frequency_text, "--tone")
    try:
        amplitude = float(amplitude_text or 0.1)
    except ValueError:
        amplitude = math.nan
    if not 0 < amplitude <= 1:
        raise PrimetoneError(
            f"--tone must be HZ or HZ:AMPLITUDE, with 0 < AMPLITUDE <= 1; got {text!r}"
        )
    if not plan.band[0] <= frequency <= plan.band[1]:
        band = " to ".join(map(format_frequency, plan.band))
        raise PrimetoneError(f"--tone must lie in the plan's band, {band}; got {text!r}")
    return round((frequency - plan.center) * 1e6), amplitude


def _hmac(plan: Plan, board: Board) -> str | None:
    if board.key is None:
        return None
    if board.key.hmac is None:
        raise PrimetoneError(
            "--key holds a CURVE key, which a board cannot use. "
            "Make one with: primetone keygen --board"
        )
    board.key.check_covers(plan.name, _primes(plan, board))
    return board.key.hmac.hex()


def _wifi(board: Board) -> dict[str, str] | None:
    if board.wifi is None:
        return None
    if not (board.wifi.isprintable() and 0 < len(board.wifi.encode()) <= 32):
        raise PrimetoneError(f"--wifi must be a name of 1 to 32 bytes; got {board.wifi!r:.60}")
    password = board.wifi_password
    if password and not (password.isprintable() and 8 <= len(password.encode()) <= 64):
        raise PrimetoneError(
            "a Wi-Fi password has 8 to 64 printable characters, or none for an open network; "
            f"got {len(password)}"
        )
    return {"name": board.wifi, "password": password}
