"""Rows with named columns, whatever kind of file they came from, and their cells as text, numbers or flags."""

import functools
import numbers
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

from dtdd.core._errors import InputError, closest, place_in_file, quote, raise_all, some, warn
from dtdd.core._limits import MAX_VALUES
from dtdd.io.tabular._numbers import decimal_marks, doubtful_mark, parse, tidy

BLANKS = frozenset({"", "-", "--", "\u2013", "\u2014", "na", "n/a", "null", "none"})
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_FLAGS = dict.fromkeys(("true", "yes", "y", "1", "los"), True) | dict.fromkeys(("false", "no", "n", "0", "nlos"), False)


@functools.lru_cache(maxsize=4096)
def key_of(name: str) -> str:
    """What is left of a column name or a word without its case, spaces and punctuation."""
    folded = unicodedata.normalize("NFKC", name[:200]).casefold()
    return re.sub(r"[\W_]", "", re.sub(r"mb(?:it)?/s", "mbps", folded))


def _as_text(cell: Any) -> str | None:
    if isinstance(cell, str):
        text = cell.strip()
        return (text[1:] if text.startswith("'") and text.lstrip("'").startswith(FORMULA_STARTS) else text) or None
    if isinstance(cell, float) and cell.is_integer():  # A spreadsheet holds the id 7 as 7.0.
        return str(int(cell))
    return None if cell is None else str(cell)


