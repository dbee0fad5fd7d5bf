"""A made-up frame that runs every kernel of the search, so that no real frame waits for one."""

from functools import cache

import numpy as np

from primetone.decoding.emissions._finding import find_emissions
from primetone.decoding.emissions._steady import Sinusoids, without_tones
from primetone.decoding.emissions.search._aliased import empty_spectra
from primetone.decoding.emissions.search._loading import without_spectrum
from primetone.decoding.emissions.search._search import Band

_PRIMES = [521, 541, 563, 587, 607]


@cache
def rehearse() -> None:
    """A sweep, and two bursts with a tone running through them; then the sweep alone."""
    count, rng = len(_PRIMES), np.random.default_rng(0)
    tones = Sinusoids(np.array([5003.5]), np.ones((1, count)), np.full((1, count), 1e-3j))
    for others in (1, 0):
        rests = []
        for column, prime in enumerate(_PRIMES):
            time = np.arange(prime) / prime
            bursts = (abs(abs(time - 0.5) - 0.4) < 0.05) * (time - 0.3) + 0.03
            block = np.exp(2j * np.pi * (5000 + 20 * time) * time)
            block += others * bursts * np.exp(18_200j * np.pi * time)
            noise = 0.01 * rng.standard_normal(2 * prime).view(complex)
            rests.append(without_tones(block + noise, tones, column))
        spectra = empty_spectra(_PRIMES, np.ones(count), np.zeros(count), real=False)
        find_emissions(rests, spectra, tones, Band(0.0, 2e4, 3), 1.0)
    rests[0].is_only_noise(0.0)
    without_spectrum(np.zeros(1024, np.complex64), spectra.values[-1])
