"""The firmware as it is shipped: it compiles, and `mpremote mip` installs all that it needs."""

import json
from pathlib import Path

import pytest
from mpremote import mip

import primetone
from tests.firmware.interpreters import ENVIRONMENT, FIRMWARE, call, micropython, tool
from tests.support import ROOT, run

SAMPLE = ROOT / "tests/samples/board-settings-v1.json"


@pytest.mark.parametrize("release", [[], ["--compat", "1.24.0"]], ids=["newest", "oldest"])
def test_every_file_compiles_with_mpy_cross(tmp_path, release):
    for source in FIRMWARE.rglob("*.py"):
        target = tmp_path / f"{source.stem}.mpy"
        done = run(tool("mpy-cross"), *release, "-march=armv6m", "-o", target, source)
        assert done.returncode == 0, done.stderr
        assert target.read_bytes().startswith(b"M")


class Flash:
    """The part of mpremote's transport that `mip` writes through."""

    def fs_exists(self, path):
        return Path(path).exists()

    def fs_mkdir(self, path):
        Path(path).mkdir()

    def fs_writefile(self, path, data, progress_callback):
        Path(path).write_bytes(data)


def test_mip_installs_a_firmware_that_starts(tmp_path):
    library, package = tmp_path / "lib", FIRMWARE / "package.json"
    mip._install_package(Flash(), str(package), None, str(library), None, False)
    installed = {path.relative_to(library) for path in library.rglob("*.py")}
    sources = {path.relative_to(FIRMWARE) for path in FIRMWARE.glob("*/**/*.py")}
    assert sources - installed == {Path("primetone_board/__main__.py")}
    assert json.loads(package.read_text())["version"] == primetone.__version__

    (tmp_path / "main.py").write_bytes((FIRMWARE / "main.py").read_bytes())
    done = run(*micropython("main.py"), cwd=tmp_path, env={"MICROPYPATH": str(library)})
    assert done.stdout.startswith("error: cannot read primetone.json. Write it with")


@pytest.mark.parametrize(("version", "primes"), [(1, "[1009]"), (2, "[809, 853, ")])
def test_every_settings_format_opens(version, primes):
    path = str(SAMPLE).replace("v1.json", f"v{version}.json")
    code = f"from primetone_board import _settings\nprint(_settings.load_settings({path!r}))"
    settings = run(*micropython("-c", code), env=ENVIRONMENT).stdout
    assert "'resolution': [1, 2]" in settings
    assert f"'primes': {primes}" in settings


def test_a_board_that_cannot_start_keeps_saying_why():
    old, missing = (call("cannot_start.console", version, 25) for version in [(1, 23), (1, 24)])
    assert [second for second, line in old if "needs MicroPython 1.24" in line] == [0, 10, 20]
    assert [second for second, line in missing if "cannot read" in line] == [0, 10, 20]


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"version": 3}, "has version 3"),
        ({"version": 2}, "no valid 'primes'"),
        ({"prime": "1009"}, "no valid 'prime'"),
        ({"wifi": None}, "cannot run the rp2040 driver"),
        ({}, "has no Wi-Fi"),
        ({"wifi": {"name": "workshop"}}, "is damaged"),
        ({"wifi": None, "driver": "simulated", "options": {"tones": []}, "blocks": 999}, "memory"),
        (None, "not a board's settings"),
    ],
)
def test_a_board_says_what_is_wrong_with_its_settings(tmp_path, change, complaint):
    text = SAMPLE.read_text().replace("192.0.2.10", "127.0.0.1")
    path = tmp_path / "primetone.json"
    path.write_text(text[:50] if change is None else json.dumps(json.loads(text) | change))
    done = run(*micropython("-m", "primetone_board", path), env=ENVIRONMENT, timeout=30)
    assert complaint in done.stdout
    assert done.returncode == 1
