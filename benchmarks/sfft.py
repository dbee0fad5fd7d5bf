"""`sfft` beside FFTW, SciPy and numpy at N = 2^22; its planning, batches and worst cases.

Name tables to run only those: speed, cold, sinusoids, methods, batches, worst.
"""

import statistics
import sys
import time

import numpy as np
import scipy.fft

from benchmarks.sfft_signals import (
    amplitudes,
    is_right,
    noise_power,
    sinusoids,
    sparse_signal,
    white_noise,
    worst_error,
)
from benchmarks.timing import fftw_plan, median_seconds, print_table
from primetone import SfftPlan, sfft

N = 2**22
SIGNALS = 8
SEEDS = 25

# Name, k, total SNR in dB, tolerance of the values, target as a multiple of FFTW's speed.
CASES = [
    ("exact, k = 10", 10, None, 1e-9, 2000),
    ("exact, k = 50", 50, None, 1e-9, 1500),
    ("exact, k = 1,000", 1000, None, 1e-9, 150),
    ("exact, k = 2^14", 2**14, None, 1e-9, 16),
    ("exact, k = 2^17", 2**17, None, 1e-9, 2),
    ("k = 50, total SNR 20 dB, values within 2%", 50, 20, 0.02, 200),
    ("k = 50, total SNR 0 dB, values within 10%", 50, 0, 0.1, 20),
]


def duration(seconds):
    return f"{seconds * 1e6:.3g} µs" if seconds < 999e-6 else f"{seconds * 1e3:.3g} ms"


def multiple(ratio):
    return f"{float(f'{ratio:.3g}'):,g}"


