"""Counting references to arrays without atomic instructions, which cost a search 4% of its time.

That is safe because no two threads share a count: numba gives each argument a new one for the
call, and hands a result to Python only once the kernel holds the GIL again. No kernel is parallel.
"""

from functools import cache
from typing import Any

from llvmlite import binding, ir
from numba import config

_STEPS = {"NRT_incref": 1, "NRT_decref": -1}


@cache
def _definitions(names: tuple[str, ...]) -> str:
    """The count is the first word of numba's record of a piece of memory."""
    module, word = ir.Module(), ir.IntType(config.MACHINE_BITS)
    kind = ir.FunctionType(ir.VoidType(), [ir.IntType(8).as_pointer()])
    release = ir.Function(module, kind, "NRT_MemInfo_call_dtor")
    for name in names:
        function = ir.Function(module, kind, name)
        builder, (place,) = ir.IRBuilder(function.append_basic_block()), function.args
        with builder.if_then(builder.icmp_unsigned("!=", place, place.type(None)), likely=True):
            first_word = builder.bitcast(place, word.as_pointer())
            count = builder.add(builder.load(first_word), word(_STEPS[name]))
            builder.store(count, first_word)
            with builder.if_then(builder.icmp_unsigned("==", count, word(0)), likely=False):
                builder.call(release, [place])
        builder.ret_void()
    return str(module)


def count_privately(module: Any) -> None:
    """Give an optimised module its own functions in place of numba's, which are weak symbols."""
    names = tuple(one.name for one in module.functions if one.name in _STEPS)
    if names:
        own = binding.parse_assembly(_definitions(names))
        own.triple, own.data_layout = module.triple, module.data_layout
        module.link_in(own)
        for name in names:
            module.get_function(name).linkage = binding.Linkage.internal
