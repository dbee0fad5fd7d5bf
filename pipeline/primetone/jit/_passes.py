"""Changes to numba's passes over a function, for faster code and a shorter first compile."""

import operator
from collections.abc import Iterator
from contextlib import contextmanager
from inspect import iscode
from typing import Any

import numpy as np
from numba.core import cgutils, ir, types
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import find_const, get_definition, guard
from numba.core.typed_passes import NopythonRewrites
from numba.core.types.misc import unliteral
from numba.core.typing.npydecl import parse_dtype, parse_shape
from numba.core.untyped_passes import InlineClosureLikes, IRProcessing

from primetone.jit._lanes import instruction

_SIGNATURES: dict[tuple[Any, ...], Any] = {}


class KernelCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        (manager,) = super().define_pipelines()
        # These fuse arithmetic on whole arrays, which kernels write as loops, and inline closures.
        idle = [NopythonRewrites]
        if not any(map(iscode, self.state.func_id.code.co_consts)):
            idle.append(InlineClosureLikes)
        manager.passes[:] = [entry for entry in manager.passes if entry[0] not in idle]
        manager.add_pass_after(_PlainArithmetic, IRProcessing)
        manager.finalize()
        return [manager]


def _chooser(wins: Any) -> Any:
    """As Python's `min` or `max` of two numbers: the first, unless the second `wins`."""

    def typer(typing: Any, first: Any, second: Any) -> Any:
        kind = typing.unify_types(unliteral(first), unliteral(second))

        def lower(context: Any, builder: Any, signature: Any, both: Any) -> Any:
            compare = context.get_function(wins, types.boolean(kind, kind))
            return builder.select(compare(builder, both[::-1]), both[1], both[0])

        return kind(kind, kind), lower

    return instruction(typer)


def _allocator(is_zeroed: bool) -> Any:
    """As `np.empty` or `np.zeros` of a shape and a type."""

    def typer(typing: Any, shape: Any, dtype: Any) -> Any:
        kind = types.Array(parse_dtype(dtype), parse_shape(shape), "C")

        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            from numba.np import arrayobj  # slow to import, and a cached kernel needs none of it

            layout = arrayobj._parse_empty_args(context, builder, signature, arguments)
            array = arrayobj._empty_nd_impl(context, builder, *layout)
            if is_zeroed:
                cgutils.memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
            return array._getvalue()

        return kind(shape, dtype), lower

    return instruction(typer)


_CHOOSERS = {"min": _chooser(operator.lt), "max": _chooser(operator.gt)}
_ALLOCATORS = {"empty": _allocator(is_zeroed=False), "zeros": _allocator(is_zeroed=True)}


@register_pass(mutates_CFG=False, analysis_only=False)
class _PlainArithmetic(FunctionPass):  # type: ignore[misc]
    """numba makes `x ** 2` a loop, which stays one where loops are not unrolled; and it compiles
    `min`, `max`, `np.empty` and `np.zeros` as functions, once for each pair of types."""

    _name = "primetone_plain_arithmetic"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for power in block.find_exprs("binop"):
                exponent = guard(find_const, state.func_ir, power.rhs)
                if power.fn is operator.pow and isinstance(exponent, int) and exponent == 2:
                    power.fn, power.rhs = operator.mul, power.lhs
            for call in block.find_exprs("call"):
                called = guard(get_definition, state.func_ir, call.func)
                is_builtin = isinstance(called, ir.Global) and called.value in (min, max)
                if is_builtin and len(call.args) == 2:
                    called.value = _CHOOSERS[called.name]
                if len(call.args) == 2 and (name := _numpy_name(state, called)) in _ALLOCATORS:
                    for statement in block.find_insts(ir.Assign):
                        if statement.value is called:
                            statement.value = ir.Global(name, _ALLOCATORS[name], call.loc)
        return True


def _numpy_name(state: Any, called: Any) -> str:
    if not (isinstance(called, ir.Expr) and called.op == "getattr"):
        return ""
    owner = guard(get_definition, state.func_ir, called.value)
    return str(called.attr) if isinstance(owner, ir.Global) and owner.value is np else ""


@contextmanager
def remembered_operators(typing: Any) -> Iterator[None]:
    """Meanwhile, type an operation on plain numbers once: numba tries every ufunc's loop each time.

    Its compiler lock keeps the change from other threads.
    """
    usual = typing.resolve_function_type

    def resolve(function: Any, arguments: Any, keywords: Any) -> Any:
        key = getattr(function, "typing_key", function)
        is_plain = all(isinstance(one, types.Number | types.Boolean) for one in arguments)
        if keywords or not is_plain or getattr(key, "__module__", "") != "_operator":
            return usual(function, arguments, keywords)
        if (case := (key, *arguments)) not in _SIGNATURES:
            _SIGNATURES[case] = usual(function, arguments, keywords)
        return _SIGNATURES[case]

    typing.resolve_function_type = resolve
    try:
        yield
    finally:
        typing.resolve_function_type = usual