def timed(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def busy(function, *arguments):
    """Processor time, which other programs cannot add to. Its clock is too slow for short calls."""
    start = time.thread_time()
    function(*arguments)
    return time.thread_time() - start


def typical(function, inputs, budget=1.0):
    """The median time of a call: processor time, if it is long enough to be interrupted."""
    seconds = median_seconds(function, inputs, budget / 4)
    if seconds < 1e-3:
        return seconds
    return statistics.median(busy(function, inputs[i % len(inputs)]) for i in range(7))


def signals(k, snr_db):
    rng = np.random.default_rng(k)
    for _ in range(SIGNALS):
        x, indices, values = sparse_signal(rng, N, k)
        if snr_db is not None:
            x += white_noise(rng, N, noise_power(values, N, snr_db))
            values = scipy.fft.fft(x)[indices]
        yield x, indices, values


def sparse_case(k, snr_db, rtol):
    """Seconds for the first call and for a later one, and how many trials were right."""
    cases = list(signals(k, snr_db))
    start = time.perf_counter()
    sfft(cases[0][0], k)
    first = time.perf_counter() - start
    seconds = typical(lambda case: sfft(case[0], k), cases)
    right = sum(
        is_right(sfft(x, k, seed=seed), indices, values, rtol)
        for seed in range(SEEDS)
        for x, indices, values in cases
    )
    return first, seconds, right


def load_kernels():
    """Compile, or load, every kernel on signals of another length, so that no plan is kept."""
    rng = np.random.default_rng(0)
    x = sparse_signal(rng, 3**11, 10)[0]
    sfft(x, 20)
    sfft(x + white_noise(rng, len(x), 0.01), 10)


def speed_table():
    x = white_noise(np.random.default_rng(0), N, 1)
    dense = {
        "FFTW": typical(lambda plan: plan.execute(), [fftw_plan(N, "complex128")]),
        "SciPy": typical(scipy.fft.fft, [x]),
        "numpy": typical(np.fft.fft, [x]),
    }
    print_table(["Dense FFT", "Time"], [(name, duration(each)) for name, each in dense.items()])

    def row(name, target, first, seconds, right):
        ratios = [multiple(each / seconds) for each in dense.values()]
        return name, duration(seconds), f"{target:,}", *ratios, f"{right} of {trials}", first

    rows, trials = [], SIGNALS * SEEDS
    for name, k, snr_db, rtol, target in CASES:
        first, seconds, right = sparse_case(k, snr_db, rtol)
        rows.append(row(name, target, duration(first), seconds, right))
    speeds = [f"Times {name}" for name in dense]
    print_table(["Case", "Time", "Target", *speeds, "Right", "First call, with planning"], rows)


def cold_table():
    """Each call follows a sweep through 256 MB, and is timed in turns with FFTW."""
    fftw, sweep, rows = fftw_plan(N, "complex128"), np.zeros(2**25), []
    for k, targets in (10, (2000, 1500, 450)), (50, (1500, 1500, 450)):
        first, *others = (sparse_signal(np.random.default_rng(i), N, k)[0] for i in range(4))
        warm, samples_cold, all_cold, dense = [], [], [], []
        for _ in range(25):
            dense.append(busy(fftw.execute))
            sweep += 1
            all_cold.append(timed(sfft, first, k))
            warm += [timed(sfft, first, k) for _ in range(50)]
            samples_cold += [timed(sfft, other, k) for other in others]
        states = {"nothing": warm, "the samples": samples_cold, "everything": all_cold}
        for (state, times), target in zip(states.items(), targets, strict=True):
            seconds, slow = statistics.median(times), statistics.median(dense)
            ratio = multiple(slow / seconds)
            rows.append((k, state, duration(seconds), duration(slow), f"{target:,}", ratio))
    print_table(["k", "Out of the cache", "Time", "FFTW", "Target", "Times FFTW"], rows)


def sinusoid_table(trials=4):
    """Levels span 20 dB, and every other signal decays by up to 5 nepers."""
    fftw, rng, rows = fftw_plan(N, "complex128"), np.random.default_rng(0), []
    noise = white_noise(rng, N, 1)
    for count, is_real in (1, False), (1, True), (10, False), (10, True):
        k, results = count * (1 + is_real), {None: [], 30: []}
        for trial in range(trials):
            decays = rng.uniform(0, 5, count) * (trial % 2)
            clean = sinusoids(N, rng.uniform(0, N, count), amplitudes(rng, count, 20), decays)
            for snr_db, outcomes in results.items():
                rms = np.sqrt(np.mean(np.abs(clean[::1009]) ** 2))
                x = clean + noise * (rms * 10 ** (-snr_db / 20)) if snr_db else clean
                x = x.real.copy() if is_real else x
                found, dense = sfft(x, k), busy(fftw.execute)
                seconds = statistics.median(busy(sfft, x, k) for _ in range(21))
                error = worst_error(found, x, k, scipy.fft.fft(x))
                outcomes.append((seconds, dense, error, found.samples))
        for snr_db, outcomes in results.items():
            seconds, dense, errors, samples = np.array(outcomes).T
            name = f"{count} {'real' if is_real else 'complex'}, k = {k}"
            ratios = (
                multiple(np.median(dense) / each) for each in (np.median(seconds), seconds.max())
            )
            figures = (
                f"{np.median(samples):,.0f}",
                duration(np.median(seconds)),
                30 if snr_db else 100,
            )
            rows.append(
                (
                    name,
                    f"{snr_db} dB" if snr_db else "none",
                    *figures,
                    *ratios,
                    f"{errors.max():.0e}",
                )
            )
    header = ["Sinusoids", "SNR", "Samples read", "Time", "Target", "Times FFTW", "Slowest signal"]
    print_table([*header, "Worst error"], rows)


def method_table():
    x = sparse_signal(np.random.default_rng(0), N, 10)[0]
    rows = []
    for method in "auto", "deterministic", "exact", "general", "aafft", "dense":
        plan = SfftPlan(N, 10, method=method)
        found = plan(x)
        rows.append((method, duration(typical(plan, [x], 0.3)), f"{found.samples:,}"))
    seconds = typical(SfftPlan(N, 10, check="all"), [x], 0.3)
    rows.append(('auto, check="all"', duration(seconds), f"{N:,}"))
    print_table(["Method, k = 10", "Time", "Samples read"], rows)


def batch_table():
    rng, rows = np.random.default_rng(0), []
    for count, n, k in (1024, 2**14, 10), (256, 2**16, 200), (16, 2**20, 2**14):
        x = np.array([sparse_signal(rng, n, k)[0] for _ in range(count)])
        plan = SfftPlan(n, k)
        one, two = (median_seconds(lambda w, p=plan, x=x: p(x, workers=w), [w]) for w in (1, 2))
        rows.append(
            (f"{count:,} x {n:,}, k = {k:,}", duration(one), duration(two), f"{one / two:.2f}")
        )
    print_table(["Batch", "workers=1", "workers=2", "Gain"], rows)


def hard_signals(n):
    rng, t = np.random.default_rng(n), np.arange(n)
    tones = sparse_signal(rng, n, 10)[0]
    yield "white noise", white_noise(rng, n, 1)
    yield "real white noise, float32", rng.standard_normal(n).astype(np.float32)
    yield "10 tones 15 dB under the noise", tones + white_noise(rng, n, 300)
    yield "10 tones, switched off halfway", tones * (t < n // 2)
    cosine = np.cos(2 * np.pi * 1234.3 * t / n)
    yield "a cosine between bins", cosine
    yield "the same with a dropout", cosine * (abs(t - n // 3) > n // 100)
    yield "the same on a random walk", cosine + 1e-3 * rng.standard_normal(n).cumsum()
    yield "a square wave", np.sign(cosine)
    yield "a comb of N / 32 tones", sparse_signal(rng, n, n // 32, "comb")[0]
    yield "a chirp", np.exp(0.25j * np.pi * t * t / n)


def worst_ratio(x):
    transform = scipy.fft.fft if x.dtype.kind == "c" else scipy.fft.rfft

    def dense(k):
        spectrum = transform(x)
        return spectrum[np.argpartition(np.abs(spectrum), -(k or 1))[-(k or 1) :]]

    def ratio(k):
        turns = [(busy(sfft, x, k), busy(dense, k)) for _ in range(max(2**20 // len(x), 4))]
        return np.divide(*np.min(turns, axis=0))

    return max(ratio(k) for k in (2, 10, 100, len(x) // 64, len(x) // 2, None))


def worst_case_table():
    lengths, rows = (2**12, 2**14, 2**16, 65_537, 2**19), {}
    for n in lengths:
        for name, x in hard_signals(n):
            rows.setdefault(name, [name]).append(f"{worst_ratio(x):.2f}")
    header = ["Time over SciPy's FFT and a selection", *(f"N = {n:,}" for n in lengths)]
    print_table(header, rows.values())


TABLES = {
    "speed": speed_table,
    "cold": cold_table,
    "sinusoids": sinusoid_table,
    "methods": method_table,
    "batches": batch_table,
    "worst": worst_case_table,
}

if __name__ == "__main__":
    load_kernels()
    for name in sys.argv[1:] or TABLES:
        TABLES[name]()
