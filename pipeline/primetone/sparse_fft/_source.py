"""Reading samples in place, whatever their type, byte order, stride or alignment.

An array reaches the kernels as four integers, so one compiled kernel serves every kind of array.
The caller keeps the array alive.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from primetone.jit import _loads
from primetone.jit._compile import inner
from primetone.jit._lanes import Complexes, instruction, join
from primetone.jit._pointers import as_doubles, scratch

_SIZE, _FLOAT, _SIGNED, _COMPLEX, _SWAPPED = 15, 16, 32, 64, 128
_FLOAT32, _FLOAT64 = _FLOAT | 4, _FLOAT | 8
_COMPLEX64, _COMPLEX128 = _COMPLEX | _FLOAT32, _COMPLEX | _FLOAT64

# In bytes from the start of an array object, as numpy's C interface fixes them for all extensions.
_POINTER = np.dtype(np.intp).itemsize
_DATA, _STRIDES = object.__basicsize__, object.__basicsize__ + 3 * _POINTER


class Source(NamedTuple):
    address: int
    step: int  # bytes from one sample to the next
    n: int
    code: int  # from `type_code`


def type_code(dtype: np.dtype[Any]) -> int | None:
    """How the kernels know a type; None for half and extended precision, which they cannot read."""
    size = dtype.itemsize // 2 if dtype.kind == "c" else dtype.itemsize
    kind = {"c": _COMPLEX | _FLOAT, "f": _FLOAT, "i": _SIGNED}.get(dtype.kind, 0)
    if kind & _FLOAT and size not in (4, 8):
        return None
    return size | kind | (0 if dtype.isnative else _SWAPPED)


def source_of(x: NDArray[Any]) -> Source:
    return Source(x.ctypes.data, x.strides[0], len(x), type_code(x.dtype) or 0)


@instruction
def _word(typing: Any, address: Any) -> Any:
    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.load(builder.inttoptr(args[0], ir.IntType(8 * _POINTER).as_pointer()))

    return types.intp(types.int64), lower


@inner(ordered=True, inline=True)
def array_layout(identity: int, axis: int) -> tuple[int, int]:
    """The address and one stride of the array with this `id`.

    Out of the cache, `x.ctypes.data` takes as long as a whole transform.
    """
    return _word(identity + _DATA), _word(_word(identity + _STRIDES) + axis * _POINTER)


@inner(ordered=True)
def _read_any(address: int, code: int) -> complex:
    size, swap = code & _SIZE, code & _SWAPPED != 0
    if code & _FLOAT:
        second = address + size if code & _COMPLEX else address
        re = _loads.f8(address, swap) if size == 8 else _loads.f4(address, swap)
        im = _loads.f8(second, swap) if size == 8 else _loads.f4(second, swap)
        return complex(re, im if code & _COMPLEX else 0.0)
    signed = code & _SIGNED != 0
    if size == 1:
        re = _loads.i1(address, swap) if signed else _loads.u1(address, swap)
    elif size == 2:
        re = _loads.i2(address, swap) if signed else _loads.u2(address, swap)
    elif size == 4:
        re = _loads.i4(address, swap) if signed else _loads.u4(address, swap)
    else:
        re = _loads.i8(address, swap) if signed else _loads.u8(address, swap)
    return complex(re, 0.0)


@inner(ordered=True, inline=True)
def read_sample(source: Source, index: int) -> complex:
    address = source.address + index * source.step
    if source.code == _COMPLEX128:
        return complex(_loads.f8(address, False), _loads.f8(address + 8, False))
    return _read_any(address, source.code)


@inner(ordered=True)
def _read_row_by_sample(source: Source, first: int, second: int) -> Complexes:
    halves = scratch()
    numbers = as_doubles(halves)
    for place in range(8):
        index = (first if place < 4 else second) + (place & 3)
        if index >= source.n:
            index -= source.n
        value = _read_any(source.address + index * source.step, source.code)
        numbers[place], numbers[8 + place] = value.real, value.imag
    return join(halves[0], halves[1])


@inner(ordered=True, inline=True)
def read_row(source: Source, first: int, second: int) -> Complexes:
    """Four samples from index `first` on and four from `second` on, wrapping round the end."""
    address, stride, n, code = source
    if first + 4 <= n and second + 4 <= n:
        low, high = address + first * stride, address + second * stride
        if code == _COMPLEX128 and stride == 16:
            return _loads.row_c16(low, high)
        if code == _COMPLEX64 and stride == 8:
            return _loads.row_c8(low, high)
        if code == _FLOAT64 and stride == 8:
            return _loads.row_f8(low, high)
        if code == _FLOAT32 and stride == 4:
            return _loads.row_f4(low, high)
    return _read_row_by_sample(source, first, second)
