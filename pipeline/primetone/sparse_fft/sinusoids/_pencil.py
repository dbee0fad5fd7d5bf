"""First estimates of the frequencies and decays, by a matrix pencil on scattered samples.

For p waves c z^t, the matrix H[i, j] = x[a_i + b_j] is A diag(c) B', with A[i] = z^a_i and
B[j] = z^b_j. So it has rank p, whatever the times a and b. The same matrix s samples later is
A diag(c z^s) B', and the eigenvectors of the two part the waves. Each column of A is then one wave
alone at the times a, which begin with a ladder that gives its frequency digit by digit.

Times scattered over the array resolve waves as well as the whole array would. Neighbouring
samples, as in Prony's method, cannot tell apart waves that are a few bins from each other.
"""

import cmath
import math
import random
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.jit._compile import inner, kernel
from primetone.jit._lanes import WIDTH, conjugate, imag, join, power, real, splat, total
from primetone.jit._pointers import Pointer, ahead, as_doubles, as_rows, pointer, prefetch
from primetone.sparse_fft._search import LEAST_POWER, MOST_POWER, GiveUp, Search
from primetone.sparse_fft._source import Source, read_row, read_sample, source_of
from primetone.sparse_fft._workspace import Doubles, Table, call
from primetone.sparse_fft.check._residual import Values, Waves

MOST_WAVES = 64  # the eigenvectors of more take over 2 ms
_MOST_RANK = 0.7  # of the columns: the rest are needed to measure the noise
_RUNG_RATIO = 2.5  # a phase error of 0.3 radians then predicts the next rung within 1 radian
_POWER_STEPS = 2  # each shrinks a vector's error by the squared ratio of the singular values
# A squared singular value is a wave's at this many times the largest that white noise gives.
_ABOVE_NOISE = 1.7
_PREFETCH = 48  # samples ahead: reading this many takes about as long as a fetch from memory
_DEAD = 0.1  # of the greatest variance: the signal's life is over
_MANY = 64  # times: with more, a third can be spared for waves that die early
_QUICKEST = 1024  # those may last this many times less than the signal; the ladder sees the rest
_HOPELESS = 10.0  # power iteration leaves no less than a tenth of what columns alone leave
_FADED = 0.25  # of its first size: after that, a decaying wave's phase is mostly noise
# Mean squared surprise on the ladder, in radians squared. Random phases give 3.3.
_CLEAN, _COHERENT = 0.1, 1.0
# Of the shifted matrices. Eigenvalues that collide in one sum are apart in the next.
_WEIGHTS = np.array([[0.7, 1.0, 0.8], [-1.0, 0.6, 0.9], [0.2, -1.0, 0.5]])
_COST_OF_EIGENVECTORS, _COST_OF_ENTRY = 45_000, 200  # nanoseconds, on the scale of `dense_cost`
_MOST_GROWTH = 20.0  # nepers over the array: a wave that grows more is hidden at the start


class Pencil(NamedTuple):
    times: Doubles  # a, rising
    places: NDArray[np.int64]  # [shift, j, i] = a_i + b_j + s, with s = 0 first


@kernel(ordered=True, allocates=False)
def _gather(source: Source, places: NDArray[np.int64], is_real: bool, numbers: Doubles) -> None:
    for i in range(places.size):
        prefetch(
            source.address + pointer(places)[min(i + _PREFETCH, places.size - 1)] * source.step
        )
        sample = read_sample(source, pointer(places)[i])
        if is_real:
            pointer(numbers)[i] = sample.real
        else:
            pointer(numbers)[2 * i], pointer(numbers)[2 * i + 1] = sample.real, sample.imag


def _samples(search: Search, places: NDArray[np.int64]) -> NDArray[Any]:
    """Faster than indexing the array, since it asks for the samples ahead."""
    is_real = search.problem.real
    numbers = np.empty(places.size * (1 if is_real else 2))
    call(_gather, search.source, places.ravel(), is_real, numbers)
    search.samples += places.size
    return (numbers if is_real else numbers.view(complex)).reshape(places.shape)


