"""CSV, and tables in text with any other separator."""

import csv
import io
import re
from collections.abc import Iterator, Mapping

from dtdd.core._limits import MAX_ROWS, MAX_VALUES
from dtdd.io._source import Source
from dtdd.io.tabular._headers import HeaderTest
from dtdd.io.tabular._rows import TOO_MANY_CELLS, TOO_MANY_ROWS, HeaderRow, find_header_row, table_below_header
from dtdd.io.tabular._table import Table

_SEPARATORS = ",;\t|"  # A space is a last resort.
_QUOTED_CELL = re.compile(r'"(?<![^,;\t|\n\r ]")[^"]*"')
_LINE_WITH_DIGIT = re.compile(r"\n[^\n\d#]*\d")


def _numbered_rows(source: Source, text: str, separator: str, is_strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its first line. A faulty row is refused if `is_strict`, and else ends the rows."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            # A quote left open swallows the rows that follow into one cell.
            if (
                is_strict
                and reader.line_num > number
                and any(cell.count(separator) > 1 and "\n" in cell for cell in row)
                and text.count('"') % 2
            ):
                raise csv.Error("a quote is never closed")
            if row:
                yield number, row
            number = reader.line_num + 1
    except csv.Error as error:
        if is_strict:
            raise source.error(f"row {number} cannot be read ({error}); check its quotes.") from None


def _best_separator(header_rows: Mapping[str, HeaderRow]) -> str:
    """The separator that gives the best header row. A space must show more known names, where no other parts cells."""
    best = max(_SEPARATORS, key=lambda separator: header_rows[separator].score)
    is_space_better = header_rows[" "].known_names > header_rows[best].known_names
    # If another separator parts the cells, then it was only words in a title that matched.
    if is_space_better and all(header_rows[separator].filled_cells <= 1 for separator in _SEPARATORS):
        return " "
    return best


def _line_count(text: str) -> int:
    return max(text.count("\n"), text.count("\r"))


def _check_size(source: Source, text: str) -> None:
    """Refuse, without parsing it, text that surely has too many rows or cells. What is in quotes does not count."""
    if _line_count(text) <= MAX_ROWS and max(map(text.count, _SEPARATORS)) <= MAX_VALUES:
        return
    unquoted = _QUOTED_CELL.sub("0", text)
    lines = _line_count(unquoted)
    # Past the header, a line with a digit in it is a row, unless it is a comment.
    if lines > 2 * MAX_ROWS or (lines > MAX_ROWS and _LINE_WITH_DIGIT.subn("", unquoted)[1] > MAX_ROWS):
        raise source.error(TOO_MANY_ROWS)
    if max(map(unquoted.count, _SEPARATORS)) > MAX_VALUES:
        raise source.error(TOO_MANY_CELLS)


def csv_table(source: Source, text: str, is_known_header: HeaderTest) -> Table:
    """Read a file's text as a table, detecting its separator and its header row."""
    _check_size(source, text)
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))  # A cell of WKT may be most of the file.
    header_rows = {
        separator: find_header_row(_numbered_rows(source, text[:300_000], separator, is_strict=False), is_known_header)
        for separator in _SEPARATORS + " "
    }
    separator = _best_separator(header_rows)
    if not header_rows[separator].filled_cells:
        raise source.error("the table is empty; it needs a header and some rows.")
    return table_below_header(
        source,
        _numbered_rows(source, text, separator, is_strict=True),
        header_rows[separator],
        name=source.name,
        default_decimal_mark=None if separator == ";" else ".",
    )
