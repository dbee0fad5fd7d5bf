"""Pointers for kernels: no reference counts, no negative indices, and no bounds checks.

Pointers to vectors must be 64-byte aligned.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import signature

from primetone.jit._compile import inner
from primetone.jit._lanes import (
    COMPLEXES,
    REALS,
    VECTOR,
    WIDTH,
    call_llvm,
    instruction,
    pair,
    shuffle,
)

Pointer: TypeAlias = Any

CACHE_LINE = 64  # bytes
_SCRATCH_VECTORS = 128


class Memory:
    """Emits an instruction's reads and writes. Its array arguments become pointers."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        self.arguments = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]

    def at(self, array: Any, start: Any, step: int = 0, stride: Any = 1) -> Any:
        """The address of element `start + step * stride`."""
        stride = start.type(stride) if isinstance(stride, int) else stride
        offset = self.builder.add(start, self.builder.mul(start.type(step), stride))
        return self.builder.gep(array, [offset])

    def load(self, place: Any, vector_type: Any) -> Any:
        return self.builder.load(self.builder.bitcast(place, vector_type.as_pointer()), align=1)

    def store(self, place: Any, vector: Any) -> None:
        self.builder.store(vector, self.builder.bitcast(place, vector.type.as_pointer()), align=1)


def _view(element: Any) -> Callable[..., Any]:
    def typer(typing: Any, memory: Any) -> Any:
        def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
            (start,) = Memory(context, builder, sig, args).arguments
            return builder.bitcast(start, context.get_value_type(sig.return_type))

        return signature(types.CPointer(element or memory.dtype), memory), lower

    return instruction(typer)


# Each takes a contiguous array or another pointer.
pointer = _view(None)
as_int16 = _view(types.int16)
as_int32 = _view(types.int32)
as_int64 = _view(types.int64)
as_floats = _view(types.float32)
as_complex64 = _view(types.complex64)
as_doubles = _view(types.float64)
as_reals = _view(REALS)
as_rows = _view(COMPLEXES)


@instruction
def ahead(typing: Any, start: Any, count: Any) -> Any:
    """The pointer `count` elements on."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.gep(args[0], [args[1]])

    return signature(start, start, types.int64), lower


@instruction
def scratch(typing: Any) -> Any:
    """128 `Reals` on the stack, valid until the calling function returns."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return cgutils.alloca_once(builder, VECTOR, size=_SCRATCH_VECTORS)

    return signature(types.CPointer(REALS)), lower


@instruction
def load(typing: Any, doubles: Any, index: Any) -> Any:
    """Eight doubles from any index."""

    def lower(*call: Any) -> Any:
        memory = Memory(*call)
        return memory.load(memory.at(*memory.arguments), VECTOR)

    return signature(REALS, doubles, types.int64), lower


@instruction
def store(typing: Any, doubles: Any, index: Any, value: Any) -> Any:
    def lower(*call: Any) -> Any:
        memory = Memory(*call)
        memory.store(memory.at(*memory.arguments[:2]), memory.arguments[2])

    return signature(types.void, doubles, types.int64, value), lower


@instruction
def prefetch(typing: Any, address: Any) -> Any:
    """Ask for a cache line. Any address is safe."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        target = builder.inttoptr(args[0], cgutils.voidptr_t)
        read, keep, data = map(ir.IntType(32), (0, 2, 1))
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), target, read, keep, data)

    return signature(types.void, types.int64), lower


@instruction
def _address(typing: Any, start: Any) -> Any:
    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.ptrtoint(args[0], ir.IntType(64))

    return signature(types.int64, start), lower


@inner(ordered=True, inline=True)
def prefetch_row(rows: Pointer, row: int) -> None:
    address = _address(ahead(rows, row))
    prefetch(address)
    prefetch(address + CACHE_LINE)


def transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    """Of eight vectors. Each run of eight lanes is a square of its own."""
    width = vectors[0].type.count
    for distance in 1, 2, 4:
        low = [width + i - distance if i & distance else i for i in range(width)]
        high = [i + distance for i in low]
        vectors = [
            shuffle(
                builder,
                vectors[row & ~distance],
                vectors[row | distance],
                high if row & distance else low,
            )
            for row in range(WIDTH)
        ]
    return vectors


@instruction
def transpose(typing: Any, rows: Any) -> Any:
    """Swap rows and lanes of eight `Complexes`, in place."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        places = [builder.gep(args[0], [ir.IntType(64)(row)]) for row in range(WIDTH)]
        values = [builder.load(place) for place in places]
        reals, imags = (
            transposed(builder, [builder.extract_value(value, half) for value in values])
            for half in (0, 1)
        )
        for place, re, im in zip(places, reals, imags, strict=True):
            builder.store(pair(builder, re, im), place)

    return signature(types.void, rows), lower
