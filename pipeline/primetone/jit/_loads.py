"""Loads from any address, named by numpy's type codes. They give doubles."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import signature

from primetone.jit._lanes import COMPLEXES, VECTOR, instruction, pair, shuffle


def _number_reader(kind: Any) -> Callable[..., Any]:
    def typer(typing: Any, address: Any, swapped: Any) -> Any:
        def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
            word = ir.IntType(kind.bitwidth)
            raw = builder.load(builder.inttoptr(args[0], word.as_pointer()), align=1)
            if kind.bitwidth > 8:
                raw = builder.select(args[1], builder.bswap(raw), raw)
            value = builder.bitcast(raw, context.get_value_type(kind))
            return context.cast(builder, value, kind, types.float64)

        return signature(types.float64, types.int64, types.boolean), lower

    return instruction(typer)


f4, f8 = map(_number_reader, (types.float32, types.float64))
i1, i2, i4, i8 = map(_number_reader, (types.int8, types.int16, types.int32, types.int64))
u1, u2, u4, u8 = map(_number_reader, (types.uint8, types.uint16, types.uint32, types.uint64))


def _row_reader(component: Any, components: int) -> Callable[..., Any]:
    """Reads four neighbouring samples from each of two addresses."""
    cluster = ir.VectorType(component, 4 * components)

    def typer(typing: Any, first: Any, second: Any) -> Any:
        def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
            low, high = (
                builder.load(builder.inttoptr(address, cluster.as_pointer()), align=1)
                for address in args
            )
            halves = [ir.Constant(VECTOR, None)] * 2
            for half in range(components):
                picked = shuffle(builder, low, high, range(half, 8 * components, components))
                halves[half] = picked if picked.type == VECTOR else builder.fpext(picked, VECTOR)
            return pair(builder, *halves)

        return signature(COMPLEXES, types.int64, types.int64), lower

    return instruction(typer)


row_c16, row_f8 = _row_reader(ir.DoubleType(), 2), _row_reader(ir.DoubleType(), 1)
row_c8, row_f4 = _row_reader(ir.FloatType(), 2), _row_reader(ir.FloatType(), 1)
