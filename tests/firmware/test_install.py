"""`primetone board --firmware`, and its command run by the real mpremote on a real MicroPython."""

import json
import os
import select
import shlex
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest

from primetone import PrimetoneError
from primetone.protocol._board_firmware import copy_command, write_firmware
from tests.firmware.interpreters import SCRIPTS, micropython, tool
from tests.support import PRIMETONE, ROOT, run, started

PLAN = """
name = "hall"
samples = "real"
band = "0:24k"
resolution = 0.5
tones = 5
primes = [1021, 809, 853, 887, 929, 967, 1009]
one_board = true
"""


@contextmanager
def board_on_a_serial_port():
    """MicroPython's REPL on one terminal, joined to another whose name this yields."""
    tty = pytest.importorskip("tty")
    (near, port), (far, console) = os.openpty(), os.openpty()
    tty.setraw(port)
    tty.setraw(console)
    unplugged = threading.Event()

    def cable():
        while not unplugged.is_set():
            for end in select.select([near, far], [], [], 0.05)[0]:
                os.write(near + far - end, os.read(end, 4096))

    thread = threading.Thread(target=cable)
    thread.start()
    repl = micropython("-i", SCRIPTS / "flash.py", heap="2M")
    try:
        with started(*repl, stdin=console, stdout=console):
            yield os.ttyname(port)
    finally:
        unplugged.set()
        thread.join()
        for end in (near, port, far, console):
            os.close(end)


def test_the_printed_command_installs_over_an_older_firmware(tmp_path):
    (tmp_path / "hall.toml").write_text(PLAN)
    flags = ["--connect", "tcp://192.0.2.10:5556", "--driver", "rp2350", "--firmware", "my pico"]
    done = run(PRIMETONE, "board", "hall.toml", *flags, cwd=tmp_path, check=True)
    program, *words = shlex.split(done.stdout)
    assert (tmp_path / "my pico/primetone.json").stat().st_mode & 0o077 == 0

    with board_on_a_serial_port() as port:
        # The Unix port would exit on the soft reset that `resume` leaves out.
        mpremote = [tool(program), "connect", port, "resume"]
        assert words[-2:] == ["+", "reset"]
        done = run(*mpremote, *words[:-2], cwd=tmp_path)
        assert done.returncode == 0, done.stdout + done.stderr
        done = run(*mpremote, "cat", "primetone.json", "+", "exec", "import main")
    settings, _, console = done.stdout.rpartition("}")
    sample = ROOT / "tests/samples/board-settings-v2.json"
    assert json.loads(settings + "}") == json.loads(sample.read_text())
    assert "cannot run the rp2350 driver (no module named 'rp2')" in console


def test_nothing_of_the_users_is_overwritten(tmp_path):
    write_firmware(tmp_path)
    write_firmware(tmp_path)
    (tmp_path / "main.py").write_text("blink()")
    with pytest.raises(PrimetoneError, match="would be lost"):
        write_firmware(tmp_path)
    with pytest.raises(PrimetoneError, match="is a file"):
        write_firmware(tmp_path / "main.py")
    assert (tmp_path / "main.py").read_text() == "blink()"


@pytest.mark.parametrize("name", [":pico", "-pico"])
def test_a_folder_is_never_taken_for_the_board_or_a_flag(name):
    assert shlex.split(copy_command(Path(name)))[3] == f"./{name}/lib"
