"""One table being read: the columns taken and their values in dtdd's units, and an account of it for the user."""

import dataclasses
import logging
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from dtdd.core._errors import InputError, quote, raise_all, some, warn
from dtdd.core._spelling import spelt
from dtdd.core._units import LENGTH, POWER, RATE, Unit, converted, split_unit, unit_named
from dtdd.io.tabular._angles import angle
from dtdd.io.tabular._fields import CellKind, Field, Topic
from dtdd.io.tabular._headers import Named, match, topic_of, unit_in
from dtdd.io.tabular._numbers import doubtful_mark, parse, tidy
from dtdd.io.tabular._table import BLANKS, Table, key_of

_LIKE_A_NUMBER = re.compile(r"\s*(?:[NSEW~<>(\[]?\s*[+\-\u2212\u2013]?[.,]?\d|[+-]?(?:inf|nan))", re.IGNORECASE)
_FEET_AND_INCHES = re.compile(
    r"(\d{1,4})\s*(?:['\u2032\u2019]|ft\.?)[\s-]*(\d\d?(?:\.\d+)?)\s*(?:[\"\u2033\u201d]|''|in\.?)"
)
_IN_FULL = {"m": "metres"}
_OTHER_UNIT = {LENGTH: "ft", RATE: "gbps", POWER: "w"}  # For an example of how to say so.


class Column(NamedTuple):
    head: str
    field: Field
    unit: Unit | None  # As the header or an option states it.
    is_guess: bool = False


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and cell.strip().lower() in BLANKS)


def _holds_numbers(cells: Iterable[Any]) -> bool:
    return any(type(c) in (int, float) or (isinstance(c, str) and _LIKE_A_NUMBER.match(c)) for c in cells)


def _number_and_unit(cell: Any, quantity: str) -> tuple[Any, Unit | None]:
    if not isinstance(cell, str) or cell[-1:].isdigit():
        return cell, None
    if quantity == LENGTH and (found := _FEET_AND_INCHES.fullmatch(cell.strip())):
        return int(found[1]) + float(found[2]) / 12, unit_named("ft", LENGTH)
    return split_unit(cell, quantity)


def is_amount(cell: Any, quantity: str) -> bool:
    """Whether a cell is one number, alone or with a unit of that quantity."""
    number = _number_and_unit(cell, quantity)[0]
    if isinstance(number, str):
        return bool(doubtful_mark(text := tidy(number.strip())) or parse(text))
    return type(number) in (int, float)


