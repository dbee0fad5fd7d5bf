"""Kernels that measure what tones leave in a few runs of samples, and the power of them all."""

import numpy as np

from primetone.jit._compile import inner, kernel
from primetone.jit._lanes import WIDTH, imag, join, power, real, splat, total
from primetone.jit._phases import root_of_unity
from primetone.jit._pointers import as_rows, load, prefetch, scratch, store
from primetone.sparse_fft._source import Source, read_row, read_sample
from primetone.sparse_fft._workspace import Doubles, tone_rows

LONGEST_RUN = 64  # samples: their sums fill one `scratch`

_GOLDEN = 0.6180339887498949
_BLOCK = 1024  # samples summed without compensation: 128 a lane lose under 1e-15


@inner(ordered=True, inline=True)
def _run_start(run: int, length: int, n: int, origin: float) -> int:
    """Both ends, where steps and clicks are likeliest, then points that no period divides."""
    if run < 2:
        return run * (n - length)
    turns = origin + run * _GOLDEN
    return int((turns - np.floor(turns)) * (n - length))


@kernel(ordered=True, allocates=False)
def compare_runs(
    source: Source, found: Doubles, count: int, runs: int, length: int, origin: float
) -> tuple[float, float, float]:
    """The mean power that the tones leave in runs of samples; their power; their variance."""
    tones, n, sums = tone_rows(found), source.n, as_rows(scratch())
    for run in range(runs):
        prefetch(source.address + _run_start(run, length, n, origin) * source.step)
    zero = splat(0.0)
    for row in tones.frequency, tones.real, tones.imag, tones.variance:
        store(row, count, zero)
    left = 0.0
    for run in range(runs):
        start = _run_start(run, length, n, origin)
        for place in range(length):
            sums[place] = join(zero, zero)
        for tone in range(0, count, WIDTH):
            frequency = load(tones.frequency, tone)
            wave = join(load(tones.real, tone), load(tones.imag, tone))
            wave *= root_of_unity(frequency, splat(start), float(n))
            sums[0] += wave
            if length > 1:
                turn = root_of_unity(frequency, splat(1.0), float(n))
                for place in range(1, length):
                    wave *= turn
                    sums[place] += wave
        for place in range(length):
            sample = read_sample(source, start + place)
            re, im = sample.real - total(real(sums[place])), sample.imag - total(imag(sums[place]))
            left += re * re + im * im
    strength = variance = zero
    for tone in range(0, count, WIDTH):
        strength += power(join(load(tones.real, tone), load(tones.imag, tone)))
        variance += load(tones.variance, tone)
    return left / (runs * length), total(strength), total(variance)


@kernel(ordered=True, allocates=False)
def mean_power(source: Source) -> float:
    """The mean power of every sample, summed with compensation so that the last digits hold."""
    n = source.n
    whole = lost = splat(0.0)
    for block in range(0, n, _BLOCK):
        partial = lost
        for index in range(block, min(block + _BLOCK, n - WIDTH + 1), WIDTH):
            partial += power(read_row(source, index, index + 4))
        before, whole = whole, whole + partial
        lost = partial - (whole - before)
    rest = 0.0
    for index in range(n - n % WIDTH, n):
        sample = read_sample(source, index)
        rest += sample.real * sample.real + sample.imag * sample.imag
    return float(total(whole) + rest) / n
