"""Text for people: tables, figures, and users' names made safe to show."""

from collections.abc import Container, Sequence
from typing import NamedTuple


class Sheet(NamedTuple):
    """A table, for the terminal and the report alike. `figures` are the columns that align right."""

    title: str
    heads: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    figures: Container[int] = ()
    note: str = ""


def shown(value: float | None, digits: int = 3) -> str:
    """A figure to a few significant digits, in plain notation where that is short."""
    if value is None or value != value:
        return "-"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def percent(fraction: float | None) -> str:
    """A fraction as a percentage, to three digits."""
    return "-" if fraction is None or fraction != fraction else f"{shown(100 * fraction)}%"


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