class Reading:
    def __init__(self, table: Table, fields: Iterable[Field], named: Mapping[str, Named] | None = None) -> None:
        self.table = table
        self.fields = {field.name: field for field in fields}
        self.named = {name: one for name, one in (named or {}).items() if name in self.fields}
        self.taken: dict[str, str] = {}  # What each column was read as; blank if another line of the account says.
        self.lines: list[tuple[str, str]] = []
        self._spoken_for = {table.need(one.head) for one in self.named.values()}
        self._wordy: list[str] = []
        self._is_converted = False

    def _named_column(self, field: Field) -> Column:
        head, said, written = self.named[field.name]
        head = self.table.need(head)
        own = found.unit if (found := match(head, field)) else unit_in(head, field)[1]
        if own and said not in (None, own, field.unit):
            raise InputError(
                f"{self.table.source}: {quote(head)} is in {own.symbol}, but is named as {quote(written)}; "
                f"write {spelt('columns', {field.name: head})}, or rename the column."
            )
        return Column(head, field, own or said)

    def candidates(self, name: str) -> list[Column]:
        """The columns whose headers fit, best first."""
        field = self.fields[name]
        if name in self.named:
            return [self._named_column(field)]
        free = (head for head in self.table.columns if head not in self._spoken_for and head not in self.taken)
        fits = sorted(((fit, head) for head in free if (fit := match(head, field))), key=lambda one: one[0][:2])
        return [
            Column(head, field, fit.unit, is_guess=bool(field.spellings or field.with_unit) and fit[:2] != (0, 0))
            for fit, head in fits
            if not fit.needs_unit or self._all_have_units(head, field)
        ]

    def _all_have_units(self, head: str, field: Field) -> bool:
        cells = [cell for cell in self.table.columns[head] if not is_blank(cell)]
        return bool(cells) and all(field.unit and _number_and_unit(cell, field.unit.quantity)[1] for cell in cells)

    def find(self, name: str) -> Column | None:
        """The best column for a field. A guess yields if it holds words where numbers belong."""
        for column in self.candidates(name):
            cells = self.table.columns[column.head]
            kind = column.field.cells
            wants_numbers = kind in (CellKind.NUMBER, CellKind.SMALL, CellKind.ANGLE) or name == "array"
            may_yield = column.is_guess and column.unit is None and wants_numbers
            if may_yield and not _holds_numbers(cells) and not all(map(is_blank, cells)):
                self._wordy.append(column.head)
                continue
            self.table.find(column.head)  # Refuses two columns of this name.
            return column
        return None

    def need(self, name: str) -> Column:
        if (column := self.find(name)) is None:
            unit = self.fields[name].unit
            raise InputError(
                f"{self.table.source}: there is no column {quote(name)} among {some(list(self.table.columns), 12)}; "
                f"add or rename one{', with its unit' if unit else ''}."
            )
        return column

    def read(self, name: str) -> list[Any]:
        """A field's values; all None if no column has it."""
        return self.values(column) if (column := self.find(name)) else [None] * len(self.table)

    def required(self, name: str) -> list[Any]:
        column = self.need(name)
        return self.table.required(column.head, self.values(column))

    def values(self, column: Column) -> list[Any]:
        table = self.table
        head = column.head
        field = column.field
        self.taken[head] = field.name
        if field.cells == CellKind.ANGLE:
            return self.degrees(head, field.name == "latitude")
        if field.cells in (CellKind.NUMBER, CellKind.SMALL):
            return self._amounts(column)
        if field.cells == CellKind.FLAG:
            return table.flags(head)
        if field.cells == CellKind.NESTED:
            return table.columns[head]
        return table.texts(head) if field.cells == CellKind.TEXT else table.words(head)

    def _with(self, head: str, cells: list[Any]) -> Table:
        is_same = cells == self.table.columns[head]
        return self.table if is_same else dataclasses.replace(self.table, columns=self.table.columns | {head: cells})

    def degrees(self, head: str, is_latitude: bool, cells: Sequence[Any] | None = None) -> list[float | None]:
        """`cells` stand in for the column's own."""
        cells = list(cells or self.table.columns[head])
        problems = []
        for i, cell in enumerate(cells):
            if not isinstance(cell, str) or is_blank(cell) or parse(tidy(cell.strip())):
                continue
            if (found := angle(cell)) and found.is_latitude in (None, is_latitude):
                cells[i] = found.degrees
                continue
            example = "44.978, 44.978N or 44\u00b058'41\"N" if is_latitude else "-93.265, 93.265W or 93\u00b015'54\"W"
            remedy = (
                "that is the other axis, so the columns look swapped; exchange them" if found else f"write {example}"
            )
            problems.append(f"{self.table.where(i)}: {head} is {quote(cell)}; {remedy}.")
        raise_all(problems)
        return self._with(head, cells).numbers(head, False)

    def _amounts(self, column: Column) -> list[float | None]:
        head = column.head
        field = column.field
        wanted = column.field.unit
        cells = self.table.columns[head]
        if field.name.endswith("demand_mbps"):
            cells = [math.inf if isinstance(cell, str) and key_of(cell) == "unlimited" else cell for cell in cells]
        if wanted is None:
            return self._with(head, cells).numbers(head, field.cells == CellKind.NUMBER)
        split = [_number_and_unit(cell, wanted.quantity) for cell in cells]
        in_cells = list(dict.fromkeys(unit for _, unit in split if unit))
        usual = column.unit or wanted
        is_plain = {usual, *in_cells} == {wanted}
        remedy = f"give a number, in {usual.symbol} or with its unit"
        remedy += f", or leave the column out with {spelt('ignore', [head])}" * column.is_guess
        numbers = self._with(head, [number for number, _ in split]).numbers(
            head, field.cells == CellKind.NUMBER or not is_plain, remedy
        )
        is_any_bare = any(n is not None and unit is None for n, (_, unit) in zip(numbers, split, strict=True))
        if column.unit is None and is_any_bare:
            self._assume_unit(column, wanted, is_mixed=not is_plain)
        if is_plain or not (is_any_bare or in_cells):
            return numbers
        self._is_converted = True
        self.taken[head] += f" (from {', '.join(u.symbol for u in dict.fromkeys([usual] * is_any_bare + in_cells))})"
        return [
            None if number is None else self._converted(head, i, number, unit or usual, wanted)
            for i, (number, (_, unit)) in enumerate(zip(numbers, split, strict=True))
        ]

    def _converted(self, head: str, row: int, number: float, unit: Unit, wanted: Unit) -> float:
        try:
            return converted(number, unit, wanted)
        except ValueError:
            raise InputError(
                f"{self.table.where(row)}: {head} is {number:g}, which cannot be in {unit.symbol}; "
                f"if it is in {wanted.symbol}, say so in the header."
            ) from None

    def _assume_unit(self, column: Column, wanted: Unit, is_mixed: bool) -> None:
        text = f"{quote(column.head)} is in {_IN_FULL.get(wanted.symbol, wanted.symbol)}"
        if other := _OTHER_UNIT.get(wanted.quantity):
            text += f"; if not, give its unit, as in {spelt('columns', {f'{column.field.stem}_{other}': column.head})}"
        if is_mixed:
            warn(f"{self.table.source}: only some cells have a unit. For the rest, {text}.")
        self.say("assumed", text)

    def say(self, label: str, text: str) -> None:
        self.lines.append((label, text))

    def unused(self) -> list[str]:
        """The columns that hold something, and were not taken."""
        return [h for h, cells in self.table.columns.items() if h not in self.taken and not all(map(is_blank, cells))]

    def check_misspelt(self, names: Iterable[str], cutoff: float) -> None:
        """For a table that others' tools wrote. A column that is nearly one of these fields is refused."""
        missing = [name for name in names if not any(use.startswith(name) for use in self.taken.values())]
        for head in self.unused()[:1000]:
            if (near := self.table.nearly(head, missing, cutoff)) and _holds_numbers(self.table.columns[head]):
                raise InputError(
                    f"{self.table.source}: {quote(head)} is not a known column. Did you mean {quote(near)}? If so, add "
                    f"{spelt('columns', {near: head})}, with the column's own unit if it has another; if not, add "
                    f"{spelt('ignore', [head])}."
                )

    def _warn_of(self, head: str, topic: Topic) -> None:
        fields = [field for field in self.fields.values() if field.topic == topic]
        field = next((one for one in fields if one.stem in head.lower()), fields[0] if fields else None)
        use = f"To use it, name its field and unit, as in {spelt('columns', {field.name: head})}. " if field else ""
        warn(
            f"{self.table.source}: {quote(head)} looks like a {topic.name.lower()}, and is ignored. "
            f"{use}{spelt('ignore', [head])} drops this warning."
        )

    def _ignored(self) -> list[str]:
        shown = []
        for head in self.unused():
            topic = topic_of(head)
            cells = self.table.columns[head]
            is_wordy = head in self._wordy or (topic is not None and not _holds_numbers(cells))
            shown.append(quote(head) + " (it holds words)" * is_wordy)
            is_all_zero = all(is_blank(cell) or str(cell).strip(" 0.,") == "" for cell in cells)
            if topic and not is_all_zero and (head in self._wordy or not is_wordy) and len(shown) < 100:
                self._warn_of(head, topic)
        return shown

    def account(self, holds: str) -> str:
        """Tells the user what was read, and warns of ignored columns that seem to matter."""
        taken = ", ".join(f"{quote(head)} as {use}" for head, use in self.taken.items() if use)
        ignored = self._ignored()
        more = f" and {len(ignored) - 20:,} more" * (len(ignored) > 20)
        lines = [("columns", taken or "none"), *sorted(self.lines, key=lambda line: line[0] == "assumed")]
        lines += [("ignored", ", ".join(ignored[:20]) + more)] * bool(ignored)
        text = "\n".join([f"Read {self.table.source}: {holds}", *(f"  {label:<9}  {text}" for label, text in lines)])
        logging.getLogger("dtdd").info("%s", text)
        return text

    def finish(self, known: Iterable[str] | None = None) -> None:
        """For a table in dtdd's own columns: only what was converted or ignored is worth a word."""
        self.table.check_unused(self.taken, self.fields if known is None else known)
        if self._is_converted:
            changed = ", ".join(f"{quote(head)} as {use}" for head, use in self.taken.items() if use.endswith(")"))
            logging.getLogger("dtdd").info("%s: read %s.", self.table.source, changed)
