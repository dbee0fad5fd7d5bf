"""What one board, taking the primes in turn, makes of a tone that is not steady.

python -m benchmarks.one_board
"""

from collections import Counter

import numpy as np

from primetone import Decoder
from primetone.planning._plan import frame_rate, turn_start
from primetone.planning._planner import make_plan

TRIALS = 200
PLAN = make_plan(band=(0, 48e3), resolution=1, tones=10, real=True, one_board=True)
FRAME = 1 / frame_rate(PLAN)
NEAR_HZ = 2


def drifting(hertz):
    def make(frequency, _):
        def wave(time):
            return np.sin(2 * np.pi * (frequency + hertz * time / FRAME / 2) * time)

        return wave, [(frequency, frequency + hertz)]

    return make


def lasting(seconds):
    def make(frequency, random):
        start = random.uniform(0, FRAME - seconds)

        def wave(time):
            return np.sin(2 * np.pi * frequency * time) * (start <= time) * (time < start + seconds)

        return wave, [(frequency, frequency)]

    return make


def hopping(frequency, random):
    other, moment = random.uniform(100, 47e3), random.uniform(0, FRAME)

    def wave(time):
        return np.sin(2 * np.pi * np.where(time < moment, frequency, other) * time)

    return wave, [(frequency, frequency), (other, other)]


def fading(frequency, _):
    def wave(time):
        return np.sin(2 * np.pi * frequency * time) * 10 ** (-time / FRAME / 2)

    return wave, [(frequency, frequency)]


CASES = {
    "is steady": drifting(0),
    **{f"drifts {hertz:g} Hz in a frame": drifting(hertz) for hertz in (0.1, 0.3, 1, 3, 10, 100)},
    "fades 10 dB in a frame": fading,
    **{f"lasts {seconds} s": lasting(seconds) for seconds in (6, 4, 2)},
    "hops once": hopping,
}


def trial(decoder, make, random):
    """Nine steady tones, and the one that is not, as strong as the strongest of them."""
    steady, amplitudes = random.uniform(100, 47e3, 9), np.geomspace(0.1, 0.01, 9)
    wave, spans = make(random.uniform(100, 47e3), random)
    blocks = []
    for prime in PLAN.primes:
        time = turn_start(PLAN, prime) + np.arange(prime) / (prime * PLAN.resolution)
        block = np.sin(2 * np.pi * np.outer(time, steady)) @ amplitudes + 0.1 * wave(time)
        blocks.append(block + random.normal(0, 1 / 2048, prime))
    estimate = decoder.decode(blocks)
    found = estimate.frequencies
    is_steady = np.abs(found[:, None] - steady) < NEAR_HZ
    is_it = np.any([(low - NEAR_HZ < found) & (found < high + NEAR_HZ) for low, high in spans], 0)
    false = (~is_steady.any(axis=1) & ~is_it).any()
    return Counter(
        found=int(is_it.any()),
        steady=is_steady.any(axis=0).mean(),
        crowded=int(estimate.status == "crowded"),
        false=int(false),
    )


def main():
    decoder, random = Decoder(PLAN), np.random.default_rng(0)
    print("| The tenth tone | Found | Steady tones found | Crowded | With a false tone |")
    print("| --- | --- | --- | --- | --- |")
    for name, make in CASES.items():
        total = sum((trial(decoder, make, random) for _ in range(TRIALS)), Counter())
        shares = [f"{total[key] / TRIALS:.1%}" for key in ("found", "steady", "crowded", "false")]
        print(f"| {name} | {' | '.join(shares)} |")


if __name__ == "__main__":
    main()
