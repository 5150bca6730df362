"""The two decorators for kernels, and the choice between running one as Python and compiling it.

Compiling the search takes many times as long as solving a small network in Python. So a kernel that is not in the
cache runs as Python, until this process has spent `_PATIENCE_S` on that. From then on all are compiled, and a call
that was under way starts again. Both ways give the same answer.
"""

import functools
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, TypeVar, cast

import numpy as np

from dtdd.runtime.jit._cache import is_cached

F = TypeVar("F", bound=Callable[..., Any])

_PATIENCE_S = 2.5
_MAX_VALUES = 200_000  # In the arrays of a call that is worth trying as Python.
_CHOICE = "python" if os.environ.get("NUMBA_DISABLE_JIT") == "1" else os.environ.get("DTDD_KERNELS", "auto")
_patience_left_s = {"python": np.inf, "compiled": 0.0}.get(_CHOICE, _PATIENCE_S)


class _Running(threading.local):
    end_s: float | None = None  # While this thread runs a kernel as Python: when to give that up.


class _OutOfPatienceError(Exception):
    pass


_running = _Running()


def compile_from_now_on() -> None:
    """Stop running kernels as Python, for work that will be long or must keep a deadline."""
    global _patience_left_s
    if _CHOICE != "python":
        _patience_left_s = 0.0


def _arrays(value: Any) -> Iterator[np.ndarray[Any, Any]]:
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        for item in value:
            yield from _arrays(item)


def _native(value: Any) -> Any:
    """A compiled kernel returns Python's numbers, and not NumPy's."""
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_native, value))
    return value.item() if isinstance(value, np.generic) else value


def _as_python(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Run a kernel as Python. If it raises, its arrays are as they were, but for `stop`, which another thread sets."""
    global _patience_left_s
    restorable = (
        value for name, value in zip(function.__code__.co_varnames, arguments, strict=False) if name != "stop"
    )
    arrays = [array for array in _arrays(tuple(restorable)) if array.flags.writeable]
    if sum(array.size for array in arrays) > _MAX_VALUES and _CHOICE != "python":
        raise _OutOfPatienceError
    before = [array.copy() for array in arrays]
    start_s = time.monotonic()
    try:
        _running.end_s = start_s + _patience_left_s
        with np.errstate(all="ignore"):
            return _native(function(*arguments))
    except Exception:
        for array, values in zip(arrays, before, strict=True):
            array[...] = values
        raise
    finally:
        _running.end_s = None
        _patience_left_s -= time.monotonic() - start_s


def kernel(function: F) -> F:
    """Mark an entry point that numba may compile. Python must call it with positional arguments."""
    compiled: Callable[..., Any] | None = None
    is_at_hand = functools.cache(lambda: _CHOICE != "python" and is_cached(function))

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if _running.end_s is not None:
            return function(*arguments)
        if compiled is None:
            if _CHOICE == "python":
                return _as_python(function, arguments)
            if _patience_left_s > 0 and not is_at_hand():
                # Where machine code gives an infinity or a NaN, Python may raise. That call is compiled after all.
                with suppress(_OutOfPatienceError, ArithmeticError, ValueError):
                    return _as_python(function, arguments)
            from dtdd.runtime.jit._numba import compiled_form

            compiled = compiled_form(call)
        return compiled(*arguments)

    vars(call)["is_kernel"] = True
    return cast(F, call)


def inner(function: F) -> F:
    """Mark a helper that only kernels call, and that allocates nothing.

    As Python, one with a loop watches the clock.
    """

    @functools.wraps(function)
    def watched(*arguments: Any, **keywords: Any) -> Any:
        if _running.end_s is not None and time.monotonic() > _running.end_s:
            raise _OutOfPatienceError
        return function(*arguments, **keywords)

    helper = watched if "range" in function.__code__.co_names else function
    vars(helper)["is_kernel"] = False
    return cast(F, helper)
