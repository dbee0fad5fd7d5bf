"""Inner steps of the search and the sampler as vector instructions. They check no bounds."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from primetone.jit._lanes import (
    WIDTH,
    call_llvm,
    instruction,
    lane_sums,
    repeated,
    shuffle,
    times_plus,
)
from primetone.jit._pointers import Memory

SCANNED_POINTS = 64
"""One for each bit of an integer."""
LOBE_POINTS = 16
"""A main lobe is 8 bins wide, and padding to a power of two gives under 2 points a bin."""
SORTED_AT_ONCE = 8

_SORTING_NETWORK = "02 13 46 57 04 15 26 37 01 23 45 67 24 35 14 36 12 34 56"
"""The fewest exchanges that sort eight values in six layers."""
_FLOAT = ir.FloatType()


@instruction
def count_above(typing: Any, power: Any, first: Any, limit: Any) -> Any:
    """How many of 64 points from `first` are above `limit`: a fifth of `peak_bits`' work."""

    def lower(*call: Any) -> Any:
        memory, vector = Memory(*call), ir.VectorType(_FLOAT, SCANNED_POINTS)
        builder, (power, first, limit) = memory.builder, memory.arguments
        here = memory.load(memory.at(power, first), vector)
        high = builder.fcmp_ordered(">", here, repeated(builder, SCANNED_POINTS, limit))
        return builder.ctpop(builder.bitcast(high, first.type))

    return types.int64(power, types.int64, types.float32), lower


@instruction
def peak_bits(typing: Any, power: Any, first: Any, limit: Any) -> Any:
    """A bit for each of 64 points from `first`: set if it is a local maximum above `limit`."""

    def lower(*call: Any) -> Any:
        memory, vector = Memory(*call), ir.VectorType(_FLOAT, SCANNED_POINTS)
        builder, (power, first, limit) = memory.builder, memory.arguments
        here, after = (memory.load(memory.at(power, first, n), vector) for n in (0, 1))
        high, falls = (
            builder.bitcast(builder.fcmp_ordered(">", here, other), first.type)
            for other in (repeated(builder, SCANNED_POINTS, limit), after)
        )
        edge = builder.fcmp_ordered(
            ">", *(builder.load(memory.at(power, first, n)) for n in (-1, 0))
        )
        fell = builder.or_(builder.shl(falls, first.type(1)), builder.zext(edge, first.type))
        return builder.and_(builder.and_(high, falls), builder.not_(fell))

    return types.int64(power, types.int64, types.float32), lower


@instruction
def sort_few(typing: Any, values: Any, count: Any) -> Any:
    """Sort the first `count` of eight doubles, without a branch. The rest become infinite."""

    def lower(*call: Any) -> None:
        memory = Memory(*call)
        builder, (values, count) = memory.builder, memory.arguments
        places = [memory.at(values, count.type(n)) for n in range(SORTED_AT_ONCE)]
        beyond = ir.DoubleType()(math.inf)
        held = [
            builder.select(builder.icmp_signed("<", count.type(n), count), builder.load(at), beyond)
            for n, at in enumerate(places)
        ]
        for low, high in (map(int, pair) for pair in _SORTING_NETWORK.split()):
            a, b = held[low], held[high]
            held[low] = builder.select(builder.fcmp_ordered("<", a, b), a, b)
            held[high] = builder.select(builder.fcmp_ordered(">", a, b), a, b)
        for at, value in zip(places, held, strict=True):
            builder.store(value, at)

    return types.void(values, types.int64), lower


