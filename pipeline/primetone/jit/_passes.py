"""Changes to numba's passes over a function, for faster code and a shorter first compile."""

import operator
from inspect import iscode
from typing import Any

from numba.core import ir, types
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import find_const, get_definition, guard
from numba.core.typed_passes import NopythonRewrites
from numba.core.types.misc import unliteral
from numba.core.untyped_passes import InlineClosureLikes, IRProcessing

from primetone.jit._lanes import instruction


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


_CHOOSERS = {"min": _chooser(operator.lt), "max": _chooser(operator.gt)}


@register_pass(mutates_CFG=False, analysis_only=False)
class _PlainArithmetic(FunctionPass):  # type: ignore[misc]
    """numba makes `x ** 2` a loop, which stays one where loops are not unrolled; and it compiles
    `min` and `max` as functions, once for each pair of types."""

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
        return True
