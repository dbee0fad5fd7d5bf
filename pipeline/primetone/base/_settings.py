"""TOML files that people type (plans, scenes, keys), read into msgspec structs.

Every error names the file, the key and what to write instead.
"""

import difflib
import re
import tomllib
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import msgspec.inspect

from primetone.base._errors import PrimetoneError
from primetone.base._fields import Band, Hertz
from primetone.base._text import detect_encoding
from primetone.base._units import parse_frequency

MAX_SETTINGS_BYTES = 1 << 20
_Struct = TypeVar("_Struct", bound=msgspec.Struct)
_PLAIN_TYPES = {
    "`int`": "a whole number",
    "`float`": "a number",
    "`str`": "text in quotes",
    "`bool`": "true or false",
    "`array`": "a list in square brackets",
    "`object`": "a table",
}


def read_text(path: str | PathLike[str], what: str) -> str:
    """A small text file in any marked encoding, with plain line ends. `what` is its kind."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(MAX_SETTINGS_BYTES + 1)
    except OSError as error:
        raise PrimetoneError(
            f"cannot read the {what} {path}: {error.strerror}. Check the path"
        ) from None
    if len(raw) > MAX_SETTINGS_BYTES:
        raise PrimetoneError(f"{path} is over 1 MiB, too large for a {what}. Check the path")
    try:
        text = raw.decode(detect_encoding(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise PrimetoneError(
            f"{path}: line {line} is not UTF-8 text. Save the {what} as UTF-8"
        ) from None
    return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def read_settings(path: str | PathLike[str], schema: type[_Struct], what: str) -> _Struct:
    """Read a TOML file into `schema`, whose structs should set `forbid_unknown_fields`."""
    text = read_text(path, what)
    try:
        return convert_settings(parse_toml(text), schema)
    except PrimetoneError as error:
        raise PrimetoneError(f"{path}: {error}") from None


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        where = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(where[1]) - 1 if where else -1].strip()[:80]
        raise PrimetoneError(
            f"not valid TOML: {error}: {line!r}. Write one `key = value` a line, with decimal "
            'points, plain spaces, and straight quotes around text and units, as in "48k"'
        ) from None


def convert_settings(table: dict[str, Any], schema: type[_Struct]) -> _Struct:
    try:
        return msgspec.convert(table, schema, dec_hook=_convert_field, strict=False)
    except msgspec.ValidationError as error:
        raise PrimetoneError(_explain(str(error), schema)) from None


def _convert_field(kind: type, value: object) -> object:
    return Band(value) if kind is Band else Hertz(parse_frequency(value, "the value"))


def _explain(complaint: str, schema: type) -> str:
    problem, _, location = complaint.partition(" - at `$.")
    # People count tables and list items from 1.
    location = re.sub(r"\[(\d+)]", lambda m: f" (number {int(m[1]) + 1})", location.rstrip("`"))
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        keys = sorted(set(_keys(msgspec.inspect.type_info(schema))))
        near = difflib.get_close_matches(unknown[1].lower(), keys, 1)
        if near == [unknown[1]]:
            remedy = "It belongs elsewhere; top-level keys go above the first [table]"
        else:
            remedy = f"Did you mean {near[0]!r}?" if near else f"The keys are {', '.join(keys)}"
        problem = f"unknown key {unknown[1]!r}. {remedy}"
    elif missing := re.fullmatch(r"Object missing required field `(.*)`", problem):
        problem = f"the key {missing[1]!r} is missing. Add it"
    else:
        problem = problem.replace(" | null", "").replace("Expected", "expected")
        for name, plain in _PLAIN_TYPES.items():
            problem = problem.replace(name, plain)
    return f"{location}: {problem}" if location else problem


def _keys(info: msgspec.inspect.Type) -> Iterator[str]:
    if isinstance(info, msgspec.inspect.StructType):
        for field in info.fields:
            yield field.encode_name
            yield from _keys(field.type)
    elif isinstance(info, msgspec.inspect.CollectionType):
        yield from _keys(info.item_type)
    elif isinstance(info, msgspec.inspect.UnionType):
        for member in info.types:
            yield from _keys(member)
