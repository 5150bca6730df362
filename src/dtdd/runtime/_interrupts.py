"""Ctrl-C that arrives while a kernel runs.

Python acts on it in the next bytecode, which belongs to numba as it wraps up the kernel's result. An exception
there crashes the process, so it is put off until numba is done.
"""

import functools
import signal
import sys
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any, ParamSpec, TypeVar

from dtdd.runtime._internals import USE_INTERNALS

P = ParamSpec("P")
T = TypeVar("T")
# Without knowing numba's modules, all of it counts as fragile, so Ctrl-C also waits for a compile to end.
_FRAGILE = ("numba.core.serialize" if USE_INTERNALS else "numba.", "namedtuple_", "llvmlite.")
# The public module spends 10 us a call on enums, which is a twentieth of a small solve.
_SIGNAL: Any = getattr(signal, "_signal", signal) if USE_INTERNALS else signal


def _is_fragile(frame: FrameType | None) -> bool:
    while frame is not None and not str(frame.f_globals.get("__name__")).startswith(_FRAGILE):
        frame = frame.f_back
    return frame is not None


def _careful(previous_handler: Callable[[int, FrameType | None], Any], number: int, frame: FrameType | None) -> None:
    def when_safe(current_frame: FrameType, *_: object) -> None:
        if not _is_fragile(current_frame):
            sys.setprofile(None)
            previous_handler(number, current_frame)

    if _is_fragile(frame):
        sys.setprofile(when_safe)
    else:
        previous_handler(number, frame)


def interrupt_when_safe(number: int, frame: FrameType | None) -> None:
    """A signal handler that raises KeyboardInterrupt, as soon as that cannot crash numba."""
    _careful(signal.default_int_handler, number, frame)


def interruptible(function: Callable[P, T]) -> Callable[P, T]:
    """Decorate a public function that runs kernels, so that Ctrl-C cannot crash numba."""

    @functools.wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        previous_handler = _SIGNAL.getsignal(signal.SIGINT)
        if threading.current_thread() is not threading.main_thread() or not callable(previous_handler):
            return function(*arguments, **keywords)
        try:
            _SIGNAL.signal(signal.SIGINT, functools.partial(_careful, previous_handler))
            return function(*arguments, **keywords)
        finally:
            _SIGNAL.signal(signal.SIGINT, previous_handler)

    return call
