"""Reading samples in place, whatever their type, byte order, stride or alignment.

An array reaches the kernels as four integers, so one compiled kernel serves every kind of array.
The caller keeps the array alive.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import signature

from primetone.jit._compile import inner
from primetone.jit._lanes import COMPLEXES, VECTOR, Complexes, instruction, join, pair, shuffle
from primetone.jit._pointers import as_doubles, scratch

# Address, stride in bytes, length, and the code from `type_code`.
Source: TypeAlias = tuple[int, int, int, int]

_SIZE, _FLOAT, _SIGNED, _COMPLEX, _SWAPPED = 15, 16, 32, 64, 128
_FLOAT32, _FLOAT64 = _FLOAT | 4, _FLOAT | 8
_COMPLEX64, _COMPLEX128 = _COMPLEX | _FLOAT32, _COMPLEX | _FLOAT64


def type_code(dtype: np.dtype[Any]) -> int | None:
    """How the kernels know a type; None for half and extended precision, which they cannot read."""
    size = dtype.itemsize // 2 if dtype.kind == "c" else dtype.itemsize
    kind = {"c": _COMPLEX | _FLOAT, "f": _FLOAT, "i": _SIGNED}.get(dtype.kind, 0)
    if kind & _FLOAT and size not in (4, 8):
        return None
    return size | kind | (0 if dtype.isnative else _SWAPPED)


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


_f4, _f8 = map(_number_reader, (types.float32, types.float64))
_i1, _i2, _i4, _i8 = map(_number_reader, (types.int8, types.int16, types.int32, types.int64))
_u1, _u2, _u4, _u8 = map(_number_reader, (types.uint8, types.uint16, types.uint32, types.uint64))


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


_row_c16, _row_f8 = _row_reader(ir.DoubleType(), 2), _row_reader(ir.DoubleType(), 1)
_row_c8, _row_f4 = _row_reader(ir.FloatType(), 2), _row_reader(ir.FloatType(), 1)


@inner(ordered=True)
def _read_any(address: int, code: int) -> complex:
    size, swap = code & _SIZE, code & _SWAPPED != 0
    if code & _FLOAT:
        second = address + size if code & _COMPLEX else address
        re = _f8(address, swap) if size == 8 else _f4(address, swap)
        im = _f8(second, swap) if size == 8 else _f4(second, swap)
        return complex(re, im if code & _COMPLEX else 0.0)
    signed = code & _SIGNED != 0
    if size == 1:
        re = _i1(address, swap) if signed else _u1(address, swap)
    elif size == 2:
        re = _i2(address, swap) if signed else _u2(address, swap)
    elif size == 4:
        re = _i4(address, swap) if signed else _u4(address, swap)
    else:
        re = _i8(address, swap) if signed else _u8(address, swap)
    return complex(re, 0.0)


@inner(ordered=True, inline=True)
def read_sample(source: Source, index: int) -> complex:
    address = source[0] + index * source[1]
    if source[3] == _COMPLEX128:
        return complex(_f8(address, False), _f8(address + 8, False))
    return _read_any(address, source[3])


@inner(ordered=True)
def _read_row_by_sample(source: Source, first: int, second: int) -> Complexes:
    halves = scratch()
    numbers = as_doubles(halves)
    for place in range(8):
        index = (first if place < 4 else second) + (place & 3)
        if index >= source[2]:
            index -= source[2]
        value = _read_any(source[0] + index * source[1], source[3])
        numbers[place], numbers[8 + place] = value.real, value.imag
    return join(halves[0], halves[1])


@inner(ordered=True, inline=True)
def read_row(source: Source, first: int, second: int) -> Complexes:
    """Four samples from index `first` on and four from `second` on, wrapping round the end."""
    address, stride, n, code = source
    if first + 4 <= n and second + 4 <= n:
        low, high = address + first * stride, address + second * stride
        if code == _COMPLEX128 and stride == 16:
            return _row_c16(low, high)
        if code == _COMPLEX64 and stride == 8:
            return _row_c8(low, high)
        if code == _FLOAT64 and stride == 8:
            return _row_f8(low, high)
        if code == _FLOAT32 and stride == 4:
            return _row_f4(low, high)
    return _read_row_by_sample(source, first, second)
