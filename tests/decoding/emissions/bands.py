"""Plans of every kind, and signals given as functions of time, sampled as their nodes would."""

from dataclasses import replace

import numpy as np

from benchmarks.emission_scenes import Scene, scene_plan
from primetone import Decoder, Plan
from primetone.planning._planner import make_plan

WIDE = scene_plan(Scene())
AUDIO = make_plan(band=(0, 48_000), resolution=1.0, tones=10, real=True, nodes=7, max_rate=1024)
SLOW = {"iq": WIDE, "real": scene_plan(Scene(real=True)), "short": replace(AUDIO, emissions=True)}
FULL_RATE = {
    "full iq": replace(WIDE, primes=(32_768,), band=(-16_384, 16_384)),
    "full real": Plan(
        name="full",
        samples="real",
        band=(0, 15_000),
        resolution=1.0,
        tones=5,
        primes=(30_000,),
        center=0.0,
        emissions=True,
    ),
}
PLANS = SLOW | FULL_RATE
CARRIER = 10_000.3


def carrier(time, frequency=CARRIER):
    return np.exp(2j * np.pi * (frequency * time % 1))


def sample(plan, signal, noise=0.01, skew=0.005, seed=0):
    """Blocks of `signal`, a function of time in frames; and how late each node started."""
    rng, blocks = np.random.default_rng(seed), []
    starts = rng.uniform(-skew, skew, len(plan.primes)) * (len(plan.primes) > 1)
    for prime, start in zip(plan.primes, starts, strict=True):
        block = signal(start + np.arange(prime) / prime) * np.exp(2j * np.pi * rng.random())
        white = noise * rng.standard_normal(2 * prime).view(complex)
        blocks.append((block + white).real if plan.samples == "real" else block + white / 2**0.5)
    return blocks, starts


def decode(plan, signal, **options):
    return Decoder(plan).decode(sample(plan, signal, **options)[0])


def steady_tones(estimate):
    marks = estimate.tone_emissions
    return sorted(estimate.frequencies if marks is None else estimate.frequencies[marks < 0])
