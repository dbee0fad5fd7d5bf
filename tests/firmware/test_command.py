"""`primetone board`"""

import json
import os
import subprocess
from dataclasses import replace

import pytest

from primetone import PrimetoneError
from primetone.protocol._board_settings import Board, board_settings, board_warnings
from primetone.protocol._keys import NodeKey, load_node_key
from tests.firmware.boards import real_plan
from tests.support import PRIMETONE, ROOT, run

PLAN = replace(real_plan((809, 1009, 4093), 1), clock_ppm=30)
# An address reserved for documentation. Nothing connects to it.
PICO = Board(prime=1009, connect="tcp://192.0.2.10:5556", driver="rp2040")
KEY_OF_1009 = NodeKey(name="a", array="hall", primes=(1009,), hmac=b"k")
PLAN_TEXT = """
name = "hall"
samples = "real"
band = "0:24k"
resolution = 0.5
tones = 5
primes = [809, 853, 887, 929, 967, 1009, 1021]
clock_ppm = 30
"""


@pytest.fixture
def command(tmp_path):
    (tmp_path / "hall.toml").write_text(PLAN_TEXT)
    words = ["board", "hall.toml", "--prime", 1009, "--connect", PICO.connect, "--driver", "rp2040"]

    def board(*more, **variables):
        options = {"cwd": tmp_path, "env": os.environ | variables, "stdin": subprocess.DEVNULL}
        return run(PRIMETONE, *words, *more, **options)

    return board


def test_it_writes_private_settings_in_the_first_format(tmp_path, command):
    run(PRIMETONE, "keygen", "hall.toml", "--board", "--prime", 1009, cwd=tmp_path, check=True)
    flags = ["--key", "keys/hall-1009.key", "--wifi", "workshop", "-o", "primetone.json"]
    done = command(*flags, PRIMETONE_WIFI_PASSWORD="not a secret")
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    written = tmp_path / "primetone.json"
    sample = json.loads((ROOT / "tests/samples/board-settings-v1.json").read_text())
    key = load_node_key(tmp_path / "keys/hall-1009.key")
    assert json.loads(written.read_text()) == sample | {"hmac": key.hmac.hex()}
    assert written.stat().st_mode & 0o077 == 0


def test_it_prints_without_an_output_and_never_overwrites_the_plan(tmp_path, command):
    assert json.loads(command("--pin", "GP27").stdout)["options"]["pin"] == 27
    assert "would overwrite" in command("-o", "hall.toml").stderr
    assert (tmp_path / "hall.toml").read_text() == PLAN_TEXT


def test_it_does_not_wait_for_a_password_without_a_terminal(command):
    assert "PRIMETONE_WIFI_PASSWORD" in command("--wifi", "workshop").stderr


@pytest.mark.parametrize(
    ("plan", "board", "complaint"),
    [
        ({"samples": "iq"}, {}, "Plan with --real"),
        ({"decoder": "certified"}, {}, "phase-coherent"),
        ({"resolution": 0.001}, {}, "at most 100 s"),
        ({"resolution": 1000}, {}, "stops at 500,000"),
        ({"band": (0, 30e6)}, {}, "below 24 MHz"),
        ({"resolution": 0.01}, {}, "coarser --resolution"),
        ({}, {"prime": 1013}, "one of the plan's primes"),
        ({}, {"prime": None}, "plan with --one-board"),
        ({"one_board": True}, {}, "Leave out --prime"),
        ({"one_board": True}, {"prime": None, "driver": "pyboard"}, "cannot be a whole array"),
        ({"one_board": True}, {"prime": None, "blocks": 3}, "at least 4"),
        ({"one_board": True}, {"prime": None, "key": KEY_OF_1009}, "got prime 809"),
        ({}, {"driver": "esp32"}, "rp2040, rp2350, pyboard, simulated"),
        ({}, {"connect": "tcp://localhost:5555"}, "the board itself"),
        ({}, {"connect": "tcp://0.0.0.0:5555"}, "tcp://HOST:PORT"),
        ({}, {"connect": "ipc://socket"}, "tcp://HOST:PORT"),
        ({}, {"pin": "29"}, "26, 27 or 28"),
        ({}, {"blocks": 1}, "at least 2"),
        ({}, {"blocks": 200}, "Lower --blocks"),
        ({}, {"name": "two\nlines"}, "printable"),
        ({}, {"tones": ("1k",)}, "--tone is not for the rp2040"),
        ({}, {"driver": "simulated", "tones": ("1k:loud",)}, "AMPLITUDE"),
        ({}, {"driver": "simulated", "tones": ("1G",)}, "in the plan's band"),
        ({}, {"wifi": "workshop", "wifi_password": "short"}, "8 to 64"),
        ({}, {"key": NodeKey(name="a", array="hall", primes=(1009,))}, "keygen --board"),
        ({}, {"key": NodeKey(name="a", array="hall", primes=(809,), hmac=b"k")}, "own key"),
    ],
)
def test_what_a_board_cannot_do_is_refused(plan, board, complaint):
    with pytest.raises(PrimetoneError, match=complaint):
        board_settings(replace(PLAN, **plan), replace(PICO, **board))


@pytest.mark.parametrize(
    ("driver", "prime", "blocks"),
    [("rp2040", 1009, 16), ("rp2040", 4093, 10), ("pyboard", 4093, 4)],
)
def test_it_keeps_as_many_blocks_as_fit(driver, prime, blocks):
    board = replace(PICO, driver=driver, prime=prime)
    assert json.loads(board_settings(PLAN, board))["blocks"] == blocks
    assert not board_warnings(PLAN, board)


def test_it_warns_of_memory_speed_and_clocks():
    plan = replace(PLAN, resolution=50, clock_ppm=0)
    memory, speed, clock = board_warnings(plan, replace(PICO, blocks=50))
    assert "127,704 bytes" in memory
    assert "fall behind" in speed
    assert "clock_ppm" in clock
