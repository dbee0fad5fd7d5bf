"""How hot loops are compiled: cached on disk, and mostly with the GIL released.

numba drops a cached kernel only when the kernel's own file changes, not a file that it calls, so
the Makefile clears the cache after any edit.
"""

import gc
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.runtime import rtsys
from numba.core.typing.templates import infer_global

from primetone.jit._counting import count_privately
from primetone.jit._passes import KernelCompiler, remembered_operators

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Every fast-math flag except those that assume finite values: kernels must still see NaN.
_FAST_MATH = {"arcp", "contract", "nsz", "reassoc", "afn"}
_NO_C_WRAPPER = {"no_cfunc_wrapper": True}  # nothing calls it, and it is slow to make
_GC_THRESHOLD = 50_000  # objects; at the usual 700, collecting takes a tenth of a compile


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """Loads a kernel without first setting up the compiler, which takes half a second."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:
            # These are numba's internals. If they have changed, its own way still works.
            return super().load_overload(signature, context)


class _Library(JITCodeLibrary):  # type: ignore[misc]
    """Only tidies each function as it comes, since the whole kernel is optimised in the end."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.callees: list[Any] = []
        """The libraries that it needs, each before those that it needs in turn."""

    def add_linking_library(self, library: Any) -> None:
        """numba would copy each function into every one above it, and not just into the kernel."""
        needed = dict.fromkeys([library, *getattr(library, "callees", ())])
        self.callees = [*(one for one in self.callees if one not in needed), *needed]

    def _optimize_functions(self, module: Any) -> None:
        if not hasattr(self._codegen, "_pass_builder"):  # before numba 0.62
            super()._optimize_functions(module)
            return
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes = binding.create_new_function_pass_manager()
                passes.add_sroa_pass()
                passes.add_simplify_cfg_pass()
                passes.add_refprune_pass()
                passes.run(function, self._codegen._pass_builder())


class _SealedLibrary(_Library):
    """Makes a kernel's copies of inner functions private to it.

    Otherwise the process that compiled it calls earlier copies, which round differently from the
    ones that every later process loads from the cache.
    """

    unrolls = True

    def finalize(self) -> None:
        for library in self.callees:
            JITCodeLibrary.add_linking_library(self, library)
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr and "primetone" in function.name:
                function.linkage = binding.Linkage.internal
        usual = binding.create_pipeline_tuning_options

        def tuned(*arguments: Any, **named: Any) -> Any:
            options = usual(*arguments, **named)
            options.loop_unrolling = self.unrolls
            return options

        # numba has no setting for this. Its compiler lock keeps the change from other threads.
        binding.create_pipeline_tuning_options = tuned
        try:
            super()._optimize_final_module()
        finally:
            binding.create_pipeline_tuning_options = usual
        count_privately(self._final_module)


class _SealingCompiler(KernelCompiler):
    may_unroll = True

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        library = _SealedLibrary(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing, target, library, *rest)
        flags = self.state.flags
        library.unrolls = self.may_unroll and not (flags.nrt and flags.fastmath)

    def compile_extra(self, function: Any) -> Any:
        usual = gc.get_threshold()
        gc.set_threshold(usual[0] and max(usual[0], _GC_THRESHOLD))
        try:
            with remembered_operators(self.state.typingctx):
                return super().compile_extra(function)
        finally:
            gc.set_threshold(*usual)


class _CompactCompiler(_SealingCompiler):
    may_unroll = False


class _LinkedLibrary(_Library):
    """Holds an inner function as LLVM code for kernels to link, and does no more.

    numba would optimise it and generate machine code, with all its callees, at every level.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = binding.Linkage.linkonce_odr  # or numba copies it all to say so
        self._finalized = True


class _LinkingCompiler(KernelCompiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, _LinkedLibrary(target.codegen(), "inner"), *rest)
        self.state.flags.no_compile = True

    def compile_extra(self, function: Any) -> Any:
        result = super().compile_extra(function)
        # Callers look it up by its entry point, which must be a built-in of its own. None runs it.
        key = object().__sizeof__
        result.target_context.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)


def _without_literals(template_for: Any, arguments: Any, keywords: Any) -> Any:
    """numba would compile a function anew for each constant that a caller passes."""
    return template_for(tuple(map(numba.types.unliteral, arguments)), keywords)


def kernel(
    *, ordered: bool = False, allocates: bool = True, brief: bool = False, compact: bool = False
) -> Callable[[_Function], _Function]:
    """Compile a function that Python calls.

    Unless `ordered`, the compiler may reorder arithmetic so that loops vectorise. One that
    allocates nothing need not count references. With neither option, or if `compact`, loops of
    unknown length are not unrolled, which halves LLVM's time on a long kernel. A `brief` one keeps
    the GIL, since it usually ends sooner than another thread could wake.
    """

    def compile_cached(function: _Function) -> _Function:
        options = _options(ordered, allocates) | {"nogil": not brief}
        compiler = _CompactCompiler if compact else _SealingCompiler
        compiled = numba.njit(pipeline_class=compiler, **options)(function)
        # Raised if neither the install nor the user's cache folder is writable.
        with suppress(RuntimeError):
            compiled._cache = _QuickCache(function)
        return cast(_Function, compiled)

    return compile_cached


def inner(
    *, ordered: bool = False, inline: bool = False, allocates: bool = False
) -> Callable[[_Function], _Function]:
    """Compile a function into the kernels that call it, where it allocates only if it says so.

    One that returns an array or a view must say so too, or its caller frees what was never counted.
    Python that calls it runs it as written. `inline` is for a hot function whose arguments cost as
    much to pass as it does.
    """

    def register(function: _Function) -> _Function:
        # numba's `register_jitable` would compile it anew for each caller's set of options.
        options = _options(ordered, allocates) | {"no_cpython_wrapper": True}
        options |= {"pipeline_class": _LinkingCompiler}
        compiled = vars(function)["compiled"] = numba.njit(forceinline=inline, **options)(function)
        compiled.get_call_template = partial(_without_literals, compiled.get_call_template)
        infer_global(function, numba.typeof(compiled))
        return function

    return register


def pasted(function: _Function) -> _Function:
    """Paste a function into its one caller before compiling."""
    return cast(_Function, numba.njit(inline="always")(function))


def bound(compiled: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel that takes arguments of exactly these types, and skips checking that they are."""
    return cast(Callable[..., Any], compiled.compile(tuple(map(numba.typeof, arguments))))


def _options(ordered: bool, allocates: bool) -> dict[str, Any]:
    fastmath = not ordered and _FAST_MATH
    return {"error_model": "numpy", "fastmath": fastmath, "_nrt": allocates, **_NO_C_WRAPPER}
