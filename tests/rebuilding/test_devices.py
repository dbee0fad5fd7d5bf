"""The real rtl_433, on what real node processes and `serve --record` give."""

import json
import shutil

import pytest
import sigmf

from benchmarks.tune import receive
from tests.support import free_port, require, shared_file
from tests.test_docs import code, shell


@pytest.fixture(autouse=True)
def _needs_rtl_433():
    require(shutil.which("rtl_433"), "needs rtl_433 (apt install rtl-433)")


def test_two_real_devices_at_once(tmp_path):
    names = "acurite5n1", "dsc"
    files = [shared_file(f"emissions/{name}_433.92M_250k.cu8") for name in names]
    for _, original, tuned, captured in receive(tmp_path, 0, files):
        assert original
        assert tuned == original
        assert set(captured) == set(original)
    for path in (tmp_path / "captures").glob("*.sigmf-meta"):
        sigmf.sigmffile.fromfile(str(path)).validate()


def test_the_tutorial_receives_its_thermometer(tmp_path):
    blocks = code("docs/tutorial.md", "bash")
    done = shell("".join(blocks).replace("5555", str(free_port())), tmp_path)
    (message,) = (json.loads(line) for line in done.stdout.splitlines() if line.startswith("{"))
    assert (message["model"], message["temperature_C"], message["humidity"]) == (
        "Nexus-TH",
        21.5,
        48,
    )
    names = [path.name for path in (tmp_path / "heard").glob("*.sigmf-meta")]
    megahertz = [round(float(name.split("_")[2][:-1])) for name in names]
    assert set(megahertz) == {422, 434, 438}
    assert megahertz.count(422) >= 5


def test_the_readme_receives_its_thermometer(tmp_path):
    (script,) = code("README.md", "bash")
    done = shell(script.replace("5555", str(free_port())), tmp_path)
    (message,) = (json.loads(line) for line in done.stdout.splitlines() if line.startswith("{"))
    assert (message["temperature_C"], message["humidity"]) == (21.5, 48)
