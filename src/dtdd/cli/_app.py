"""The `dtdd` command: its subcommands, and how errors and warnings reach the user."""

import gc
import logging
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from dtdd.cli import (
    _audit,
    _compile,
    _drop,
    _evaluate,
    _example,
    _export,
    _links,
    _paper,
    _plan,
    _simulate,
    _solve,
    _study,
    _verify,
)
from dtdd.cli._terminal import show, tell
from dtdd.core._errors import BrokenScheduleError, DtddError, DtddWarning, InputError
from dtdd.core._version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for _command in (
    _solve.solve, _verify.verify, _evaluate.evaluate, _drop.drop, _links.links, _plan.plan, _export.export,
    _audit.audit, _simulate.simulate, _paper.paper, _study.study, _example.example, _compile.compile,
):  # fmt: skip
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        show(f"dtdd {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Provably optimal dynamic TDD schedules for self-backhauled millimetre-wave (5G IAB) networks.

    Exit status: 0 done; 1 the answer is no; 2 bad input.
    """


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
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
        with warnings.catch_warnings():
            warnings.simplefilter("default", DtddWarning)
            warnings.showwarning = _show_warning
            app(arguments, prog_name="dtdd")
    except SystemExit as stop:
        if isinstance(stop.__context__, BrokenPipeError):  # Typer's own help met a closed pipe.
            return 0
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except DtddError as error:
        tell(f"error: {error}")
        return 2 if isinstance(error, InputError) and not isinstance(error, BrokenScheduleError) else 1
    except MemoryError:
        tell("error: this needs more memory than there is; use a smaller network, frame or run.")
        return 2
    except KeyboardInterrupt:
        return 130
    finally:
        logger.removeHandler(notices)
    return 0


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Our matrices are small, and idle threads slow the start.
    gc.set_threshold(100_000)  # Imports, compiling and large networks all make many objects that stay.
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    status = 0
    try:
        status = run()
        sys.stdout.flush()
    except OSError as error:  # Files report their own errors, so this is the output or the system.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            tell(f"error: {error}; check the disk, and where the output goes.")
            status = 2
    gc.freeze()  # Spares the last collection.
    sys.exit(status)
