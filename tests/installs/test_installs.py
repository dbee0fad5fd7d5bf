"""Clean installs of the committed tree. They download and compile, so `make installs` runs them."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
import urllib.request

import numpy as np
import pytest
import soundfile

from primetone import load_plan
from tests.support import PRIMETONE, ROOT, free_port, run, started, wait_until
from tests.test_docs import code

pytestmark = pytest.mark.installs

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = sorted(PROJECT["optional-dependencies"].keys() - {"test", "lint", "bench"})
# Between them these take each library through each job that it has here.
MAIN_JOBS = [
    "tests/test_docs.py",
    "tests/platforms/test_kernels.py",
    "tests/protocol",
    "tests/recordings/formats",
    "tests/journal/test_collections.py",
    "tests/server/test_access.py",
    "tests/outputs/test_feeds.py",
    "tests/outputs/test_serve.py",
    "tests/outputs/history/test_commands.py",
    "tests/rebuilding/test_command.py",
    "tests/scanning/test_command.py",
    "tests/scanning/test_parallel.py",
]


def succeed(*command, **options):
    done = run(*command, timeout=1800, **options)
    assert done.returncode == 0, done.stdout[-5000:] + done.stderr
    return done.stdout


def new_environment(folder):
    succeed(sys.executable, "-m", "venv", folder)
    return folder / "bin"


def without_root_powers():
    """Root writes to read-only folders, unless it gives that up."""
    return ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []


def page_text(port, path):
    try:
        with urllib.request.urlopen(f"http://127.0.0.1:{port}{path}", timeout=10) as reply:
            return reply.read().decode()
    except OSError:
        return None


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    succeed("git", "clone", "--quiet", ROOT, folder / "clone")
    succeed(sys.executable, "-m", "build", "--outdir", folder, folder / "clone")
    return next(folder.glob("*.whl"))


def test_the_oldest_dependencies_that_are_allowed_do_the_main_jobs(tmp_path):
    if sys.version_info >= (3, 13):
        pytest.skip("some of the oldest versions have no build for this Python")
    optional = [one for extra in EXTRAS for one in PROJECT["optional-dependencies"][extra]]
    oldest = [re.sub(r"\[.*]", "", one) for one in PROJECT["dependencies"] + optional]
    assert all(">=" in one for one in oldest)
    (tmp_path / "oldest.txt").write_text("\n".join(oldest).replace(">=", "=="))
    scripts = new_environment(tmp_path / "env")
    # An older pip takes a URL with no host for a path.
    source = "primetone[test] @ git+" + ROOT.as_uri().replace("://", "://localhost", 1)
    succeed(scripts / "pip", "install", "--quiet", "-c", tmp_path / "oldest.txt", source)
    succeed(
        scripts / "pytest",
        "-q",
        "--disable-warnings",
        "-p",
        "no:cacheprovider",
        *MAIN_JOBS,
        cwd=ROOT,
    )
    assert any((tmp_path / "env").rglob("*.nbi"))
    shutil.rmtree(tmp_path / "env")


def test_a_read_only_install_of_the_wheel_works(wheel, tmp_path):
    scripts = new_environment(tmp_path / "env")
    succeed(scripts / "pip", "install", "--quiet", wheel)
    succeed("chmod", "-R", "a-w", tmp_path / "env")
    prefix = without_root_powers()
    home = {"HOME": str(tmp_path), "PATH": os.defpath}
    options, primetone = {"cwd": tmp_path, "env": home}, [*prefix, scripts / "primetone"]

    assert succeed(*primetone, "--version", **options).startswith("primetone ")
    assert "primetone" in succeed(*primetone, "--show-completion", "bash", **options)
    report = json.loads(succeed(*primetone, "demo", "--json", "--frames", "1", **options))
    assert (report["status"], report["blocks"]) == ("ok", 7)
    succeed(*prefix, scripts / "python", "-c", "".join(code("README.md", "python")), **options)

    soundfile.write(tmp_path / "a.flac", 0.5 * np.sin(np.arange(48_000) * np.pi / 24), 48_000)
    (tone, *_) = json.loads(succeed(*primetone, "scan", "a.flac", "--json", **options))["tones"]
    assert tone["frequency"] == pytest.approx(1000, abs=0.1)
    assert "'.[plot]'" in run(*primetone, "scan", "a.flac", "--plot", "a.png", **options).stderr

    port = free_port()
    demo = [*primetone, "demo", "--http", port, "--frames", "5"]
    with started(*demo, stdout=subprocess.DEVNULL, stdin=subprocess.DEVNULL, **options) as process:
        assets = re.findall(r'(?:src|href)="([\w./-]+)"', wait_until(lambda: page_text(port, "/")))
        assert assets
        assert all(page_text(port, "/" + asset.lstrip("./")) for asset in assets)
        assert process.wait(120) == 0

    assert any((tmp_path / "env").rglob("primetone/py.typed"))
    assert not any((tmp_path / "env").rglob("*.nbi"))
    succeed("chmod", "-R", "u+w", tmp_path / "env")
    shutil.rmtree(tmp_path / "env")


def test_the_light_install_runs_a_node_writes_the_firmware_and_explains_the_rest(wheel, tmp_path):
    scripts = new_environment(tmp_path / "env")
    documented = re.search(r"pip install (numpy.*)", (ROOT / "docs" / "nodes.md").read_text())
    succeed(scripts / "pip", "install", "--quiet", *documented[1].split())
    succeed(scripts / "pip", "install", "--quiet", "--no-deps", wheel)
    plan, address = tmp_path / "plan.toml", f"tcp://127.0.0.1:{free_port()}"
    sizes = ["--band", "0:48k", "--resolution", "1", "--tones", "5", "--real"]
    succeed(scripts / "primetone", "plan", *sizes, "-o", plan)
    (tmp_path / "scene.toml").write_text("duration = 1\n[[tones]]\nfrequency = 440")
    serve = [PRIMETONE, "serve", plan, "--bind", address]
    with started(*serve, "--json", "--frames", "1", stdout=subprocess.PIPE) as aggregator:
        node = ["--prime", "all", "--connect", address, "--source", tmp_path / "scene.toml"]
        succeed(scripts / "primetone-node", plan, *node)
        report = json.loads(aggregator.communicate(timeout=120)[0])
    assert report["tones"][0]["frequency"] == pytest.approx(440, abs=0.1)

    board = ["--prime", load_plan(plan).primes[0], "--driver", "simulated", "--connect", address]
    succeed(scripts / "primetone", "board", plan, *board, "--firmware", tmp_path / "pico")
    firmware = ROOT / "firmware_py"
    for source in firmware.glob("*/**/*.py"):
        copy = tmp_path / "pico/lib" / source.relative_to(firmware)
        assert copy.read_bytes() == source.read_bytes()
    assert "light install" in run(scripts / "primetone", "serve", plan, "--bind", address).stderr
