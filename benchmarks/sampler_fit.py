"""Fits the `edge` terms of the sampler's interpolators by linear programming.

The gain is linear in the terms. So the least peak past `stop`, from a filter that ends at zero
and keeps its passband within a tolerance, is a linear program. At the committed terms' passband
error, its answer is a few dB better than they are in the stopband.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from benchmarks.timing import print_table
from primetone.recordings._sampler import FLAT_BAND, SHARP, SHORT

CASES = {"SHARP": (SHARP, 0.00474), "SHORT": (SHORT, 0.1008)}
"""Each interpolator, and how far its gain may be from 1 up to FLAT_BAND."""
POINTS_A_LOBE = 32  # a peak between two of them is missed by at most 0.01 dB
HIGHEST = 4.0  # cycles a sample; sidelobes only fall from there on
SCALE = 1e4  # brings a peak of -100 dB well above the solver's tolerance


def gains(interpolator, low, high):
    """The gain from `low` to `high` cycles a sample is `fixed + free @ edge`."""
    count = round((high - low) * interpolator.taps * POINTS_A_LOBE)
    bins = np.linspace(low, high, count)[:, None] * interpolator.taps
    terms, ones = np.arange(interpolator.ones + len(interpolator.edge)), interpolator.ones
    each = np.sinc(bins - terms) + np.sinc(bins + terms)
    return each[:, 0] / 2 + each[:, 1:ones].sum(axis=1), each[:, ones:]


def fit(interpolator, tolerance):
    """The unknowns are the edge terms, and then the stopband's peak."""
    rows, limits = [], []
    for band, wanted, allowed, peak in (
        ((interpolator.stop, HIGHEST), 0, 0, -1.0),
        ((0, FLAT_BAND), 1, tolerance, 0.0),
    ):
        fixed, free = gains(interpolator, *band)
        for sign in 1, -1:
            rows.append(np.column_stack([sign * free, np.full(len(free), peak)]))
            limits.append(allowed + sign * (wanted - fixed))
    # At the filter's ends, term k is (-1)^k.
    signs = (-1.0) ** np.arange(interpolator.ones + len(interpolator.edge))
    result = linprog(
        [0] * len(interpolator.edge) + [1],
        A_ub=SCALE * np.vstack(rows),
        b_ub=SCALE * np.concatenate(limits),
        A_eq=[[*signs[interpolator.ones :], 0]],
        b_eq=[0.5 - signs[: interpolator.ones].sum()],
        bounds=(None, None),
    )
    return replace(interpolator, edge=tuple(result.x[:-1].round(7).tolist()))


def errors(interpolator):
    """The passband's largest error in gain, and the stopband's peak in dB."""
    passed, stopped = (
        fixed + free @ interpolator.edge
        for fixed, free in (
            gains(interpolator, 0, FLAT_BAND),
            gains(interpolator, interpolator.stop, HIGHEST),
        )
    )
    return np.abs(passed - 1).max(), 20 * np.log10(np.abs(stopped).max())


def main():
    rows = []
    for name, (committed, tolerance) in CASES.items():
        for source, one in ("committed", committed), ("fitted", fit(committed, tolerance)):
            ripple, peak_db = errors(one)
            rows.append((f"`{name}`, {source}", f"{ripple:.2%}", f"{peak_db:.1f} dB", one.edge))
    print_table(("Interpolator", "Passband error", "Stopband", "Edge terms"), rows)


if __name__ == "__main__":
    main()
