"""Temporary files and folders, which are removed however the process ends."""

import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

STOP_SIGNALS = tuple(getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name))
_paths = set[Path]()
_lock = threading.RLock()


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()


@contextmanager
def scratch(path: Path) -> Iterator[Path]:
    """Remove whatever is at a path when the block ends, or when `remove_all_scratch` is called."""
    with _lock:
        _paths.add(path)
    try:
        yield path
    finally:
        _remove(path)
        _paths.discard(path)


def remove_all_scratch() -> None:
    """Remove every temporary path, just before the process is ended. No other thread can add or publish one after."""
    _lock.acquire()
    for path in list(_paths):
        _remove(path)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C, SIGTERM and `remove_all_scratch` until a short block has ended."""
    arrived: list[int] = []
    handlers = {}
    try:
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                if (handler := signal.getsignal(number)) not in (None, signal.SIG_IGN):
                    handlers[number] = handler
                    signal.signal(number, lambda received, _: arrived.append(received))
        with _lock:
            yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in arrived:
            signal.raise_signal(number)
