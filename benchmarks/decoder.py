"""The tones decoder beside the FFT that it replaces, and how it grows with the band."""

import timeit
import tracemalloc

import numpy as np

from benchmarks.scenes import Scene, draw_blocks, draw_tones, scene_plan
from benchmarks.timing import fftw_plan, median_seconds, print_table
from primetone import Decoder
from primetone.assembly._frames import FrameDecoder, key_of
from primetone.base._datatypes import parse_datatype
from primetone.decoding._decoder import engine_for
from primetone.protocol._wire import Block


def draw_frames(scene, count, dtype=np.complex64):
    rng = np.random.default_rng(0)
    frames = [draw_blocks(scene, *draw_tones(scene, rng), rng) for _ in range(count)]
    return [[block.astype(dtype) for block in blocks] for blocks in frames]


def peak_bytes(scene, blocks):
    """Everything that a new decoder allocates for one frame."""
    tracemalloc.start()
    Decoder(scene_plan(scene)).decode(blocks)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def as_sent(frames, dtype):
    """Each block as `serve` and `replay` hold it, once its message is parsed."""
    encode = parse_datatype(dtype).encode
    gain = 1 if dtype.startswith("cf") else 1 / 32  # so that integers do not clip
    return [
        [Block(array="a", node="n", frame=n, dtype=dtype, data=encode(gain * b)) for b in blocks]
        for n, blocks in enumerate(frames)
    ]


def speed_table(rounds=60):
    """The cases and FFTW take turns, so that a machine whose speed wanders treats them alike."""
    plan, fftw = scene_plan(Scene()), fftw_plan(2**22, "complex64")
    decoder, assembly = Decoder(plan), FrameDecoder(plan, engine_for(plan))

    def serve(blocks):
        report = assembly.solve(key_of(blocks[0]), [assembly.take(block) for block in blocks])
        return list(report.estimate.verdicts)

    def scan(blocks):
        return list(assembly.decode_samples(0, blocks).estimate.verdicts)

    def decode(blocks):
        return list(decoder.decode(blocks).verdicts)

    frames = draw_frames(Scene(), 16)
    cases = {
        "`serve` and `replay`, `cf32_le`": (serve, as_sent(frames, "cf32_le")),
        "`serve` and `replay`, `ci16_le`": (serve, as_sent(frames, "ci16_le")),
        "`scan`, complex64": (scan, frames),
        "`Decoder.decode`, complex64": (decode, frames),
        "`Decoder.decode`, complex128": (decode, draw_frames(Scene(), 16, complex)),
    }
    times = np.array(
        [
            [median_seconds(*case, 0.02) for case in cases.values()]
            + [timeit.timeit(fftw.execute, number=1)]
            for _ in range(rounds)
        ]
    )
    ratios, medians = times[:, -1:] / times[:, :-1], np.median(times, axis=0)
    rows = [
        (case, f"{seconds * 1e6:.0f} us", f"{medians[-1] * 1e3:.1f} ms", f"{ratio:.0f}")
        for case, seconds, ratio in zip(cases, medians, np.median(ratios, axis=0), strict=False)
    ]
    print_table(("Path", "A frame", "FFTW", "Times faster"), rows)


def growth_table():
    rows = []
    for power, longest in ((22, 4096), (26, 4096), (30, 4096), (26, 8192), (30, 32_768)):
        scene = Scene(bins=2**power, longest=longest)
        plan, frames = scene_plan(scene), draw_frames(scene, 16)
        seconds, samples = median_seconds(Decoder(plan).decode, frames), sum(plan.primes)
        timing = f"{seconds * 1e6:,.0f} us", f"{seconds / samples * 1e9:.1f} ns"
        memory = f"{peak_bytes(scene, frames[0]) / 1e6:.1f} MB"
        rows.append((f"2^{power}", f"{samples:,}", *timing, memory))
    print_table(("Bins", "Samples", "Time", "Time a sample", "Memory"), rows)


if __name__ == "__main__":
    speed_table()
    growth_table()
