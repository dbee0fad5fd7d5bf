"""An emission, and the waveform that it was measured on."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_OVERSAMPLING = 1.25
"""Samples/s over the width that was rebuilt, so that a user's filter has room to roll off."""


class Copy(NamedTuple):
    """How one node saw a waveform `w`, which is the sum of its spectrum's sinusoids.

    With `first` as their 0 Hz, the node's sample `n` holds, at `t = n / its true rate`,
    `gain * w(t + delay) * exp(2j * pi * (first - plan.center) * t)`; or the real part of that.
    """

    prime: int
    delay: float
    """Seconds by which the node started later than the median node. Emissions share it."""
    gain: complex
    coherence: float
    """The share of the node's energy in the emission's cells that the waveform accounts for."""
    voted: bool


class Waveform(NamedTuple):
    """An emission over one whole frame, as a Fourier series. Its overall phase is arbitrary.

    Its magnitude is on the scale of a tone's amplitude, for real samples too.
    """

    first: float
    """The frequency of `spectrum[0]`, in Hz."""
    step: float
    """Hz from one entry to the next: the plan's resolution."""
    spectrum: NDArray[np.complex64]
    copies: Iterable[Copy]

    def render(self, center: float, count: int) -> NDArray[np.complex64]:
        """The whole frame as `count` samples of IQ about `center`, less what they cannot hold."""
        offset = (self.first - center) / self.step
        bins = round(offset) + np.arange(len(self.spectrum))
        held = (2 * bins >= -count) & (2 * bins < count)
        padded = np.zeros(count, np.complex64)
        padded[bins[held]] = self.spectrum[held]
        turn = np.exp(2j * np.pi * (offset - round(offset)) / count * np.arange(count))
        return np.asarray(np.fft.ifft(padded, norm="forward") * turn, np.complex64)


@dataclass(frozen=True, slots=True, eq=False)
class Emission:
    """Something other than a steady tone that fills a box in time and frequency."""

    frequency: float
    """Midway between `low` and `high`, in Hz."""
    low: float
    """With `high`, leaves 2.5% of the energy on each side."""
    high: float
    start: float
    """Seconds from the frame's start."""
    stop: float
    level_db: float
    """The mean power from `start` to `stop`, on the scale of a tone's."""
    snr_db: float
    """That power over one block's noise in `high - low + 1 / (stop - start)` Hz."""
    votes: int
    _waveform: Waveform = field(repr=False)

    @property
    def sample_rate(self) -> float:
        """Of `samples`, in samples/s."""
        return self._count() * self._waveform.step

    @property
    def samples(self) -> NDArray[np.complex64]:
        """The rebuilt waveform from `start` to `stop`, as IQ about `frequency`."""
        rate, whole = self.sample_rate, self._waveform.render(self.frequency, self._count())
        return whole[math.floor(self.start * rate) : math.ceil(self.stop * rate)]

    def _count(self) -> int:
        first, step, spectrum, _ = self._waveform
        below = (self.frequency - first) / step
        return 2 * math.ceil(_OVERSAMPLING * max(below, len(spectrum) - below))

    def _shifted(self, hertz: float) -> "Emission":
        return replace(
            self,
            frequency=self.frequency + hertz,
            low=self.low + hertz,
            high=self.high + hertz,
            _waveform=self._waveform._replace(first=self._waveform.first + hertz),
        )
