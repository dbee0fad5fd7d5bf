"""Phases on eight lanes, to the last bit or so. Angles are in turns, which reduce exactly."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba.core.typing.templates import signature

from primetone.jit._compile import inner
from primetone.jit._lanes import (
    REALS,
    VECTOR,
    WIDTH,
    Complexes,
    Reals,
    absolute,
    call_llvm,
    fused,
    imag,
    instruction,
    join,
    nearest,
    real,
    where,
)


def _polynomial(coefficients: Iterable[float]) -> Callable[..., Any]:
    """A polynomial, lowest coefficient first, by Estrin's scheme: the kernels wait on latency."""
    constants = [ir.Constant(VECTOR, [value] * WIDTH) for value in coefficients]

    def typer(typing: Any, x: Any) -> Any:
        def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
            def step(low: Any, high: Any, by: Any) -> Any:
                return call_llvm(builder, "llvm.fmuladd.v8f64", VECTOR, high, by, low)

            terms, by = constants[1:], args[0]
            while len(terms) > 1:
                pairs = zip(terms[::2], terms[1::2], strict=False)
                terms = [step(*pair, by) for pair in pairs] + terms[len(terms) & ~1 :]
                by = builder.fmul(by, by)
            return step(constants[0], terms[0], args[0])

        return signature(REALS, x), lower

    return instruction(typer)


_QUARTER = math.pi / 2
_sine = _polynomial(
    (-1) ** i * _QUARTER ** (2 * i + 1) / math.factorial(2 * i + 1) for i in range(9)
)
_cosine = _polynomial((-1) ** i * _QUARTER ** (2 * i) / math.factorial(2 * i) for i in range(9))
_arctangent = _polynomial((-1) ** i / (2 * i + 1) / math.tau for i in range(14))
_TAN_SIXTEENTH = math.tan(math.tau / 16)


@inner(ordered=True, inline=True)
def phasor(turns: Reals) -> Complexes:
    """exp(2 pi i turns), for |turns| < 5/8."""
    quarters = nearest(turns * 4.0)
    rest = turns * 4.0 - quarters
    square = rest * rest
    size = absolute(quarters)
    return join(_cosine(square), rest * _sine(square)) * join(1.0 - size, quarters * (2.0 - size))


@inner(ordered=True, inline=True)
def product_modulo(a: Reals, b: Reals, modulus: float) -> Reals:
    """a b modulo `modulus`, about -1/2 to 1/2 of it. Exact for whole numbers below 2^40."""
    high = a * b
    low = fused(a, b, 0.0 - high)
    return fused(nearest(high * (1.0 / modulus)), -modulus, high) + low


@inner(ordered=True, inline=True)
def root_of_unity(a: Reals, b: Reals, n: float) -> Complexes:
    """exp(2 pi i a b / n) for whole a and b."""
    return phasor(product_modulo(a, b, n) * (1.0 / n))


@inner(ordered=True, inline=True)
def angle(z: Complexes) -> Reals:
    """The argument in turns, from -1/2 to 1/2, within 1e-13."""
    x, y = absolute(real(z)), absolute(imag(z))
    steep = x < y
    small, large = where(steep, x, y), where(steep, y, x)
    far = large * _TAN_SIXTEENTH < small
    ratio = where(far, small - large, small) / where(far, small + large, large)
    turns = ratio * _arctangent(ratio * ratio) + where(far, 0.125, 0.0)
    turns = where(steep, 0.25 - turns, turns)
    turns = where(real(z) < 0.0, 0.5 - turns, turns)
    return where(imag(z) < 0.0, 0.0 - turns, turns)
