"""A made-up frame that runs every kernel of the search, so that no real frame waits for one."""

from functools import cache

import numpy as np

from primetone.decoding.emissions._finding import find_emissions
from primetone.decoding.emissions._steady import Sinusoids, without_tones
from primetone.decoding.emissions.search._aliased import Aliased
from primetone.decoding.emissions.search._loading import without_spectrum
from primetone.decoding.emissions.search._search import Band


@cache
def rehearse() -> None:
    primes, rng = np.array([521, 541, 563, 587, 607]), np.random.default_rng(0)
    tones = Sinusoids(np.array([5003.5]), np.ones((1, 5)), np.full((1, 5), 1e-3j))
    rests = []
    for column, prime in enumerate(primes):
        time = np.arange(prime) / prime
        sweep = np.exp(2j * np.pi * (5000 + 20 * time) * time)
        bursts = (abs(abs(time - 0.5) - 0.4) < 0.05) * (time - 0.3) * np.exp(18_200j * np.pi * time)
        block = 10 * sweep + 10 * bursts + 0.1 * rng.standard_normal(2 * prime).view(complex)
        rests.append(without_tones(block, tones, column))
    rests[0].is_only_noise(0.0)
    values, work = np.zeros((5, 607), np.complex64), np.zeros(1, np.int64)
    find_emissions(
        rests,
        Aliased(values, primes, np.ones(5), np.zeros(5), False, np.zeros((5, 76), "f4"), work),
        tones,
        Band(0.0, 2e4, 3),
        1.0,
    )
    without_spectrum(np.zeros(1024, np.complex64), values[-1])
