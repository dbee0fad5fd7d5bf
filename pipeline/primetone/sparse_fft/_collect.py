"""The kernel that turns the tones found into sorted indices and values."""

import numpy as np
from numpy.typing import NDArray

from primetone.jit._compile import inner, kernel
from primetone.jit._pointers import Pointer, ahead, pointer
from primetone.sparse_fft._workspace import Memory, tone_rows

# A sort key is a frequency above a tone's number, which sets these two limits.
_NUMBER_BITS = 27
LONGEST = 2 ** (63 - _NUMBER_BITS)

# A value is a tone, not an error, if its power is this many times its variance: six deviations.
_SIGNIFICANT = 36.0


@inner(ordered=True, inline=True)
def _sorted(keys: Pointer, count: int, n: int) -> Pointer:
    """A radix sort on the frequency. The memory after the keys is its workspace."""
    spare, starts = ahead(keys, count), ahead(keys, 2 * count)
    width = 4
    while width < 11 and 2 << width <= count:
        width += 1
    done, mask = 0, (1 << width) - 1
    while (n - 1) >> done:
        shift = _NUMBER_BITS + done
        for digit in range(mask + 1):
            starts[digit] = 0
        for i in range(count):
            starts[keys[i] >> shift & mask] += 1
        before = 0
        for digit in range(mask + 1):
            starts[digit], before = before, before + starts[digit]
        for i in range(count):
            digit = keys[i] >> shift & mask
            spare[starts[digit]] = keys[i]
            starts[digit] += 1
        keys, spare = spare, keys
        done += width
    return keys


@kernel(ordered=True, allocates=False)
def collect_tones(
    n: int,
    memory: Memory,
    count: int,
    indices: NDArray[np.int64],
    values: NDArray[np.complex128],
    first: int,
) -> tuple[int, float]:
    """Write the tones as DFT coefficients, by rising index, from place `first` on. Returns how
    many, and the largest variance. A frequency found twice is a value and its correction.
    """
    tones, keys = tone_rows(memory.tones), pointer(memory.integers)
    for tone in range(count):
        keys[tone] = int(tones.frequency[tone]) << _NUMBER_BITS | tone
    keys = _sorted(keys, count, n)
    written = 0
    re = im = variance = worst = 0.0
    for i in range(count):
        index, tone = keys[i] >> _NUMBER_BITS, keys[i] & (1 << _NUMBER_BITS) - 1
        re, im = re + tones.real[tone], im + tones.imag[tone]
        variance += tones.variance[tone]
        if i + 1 < count and keys[i + 1] >> _NUMBER_BITS == index:
            continue
        if re * re + im * im > _SIGNIFICANT * variance:
            pointer(indices)[first + written] = index
            pointer(values)[first + written] = complex(re * n, im * n)
            worst = variance if variance > worst else worst
            written += 1
        re = im = variance = 0.0
    return written, worst
