"""Declaring an option once, as a field of a frozen dataclass, with its default, its range and its help.

The field's name is its keyword, and ends in its unit. Its check, its flag, its line of `--help` and its entry in the
record of a run all follow from the declaration.
"""

import dataclasses
import inspect
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from dtdd.core._errors import InputError, check_choice, check_flag, check_number, check_whole, quote
from dtdd.core._scalars import make_fields_native
from dtdd.core._spelling import spelt
from dtdd.core._units import amount, unit_of


class Values:
    """What an option may be set to. This base takes any text, and leaves the checking to the code that reads it."""

    def __init__(self, metavar: str = "TEXT", check: Callable[[Any, str], object] | None = None) -> None:
        """`check` is given the value and the option's name, and raises InputError if it does not like the value."""
        self.metavar = metavar
        self._check = check

    def check(self, name: str, value: Any) -> None:
        """Raise InputError, naming the option, unless it may have this value."""
        if self._check:
            self._check(value, name)

    def parse(self, keyword: str, text: str) -> Any:
        """The value that a flag's text stands for. Raises ValueError, with a message, if there is none."""
        return text


class Word(Values):
    """Text whose letter case does not count on the command line."""

    def parse(self, keyword: str, text: str) -> Any:
        """The text in lower case."""
        return text.lower()


class OneOf(Word):
    """One of a few words."""

    def __init__(self, *words: str) -> None:
        super().__init__("|".join(words))
        self.words = words

    def check(self, name: str, value: Any) -> None:
        """Refuse any other word, and suggest the nearest."""
        check_choice(name, value, self.words)


class InputFile(Values):
    """The name of a file that is read. No output may overwrite it, and the record of a run holds its digest."""

    def __init__(self, metavar: str = "FILE", check: Callable[[Any, str], object] | None = None) -> None:
        super().__init__(metavar, check)


class OutputFile(Values):
    """The name of a file that is written."""

    def __init__(self, metavar: str = "FILE") -> None:
        super().__init__(metavar)

    def check(self, name: str, value: Any) -> None:
        """Refuse what is no name of a file."""
        if not isinstance(value, str | os.PathLike):
            raise InputError(f"{name} is {quote(value)}; give the name of a file to write.")


class Switch(Values):
    """True or false, and on the command line a flag without a value."""

    def __init__(self, is_strict: bool = True) -> None:
        """Unless `is_strict`, any value counts by its truth."""
        super().__init__("")
        self._is_strict = is_strict

    def check(self, name: str, value: Any) -> None:
        """Refuse what is not a bool, if the switch is strict."""
        if self._is_strict:
            check_flag(name, value)


class Number(Values):
    """A finite number in a range. A flag takes it with any unit of the right kind, as in 150ft for metres."""

    def __init__(self, low: float = -math.inf, high: float = math.inf, metavar: str = "X", *, or_inf: bool = False):
        super().__init__(metavar)
        self.low = low
        self.high = high
        self._or_inf = or_inf

    def check(self, name: str, value: Any) -> None:
        """Refuse what is not a number in the range, or an infinity that is allowed."""
        if not (self._or_inf and value == math.inf):
            check_number(name, value, self.low, self.high)

    def parse(self, keyword: str, text: str) -> Any:
        """The number in the unit that the keyword ends in."""
        unit = unit_of(keyword)
        try:
            return amount(text, unit)
        except ValueError:
            advice = "alone or with its unit" if unit else "without a unit"
            raise ValueError(f"{quote(text)} is not a number; write one such as 0.5, {advice}.") from None


class Percentage(Number):
    """A number that a flag takes with or without a percent sign."""

    def parse(self, keyword: str, text: str) -> Any:
        """The number before any percent sign."""
        return super().parse(keyword, text.strip().removesuffix("%"))

    def check(self, name: str, value: Any) -> None:
        """Refuse what is not a percentage in the range, such as a fraction of 1."""
        check_number(name, value, -math.inf, math.inf)
        if not self.low <= value <= self.high:
            raise InputError(f"{name} is {quote(value)}; give a percentage from {self.low:g} to {self.high:g}.")


