"""What the search believes of each block's noise, as emissions leave and uncover more of it."""

import numpy as np

from primetone.decoding.emissions._cells import Floats, Powers
from primetone.decoding.emissions.search._aliased import Aliased
from primetone.decoding.emissions.search._floor import (
    Profile,
    least_noise,
    measure_noise,
    noise_profile,
)
from primetone.decoding.emissions.search._survey import FINE_HOP

_SHORTEST_UNEVEN = 1 << 14
"""Samples. A shorter block has too few to show the shape of its floor, and noise that fills much
of it costs little to rebuild as an emission."""
_UNEVEN = 1.5
"""Times the quietest noise. A floor that rises less is taken to be flat."""
_SWAMPED = 4.0
"""A broad rise of 6 dB is energy that cannot be placed."""
_DROWNED = 10.0
"""Times the other blocks' noise. The tones' decoder sets such a block aside too."""


class Noise:
    """A full-rate block is divided by its floor, so that its noise is 1 everywhere."""

    def __init__(self, spectra: Aliased) -> None:
        self._spectra, self._least = spectra, least_noise(spectra)
        self.levels = np.ones(len(spectra.primes))
        """The power in a bin of each block, where it is quietest. It changes in place."""
        self.whitening: Powers | None = None
        """The power that each bin of a full-rate block was divided by."""
        self._profiles: list[Profile] = []
        if len(self.levels) == 1:
            profile = noise_profile(spectra, 0, self._least)
            self.whitening = profile.between(profile.floor, spectra.values.shape[1])
            spectra.values[0] /= np.sqrt(self.whitening)
        self.update()

    def update(self, column: int | None = None) -> None:
        """Measure all the blocks again; or one, and the others only if it has fallen."""
        spectra, levels = self._spectra, self.levels
        if self.whitening is not None:
            return
        if column is not None:
            before = levels[column]
            measure_noise(spectra, column, column + 1, self._least, levels)
            if levels[column] > 0.8 * before:
                return
        measure_noise(spectra, 0, len(levels), self._least, levels)
        if spectra.values.shape[1] >= _SHORTEST_UNEVEN:
            self._profiles = [noise_profile(spectra, n, self._least) for n in range(len(levels))]

    def sound_columns(self) -> list[int]:
        levels = self.levels.tolist()
        typical = sorted(levels)[len(levels) // 2]
        return [n for n, level in enumerate(levels) if 1 / _DROWNED < level / typical < _DROWNED]

    def floor(self, column: int) -> Powers:
        """For each slice of the finest scale."""
        count = -(-self._spectra.primes[column] // FINE_HOP)
        if not self._profiles:
            return np.full(count, self.levels[column], np.float32)
        profile = self._profiles[column]
        return np.maximum(profile.between(profile.floor, count), np.float32(self.levels[column]))

    def at(self, frequency: float) -> tuple[Floats, float]:
        """Each block's own noise there, and the noise that they have in common."""
        if not self._profiles:
            return self.levels, 0.0
        places = frequency * self._spectra.rate_ratios / self._spectra.primes % 1
        local = np.array(
            [
                one.broad[int(at * len(one.broad))]
                for one, at in zip(self._profiles, places, strict=True)
            ]
        )
        local = np.where(local > _UNEVEN * self.levels, local, self.levels)
        common = float((local - self.levels).min())
        return local - common, common

    def typical(self, frequency: float) -> float:
        """All the noise of the median block there."""
        own, common = self.at(frequency)
        return float(sorted(own.tolist())[len(own) // 2] + common)

    @property
    def is_swamped(self) -> bool:
        rises = [
            one.broad.max() / level for one, level in zip(self._profiles, self.levels, strict=False)
        ]
        return 2 * sum(rise > _SWAMPED for rise in rises) > len(self.levels)
