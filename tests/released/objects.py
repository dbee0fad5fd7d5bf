"""One object of every public class that pickles, made with public names alone.

`python tests/released/objects.py FOLDER`, run by a release, writes that release's samples.
"""

import pickle
import sys
import tempfile
from pathlib import Path

import numpy as np

import primetone
from primetone_nodes import Gap, Source, SourceRequest

PLAN = """
name = "hall"
samples = "iq"
band = "990k:1010k"
resolution = 1
tones = 3
primes = [401, 409, 419, 421, 431]
"""
ALERTS = """
[[alerts]]
name = "loud"
when = "level"
band = "1000k:1005k"
above_db = -30

[[alerts]]
name = "carrier"
when = "missing"
frequency = "1001234"
tolerance = 5

[[alerts]]
name = "quiet"
when = "silent"
seconds = 3
"""
TONE = 1234
LENGTH = 2**14


def load(text):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "plan.toml")).write_text(text)
        return primetone.load_plan(path)


def tone(length, noise=0.0):
    hiss = np.random.default_rng(length).standard_normal(2 * length).view(complex)
    return 0.5 * np.exp(2j * np.pi * TONE * np.arange(length) / length) + noise * hiss


def estimate(plan, noise=1e-3, noisy=None):
    blocks = [tone(prime, 3.0 if prime == noisy else noise) for prime in plan.primes]
    return primetone.Decoder(plan).decode(blocks)


def sketch(**options):
    made = primetone.ResidueSketch(**options)
    made.update([5, 999, 5], [1, 7, 2])
    return made


def used(sfft_plan):
    sfft_plan(tone(LENGTH, 0.1))
    sfft_plan(tone(LENGTH).real)
    return sfft_plan


def objects():
    plan = load(PLAN + ALERTS)
    certified = load((Path(__file__).parent / "certified.toml").read_text())
    return {
        "plan": plan,
        "certified-plan": certified,
        "estimate": estimate(plan, noisy=409),
        "estimate-clocks": estimate(load(PLAN + "clock_ppm = 20")),
        "estimate-average": estimate(load(PLAN + "average = 4")),
        "estimate-certified": estimate(certified, noise=0),
        "estimate-empty": primetone.Decoder(plan).decode([]),
        "scan": primetone.scan(tone(2**18, 1e-3), 2**18, resolution=1, tones=3),
        "scan-full-rate": primetone.scan(tone(500, 1e-3), 500, resolution=1, tones=100),
        "sfft-plan": primetone.SfftPlan(LENGTH, 2),
        "sfft-plan-ortho": primetone.SfftPlan(LENGTH, dtype=np.complex64, norm="ortho", seed=3),
        "sfft-plan-exact": primetone.SfftPlan(LENGTH, 1, method="exact", check="all"),
        "sfft-plan-general": primetone.SfftPlan(LENGTH, 1, method="general"),
        "sfft-plan-deterministic": primetone.SfftPlan(LENGTH, 1, method="deterministic"),
        "sfft-plan-dense": primetone.SfftPlan(LENGTH, 1, method="dense"),
        "sfft-plan-used": used(primetone.SfftPlan(LENGTH, 1, rtol=0.01)),
        "spectrum": primetone.sfft(tone(LENGTH), 1),
        "spectrum-batch": primetone.sfft(np.stack([tone(LENGTH)] * 2), 1),
        "series": primetone.sparse_series(lambda x: np.exp(1j * TONE * x), 5000, 1),
        "series-plan": primetone.SeriesPlan(5000, 1),
        "series-plan-random": primetone.SeriesPlan(10**6, 2, probability=0.9, seed=1),
        "sketch": sketch(length=1000, k=2),
        "sketch-long": sketch(length=2**40, k=2),
        "sketch-random": sketch(length=10**6, k=2, probability=0.9, seed=1),
        "heavy-entries": sketch(length=1000, k=2).recover(),
        "error": primetone.PrimetoneError("no such plan"),
        "gap": Gap(12),
        "source": Source(chunks=[np.ones(3), Gap()], rate=401.0),
        "source-request": SourceRequest(plan=plan, primes=(401,), rate=401.0),
    }


if __name__ == "__main__":
    for name, made in objects().items():
        Path(sys.argv[1], f"{name}.pickle").write_bytes(pickle.dumps(made))
