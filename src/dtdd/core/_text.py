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
    return "-" if fraction is None or fraction != fraction else f"{shown(100 * fraction)}%"


def money(cost: float) -> str:
    return f"{cost:,.2f}".removesuffix(".00") if cost >= 1 else shown(cost)


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def printable(text: object, most: int = 10_000) -> str:
    """A user's text with control and direction-changing characters spelt out, cut to a length."""
    whole = str(text)
    if not whole.isprintable():
        whole = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in whole)
    return whole if len(whole) <= most else f"{whole[: most - 3]}..."


def listed(ids: Sequence[str], thing: str) -> str:
    names = ", ".join(printable(name, 18) for name in ids[:8]) + ", ..." * (len(ids) > 8)
    return f"{counted(len(ids), thing)}: {names}" if ids else "none"


def left_out(count: int, most: int | None, things: str) -> str:
    return "" if most is None or count <= most else f"{most:,} of {count:,} {things} are shown; --json has them all."
