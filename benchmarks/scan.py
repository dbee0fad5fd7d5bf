"""Scan's speed on an array against FFTW, and on large files against SciPy.

    python -m benchmarks.scan [array] [files] [large]

`files` and `large` need Linux. `large` needs 4 GB in the temporary folder, as much free memory for
the page cache, and several minutes.
"""

import contextlib
import io
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import scipy.fft
import scipy.signal

import primetone
from benchmarks.timing import fftw_seconds, median_seconds, print_table
from primetone.base._datatypes import parse_datatype
from primetone.cli._main import app

N = 1 << 22
TONES = 10


def off_grid_tones(rng, spread_db=20):
    """N samples of tones anywhere in the band, and their bins and amplitudes."""
    bins = rng.uniform(-N / 2, N / 2, TONES)
    amplitudes = 10 ** (-rng.uniform(0, spread_db, TONES) / 20)
    weights = amplitudes * np.exp(2j * np.pi * rng.random(TONES))
    # Sample 2048 r + c is a product of two short phasor tables.
    steps = 2j * np.pi * np.arange(2048)[:, None] * bins / N
    return ((np.exp(2048 * steps) * weights) @ np.exp(steps).T).ravel(), bins, amplitudes


def is_right(frequencies, amplitudes, bins, expected):
    """Every tone within 0.05 bin and 0.2 dB, and no other."""
    if len(frequencies) != len(bins):
        return False
    found, true = np.argsort(frequencies), np.argsort(bins)
    errors_db = 20 * np.log10(np.asarray(amplitudes)[found] / expected[true])
    return (abs(np.asarray(frequencies)[found] - bins[true]) <= 0.05).all() and (
        abs(errors_db) <= 0.2
    ).all()


def scan_array(x, emissions):
    return primetone.scan(x, N, resolution=1, tones=TONES, emissions=emissions).frames[0]


def array_case(emissions, trials=200, signals=4):
    """The median seconds of a call, cycling through `signals`, and how many trials were right."""
    rng = np.random.default_rng(1)
    right = 0
    for _ in range(trials):
        x, bins, amplitudes = off_grid_tones(rng)
        found = scan_array(x, emissions)
        right += (
            is_right(found.frequencies, found.amplitudes, bins, amplitudes) and not found.emissions
        )
    inputs = [off_grid_tones(rng)[0] for _ in range(signals)]
    return median_seconds(partial(scan_array, emissions=emissions), inputs), right


def array_table(trials=100):
    fftw, rows = fftw_seconds(N, np.complex128), []
    for emissions in (False, True):
        seconds, right = array_case(emissions, trials)
        times = [f"{seconds * 1e3:.2f} ms", f"{fftw * 1e3:.1f} ms", f"{fftw / seconds:.0f}"]
        rows.append(["on" if emissions else "off", f"{right} of {trials}", *times])
    print_table(["Emissions", "Right", "`scan`", "FFTW", "Times faster"], rows)


def write_recording(path, datatype, size):
    """Three noisy frames in turn. Returns each frame's bins and amplitudes."""
    rng = np.random.default_rng(2)
    kinds = []
    for _ in range(3):
        x, bins, amplitudes = off_grid_tones(rng)
        noise = 0.003 * rng.standard_normal(2 * N).view(complex)
        kinds.append((datatype.encode(x / TONES + noise), bins, amplitudes / TONES))
    frames = [kinds[i % 3] for i in range(round(size / (N * datatype.sample_bytes)))]
    with path.open("wb") as file:
        # As a recorder would. Larger writes leave larger pages in the cache, which map faster.
        for data, _, _ in frames:
            file.writelines(data[k : k + (1 << 16)] for k in range(0, len(data), 1 << 16))
        file.flush()
        os.fsync(file.fileno())
    return [frame[1:] for frame in frames]


def dense_seconds(path, datatype, frames):
    """Convert, window and transform each frame in single precision; no peaks are picked."""
    window = scipy.signal.get_window("blackmanharris", N).astype(np.float32)
    stored = np.memmap(path, np.uint8, "r").reshape(frames, -1)
    start = time.perf_counter()
    for frame in stored:
        samples = datatype.decode(frame.data)
        samples *= window
        scipy.fft.fft(samples, overwrite_x=True)
    return time.perf_counter() - start


def scan_seconds(arguments):
    """The command's work in this process, whose imports and kernels are already loaded."""
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        start = time.perf_counter()
        app(arguments, standalone_mode=False)
        return time.perf_counter() - start


def run_command(arguments):
    """The command in its own process: seconds, peak private bytes, and reports."""
    command = [Path(sys.executable).with_name("primetone"), *arguments]
    peak = 0
    with tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        with subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL) as process:
            while process.poll() is None:
                status = Path(f"/proc/{process.pid}/status").read_text()
                private = re.findall(r"(?:RssAnon|VmSwap|VmPTE):\s*(\d+)", status)
                peak = max(peak, 1024 * sum(map(int, private)))
                time.sleep(0.005)
        seconds = time.perf_counter() - start
        output.seek(0)
        return seconds, peak, list(map(json.loads, output))


def file_rows(path, name, size):
    datatype = parse_datatype(name)
    truth = write_recording(path, datatype, size)
    common = ["scan", str(path), "--format", name, "--rate", str(N), "--resolution", "1", "--json"]
    dense = dense_seconds(path, datatype, len(truth))
    sized = ["--tones", str(TONES)]
    for flags in ([*sized, "--no-emissions"], sized, []):
        seconds = sorted(scan_seconds([*common, *flags]) for _ in range(5))[2]
        whole, private, reports = run_command([*common, *flags])
        right = sum(
            is_right(
                *([t[key] for t in report["tones"]] for key in ("frequency", "amplitude")), *frame
            )
            and not report.get("emissions")
            for report, frame in zip(reports, truth, strict=True)
        )
        yield [
            f"{path.stat().st_size / 1e9:.2f} GB, `{name}`",
            f"`{' '.join(flags)}`" if flags else "none",
            f"{right} of {len(truth)}",
            f"{seconds / len(truth) * 1e3:.2f} ms",
            f"{dense / len(truth) * 1e3:.0f} ms",
            f"{dense / seconds:.0f}",
            f"{whole:.2f} s",
            f"{private / 1e6:.0f} MB",
        ]


def file_table(size):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "tones.raw"
        rows = [row for name in ("cf32_le", "ci16_le") for row in file_rows(path, name, size)]
    header = ["File", "Flags", "Frames right", "Scan, a frame", "SciPy", "Times faster"]
    print_table([*header, "With start-up", "Private memory"], rows)


if __name__ == "__main__":
    tables = {
        "array": array_table,
        "files": partial(file_table, 4.03e8),
        "large": partial(file_table, 4.03e9),
    }
    for part in sys.argv[1:] or ["array", "files"]:
        tables[part]()
