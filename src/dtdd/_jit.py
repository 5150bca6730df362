"""The two decorators through which all numba code is compiled."""

import functools
import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., Any])

_COMMON = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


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


def kernel(function: F) -> F:
    """Compile an entry point that Python calls, lazily and with a disk cache where one is writable."""
    compiled = njit(**_COMMON)(function)
    with suppress(RuntimeError):
        compiled._cache = _Cache(function)
    return cast(F, compiled)


def inner(function: F) -> F:
    """Compile a helper that only kernels call and that allocates nothing.

    Without reference counting, passing a tuple of twenty arrays costs nothing instead of forty atomics.
    """
    return cast(F, njit(_nrt=False, no_cpython_wrapper=True, **_COMMON)(function))
