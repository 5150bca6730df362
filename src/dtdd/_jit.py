"""The two decorators through which all numba code is compiled. This file uses only numba's public interface."""

import functools
import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from dtdd._internals import USE_INTERNALS

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy"}
_KNOWN_VERSIONS = ((0, 62), (0, 68))


def _find_shortcuts() -> Any:
    first, last = _KNOWN_VERSIONS
    version = tuple(int(part) for part in numba.__version__.split(".")[:2])
    if USE_INTERNALS and first <= version <= last and not numba.config.DISABLE_JIT:
        with suppress(ImportError):
            from dtdd import _jit_shortcuts

            return _jit_shortcuts
    return None


_SHORTCUTS = _find_shortcuts()


@functools.cache
def _sources_digest() -> str:
    package = Path(__file__).parent
    shared = [*package.glob("_jit*.py"), package / "model" / "_arrays.py", package / "model" / "_names.py"]
    sources = sorted([*shared, *package.glob("**/kernels/*.py")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


@functools.cache
def _announce_compile() -> None:
    logging.getLogger("dtdd").info("Compiling kernels for this machine; later runs load them from a cache.")


def kernel(function: F) -> F:
    """Compile an entry point that Python calls, lazily and with a disk cache where one is writable."""
    if _SHORTCUTS:
        return cast(F, _SHORTCUTS.kernel(function, _OPTIONS, _sources_digest(), _announce_compile))
    # Numba misses edits to a callee in another file. It names the cache after the function, so we rename that.
    function.__qualname__ += f"_{_sources_digest()}"
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # No folder is writable.
        return cast(F, numba.njit(**_OPTIONS)(function))


def inner(function: F) -> F:
    """Compile a helper that only kernels call and that allocates nothing."""
    return cast(F, _SHORTCUTS.inner(function, _OPTIONS) if _SHORTCUTS else numba.njit(**_OPTIONS)(function))
