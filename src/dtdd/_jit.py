"""The two decorators through which all numba code is compiled."""

import functools
import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import config, njit, version_info
from numba.core.caching import FunctionCache
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys
from numba.core.types import unliteral

F = TypeVar("F", bound=Callable[..., Any])

_COMMON = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Left alone, numba optimises and emits each helper again at every level of calls, which doubles the first
# run's wait. The shortcuts below reach into its internals, so they apply only to versions known to suit them.
_SHORTCUTS = (0, 62) <= version_info.short <= (0, 68) and not config.DISABLE_JIT


@functools.cache
def _sources_digest() -> str:
    package = Path(__file__).parent
    sources = [Path(__file__), package / "model" / "_arrays.py", *sorted(package.glob("*/kernels/*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class _Cache(FunctionCache):  # type: ignore[misc]
    """Keyed on every kernel source, since numba's own key misses edits to a callee in another file."""

    def _index_key(self, signature: object, codegen: object) -> tuple[object, ...]:
        return (*super()._index_key(signature, codegen), _sources_digest())

    def load_overload(self, signature: object, context: object) -> object:
        compiled = None
        if _SHORTCUTS:  # Numba would first import all that it needs to compile, which is a third of a short run.
            rtsys.initialize(context)
            with self._guard_against_spurious_io_errors():
                compiled = self._load_overload(signature, context)
        else:
            compiled = super().load_overload(signature, context)
        if compiled is None:
            announce_compile()
        return compiled

    def save_overload(self, signature: object, compiled: object) -> None:
        with suppress(OSError):  # A full disk costs a recompile next time, not this result.
            super().save_overload(signature, compiled)


@functools.cache
def announce_compile() -> None:
    logging.getLogger("dtdd").info("Compiling kernels for this machine; later runs load them from a cache.")


class _OnePass(Compiler):  # type: ignore[misc]
    """Optimises a kernel once, and without vectorising: its loops are short and branchy."""

    def define_pipelines(self) -> Any:
        library = self.state.library = self.state.targetctx.codegen().create_library(self.state.func_id.func_qualname)
        library.enable_object_caching()

        def optimise() -> None:
            passes, builder = library.codegen._module_pass_manager(opt=2, loop_vectorize=False)
            passes.run(library._final_module, builder)

        library._optimize_final_module = optimise
        return super().define_pipelines()


class _LinkOnly(Compiler):  # type: ignore[misc]
    """Leaves optimisation and machine code to the kernel that links a helper in."""

    def define_pipelines(self) -> Any:
        library = self.state.library = self.state.targetctx.codegen().create_library(self.state.func_id.func_qualname)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        # Numba wants a distinct built-in function to stand for each compiled one, and never calls it.
        self.state.targetctx = self.state.targetctx.subtarget(get_executable=lambda *_: object().__dir__)
        return super().define_pipelines()


def kernel(function: F) -> F:
    """Compile an entry point that Python calls, lazily and with a disk cache where one is writable."""
    compiled = njit(pipeline_class=_OnePass if _SHORTCUTS else Compiler, **_COMMON)(function)
    with suppress(RuntimeError):
        compiled._cache = _Cache(function)
    return cast(F, compiled)


def inner(function: F) -> F:
    """Compile a helper that only kernels call and that allocates nothing.

    Without reference counting, passing a tuple of twenty arrays costs nothing instead of forty atomics.
    """
    pipeline = _LinkOnly if _SHORTCUTS else Compiler
    compiled = njit(_nrt=False, no_cpython_wrapper=True, pipeline_class=pipeline, **_COMMON)(function)
    if _SHORTCUTS:  # One version per signature, not one more for each constant that is passed in.
        exact = compiled.get_call_template
        compiled.get_call_template = lambda args, keywords: exact(tuple(map(unliteral, args)), keywords)
    return cast(F, compiled)
