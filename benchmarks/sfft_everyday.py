"""`sfft` on signals made the way users make them: which are fast, and whether any is wrong."""

import numpy as np
import scipy.fft
import scipy.signal

from benchmarks.sfft import busy
from benchmarks.sfft_signals import worst_error
from benchmarks.timing import print_table
from primetone import sfft

RATE = 48_000
LENGTHS = (1_000_000, 1_000_003)


def everyday_signals(n, seed=0):
    """Name, samples, k and the method that should answer."""
    rng, t, seconds = np.random.default_rng(seed), np.arange(n) / RATE, n / RATE
    noise, f = rng.standard_normal(n), 440.3 + seed

    def sine(hertz, phase=0.0):
        return np.sin(2 * np.pi * hertz * t + phase)

    tone, chord = sine(f), sine(261.63) + 0.8 * sine(329.63, 1) + 0.5 * sine(392.0, 2)
    fast = {
        "a sine": (tone, 2),
        "a sine, k = 1": (tone, 1),
        "a sine, k = 501": (tone, 501),
        "a sine on linspace": (np.sin(2 * np.pi * 50 * np.linspace(0, 1, n)), 2),
        "a complex exponential": (np.exp(-2j * np.pi * 12_345.678 * t), 5),
        "complex64": (np.exp(2j * np.pi * 9_000.1 * t).astype(np.complex64), 5),
        "float32": (chord.astype(np.float32), 10),
        "int16": ((9000 * chord).astype(np.int16), 10),
        "uint8": (np.rint(128 + 100 * tone).astype(np.uint8), 5),
        "one channel of two": (np.stack([chord, tone], axis=1)[:, 0], 6),
        "an offset": (1000 + tone, 5),
        "ten harmonics": (sum(sine(50.02 * h, h) / h for h in range(1, 11)), 20),
        "levels 100 dB apart": (tone + 1e-5 * sine(7000.7), 4),
        "a pair 1 bin apart": (tone + sine(f + 1 / seconds, 1), 8),
        "a pair 0.1 bin apart": (tone + sine(f + 0.1 / seconds, 1), 8),
        "amplitude modulation": ((1 + 0.5 * sine(3.3)) * tone, 6),
        "1.3 cycles, with an offset": (2 + sine(1.3 / seconds), 5),
        "0.4 bin under Nyquist": (sine(RATE / 2 - 0.4 / seconds, 1), 5),
        "a slow decay": (np.exp(-3 * t / seconds) * tone, 10),
        "a fast decay": (np.exp(-500 * t / seconds) * tone, 10),
        "a decay to an offset": (1 + np.exp(-40 * t / seconds), 9),
        "growth": (np.exp(2 * t / seconds) * tone, 6),
        "a bell": (
            sum(np.exp(-(3.0**h) * t / seconds) * sine(f * h**1.5) for h in range(1, 6)),
            10,
        ),
        "a ring over hum": (np.exp(-200 * t / seconds) * tone + 0.002 * sine(50.1), 10),
        "a sine at 30 dB": (tone + 0.022 * noise, 4),
        "a sine at 0 dB": (tone + 0.7 * noise, 2),
        "a chord at 30 dB": (chord + 0.03 * noise, 6),
        "a pair 1 bin apart at 30 dB": (tone + sine(f + 1 / seconds, 1) + 0.03 * noise, 4),
        "a slow decay at 30 dB": (np.exp(-3 * t / seconds) * tone + 0.009 * noise, 4),
        "uniform noise and an offset": (tone + 0.1 * rng.random(n), 3),
        "low-pass noise": (tone + scipy.signal.lfilter([0.01], [1, -0.9], noise), 2),
    }
    for name, (x, k) in fast.items():
        yield name, x, k, "sinusoids"
    others = {
        "a float32 time axis": (np.sin(np.float32(2 * np.pi * f) * t.astype(np.float32)), 2),
        "a trend": (tone + t / seconds, 5),
        "a random walk": (tone + 1e-3 * noise.cumsum(), 5),
        "a square wave": (np.sign(tone), 6),
        "a clipped sine": (np.clip(tone, -0.9, 0.9), 6),
        "a Hann window": (np.hanning(n) * tone, 6),
        "vibrato": (sine(f, 2 * sine(5.1)), 10),
        "a slow drift": (np.sin(2 * np.pi * (f + 0.3 * t / seconds**2) * t), 4),
        "a chirp": (scipy.signal.chirp(t, 100, seconds, 5000), 10),
        "zero padding": (tone * (t < 0.7 * seconds), 2),
        "a late start, at 30 dB": (tone * (t > 0.02 * seconds) + 0.022 * noise, 2),
        "a change of pitch": (np.where(t < seconds / 2, tone, sine(660.1)), 4),
        "noise alone": (noise, 10),
    }
    for name, (x, k) in others.items():
        yield name, x, k, None


def everyday_table():
    rows = {}
    for n in LENGTHS:
        for name, x, k, _ in everyday_signals(n):
            found = sfft(x, k)
            dense = scipy.fft.fft if x.dtype.kind == "c" else scipy.fft.rfft
            cell = "dense"
            if found.method != "dense":
                ratio = busy(dense, x) / np.median([busy(sfft, x, k) for _ in range(5)])
                cell = f"{ratio:.0f} times, {worst_error(found, x, k):.0e}"
            rows.setdefault(name, [name, k]).append(cell)
    print_table(["Signal", "k", *(f"N = {n:,}" for n in LENGTHS)], rows.values())


if __name__ == "__main__":
    everyday_table()
