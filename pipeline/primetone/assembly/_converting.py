"""A block's bytes to samples. The usual datatypes go quicker than by `Datatype.decode`."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.base._datatypes import Datatype
from primetone.jit._compile import bound, kernel
from primetone.jit._pointers import as_int16

Converter = Callable[[bytes], NDArray[Any]]


def converter_for(datatype: Datatype, count: int) -> Converter:
    """For blocks of `count` samples. Floats that need no converting are not copied."""
    stored, single = datatype.component, np.dtype("c8" if datatype.is_complex else "f4")
    if stored == np.float32:
        return lambda data: np.ndarray(count, single, data)
    if stored.kind == "f" or stored.itemsize > 2 or not stored.isnative:
        return datatype.decode
    scale, size = compiled_scaling(), count * datatype.sample_bytes
    width, is_unsigned = stored.itemsize, stored.kind == "u"

    def convert(data: bytes) -> NDArray[Any]:
        numbers = np.empty(size // width, np.float32)
        scale(np.ndarray(size, np.int8, data), width, is_unsigned, numbers)
        return np.ndarray(count, single, numbers)

    return convert


@cache
def compiled_scaling() -> Callable[..., None]:
    return bound(_scale_integers, np.empty(0, np.int8), 1, True, np.empty(0, np.float32))


@kernel(allocates=False, brief=True)
def _scale_integers(
    data: NDArray[np.int8], width: int, is_unsigned: bool, out: NDArray[np.float32]
) -> None:
    """Of one or two bytes. Flipping an unsigned number's top bit takes its midpoint from it."""
    if width == 1:
        top = np.int8(-128 * is_unsigned)
        for index in range(len(out)):
            out[index] = np.float32(np.int8(data[index] ^ top)) * np.float32(2.0**-7)
    else:
        wide, sign = as_int16(data), np.int16(-32768 * is_unsigned)
        for index in range(len(out)):
            out[index] = np.float32(np.int16(wide[index] ^ sign)) * np.float32(2.0**-15)
