"""The live table, as a real terminal (tmux) shows it."""

import shlex
import shutil
import sys
import tempfile

import pytest

from tests.support import ROOT, require, run, wait_until

SHOW = """
import sys
from tests.tracking.reports import make_health, make_plan, make_report, monitor

plans = [make_plan(name=f"hall{n}\\x1b[2J") for n in range(int(sys.argv[1]))]
with monitor(*plans, table=True) as outputs:
    outputs.update_health(make_health(plans[0], state="silent"))
    for frame in range(3):
        for plan in plans:
            tones = {1.09e6 - 1e3 * n: -n for n in range(30)}
            outputs.publish(make_report(frame, tones, plan, note="漢" * 99))
        outputs.tell(f"note {frame}")
        input()
"""


@pytest.fixture
def show():
    """Run SHOW on an 80 by 12 terminal, and return all that it holds, history included."""
    require(shutil.which("tmux"), "install tmux")
    with tempfile.TemporaryDirectory() as folder:

        def tmux(*arguments):
            return run("tmux", "-u", "-f", "/dev/null", "-S", f"{folder}/s", *arguments).stdout

        def screen():
            return tmux("capture-pane", "-p", "-S", "-").splitlines()

        def play(arrays):
            python = shlex.join([sys.executable, "-X", "utf8", "-c", SHOW, str(arrays)])
            tmux("new", "-d", "-x", 80, "-y", 12, "-c", ROOT, f"stty -echo; {python}")
            for frame in range(3):
                if frame:
                    tmux("send-keys", "Enter")
                wanted = f"note {frame}\nhall0\\x1b[2J  frame {frame}"
                wait_until(lambda wanted=wanted: wanted in "\n".join(screen()), 60)
            return [line for line in screen() if line]

        yield play
        tmux("kill-server")


def test_the_table_is_redrawn_in_place_under_the_notes(show):
    lines = show(1)
    assert lines[:3] == ["note 0", "note 1", "note 2"]
    assert lines[3].endswith("frame 2  ok  30 tones  4/4 blocks  floor -85.0 dB")
    assert lines[4] == "nodes: 3 ok, prime 907 silent"
    assert lines[5].startswith("漢")
    assert [line.split()[0] for line in lines[7:-1]] == [f"{k}.00000" for k in range(1085, 1091)]
    assert lines[-1] == "and 24 weaker tones"


def test_many_arrays_get_a_line_each(show):
    lines = show(30)
    assert len(lines) == 3 + 11
    assert lines[-1] == "and 20 more arrays"
