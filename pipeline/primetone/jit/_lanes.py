"""Eight-lane vector types for numba, so that kernels are SIMD code that reads as scalar code.

A `Reals` holds eight doubles, a `Complexes` eight complex numbers (real parts, then imaginary
parts) and a `Mask` eight booleans. Arithmetic mixes them with scalars. LLVM lowers them to what
the processor has: one AVX-512 register, two AVX registers or four of NEON.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

WIDTH = 8

# These exist only inside compiled code.
Reals: TypeAlias = Any
Complexes: TypeAlias = Any
Mask: TypeAlias = Any

VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_PAIR = ir.LiteralStructType([VECTOR, VECTOR])
_LAYOUTS = {"Reals": VECTOR, "Complexes": _PAIR, "Mask": ir.VectorType(ir.IntType(1), WIDTH)}
# Products may fuse with sums, but nothing is reordered: the error estimates rely on that.
_FLAGS = ("contract",)


class LaneType(types.Type):  # type: ignore[misc]
    pass


REALS, COMPLEXES, MASK = (LaneType(name) for name in _LAYOUTS)


@register_model(LaneType)
class _LaneModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _LAYOUTS[kind.name])


def instruction(typer: Callable[..., Any]) -> Callable[..., Any]:
    """Define an operation by its LLVM code. `typer` returns a signature and a code generator."""
    return cast(Callable[..., Any], intrinsic(typer))


def call_llvm(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def times_plus(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=("contract",)), c, flags=("contract",))


def shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    picks = list(picks)
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), picks)
    return builder.shuffle_vector(first, second, mask)


def repeated(builder: Any, width: int, *scalars: Any) -> Any:
    """A vector of `width` lanes that holds the scalars in turn."""
    vector = ir.Constant(ir.VectorType(scalars[0].type, width), ir.Undefined)
    for place, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar, ir.IntType(32)(place))
    return shuffle(builder, vector, vector, [place % len(scalars) for place in range(width)])


def lane_sums(builder: Any, vector: Any, count: int) -> list[Any]:
    """Eight lanes added up into `count` scalars: sum n is of the lanes that are n modulo it."""
    for distance in (4, 2, 1)[: 4 - count.bit_length()]:
        swapped = shuffle(builder, vector, vector, (i ^ distance for i in range(WIDTH)))
        vector = builder.fadd(vector, swapped, flags=_FLAGS)
    return [builder.extract_element(vector, ir.IntType(32)(n)) for n in range(count)]


def pair(builder: Any, real: Any, imag: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, [real, imag], _PAIR)


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """A value as one vector if it is real, or two if it is complex. Scalars fill every lane."""
    if kind == REALS:
        return [value]
    if kind == COMPLEXES:
        return list(cgutils.unpack_tuple(builder, value, 2))
    if kind == types.complex128:
        scalars = cgutils.unpack_tuple(builder, value, 2)
    else:
        scalars = [context.cast(builder, value, kind, types.float64)]
    return [repeated(builder, WIDTH, scalar) for scalar in scalars]


def _whole(builder: Any, parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else pair(builder, *parts)


def _widest(*kinds: Any) -> Any:
    return COMPLEXES if {COMPLEXES, types.complex128} & set(kinds) else REALS


def _add(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    return [builder.fadd(a, b, flags=_FLAGS) for a, b in zip(left, right, strict=True)]


def _subtract(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    return [builder.fsub(a, b, flags=_FLAGS) for a, b in zip(left, right, strict=True)]


def _multiply(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    terms = [builder.fmul(a, b, flags=_FLAGS) for a in left for b in right]
    if len(terms) < 4:
        return terms
    return _subtract(builder, terms[:1], terms[3:]) + _add(builder, terms[1:2], terms[2:3])


def _divide(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    (divisor,) = right
    return [builder.fdiv(a, divisor, flags=_FLAGS) for a in left]


def _compare(symbol: str) -> Callable[..., list[Any]]:
    # Ordered: every comparison with NaN is false, so a broken lane is never accepted.
    return lambda builder, left, right: [builder.fcmp_ordered(symbol, *left, *right, flags=_FLAGS)]


def _define_operator(operations: list[Any], emit: Callable[..., Any], result: Any = None) -> None:
    def generic(self: Any, args: Any, keywords: Any) -> Any:
        if len(args) == 2 and (REALS in args or COMPLEXES in args):
            return signature(result or _widest(*args), *args)
        return None

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        operands = [_parts(context, builder, *each) for each in zip(sig.args, args, strict=True)]
        return _whole(builder, emit(builder, *operands))

    for operation in operations:
        template = type("LaneOperator", (AbstractTemplate,), {"generic": generic})
        infer_global(operation)(template)
        for kinds in (LaneType, LaneType), (LaneType, types.Number), (types.Number, LaneType):
            lower_builtin(operation, *kinds)(lower)


_define_operator([operator.add, operator.iadd], _add)
_define_operator([operator.sub, operator.isub], _subtract)
_define_operator([operator.mul, operator.imul], _multiply)
_define_operator([operator.truediv], _divide)
_define_operator([operator.lt], _compare("<"), MASK)
_define_operator([operator.le], _compare("<="), MASK)


def _unary(emit: Callable[..., list[Any]], result: Any) -> Callable[..., Any]:
    def typer(typing: Any, value: Any) -> Any:
        def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
            return _whole(builder, emit(builder, *_parts(context, builder, value, args[0])))

        return signature(result, value), lower

    return instruction(typer)


def _llvm_function(name: str) -> Callable[..., Any]:
    return _unary(lambda builder, x: [call_llvm(builder, f"llvm.{name}.v8f64", VECTOR, x)], REALS)


splat = _unary(lambda builder, x: [x], REALS)
real = _unary(lambda builder, re, im: [re], REALS)
imag = _unary(lambda builder, re, im: [im], REALS)
conjugate = _unary(lambda builder, re, im: [re, builder.fneg(im)], COMPLEXES)
over_i = _unary(lambda builder, re, im: [im, builder.fneg(re)], COMPLEXES)
power = _unary(
    lambda builder, re, im: _add(builder, *(_multiply(builder, [x], [x]) for x in (re, im))), REALS
)
nearest, absolute, root = map(_llvm_function, ("rint", "fabs", "sqrt"))


def _of_reals(context: Any, builder: Any, kinds: Any, args: Any) -> list[Any]:
    return [_parts(context, builder, *each)[0] for each in zip(kinds, args, strict=True)]


@instruction
def join(typing: Any, re: Any, im: Any) -> Any:
    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return pair(builder, *_of_reals(context, builder, sig.args, args))

    return signature(COMPLEXES, re, im), lower


@instruction
def fused(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, rounded once."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        operands = _of_reals(context, builder, sig.args, args)
        return call_llvm(builder, "llvm.fma.v8f64", VECTOR, *operands)

    return signature(REALS, a, b, c), lower


@instruction
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.select(args[0], *_of_reals(context, builder, sig.args[1:], args[1:]))

    return signature(REALS, mask, chosen, otherwise), lower


@instruction
def bits(typing: Any, mask: Any) -> Any:
    """A mask as an integer, lane 0 in the lowest bit."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(WIDTH)), ir.IntType(64))

    return signature(types.int64, mask), lower


@instruction
def lane(typing: Any, vector: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return signature(types.float64, vector, index), lower


@instruction
def total(typing: Any, vector: Any) -> Any:
    """The sum over the lanes."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return lane_sums(builder, args[0], 1)[0]

    return signature(types.float64, vector), lower
