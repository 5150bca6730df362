"""The schedulers or policies that a study compares, the user's own among them."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dtdd.core._errors import InputError, hint, quote, raise_all
from dtdd.io._source import Source
from dtdd.io.readers._functions import function_from_source, guard_user_function, is_reference, split_reference
from dtdd.model.frame._frame import TddPattern
from dtdd.model.frame._lte import CONFIGURATIONS
from dtdd.model.options._scheduling import METHODS
from dtdd.simulation._policies import check_policy, is_pattern, name_of
from dtdd.studies._digest import digest

_NAMED = (*METHODS, "static-best", *CONFIGURATIONS)
IN_PYTHON = "python:"
_from_source = functools.lru_cache(maxsize=32)(function_from_source)


@dataclass(frozen=True)
class StudyMethod:
    """A built-in method's name, or a user's function.

    One in a file travels to workers as the file's bytes, so they need no copy of it.
    """

    name: str
    user_code: Callable[..., Any] | Source | None = None

    def function(self) -> Callable[..., Any] | None:
        """The user's function, wrapped so that its errors name it; None for a built-in method."""
        if isinstance(self.user_code, Source):
            return _from_source(self.user_code, self.name)
        return self.user_code and guard_user_function(self.user_code, self.name)

    def unguarded(self) -> Callable[..., Any] | None:
        """The user's function as they wrote it; None for a built-in method."""
        if isinstance(self.user_code, Source):
            return _from_source(self.user_code, self.name).__wrapped__  # type: ignore[attr-defined, no-any-return]
        return self.user_code

    @property
    def is_fixed(self) -> bool:
        """Whether it is a built-in method whose modes do not follow the traffic."""
        return self.user_code is None and (self.name.startswith(("static", "lte")) or is_pattern(self.name))

    def as_text(self, locate: Callable[[str], str]) -> str:
        """The method as a scenario file names it. `locate` says how a file's path is written."""
        if isinstance(self.user_code, Source):
            return f"{locate(self.user_code.name)}:{self.name}"
        return self.name if self.user_code is None else f"{IN_PYTHON}{self.name}:{digest(self.user_code)}"


def _method(given: Any, folder: Path, simulated: bool) -> StudyMethod:
    if callable(given):
        return StudyMethod(name_of(getattr(given, "func", given)), given)
    if not isinstance(given, str):
        raise InputError(f"a method is {quote(given)}; give its name, or FILE.py:FUNCTION.")
    if given.startswith(IN_PYTHON):
        raise InputError(
            f"the method {quote(given)} was a function passed in from Python; pass it again in `methods`, "
            "or name it as FILE.py:FUNCTION."
        )
    if is_reference(given):
        source, name = split_reference(given, folder)
        _from_source(source, name)
        return StudyMethod(name, source)
    name = name_of(given.strip().lower())
    if is_pattern(name):
        TddPattern.parse(name)
    elif simulated:
        check_policy(name)
    elif name not in _NAMED:
        raise InputError(
            f"the method is {quote(given)}; use {', '.join(METHODS)}, static-best, lte-0 to lte-18, a pattern "
            f"such as DDDSU, or FILE.py:FUNCTION.{hint(given, _NAMED)}"
        )
    return StudyMethod(name)


def methods_from(given: Any, folder: Path, simulated: bool) -> tuple[StudyMethod, ...]:
    """Check a scenario's list of methods, and load any that are in files."""
    if not isinstance(given, list | tuple) or not 0 < len(given) <= 100:
        raise InputError(f'methods is {quote(given)}; give a list of 1 to 100, such as ["optimal", "static"].')
    methods = tuple(_method(entry, folder, simulated) for entry in given)
    names = [method.name for method in methods]
    raise_all(
        [
            f"two methods are called {quote(name)}; remove or rename one."
            for name in dict.fromkeys(names)
            if names.count(name) > 1
        ]
    )
    raise_all(
        [
            f"your function {quote(method.name)} has a built-in method's name; rename it."
            for method in methods
            if method.user_code and method.name in _NAMED
        ]
    )
    return methods
