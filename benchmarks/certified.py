"""Samples and time of the certified transforms against N and k, beside FFTW."""

import time

import numpy as np

from benchmarks.timing import fftw_seconds, median_seconds, print_table
from primetone import Decoder, SeriesPlan, sfft, sparse_series
from primetone.planning._certified_plan import make_certified_plan

rng = np.random.default_rng(0)


def draw(bandwidth, k, dims=1):
    while True:
        frequencies = rng.integers(-((bandwidth - 1) // 2), bandwidth // 2 + 1, (k, dims))
        if len(np.unique(frequencies, axis=0)) == k:
            return frequencies, np.exp(2j * np.pi * rng.random(k))


def evaluate(points, frequencies, coefficients):
    points = points.reshape(len(points), -1)
    return sum(
        c * np.exp(1j * (points @ w)) for w, c in zip(frequencies, coefficients, strict=True)
    )


def check(found, frequencies):
    assert set(map(tuple, found.reshape(len(found), -1))) == set(map(tuple, frequencies))


def measure(bandwidth, k, **options):
    """The plan, and the time of a whole `sparse_series` call whose f only looks its values up."""
    plan = SeriesPlan(bandwidth, k, **options)
    signals = [draw(bandwidth, k) for _ in range(4 if plan.samples < 50_000 else 1)]
    inputs = []
    for signal in signals:
        answers = []

        def record(points, signal=signal, answers=answers):
            answers.append(evaluate(points, *signal))
            return answers[-1]

        check(sparse_series(record, bandwidth, k, **options).frequencies, signal[0])
        inputs.append(answers)

    def call(answers):
        left = iter(answers)
        return sparse_series(lambda _: next(left), bandwidth, k, **options)

    return plan, median_seconds(call, inputs, 0.3)


def milliseconds(seconds):
    return f"{seconds * 1e3:,.{2 if seconds < 0.01 else 0}f}"


def speed_up(ratio):
    return f"{ratio:,.{1 if ratio < 10 else 0}f}x"


def against_fftw(fftw):
    rows = []
    for bits, seconds in fftw.items():
        for k in (2, 10, 50):
            plan, ours = measure(2**bits, k)
            times = milliseconds(ours), milliseconds(seconds), speed_up(seconds / ours)
            rows.append((f"2^{bits}", k, f"{plan.samples:,}", *times))
    print_table(("N", "k", "Samples", "ms", "FFTW ms", "Speed-up"), rows)


def methods():
    cases = [
        (50_000, 5, {"method": method})
        for method in ("primes", "median", "phase", "sublinear", "majority")
    ]
    cases += [
        (2**26, 10, {"epsilon": 0.5}),
        (2**26, 100, {}),
        (2**26, 100, {"probability": 0.99}),
        (2**36, 10, {}),
    ]
    rows = []
    for bandwidth, k, options in cases:
        plan, seconds = measure(bandwidth, k, seed=0, **options)
        asked = ", ".join(f"{key}={value}" for key, value in options.items() if key != "method")
        rows.append(
            (f"{bandwidth:,}", k, asked, plan.method, f"{plan.samples:,}", milliseconds(seconds))
        )
    print_table(("N", "k", "Options", "Method", "Samples", "ms"), rows)


def several_variables():
    rows = []
    for dims, side, probability in ((3, 64, None), (10, 32, 0.99), (20, 32, 0.99)):
        signal, start = draw(side, 8, dims), time.perf_counter()
        series = sparse_series(
            lambda x, s=signal: evaluate(x, *s), side, 8, dims, None, probability, 0
        )
        seconds = time.perf_counter() - start
        check(series.frequencies, signal[0])
        rows.append(
            (
                dims,
                side,
                probability or "",
                series.probability,
                series.method,
                f"{series.samples:,}",
                milliseconds(seconds),
            )
        )
    print_table(
        ("Variables", "Side", "Probability asked", "Given", "Method", "Samples", "ms, with f"), rows
    )


def arrays(fftw):
    rows = []
    for bits in (18, 22):
        spectrum, indices = np.zeros(2**bits, dtype=complex), rng.choice(2**bits, 10, replace=False)
        spectrum[indices] = 1
        x = np.fft.ifft(spectrum)
        check(sfft(x, 10, method="deterministic").indices, indices[:, None])
        seconds = median_seconds(lambda x: sfft(x, 10, method="deterministic"), [x], 0.3)
        rows.append(
            (
                f"2^{bits}",
                10,
                milliseconds(seconds),
                milliseconds(fftw[bits]),
                speed_up(fftw[bits] / seconds),
            )
        )
    print_table(("Array length", "k", "ms", "FFTW ms", "Speed-up"), rows)


def live():
    rows = []
    for bins, tones in ((50_000, 5), (2**22, 10), (2**22, 50)):
        plan = make_certified_plan(band=(-bins / 2, bins / 2), resolution=1, tones=tones)
        (frequencies, coefficients), decoder = draw(bins, tones), Decoder(plan)
        frames = [
            [
                evaluate(2 * np.pi * np.arange(p) / p, frequencies + off, coefficients)
                for p in plan.primes
            ]
            for off in (0, 0.3)
        ]
        check(decoder.decode(frames[0]).frequencies, frequencies)
        times = [milliseconds(median_seconds(decoder.decode, [frame], 0.3)) for frame in frames]
        rows.append((f"{bins:,}", tones, len(plan.primes), f"{sum(plan.primes):,}", *times))
    print_table(
        ("Bins", "Tones", "Blocks", "Samples", "ms a frame", "ms, tones between bins"), rows
    )


def main():
    fftw = {bits: fftw_seconds(2**bits, np.complex128) for bits in (18, 22, 26)}
    against_fftw(fftw)
    methods()
    several_variables()
    arrays(fftw)
    live()


if __name__ == "__main__":
    main()
