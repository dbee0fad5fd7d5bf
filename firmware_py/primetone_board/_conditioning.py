"""A block of 12-bit ADC codes becomes 16-bit samples about zero, in place.

ulab does the loops where the board has it. The results are the same, even with single floats:
no sum that ulab takes reaches 2**24, and no sample leaves int16, which would wrap silently.
"""

from array import array

from ._rates import nearest

try:
    from ulab import numpy as np
except ImportError:
    np = None

TOP_CODE = 4095
MID_CODE = 2048
# Samples are in eighths of a code, so that removing the offset leaves under 1/16 of a code.
_GAIN = 8
SCALE = 32768 // (MID_CODE * _GAIN)
_CHUNK = 64
_FRACTION_BITS = 12
_OFFSET_BLOCKS = 32
_FALLING = np.array(range(_CHUNK, 0, -1), dtype=np.int16) if np else None


class _Zeros:
    """An array is allocated once from this. From bytes it would need its memory twice over."""

    def __init__(self, length):
        self._length = length

    def __len__(self):
        return self._length

    def __iter__(self):
        return (0 for _ in range(self._length))


def new_block(length):
    return array("h", _Zeros(length))


class Conditioner:
    """After `apply`: `clipped` counts codes at the ADC's limits, and `peak` is the largest
    sample in percent of full scale."""

    def __init__(self):
        self.clipped = 0
        self.peak = 0
        self._blocks = 0
        self._mean = 0

    def apply(self, block):
        lowest, highest, self.clipped = (_extremes_ulab if np else _extremes)(block)
        # A slow mean: a block's own would also cut into any tone that aliases to near 0 Hz.
        self._blocks = min(self._blocks + 1, _OFFSET_BLOCKS)
        self._mean += (_tapered_mean(block) - self._mean) // self._blocks
        offset = nearest(self._mean, 1 << _FRACTION_BITS)
        (_centre_ulab if np else _centre)(block, offset)
        swing = max(highest * _GAIN - offset, offset - lowest * _GAIN)
        self.peak = 100 * swing // (MID_CODE * _GAIN)


def _tapered_mean(block):
    """The mean under a triangular window.

    Strong tones leak into a plain mean. Every node would then subtract an offset that is not
    there, and the array would report a tone at 0 Hz.
    """
    sums = _sums_ulab if np else _sums
    codes = np.frombuffer(block, dtype=np.int16) if np else memoryview(block)
    length = len(block)
    middle, weighted = (length + 1) // 2, 0
    for start in range(0, middle, _CHUNK):
        stop = min(start + _CHUNK, middle)
        total, falling = sums(codes[start:stop])
        weighted += (stop + 1) * total - falling
    for start in range(middle, length, _CHUNK):
        stop = min(start + _CHUNK, length)
        total, falling = sums(codes[start:stop])
        weighted += (length - stop) * total + falling
    return (weighted * _GAIN << _FRACTION_BITS) // (middle * (length + 1 - middle))


def _sums(codes):
    """The plain sum, and the sum under weights that fall from len(codes) to 1."""
    total = falling = 0
    for code in codes:
        total += code
        falling += total
    return total, falling


def _sums_ulab(codes):
    return int(np.sum(codes)), int(np.dot(codes, _FALLING[-len(codes) :]))


def _extremes(block):
    lowest, highest, clipped = min(block), max(block), 0
    if lowest == 0 or highest == TOP_CODE:
        clipped = sum(1 for code in block if code == 0 or code == TOP_CODE)
    return lowest, highest, clipped


def _extremes_ulab(block):
    codes = np.frombuffer(block, dtype=np.int16)
    lowest, highest, clipped = int(np.min(codes)), int(np.max(codes)), 0
    if lowest == 0 or highest == TOP_CODE:
        for start in range(0, len(block), _CHUNK):
            chunk = codes[start : start + _CHUNK]
            clipped += int(np.sum(chunk == 0)) + int(np.sum(chunk == TOP_CODE))
    return lowest, highest, clipped


def _centre(block, offset):
    gain = _GAIN
    for index in range(len(block)):
        block[index] = block[index] * gain - offset


def _centre_ulab(block, offset):
    samples = np.frombuffer(block, dtype=np.int16)
    samples *= _GAIN
    samples -= offset
