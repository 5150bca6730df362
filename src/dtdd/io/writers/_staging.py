"""Writing files whole or not at all, singly or as a set.

Each is written under a hidden name beside its place, and is renamed only once all of the set are complete.
"""

import io
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO, NamedTuple

from dtdd.core._errors import InputError
from dtdd.core._paths import PathLike
from dtdd.io._in_use import real_path, reserve_output
from dtdd.runtime._scratch import scratch, uninterrupted


class _StagedFile(NamedTuple):
    name: PathLike  # As the user wrote it.
    partial: Path
    target: Path


@contextmanager
def _naming_failure(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another place.") from None


def _is_stream(path: PathLike) -> bool:
    """Whether a path names something that cannot be replaced, such as a pipe or a device."""
    return Path(path).exists() and not Path(path).is_file()


class _OutputSet:
    """Outputs that are complete, and wait for the rest."""

    def __init__(self, cleanup: ExitStack) -> None:
        self._cleanup = cleanup
        self._files: list[_StagedFile] = []
        self._streams: list[tuple[PathLike, bytes]] = []

    def _hidden_beside(self, target: Path) -> Path:
        return self._cleanup.enter_context(scratch(target.with_name(f".{uuid.uuid4().hex}.partial")))

    @contextmanager
    def stage(self, path: PathLike) -> Iterator[BinaryIO]:
        """Open a file whose content goes to the path on `publish`."""
        if _is_stream(path):
            buffer = io.BytesIO()
            yield buffer
            self._streams.append((path, buffer.getvalue()))
            return
        target = real_path(path)
        partial = self._hidden_beside(target)
        with partial.open("xb") as file:
            yield file
        if target.exists():
            shutil.copymode(target, partial)
        self._files.append(_StagedFile(path, partial, target))

    def _replace(self, file: _StagedFile, undo: ExitStack) -> None:
        """Put a file in its place, and add to `undo` what brings back the earlier one."""
        if not file.target.is_file():
            file.partial.replace(file.target)
            undo.callback(file.target.unlink)
            return
        earlier = self._hidden_beside(file.target)
        try:
            os.link(file.target, earlier)
        except OSError:  # Not every disk has hard links.
            file.target.replace(earlier)
        undo.callback(earlier.replace, file.target)
        file.partial.replace(file.target)

    def publish(self) -> None:
        """Put every output in its place, or else leave every file as it was."""
        for path, content in self._streams:  # These come first, as they cannot be undone.
            with _naming_failure(path):
                Path(path).write_bytes(content)
        with uninterrupted(), ExitStack() as undo:
            for file in self._files:
                with _naming_failure(file.name):
                    self._replace(file, undo)
            undo.pop_all()
            self._cleanup.close()


_open_set: ContextVar[_OutputSet | None] = ContextVar("output_set", default=None)


@contextmanager
def all_or_none() -> Iterator[_OutputSet]:
    """Hold back the files that a block writes until it ends without an error. An inner block joins the outer one."""
    if outer := _open_set.get():
        yield outer
        return
    with ExitStack() as cleanup:
        outputs = _OutputSet(cleanup)
        token = _open_set.set(outputs)
        try:
            yield outputs
        finally:
            _open_set.reset(token)
        outputs.publish()


@contextmanager
def writing(path: PathLike) -> Iterator[BinaryIO]:
    """Open a file for writing, which takes the path's place only once it, and any set that it is in, is complete."""
    reserve_output(path)
    with _naming_failure(path):
        if _open_set.get() is None and _is_stream(path):  # Alone, it need not be held in memory.
            with Path(path).open("wb") as stream:
                yield stream
        else:
            with all_or_none() as outputs, outputs.stage(path) as file:
                yield file


def write_text(path: PathLike, text: str) -> None:
    """Write text as UTF-8, whole or not at all."""
    with writing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def make_folder(path: PathLike) -> None:
    """Create a folder and its parents, unless they are there."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be used as a folder ({reason}); choose another.") from None


@contextmanager
def folder_for_outputs(folder: Path) -> Iterator[None]:
    """Create a folder and its parents. If the block fails, those that are new and still empty are removed."""
    new_folders = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        make_folder(folder)
        yield
    except BaseException:
        for path in new_folders:
            with suppress(OSError, ValueError):
                path.rmdir()
        raise
