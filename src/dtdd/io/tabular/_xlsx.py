"""Excel workbooks, through python-calamine."""

import io
import re
import zipfile
from collections.abc import Iterable, Mapping
from typing import Any

from dtdd.core._errors import hint, quote, some
from dtdd.core._limits import MAX_VALUES
from dtdd.io._source import Source
from dtdd.io.tabular._headers import HeaderTest
from dtdd.io.tabular._rows import TOO_MANY_CELLS, HeaderRow, find_header_row, table_below_header
from dtdd.io.tabular._table import Table

_CellRange = tuple[tuple[int, int], tuple[int, int]]  # The row and column of its first cell, and of its last.
_UNCALCULATED_CELL = re.compile(rb'<c (r="\w+")(?: s="\d+")?(?: t="n")?><f[^<]{0,9000}</f>(?:<v ?/>|<v></v>)?</c>')
_UNCALCULATED_AS_TEXT = rb'<c \1 t="str"><v>a formula that was never calculated</v></c>'


def is_workbook(members: Mapping[str, bytes]) -> bool:
    """Whether an archive's members are those of an xlsx workbook."""
    return "xl/workbook.xml" in members


def _check_extent(source: Source, members: Mapping[str, bytes]) -> None:
    """Refuse a sheet whose cells span too large a rectangle, since the library would fill all of it."""
    for name, data in members.items():
        if not name.endswith(".xml"):
            continue
        row_numbers = re.finditer(rb"""\sr\s*=\s*["'][A-Za-z]*(\d+)["'][^>/]{0,200}>""", data)
        rows = max((int(match[1][:12]) for match in row_numbers), default=0)
        column_names = {match[1].upper() for match in re.finditer(rb"""\sr\s*=\s*["']([A-Za-z]+)\d""", data)}
        last_column = max(column_names, key=lambda letters: (len(letters), letters), default=b"")
        columns = sum((letter - ord("A") + 1) * 26**i for i, letter in enumerate(reversed(last_column[:8])))
        string_counts = [int(count[:12]) for count in re.findall(rb'uniqueCount="(\d+)', data)]
        if max([rows * columns, *string_counts]) > MAX_VALUES:
            raise source.error(TOO_MANY_CELLS)


def _with_errors_as_text(source: Source, members: dict[str, bytes]) -> io.BytesIO:
    """The workbook with text in place of errors such as #DIV/0!, and of formulas that have no saved value.

    The library reads both as blanks, which would mean a default.
    """
    sheets = {name: data for name, data in members.items() if name.startswith("xl/worksheets/")}
    rewritten = {
        name: _UNCALCULATED_CELL.sub(_UNCALCULATED_AS_TEXT, data).replace(b' t="e"', b' t="str"')
        for name, data in sheets.items()
    }
    if rewritten == sheets:
        return io.BytesIO(source.data)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, data in (members | rewritten).items():
            archive.writestr(name, data)
    buffer.seek(0)
    return buffer


def _best_sheet(source: Source, header_rows: Mapping[str, HeaderRow]) -> str:
    """The name of the sheet whose header fits. A workbook in which several do is refused."""
    best = max(header_rows, key=lambda name: header_rows[name].score)
    if not header_rows[best].filled_cells:
        raise source.error("the workbook is empty; it needs a header and some rows.")
    min_known_names = min(header_rows[best].known_names, 2)
    fitting = [name for name, row in header_rows.items() if row.known_names >= min_known_names and row.filled_cells]
    if len(fitting) > 1:
        raise source.error(f"the sheets {some(fitting)} could each be meant; name one, as in {source.name}#{best}.")
    return best


def _fill_merged(source: Source, rows: list[list[Any]], ranges: Iterable[_CellRange], header_row: int) -> int:
    """Copy each merged range's value to its other cells, in place, and return how many ranges that was.

    Titles are left alone: those above the header, and a row that holds nothing else. So are blank rows.
    """
    cells_in_row = [sum(cell != "" for cell in row) for row in rows]
    ranges_filled = 0
    cells_written = 0
    for (top, left), (bottom, right) in ranges:
        if bottom < header_row or top >= len(rows) or left >= len(rows[top]) or rows[top][left] == "":
            continue
        if top <= header_row:  # A heading that spans two rows of headers.
            rows[header_row][left] = rows[top][left]
            continue
        if top == bottom and cells_in_row[top] == 1:
            continue
        width = min(right + 1, len(rows[top])) - left
        below = range(top, min(bottom + 1, len(rows)))
        cells_written += width * len(below)
        if cells_written > MAX_VALUES:
            raise source.error(TOO_MANY_CELLS)
        for row in (row for row in below if cells_in_row[row]):
            rows[row][left : left + width] = [rows[top][left]] * width
        ranges_filled += 1
    return ranges_filled


def xlsx_table(source: Source, is_known_header: HeaderTest) -> Table:
    """Read the sheet that the user named, or else the one whose header fits."""
    from python_calamine import CalamineWorkbook

    members = source.members()
    if not is_workbook(members):
        raise source.error(
            "this archive is not an xlsx workbook; save the table as xlsx or CSV, or for sites run dtdd plan."
        )
    _check_extent(source, members)
    wanted = source.sheet_or_layer
    try:
        book = CalamineWorkbook.from_filelike(_with_errors_as_text(source, members))
        names = book.sheet_names
        opened = {name: book.get_sheet_by_name(name) for name in names if wanted in (None, name)}
        sheets = {name: sheet.to_python(skip_empty_area=False) for name, sheet in opened.items()}
        merged = {name: sheet.merged_cell_ranges or [] for name, sheet in opened.items()}
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the library is not an Exception.
        raise source.error(f"the workbook cannot be read ({error}); save it again.") from None
    if not sheets:
        raise source.error(f"there is no sheet {quote(wanted)} among {some(names)}.{hint(wanted, names)}")
    header_rows = {name: find_header_row(enumerate(rows, 1), is_known_header) for name, rows in sheets.items()}
    best = _best_sheet(source, header_rows)
    filled = _fill_merged(source, sheets[best], merged[best], header_rows[best].number - 1)
    table = table_below_header(
        source,
        enumerate(sheets[best], 1),
        header_rows[best],
        name=source.name if len(names) == 1 else f"{source.name}#{best}",
        default_decimal_mark=None,
    )
    return table.with_remark("merged", f"each of {filled:,} ranges has its value in all its rows") if filled else table
