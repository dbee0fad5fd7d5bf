"""The demo's node processes."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import msgspec

from primetone.base._errors import PrimetoneError

_ORPHAN_SECONDS = 10


class TrueTone(msgspec.Struct):
    frequency: float
    level_db: float


class TrueEmission(msgspec.Struct):
    kind: str
    frequency: float
    width: float
    start: float
    stop: float


class Truth(msgspec.Struct):
    frame: int
    tones: list[TrueTone]
    emissions: list[TrueEmission]


class Nodes:
    def __init__(self) -> None:
        self._processes: list[subprocess.Popen[bytes]] = []
        self._notes = tempfile.TemporaryFile()  # noqa: SIM115
        self._truths: dict[int, Truth] = {}

    def start(
        self, plan: Path, scene: Path, primes: Sequence[int], address: str, frames: int
    ) -> None:
        for number, prime in enumerate(primes, 1):
            command = [sys.executable, "-P", "-m", "primetone_nodes", str(plan)]
            command += ["--prime", str(prime), "--name", f"node-{number}", "--connect", address]
            command += ["--source", str(scene), "--realtime", "--first-frame", "0"]
            # The timeout ends a node even if the demo is killed outright.
            command += ["--frames", str(frames), "--timeout", str(_ORPHAN_SECONDS)]
            process = subprocess.Popen(
                command + ["--truth"] * (number == 1),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=self._notes,
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
                # So that Ctrl-C reaches the demo alone, on POSIX and on Windows.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            self._processes.append(process)

    def truth(self, frame: int) -> Truth:
        """What the scene holds, which the first node prints before it sends each block."""
        while frame not in self._truths:
            stdout = self._processes[0].stdout
            if not (stdout and (line := stdout.readline())):
                raise self._failure()
            told = msgspec.json.decode(line, type=Truth)
            self._truths[told.frame] = told
        return self._truths.pop(frame)

    def check(self) -> None:
        if any(process.poll() for process in self._processes):
            raise self._failure()

    def _failure(self) -> PrimetoneError:
        self._notes.seek(0)
        said = self._notes.read().decode(errors="replace").strip()
        return PrimetoneError(f"one of the demo's nodes stopped.\n{said[-2000:]}".strip())

    def close(self) -> None:
        for process in self._processes:
            process.kill()
        for process in self._processes:
            process.communicate()
        self._notes.close()
