"""What `primetone board` counts is what the firmware takes, under MicroPython."""

import json
from dataclasses import replace

import pytest

from primetone import PrimetoneError
from primetone.planning._plan import frame_rate
from primetone.protocol._board_memory import Buffers
from primetone.protocol._board_settings import Board, board_settings
from primetone.protocol._keys import NodeKey
from tests.firmware.boards import real_plan
from tests.firmware.interpreters import call

# An address reserved for documentation: the sockets are a model.
PICO = Board(prime=1009, connect="tcp://192.0.2.10:5556", driver="rp2040", name="north")
# The loop's garbage, the models' and the heap's gaps. All are larger here than on a 32-bit board.
WORKING_BYTES = 24_000


@pytest.mark.parametrize(
    ("plan", "changes"),
    [
        pytest.param(real_plan((1009,), 1 / 33), {}, id="long frames"),
        pytest.param(real_plan((101,), 10), {"prime": 101, "blocks": 150}, id="short blocks"),
        pytest.param(real_plan((1009,), 1), {"driver": "pyboard"}, id="pyboard"),
        pytest.param(real_plan((353, 727, 1009), 1, one_board=True), {"prime": None}, id="turns"),
    ],
)
def test_a_node_runs_in_what_was_counted(tmp_path, plan, changes):
    key = NodeKey(name="north", array="hall", primes=plan.primes, hmac=bytes(32))
    board, path = replace(PICO, key=key, **changes), tmp_path / "primetone.json"
    path.write_text(board_settings(plan, board))
    buffers = Buffers(board.driver, plan.primes, plan.resolution, "hallnorth")
    counted = buffers.size(json.loads(path.read_text())["blocks"])
    frame = 1 / frame_rate(plan)
    arguments = counted + WORKING_BYTES, str(path), 2 * frame + 4, frame
    blocks, held = call("footprint.live", *arguments, heap="400K")
    assert blocks
    assert counted < held < counted + 6000


def test_frames_too_long_for_a_pico_w_fit_a_pico_2_w():
    plan = real_plan((1009,), 1 / 50)
    with pytest.raises(PrimetoneError, match=r"at most 140,000\. Plan with a coarser"):
        board_settings(plan, PICO)
    assert json.loads(board_settings(plan, replace(PICO, driver="rp2350")))["blocks"] == 16
