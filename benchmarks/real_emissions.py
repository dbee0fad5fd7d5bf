"""Real emissions: how few rows `scan` makes of each file, and how much of its energy they hold.

    python -m benchmarks.real_emissions [--plots FOLDER] [NAME...]

PRIMETONE_SHARED names the folder that holds emissions/. The rows are read back from `--annotate`
and judged on SciPy's spectrogram of the whole file, so no code of the scan's own judges them.
"""

import argparse
import contextlib
import io
import json
import os
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.ndimage
import scipy.signal
import soundfile

from benchmarks.timing import print_table
from primetone.cli._main import app

BATS = ("bat_eptser.wav", "bat_myomys.wav")
STRONG = 100
"""20 dB."""
FEW = 8


class Picture(NamedTuple):
    frequencies: np.ndarray
    times: np.ndarray
    power: np.ndarray
    rate: float


class Box(NamedTuple):
    track: int
    start: float
    stop: float
    low: float
    high: float
    is_emission: bool


def picture_of(path, size=None):
    if path.suffix == ".cu8":
        samples, rate = (np.fromfile(path, np.uint8) - 127.5).view(complex), 250e3
        center = float(path.name.split("_")[1].removesuffix("M")) * 1e6
    else:
        (samples, rate), center = soundfile.read(path), 0
        samples = samples @ [1, 1j] if samples.ndim == 2 else samples
    size = size or 2 ** round(np.log2(len(samples)) / 2)
    frequencies, times, power = scipy.signal.spectrogram(
        samples - samples.mean(),
        rate,
        "hann",
        size,
        size // 2,
        detrend=False,
        return_onesided=np.isrealobj(samples),
    )
    order = np.argsort(frequencies)
    return Picture(center + frequencies[order], times, power[order], rate)


def scanned(path, rate, *flags):
    """The boxes of the table's rows, the rows' tracks in order, and the standard error."""
    table, notes = io.StringIO(), io.StringIO()
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder) / "rows.sigmf-meta"
        with contextlib.redirect_stdout(table), contextlib.redirect_stderr(notes):
            app(
                ["scan", str(path), "--annotate", str(target), *map(str, flags)],
                standalone_mode=False,
            )
        annotations = json.loads(target.read_text())["annotations"]
    boxes = [
        Box(
            a["primetone:track"],
            a["core:sample_start"] / rate,
            (a["core:sample_start"] + a["core:sample_count"]) / rate,
            a["core:freq_lower_edge"],
            a["core:freq_upper_edge"],
            "primetone:kind" in a,
        )
        for a in annotations
    ]
    rows = [
        line.split()
        for line in table.getvalue().splitlines()
        if " dB " in line and "DC" not in line
    ]
    return boxes, [int(row[0]) for row in rows], notes.getvalue()


def covered(picture, boxes):
    """The cells in any box, give or take one, which is the picture's own blur."""
    frequencies, times = picture.frequencies, picture.times
    hertz, seconds = frequencies[1] - frequencies[0], times[1] - times[0]
    mask = np.zeros(picture.power.shape, bool)
    for box in boxes:
        band = (frequencies >= box.low - hertz) & (frequencies <= box.high + hertz)
        mask |= band[:, None] & (times >= box.start - seconds) & (times <= box.stop + seconds)
    return mask


def strong_energy(picture):
    """Over the whole picture's median, and over the noise near each frequency."""
    nearby = np.median(picture.power, axis=1)
    nearby = scipy.ndimage.median_filter(nearby, len(nearby) // 4 | 1, mode="nearest")
    floors = np.median(picture.power), np.maximum(nearby, np.median(picture.power))[:, None]
    return [np.where(picture.power > STRONG * floor, picture.power, 0) for floor in floors]


def judge_file(path, *flags):
    """The count of rows, how many hold 80%, and the shares that the first `FEW` hold."""
    picture = picture_of(path)
    boxes, rows, _ = scanned(path, picture.rate, *flags)
    energies = strong_energy(picture)

    def shares(count):
        mask = covered(picture, [box for box in boxes if box.track in rows[:count]])
        return [energy[mask].sum() / energy.sum() if energy.any() else 1.0 for energy in energies]

    enough = next((count for count in range(1, len(rows) + 1) if shares(count)[0] >= 0.8), None)
    return len(rows), enough, *shares(FEW)


def calls_in(picture):
    """Each patch above 15 kHz that peaks within 20 dB of the strongest, as its energy."""
    power = np.where(picture.frequencies[:, None] > 15e3, picture.power, 0)
    loudness = power.sum(axis=0)
    apart = round(0.02 / (picture.times[1] - picture.times[0]))
    peaks, _ = scipy.signal.find_peaks(np.pad(loudness, 1), loudness.max() / 100, distance=apart)
    for peak in peaks - 1:
        yield (
            power
            * (abs(picture.times - picture.times[peak]) < 0.003)
            * (power > STRONG * np.median(power[power > 0]))
        )


def judge_bat(path, *flags):
    """With samplers of 20,000 samples/s: calls, those placed, boxes, those misplaced, a note."""
    picture = picture_of(path, 256)
    boxes, _, notes = scanned(path, picture.rate, "--max-rate", "20k", *flags)
    boxes = [box for box in boxes if box.is_emission]
    mask, calls = covered(picture, boxes), [call for call in calls_in(picture) if call.any()]
    placed = sum(call[mask].sum() > call.sum() / 2 for call in calls)
    # A box is in the right place if what it holds stands 6 dB over the median cell.
    floor = np.median(picture.power)
    misplaced = sum(picture.power[covered(picture, [box])].mean() < 4 * floor for box in boxes)
    return len(calls), placed, len(boxes), misplaced, "place" in notes


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=[""])
    parser.add_argument("--plots", type=Path)
    arguments = parser.parse_args()
    if "PRIMETONE_SHARED" not in os.environ:
        print("Skipped: set PRIMETONE_SHARED to the folder that holds emissions/.")
        return
    folder = Path(os.environ["PRIMETONE_SHARED"]) / "emissions"
    paths = [
        p
        for p in sorted(folder.iterdir())
        if p.suffix != ".md" and any(n in p.name for n in arguments.names)
    ]

    def plot(name):
        return ["--plot", arguments.plots / f"{name}.png"] if arguments.plots else []

    rows = []
    for path in paths:
        count, enough, *shares = judge_file(path, *plot(path.stem))
        rows.append([f"`{path.name}`", count, enough or "none", *(f"{s:.0%}" for s in shares)])
    held = f"Held by the first {FEW}"
    print_table(["File", "Rows", "Rows for 80%", held, "The same, over local noise"], rows)
    rows = []
    for path in (path for path in paths if path.name in BATS):
        *counts, says = judge_bat(path, *plot(f"{path.stem}_20k"))
        rows.append([f"`{path.name}`", *counts, "yes" if says else "no"])
    print_table(
        [
            "With `--max-rate 20k`",
            "Calls",
            "Placed",
            "Boxes",
            "Misplaced",
            "Says that some cannot be placed",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
