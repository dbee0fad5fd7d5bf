"""`sfft` and `SfftPlan`: the public face of the sparse FFT, which checks the arguments."""

import numbers
import operator
import os
import warnings
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from primetone.base._errors import PrimetoneError
from primetone.sparse_fft._batch import transform_batch
from primetone.sparse_fft._methods import NAMED_METHODS
from primetone.sparse_fft._spectrum import SparseSpectrum
from primetone.sparse_fft._transform import Request, Transform

_METHODS = ("auto", "dense", *NAMED_METHODS)
_NORM_EXPONENTS = {None: 0.0, "backward": 0.0, "ortho": -0.5, "forward": -1.0}


def _whole(name: str, value: Any) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or np.ndim(value):
        raise PrimetoneError(f"{name} must be a whole number; got {value!r}")
    try:
        return operator.index(value)
    except TypeError:
        raise PrimetoneError(f"{name} must be a whole number; got {value!r}") from None


def _one_of(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise PrimetoneError(f"{name} must be one of {listed}; got {value!r}")


def _request(n: Any, k: Any, norm: Any, method: Any, rtol: Any, check: Any, seed: Any) -> Request:
    n, seed = _whole("n", n), _whole("seed", seed)
    if n < 1:
        raise PrimetoneError(f"the signal is empty: its length must be at least 1; got {n}")
    _one_of("norm", norm, tuple(_NORM_EXPONENTS))
    _one_of("method", method, _METHODS)
    _one_of("check", check, ("samples", "all"))
    if k is not None and not 1 <= (k := _whole("k", k)) <= n:
        raise PrimetoneError(
            f"k must be from 1 to the signal's length, {n:,}; got {k:,}. "
            "Leave k out to find the tones above the noise"
        )
    if k is None and method in NAMED_METHODS:
        raise PrimetoneError(f"method {method!r} needs k; give k, or use method 'auto'")
    if rtol is not None and not (isinstance(rtol, numbers.Real) and 1e-12 <= float(rtol) <= 1):
        raise PrimetoneError(f"rtol must be a number from 1e-12 to 1; got {rtol!r}")
    rtol = None if rtol is None else float(rtol)
    return Request(n, k, n ** _NORM_EXPONENTS[norm], method, rtol, check == "all", seed)


def _as_signal(x: ArrayLike, axis: int) -> tuple[NDArray[Any], int]:
    """The array, never a copy of one, and the length of its transformed axis."""
    if type(x) is np.ndarray and x.ndim == 1 and type(axis) is int and axis == -1:
        return x, len(x)
    if isinstance(x, np.ma.MaskedArray) and np.ma.getmask(x).any():
        raise PrimetoneError("x has masked samples; fill them first, for example with x.filled(0)")
    try:
        array = np.asarray(x)
    except ValueError as error:
        raise PrimetoneError(f"x must be an array of numbers: {error}") from None
    if array.ndim == 0:
        raise PrimetoneError(f"x must be an array with at least one axis; got {x!r:.60}")
    if not -array.ndim <= _whole("axis", axis) < array.ndim:
        raise PrimetoneError(f"axis {axis} is out of range for an array of shape {array.shape}")
    if array.size == 0:
        raise PrimetoneError(f"x is empty: its shape is {array.shape}; give at least one sample")
    return array, array.shape[axis]


def _axis_hint(shape: tuple[int, ...], axis: int) -> str:
    """Advice for a table whose rows are samples, if `axis` is not its longest."""
    longest = int(np.argmax(shape))
    if shape[longest] == shape[axis]:
        return ""
    return (
        f"x has shape {shape}, and axis {axis} is transformed. "
        f"If its {shape[longest]:,} samples lie along axis {longest}, give axis={longest}"
    )


def _threads(workers: int | None) -> int:
    if workers is None:
        return 1
    workers, cores = _whole("workers", workers), os.cpu_count() or 1
    if workers == 0 or workers < -cores:
        raise PrimetoneError(
            f"workers must be positive, or from -1 (every core) to {-cores}; got {workers}"
        )
    return workers if workers > 0 else cores + 1 + workers


class SfftPlan:
    """A sparse FFT of one length, planned once and then called like `sfft`.

    `n` is the length. The plan is made ready for samples of `dtype`, and takes other types too.
    The other arguments are those of `sfft`. Threads may share a plan.

    >>> plan = SfftPlan(2**20, 10)
    >>> plan(np.ones(2**20)).indices
    array([0])
    """

    __slots__ = ("_options", "_request", "_transforms")

    def __init__(
        self,
        n: int,
        k: int | None = None,
        *,
        dtype: DTypeLike = np.complex128,
        norm: str | None = None,
        method: str = "auto",
        rtol: float | None = None,
        check: str = "samples",
        seed: int = 0,
    ) -> None:
        self._request = _request(n, k, norm, method, rtol, check, seed)
        self._options: dict[str, Any]
        self._options = {"norm": norm, "method": method, "rtol": rtol, "check": check, "seed": seed}
        self._transforms: dict[np.dtype[Any], Transform] = {}
        self._prepare(np.dtype(dtype))

    @property
    def n(self) -> int:
        return self._request.n

    @property
    def k(self) -> int | None:
        return self._request.k

    def __call__(
        self, x: ArrayLike, *, axis: int = -1, workers: int | None = None
    ) -> SparseSpectrum:
        array, n = _as_signal(x, axis)
        if n != self._request.n:
            raise PrimetoneError(
                f"this plan is for signals of length {self.n:,}; got {n:,}. "
                + (_axis_hint(array.shape, axis) if self.n in array.shape else "Make another plan")
            )
        return self._run(array, axis, workers)

    def __repr__(self) -> str:
        return f"SfftPlan(n={self.n}, k={self.k}, method={self._request.method!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        """Only the arguments are pickled, so that any later version can plan from them."""
        return partial(SfftPlan, **self._options), (self.n, self.k)

    def _prepare(self, dtype: np.dtype[Any]) -> Transform:
        if dtype.kind not in "biufc":
            raise PrimetoneError(f"x must hold real or complex numbers; got dtype {dtype}")
        self._transforms[dtype] = transform = Transform(self._request, dtype)
        return transform

    def _run(self, array: NDArray[Any], axis: int, workers: int | None) -> SparseSpectrum:
        transform = self._transforms.get(array.dtype) or self._prepare(array.dtype)
        threads = _threads(workers)
        if array.ndim == 1:
            return transform.run(array)
        if array.shape[axis] == 1 and (hint := _axis_hint(array.shape, axis)):
            warnings.warn(f"each signal has only one sample: {hint}", stacklevel=3)
        return transform_batch(transform, array, axis, threads)


def _plan(
    n: int, k: Any, dtype: Any, norm: Any, method: Any, rtol: Any, check: Any, seed: Any
) -> SfftPlan:
    return SfftPlan(n, k, dtype=dtype, norm=norm, method=method, rtol=rtol, check=check, seed=seed)


_cached_plan = lru_cache(maxsize=32, typed=True)(_plan)
# The last plain call's length, type, k and transform. Hashing all the arguments takes far longer.
_last: list[tuple[Any, ...]] = [(0, None, None, None)]
# The defaults, which a plain call is known to have by their identity.
_LAST_AXIS, _AUTO, _SAMPLES, _FIRST_SEED = -1, "auto", "samples", 0


def sfft(
    x: ArrayLike,
    k: int | None = None,
    *,
    axis: int = -1,
    norm: str | None = None,
    workers: int | None = None,
    method: str = "auto",
    rtol: float | None = None,
    check: str = "samples",
    seed: int = 0,
) -> SparseSpectrum:
    """The `k` largest coefficients of `scipy.fft.fft(x)`, from few samples where that is possible.

    That is so for tones on bins, and for a few sinusoids at any frequencies, steady or decaying.
    A sparse answer is checked on other samples: in every 1% of the array, and on 1,024 in a row. If
    none passes, or a dense FFT is cheaper, the dense FFT answers. `x` is never changed, and a
    sparse path does not copy it.

    Args:
        x: Real or complex samples of any length, type and layout.
        k: The most coefficients to return. Left out: all tones above the noise.
        axis: The axis to transform. Any others make a batch.
        norm: "backward" (the default), "ortho" or "forward", as in `scipy.fft`.
        workers: Threads for a batch; -1 for every core.
        method: "auto"; "dense"; "sinusoids", to fit them however short the array; "exact" or
            "general", the algorithms of Hassanieh, Indyk, Katabi and Price; "aafft", that of
            Gilbert, Muthukrishnan and Strauss; or "deterministic", Iwen's.
        rtol: In noise, the relative error allowed in each value. The default is 2%, easing to 10%
            in heavy noise. For "general", the epsilon of its l2/l2 bound (default 0.5).
        check: "samples", or "all" to read every sample, which also catches a lone click.
        seed: Chooses the samples. The same arguments always give the same answer.

    Raises:
        PrimetoneError: For an empty array, k out of range, or a non-finite sample among those read.

    >>> x = np.exp(2j * np.pi * 5 * np.arange(2**16) / 2**16)
    >>> sfft(x, 1).indices
    array([5])
    """
    plain = (
        type(x) is np.ndarray and x.ndim == 1 and axis is _LAST_AXIS and seed is _FIRST_SEED
        and norm is None and workers is None and rtol is None
        and method is _AUTO and check is _SAMPLES
    )  # fmt: skip
    array: Any = x
    if plain:
        length, dtype, last_k, transform = _last[0]
        if len(array) == length and array.dtype is dtype and type(k) is int and k == last_k:
            return transform.run(array)  # type: ignore[no-any-return]
    array, n = _as_signal(x, axis)
    if array.ndim > 1 and isinstance(k, numbers.Integral) and n < int(k) <= max(array.shape):
        raise PrimetoneError(
            f"k must be from 1 to the signal's length, {n:,}; got {k:,}. "
            + _axis_hint(array.shape, axis)
        )
    try:
        plan = _cached_plan(n, k, array.dtype, norm, method, rtol, check, seed)
    except TypeError:  # an argument that cannot be hashed
        plan = _plan(n, k, array.dtype, norm, method, rtol, check, seed)
    if plain:
        _last[0] = n, array.dtype, k, plan._transforms[array.dtype]
    return plan._run(array, axis, workers)
