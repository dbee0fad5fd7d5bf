"""The real commands in real processes, forked from one that has already loaded the kernels.

That makes a start take milliseconds, so the tests can afford dozens.
"""

import multiprocessing
import os
import re
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from primetone.cli._main import main as primetone_main
from primetone_nodes._main import main as node_main
from tests.assembly.signals import json_lines
from tests.support import wait_until

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.server.warm"])


def _main(command, arguments, out, err, prepare):
    if prepare:
        prepare()
    for stream, path in ((sys.stdout, out), (sys.stderr, err)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), stream.fileno())
    sys.stdout = os.fdopen(1, "w")  # The old one may believe that it can seek.
    sys.argv = [command, *map(str, arguments)]
    (primetone_main if command == "primetone" else node_main)()


class Command:
    """A started command, which appends to NAME.out and NAME.err."""

    def __init__(self, name, command, *arguments, prepare=None):
        """`prepare` is called in the new process first."""
        self._out, self._err = name.with_suffix(".out"), name.with_suffix(".err")
        self._err.touch()
        self.process = _CONTEXT.Process(
            target=_main, args=(command, arguments, self._out, self._err, prepare)
        )
        self.process.start()

    @property
    def log(self):
        return self._err.read_text()

    @property
    def text(self):
        return self._out.read_text()

    @property
    def reports(self):
        return json_lines(self.text.rpartition("\n")[0])

    def finish(self):
        self.process.join(180)
        assert self.process.exitcode == 0, self.log
        assert "Traceback" not in self.log, self.log

    def signal(self, number):
        os.kill(self.process.pid, number)

    def stop(self):
        self.process.terminate()
        self.finish()

    def kill(self):
        self.process.kill()
        self.process.join()


def replay(journal, *flags):
    """Run to its end."""
    command = Command(
        Path(tempfile.mkdtemp(dir=journal.parent), "replay"), "primetone", "replay", journal, *flags
    )
    try:
        command.finish()
    finally:
        command.kill()
    return command


@contextmanager
def serving(folder, *arguments, bind="tcp://127.0.0.1:*", prepare=None):
    """`primetone serve --json`, ready for blocks."""
    flags = ("--bind", bind, "--json")
    server = Command(folder / "serve", "primetone", "serve", *arguments, *flags, prepare=prepare)
    try:
        wait_until(lambda: "listening" in server.log or not server.process.is_alive())
        assert "listening" in server.log, server.log
        server.addresses = re.findall(r"tcp://\S+", server.log)
        server.address = server.addresses[0]
        yield server
    finally:
        server.kill()
