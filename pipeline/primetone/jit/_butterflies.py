"""The steps of the block FFT as vector instructions, eight single-precision lanes wide.

Each step is written here as ordinary arithmetic on `_Lanes`, which emits LLVM code when numba
compiles the kernel that calls it. Loops that the compiler vectorises by itself were three times
slower, because they cannot keep a radix-8 step and its transposition in registers.
"""

import cmath
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core.codegen import get_host_cpu_features

from primetone.jit._lanes import WIDTH, instruction, shuffle
from primetone.jit._pointers import Memory

AT_ONCE = 2 if "+avx512f" in (config.CPU_FEATURES or get_host_cpu_features()) else 1
"""Butterflies of eight lanes that fill a register."""
LANE_BINS = (0, 1, 4, 5, 2, 3, 6, 7)
"""Which of eight bins each lane holds in the last step: the order that interleaves fastest."""
_ROW, _REGISTER = (ir.VectorType(ir.FloatType(), rows * WIDTH) for rows in (1, AT_ONCE))
_FLAGS = ("contract", "nsz")


@dataclass(frozen=True)
class _Lanes:
    """A complex number in each lane."""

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
        parts = (self.re.type([part] * self.re.type.count) for part in (factor.real, factor.imag))
        return self * _Lanes(self.builder, *parts)


def _dft(value_at: Callable[[int], _Lanes], count: int) -> Iterator[tuple[int, _Lanes]]:
    """Each bin with its value. Reading late and yielding early keeps the fewest in registers."""
    if count == 1:
        yield 0, value_at(0)
        return
    half, differences = count // 2, {}

    def sum_at(n: int) -> _Lanes:
        first, second = value_at(n), value_at(n + half)
        differences[n] = first - second
        return first + second

    yield from ((2 * k, value) for k, value in _dft(sum_at, half))
    odd = _dft(lambda n: differences[n].turned(n / count), half)
    yield from ((2 * k + 1, value) for k, value in odd)


def _side_by_side(builder: Any, rows: list[Any]) -> Any:
    return shuffle(builder, rows[0], rows[-1], range(AT_ONCE * WIDTH))


def _gathered(memory: Memory, array: Any, starts: list[Any], step: int = 0) -> Any:
    rows = [memory.load(memory.at(array, start, step, WIDTH), _ROW) for start in starts]
    return _side_by_side(memory.builder, rows)


def _columns(memory: Memory, array: Any, rows: list[Any], first: int) -> list[Any]:
    """Four columns of the rows. Loading quarters in place spares every shuffle between halves."""
    builder, quarter, width = memory.builder, ir.VectorType(_ROW.element, 4), _REGISTER.count
    vectors = []
    for row in range(4):
        parts = [memory.load(memory.at(array, at, first), quarter) for at in rows[row::4]]
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [shuffle(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
        vectors += parts
    # In each quarter: the even lanes of two vectors, or the odd ones. Twice over, that transposes.
    picks = [
        [n // 4 * 4 + (0, 2, width, width + 2)[n % 4] + odd for n in range(width)] for odd in (0, 1)
    ]
    for _ in range(2):
        vectors = [shuffle(builder, vectors[n], vectors[n + 1], p) for p in picks for n in (0, 2)]
    return vectors


def _twiddled_step(radix: int) -> Callable[..., None]:
    one_each = ir.VectorType(_ROW.element, AT_ONCE)

    def typer(typing: Any, re: Any, im: Any, start: Any, gap: Any, twiddles: Any, at: Any) -> Any:
        def lower(*call: Any) -> None:
            memory = Memory(*call)
            builder, (re, im, start, gap, twiddles, at) = memory.builder, memory.arguments

            def twiddle(index: int) -> Any:
                held = memory.load(memory.at(twiddles, at, AT_ONCE * index), one_each)
                picks = (lane // WIDTH for lane in range(_REGISTER.count))
                return shuffle(builder, held, held, picks)

            rows = [[memory.at(part, start, n, gap) for part in (re, im)] for n in range(radix)]

            def value_at(n: int) -> _Lanes:
                return _Lanes(builder, *(memory.load(place, _REGISTER) for place in rows[n]))

            for k, value in _dft(value_at, radix):
                if k:
                    value *= _Lanes(builder, twiddle(2 * k), twiddle(2 * k + 1))
                memory.store(rows[k][0], value.re)
                memory.store(rows[k][1], value.im)

        return types.void(re, im, types.int64, types.int64, twiddles, types.int64), lower

    return instruction(typer)


# Each transforms AT_ONCE neighbouring rows at `start`, `start + gap`... in place, with twiddles.
step_of_2, step_of_4, step_of_8 = map(_twiddled_step, (2, 4, 8))


@instruction
def last_step_of_8(typing: Any, re: Any, im: Any, first: Any, second: Any) -> Any:
    """Transform the eight rows from `first` in place, and those from `second` if there is room."""

    def lower(*call: Any) -> None:
        memory = Memory(*call)
        builder, parts, starts = (
            memory.builder,
            memory.arguments[:2],
            memory.arguments[2:][:AT_ONCE],
        )

        def value_at(n: int) -> _Lanes:
            return _Lanes(builder, *(_gathered(memory, part, starts, n) for part in parts))

        for k, value in _dft(value_at, 8):
            for part, vector in zip(parts, (value.re, value.im), strict=True):
                for n, start in enumerate(starts):
                    row = shuffle(builder, vector, vector, range(n * WIDTH, (n + 1) * WIDTH))
                    memory.store(memory.at(part, start, k, WIDTH), row)

    return types.void(re, im, types.int64, types.int64), lower


@instruction
def step_across_lanes(
    typing: Any, re: Any, im: Any, row_at: Any, twiddles: Any, out: Any, gap: Any, bins: Any
) -> Any:
    """Turn the rows of eight bins into those points of each eighth of `out`.

    `bins` is a pair of first bins, of which the second is taken if there is room.
    """

    def lower(*call: Any) -> None:
        memory = Memory(*call)
        builder, (re, im, row_at, twiddles, out, gap, bins) = memory.builder, memory.arguments
        firsts = [builder.extract_value(bins, n) for n in range(AT_ONCE)]
        rows = [builder.load(memory.at(row_at, at, n)) for at in firsts for n in LANE_BINS]
        low, high = (
            [_Lanes(builder, *column) for column in zip(*parts, strict=True)]
            for parts in ([_columns(memory, p, rows, first) for p in (re, im)] for first in (0, 4))
        )
        tables = [builder.mul(first, first.type(2 * WIDTH)) for first in firsts]

        def value_at(n: int) -> _Lanes:
            parts = (_gathered(memory, twiddles, tables, 2 * n + part) for part in (0, 1))
            return [*low, *high][n] * _Lanes(builder, *parts) if n else low[0]

        for k, value in _dft(value_at, WIDTH):
            for n, first in enumerate(firsts):
                lanes = [n * WIDTH + LANE_BINS.index(i) for i in range(WIDTH)]
                picks = [lane + part for lane in lanes for part in (0, _REGISTER.count)]
                memory.store(
                    memory.at(out, first, k, gap), shuffle(builder, value.re, value.im, picks)
                )

    pair = types.UniTuple(types.int64, 2)
    return types.void(re, im, row_at, twiddles, out, types.int64, pair), lower
