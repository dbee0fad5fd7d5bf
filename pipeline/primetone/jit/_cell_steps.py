"""Inner steps of the emissions' search as vector instructions. They check no bounds."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from primetone.jit._lanes import WIDTH, call_llvm, instruction, repeated, shuffle, times_plus
from primetone.jit._pointers import Memory

_FLOAT = ir.FloatType()


def _complex_product(builder: Any, first: Any, second: Any) -> Any:
    """Of vectors that hold real and imaginary parts in turn."""
    lanes = range(first.type.count)
    re, im = (shuffle(builder, second, second, [n & ~1 | part for n in lanes]) for part in (0, 1))
    swapped = builder.fmul(shuffle(builder, first, first, [n ^ 1 for n in lanes]), im)
    signed = shuffle(
        builder, builder.fneg(swapped), swapped, [n + n % 2 * len(lanes) for n in lanes]
    )
    return times_plus(builder, first, re, signed)


@instruction
def turn_eight(typing: Any, values: Any, first: Any, ramp: Any, factor: Any, out: Any) -> Any:
    """`out[n] = values[n] * ramp[n - first] * factor`, for eight complex64 values from `first`.

    The compiler leaves such a loop scalar whenever `out` is `values`.
    """

    def lower(*call: Any) -> None:
        memory, vector = Memory(*call), ir.VectorType(_FLOAT, 2 * WIDTH)
        builder, (values, first, ramp, factor, out) = memory.builder, memory.arguments
        factors = repeated(builder, 2 * WIDTH, *cgutils.unpack_tuple(builder, factor, 2))
        turns = _complex_product(builder, memory.load(ramp, vector), factors)
        turned = _complex_product(builder, memory.load(memory.at(values, first), vector), turns)
        memory.store(memory.at(out, first), turned)

    return types.void(values, types.int64, ramp, types.complex64, out), lower


@instruction
def add_weighted_eight(
    typing: Any, values: Any, weights: Any, first: Any, total: Any, out: Any
) -> Any:
    """`out += values * weights` and `total += weights`, for eight entries from `first`.

    The compiler leaves such a loop scalar if `weights` and `total` are rows of one array.
    """

    def lower(*call: Any) -> None:
        memory = Memory(*call)
        builder, (values, weights, first, total, out) = memory.builder, memory.arguments
        values, weights, total, out = (
            memory.at(row, first) for row in (values, weights, total, out)
        )
        shares = memory.load(weights, ir.VectorType(_FLOAT, WIDTH))
        doubled = shuffle(builder, shares, shares, [lane // 2 for lane in range(2 * WIDTH)])
        given, before = (memory.load(place, doubled.type) for place in (values, out))
        memory.store(out, times_plus(builder, given, doubled, before))
        memory.store(total, builder.fadd(memory.load(total, shares.type), shares))

    return types.void(values, weights, types.int64, total, out), lower


@instruction
def add_sixteen(typing: Any, levels: Any, powers: Any, share: Any) -> Any:
    """`levels += powers * share`, which the compiler leaves scalar for rows of one array."""

    def lower(*call: Any) -> None:
        memory, vector = Memory(*call), ir.VectorType(_FLOAT, 2 * WIDTH)
        builder, (levels, powers, share) = memory.builder, memory.arguments
        new, old = (memory.load(row, vector) for row in (powers, levels))
        memory.store(levels, times_plus(builder, new, repeated(builder, 2 * WIDTH, share), old))

    return types.void(levels, powers, types.float32), lower


@instruction
def raise_sixteen(typing: Any, levels: Any, powers: Any, share: Any) -> Any:
    """`levels = max(levels, powers * share)`. The compiler's masked store would stall the next."""

    def lower(*call: Any) -> None:
        memory, vector = Memory(*call), ir.VectorType(_FLOAT, 2 * WIDTH)
        builder, (levels, powers, share) = memory.builder, memory.arguments
        new = builder.fmul(memory.load(powers, vector), repeated(builder, 2 * WIDTH, share))
        old = memory.load(levels, vector)
        whole = ir.VectorType(ir.IntType(32), 2 * WIDTH)  # powers are in the order of their bits
        both = [builder.bitcast(value, whole) for value in (new, old)]
        memory.store(levels, call_llvm(builder, f"llvm.smax.v{whole.count}i32", whole, *both))

    return types.void(levels, powers, types.float32), lower
