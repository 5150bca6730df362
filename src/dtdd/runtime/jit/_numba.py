"""Compiled twins of the kernels, which stay plain functions themselves. This file uses numba's public interface."""

import functools
import inspect
import sys
import threading
import types
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from dtdd.runtime._internals import USE_INTERNALS
from dtdd.runtime._progress import report
from dtdd.runtime.jit._cache import cache_name
from dtdd.runtime.jit._checksums import with_checked_cache

_OPTIONS = {"nogil": True, "error_model": "numpy"}
_KNOWN_VERSIONS = ((0, 62), (0, 68))
_LOCK = threading.RLock()


def _find_shortcuts() -> Any:
    first, last = _KNOWN_VERSIONS
    version = tuple(int(part) for part in numba.__version__.split(".")[:2])
    if USE_INTERNALS and first <= version <= last:
        with suppress(ImportError):
            from dtdd.runtime.jit import _shortcuts

            return _shortcuts
    return None


_SHORTCUTS = _find_shortcuts()
_MODULES: dict[str, types.ModuleType] = {}
_TWINS: dict[Callable[..., Any], Any] = {}


@functools.cache
def _announce_compile() -> None:
    report("Compiling kernels for this machine; later runs load them from a cache.")


def _cached_dispatcher(function: Callable[..., Any]) -> Any:
    if _SHORTCUTS:
        return _SHORTCUTS.kernel(function, _OPTIONS, _announce_compile)
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable.
        return numba.njit(**_OPTIONS)(function)


def _as_kernel(function: Callable[..., Any]) -> Any:
    function.__qualname__ = cache_name(function)
    return with_checked_cache(_cached_dispatcher(function), function.__qualname__)


def _as_inner(function: Callable[..., Any]) -> Any:
    return _SHORTCUTS.inner(function, _OPTIONS) if _SHORTCUTS else numba.njit(**_OPTIONS)(function)


def _twin_module(name: str) -> types.ModuleType:
    """The globals of a module's twins: a copy of its own, in which each kernel and helper gives way to its twin."""
    if name not in _MODULES:
        module = _MODULES[name] = types.ModuleType(name)
        vars(module).update(vars(sys.modules[name]))
        vars(module).update({key: _twin(value) for key, value in vars(sys.modules[name]).items()})
    return _MODULES[name]


def _twin(value: Any) -> Any:
    if isinstance(value, types.ModuleType) and value.__name__.startswith("dtdd."):
        return _twin_module(value.__name__)
    if not isinstance(value, types.FunctionType) or (is_kernel := vars(value).get("is_kernel")) is None:
        return value
    function = inspect.unwrap(value)
    names = vars(_twin_module(function.__module__))  # Making it may make this twin too.
    if value not in _TWINS:
        cells = tuple(types.CellType(_twin(cell.cell_contents)) for cell in function.__closure__ or ())
        copy = types.FunctionType(function.__code__, names, None, function.__defaults__, cells)
        _TWINS[value] = _as_kernel(copy) if is_kernel else _as_inner(copy)
    return _TWINS[value]


def compiled_form(kernel: Callable[..., Any]) -> Any:
    """A kernel's numba twin, which compiles, or loads from the cache, when it is first called."""
    with _LOCK:
        return _twin(kernel)
