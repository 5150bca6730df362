"""Reading fields from a table, in dtdd's units, and giving the user an account of what was read."""

import logging
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from dtdd.core._errors import InputError, closest, quote, raise_all, some, warn
from dtdd.core._spelling import spelt
from dtdd.core._text import in_digits
from dtdd.core._units import LENGTH, POWER, RATE, Unit, converted, split_unit, unit_named
from dtdd.io.tabular._angles import parse_angle
from dtdd.io.tabular._fields import CellKind, Field, Topic
from dtdd.io.tabular._headers import NamedColumn, match_header, stem_and_unit, topic_of, uncut_field
from dtdd.io.tabular._numbers import ambiguous_mark, parse_number, with_ascii_signs
from dtdd.io.tabular._table import Table, is_blank, key_of

_LIKE_A_NUMBER = re.compile(r"\s*(?:[NSEW~<>(\[]?\s*[+\-\u2212\u2013]?[.,]?\d|[+-]?(?:inf|nan))", re.IGNORECASE)
_FEET_AND_INCHES = re.compile(
    r"(\d{1,4})\s*(?:['\u2032\u2019]|ft\.?)[\s-]*(\d\d?(?:\.\d+)?)\s*(?:[\"\u2033\u201d]|''|in\.?)"
)
_UNIT_IN_WORDS = {"m": "metres"}
_EXAMPLE_UNIT = {LENGTH: "ft", RATE: "gbps", POWER: "w"}  # For advice on how to name another unit.
_MAX_IGNORED_SHOWN = 20


class FieldColumn(NamedTuple):
    """A column of a table, and the field that it gives."""

    header: str
    field: Field
    unit: Unit | None  # As the header or an option states it.
    is_guess: bool = False  # The header is one of the field's other spellings, so it may mean something else.


def _holds_numbers(cells: Iterable[Any]) -> bool:
    """Whether any cell is a number, or starts like one."""
    return any(type(cell) in (int, float) or (isinstance(cell, str) and _LIKE_A_NUMBER.match(cell)) for cell in cells)


def _number_and_unit(cell: Any, quantity: str) -> tuple[Any, Unit | None]:
    """Split a cell such as "40 ft" into its number, still unparsed, and its unit. Any other cell comes back whole."""
    if not isinstance(cell, str) or cell[-1:].isdigit():
        return cell, None
    match = _FEET_AND_INCHES.fullmatch(cell.strip()) if quantity == LENGTH else None
    if match:
        return int(match[1]) + float(match[2]) / 12, unit_named("ft", LENGTH)
    return split_unit(cell, quantity)


def is_amount(cell: Any, quantity: str) -> bool:
    """Whether a cell is one number, alone or with a unit of that quantity."""
    number, _ = _number_and_unit(cell, quantity)
    if isinstance(number, str):
        text = with_ascii_signs(number.strip())
        return bool(ambiguous_mark(text) or parse_number(text))
    return type(number) in (int, float)


def _intended_name(header: str, names: Iterable[str], min_similarity: float) -> str | None:
    """The name that a header is a misspelling of, or lacks the end of, or None."""
    key = key_of(header)
    name_by_key = {key_of(name): name for name in names}
    for longer_key, name in name_by_key.items():
        if len(key) > 4 and len(longer_key) > 7 and longer_key.startswith(key):
            return name
    return name_by_key.get(closest(key, name_by_key, min_similarity) or "")


