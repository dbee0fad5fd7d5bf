"""Files that a scan writes at its end: checked before it starts, and never left half written."""

import os
from pathlib import Path

from primetone.base._errors import PrimetoneError


def check_target(path: Path, flag: str, source: str | Path) -> None:
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise PrimetoneError(
            f"{flag}: cannot write to {path}. Name a file in a folder that you may write to"
        )
    if path.exists() and os.path.exists(source) and path.samefile(source):
        raise PrimetoneError(
            f"{flag}: {path} belongs to the recording, which is never changed. Name a new file"
        )


def replace_file(path: Path, data: bytes) -> None:
    draft = path.with_name(f".primetone-{os.getpid()}.part")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise PrimetoneError(f"cannot write {path}: {error.strerror}") from None
