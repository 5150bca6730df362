"""The two decorators through which all numba code is compiled. This file uses only numba's public interface."""

import functools
import hashlib
import logging
import re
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
def _source(module: str) -> bytes:
    """A package stands for all its files."""
    path = Path(__file__).parent.parent.joinpath(*module.split("."))
    return b"".join(map(Path.read_bytes, sorted(path.glob("*.py")) if path.is_dir() else [path.with_suffix(".py")]))


@functools.cache
def _imports(module: str) -> list[str]:
    return [name.decode() for name in re.findall(rb"\nfrom (dtdd\.\S+) import", _source(module))]


@functools.cache
def _digest(module: str) -> str:
    """Of a module and all of ours that it imports, however indirectly."""
    found = [module, "dtdd._jit_shortcuts"]
    for name in found:
        found += [one for one in _imports(name) if one not in found]
    return hashlib.sha256(b"".join(map(_source, sorted(found)))).hexdigest()[:12]


@functools.cache
def _announce_compile() -> None:
    logging.getLogger("dtdd").info("Compiling kernels for this machine; later runs load them from a cache.")


def kernel(function: F) -> F:
    """Compile an entry point that Python calls, lazily and with a disk cache where one is writable."""
    if _SHORTCUTS:
        return cast(F, _SHORTCUTS.kernel(function, _OPTIONS, _digest(function.__module__), _announce_compile))
    # Numba misses edits to a callee in another file. It names the cache after the function, so we rename that.
    function.__qualname__ += f"_{_digest(function.__module__)}"
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # No folder is writable.
        return cast(F, numba.njit(**_OPTIONS)(function))


def inner(function: F) -> F:
    """Compile a helper that only kernels call and that allocates nothing."""
    return cast(F, _SHORTCUTS.inner(function, _OPTIONS) if _SHORTCUTS else numba.njit(**_OPTIONS)(function))
