"""The firmware's files, laid out in a folder as they go on a board."""

import os
import shlex
import subprocess
from pathlib import Path

import primetone
from primetone.base._errors import PrimetoneError

SETTINGS_NAME = "primetone.json"
_MAIN, _LIBRARY, _PACKAGE = "main.py", "lib", "primetone_board"


def _source() -> Path:
    """A wheel has the firmware beside the package; the source folder has it a level higher."""
    beside = Path(primetone.__file__).parent.parent
    for folder in (beside / "primetone_firmware", beside.parent / "firmware_py"):
        if (folder / _PACKAGE).is_dir():
            return folder
    raise PrimetoneError("this install of primetone lacks the firmware. Install it again")


def write_firmware(folder: Path) -> None:
    """Everything but the settings. An earlier firmware there is replaced, and nothing else is."""
    source = _source()
    main = (source / _MAIN).read_bytes()
    if (folder / _MAIN).exists() and (folder / _MAIN).read_bytes().split() != main.split():
        raise PrimetoneError(
            f"{folder / _MAIN} is not the firmware's, and would be lost. "
            "Give --firmware another folder"
        )
    if folder.exists() and not folder.is_dir():
        raise PrimetoneError(f"--firmware takes a folder; {folder} is a file")
    for path in (source / _PACKAGE).rglob("*.py"):
        target = folder / _LIBRARY / path.relative_to(source)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(path.read_bytes())
    (folder / _MAIN).write_bytes(main)


def copy_command(folder: Path) -> str:
    """What puts the folder on the board that is plugged in, and starts it."""
    # To mpremote a leading colon is the board, and a leading dash an option.
    start = "./" if str(folder).startswith((":", "-")) else ""
    files = [start + (folder / name).as_posix() for name in (_LIBRARY, _MAIN, SETTINGS_NAME)]
    words = ["mpremote", "cp", "-r", *files, ":", "+", "reset"]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
