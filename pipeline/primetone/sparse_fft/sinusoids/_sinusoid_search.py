"""The search for sinusoids between bins: find them, fit them, check them, and give their bins.

The pencil grows until its waves leave only noise. The fit then grows until the k largest bins are
accurate enough, and stand above anything that the noise could hide.
"""

import math

import numpy as np

from primetone.jit._lanes import WIDTH
from primetone.sparse_fft._found import Found
from primetone.sparse_fft._search import DOUBLE, GiveUp, Search
from primetone.sparse_fft._workspace import Doubles, call
from primetone.sparse_fft.check._residual import Comb, Values, Waves, subtract_waves
from primetone.sparse_fft.sinusoids._bins import Indices, fill_gains, largest_bins, wave_power
from primetone.sparse_fft.sinusoids._fit import RIDGE, ROUNDING, Fit, fit_waves
from primetone.sparse_fft.sinusoids._pencil import first_waves, plan_pencil, signal_life

# Columns of each pencil, and the most noise that it is used in, as a share of the power. A small
# one in more noise would miss weak waves, and the fit would be wasted.
_PENCILS = ((16, 1e-6), (40, 0.1), (88, 0.7), (176, 0.97))
# For a k that suggests more waves than the smallest holds. Many waves need more room in noise.
_PENCILS_FOR_MANY = ((40, 1e-6), (48, 0.1), *_PENCILS[2:])
_MANY = 11  # waves
_AMPLE_BUDGET = 1e6  # nanoseconds: with less, the smallest pencil is the only hope
SHORTEST = 128  # samples: the smallest pencil needs 32 distinct times in two fifths of the array
_ROWS, _ROWS_IN_NOISE = 64, 256  # of the first fit: enough for 2% with ten sinusoids at 30 dB
_MOST_ROWS = 2**16  # their residual's FFT takes 16 MB
_WORK_FOR_A_TIE = 12_288  # rows times waves, about 0.5 ms: the bins are equal within `rtol` anyway
_APART = 3.0  # deviations by which two bins differ if their order is sure
_SIGNIFICANT = 25.0  # a wave's energy on the samples over the noise power: five deviations
_ON_GRID = 16.0  # an offset's square over its variance: within four deviations of a bin
_ROUNDED_OFFSET = 1e-11  # bins: the rounding of a fit, which is not white
_EXACT_TOLERANCE = 1e-6  # of each bin, if double precision shows no noise
# The mean of eight lanes' noise powers passes this many times its own mean in 1 bin of 10^7.
_WHITE_PEAK = 4.0
_MOST_LINE = 0.08  # of the residual's power in one line: the largest pencil finds such a wave
_SCALLOP = 1.24  # the power that a line loses midway between bins of an FFT padded twofold
# Waves whose powers cancel to this share are no sinusoids, but a ramp or a pulse in disguise.
_MOST_CANCELLED = 1e-4
_RISK = 0.01  # the accepted chance that any bin misses its tolerance
# Nanoseconds, on the scale of `dense_cost`.
_COST_OF_PENCIL, _COST_OF_ENTRY = 15_000, 45
_LEAST_COST = 250_000  # of one sinusoid without noise
_COST_OF_JUDGING, _COST_OF_ROW, _COST_OF_TERM = 60_000, 250, 100


def sinusoid_search(search: Search, k: int, between_bins: bool) -> Found | None:
    """The k largest bins. With `between_bins`, None for sinusoids that are all on bins."""
    if search.budget < _LEAST_COST:
        return None
    with np.errstate(all="ignore"):
        search.spend(_COST_OF_PENCIL)
        n, life = search.problem.n, signal_life(search)
        many = k >= _MANY and search.budget >= _AMPLE_BUDGET and n >= 8 * _PENCILS[2][0]
        for columns, most_noise in _PENCILS_FOR_MANY if many else _PENCILS:
            if 8 * columns > n:
                break
            if 16 * columns > n:  # no larger one fits
                most_noise = _PENCILS[-1][1]
            cost = _COST_OF_PENCIL + _COST_OF_ENTRY * columns * (columns + 16)
            if cost + 2 * _COST_OF_JUDGING > search.budget:
                break
            search.spend(cost)
            pencil = plan_pencil(n, columns, life, search.problem.seed * 2**16 + columns)
            try:
                first = first_waves(search, pencil, most_noise)
                if first is None:
                    continue
                noisy = first[1] > search.problem.precision.nearly_exact
                fit = _pruned_fit(search, first[0], _ROWS_IN_NOISE if noisy else _ROWS)
                if fit and between_bins and _on_grid(search, fit):
                    return None
                if fit and (found := _refine(search, fit, k)):
                    return found
            except np.linalg.LinAlgError:
                continue
    return None


