"""Tables, JSON and messages on a terminal. Users' text is never taken as markup or control codes."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from dtdd.core._text import Sheet, printable
from dtdd.runtime._streams import write_to

_MAX_ROWS = 40


def max_rows(all_rows: bool) -> int | None:
    """How many rows of a table to print; None for all."""
    return None if all_rows else _MAX_ROWS


def show(text: str) -> None:
    """Print a line on standard output."""
    write_to(sys.stdout, text + "\n")


def tell(message: str) -> None:
    """Print a warning, an error or a notice on standard error."""
    write_to(sys.stderr, "\n".join(map(printable, message.split("\n"))) + "\n")


def print_json(data: Mapping[str, Any]) -> None:
    """Print JSON on standard output."""
    from dtdd.io.writers._saving import json_text

    write_to(sys.stdout, json_text(data))


def _lines_of(sheet: Sheet) -> Iterator[str]:
    from rich.cells import cell_len

    rows = [[printable(cell, 200) for cell in row] for row in (sheet.heads, *sheet.rows) if row]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    yield printable(sheet.title)
    for row in rows:
        cells = []
        for column, (cell, width) in enumerate(zip(row, widths, strict=True)):
            padding = " " * (width - cell_len(cell))
            cells.append(padding + cell if column in sheet.figures else cell + padding)
        yield ("  " + "  ".join(cells)).rstrip()
    if sheet.note:
        yield f"  {printable(sheet.note)}"


def print_sheets(sheets: Iterable[Sheet]) -> None:
    """Print tables. Columns are padded and never cut, so that no figure is lost on a narrow screen or in a pipe."""
    show("\n\n".join("\n".join(_lines_of(sheet)) for sheet in sheets))
