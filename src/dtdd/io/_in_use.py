"""The files that one command reads and writes, so that it overwrites none that it reads, whoever names them."""

import os
import tempfile
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from dtdd.core._errors import InputError
from dtdd.core._paths import PathLike


class _FilesInUse(NamedTuple):
    inputs: set[Path]  # With links resolved.
    outputs: set[str]  # As the user wrote them.


_in_use: ContextVar[_FilesInUse | None] = ContextVar("files_in_use", default=None)


def real_path(path: PathLike) -> Path:
    """A path with its links resolved, whether or not it exists."""
    return Path(os.path.realpath(path))


def _fold_case(path: Path) -> str:
    return unicodedata.normalize("NFC", str(path)).casefold()


def is_same_file(first: Path, second: Path) -> bool:
    """Whether two real paths name one file, as they may through a hard link, or on a disk that ignores case."""
    try:
        return first == second or first.samefile(second)
    except (OSError, ValueError):
        if _fold_case(first) != _fold_case(second):
            return False
    # One of them is yet to be written, so ask the disk how it treats a name that exists.
    with suppress(OSError), tempfile.NamedTemporaryFile(prefix=".dtdd", dir=first.parent) as probe:
        probe_path = Path(probe.name)
        return probe_path.with_name(probe_path.name.upper()).exists()
    return False


def in_use_error(path: PathLike) -> InputError:
    """The error for an output that is also an input or another output, for the caller to raise."""
    return InputError(f"{path}: this command already reads or writes that file; choose another name.")


@contextmanager
def guarding_inputs() -> Iterator[None]:
    """Within the block, refuse any file that is both read and written. An inner block joins the outer one."""
    token = _in_use.set(_in_use.get() or _FilesInUse(set(), set()))
    try:
        yield
    finally:
        _in_use.reset(token)


def is_input(path: PathLike) -> bool:
    """Whether a file has been read since `guarding_inputs` began."""
    in_use = _in_use.get()
    return in_use is not None and any(is_same_file(real_path(path), read) for read in in_use.inputs)


def note_input(path: PathLike) -> None:
    """Record that a file is being read. It is refused if it is to be written too."""
    in_use = _in_use.get()
    if in_use is None or (real := real_path(path)) in in_use.inputs or not real.is_file():
        return
    for output in in_use.outputs:
        if is_same_file(real_path(output), real):
            raise in_use_error(output)
    in_use.inputs.add(real)


def reserve_output(path: PathLike) -> None:
    """Record that a file is to be written. It is refused if it has been read."""
    if is_input(path):
        raise in_use_error(path)
    if in_use := _in_use.get():
        in_use.outputs.add(os.fspath(path))