def _pruned_fit(search: Search, waves: Waves, rows: int) -> Fit | None:
    """A fit without the waves that are only noise."""
    while fit := fit_waves(search, waves, rows):
        waves = fit.waves
        energies = np.abs(waves.amplitudes) ** 2 * fit.gram.diagonal()[: len(waves.bins)].real
        keep = energies > _SIGNIFICANT * fit.noise
        if keep.all():
            return fit
        if not keep.any():
            break
        waves = waves.only(keep)
    return None


def _covariance(fit: Fit) -> Values:
    """Of the unknowns in `_fit.py`."""
    gram = fit.gram + fit.gram.conj().T
    np.fill_diagonal(gram, fit.gram.diagonal().real * (1 + RIDGE))
    return np.asarray(np.linalg.inv(gram) * fit.noise)


def _on_grid(search: Search, fit: Fit) -> bool:
    offsets = np.abs(fit.waves.offsets)
    if offsets.max() > 0.1:  # bins: no fit that passes is so unsure
        return False
    if offsets.max() < _ROUNDED_OFFSET:
        return True
    variances = _covariance(fit).diagonal()[len(offsets) :].real
    return bool(
        ((math.tau * offsets * np.abs(fit.waves.amplitudes)) ** 2 <= _ON_GRID * variances).all()
    )


