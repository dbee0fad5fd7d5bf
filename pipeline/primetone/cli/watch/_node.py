"""The node that `watch` runs, as a process of its own so that decoding never delays sampling."""

import os
import stat
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from primetone.base._errors import PrimetoneError
from primetone.cli.watch._planning import SourceFlags
from primetone.outputs._monitor import Monitor
from primetone.planning._plan import Plan
from primetone.planning._plan_file import plan_to_toml
from primetone.server._server import Server


@contextmanager
def own_node(
    plan: Plan, given: SourceFlags, recorded: bool, server: Server, monitor: Monitor
) -> Iterator[None]:
    """When the node ends, so does the aggregator. If it failed, that is raised on the way out."""
    failure: list[str] = []
    leaving = threading.Event()

    def relay() -> None:
        for line in map(str.rstrip, process.stderr or ()):
            if failure or line.startswith("error: "):
                failure.append(line.removeprefix("error: "))
            elif not leaving.is_set():
                monitor.tell(line)
        if process.wait() and not failure and not leaving.is_set():
            failure.append(f"the sampling process ended with status {process.returncode}")
        server.stop()

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "plan.toml")).write_bytes(plan_to_toml(plan).encode())
        command = [sys.executable, "-P", "-m", "primetone_nodes", str(path), "--prime=all"]
        process = subprocess.Popen(
            [*command, f"--connect={server.endpoints[0]}", *_flags(given, recorded)],
            stdout=sys.stderr,  # What a user's source prints must not land among the reports.
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTHONIOENCODING": "utf-8"},
            # Ctrl-C is for this process, which then stops that one.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        thread = threading.Thread(target=relay, name="node", daemon=True)
        thread.start()
        try:
            yield
        finally:
            leaving.set()
            process.kill()
            thread.join(5)
    if failure:
        raise PrimetoneError("\n".join(failure))


def _flags(given: SourceFlags, recorded: bool) -> list[str]:
    flags = [f"--{name}={value}" for name, value in given._asdict().items() if value is not None]
    flags += ["--name=watch", "--tethered"]
    if given.is_file or (given.source == "-" and stat.S_ISREG(os.fstat(0).st_mode)):
        flags.append("--realtime")
        if recorded:
            # Played frames count from 0, which the journal may have had before.
            flags.append(f"--run={time.strftime('%Y-%m-%d %H:%M:%S')}")
    return flags
