"""How hot loops are compiled: cached on disk, with the GIL released.

numba drops a cached kernel only when the kernel's own file changes, not a file that it calls, so
the Makefile clears the cache after any edit.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import Linkage
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys
from numba.core.typing.templates import infer_global

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Every fast-math flag except those that assume finite values: kernels must still see NaN.
_FAST_MATH = {"arcp", "contract", "nsz", "reassoc", "afn"}


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """Loads a kernel without first setting up the compiler, which takes half a second."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:
            # These are numba's internals. If they have changed, its own way still works.
            return super().load_overload(signature, context)


class _SealedLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Makes a kernel's copies of inner functions private to it.

    Otherwise the process that compiled it calls earlier copies, which round differently from the
    ones that every later process loads from the cache.
    """

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and "primetone" in function.name:
                function.linkage = Linkage.internal
        super()._optimize_final_module()


class _SealingCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        library = _SealedLibrary(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing, target, library, *rest)


def kernel(*, ordered: bool = False, allocates: bool = True) -> Callable[[_Function], _Function]:
    """Compile a function that Python calls.

    Unless `ordered`, the compiler may reorder arithmetic so that loops vectorise. One that
    allocates nothing need not count references.
    """

    def compile_cached(function: _Function) -> _Function:
        options = _options(ordered, allocates)
        compiled = numba.njit(nogil=True, pipeline_class=_SealingCompiler, **options)(function)
        # Raised if neither the install nor the user's cache folder is writable.
        with suppress(RuntimeError):
            compiled._cache = _QuickCache(function)
        return cast(_Function, compiled)

    return compile_cached


def inner(
    *, ordered: bool = False, inline: bool = False, allocates: bool = False
) -> Callable[[_Function], _Function]:
    """Compile a function into the kernels that call it, where it allocates only if it says so.

    Python that calls it runs it as written. `inline` is for a hot function whose arguments cost as
    much to pass as it does.
    """

    def register(function: _Function) -> _Function:
        # numba's `register_jitable` would compile it anew for each caller's set of options.
        options = _options(ordered, allocates) | {
            "no_cpython_wrapper": True,
            "no_cfunc_wrapper": True,
        }
        compiled = vars(function)["compiled"] = numba.njit(forceinline=inline, **options)(function)
        infer_global(function, numba.typeof(compiled))
        return function

    return register


def pasted(function: _Function) -> _Function:
    """Paste a function into its one caller before compiling.

    numba compiles a function's callees again at every level above it, so a deep chain of calls is
    slow to compile unless its upper levels are pasted together.
    """
    return cast(_Function, numba.njit(inline="always")(function))


def bound(compiled: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel that takes arguments of exactly these types, and skips checking that they are."""
    return cast(Callable[..., Any], compiled.compile(tuple(map(numba.typeof, arguments))))


def _options(ordered: bool, allocates: bool) -> dict[str, Any]:
    return {"error_model": "numpy", "fastmath": not ordered and _FAST_MATH, "_nrt": allocates}