class TableReader:
    """Finds the columns that give some fields, parses them, and keeps track of what was used and assumed.

    named: by field, the columns that the user named.
    used: by header, the field that a column was read as, and any unit that it was converted from. It is "" for a
        column that the account does not list, as where a remark tells of it.
    remarks: the account's other lines, each a label and a text.
    field_to_advise: gives the field to suggest for an ignored header, where the caller knows better than its topic.
    """

    def __init__(self, table: Table, fields: Iterable[Field], named: Mapping[str, NamedColumn] | None = None) -> None:
        self.table = table
        self.fields = {field.name: field for field in fields}
        self.named = {name: column for name, column in (named or {}).items() if name in self.fields}
        self.used: dict[str, str] = {}
        self.remarks: list[tuple[str, str]] = list(table.remarks)
        self.field_to_advise: Callable[[str], str | None] = lambda _: None
        self._named_headers = {table.require(column.header) for column in self.named.values()}
        self._skipped_for_words: list[str] = []
        self._has_converted = False

    # Finding columns.

    def _named_column(self, field: Field) -> FieldColumn:
        """The column that the user named for a field. Its header may not state another unit than the user did."""
        named = self.named[field.name]
        header = self.table.require(named.header)
        match = match_header(header, field)
        header_unit = match.unit if match else stem_and_unit(header, field)[1]
        if header_unit and named.unit not in (None, header_unit, field.unit):
            raise InputError(
                f"{self.table.source}: {quote(header)} is in {header_unit.symbol}, but is named as "
                f"{quote(named.field_as_written)}; write {spelt('columns', {field.name: header})}, or rename the "
                "column."
            )
        return FieldColumn(header, field, header_unit or named.unit)

    def _all_have_units(self, header: str, field: Field) -> bool:
        cells = [cell for cell in self.table.columns[header] if not is_blank(cell)]
        return bool(cells) and all(field.unit and _number_and_unit(cell, field.unit.quantity)[1] for cell in cells)

    def candidates(self, name: str) -> list[FieldColumn]:
        """The column that the user named for a field, or else the unused ones whose headers fit it, best first."""
        field = self.fields[name]
        if name in self.named:
            return [self._named_column(field)]
        free = (
            header for header in self.table.columns if header not in self._named_headers and header not in self.used
        )
        matches = {header: match for header in free if (match := match_header(header, field))}
        has_spellings = bool(field.spellings or field.spellings_with_unit)
        return [
            FieldColumn(header, field, match.unit, is_guess=has_spellings and match.rank != (0, 0))
            for header, match in sorted(matches.items(), key=lambda item: item[1].rank)
            if not match.needs_unit or self._all_have_units(header, field)
        ]

    def find(self, name: str) -> FieldColumn | None:
        """The best column for a field, or None. A guess is passed over if it holds words where numbers belong."""
        for column in self.candidates(name):
            cells = self.table.columns[column.header]
            wants_numbers = column.field.kind in (CellKind.NUMBER, CellKind.SMALL, CellKind.ANGLE) or name == "array"
            may_skip = column.is_guess and column.unit is None and wants_numbers
            if may_skip and not _holds_numbers(cells) and not all(map(is_blank, cells)):
                self._skipped_for_words.append(column.header)
                continue
            self.table.find(column.header)  # Refuses two columns of this name.
            return column
        return None

    def require(self, name: str) -> FieldColumn:
        """The best column for a field. A table that has none is refused."""
        column = self.find(name)
        if column is None:
            remedy = "add or rename one, with its unit" if self.fields[name].unit else "add or rename one"
            raise self.table.missing_column_error(name, remedy)
        return column

    # Reading their values.

    def read(self, name: str) -> list[Any]:
        """A field's values, with None for a blank, and for every row if no column gives the field."""
        column = self.find(name)
        return self.values(column) if column else [None] * len(self.table)

    def read_required(self, name: str) -> list[Any]:
        """A field's values. A missing column or a blank cell is refused."""
        column = self.require(name)
        return self.table.require_filled(column.header, self.values(column))

    def values(self, column: FieldColumn) -> list[Any]:
        """Parse a column as its field's kind and in its field's unit, and count it as used."""
        header = column.header
        self.used[header] = column.field.name
        match column.field.kind:
            case CellKind.ANGLE:
                return self.degrees(header, is_latitude=column.field.name == "latitude")
            case CellKind.NUMBER | CellKind.SMALL:
                return self._amounts(column)
            case CellKind.FLAG:
                return self.table.flags(header)
            case CellKind.TEXT:
                return self.table.texts(header)
            case CellKind.WORD:
                return self.table.words(header)
            case CellKind.NESTED:
                return self.table.columns[header]

    def _table_with(self, header: str, cells: list[Any]) -> Table:
        """The table with these cells in a column; itself if they are the same, as it caches its decimal marks."""
        return self.table if cells == self.table.columns[header] else self.table.with_column(header, cells)

    def degrees(self, header: str, is_latitude: bool, cells: Sequence[Any] | None = None) -> list[float | None]:
        """A column of latitudes or longitudes as decimal degrees. `cells` stand in for the column's own."""
        cells = list(cells or self.table.columns[header])
        problems = []
        for i, cell in enumerate(cells):
            if not isinstance(cell, str) or is_blank(cell) or parse_number(with_ascii_signs(cell.strip())):
                continue
            angle = parse_angle(cell)
            if angle and angle.is_latitude in (None, is_latitude):
                cells[i] = angle.degrees
                continue
            if angle:
                remedy = "that is the other axis, so the columns look swapped; exchange them"
            elif is_latitude:
                remedy = "write 44.978, 44.978N or 44\u00b058'41\"N"
            else:
                remedy = "write -93.265, 93.265W or 93\u00b015'54\"W"
            problems.append(f"{self.table.where(i)}: {header} is {quote(cell)}; {remedy}.")
        raise_all(problems)
        return self._table_with(header, cells).numbers(header, may_be_large=False)

    def _amounts(self, column: FieldColumn) -> list[float | None]:
        """A column's numbers in the field's unit. Each is in its cell's unit, or the column's, or else the field's."""
        header = column.header
        field_unit = column.field.unit
        may_be_large = column.field.kind == CellKind.NUMBER
        cells = self.table.columns[header]
        if column.field.name.endswith("demand_mbps"):
            cells = [math.inf if isinstance(cell, str) and key_of(cell) == "unlimited" else cell for cell in cells]
        if field_unit is None:
            return self._table_with(header, cells).numbers(header, may_be_large=may_be_large)

        split_cells = [_number_and_unit(cell, field_unit.quantity) for cell in cells]
        cell_units = [unit for _, unit in split_cells]
        stated_units = list(dict.fromkeys(filter(None, cell_units)))
        default_unit = column.unit or field_unit
        needs_converting = {default_unit, *stated_units} != {field_unit}
        advice = f"give a number, in {default_unit.symbol} or with its unit"
        if column.is_guess:
            advice += f", or leave the column out with {spelt('ignore', [header])}"
        without_units = self._table_with(header, [number for number, _ in split_cells])
        numbers = without_units.numbers(header, may_be_large=may_be_large or needs_converting, advice=advice)

        has_bare = any(number is not None and unit is None for number, unit in zip(numbers, cell_units, strict=True))
        if column.unit is None and has_bare:
            self._assume_unit(column, field_unit, is_mixed=needs_converting)
        units_read = dict.fromkeys([default_unit, *stated_units] if has_bare else stated_units)
        if not needs_converting or not units_read:
            return numbers
        self._has_converted = True
        self.used[header] += f" (from {', '.join(unit.symbol for unit in units_read)})"
        return [
            None if number is None else self._convert(header, i, number, unit or default_unit, field_unit)
            for i, (number, unit) in enumerate(zip(numbers, cell_units, strict=True))
        ]

    def _convert(self, header: str, row: int, number: float, unit: Unit, field_unit: Unit) -> float:
        try:
            return converted(number, unit, field_unit)
        except ValueError:
            raise InputError(
                f"{self.table.where(row)}: {header} is {in_digits(number)}, which cannot be in {unit.symbol}; "
                f"if it is in {field_unit.symbol}, say so in the header."
            ) from None

    def _assume_unit(self, column: FieldColumn, unit: Unit, is_mixed: bool) -> None:
        """Remark that bare numbers are taken to be in a unit, and warn if other cells state another."""
        text = f"{quote(column.header)} is in {_UNIT_IN_WORDS.get(unit.symbol, unit.symbol)}"
        if example_unit := _EXAMPLE_UNIT.get(unit.quantity):
            example = spelt("columns", {f"{column.field.stem}_{example_unit}": column.header})
            text += f"; if not, give its unit, as in {example}"
        if is_mixed:
            warn(f"{self.table.source}: only some cells have a unit. For the rest, {text}.")
        self.remark("assumed", text)

    # Telling the user.

    def remark(self, label: str, text: str) -> None:
        """Add a line to the account, under a label such as "assumed"."""
        self.remarks.append((label, text))

    def use_unlisted(self, headers: Iterable[str]) -> None:
        """Count columns as used, without listing them in the account."""
        self.used |= dict.fromkeys(headers, "")

    def fields_read(self) -> set[str]:
        """The names of the fields that some column was read as."""
        return {use.partition(" ")[0] for use in self.used.values() if use}

    def unused_headers(self) -> list[str]:
        """The headers of the columns that hold something, and were not used."""
        columns = self.table.columns
        return [header for header in columns if header not in self.used and not all(map(is_blank, columns[header]))]

    def check_misspelt(self, names: Iterable[str], min_similarity: float) -> None:
        """Refuse an unused column of numbers whose header is nearly one of these fields. It suits others' tables."""
        fields_read = self.fields_read()
        missing = [name for name in names if name not in fields_read]
        for header in self.unused_headers()[:1000]:
            name = _intended_name(header, missing, min_similarity)
            if name and _holds_numbers(self.table.columns[header]):
                raise InputError(
                    f"{self.table.source}: {quote(header)} is not a known column. Did you mean {quote(name)}? If so, "
                    f"add {spelt('columns', {name: header})}, with the column's own unit if it has another; if not, "
                    f"add {spelt('ignore', [header])}."
                )

    def _warn_of_ignored(self, header: str, topic: Topic) -> None:
        advice = ""
        fields = [field for field in self.fields.values() if field.topic == topic]
        fields.sort(key=lambda field: field.stem not in header.lower())
        if name := self.field_to_advise(header) or next((field.name for field in fields), None):
            advice = f"To use it, name its field and unit, as in {spelt('columns', {name: header})}. "
        warn(
            f"{self.table.source}: {quote(header)} looks like a {topic.name.lower()}, and is ignored. "
            f"{advice}{spelt('ignore', [header])} drops this warning."
        )

    def _list_ignored(self) -> list[str]:
        """The unused columns as the account shows them. Warns of those that seem to matter."""
        shown = []
        for header in self.unused_headers():
            topic = topic_of(header)
            cells = self.table.columns[header]
            was_skipped = header in self._skipped_for_words
            holds_words = was_skipped or (topic is not None and not _holds_numbers(cells))
            shown.append(f"{quote(header)} (it holds words)" if holds_words else quote(header))
            is_all_zero = all(is_blank(cell) or str(cell).strip(" 0.,") == "" for cell in cells)
            if (field := uncut_field(header, self.fields.values())) and field.name not in self.fields_read():
                warn(
                    f"{self.table.source}: {quote(header)} looks like a name that a shapefile has cut short, and is "
                    f"ignored. To use it, add {spelt('columns', {field.name: header})}."
                )
            elif topic and not is_all_zero and (was_skipped or not holds_words) and len(shown) < 100:
                self._warn_of_ignored(header, topic)
        return shown

    def account(self, contents: str) -> str:
        """Log and return an account of what was read, assumed and ignored, under a title that gives the `contents`."""
        used = ", ".join(f"{quote(header)} as {use}" for header, use in self.used.items() if use)
        lines = [("columns", used or "none"), *sorted(self.remarks, key=lambda remark: remark[0] == "assumed")]
        if ignored := self._list_ignored():
            listing = ", ".join(ignored[:_MAX_IGNORED_SHOWN])
            if len(ignored) > _MAX_IGNORED_SHOWN:
                listing += f" and {len(ignored) - _MAX_IGNORED_SHOWN:,} more"
            lines.append(("ignored", listing))
        title = f"Read {self.table.source}: {contents}"
        account = "\n".join([title, *(f"  {label:<9}  {text}" for label, text in lines)])
        logging.getLogger("dtdd").info("%s", account)
        return account

    def finish(self, names: Iterable[str] | None = None) -> None:
        """End the reading of a table in dtdd's own columns, telling only of what was ignored or converted.

        A column that is nearly one of the fields `names` (by default, all) is refused, as it would be a silent misread.
        """
        source = self.table.source
        fields_read = self.fields_read()
        missing = [name for name in (self.fields if names is None else names) if name not in fields_read]
        ignored = [
            header
            for header, cells in self.table.columns.items()
            if header not in self.used and any(cell not in (None, "") for cell in cells)
        ]
        for header in ignored[:1000]:
            if name := _intended_name(header, missing, min_similarity=0.78):
                raise InputError(
                    f"{source}: {quote(header)} is not a known column. Did you mean {quote(name)}? "
                    "Rename it, with its own unit at the end, or remove it."
                )
        if ignored:
            warn(f"{source}: ignored {some(ignored)}, which dtdd does not use.")
        if self._has_converted:
            changes = ", ".join(f"{quote(header)} as {use}" for header, use in self.used.items() if use.endswith(")"))
            logging.getLogger("dtdd").info("%s: read %s.", source, changes)
