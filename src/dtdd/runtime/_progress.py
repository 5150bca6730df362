"""Progress, wherever the user is: in a terminal, a log or a notebook. A notebook needs no widgets for it."""

import html
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from dtdd.runtime._streams import note_output, write_to

ProgressCallback = Callable[[int, int], object]
_QUIET_S = 0.2  # Between two updates in a notebook.
_INTERVAL_S = 5.0  # Between two lines about one job.


def _notebook() -> Any:
    """The shell of the Jupyter kernel that this runs in, or None."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return shell if hasattr(shell, "kernel") else None


class _NotebookLine:
    """A line of a cell's output that can be rewritten."""

    def __init__(self) -> None:
        self._handle: Any = None

    def show(self, text: str, before: str = "") -> None:
        content = {"text/plain": text, "text/html": before + html.escape(text)}
        if self._handle is None:
            self._handle = sys.modules["IPython.display"].display(content, raw=True, display_id=True)
        else:
            self._handle.update(content, raw=True)

    def end(self, *_: object) -> None:
        if self._handle is not None:
            self.show("")
        self._handle = None


_status = _NotebookLine()


def report(text: str) -> None:
    """Say how a long job stands. It goes to the logger, and in a notebook to a line that lasts while the cell runs."""
    logging.getLogger("dtdd").info("%s", text)
    if shell := _notebook():
        if _status.end not in shell.events.callbacks["post_run_cell"]:
            shell.events.register("post_run_cell", _status.end)
        _status.show(text)


class PacedProgress:
    """Reports every few seconds how much of a job is done. A short job reports nothing."""

    def __init__(self, label: str, total: int) -> None:
        self._label = label
        self._total = total
        self._last_s = time.monotonic()

    def show(self, done: int) -> None:
        """Report the work done, as a share of the total, unless the last report is recent."""
        if time.monotonic() - self._last_s >= _INTERVAL_S:
            self._last_s = time.monotonic()
            report(f"{self._label}: {min(100 * done // max(self._total, 1), 100)}%.")


def _in_notebook(label: str) -> ProgressCallback:
    line = _NotebookLine()
    last_s = -_QUIET_S

    def show(done: int, total: int) -> None:
        nonlocal last_s
        if done == total or time.monotonic() - last_s >= _QUIET_S:
            last_s = time.monotonic()
            line.show(f"{label}: {done:,} of {total:,}", f'<progress value="{done}" max="{total}"></progress> ')

    return show


def _in_log(label: str) -> ProgressCallback:
    tenths = -1
    last_s = time.monotonic()

    def show(done: int, total: int) -> None:
        nonlocal tenths, last_s
        if 10 * done // total > tenths or time.monotonic() - last_s >= _INTERVAL_S:
            tenths = 10 * done // total
            last_s = time.monotonic()
            write_to(sys.stderr, f"{label}: {done:,} of {total:,}\n")

    return show


@contextmanager
def _in_terminal(label: str) -> Iterator[ProgressCallback]:
    from rich import console, progress

    columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
    with progress.Progress(
        *columns, console=console.Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(label, total=None)

        def show(done: int, total: int) -> None:
            bar.update(task, completed=done, total=total)
            note_output()

        yield show


@contextmanager
def watching(label: str, asked: ProgressCallback | bool | None) -> Iterator[ProgressCallback]:
    """Give a function to call with the work done and its total.

    That is `asked` itself if it is a function, or one that draws a bar if it is true. None means a bar in a notebook
    only.
    """
    if callable(asked):
        yield asked
    elif not (_notebook() if asked is None else asked):
        yield lambda done, total: None
    elif _notebook():
        yield _in_notebook(label)
    elif sys.stderr and sys.stderr.isatty():
        with _in_terminal(label) as show:
            yield show
    else:
        yield _in_log(label)
