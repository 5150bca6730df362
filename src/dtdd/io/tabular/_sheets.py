"""The one reader of tables: CSV, TSV and xlsx."""

import csv
import io
import itertools
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from dtdd.core._errors import hint, quote, some
from dtdd.core._limits import MAX_ROWS, MAX_VALUES
from dtdd.io._source import Source
from dtdd.io.tabular._table import BLANKS, Table, key_of

Recogniser = Callable[[str], bool]  # Whether a key is one that the caller's kind of table would have.
_NumberedRows = Iterable[tuple[int, Sequence[Any]]]
_TITLE_ROWS = 50
_SEPARATORS = ",;\t|"
_UNCALCULATED = re.compile(rb'<c (r="\w+")(?: s="\d+")?(?: t="n")?><f[^<]{0,9000}</f>(?:<v ?/>|<v></v>)?</c>')
_AS_TEXT = rb'<c \1 t="str"><v>a formula that was never calculated</v></c>'
_TOO_MANY = f"it is past the limit of {MAX_ROWS:,} rows or {MAX_VALUES:,} cells; split it, or delete stray cells."


def _is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _header(rows: _NumberedRows, known: Recogniser) -> tuple[int, int, int]:
    """The best of the first rows: how many names it has that are known, how many in all, and minus its number."""
    filled = ((n, [cell for cell in row if not _is_blank(cell)]) for n, row in rows)
    first = itertools.islice(((n, cells) for n, cells in filled if cells), _TITLE_ROWS)
    scores = [
        (len({key_of(c) for c in cells if isinstance(c, str) and known(key_of(c))}), len(cells), -n)
        for n, cells in first
    ]
    return max(scores, key=lambda score: (score[0], score[0] == 0 and score[1], score[2]), default=(0, 0, 0))


def _table(
    source: Source, name: str, rows: _NumberedRows, start: int, usual_mark: str | None, may_be_empty: bool
) -> Table:
    heads: list[str] = []
    body = []
    places = []
    for number, row in rows:
        if number == start:
            heads = ["" if _is_blank(cell) else str(cell).strip() for cell in row]
            named = [i for i, head in enumerate(heads) if head]
            width = named[-1] + 1
        if number <= start or all(cell is None or str(cell).strip().lower() in BLANKS for cell in row):
            continue
        if isinstance(row[0], str) and row[0].startswith("# ") and all(map(_is_blank, row[1:])):
            continue
        if len(row) >= width and all(str(row[i]).strip() == heads[i] for i in named):  # Files joined end to end.
            continue
        if len(row) > width and (extra := [cell for cell in row[width:] if not _is_blank(cell)]):
            raise source.error(
                f"its rows differ in length: row {number} has {len(row)} cells, with {some(extra)} past the header's "
                f"{width}. Give each row one cell for each named column, and quote any that holds the separator."
            )
        body.append(row)
        places.append(number)
        if len(body) > MAX_ROWS or len(body) * width > MAX_VALUES:
            raise source.error(_TOO_MANY)
    if not body and not may_be_empty:
        raise source.error("the table has no rows under its header; add some.")
    columns = {heads[i]: [row[i] if i < len(row) else None for row in body] for i in named}
    repeated = frozenset(key for key, count in Counter(key_of(heads[i]) for i in named).items() if count > 1)
    return Table(name, columns, places, usual_mark, repeated)


