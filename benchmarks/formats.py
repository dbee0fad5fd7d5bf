"""How fast each kind of recording is opened and read, and in how much memory.

Each is read to its end, a frame at a time, by a fresh process. The ratio is to the usual way of
loading the same file whole.

    python -m benchmarks.formats [kinds] [uneven] [accuracy]

`uneven` reads tables of 2.5 and 10 million uneven rows, and takes two minutes.
"""

import multiprocessing
import re
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.timing import print_table
from primetone.recordings._open import open_recording

FRAME = 1 << 16
SAMPLES = {"wav": 1 << 26, "flac": 1 << 25, "npz": 1 << 24, "mat": 1 << 24, "csv": 1 << 22}
LABELS = {
    "wav": ("WAV, 16 bits", "soundfile.read"),
    "flac": ("FLAC, 16 bits", "soundfile.read"),
    "npz": (".npz, compressed", "numpy.load"),
    "mat": (".mat, compressed", "scipy.io.loadmat"),
    "csv": ("CSV, time and value", "numpy.loadtxt"),
}


def write(path, count):
    import soundfile
    from scipy.io import savemat

    counts = np.resize((9000 * np.sin(0.37 * np.arange(100_003))).astype(np.int16), count)
    if path.suffix == ".npz":
        np.savez_compressed(path, x=counts / 32768, fs=48_000)
    elif path.suffix == ".mat":
        savemat(path, {"x": counts / 32768, "fs": 48_000}, do_compression=True)
    elif path.suffix == ".csv":
        np.savetxt(path, np.column_stack([np.arange(count) / 48_000, counts / 32768]), "%.8e", ",")
    else:
        soundfile.write(path, counts, 48_000)


def stream(path):
    samples = open_recording(path).samples
    for start in range(0, len(samples), FRAME):
        samples.read(start, min(start + FRAME, len(samples)))


def load(path):
    if path.suffix == ".npz":
        return np.load(path)["x"]
    if path.suffix == ".csv":
        return np.loadtxt(path, delimiter=",")
    if path.suffix == ".mat":
        from scipy.io import loadmat

        return loadmat(path)
    import soundfile

    return soundfile.read(path, dtype="float32")


def measure(function, path):
    """CPU seconds, and the process's peak resident megabytes."""
    start = time.process_time()
    function(path)
    seconds = time.process_time() - start
    return seconds, int(
        re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    ) / 1e3


def fresh(function, path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, function, path).result()


def kinds_table():
    rows = []
    for kind, count in SAMPLES.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / f"recording.{kind}"
            write(path, count)
            (seconds, peak), (their_seconds, their_peak) = fresh(stream, path), fresh(load, path)
        label, peer = LABELS[kind]
        speed = count / seconds / 1e6
        speed, ratio = f"{speed:,.{int(speed < 10)}f}", f"{seconds / their_seconds:.1f}"
        rows.append([label, f"{count:,}", speed, f"{peak:.0f}", peer, ratio, f"{their_peak:.0f}"])
    header = ["Kind", "Samples", "Million samples/s", "Peak MB", "Loaded whole by"]
    print_table([*header, "Our time / theirs", "Their peak MB"], rows)


def uneven_times(rng, count, lost, jitter):
    """In steps."""
    return (np.arange(count) + rng.uniform(-jitter, jitter, count))[rng.random(count) >= lost]


def write_uneven(path, rows, lost=0.2, jitter=0.3, cycles=0.373, noise=0.01, seed=0):
    """A tone at 100 samples/s, `rows` of which are left."""
    rng, ticks = np.random.default_rng(seed), round(rows / (1 - lost))
    with path.open("w") as file:
        file.write("Time (s),x\n")
        for start in range(0, ticks, 1 << 18):
            times = start + uneven_times(rng, min(1 << 18, ticks - start), lost, jitter)
            values = np.sin(2 * np.pi * cycles * times) + rng.normal(0, noise, len(times))
            file.writelines(map("{:.6f},{:.5f}\n".format, (times / 100).tolist(), values.tolist()))


def uneven_table():
    rows = []
    for count in (2_500_000, 10_000_000):
        with tempfile.TemporaryDirectory() as folder:
            write_uneven(path := Path(folder) / "phone.csv", count)
            seconds, peak = fresh(stream, path)
        rows.append([f"{count:,}", f"{seconds:.1f}", f"{seconds / count * 1e6:.2f}", f"{peak:.0f}"])
    print_table(["Uneven rows", "Seconds", "Microseconds a row", "Peak MB"], rows)


def tone_errors(path, cycles):
    """In bins and in dB, and the level of the next line, by a padded dense FFT."""
    recording = open_recording(path)
    samples = recording.samples.read(0, len(recording.samples))
    window, padding = np.kaiser(len(samples), 14), 64
    heights = abs(np.fft.rfft(samples * window, padding * len(samples))) * 2 / window.sum()
    top = int(heights.argmax())
    other = np.delete(heights, np.s_[max(top - 6 * padding, 0) : top + 6 * padding]).max()
    bins = top / padding - cycles * 100 / recording.rate * len(samples)
    return abs(bins), abs(20 * np.log10(heights[top])), 20 * np.log10(other)


def accuracy_table(trials=50):
    rng, rows = np.random.default_rng(1), []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "phone.csv"
        for lost, jitter in ((0.2, 0), (0, 0.3), (0.2, 0.3)):
            errors = []
            for seed, cycles in enumerate(rng.uniform(0.01, 0.49, trials)):
                write_uneven(path, 2000, lost, jitter, cycles, 0, seed)
                errors.append(tone_errors(path, cycles))
            bins, level, other = np.max(errors, axis=0)
            rows.append([f"{lost:.0%}", jitter, f"{bins:.3f}", f"{level:.3f}", f"{other:.0f}"])
    print_table(["Rows lost", "Jitter, steps", "Bins off", "dB off", "Next line, dB"], rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["kinds", "accuracy"]:
        {"kinds": kinds_table, "uneven": uneven_table, "accuracy": accuracy_table}[part]()
