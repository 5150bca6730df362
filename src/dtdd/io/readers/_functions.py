"""A user's own scheduler or policy, named as `file.py:function`."""

import functools
import re
import sys
import traceback
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dtdd.core._errors import DtddError, InputError, hint, quote
from dtdd.io._source import Source


def is_reference(text: str) -> bool:
    return re.fullmatch(r".+\.py(:.*)?", text, re.DOTALL) is not None


def _failure(subject: str, error: Exception, file_name: str | None) -> InputError:
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file_name]
    where = f" at line {lines[-1]} of {file_name}" if lines else ""
    return InputError(f"{subject} raised {type(error).__name__}{where} ({error}); correct it there.")


def guarded(function: Callable[..., Any], name: str) -> Callable[..., Any]:
    """A fault in the user's code becomes one error that says where it is."""

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except DtddError:
            raise
        except Exception as error:
            raise _failure(
                quote(name), error, getattr(getattr(function, "__code__", None), "co_filename", None)
            ) from error

    return call


def function_from(source: Source, name: str) -> Callable[..., Any]:
    """Runs the file, with its own folder on the import path as a script has it."""
    module = types.ModuleType(f"_dtdd_user_{Path(source.name).stem}")
    module.__file__ = source.name
    sys.modules[module.__name__] = module
    sys.path.insert(0, folder := str(Path(source.name).resolve().parent))
    try:
        exec(compile(source.data, source.name, "exec"), vars(module))
    except Exception as error:
        raise _failure(source.name, error, source.name) from error
    finally:
        sys.path.remove(folder)
    if not callable(function := getattr(module, name, None)):
        known = [key for key, value in vars(module).items() if callable(value)]
        raise source.error(f"it has no function {quote(name)}; name one as FILE.py:FUNCTION.{hint(name, known)}")
    return guarded(function, name)


def split_reference(text: str, folder: Path) -> tuple[Source, str]:
    path, _, name = (f"{text}:" if text.endswith(".py") else text).rpartition(":")
    return Source.read(folder / path), name


def load_function(text: str, folder: Path) -> Callable[..., Any]:
    return function_from(*split_reference(text, folder))
