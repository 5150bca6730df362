"""Time limits, Ctrl-C and worker threads.

A kernel cannot see signals or clocks. Long ones run on another thread and watch a flag, which the waiting
thread raises.
"""

import threading
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from dtdd._cores import cores
from dtdd.model._arrays import ABORT, KEEP_GOING, WRAP_UP

T = TypeVar("T")


class Control:
    """Shared by everything that one call to a scheduler starts."""

    __slots__ = ("_deadline", "_watched", "stop")

    def __init__(self, time_limit_s: float | None = None) -> None:
        self.stop = np.zeros(1, np.int64)
        self._deadline = None if time_limit_s is None else time.monotonic() + time_limit_s
        self._watched = False

    def expired(self) -> bool:
        """Whether to wrap up with the best schedule so far."""
        if self.stop[0] == ABORT:
            raise KeyboardInterrupt
        if self._deadline is not None and self.stop[0] == KEEP_GOING and time.monotonic() >= self._deadline:
            self.stop[0] = WRAP_UP
        return bool(self.stop[0] != KEEP_GOING)

    def run(self, jobs: Sequence[Callable[[], T]]) -> list[T]:
        """Run jobs on as many threads as there are cores. The first job to fail, in order, raises here."""
        if self._watched:
            return [job() for job in jobs]
        results: dict[int, T] = {}
        errors: dict[int, BaseException] = {}
        queue = iter(range(len(jobs)))

        def work() -> None:
            for i in queue:
                try:
                    results[i] = jobs[i]()
                except BaseException as error:
                    errors[i] = error
                if errors or self.stop[0] == ABORT:
                    return

        threads = [threading.Thread(target=work, daemon=True) for _ in range(min(cores(), len(jobs)))]
        self._watched = True
        try:
            for thread in threads:
                thread.start()
            for thread in threads:
                while thread.is_alive():
                    thread.join(0.01)
                    self.expired()
        except BaseException:
            self.stop[0] = ABORT
            raise
        finally:
            self._watched = False
        if errors:
            raise errors[min(errors)]
        return [results[i] for i in range(len(jobs))]
