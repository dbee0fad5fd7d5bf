"""How closely live nodes with wrong dates start their frames, through a real aggregator.

Each sample holds the steady clock's reading when it was taken, so the journal tells the starts.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.timing import print_table
from primetone.journal._reader import JournalReader, read_blocks
from primetone_nodes import Source

DATES = {50021: -1.7e9, 51001: -180.25, 52009: 0.0, 53003: 10.6}
"""Seconds by which each prime's node is ahead. At these rates a sample lasts 20 microseconds."""
FRAMES, SCALE = 20, 1e9
PLAN = f"""
name = "starts"
samples = "real"
band = [0, 1e6]
resolution = 1
tones = 1
primes = {list(DATES)}
"""
NODE = """
import sys, time
true_time, ahead = time.time, float(sys.argv.pop(1))
time.time = lambda: true_time() + ahead
from primetone_nodes._main import main
main()
"""


def source(request):
    rate = request.primes[0]

    def chunks():
        start = time.monotonic()
        for first in range(0, 1 << 40, 1000):
            samples = (start + (first + np.arange(1000)) / rate) / SCALE
            time.sleep(max(0, start + (first + 1000) / rate - time.monotonic()))
            yield samples

    return Source(chunks=chunks(), rate=rate, format="rf64_le")


def record(folder):
    (plan := folder / "plan.toml").write_text(PLAN)
    serve = [Path(sys.executable).with_name("primetone"), "serve", plan, "--frames", str(FRAMES)]
    serve += ["--bind", "tcp://127.0.0.1:*", "--record", folder / "journal"]
    with ExitStack() as stack:

        def start(*command, stderr=subprocess.DEVNULL):
            pipes = {"stdout": subprocess.DEVNULL, "stderr": stderr}
            process = stack.enter_context(subprocess.Popen(command, text=True, **pipes))
            stack.callback(process.kill)
            return process

        server = start(*serve, stderr=subprocess.PIPE)
        address = next(line for line in server.stderr if "listening" in line).split()[2]
        for prime, ahead in DATES.items():
            flags = ["--prime", str(prime), "--source", f"python:{__file__}:source"]
            start(sys.executable, "-c", NODE, str(ahead), plan, "--connect", address, *flags)
        server.communicate(timeout=10 * FRAMES)


def main():
    with tempfile.TemporaryDirectory() as folder:
        record(Path(folder))
        frames = [read_blocks(f)[0] for f in JournalReader(Path(folder, "journal"), print).frames()]
    whole = [
        sorted(blocks, key=lambda b: b.prime) for blocks in frames if len(blocks) == len(DATES)
    ]
    starts = SCALE * np.array([[np.frombuffer(b.data, "<f8")[0] for b in row] for row in whole])
    spreads = 1000 * np.ptp(starts, axis=1)
    gapless = np.abs(np.diff(starts, axis=0) - 1) < 1e-6
    row = (len(whole), f"{np.median(spreads):.2f} ms", f"{spreads.max():.2f} ms", "1 ms")
    header = ("Frames", "First to last start, median", "Worst", "Target", "Joins without a gap")
    print_table(header, [(*row, f"{gapless.mean():.0%}")])
    return 0 if spreads.max() < 1 else "A figure missed its target."


if __name__ == "__main__":
    sys.exit(main())
