"""Random emitters, each a function of time that any node can sample. Time is in frames."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_EARLIEST = -0.1
"""Symbols are drawn from before the frame to after it, for nodes that start early or late."""


def _symbol_at(time, rate):
    return (time - _EARLIEST) * rate


def _symbols(rate):
    return int(1.2 * rate) + 32


def _filtered(values, rate, roll_off):
    """Raised-cosine pulses, eight symbols each way, worked out 32 times a symbol."""
    away = np.arange(-8, 8)[:, None] + np.arange(32) / 32
    pulse = np.sinc(away) * (np.sinc(roll_off * away + 0.5) + np.sinc(roll_off * away - 0.5))
    dense = (np.lib.stride_tricks.sliding_window_view(values, 16)[:, ::-1] @ pulse).ravel()
    return lambda time: np.interp(32 * _symbol_at(time, rate), np.arange(len(dense)), dense)


def qpsk(width, start, stop, rng):
    rate = width / 1.35
    return _filtered(1j ** rng.integers(0, 4, _symbols(rate)), rate, 0.35)


def noise(width, start, stop, rng):
    rate = width / 1.1
    return _filtered(rng.standard_normal(2 * _symbols(rate)).view(complex), rate, 0.1)


def fsk(width, start, stop, rng):
    """Continuous phase, with a modulation index from 1 to 6, as wide as Carson's rule says."""
    index = np.exp(rng.uniform(0, np.log(6)))
    rate = width / (index + 1)
    turns = np.cumsum(rng.choice([-index / 2, index / 2], _symbols(rate)))
    return lambda t: np.exp(2j * np.pi * np.interp(_symbol_at(t, rate), range(len(turns)), turns))


def keyed(width, start, stop, rng):
    """On at its start and stop. The edges are sharp, or take up to half a symbol."""
    count = max(round(width / rng.uniform(2, 4) * (stop - start)), 1)
    bits = rng.integers(0, 2, count)
    bits[[0, -1]] = 1
    edge = rng.choice([1e-6, rng.uniform(0.05, 0.25)])
    knots = (np.arange(count)[:, None] + [edge, 1 - edge]).ravel() / count * (stop - start) + start
    return lambda time: np.interp(time, knots, bits.repeat(2)) + 0j


def chirp(width, start, stop, rng):
    slope = rng.choice([-1, 1]) * width / (stop - start)
    return lambda time: np.exp(1j * np.pi * slope * (time - (start + stop) / 2) ** 2)


KINDS = (qpsk, noise, fsk, keyed, chirp)


@dataclass
class Emitter:
    kind: str
    frequency: float
    width: float
    start: float
    stop: float
    shape: Callable
    power: float
    """Its mean from `start` to `stop`."""

    def _gated(self, time):
        # One that reaches an end of the frame goes on past it.
        on = ((time >= self.start) | (self.start == 0)) & ((time < self.stop) | (self.stop == 1))
        wave = np.zeros(len(time), complex)
        wave[on] = self.shape(time[on])
        return wave

    @cached_property
    def _dense(self):
        count = 1 << int(np.ceil(np.log2(8 * (self.width + 2 / (self.stop - self.start)))))
        return self._gated(np.arange(count) / count)

    @property
    def energy(self):
        return self.power * (self.stop - self.start)

    def baseband(self, time):
        return self._gated(time) * np.sqrt(self.energy / np.mean(np.abs(self._dense) ** 2))

    def at(self, time):
        return self.baseband(time) * np.exp(2j * np.pi * (self.frequency * time % 1))

    def span(self):
        """The frequencies that leave 2.5% of its energy on each side, by a dense FFT."""
        below = np.cumsum(np.abs(np.fft.fftshift(np.fft.fft(self._dense))) ** 2)
        edges = np.interp([0.025, 0.975], below / below[-1], np.arange(len(below)) + 0.5)
        return self.frequency + edges - len(below) / 2
