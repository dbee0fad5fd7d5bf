"""Running code under real MicroPython: the Unix port, and the WebAssembly port that has ulab."""

import json
import os
import shutil
import sys
from pathlib import Path

from tests.support import ROOT, require, run

PICO_W, PICO_2_W = "Raspberry Pi Pico W with RP2040", "Raspberry Pi Pico 2 W with RP2350"
FIRMWARE = ROOT / "firmware_py"
SCRIPTS = Path(__file__).with_name("scripts")
ENVIRONMENT = {**os.environ, "MICROPYPATH": os.pathsep.join(map(str, (FIRMWARE, SCRIPTS)))}
_WEBASSEMBLY = Path(sys.prefix, "ulab/node_modules/@micropython/micropython-webassembly-pyscript")


def tool(name):
    path = Path(sys.executable).with_name(name)
    require(path.exists(), f"{name} is not installed: see tests/firmware/requirements.txt")
    return path


def micropython(*arguments, heap="192K"):
    return [tool("micropython"), "-X", f"heapsize={heap}", *arguments]


def call(function, *arguments, heap="2M", board=None):
    """The result of "module.function" of scripts/, in a new Unix MicroPython.

    `board` is what `os.uname` calls the machine that fake_rp2 stands for; by default a Pico W.
    """
    code = _calling(function, arguments)
    if board:
        code = f"import fake_rp2\nfake_rp2.become({board!r})\n{code}"
    return _result(run(*micropython("-c", code, heap=heap), env=ENVIRONMENT))


def call_with_ulab(function, *arguments):
    require(
        shutil.which("node") and _WEBASSEMBLY.exists(), "needs Node.js and `make test`'s set-up"
    )
    code = _calling(function, arguments)
    return _result(run("node", SCRIPTS / "ulab.mjs", _WEBASSEMBLY, code, FIRMWARE, SCRIPTS))


def _calling(function, arguments):
    module = function.partition(".")[0]
    return f"import json, {module}\nprint(json.dumps({function}(*{arguments!r})))"


def _result(done):
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout.splitlines()[-1])
