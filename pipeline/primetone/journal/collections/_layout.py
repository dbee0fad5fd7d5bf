"""A journal's blocks in SigMF, as docs/formats.md defines them.

Rules:
- A recording holds one array's blocks of one prime and datatype, byte for byte, end to end.
- A capture is a run of consecutive frames whose blocks agree in all but their samples.
- A frame's position is its place in the journal, so that replay keeps its order.
"""

import hashlib
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, field

from primetone.base._errors import PrimetoneError

COLLECTION_VERSION = 1
_Count = Annotated[int, Meta(ge=0)]


class Capture(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    start: _Count = field(name="core:sample_start")
    frequency: float | None = field(default=None, name="core:frequency")
    datetime: str | None = field(default=None, name="core:datetime")
    frame: int = field(name="primetone:frame")
    position: _Count = field(name="primetone:position")
    position_step: _Count = field(default=1, name="primetone:position_step")
    node: str = field(name="primetone:node")
    run: str | None = field(default=None, name="primetone:run")
    rate: float | None = field(default=None, name="primetone:rate")
    scale: float | None = field(default=None, name="primetone:scale")
    dropped: int | None = field(default=None, name="primetone:dropped")


class Identity(msgspec.Struct, frozen=True):
    """What all the blocks of a recording share."""

    array: str = field(name="primetone:array")
    prime: Annotated[int, Meta(gt=0)] = field(name="primetone:prime")
    datatype: str = field(name="core:datatype")


def sha512_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha512").hexdigest()


@contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """A place to work that becomes `path` only on success, so a failure leaves nothing."""
    if path.exists() and not (path.is_dir() and not any(path.iterdir())):
        raise PrimetoneError(f"{path} already exists; give --output a new or empty folder")
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    work = path.with_name(f"{path.name}.{secrets.token_hex(4)}.partial")
    work.mkdir()
    try:
        yield work
        if path.is_dir():
            # It may be a shell's working folder, so it is filled and not replaced.
            for file in list(work.iterdir()):
                shutil.move(file, path)
        else:
            os.rename(work, path)
    finally:
        shutil.rmtree(work, ignore_errors=True)
