"""The `dtdd` command: its subcommands, and how errors and warnings reach the user."""

import functools
import gc
import logging
import os
import sys
import warnings
from typing import Any

import click

from dtdd.cli._terminal import tell
from dtdd.cli._watchdog import Watchdog
from dtdd.cli.commands import (
    _audit,
    _compare,
    _compile,
    _drop,
    _evaluate,
    _example,
    _export,
    _links,
    _plan,
    _simulate,
    _solve,
    _study,
    _verify,
)
from dtdd.core._errors import BrokenScheduleError, DtddError, DtddWarning, InputError
from dtdd.core._version import __version__
from dtdd.io._in_use import guarding_inputs

_SUBCOMMANDS = (
    _solve.solve, _verify.verify, _evaluate.evaluate, _drop.drop, _links.links, _plan.plan, _compare.compare,
    _export.export, _audit.audit, _simulate.simulate, _study.paper, _study.study, _example.example, _compile.compile,
)  # fmt: skip
_INTERRUPTED = 130


class _InOrderOfUse(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrderOfUse,
    commands=_SUBCOMMANDS,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, message="dtdd %(version)s", help="Print the version.")
def _dtdd() -> None:
    """Provably optimal dynamic TDD schedules for self-backhauled millimetre-wave (5G IAB) networks.

    Exit status: 0 done; 1 the answer is no; 2 bad input.
    """


def _invoke(arguments: list[str]) -> int:
    """Parse the arguments and run their command. Click's own `main` would print a line, and exit with 1, on Ctrl-C."""
    try:
        with _dtdd.make_context("dtdd", arguments) as context:
            _dtdd.invoke(context)
    except click.exceptions.Exit as stop:
        return stop.exit_code
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except BrokenPipeError:  # The reader of the help left early.
        return 0
    return 0


def _show_warning(shown: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    """Print a warning once. Python's own record of repeats is cleared whenever a library changes the filters."""
    if str(message) not in shown:
        shown.add(str(message))
        tell(f"warning: {message}")


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


def run(arguments: list[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    logger = logging.getLogger("dtdd")
    notices = _Notices()
    logger.setLevel(logging.INFO)
    logger.addHandler(notices)
    try:
        with warnings.catch_warnings(), guarding_inputs():
            warnings.simplefilter("default", DtddWarning)
            warnings.showwarning = functools.partial(_show_warning, set())
            return _invoke(sys.argv[1:] if arguments is None else arguments)
    except DtddError as error:
        tell(f"error: {error}")
        return 2 if isinstance(error, InputError) and not isinstance(error, BrokenScheduleError) else 1
    except MemoryError:
        tell("error: this needs more memory than there is; use a smaller network, frame or run.")
        return 2
    except KeyboardInterrupt:
        return _INTERRUPTED
    finally:
        logger.removeHandler(notices)


def main() -> None:
    """The entry point: run the command line, and exit with its status."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Our matrices are small, and idle threads slow the start.
    gc.set_threshold(100_000)  # Imports, compiling and large networks all make many objects that stay.
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    status = 0
    watchdog = Watchdog()
    try:
        watchdog.start()
        status = run()
        sys.stdout.flush()
    except KeyboardInterrupt:
        status = _INTERRUPTED
    except OSError as error:  # Files report their own errors, so this is the output or the system.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            tell(f"error: {error}; check the disk, and where the output goes.")
            status = 2
    gc.freeze()  # Spares the last collection.
    sys.exit(watchdog.exit_status() if status == _INTERRUPTED else status)
