"""Text for people: tables, figures, and users' names made safe to show."""

from collections.abc import Container, Sequence
from decimal import Decimal
from typing import NamedTuple

_MAX_IN_DIGITS = 1e20
_ROUNDING_ERROR = 1e-12
_MIN_BOUND = 1e-6


class Sheet(NamedTuple):
    """A table, for the terminal and the report alike. `figures` are the columns that align right."""

    title: str
    heads: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    figures: Container[int] = ()
    note: str = ""


def _fits_in_digits(value: float) -> bool:
    return 1 / _MAX_IN_DIGITS < abs(value) < _MAX_IN_DIGITS


def in_digits(value: float, digits: int = 6, *, grouped: bool = False) -> str:
    """A number to some significant digits, or to its units, without an exponent or a sign on zero.

    Only a number that would take some twenty zeros keeps its exponent. `grouped` marks the thousands.
    """
    separator = "," if grouped else ""
    text = f"{value:z{separator}.{digits}g}"
    if "e" not in text or not _fits_in_digits(value):
        return text
    return f"{value:{separator}.0f}" if abs(value) > 1 else f"{Decimal(text):f}"


def shown(value: float | None, digits: int = 3) -> str:
    """A result to a few significant digits, or to its units. What is no more than rounding error is 0."""
    if value is None or value != value:
        return "-"
    if abs(value) < _ROUNDING_ERROR:
        return "0"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < _MAX_IN_DIGITS else in_digits(value, digits)


def percent(fraction: float | None) -> str:
    """A fraction as a percentage, to three digits and at most six decimals."""
    return "-" if fraction is None or fraction != fraction else f"{shown(round(100 * fraction, 6))}%"


def percent_at_most(fraction: float) -> str:
    """An upper bound as a percentage. One too small to matter is rounded up, and so stays true."""
    return percent(max(fraction, _MIN_BOUND) if fraction > 0 else fraction)


def money(cost: float) -> str:
    """A cost with its thousands marked, and with cents only if it has any."""
    return f"{cost:,.2f}".removesuffix(".00") if cost >= 1 else shown(cost)


def counted(count: int, noun: str) -> str:
    """A count with its noun, in the plural unless it is 1."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: object, max_length: int = 10_000) -> str:
    """A user's text with control and direction-changing characters spelt out, cut to a length."""
    whole = str(text)
    if not whole.isprintable():
        whole = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in whole)
    return whole if len(whole) <= max_length else f"{whole[: max_length - 3]}..."


def listed(ids: Sequence[str], noun: str) -> str:
    """How many ids there are, and the first few of them."""
    names = ", ".join(printable(name, 18) for name in ids[:8]) + (", ..." if len(ids) > 8 else "")
    return f"{counted(len(ids), noun)}: {names}" if ids else "none"


def left_out(count: int, max_rows: int | None, plural: str) -> str:
    """A note for a table that shows only `max_rows` of its rows, or nothing if it shows them all."""
    return (
        ""
        if max_rows is None or count <= max_rows
        else f"{max_rows:,} of {count:,} {plural} are shown; --json has them all."
    )


def as_given(value: object) -> str:
    """A setting as text, whatever its type. A float has all its digits, and no exponent."""
    text = str(value)
    if isinstance(value, float) and "e" in text and _fits_in_digits(value):
        return f"{Decimal(text):f}"
    return text
