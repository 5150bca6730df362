"""Rows with named columns, whatever kind of file they came from, and their cells as text, numbers or flags."""

import dataclasses
import functools
import numbers
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

from dtdd.core._errors import InputError, place_in_file, quote, raise_all, some
from dtdd.core._limits import MAX_VALUES
from dtdd.io.tabular._numbers import ambiguous_mark, decimal_marks, parse_number, with_ascii_signs

BLANKS = frozenset({"", "-", "--", "\u2013", "\u2014", "na", "n/a", "null", "none"})
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_FLAGS = dict.fromkeys(("true", "yes", "y", "1", "los"), True) | dict.fromkeys(("false", "no", "n", "0", "nlos"), False)


@functools.lru_cache(maxsize=4096)
def key_of(name: str) -> str:
    """The key by which a header or a word is matched: what is left without its case, spaces and punctuation."""
    folded = unicodedata.normalize("NFKC", name[:200]).casefold()
    return re.sub(r"[\W_]", "", re.sub(r"mb(?:it)?/s", "mbps", folded))


def is_blank(cell: Any) -> bool:
    """Whether a cell is None, or one of the ways in which people write nothing."""
    return cell is None or (isinstance(cell, str) and cell.strip().lower() in BLANKS)


def looks_like_formula(text: str) -> bool:
    """Whether a spreadsheet would run the text as a formula, but for any apostrophes in front."""
    return text.lstrip("'").startswith(_FORMULA_STARTS)


def _as_text(cell: Any) -> str | None:
    """A cell as stripped text, without the apostrophe that guards a formula. None if it is empty."""
    if isinstance(cell, str):
        text = cell.strip()
        if text.startswith("'") and looks_like_formula(text):
            return text[1:]
        return text or None
    if isinstance(cell, float) and cell.is_integer():  # A spreadsheet holds the id 7 as 7.0.
        return str(int(cell))
    return None if cell is None else str(cell)