def _refine(search: Search, fit: Fit | None, k: int) -> Found | None:
    """None if the waves leave more than noise. Gives up if no fit would be accurate enough."""
    n, precision = search.problem.n, search.problem.precision
    while fit:
        waves, rows, left = fit.waves, fit.comb.rows, fit.left
        search.spend(_COST_OF_JUDGING)
        power, apart = call(wave_power, n, waves)
        floor = precision.nearly_exact * float(np.vdot(waves.amplitudes, waves.amplitudes).real)
        levels = None if fit.noise <= floor else _residual_spectrum(search, fit)
        line = 0.0 if levels is None or left <= search.problem.quantisation else levels.max()
        if line > left * max(_MOST_LINE, _WHITE_PEAK / rows):
            return None
        if not power > _MOST_CANCELLED * apart:
            return None
        if not search.leaves_noise(waves, fit.noise, floor, max(fit.peak, _seen(search, waves))):
            return None
        search.waves = waves
        indices, values = _largest(search, waves, k)
        growth, error = _shortfall(search, fit, indices, np.abs(values), k, power, levels)
        if growth <= 1:
            order = indices[:k].argsort()
            indices, values = indices[order], values[order]
            explained = float(np.vdot(values, values).real)
            error = n * (error + math.sqrt(precision.rounding * power))
            rest = max(power - explained, 0) + left
            return Found(indices, values * n, "sinusoids", rest, explained, error)
        rows <<= min(max(math.ceil(math.log2(growth)), 1), 20)
        if rows > min(_MOST_ROWS, n // WIDTH):
            raise GiveUp
        fit = _pruned_fit(search, waves, rows)
    return None


def _seen(search: Search, waves: Waves) -> float:
    """The most power left in a sample of the earlier subsamplings, which may hold a click."""
    peak = 0.0
    for hashed in search.suspects:
        if len(hashed.shifts) == WIDTH and not hashed.taps.size:
            comb, table = (
                Comb(hashed.shifts, hashed.stride, hashed.bins),
                search.work.table(1, hashed.bins),
            )
            peak = max(peak, call(subtract_waves, search.source, comb, waves, table)[1])
    return peak


def _residual_spectrum(search: Search, fit: Fit) -> Doubles:
    """The power at each aliased frequency, in steps of half a bin, as a mean over the lanes."""
    rows = fit.comb.rows
    search.spend(_COST_OF_ROW * rows)
    parts = fit.residual.rows[: 2 * WIDTH * rows].reshape(rows, 2, WIDTH)
    lanes = np.zeros((WIDTH, 2 * rows), complex)
    lanes.real[:, :rows], lanes.imag[:, :rows] = parts[:, 0].T, parts[:, 1].T
    squares = np.square(np.fft.fft(lanes, out=lanes).view(float)).sum(axis=0)
    return np.asarray((squares[::2] + squares[1::2]) / (WIDTH * rows * rows))


def _largest(search: Search, waves: Waves, k: int) -> tuple[Indices, Values]:
    """The k largest bins over n, largest first, and the next two."""
    n, count = search.problem.n, len(waves.bins)
    size = min(k + 2, n)
    search.spend(_COST_OF_TERM * size * (count + 4))
    indices, values = np.empty(size, np.int64), np.empty(size, complex)
    # A flat spectrum, as of a wave that dies within a few samples, has no bins to single out.
    most_steps = int(search.budget / (_COST_OF_TERM * (count + 4))) + 8 * size
    if not call(largest_bins, n, waves, search.problem.real, most_steps, indices, values):
        raise GiveUp
    return indices, values


def _deviations(n: int, fit: Fit, indices: Indices) -> Doubles:
    """The standard deviation of each bin: the fit's own, and the noise that the true bin has."""
    waves, step = fit.waves, 1e-4  # bins: a derivative by this difference has four digits
    gains = np.empty((2, len(indices), len(waves.bins)), complex)
    call(fill_gains, n, waves, indices, gains[0])
    moved = waves._replace(offsets=waves.offsets + step)
    call(fill_gains, n, moved, indices, gains[1])
    slopes = np.concatenate([gains[0], (gains[1] - gains[0]) / (1j * math.tau * step)], axis=1)
    variances = np.einsum("ij,ij->i", slopes @ _covariance(fit), slopes.conj()).real
    return np.asarray(np.sqrt(np.abs(variances) + fit.noise / n))


def _shortfall(
    search: Search, fit: Fit, indices: Indices, sizes: Doubles, k: int, power: float,
    levels: Doubles | None,
) -> tuple[float, float]:  # fmt: skip
    """By how much the fit must grow, at most 1 if k bins stand; and their error, over n."""
    n, rows, weakest, left = search.problem.n, fit.comb.rows, float(sizes[k - 1]), fit.left
    tolerance = search.tolerance(left, power)
    if levels is None:
        if search.problem.precision is DOUBLE:
            tolerance = min(tolerance, _EXACT_TOLERANCE)
        # By Parseval's theorem no bin of the residual is larger, and most are far smaller.
        bound = math.sqrt(fit.noise + ROUNDING * power)
        if bound <= tolerance * weakest:
            return 1, bound
        levels = _residual_spectrum(search, fit)
    if not left / n * math.log(1 / _RISK) < (tolerance * weakest) ** 2:
        raise GiveUp  # the true bins hold more noise than that
    deviations = _deviations(n, fit, indices)
    # A line in the residual may be a faint wave that shares a bin with those found.
    aliases = np.rint(indices * (fit.comb.spacing / n) % 1 * len(levels)).astype(int)
    lines = np.sqrt(np.maximum(levels[aliases % len(levels)] - _WHITE_PEAK * left / rows, 0))
    margins = (tolerance * sizes / (deviations + lines / 2))[:k] ** 2
    growth = _SCALLOP * float(levels.max()) / weakest**2
    while np.exp(-margins * max(growth, 1)).sum() > _RISK * (1 + search.problem.real):
        growth = 2 * max(growth, 1)
        if growth > _MOST_ROWS:
            raise GiveUp
    cheap = 4 * rows * max(len(fit.waves.bins), 6) <= _WORK_FOR_A_TIE and 32 * WIDTH * rows <= n
    if cheap and _tied(n, indices, sizes, deviations, k):
        growth = max(growth, 4)
    error = float((5 * deviations + lines)[:k].max()) + math.sqrt(ROUNDING * power)
    if not math.isfinite(growth + error):
        raise GiveUp
    return growth, error


def _tied(n: int, indices: Indices, sizes: Doubles, deviations: Doubles, k: int) -> bool:
    """Whether noise may decide which bins are the k largest. A bin and its mirror count as one."""
    split = k < len(sizes) and indices[k - 1] + indices[k] == n
    ranks = [rank for rank in ((k - 2, k) if split else (k - 1,)) if 0 <= rank < len(sizes) - 1]
    return any(sizes[rank] - sizes[rank + 1] < _APART * deviations[rank] for rank in ranks)