@lru_cache(maxsize=16)
def _octaves(n: int) -> NDArray[np.int64]:
    """Sixteen times in each octave of the array's length, from the last down to sample 32."""
    draw = random.Random(n)
    ends = [n >> octave for octave in range(n.bit_length() - 6)]
    return np.array([[draw.randrange(end // 2, end) for _ in range(16)] for end in ends])


def signal_life(search: Search) -> int:
    """After about how many samples the signal has faded for good; its length if it never does."""
    n = search.problem.n
    samples = _samples(search, _octaves(n))
    steps = samples[:, 1:] - samples[:, :-1]  # which leave out any constant
    levels = np.vecdot(steps, steps).real.tolist()
    least = _DEAD * max(levels)
    faded = next((octave for octave, level in enumerate(levels) if level >= least), 0)
    return n >> faded if faded > 1 else n


def _scattered(count: int, span: int, life: int, taken: set[int], draw: random.Random) -> list[int]:
    """Distinct times below `span`: two in three within `life`, the rest even on a log scale.

    Those follow the waves that outlast the signal's life and, if there are many, also quick ones.
    """
    near = max(life, 4 * count)
    near = near if 2 * near < span else span  # so that there are enough times on either side
    lowest = near / _QUICKEST if count > _MANY else near
    while len(taken) < count:
        if len(taken) % 3:
            taken.add(draw.randrange(near))
        elif lowest < span:
            taken.add(min(int(lowest * (span / lowest) ** draw.random()), span - 1))
        else:
            taken.add(draw.randrange(span))
    return sorted(taken)


@lru_cache(maxsize=16)
def plan_pencil(n: int, columns: int, life: int, seed: int) -> Pencil:
    """Where to sample waves that last about `life` samples."""
    draw, span = random.Random(seed), n * 2 // 5
    rungs = math.ceil(math.log(span / 4, _RUNG_RATIO))
    ladder = {0, 1, 2, *(round(4 * _RUNG_RATIO**rung) for rung in range(rungs))}
    rows = -(-(columns + len(ladder) - 2) // WIDTH) * WIDTH
    a, b = _scattered(rows, span, life, ladder, draw), _scattered(columns, span, life, {0}, draw)
    # One sample parts waves that are far apart, and a long shift those that are close.
    shifts = [0, 1, int(min(n / 5, life / 2) * draw.uniform(0.7, 1))]
    if life < n or columns > _MANY:
        shifts.append(2 + int(shifts[2] * draw.uniform(0.01, 0.03)))
    return Pencil(np.array(a, float), np.add.outer(shifts, np.add.outer(b, a)))


@inner(ordered=True)
def _project(matrix: Pointer, columns: int, height: int, left: Pointer, right: Pointer) -> float:
    """Scale `left` to length 1, and set right[j] to its product with column j. Gives |right|^2."""
    squares = splat(0.0)
    for i in range(height):
        squares += power(left[i])
    scale, length = 1.0 / math.sqrt(total(squares)), 0.0
    for i in range(height):
        left[i] *= scale
    for j in range(columns):
        column, product = ahead(matrix, j * height), join(splat(0.0), 0.0)
        for i in range(height):
            product += column[i] * conjugate(left[i])
        re, im = total(real(product)), total(imag(product))
        right[j], length = complex(re, im), length + re * re + im * im
    return length


@kernel(ordered=True, allocates=False)
def _deflate(
    samples: Source,
    floor: float,
    steps: int,
    table: Table,
    lefts: Values,
    rights: Values,
    sizes: Doubles,
) -> int:
    """Take singular vectors off a matrix by power iteration, until `floor` of its energy is left.

    Gives their number. sizes[r] is the energy left by the first r. A full SVD takes ten times as
    long, and all its further digits would go to the noise.
    """
    columns, height, matrix = rights.shape[1], lefts.shape[1] // WIDTH, as_rows(table.rows)
    left = ahead(matrix, columns * height)
    for i in range(columns * height):
        matrix[i] = read_row(samples, WIDTH * i, WIDTH * i + 4)
    for rank in range(lefts.shape[0] + 1):
        whole, most, strongest = 0.0, 0.0, 0
        for j in range(columns):
            squares = splat(0.0)
            for i in range(height):
                squares += power(matrix[j * height + i])
            whole += total(squares)
            if total(squares) > most:
                most, strongest = total(squares), j
        pointer(sizes)[rank] = whole
        if rank == lefts.shape[0] or not whole > floor * pointer(sizes)[0]:
            break
        right = ahead(pointer(rights), rank * columns)
        for i in range(height):
            left[i] = matrix[strongest * height + i]
        scale = 1.0 / math.sqrt(_project(matrix, columns, height, left, right))
        for _ in range(steps):
            for i in range(height):
                left[i] = join(splat(0.0), 0.0)
            for j in range(columns):
                weight = complex(right[j].real * scale, -right[j].imag * scale)
                for i in range(height):
                    left[i] += matrix[j * height + i] * weight
            scale = 1.0 / math.sqrt(_project(matrix, columns, height, left, right))
        for j in range(columns):
            for i in range(height):
                matrix[j * height + i] -= left[i] * right[j]
            right[j] = complex(right[j].real * scale, -right[j].imag * scale)
        numbers, kept = as_doubles(left), ahead(pointer(lefts), rank * height * WIDTH)
        for i in range(height * WIDTH):
            place = 2 * i - i % WIDTH
            kept[i] = complex(numbers[place], -numbers[place + WIDTH])
    return rank


@kernel(ordered=True, allocates=False)
def _climb(times: Doubles, columns: Values, slopes: Values, surprises: Doubles) -> None:
    """Fit a line to the logarithm of each wave, unwrapping each phase by the line so far."""
    for wave in range(columns.shape[0]):
        values = ahead(pointer(columns), wave * times.size)
        faded = _FADED * (abs(values[0]) + abs(values[1]) + abs(values[2]) + abs(values[3])) / 4
        weights = mean_time = spread = surprise = energy = 0.0
        mean = moment = slope = 0j
        misses, last = 0, 0.0
        for i in range(times.size):
            time, weight = pointer(times)[i], values[i].real ** 2 + values[i].imag ** 2
            energy += weight
            if misses >= 2 or not weight > faded * faded:
                # What is left long after a wave has faded shows that it was not one.
                misses, surprise = misses + 1, surprise + 3.3 * weight * (time > 4.0 * last)
                continue
            phase, expected = cmath.phase(values[i]), mean.imag + slope.imag * (time - mean_time)
            miss = phase - expected - math.tau * np.rint((phase - expected) / math.tau)
            misses, last, surprise = 0, time, surprise + weight * miss * miss * (i > 1)
            weights += weight
            later, higher = (
                time - mean_time,
                complex(0.5 * math.log(weight), expected + miss) - mean,
            )
            mean_time, mean = (
                mean_time + later * weight / weights,
                mean + higher * (weight / weights),
            )
            spread += weight * later * (time - mean_time)
            moment += higher * (weight * (time - mean_time))
            slope = moment * (1.0 / spread) if spread > 0.0 else 0j
        pointer(slopes)[wave], pointer(surprises)[wave] = slope, surprise / energy


def _rank(energies: list[float], rows: int, columns: int) -> int:
    """How many singular values stand above those of noise, given the energy left after each."""
    for rank in range(len(energies) - 1, 0, -1):
        noise = energies[rank] / ((rows - rank) * (columns - rank))
        edge = (math.sqrt(rows - rank) + math.sqrt(columns - rank)) ** 2
        if energies[rank - 1] - energies[rank] > _ABOVE_NOISE * edge * noise:
            return rank
    return 0


def first_waves(search: Search, pencil: Pencil, most_noise: float) -> tuple[Waves, float] | None:
    """Waves with amplitudes of 0, and the share of the power that is noise, if at most so much."""
    is_real, (_, columns, rows) = search.problem.real, pencil.places.shape
    first = _samples(search, pencil.places[0])
    most = min(int(_MOST_RANK * columns), MOST_WAVES)
    lefts, rights = np.empty((most, rows), complex), np.empty((most, columns), complex)
    table, sizes = search.work.table(1, (columns + 1) * rows // WIDTH), np.empty(most + 1)
    floor = search.problem.precision.nearly_exact / 100  # such waves pass for rounding with ease
    # Without noise, the columns themselves span the waves, and need no power iteration.
    for steps in 0, _POWER_STEPS:
        taken = call(_deflate, source_of(first.ravel()), floor, steps, table, lefts, rights, sizes)
        energies = sizes[: taken + 1].tolist()
        if not LEAST_POWER < energies[0] < MOST_POWER:
            raise GiveUp
        if energies[-1] <= floor * energies[0]:
            break
        if energies[-1] > _HOPELESS * most_noise * energies[0]:
            return None
    rank = taken if energies[-1] <= floor * energies[0] else _rank(energies, rows, columns)
    noise = energies[rank] / energies[0] * rows * columns / ((rows - rank) * (columns - rank))
    if not 0 < rank < most or noise > most_noise:
        return None
    later = _samples(search, pencil.places[1:])
    left, right = (each[:rank].real.copy() if is_real else each[:rank] for each in (lefts, rights))
    basis = right @ first
    shifted = (right @ later @ (left.T @ np.linalg.inv(basis @ left.T))).reshape(len(later), -1)
    slopes = _slopes(search, pencil.times, basis, shifted)
    poles = slopes * (search.problem.n / (1j * math.tau))
    bins = np.rint(poles.real)
    return (Waves(bins, poles - bins, np.zeros(len(poles), complex)), noise) if len(poles) else None


def _slopes(search: Search, times: Doubles, basis: NDArray[Any], shifted: NDArray[Any]) -> Values:
    """The logarithm of each z whose column is a wave."""
    best, least = list[complex](), math.inf
    is_real, rank = search.problem.real, len(basis)
    for weights in _WEIGHTS:
        search.spend(
            _COST_OF_EIGENVECTORS
            + _COST_OF_ENTRY * rank * rank * (1 + rank / 20) * (1 if is_real else 3)
        )
        matrix = (weights[: len(shifted)] @ shifted).reshape(len(basis), -1)
        values, vectors = np.linalg.eig(matrix.T)
        sides = values.imag.tolist() if is_real else [0.0] * rank
        own = [wave for wave, side in enumerate(sides) if side >= 0]  # the rest are their mirrors
        slopes, surprises = np.empty(len(own), complex), np.empty(len(own))
        columns = np.asarray(vectors.T.take(own, axis=0) @ basis, complex, order="C")
        call(_climb, times, columns, slopes, surprises)
        misses = [each if each < _COHERENT else _COHERENT for each in surprises.tolist()]
        if sum(misses) < least:
            best, least = [], sum(misses)
            for wave, slope, miss in zip(own, slopes.tolist(), misses, strict=True):
                if miss < _COHERENT and slope.real * search.problem.n < _MOST_GROWTH:
                    best += (slope, slope.conjugate()) if sides[wave] else (slope,)
        # A collision spoils a few columns. If most are spoiled, no weights will help.
        if max(misses) < _CLEAN or (rank > 8 and 2 * len(best) < rank):
            break
    return np.array(best, complex)
