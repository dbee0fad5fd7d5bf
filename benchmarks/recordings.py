"""Real recordings, scanned and judged frame by frame against a dense FFT.

    python -m benchmarks.recordings [--lines] [--no-emissions] [NAME...]

`--lines` lists each missed line and false tone; NAMEs keep the files whose names contain one.
PRIMETONE_SHARED names the folder that holds recordings/. The rule is in scanning/_judge.py.
"""

import os
import sys
from collections import Counter
from pathlib import Path

from benchmarks.timing import print_table
from primetone.recordings._open import open_recording
from primetone.recordings._recording import ReadOptions
from primetone.scanning._choice import choose_method
from primetone.scanning._plan import ScanOptions
from primetone.scanning._runs import Verifying, scan_recording

# Resolution, the fastest node's rate, and the recording's rate where the file lacks it.
RECORDINGS = {
    "organ-C3.wav": (1, 700, None),
    "trumpet-A4.wav": (1, 1000, None),
    "perc_bell.flac": (1, 700, None),
    "enf_whu_001_ref.wav": (0.025, 7.5, None),
    "itasat1.wav": (1, 1000, None),
    "urh_pwm.complex16s": (10, 20e3, 1e6),
    "20171127T104156Z_77500_HB9RYZ_iq.wav": (0.25, 175, None),
    "speech-male.wav": (1, 1000, None),
    "V16-beacon-NB-IoT-uplink.sigmf-data": (10, 10e3, None),
}


def judge_recording(path, emissions=True):
    """A judgement per frame of one of RECORDINGS."""
    resolution, max_rate, rate = RECORDINGS[path.name]
    recording = open_recording(path, ReadOptions(rate=rate))
    options = ScanOptions(
        resolution=resolution, tones=20, nodes=7, max_rate=max_rate, emissions=emissions
    )
    method = choose_method(recording, options).method
    (frames,) = method.frames(recording)
    every = Verifying(frozenset(frames), round(max_rate / resolution))
    return [frame.judgement for frame in scan_recording(recording, method, verifying=every)]


def totals(judgements):
    counts = Counter()
    for judgement in judgements:
        counts.update(
            frames=1,
            crowded=judgement.status == "crowded",
            due=len(judgement.found) + len(judgement.missed),
            found=len(judgement.found),
            reported=judgement.reported,
            false=len(judgement.false),
        )
    return counts


def list_lines(name, judgements):
    for judgement in judgements:
        for kind, other in (("missed", "reported"), ("false", "dense")):
            for line in getattr(judgement, kind):
                compared = "nothing" if line.compared_db is None else f"{line.compared_db:.1f} dB"
                print(
                    f"{name} frame {line.frame} ({judgement.status}): {kind} "
                    f"{line.frequency:.3f} Hz at {line.level_db:.1f} dB, {other} {compared}"
                )


def main(arguments):
    if "PRIMETONE_SHARED" not in os.environ:
        print("Skipped: set PRIMETONE_SHARED to the folder that holds recordings/.")
        return
    folder = Path(os.environ["PRIMETONE_SHARED"]) / "recordings"
    wanted = [argument for argument in arguments if not argument.startswith("--")] or [""]
    columns = ("frames", "crowded", "due", "found", "reported", "false")
    rows, everything = [], []
    for name in RECORDINGS:
        if any(part in name for part in wanted):
            judgements = judge_recording(folder / name, "--no-emissions" not in arguments)
            if "--lines" in arguments:
                list_lines(name, judgements)
            rows.append([f"`{name}`", *(totals(judgements)[column] for column in columns)])
            everything += judgements
    total = totals(everything)
    row = ["All", *(total[column] for column in columns)]
    row[4] = f"{total['found']} ({total['found'] / max(total['due'], 1):.1%})"
    row[6] = f"{total['false']} ({total['false'] / max(total['reported'], 1):.2%})"
    header = ["Recording", "Frames", "Crowded", "Lines due", "Found", "Tones reported", "False"]
    print_table(header, [*rows, row])


if __name__ == "__main__":
    main(sys.argv[1:])