def _csv_rows(source: Source, text: str, separator: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            # A quote left open swallows the rows that follow into one cell.
            if (
                strict
                and reader.line_num > number
                and any(cell.count(separator) > 1 and "\n" in cell for cell in row)
                and (text.count('"') % 2)
            ):
                raise csv.Error("a quote is never closed")
            if row:
                yield number, row
            number = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise source.error(f"row {number} cannot be read ({error}); check its quotes.") from None


def text_table(source: Source, text: str, known: Recogniser, may_be_empty: bool = False) -> Table:
    if max(text.count("\n"), text.count("\r")) > 2 * MAX_ROWS or max(map(text.count, _SEPARATORS)) > MAX_VALUES:
        raise source.error(_TOO_MANY)
    scores = {mark: _header(_csv_rows(source, text[:300_000], mark, False), known) for mark in _SEPARATORS + " "}
    separator = max(scores, key=lambda mark: (scores[mark][0], mark != " ", scores[mark][1]))
    if separator == " " and any(scores[mark][1] > 1 for mark in _SEPARATORS):  # Only words in a title matched.
        separator = max(_SEPARATORS, key=lambda mark: scores[mark][:2])
    if not scores[separator][1]:
        raise source.error("the table is empty; it needs a header and some rows.")
    rows = _csv_rows(source, text, separator, True)
    return _table(source, source.name, rows, -scores[separator][2], None if separator == ";" else ".", may_be_empty)


def _check_extent(source: Source, members: dict[str, bytes]) -> None:
    """The spreadsheet library fills the whole rectangle that the cells span, so measure it first."""
    for name, data in members.items():
        if name.endswith(".xml"):
            numbers = re.finditer(rb"""\sr\s*=\s*["'][A-Za-z]*(\d+)["'][^>/]{0,200}>""", data)
            letters = {match[1].upper() for match in re.finditer(rb"""\sr\s*=\s*["']([A-Za-z]+)\d""", data)}
            rows = max((int(match[1][:12]) for match in numbers), default=0)
            last = max(letters, key=lambda column: (len(column), column), default=b"")
            columns = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(last[:8])))
            strings = [int(count[:12]) for count in re.findall(rb'uniqueCount="(\d+)', data)]
            if max(rows * columns, *strings, 0) > MAX_VALUES:
                raise source.error(_TOO_MANY)


def _with_errors_as_text(source: Source, members: dict[str, bytes]) -> io.BytesIO:
    """The library reads #DIV/0!, and a formula with no saved value, as a blank, which would mean a default."""
    sheets = {name: data for name, data in members.items() if name.startswith("xl/worksheets/")}
    marked = {name: _UNCALCULATED.sub(_AS_TEXT, data).replace(b' t="e"', b' t="str"') for name, data in sheets.items()}
    if marked == sheets:
        return io.BytesIO(source.data)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, data in (members | marked).items():
            archive.writestr(name, data)
    buffer.seek(0)
    return buffer


def workbook_table(source: Source, known: Recogniser, may_be_empty: bool = False) -> Table:
    """The sheet that is named, or else the one whose header fits."""
    from python_calamine import CalamineWorkbook

    members = source.members()
    if "xl/workbook.xml" not in members:
        raise source.error(
            "this archive is not an xlsx workbook; save the table as xlsx or CSV, or for sites run dtdd plan."
        )
    _check_extent(source, members)
    try:
        book = CalamineWorkbook.from_filelike(_with_errors_as_text(source, members))
        names = book.sheet_names
        sheets = {
            n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names if source.sheet in (None, n)
        }
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the library is not an Exception.
        raise source.error(f"the workbook cannot be read ({error}); save it again.") from None
    if not sheets:
        raise source.error(f"there is no sheet {quote(source.sheet)} among {some(names)}.{hint(source.sheet, names)}")
    scores = {name: _header(enumerate(rows, 1), known) for name, rows in sheets.items()}
    best = max(scores, key=lambda name: scores[name][:2])
    if not scores[best][1]:
        raise source.error("the workbook is empty; it needs a header and some rows.")
    if len(rivals := [name for name in scores if scores[name][0] >= min(scores[best][0], 2) and scores[name][1]]) > 1:
        raise source.error(f"the sheets {some(rivals)} could each be meant; name one, as in {source.name}#{best}.")
    name = source.name if len(names) == 1 else f"{source.name}#{best}"
    return _table(source, name, enumerate(sheets[best], 1), -scores[best][2], None, may_be_empty)


def read_table(source: Source, known: Recogniser, may_be_empty: bool = False) -> Table:
    """A table that `may_be_empty` needs only its header."""
    if source.is_zip:
        return workbook_table(source, known, may_be_empty)
    return text_table(source, source.text(), known, may_be_empty)
