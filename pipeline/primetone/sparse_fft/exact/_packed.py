"""A record converted for the kernels once, rather than at every call.

Out of the cache, numba takes 20 µs to convert the fourteen arrays of a `Job`.
"""

from typing import Any

import numba
import numpy as np
from numba import types

from primetone.jit._compile import kernel
from primetone.jit._lanes import instruction
from primetone.sparse_fft._workspace import call

_MOST_BYTES = 4096  # an array takes 72 at most, and a number 8


@instruction
def _store(typing: Any, address: Any, record: Any) -> Any:
    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        assert context.get_abi_sizeof(args[1].type) <= _MOST_BYTES
        builder.store(args[1], builder.inttoptr(args[0], args[1].type.as_pointer()))

    return types.void(types.int64, record), lower


@instruction
def unpack(typing: Any, address: Any, kind: Any) -> Any:
    """The record of a `Packed`, for a kernel that allocates nothing."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        layout = context.get_value_type(sig.return_type)
        return builder.load(builder.inttoptr(args[0], layout.as_pointer()))

    return kind.instance_type(types.int64, kind), lower


@kernel(ordered=True, allocates=False)
def _pack(address: int, record: Any) -> None:
    _store(address, record)


class Packed:
    """Keeps a record and its arrays alive. All records must have the type of the first."""

    __slots__ = ("_memory", "address", "record")
    kind: Any = None

    def __init__(self, record: Any) -> None:
        self.record, self._memory = record, np.empty(_MOST_BYTES // 8, np.int64)
        self.address = self._memory.ctypes.data
        if Packed.kind is None:
            Packed.kind = numba.typeof(record)
        call(_pack, self.address, record)
