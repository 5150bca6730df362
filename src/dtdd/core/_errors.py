"""The errors that dtdd raises, and helpers that word them alike."""

import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from dtdd.core._spelling import spelt_apart
from dtdd.core._text import as_given, in_digits


class DtddError(Exception):
    """Base of every error that dtdd raises on purpose."""


class InputError(DtddError, ValueError):
    """A file, setting or argument is wrong. The message says which, and how to mend it."""


class BrokenScheduleError(InputError):
    """A schedule that was handed in fails `verify`."""


class InfeasibleError(DtddError):
    """The input is well formed, but no schedule was found that meets its guarantees.

    proven: true if there is none; false if the search gave up, and there may be one.
    """

    def __init__(self, *args: object, proven: bool = False) -> None:
        super().__init__(*args)
        self.proven = proven


class DtddWarning(UserWarning):
    """Something was assumed, ignored or lost that the user should know about."""


def warn(message: str) -> None:
    """Issue a DtddWarning that points at the caller's own line, however deep in dtdd it arose."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in ("dtdd", "contextlib"):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, DtddWarning, stacklevel=level)


def quote(value: object) -> str:
    """A user's value for a message: control characters escaped, and cut to a readable length."""
    if value is None:
        return spelt_apart(command_line="blank", python="None")
    if isinstance(value, float):
        return as_given(value)
    text = f"a {type(value).__name__}" if hasattr(value, "iloc") else repr(value)  # pandas's take many lines.
    return text if len(text) <= 70 else f"{text[:66]}...{text[-1]}"


def some(values: Sequence[object], max_shown: int = 6) -> str:
    """The first few of some values, quoted, and how many more there are."""
    shown = ", ".join(quote(value) for value in values[:max_shown])
    return shown if len(values) <= max_shown else f"{shown} and {len(values) - max_shown:,} more"


def closest(word: object, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name that is most like a word, whatever the case, or None if none is close."""
    spellings = {name.lower(): name for _, name in zip(range(5000), known, strict=False)}
    matches = difflib.get_close_matches(str(word).lower()[:100], spellings, n=1, cutoff=cutoff)
    return spellings[matches[0]] if matches else None


def hint(word: object, known: Iterable[str]) -> str:
    """A sentence that suggests the nearest known name, to put at the end of a message; or nothing."""
    match = closest(word, known)
    return f" Did you mean {quote(match)}?" if match else ""


def raise_all(problems: Sequence[str], max_shown: int = 10) -> None:
    """Raise one error that lists the offenders, if there are any."""
    if len(problems) == 1:
        raise InputError(problems[0])
    if problems:
        omitted = [f"and {len(problems) - max_shown:,} more"] if len(problems) > max_shown else []
        raise InputError("\n  ".join([f"{len(problems):,} problems:", *problems[:max_shown], *omitted]))


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Raise InputError unless the value is one of the choices."""
    known = list(choices)
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{name} is {quote(value)}; use one of {', '.join(known)}.{hint(value, known)}")


def check_names(kind: str, names: Iterable[object], known: Sequence[str]) -> None:
    """Raise one InputError for all the names that are not known. `kind` says what they should have named."""
    raise_all([f"{quote(n)} is not a {kind}; correct or remove it.{hint(n, known)}" for n in names if n not in known])


def check_number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> None:
    """Raise InputError unless the value is a finite number from `low` to `high`."""
    if type(value) is float or (isinstance(value, numbers.Real) and not isinstance(value, bool)):
        number: float = value  # type: ignore[assignment]
        if low <= number <= high and abs(number if isinstance(value, int) else float(number)) < 1e300:
            return
    span = ""
    if low > -math.inf:
        span = f" of at least {in_digits(low)}" if high == math.inf else f" from {in_digits(low)} to {in_digits(high)}"
    raise InputError(f"{name} is {quote(value)}; give a finite number{span}.")


def check_whole(name: str, value: object, low: int, high: int) -> None:
    """Raise InputError unless the value is a whole number from `low` to `high`."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or not low <= int(value) <= high:
        raise InputError(f"{name} is {quote(value)}; give a whole number from {low:,} to {high:,}.")


def check_flag(name: str, value: object) -> None:
    """Raise InputError unless the value is a bool."""
    if not isinstance(value, bool):
        raise InputError(f"{name} is {quote(value)}; give true or false.")


@contextmanager
def naming(where: object) -> Iterator[None]:
    """Say in which file, row or node an InputError arose."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{where}: {error}") from error.__cause__


def place_in_file(source: str, place: str | int) -> str:
    """A file's name with a row number, or with words such as "feature 3"."""
    return f"{source}, row {place}" if isinstance(place, int) else f"{source}, {place}"
