"""The emission decoder beside the FFT that it replaces, its worst frames, and its first compile.

python -m benchmarks.emission_speed [speed] [worst] [compile]
"""

import os
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
from dataclasses import replace

import numpy as np

from benchmarks import scenes
from benchmarks.decoder import draw_frames
from benchmarks.emission_scenes import SCENES, draw_blocks, draw_signals, scene_plan
from benchmarks.timing import fftw_plan, median_seconds, print_table
from primetone import Decoder

_COMPILE_LIMIT = 45
_WARM_UP = """
from benchmarks.emission_scenes import SCENES, scene_plan
from primetone.decoding._decoder import engine_for
engine_for(scene_plan(SCENES["modulated"])).warm_up()
"""


def emitting_frames(scene, count):
    rng = np.random.default_rng(0)
    frames = [draw_blocks(scene, *draw_signals(scene, rng), rng) for _ in range(count)]
    return [[block.astype(np.complex64) for block in blocks] for blocks in frames]


def speed(rounds=20):
    """The cases and FFTW take turns, so that a machine whose speed wanders treats them alike."""
    rows, missed, fftw = [], [], fftw_plan(2**22, "complex64")
    for power in (22, 26):
        modulated, wide = replace(SCENES["modulated"], bins=2**power), scenes.Scene(bins=2**power)
        on, off = Decoder(scene_plan(modulated)), Decoder(scenes.scene_plan(wide))
        tones = draw_frames(wide, 24)
        cases = {
            "`modulated`": (10, on.decode, emitting_frames(modulated, 24)),
            "`wide`, emissions on": (150, on.decode, tones),
            "`wide`, emissions off": (300, off.decode, tones),
        }
        times = np.array(
            [
                [median_seconds(decode, frames, 0.02) for _, decode, frames in cases.values()]
                + [timeit.timeit(fftw.execute, number=1)]
                for _ in range(rounds)
            ]
        )
        for (name, (target, *_)), own in zip(cases.items(), times.T, strict=False):
            ratio = np.median(times[:, -1] / own)
            rows.append(
                (
                    f"2^{power}",
                    name,
                    f"{np.median(own) * 1e3:.2f}",
                    f"{ratio:,.1f}",
                    target if power == 22 else "-",
                )
            )
            missed += [f"{name} in 2^{power} bins"] * bool(power == 22 and ratio < target)
    print_table(("Bins", "Frame", "ms", "Times FFTW on 2^22", "Target"), rows)
    return missed


def hard_frames(primes, rng):
    def everywhere(signal):
        return [signal(np.arange(prime) / prime).astype(np.complex64) for prime in primes]

    def unrelated(count):
        """Each node sees bursts of its own, so every seed is searched for in vain."""

        def bursts(times):
            at, middle = rng.uniform(0, 4000, (count, 1)), rng.random((count, 1))
            return np.exp(2j * np.pi * at * times - ((times - middle) / 0.01) ** 2).sum(axis=0)

        return everywhere(bursts)

    def many(**options):
        return emitting_frames(replace(SCENES["bursts"], **options), 1)[0]

    return {
        "A click": everywhere(lambda times: (np.arange(len(times)) == len(times) // 2) * 1.0),
        "A sweep through the band": everywhere(lambda times: np.exp(4e6j * np.pi * times**2)),
        "300 bursts": many(emitters=300),
        "100 carriers, five times what fits": many(emitters=100, duration=(1, 1)),
        "Unrelated bursts in every node": unrelated(100),
        "2,000 tones": draw_frames(scenes.Scene(tones=2000), 1)[0],
    }


def worst():
    plan, rows = scene_plan(SCENES["modulated"]), []
    usual = median_seconds(Decoder(plan).decode, emitting_frames(SCENES["modulated"], 8))
    for name, blocks in hard_frames(plan.primes, np.random.default_rng(0)).items():
        seconds = median_seconds(Decoder(plan).decode, [blocks], 0)
        tracemalloc.start()
        status = Decoder(plan).decode(blocks).status
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append((name, status, f"{seconds * 1e3:.0f}", f"{seconds / usual:.1f}", peak >> 20))
    print_table(("Frame", "Status", "ms", "Times `modulated`", "Peak MB"), rows)
    return []


def first_compile():
    with tempfile.TemporaryDirectory() as empty:
        start, settings = time.perf_counter(), {**os.environ, "NUMBA_CACHE_DIR": empty}
        subprocess.run([sys.executable, "-c", _WARM_UP], env=settings, check=True)
        seconds = time.perf_counter() - start
    print(f"The first start compiles for {seconds:.0f} s; the limit is {_COMPILE_LIMIT} s.\n")
    return ["the first compile"] * (seconds >= _COMPILE_LIMIT)


def main(*names):
    parts = {"speed": speed, "worst": worst, "compile": first_compile}
    missed = [target for name in names or parts for target in parts[name]()]
    return f"Missed: {', '.join(missed)}." if missed else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