@dataclass
class Table:
    source: str
    columns: dict[str, list[Any]]
    places: Sequence[str | int]  # A row number, or words such as "feature 3".
    usual_mark: str | None = "."  # The decimal mark to assume where the file shows none.
    repeated: frozenset[str] = frozenset()  # Keys that head more than one column.

    @staticmethod
    def of_records(source: str, records: Sequence[Mapping[str, Any]], places: Sequence[str | int]) -> "Table":
        """Spellings of one name share a column."""
        columns: dict[str, list[Any]] = {}
        names: dict[str, str] = {}
        repeated = set()
        for i, record in enumerate(records):
            for name, value in record.items():
                head = names.setdefault(key_of(str(name)), str(name))
                if head not in columns:
                    if len(records) * len(columns) > MAX_VALUES:
                        raise InputError(
                            f"{source}: it is past the limit of {MAX_VALUES:,} values; remove unused fields."
                        )
                    columns[head] = [None] * len(records)
                if columns[head][i] not in (None, value):
                    repeated.add(key_of(head))
                columns[head][i] = value
        return Table(source, columns, places, ".", frozenset(repeated))

    def __len__(self) -> int:
        return len(self.places)

    def where(self, row: int) -> str:
        return place_in_file(self.source, self.places[row])

    def keep(self, rows: Sequence[int]) -> "Table":
        columns = {name: [cells[i] for i in rows] for name, cells in self.columns.items()}
        return Table(self.source, columns, [self.places[i] for i in rows], self.usual_mark, self.repeated)

    def find(self, *names: str) -> str | None:
        """The column that goes by the first of these names that any does."""
        heads = {key_of(head): head for head in self.columns}
        for key in map(key_of, names):
            if key in self.repeated:
                raise InputError(f"{self.source}: there are two columns called {quote(heads[key])}; remove one.")
            if key in heads:
                return heads[key]
        return None

    def need(self, *names: str) -> str:
        if (head := self.find(*names)) is None:
            raise InputError(
                f"{self.source}: there is no column {quote(names[0])} among {some(list(self.columns), 12)}; "
                "add or rename one."
            )
        return head

    @staticmethod
    def nearly(head: str, names: Iterable[str], cutoff: float) -> str | None:
        """The name that a header is a misspelling of, or lacks the end of."""
        key = key_of(head)
        by_key = {key_of(name): name for name in names}
        stems = (k for k in by_key if len(key) > 4 and len(k) > 7 and k.startswith(key))
        return by_key.get(next(stems, None) or closest(key, by_key, cutoff) or "")

    def check_unused(self, used: Mapping[str, str], known: Iterable[str]) -> None:
        """`used` says what each column was read as. One that is nearly a known one would be a silent misread."""
        missing = [name for name in known if name not in {use.partition(" ")[0] for use in used.values()}]
        others = [h for h, cells in self.columns.items() if h not in used and any(c not in (None, "") for c in cells)]
        for head in others[:1000]:
            if near := self.nearly(head, missing, 0.78):
                raise InputError(
                    f"{self.source}: {quote(head)} is not a known column. Did you mean {quote(near)}? "
                    "Rename it, with its own unit at the end, or remove it."
                )
        if others:
            warn(f"{self.source}: ignored {some(others)}, which dtdd does not use.")

    def texts(self, head: str | None) -> list[str | None]:
        if head is None:
            return [None] * len(self)
        cells = self.columns[head]
        raise_all(
            [
                f"{self.where(i)}: {head} is {quote(cell)}; give text, and in a spreadsheet format the cell as text."
                for i, cell in enumerate(cells)
                if cell is not None and type(cell) not in (str, int, float)
            ]
        )
        return [_as_text(cell) for cell in cells]

    def words(self, head: str | None) -> list[str | None]:
        """Texts in lower case, with the usual ways to write nothing as None."""
        return [None if text is None or text.lower() in BLANKS else text.lower() for text in self.texts(head)]

    def loose_texts(self, head: str) -> list[str]:
        """Any cells as text, for matching."""
        return [_as_text(cell) or "" for cell in self.columns[head]]

    def flags(self, head: str | None) -> list[bool | None]:
        words = [text.lower() for text in self.loose_texts(head)] if head else [""] * len(self)
        raise_all(
            [
                f"{self.where(i)}: {head} is {quote(w)}; write true or false."
                for i, w in enumerate(words)
                if w not in BLANKS and w not in _FLAGS
            ]
        )
        return [_FLAGS.get(word) for word in words]

    @functools.cached_property
    def _marks(self) -> set[str]:
        return decimal_marks(cell for cells in self.columns.values() for cell in cells)

    def _doubtful(self, text: str, mark: str, own_marks: set[str], can_group: bool) -> float | None:
        marks = own_marks or self._marks or ({mark} if mark == self.usual_mark else set())
        if marks == {mark} or not can_group:
            return float(text.replace(",", "."))
        # A comma-separated file that shows a decimal comma elsewhere may still hold a plain 1.234.
        if len(marks) == 1 and (own_marks or mark != self.usual_mark):
            return float(text.replace(mark, ""))
        return None

    def numbers(
        self, head: str | None, can_group: bool = True, advice: str = "give a plain number"
    ) -> list[float | None]:
        """`can_group` is false for a column whose values never reach a thousand."""
        values: list[float | None] = [None] * len(self)
        problems = []
        own_marks = None
        for i, cell in enumerate(self.columns[head] if head else ()):
            if type(cell) is float or cell is None:
                values[i] = cell
                continue
            remedy = advice
            if isinstance(cell, numbers.Real) and not isinstance(cell, bool):
                values[i] = float(cell) if -1e300 < cast(float, cell) < 1e300 else float("inf")
            elif isinstance(cell, str):
                if (text := tidy(cell.strip())).lower() in BLANKS:
                    continue
                if mark := doubtful_mark(text):
                    own_marks = decimal_marks(self.columns[head or ""]) if own_marks is None else own_marks
                    values[i] = self._doubtful(text, mark, own_marks, can_group)
                    remedy = f"that is ambiguous, so write {text.replace(mark, '')} or {text.replace(mark, '.')}0"
                elif found := parse(text):
                    values[i] = found[0]
            if values[i] is None:
                problems.append(f"{self.where(i)}: {head} is {quote(cell)}; {remedy}.")
        raise_all(problems)
        return values

    def required(self, head: str, values: Sequence[Any]) -> list[Any]:
        raise_all(
            [
                f"{self.where(i)}: {head} is blank; fill it in or remove the row."
                for i, v in enumerate(values)
                if v is None
            ]
        )
        return list(values)
