import re
import shutil
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, require, run

BIN = Path(sys.executable).parent


@pytest.mark.parametrize(
    ("unit", "command"),
    [("primetone.service", "primetone serve"), ("primetone-node@.service", "primetone-node")],
)
def test_a_unit_is_valid_and_uses_flags_that_exist(tmp_path, unit, command):
    text = (ROOT / "configs" / "systemd" / unit).read_text()
    program, *words = command.split()
    known = set(re.findall(r"--[a-z-]+", run(BIN / program, *words, "--help").stdout))
    assert set(re.findall(r"--[a-z-]+", text)) <= known

    require(shutil.which("systemd-analyze"), "needs systemd-analyze")
    copy = tmp_path / unit.replace("@", "@north")
    copy.write_text(text.replace("/opt/primetone/bin", str(BIN)))
    done = run("systemd-analyze", "verify", "--man=no", copy)
    assert done.returncode == 0, done.stderr
    assert copy.name not in done.stderr
