"""Scenes at each limit that a plan's summary states, and QPSK rebuilt under other emitters."""

import numpy as np

from benchmarks.timing import print_table
from primetone.planning._capacity import emission_limits
from tests.rebuilding.rig import (
    PRIMES,
    decibels,
    frames_of,
    ideal,
    make_plan,
    match,
    reports_of,
    table,
    tuned,
)

_NOISE_DB, _SNR_DB = -40, 20


def _at_limit(plan, limit, chance):
    """Bands of noise, as (frequency, width, start, length), and each node's skew."""
    widest, occupied, shortest, skew = emission_limits(plan)
    widths, length, skews = [100.0] * 4, 1.0, chance.uniform(0, skew / 4, len(PRIMES))
    if limit == "widest":
        widths = [widest]
    elif limit == "occupied":
        widths = [occupied / 6] * 6
    elif limit == "shortest":
        widths, length = [0.0], shortest
    else:
        skews = chance.permutation(np.linspace(0, skew, len(PRIMES)))
    low, high = plan.band
    places = low + (np.arange(len(widths)) + chance.uniform(0.1, 0.9, len(widths))) * (
        (high - low) / len(widths)
    )
    start = chance.uniform(0.1, 0.9) if length < 1 else None
    return [(f, w, start, length) for f, w in zip(places.tolist(), widths, strict=True)], skews


def _trial(plan, limit, seed):
    """How many emitters have their energy within 1.5 dB, of how many; and false emissions."""
    emitters, skews = _at_limit(plan, limit, np.random.default_rng(seed))
    scene = f"seed = {seed}\nnoise_db = {_NOISE_DB}\nduration = 2\n"
    for prime, skew in zip(PRIMES, skews.tolist(), strict=True):
        scene += table("nodes", prime=prime, skew=skew)
    levels, mirror = [], 4 if plan.samples == "real" else 1
    for frequency, width, start, length in emitters:
        share = mirror * (width + 1 / length) / min(PRIMES)
        levels.append(_NOISE_DB + _SNR_DB + 10 * float(np.log10(share)))
        keys = {"frequency": frequency, "level_db": levels[-1]}
        if start:
            scene += table("tones", start=start, stop=start + length, **keys)
        else:
            scene += table("emitters", kind="noise", width=width, **keys)
    (report,) = reports_of(plan, frames_of(plan, scene, [0]))
    found, unclaimed = 0, set(report.estimate.emissions)
    for (frequency, width, _, length), level in zip(emitters, levels, strict=True):
        reach = width + 1 / length + 50
        near = [one for one in report.estimate.emissions if abs(one.frequency - frequency) < reach]
        energy = sum(10 ** (one.level_db / 10) * (one.stop - one.start) for one in near)
        found += abs(10 * np.log10(energy / length + 1e-30) - level) < 1.5
        unclaimed -= set(near)
    return found, len(emitters), len(unclaimed)


def limits_table(trials=25):
    rows = []
    for limit in ("widest", "occupied", "shortest", "skew"):
        rows.append([limit])
        for plan in (make_plan(), make_plan(samples="real", band=(0, 2e6))):
            found, sent, false = np.sum([_trial(plan, limit, k) for k in range(trials)], axis=0)
            rows[-1].append(f"{found} of {sent}, {false} false")
    print_table(("Limit", "IQ", "Real samples"), rows)


def qpsk_table(frames=range(20), rate=512, at=101_234_500.3):
    """Each of the others lands on the carrier in at least one node."""
    plan, rows = make_plan(), []
    wanted = table("emitters", kind="psk", frequency=at, symbol_rate=128, level_db=-30)
    one_node = _NOISE_DB + 10 * np.log10(0.94 * rate / np.mean(PRIMES))
    for stronger in (0, 10, 25):
        gains = []
        for seed in range(3):
            chance, top = np.random.default_rng(seed), f"seed = {seed}\n"
            scene = f"{top}noise_db = {_NOISE_DB}\n[adc]\nskew = 0.01\n{wanted}"
            for prime in chance.choice(PRIMES, 3, replace=False).tolist():
                place = at + prime * int(chance.integers(10, 600)) + chance.uniform(-60, 60)
                keys = {"frequency": place, "level_db": stronger - 30}
                scene += table("emitters", kind="psk", symbol_rate=150, **keys)
            samples = tuned(plan, reports_of(plan, frames_of(plan, scene, frames)), at, rate)
            truth = ideal(plan, top + wanted, frames, at, rate)
            gains.append(one_node - decibels(match(samples, truth, 0.02 * rate, rate // 8)[2]))
        rows.append((f"{stronger} dB", ", ".join(f"{gain:.1f}" for gain in gains)))
    print_table(("The others are stronger by", "SNR over one node's, dB"), rows)


if __name__ == "__main__":
    limits_table()
    qpsk_table()
