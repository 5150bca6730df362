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
from dtdd.io._in_use import note_input
from dtdd.io._source import Source


def is_reference(text: str) -> bool:
    """Whether text names a Python file, with or without `:function` after it."""
    return re.fullmatch(r".+\.py(:.*)?", text, re.DOTALL) is not None


def _user_code_error(subject: str, error: Exception, file_name: str | None) -> InputError:
    """An error that gives the last line of the user's file in an exception's traceback."""
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file_name]
    where = f" at line {lines[-1]} of {file_name}" if lines else ""
    return InputError(f"{subject} raised {type(error).__name__}{where} ({error}); correct it there.")


def guard_user_function(function: Callable[..., Any], name: str) -> Callable[..., Any]:
    """Wrap a user's function, so that an exception in it becomes one InputError that says where it arose."""

    @functools.wraps(function)
    def guarded_function(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except DtddError:
            raise
        except Exception as error:
            code = getattr(function, "__code__", None)
            raise _user_code_error(quote(name), error, getattr(code, "co_filename", None)) from error

    return guarded_function


def function_from_source(source: Source, name: str) -> Callable[..., Any]:
    """Run a Python file, with its folder on the import path as a script has it, and return one function, guarded."""
    module = types.ModuleType(f"_dtdd_user_{Path(source.name).stem}")
    module.__file__ = source.name
    sys.modules[module.__name__] = module
    folder = str(Path(source.name).resolve().parent)
    sys.path.insert(0, folder)
    modules_before = set(sys.modules)
    try:
        exec(compile(source.data, source.name, "exec"), vars(module))
    except Exception as error:
        raise _user_code_error(source.name, error, source.name) from error
    finally:
        sys.path.remove(folder)
    for imported in sys.modules.keys() - modules_before:
        path = getattr(sys.modules[imported], "__file__", None)
        if isinstance(path, str) and path.startswith(folder):
            note_input(path)
    function = getattr(module, name, None)
    if not callable(function):
        names = [key for key, value in vars(module).items() if callable(value)]
        raise source.error(f"it has no function {quote(name)}; name one as FILE.py:FUNCTION.{hint(name, names)}")
    return guard_user_function(function, name)


def split_reference(text: str, folder: Path) -> tuple[Source, str]:
    """Read the file of `file.py:function`, relative to a folder. Returns it and the function's name, or ""."""
    if text.endswith(".py"):
        return Source.read(folder / text), ""
    path, _, name = text.rpartition(":")
    return Source.read(folder / path), name


def load_function(text: str, folder: Path) -> Callable[..., Any]:
    """The guarded function that `file.py:function` names, relative to a folder."""
    return function_from_source(*split_reference(text, folder))
