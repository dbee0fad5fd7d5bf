"""The steps of the block FFT as vector instructions, eight single-precision lanes wide.

Each step is written here as ordinary arithmetic on `_Lanes`, which emits LLVM code when numba
compiles the kernel that calls it. Loops that the compiler vectorises by itself were three times
slower, because they cannot keep a radix-8 step and its transposition in registers.
"""

import cmath
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types

from primetone.jit._lanes import WIDTH, instruction, repeated, shuffle
from primetone.jit._pointers import Memory, transposed

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_FLAGS = ("contract", "nsz")


@dataclass(frozen=True)
class _Lanes:
    """Eight complex numbers."""

    builder: Any
    re: Any
    im: Any

    def _paired(self, operation: Callable[..., Any], re: Any, im: Any) -> "_Lanes":
        parts = operation(self.re, re, flags=_FLAGS), operation(self.im, im, flags=_FLAGS)
        return _Lanes(self.builder, *parts)

    def __add__(self, other: "_Lanes") -> "_Lanes":
        return self._paired(self.builder.fadd, other.re, other.im)

    def __sub__(self, other: "_Lanes") -> "_Lanes":
        return self._paired(self.builder.fsub, other.re, other.im)

    def __mul__(self, other: "_Lanes") -> "_Lanes":
        by_re = self._paired(self.builder.fmul, other.re, other.re)
        return by_re - self._paired(self.builder.fmul, other.im, other.im).over_i()

    def over_i(self) -> "_Lanes":
        return _Lanes(self.builder, self.im, self.builder.fneg(self.re, flags=_FLAGS))

    def turned(self, turns: float) -> "_Lanes":
        """Times exp(-2 pi i turns)."""
        if turns in (0, 0.25):
            return self.over_i() if turns else self
        factor = cmath.exp(-2j * cmath.pi * turns)
        parts = (ir.Constant(_VECTOR, [part] * WIDTH) for part in (factor.real, factor.imag))
        return self * _Lanes(self.builder, *parts)


def _dft(values: list[_Lanes]) -> list[_Lanes]:
    if len(values) == 1:
        return values
    even = _dft(values[::2])
    odd = [value.turned(k / len(values)) for k, value in enumerate(_dft(values[1::2]))]
    pairs = list(zip(even, odd, strict=True))
    return [a + b for a, b in pairs] + [a - b for a, b in pairs]


def _load(memory: Memory, *places: Any) -> _Lanes:
    return _Lanes(memory.builder, *(memory.load(place, _VECTOR) for place in places))


def _load_one(memory: Memory, *places: Any) -> _Lanes:
    """One complex number in every lane."""
    builder = memory.builder
    return _Lanes(builder, *(repeated(builder, WIDTH, builder.load(place)) for place in places))


def _row_step(radix: int, twiddled: bool = True) -> Callable[..., None]:
    def typer(typing: Any, re: Any, im: Any, start: Any, gap: Any, twiddles: Any, at: Any) -> Any:
        def lower(*call: Any) -> None:
            memory = Memory(*call)
            re, im, start, gap, twiddles, at = memory.arguments
            rows = [[memory.at(part, start, n, gap) for part in (re, im)] for n in range(radix)]
            for k, value in enumerate(_dft([_load(memory, *row) for row in rows])):
                if k and twiddled:
                    value *= _load_one(
                        memory, *(memory.at(twiddles, at, 2 * k + n) for n in (0, 1))
                    )
                memory.store(rows[k][0], value.re)
                memory.store(rows[k][1], value.im)

        return types.void(re, im, types.int64, types.int64, twiddles, types.int64), lower

    return instruction(typer)


# Each transforms the rows at `start`, `start + gap`... in place, and twiddles the outputs.
step_of_2, step_of_4, step_of_8 = map(_row_step, (2, 4, 8))
last_step_of_8 = _row_step(8, twiddled=False)


@instruction
def step_across_lanes(
    typing: Any, re: Any, im: Any, row_at: Any, first: Any, twiddles: Any, out: Any, gap: Any
) -> Any:
    """Turn the rows of bins `first` to `first + 7` into those points of each eighth of `out`."""

    def lower(*call: Any) -> None:
        memory = Memory(*call)
        builder, (re, im, row_at, first, twiddles, out, gap) = memory.builder, memory.arguments
        starts = [builder.load(memory.at(row_at, first, n)) for n in range(WIDTH)]
        rows = [_load(memory, memory.at(re, start), memory.at(im, start)) for start in starts]
        parts = (transposed(builder, [getattr(row, part) for row in rows]) for part in ("re", "im"))
        columns = [_Lanes(builder, *column) for column in zip(*parts, strict=True)]
        table = builder.mul(first, first.type(2 * WIDTH))
        for n in range(1, WIDTH):
            places = (memory.at(twiddles, table, 2 * n + part, WIDTH) for part in (0, 1))
            columns[n] *= _load(memory, *places)
        interleave = [lane + part for lane in range(WIDTH) for part in (0, WIDTH)]
        for k, value in enumerate(_dft(columns)):
            memory.store(
                memory.at(out, first, k, gap), shuffle(builder, value.re, value.im, interleave)
            )

    return types.void(re, im, row_at, types.int64, twiddles, out, types.int64), lower