def _polynomial(builder: Any, shape: Sequence[float], x: Any) -> Any:
    """Highest power first. Estrin's scheme waits for a third as many products as Horner's."""
    terms = [x.type([float(term)] * x.type.count) for term in reversed(shape)]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        unpaired = terms[len(terms) // 2 * 2 :]
        terms = [times_plus(builder, high, x, low) for low, high in pairs] + unpaired
        x = builder.fmul(x, x)
    return terms[0]


def lobe_subtractor(shape: Sequence[float], reach: float, core: float) -> Callable[..., None]:
    """`subtract(points, mask, first, count, offset, step, amount)`, for one shape of lobe.

    It takes `amount` times the lobe from `count` points, `d = offset + n * step` bins from its top,
    and raises their mask to 1 within `reach` bins and to 2 within `core`. `shape` is a polynomial
    in `2 (d / reach)^2 - 1`, highest power first. All 16 points from `first` are read and written.
    """
    reals, marks = (ir.VectorType(kind, LOBE_POINTS) for kind in (_FLOAT, ir.IntType(8)))

    def constant(value: float) -> Any:
        return reals([float(value)] * LOBE_POINTS)

    def lower(*call: Any) -> None:
        memory = Memory(*call)
        builder, (points, mask, first, count, offset, step, amount) = (
            memory.builder,
            memory.arguments,
        )
        count = builder.trunc(count, marks.element)
        count, offset, step = (repeated(builder, LOBE_POINTS, x) for x in (count, offset, step))
        distance = times_plus(builder, reals(list(map(float, range(LOBE_POINTS)))), step, offset)
        counted = builder.icmp_unsigned("<", marks(list(range(LOBE_POINTS))), count)
        square = builder.select(counted, builder.fmul(distance, distance), constant(reach**2))
        t = times_plus(builder, square, constant(2 / reach**2), constant(-1))
        value = _polynomial(builder, shape, t)
        in_lobe, in_core = (
            builder.fcmp_ordered("<", square, constant(x**2)) for x in (reach, core)
        )
        value = builder.select(in_lobe, value, constant(0))
        doubled = shuffle(builder, value, value, [lane // 2 for lane in range(2 * LOBE_POINTS)])
        parts = (builder.fneg(builder.extract_value(amount, part)) for part in (0, 1))
        less, place = repeated(builder, 2 * LOBE_POINTS, *parts), memory.at(points, first)
        memory.store(place, times_plus(builder, doubled, less, memory.load(place, doubled.type)))
        depth = builder.add(builder.zext(in_lobe, marks), builder.zext(in_core, marks))
        place = memory.at(mask, first)
        deeper = call_llvm(builder, "llvm.umax.v16i8", marks, depth, memory.load(place, marks))
        memory.store(place, deeper)

    def typer(
        typing: Any, points: Any, mask: Any, first: Any, count: Any, at: Any, step: Any, amount: Any
    ) -> Any:
        whole, single = types.int64, types.float32
        return types.void(points, mask, whole, whole, single, single, types.complex64), lower

    return instruction(typer)


@instruction
def blended_dot(
    _: Any, values: Any, at: Any, offset: Any, weights: Any, row: Any, width: Any, blend: Any
) -> Any:
    """Weigh `width` values by a blend of two rows; sum the even ones and the odd ones apart.

    numba leaves so short a loop scalar. `width` is a multiple of 8, and sums have `offset`'s type.
    """

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        memory = Memory(context, builder, signature, arguments)
        data, first, zero, table, entry, count, share = memory.arguments
        vector = ir.VectorType(context.get_value_type(offset), WIDTH)

        def load(kind: Any, place: Any) -> Any:
            loaded = memory.load(place, ir.VectorType(context.get_value_type(kind.dtype), WIDTH))
            if isinstance(kind.dtype, types.Integer):
                return (builder.sitofp if kind.dtype.signed else builder.uitofp)(loaded, vector)
            return loaded if loaded.type == vector else builder.fpext(loaded, vector)

        share = context.cast(builder, share, blend, offset)
        zero, share = repeated(builder, WIDTH, zero), repeated(builder, WIDTH, share)
        total = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range_slice(builder, count.type(0), count, count.type(WIDTH)) as (k, _):
            tap = builder.add(entry, k)
            low, high = (load(weights, memory.at(table, tap, n, count)) for n in (0, 1))
            weight = times_plus(builder, builder.fsub(high, low), share, low)
            sample = builder.fsub(load(values, memory.at(data, builder.add(first, k))), zero)
            builder.store(times_plus(builder, weight, sample, builder.load(total)), total)
        sums = lane_sums(builder, builder.load(total), 2)
        return context.make_tuple(builder, signature.return_type, sums)

    return types.UniTuple(offset, 2)(values, at, offset, weights, row, width, blend), lower