@dataclass
class Table:
    """Cells as a file gave them, by header, with each row's place in that file."""

    source: str  # The file's name, for messages.
    columns: dict[str, list[Any]]
    places: Sequence[str | int]  # A row number, or words such as "feature 3".
    default_decimal_mark: str | None = "."  # To assume where the file shows none.
    repeated_keys: frozenset[str] = frozenset()  # Those that head more than one column.
    remarks: tuple[tuple[str, str], ...] = ()  # For the account: a label and a text on how the file was read.

    @staticmethod
    def from_records(source: str, records: Sequence[Mapping[str, Any]], places: Sequence[str | int]) -> "Table":
        """A table with a row for each record. Names that have the same key share a column."""
        columns: dict[str, list[Any]] = {}
        header_by_key: dict[str, str] = {}
        repeated_keys = set()
        for i, record in enumerate(records):
            for name, value in record.items():
                header = header_by_key.setdefault(key_of(str(name)), str(name))
                if header not in columns:
                    if len(records) * len(columns) > MAX_VALUES:
                        raise InputError(
                            f"{source}: it is past the limit of {MAX_VALUES:,} values; remove unused fields."
                        )
                    columns[header] = [None] * len(records)
                if columns[header][i] not in (None, value):
                    repeated_keys.add(key_of(header))
                columns[header][i] = value
        return Table(source, columns, places, repeated_keys=frozenset(repeated_keys))

    @staticmethod
    def from_numbered_records(source: str, records: Sequence[Mapping[str, Any]], noun: str) -> "Table":
        """A table whose rows messages call by a noun and a number from 1, as in "feature 3"."""
        return Table.from_records(source, records, [f"{noun} {i + 1}" for i in range(len(records))])

    def __len__(self) -> int:
        return len(self.places)

    def where(self, row: int) -> str:
        """A row's file and place in it, for a message."""
        return place_in_file(self.source, self.places[row])

    def take(self, rows: Sequence[int]) -> "Table":
        """A table of those rows alone."""
        columns = {header: [cells[i] for i in rows] for header, cells in self.columns.items()}
        return dataclasses.replace(self, columns=columns, places=[self.places[i] for i in rows])

    def with_column(self, header: str, cells: list[Any]) -> "Table":
        """A copy of the table with other cells in one column."""
        return dataclasses.replace(self, columns=self.columns | {header: cells})

    def with_remark(self, label: str, text: str) -> "Table":
        """A copy of the table with one more line for the account."""
        return dataclasses.replace(self, remarks=(*self.remarks, (label, text)))

    def find(self, *names: str) -> str | None:
        """The header that matches the earliest of these names, or None. Two columns of that name are refused."""
        header_by_key = {key_of(header): header for header in self.columns}
        for key in map(key_of, names):
            if key in self.repeated_keys:
                raise InputError(
                    f"{self.source}: there are two columns called {quote(header_by_key[key])}; remove one."
                )
            if key in header_by_key:
                return header_by_key[key]
        return None

    def require(self, *names: str) -> str:
        """The header that matches the earliest of these names. A table with none of them is refused."""
        header = self.find(*names)
        if header is None:
            raise self.missing_column_error(names[0], "add or rename one")
        return header

    def missing_column_error(self, name: str, remedy: str) -> InputError:
        """An error that lists the columns that there are, for the caller to raise."""
        return InputError(
            f"{self.source}: there is no column {quote(name)} among {some(list(self.columns), 12)}; {remedy}."
        )

    def require_filled(self, header: str, values: Sequence[Any]) -> list[Any]:
        """A column's values as a list, once it is checked that none is None."""
        raise_all(
            [
                f"{self.where(i)}: {header} is blank; fill it in or remove the row."
                for i, value in enumerate(values)
                if value is None
            ]
        )
        return list(values)

    def texts(self, header: str) -> list[str | None]:
        """A column as text, with None for an empty cell. Cells such as dates and lists are refused."""
        cells = self.columns[header]
        raise_all(
            [
                f"{self.where(i)}: {header} is {quote(cell)}; give text, and in a spreadsheet format the cell as text."
                for i, cell in enumerate(cells)
                if cell is not None and type(cell) not in (str, int, float)
            ]
        )
        return [_as_text(cell) for cell in cells]

    def words(self, header: str) -> list[str | None]:
        """A column as text in lower case, with None for every kind of blank."""
        return [None if text is None or text.lower() in BLANKS else text.lower() for text in self.texts(header)]

    def loose_texts(self, header: str) -> list[str]:
        """A column as text for matching, whatever its cells are, with "" for an empty one."""
        return [_as_text(cell) or "" for cell in self.columns[header]]

    def flags(self, header: str) -> list[bool | None]:
        """A column as true or false, with None for a blank."""
        words = [text.lower() for text in self.loose_texts(header)]
        raise_all(
            [
                f"{self.where(i)}: {header} is {quote(word)}; write true or false."
                for i, word in enumerate(words)
                if word not in BLANKS and word not in _FLAGS
            ]
        )
        return [_FLAGS.get(word) for word in words]

    @functools.cached_property
    def _decimal_marks(self) -> set[str]:
        return decimal_marks(cell for cells in self.columns.values() for cell in cells)

    def _resolve_ambiguous(self, text: str, mark: str, column_marks: set[str], may_be_large: bool) -> float | None:
        """The value of a number such as 1,234, by the decimal marks of its column or else its table. None if unsure."""
        marks = column_marks or self._decimal_marks
        if not marks and mark == self.default_decimal_mark:
            marks = {mark}
        if marks == {mark} or not may_be_large:
            return float(text.replace(",", "."))
        # A comma-separated file that shows a decimal comma elsewhere may still hold a plain 1.234.
        if len(marks) == 1 and (column_marks or mark != self.default_decimal_mark):
            return float(text.replace(mark, ""))
        return None

    def numbers(
        self, header: str, *, may_be_large: bool = True, advice: str = "give a plain number"
    ) -> list[float | None]:
        """A column as numbers, with None for a blank.

        may_be_large: false for a column whose values never reach a thousand, in which 1,500 is one and a half.
        advice: what the error says of a cell that is no number.
        """
        cells = self.columns[header]
        values: list[float | None] = [None] * len(self)
        problems = []
        column_marks = None
        for i, cell in enumerate(cells):
            if type(cell) is float or cell is None:
                values[i] = cell
                continue
            remedy = advice
            if isinstance(cell, numbers.Real) and not isinstance(cell, bool):
                values[i] = float(cell) if -1e300 < cast(float, cell) < 1e300 else float("inf")
            elif isinstance(cell, str):
                text = with_ascii_signs(cell.strip())
                if text.lower() in BLANKS:
                    continue
                if mark := ambiguous_mark(text):
                    if column_marks is None:
                        column_marks = decimal_marks(cells)
                    values[i] = self._resolve_ambiguous(text, mark, column_marks, may_be_large)
                    remedy = f"that is ambiguous, so write {text.replace(mark, '')} or {text.replace(mark, '.')}0"
                elif number := parse_number(text):
                    values[i] = number.value
            if values[i] is None:
                problems.append(f"{self.where(i)}: {header} is {quote(cell)}; {remedy}.")
        raise_all(problems)
        return values
