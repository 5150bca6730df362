"""Time limits, Ctrl-C and worker threads.

A kernel cannot see signals or clocks. Long ones run on another thread and watch a flag, which the waiting
thread raises.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from dtdd.runtime._threads import cores

T = TypeVar("T")
_BRIEF_S = 0.5
_FIRST_TRY_S = 0.002
# What a stop flag tells a running kernel. To wrap up is to stop as soon as there is a schedule.
# To give up is to stop even without one, and with a bound that still holds.
KEEP_GOING = 0
WRAP_UP = 1
GIVE_UP = 2
ABORT = 3


class StopToken:
    """The deadline and stop flag that are shared by everything that one request starts."""

    __slots__ = ("_deadline", "_watched", "flag", "is_on_the_clock")

    def __init__(self, time_limit_s: float | None = None) -> None:
        self.flag = np.zeros(1, np.int64)
        self._deadline = None if time_limit_s is None else time.monotonic() + time_limit_s
        self._watched = self.is_on_the_clock = False

    def expired(self) -> bool:
        """Whether to wrap up with the best schedule so far. Raises KeyboardInterrupt after Ctrl-C."""
        if self.flag[0] == ABORT:
            raise KeyboardInterrupt
        if self._deadline is not None and self.flag[0] == KEEP_GOING and time.monotonic() >= self._deadline:
            self.flag[0] = WRAP_UP
        return bool(self.flag[0] != KEEP_GOING)

    def is_overdue(self) -> bool:
        """Whether even a step that would improve the answer a great deal must be left out."""
        return self.is_on_the_clock and self.expired()

    @contextmanager
    def on_the_clock(self, may_give_up: bool) -> Iterator[None]:
        """Keep a deadline of milliseconds: kernels run on this thread, while another waits to raise the flag.

        With `may_give_up`, a search ends at the deadline even if it has found nothing.
        """
        assert self._deadline is not None
        ended = threading.Event()
        deadline = self._deadline

        def watch() -> None:
            if not ended.wait(max(deadline - time.monotonic(), _FIRST_TRY_S * may_give_up)):
                self.flag[0] = GIVE_UP if may_give_up else WRAP_UP

        # A longer wait must still heed Ctrl-C.
        self._watched = self.is_on_the_clock = deadline - time.monotonic() < _BRIEF_S
        if self._watched and (not self.expired() or may_give_up):
            threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            ended.set()
            self._watched = self.is_on_the_clock = False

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
                if errors or self.flag[0] == ABORT:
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
            self.flag[0] = ABORT
            raise
        finally:
            self._watched = False
        if errors:
            raise errors[min(errors)]
        return [results[i] for i in range(len(jobs))]