class Ratio(Number):
    """A number that a flag may give as a fraction, such as 4/3."""

    def parse(self, keyword: str, text: str) -> Any:
        """The number, or the quotient of two."""
        numerator, slash, denominator = text.partition("/")
        if not slash:
            return super().parse(keyword, text)
        divisor = super().parse(keyword, denominator)
        return super().parse(keyword, numerator) / divisor if divisor else math.inf


class WholeNumber(Values):
    """A whole number, in a range if one is given."""

    def __init__(self, low: int | None = None, high: int | None = None, metavar: str = "N") -> None:
        super().__init__(metavar)
        self.low = low
        self.high = high

    def check(self, name: str, value: Any) -> None:
        """Refuse what is not a whole number in the range. Without a range, the code that reads it checks it."""
        if self.low is not None and self.high is not None:
            check_whole(name, value, self.low, self.high)

    def parse(self, keyword: str, text: str) -> Any:
        """The number, which may not have decimals."""
        try:
            return int(text)
        except ValueError:
            raise ValueError(f"{quote(text)} is not a whole number; write one such as 10.") from None


class NamedValues(Values):
    """A dictionary, whose flag is repeated with NAME=VALUE for each entry."""

    def check(self, name: str, value: Any) -> None:
        """Refuse anything else."""
        if not isinstance(value, Mapping):
            raise InputError(f"{name} is {quote(value)}; give a dictionary.")


@dataclass(frozen=True)
class Option:
    """One option's declaration. `option` explains the fields."""

    keyword: str
    default: Any
    help: str
    values: Values
    fallback: Any
    default_note: str | None
    flag: str
    repeats: bool
    is_common: bool
    heading: str


def option(
    default: Any,
    help: str,
    values: Values,
    *,
    fallback: Any = None,
    default_note: str | None = None,
    flag: str | None = None,
    repeats: bool = False,
    common: bool = False,
) -> Any:
    """Declare a field of an `Options` class.

    help: a sentence that makes sense alone, in `--help` and in a docstring.
    fallback: what a default of None stands for: a value, or a function of the other options. `setting` applies it.
    default_note: what `--help` says of the default, where no one value says it.
    flag: where it is not the keyword with hyphens.
    repeats: the flag may be given several times, and the keyword takes a list.
    common: `--help` shows it. The others are left to `--help-all`.
    """
    details = {
        "help": help,
        "values": values,
        "fallback": fallback,
        "default_note": default_note,
        "flag": flag,
        "repeats": repeats or isinstance(values, NamedValues),
        "is_common": common,
    }
    return dataclasses.field(default=default, metadata=details)


_DECLARED: dict[type, dict[str, Option]] = {}


def options_of(group: type) -> dict[str, Option]:
    """The options of an `Options` class by keyword: its own, and then those of each class that it inherits from."""
    if group not in _DECLARED:
        _DECLARED[group] = _declared_in(group)
    return _DECLARED[group]


def _declared_in(group: Any) -> dict[str, Option]:
    fields = {field.name: field for field in dataclasses.fields(group) if field.metadata}
    declared = {}
    for owner in group.__mro__:
        for keyword in (name for name in inspect.get_annotations(owner) if name in fields):
            details = dict(fields[keyword].metadata)
            details["flag"] = details["flag"] or f"--{keyword.replace('_', '-')}"
            declared[keyword] = Option(keyword, fields[keyword].default, heading=owner._heading, **details)
    return declared


class Options:
    """The base of frozen dataclasses whose fields are declared with `option`. Each is checked as it is made."""

    _heading: ClassVar[str]  # Under which `--help` lists the class's own options.

    def __post_init__(self) -> None:
        make_fields_native(self)
        for keyword, declared in options_of(type(self)).items():
            value = getattr(self, keyword)
            if value is None and declared.default == ():
                object.__setattr__(self, keyword, ())
            elif value is not declared.default:
                declared.values.check(spelt(keyword), value)


def setting(options: Options, keyword: str) -> Any:
    """An option's value, or its fallback if it is None."""
    value = getattr(options, keyword)
    if value is not None:
        return value
    fallback = options_of(type(options))[keyword].fallback
    return fallback(options) if callable(fallback) else fallback


def given(**values: Any) -> dict[str, Any]:
    """The keyword arguments that are not None."""
    return {name: value for name, value in values.items() if value is not None}
