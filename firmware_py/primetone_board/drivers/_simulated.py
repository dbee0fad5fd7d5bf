"""A 12-bit ADC that sees given tones and about one code of noise. It runs on any board.

Phases are reduced as integers before they become floats, so a single float can place a tone far
above the sampling rate. The plain and the ulab path do the same float operations in the same order.
"""

import random
from array import array
from math import pi, sin

from .. import _conditioning
from .._clock import SECOND, now
from .._conditioning import MID_CODE, TOP_CODE
from .._rates import divider, time_of

# Like a real ADC it divides a clock, and so misses the nominal rate a little.
_CLOCK = 1_000_000_000
_ROW = 128
_NOISE_BITS, _SIGN_BITS = 8, 8
_MIDDLE = MID_CODE + 0.5  # the half makes truncation round
_MICROHERTZ = 1_000_000


def _radians(turns, whole):
    return (turns % whole << 24) // whole * (2 * pi / (1 << 24))


class Driver:
    every = 1

    def __init__(self, samplers, tones):
        """`tones` holds pairs of frequency in microhertz and amplitude at full scale 1."""
        self._samplers, self._given = samplers, tones
        random.seed(samplers[0][0])
        self._noise = _table((1 << _NOISE_BITS) + _ROW, _triangular)
        # Pieces of one table would all have its spectrum, whose peaks pass for faint tones.
        self._signs = _table((1 << _SIGN_BITS) + _ROW, lambda _: 1 - 2 * random.getrandbits(1))
        self.select(0)

    def select(self, index):
        self._prime, rate = self._samplers[index]
        self._period = divider(_CLOCK, rate)
        self.rate = (_CLOCK, self._period)
        self._duration = time_of(self._prime, self.rate)
        self._tones = [
            (frequency, amplitude * MID_CODE, self._row_phases(frequency))
            for frequency, amplitude in self._given
        ]
        return 0

    def _phase(self, frequency, start, sample):
        cycles = start * (_CLOCK // SECOND) + sample * self._period
        return _radians(frequency * cycles, _CLOCK * _MICROHERTZ)

    def _row_phases(self, frequency):
        return _table(_ROW, lambda sample: self._phase(frequency, 0, sample))

    def due(self, start):
        return start + self._duration

    def read(self, start, block):
        if now() > start + 2 * self._duration:
            return False
        self.synthesise(start, block)
        return True

    def synthesise(self, start, block):
        fill = _fill_ulab if _conditioning.np else _fill
        random.seed((start ^ self._prime) & 0xFFFFFF)
        for first in range(0, len(block), _ROW):
            waves = [
                (amplitude, self._phase(frequency, start, first), phases)
                for frequency, amplitude, phases in self._tones
            ]
            skip, other = random.getrandbits(_NOISE_BITS), random.getrandbits(_SIGN_BITS)
            noise, signs = self._noise[skip : skip + _ROW], self._signs[other : other + _ROW]
            fill(block, first, min(_ROW, len(block) - first), noise, signs, waves)

    def close(self):
        pass


def _triangular(_):
    """One code of noise."""
    return 2.45 * (random.random() - random.random())


def _table(length, entry):
    """Filled in place: a list of floats would scatter over a small heap, and fragment it."""
    table = array("f", bytes(4 * length))
    for index in range(length):
        table[index] = entry(index)
    return _conditioning.np.array(table) if _conditioning.np else memoryview(table)


def _fill(block, first, count, noise, signs, waves):
    for index in range(count):
        value = noise[index] * signs[index] + _MIDDLE
        for amplitude, phase, phases in waves:
            value += sin(phases[index] + phase) * amplitude
        block[first + index] = 0 if value < 0 else TOP_CODE if value > TOP_CODE else int(value)


def _fill_ulab(block, first, count, noise, signs, waves):
    np = _conditioning.np
    values = noise * signs + _MIDDLE
    for amplitude, phase, phases in waves:
        values = values + np.sin(phases + phase) * amplitude
    codes = np.frombuffer(block, dtype=np.int16)
    codes[first : first + count] = np.floor(np.clip(values, 0, TOP_CODE))[:count]
