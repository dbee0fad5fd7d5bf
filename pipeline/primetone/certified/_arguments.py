"""Checking what callers pass in."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.base._errors import PrimetoneError
from primetone.certified._design import (
    METHODS,
    MOST_SAMPLES,
    Design,
    Request,
    choose_design,
)

MOST_LENGTH_BITS = 512  # planning takes lengths as floats, which end at 2^1024
_LEAST_EPSILON = 1e-9  # k / epsilon terms would need more than `MOST_SAMPLES`


def whole(value: object, name: str, least: int = 1, most: int | None = None) -> int:
    """A whole number, which may be written like 1e6."""
    if isinstance(value, float) and abs(value) <= 2**53 and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise PrimetoneError(f"{name} must be a whole number, at least {least}; got {value!r}")
    if most is not None and value > most:
        raise PrimetoneError(f"{name} must be at most {most:,}; got {value:,}")
    return int(value)


def _real(value: object) -> float:
    return float(value) if isinstance(value, numbers.Real) else np.nan


def checked_design(
    length: int,
    k: int,
    epsilon: float | None,
    probability: float | None,
    seed: int | None,
    method: str | None,
    max_samples: int,
) -> Design:
    if length > 2**MOST_LENGTH_BITS:
        raise PrimetoneError(
            f"at most 2^{MOST_LENGTH_BITS} frequencies or entries can be searched; "
            f"got about 2^{length.bit_length() - 1}"
        )
    if epsilon is not None and not _LEAST_EPSILON <= _real(epsilon) <= 1:
        raise PrimetoneError(
            f"epsilon must be from {_LEAST_EPSILON:g} to 1, or None for exactly k terms; "
            f"got {epsilon!r}"
        )
    if probability is not None and not 0 < _real(probability) <= 1:
        raise PrimetoneError(
            "probability is the chance of success, above 0 and at most 1, such as 0.99; "
            f"got {probability!r}"
        )
    if method is not None and method not in METHODS:
        raise PrimetoneError(
            f"method must be one of {', '.join(METHODS)}, or None for the cheapest; got {method!r}"
        )
    request = Request(
        length,
        min(k, length),
        None if epsilon is None else float(epsilon),
        None if probability is None or probability == 1 else float(probability),
    )
    return choose_design(
        request,
        method,
        None if seed is None else whole(seed, "seed", 0),
        whole(max_samples, "max_samples", most=MOST_SAMPLES),
    )


def numeric_array(values: object, count: int, source: str, unit: str) -> NDArray[Any]:
    """`values` as an array of `count` numbers. `source` says where they came from, in errors."""
    try:
        array = np.asarray(values)
        if array.dtype == object and array.ndim:
            array = array.astype(np.complex128)
    except (TypeError, ValueError, OverflowError) as error:
        raise PrimetoneError(f"{source} must be an array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise PrimetoneError(f"{source} must be an array of numbers; got {values!r:.60}")
    if array.shape != (count,):
        raise PrimetoneError(
            f"{source} must have shape ({count},), one value for each {unit}; "
            f"got shape {array.shape}"
        )
    return array


def first_not_finite(values: NDArray[Any]) -> tuple[int, str] | None:
    """The place of the first NaN or infinity, and which it is."""
    finite = np.isfinite(values)
    if finite.all():
        return None
    place = int(finite.argmin())
    return place, "NaN" if np.isnan(values[place]) else "infinity"


def precision(values: NDArray[Any]) -> float:
    """The relative rounding error of the values' own type."""
    return float(np.finfo(values.dtype).eps) if values.dtype.kind in "fc" else 0.0
