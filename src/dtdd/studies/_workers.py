"""Where a study's drops run: here, in local processes, or on a Dask cluster."""

import itertools
import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager
from typing import Any, NamedTuple

from dtdd.core._errors import DtddError, InputError, quote
from dtdd.core._extras import needed
from dtdd.core._version import __version__
from dtdd.runtime._threads import cores
from dtdd.runtime.jit._decorators import compile_from_now_on
from dtdd.studies._case import Case
from dtdd.studies._task import Batch, BatchResult, run_batch

_BATCH_S = 0.25  # The most work that an interruption should lose.
_FEW_DROPS = 4
_WORTH_PROCESSES_S = 3.0
_RESUME = "Finished drops are kept in the output folder, and the same command resumes."


class _Pool(NamedTuple):
    submit: Callable[[Batch], Any]
    wait: Callable[[set[Any]], set[Any]]  # Returns the futures that are done, once any is.
    width: Callable[[], int]


def _follow_parent(parent: int) -> None:
    """A worker leaves Ctrl-C to the parent, and ends when the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.3)
        os._exit(1)

    if os.name != "nt":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _processes(jobs: int) -> Iterator[_Pool]:
    import loky

    executor = loky.ProcessPoolExecutor(jobs, initializer=_follow_parent, initargs=(os.getpid(),))

    def submit(batch: Batch) -> Any:
        if not hasattr(signal, "pthread_sigmask"):
            return executor.submit(run_batch, batch)
        # Workers start in here and inherit the mask, so Ctrl-C cannot break into their imports.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return executor.submit(run_batch, batch)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)

    try:
        yield _Pool(submit, lambda running: futures.wait(running, return_when="FIRST_COMPLETED").done, lambda: jobs)
    except futures.BrokenExecutor:
        raise DtddError(f"a worker process was lost, perhaps for lack of memory. {_RESUME}") from None
    finally:
        executor.shutdown(kill_workers=True)


@contextmanager
def _cluster(address: str) -> Iterator[_Pool]:
    dask = needed("distributed", "cluster", "a Dask cluster")
    try:
        client = dask.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {quote(address)} ({error}); start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None

    def wait(running: set[Any]) -> set[Any]:
        return {next(iter(dask.as_completed(running, loop=client.loop)))}

    with client:
        try:
            if not client.nthreads():
                logging.getLogger("dtdd").info("Waiting for workers; start them with `dask worker %s`.", address)
            yield _Pool(
                lambda batch: client.submit(run_batch, batch, pure=False), wait, lambda: len(client.nthreads()) or 1
            )
        except (dask.KilledWorker, futures.CancelledError, OSError) as error:
            raise DtddError(f"the cluster lost the work ({type(error).__name__}). {_RESUME}") from None


def run_tasks(
    tasks: Iterator[tuple[int, Case, int]], count: int, seed: int, jobs: int | None, cluster: str | None,
    save: Callable[[BatchResult], None],
) -> None:  # fmt: skip
    """Run drops in batches, and hand each finished batch to `save`.

    Only a few are under way at a time, so memory does not grow with the number of drops.
    """
    task_s = _BATCH_S

    def next_batch() -> Batch:
        return Batch(__version__, seed, list(itertools.islice(tasks, max(1, min(int(_BATCH_S / task_s), 100)))))

    def finish(finished: BatchResult) -> None:
        nonlocal task_s, count
        task_s = min(max(finished.seconds / len(finished.records), 1e-4), _BATCH_S * 100)
        count -= len(finished.records)
        save(finished)

    # The first batch runs here and fills the kernel cache for the workers; the next ones show whether they pay.
    width = jobs or cores()
    batches = 0
    if count > _FEW_DROPS:
        compile_from_now_on()
    trial_batches = 1 if jobs else 2
    while cluster is None and count:
        processes_pay = jobs or count * task_s >= _WORTH_PROCESSES_S
        if width > 1 and batches >= trial_batches and processes_pay:
            break
        finish(run_batch(next_batch()))
        batches += 1
    if not count:
        return
    with _processes(min(width, count)) if cluster is None else _cluster(cluster) as pool:
        running: set[Any] = set()
        while count:
            room = 2 * pool.width()
            while len(running) < room and (batch := next_batch()).tasks:
                running.add(pool.submit(batch))
            for future in pool.wait(running):
                running.remove(future)
                finish(future.result())
