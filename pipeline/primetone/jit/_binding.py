"""Cheaper ways to call a kernel: from Python without a check of its types, and from other kernels
without compiling it into each of them.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

from primetone.jit._compile import bound
from primetone.jit._lanes import instruction

_Function = TypeVar("_Function", bound=Callable[..., Any])

named = tuple.__new__
"""`named(kind, fields)` makes a named tuple sooner than its class does, or a kernel that returns
one. It does not check the number of fields."""


def new_records(count: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Zeroed, in half the time that `np.zeros` takes over a structured type."""
    return np.ndarray(count, dtype, bytearray(count * dtype.itemsize))


def always_alike(compiled: _Function) -> _Function:
    """Every call's arguments must have the types of the first call's, and contiguous arrays."""
    entry: Callable[..., Any] | None = None

    @wraps(compiled, updated=())
    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            entry = bound(compiled, *arguments)
        return entry(*arguments)

    return cast(_Function, call)


def address_of(compiled: Any, *arguments: Any) -> int:
    """For `call_at`. It holds in this process only, so pass it in and never compile it in."""
    bound(compiled, *arguments)
    result = compiled.overloads[tuple(map(numba.typeof, arguments))]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


@instruction
def call_at(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a kernel that returns nothing, with a tuple of just the types it was compiled for."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kinds, convention = tuple(arguments), context.call_conv
        pointer = convention.get_function_type(types.none, kinds).as_pointer()
        parts = [builder.extract_value(values[1], index) for index in range(len(kinds))]
        convention.call_function(
            builder, builder.inttoptr(values[0], pointer), types.none, kinds, parts
        )

    return types.void(types.int64, arguments), lower
