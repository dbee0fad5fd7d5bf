"""What the search believes of each block's noise, as emissions leave and uncover more of it."""

import statistics

import numpy as np

from primetone.decoding.emissions._cells import Floats, Powers
from primetone.decoding.emissions.search._aliased import FINE_HOP, Aliased
from primetone.decoding.emissions.search._floor import (
    Profile,
    least_noise,
    measure_noise,
    noise_profile,
)
from primetone.decoding.emissions.search._loading import sum_all

_SHORTEST_UNEVEN = 1 << 14
"""Samples. A shorter block has too few to show the shape of its floor, and noise that fills much
of it costs little to rebuild as an emission."""
_UNEVEN = 1.5
"""Times the quietest noise. A floor that rises less is taken to be flat."""
_FAINT, _FAINT_IN_HAZE = 2.0, 6.0
"""Times one block's noise. Where a source brings noise of its own, that lines up in the blocks as
its skirts do, and has peaks of up to four times its mean."""
_SWAMPED = 4.0
"""A broad rise of 6 dB is energy that cannot be placed."""
_DROWNED = 10.0
"""Times the other blocks' noise. The tones' decoder sets such a block aside too."""


class Noise:
    """A full-rate block is divided by its floor, so that its noise is 1 everywhere."""

    def __init__(self, spectra: Aliased, total: float) -> None:
        """`total` is the energy of a block, with its tones."""
        self._spectra, self.total, self._least = spectra, total, least_noise(total)
        self.can_be_uneven = len(spectra.primes) > 1 and spectra.values.shape[1] >= _SHORTEST_UNEVEN
        self.haze = 1.0
        """The factor by which a signal must stand further over the floor."""
        self.levels = np.ones(len(spectra.primes))
        """The power in a bin of each block, where it is quietest. It changes in place."""
        self.whitening: Powers | None = None
        """The power that each bin of a full-rate block was divided by."""
        self._profiles: list[Profile] = []
        if len(self.levels) == 1:
            profile = noise_profile(spectra, 0, self._least)
            self.whitening = profile.between(profile.floor, spectra.values.shape[1])
            spectra.values[0] /= np.sqrt(self.whitening)
            self.total = 0.0
        sum_all(spectra)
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
        if self.can_be_uneven and not (column is None and self._profiles):
            self._profiles = [noise_profile(spectra, n, self._least) for n in range(len(levels))]

    def sound_columns(self) -> list[int]:
        levels = self.levels.tolist()
        typical = sorted(levels)[len(levels) // 2]
        return [n for n, level in enumerate(levels) if 1 / _DROWNED < level / typical < _DROWNED]

    def floor(self, column: int) -> Powers:
        """For each slice of the finest scale."""
        count = -(-self._spectra.primes.item(column) // FINE_HOP)
        if not self._profiles:
            flat = np.empty(count, np.float32)
            flat.fill(self.levels.item(column))
            return flat
        profile = self._profiles[column]
        floor = np.maximum(profile.between(profile.floor, count), np.float32(self.levels[column]))
        return floor * np.float32(self.haze)

    def allow_for_haze(self) -> None:
        self.haze *= 2

    def at(self, frequency: float) -> tuple[Floats, float, float]:
        """Each block's own noise there, the noise that they have in common, and what is faint."""
        if not self._profiles:
            return self.levels, 0.0, _FAINT * min(self.levels.tolist())
        places = (frequency * self._spectra.rate_ratios / self._spectra.primes % 1).tolist()
        floors, broad = zip(*map(Profile.at, self._profiles, places), strict=True)
        levels = self.levels.tolist()
        rises = [
            b - own if b > _UNEVEN * own else 0.0 for b, own in zip(broad, levels, strict=True)
        ]
        common, faint = min(rises), _FAINT_IN_HAZE * self.haze * statistics.median(floors)
        return np.add(self.levels, rises) - common, common, faint

    def typical(self, frequency: float) -> float:
        """All the noise of the median block there."""
        own, common, _ = self.at(frequency)
        return float(sorted(own.tolist())[len(own) // 2] + common)

    @property
    def is_swamped(self) -> bool:
        rises = [
            one.broad.max() / level for one, level in zip(self._profiles, self.levels, strict=False)
        ]
        return self.haze > 1 or 2 * sum(rise > _SWAMPED for rise in rises) > len(self.levels)
