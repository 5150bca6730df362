"""From a CSV file's or a sheet's rows to a table: finding the header row, and taking the rows below it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from dtdd.core._errors import some
from dtdd.core._limits import MAX_ROWS, MAX_VALUES
from dtdd.io._source import Source
from dtdd.io.tabular._headers import HeaderTest
from dtdd.io.tabular._table import BLANKS, Table, key_of

_NumberedRows = Iterable[tuple[int, Sequence[Any]]]
_MAX_ROWS_TO_HEADER = 50  # Not counting empty ones.
TOO_MANY_ROWS = f"it is past the limit of {MAX_ROWS:,} rows; split it."
TOO_MANY_CELLS = f"it is past the limit of {MAX_VALUES:,} cells; split it, or delete stray cells."


class HeaderRow(NamedTuple):
    """A row that may be a table's header."""

    number: int
    known_names: int
    filled_cells: int

    @property
    def score(self) -> tuple[int, int]:
        """A key that is highest for the likeliest header among those of several sheets or separators."""
        return self.known_names, self.filled_cells


def _is_empty(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def find_header_row(rows: _NumberedRows, is_known_header: HeaderTest) -> HeaderRow:
    """The first row with the most known names or, if none has any, the most cells. All zeros for an empty table."""
    candidates: list[HeaderRow] = []
    for number, row in rows:
        cells = [cell for cell in row if not _is_empty(cell)]
        if cells:
            keys = {key_of(cell) for cell in cells if isinstance(cell, str)}
            candidates.append(HeaderRow(number, sum(map(is_known_header, keys)), len(cells)))
        if len(candidates) == _MAX_ROWS_TO_HEADER:
            break
    if any(candidate.known_names for candidate in candidates):
        return max(candidates, key=lambda candidate: candidate.known_names)
    return max(candidates, key=lambda candidate: candidate.filled_cells, default=HeaderRow(0, 0, 0))


def _is_blank_or_comment(row: Sequence[Any]) -> bool:
    if all(cell is None or str(cell).strip().lower() in BLANKS for cell in row):
        return True
    return isinstance(row[0], str) and row[0].startswith("# ") and all(map(_is_empty, row[1:]))


def table_below_header(
    source: Source,
    rows: _NumberedRows,
    header_row: HeaderRow,
    *,
    name: str,
    default_decimal_mark: str | None,
) -> Table:
    """The table under a header row, without blank rows, comments and repeats of the header. Messages call it `name`."""
    headers: list[str] = []
    body = []
    places = []
    for number, row in rows:
        if number == header_row.number:
            headers = ["" if _is_empty(cell) else str(cell).strip() for cell in row]
            headed = [i for i, header in enumerate(headers) if header]
            width = headed[-1] + 1
        if number <= header_row.number or _is_blank_or_comment(row):
            continue
        if len(row) >= width and all(str(row[i]).strip() == headers[i] for i in headed):  # Files joined end to end.
            continue
        if len(row) > width and not all(map(_is_empty, row[width:])):
            extra = [cell for cell in row[width:] if not _is_empty(cell)]
            raise source.error(
                f"its rows differ in length: row {number} has {len(row)} cells, with {some(extra)} past the header's "
                f"{width}. Give each row one cell for each named column, and quote any that holds the separator."
            )
        body.append(row)
        places.append(number)
        if len(body) > MAX_ROWS or len(body) * width > MAX_VALUES:
            raise source.error(TOO_MANY_ROWS if len(body) > MAX_ROWS else TOO_MANY_CELLS)
    if not body:
        raise source.error("the table has no rows under its header; add some.")
    columns = {headers[i]: [row[i] if i < len(row) else None for row in body] for i in headed}
    key_counts = Counter(key_of(headers[i]) for i in headed)
    repeated_keys = frozenset(key for key, count in key_counts.items() if count > 1)
    return Table(name, columns, places, default_decimal_mark, repeated_keys)
