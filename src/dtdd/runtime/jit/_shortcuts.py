"""Faster compiling, loading and calling, through numba's internals. `_numba.py` can do without it.

Left alone, numba optimises and emits each helper again at every level of calls, and counts references to every array
that a helper is given. docs/architecture.md has what that costs.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys
from numba.core.types import unliteral


class _Cache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], on_miss: Callable[[], None]) -> None:
        super().__init__(function)
        self._on_miss = on_miss

    def load_overload(self, signature: object, context: object) -> object:
        """Numba's own would first import all that it needs to compile, which is a third of a short run."""
        compiled = None
        rtsys.initialize(context)
        try:
            compiled = self._load_overload(signature, context)
        except Exception:  # Unpickling raises anything if a file is damaged.
            with suppress(OSError):
                self.flush()
        if compiled is None:
            self._on_miss()
        return compiled

    def save_overload(self, signature: object, compiled: object) -> None:
        with suppress(Exception):  # A full disk or a damaged, read-only index costs a recompile, not this result.
            super().save_overload(signature, compiled)


def _new_library(state: Any) -> Any:
    state.library = state.targetctx.codegen().create_library(state.func_id.func_qualname)
    return state.library


class _OnePass(Compiler):  # type: ignore[misc]
    """Optimises a kernel once, and without vectorising: its loops are short and branchy."""

    def define_pipelines(self) -> Any:
        library = _new_library(self.state)
        library.enable_object_caching()

        def optimise() -> None:
            # Once helpers are private to the kernel, LLVM inlines those with one caller and drops unused arguments.
            for function in library._final_module.functions:
                if function.linkage.name == "linkonce_odr":
                    function.linkage = "internal"
            passes, builder = library.codegen._module_pass_manager(opt=2, loop_vectorize=False)
            passes.run(library._final_module, builder)

        library._optimize_final_module = optimise
        return super().define_pipelines()


class _LinkOnly(Compiler):  # type: ignore[misc]
    """Leaves optimisation and machine code to the kernel that links a helper in."""

    def define_pipelines(self) -> Any:
        library = _new_library(self.state)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        # Numba wants a distinct built-in function to stand for each compiled one, and never calls it.
        self.state.targetctx = self.state.targetctx.subtarget(get_executable=lambda *_: object().__dir__)
        return super().define_pipelines()


def kernel(function: Callable[..., Any], options: Mapping[str, Any], on_miss: Callable[[], None]) -> Any:
    """A numba dispatcher for an entry point, with a cache that heals. `on_miss` is called before it compiles."""
    compiled = njit(pipeline_class=_OnePass, no_cfunc_wrapper=True, **options)(function)
    with suppress(RuntimeError):  # No folder is writable.
        compiled._cache = _Cache(function, on_miss)
    return compiled


def inner(function: Callable[..., Any], options: Mapping[str, Any]) -> Any:
    """A numba dispatcher for a helper. It counts no references, which would take two atomic operations an array."""
    bare = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compiled = njit(pipeline_class=_LinkOnly, **bare, **options)(function)
    exact = compiled.get_call_template  # One version per signature, not one more for each constant passed in.
    compiled.get_call_template = lambda args, keywords: exact(tuple(map(unliteral, args)), keywords)
    return compiled
