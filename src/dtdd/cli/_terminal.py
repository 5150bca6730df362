"""Tables, JSON and messages on a terminal. Users' text is never taken as markup or control codes."""

import sys
from collections.abc import Iterable, Mapping
from typing import Any

from dtdd.core._text import Sheet, printable
from dtdd.runtime._streams import write_to

TERMINAL_ROWS = 40


def show(text: str) -> None:
    write_to(sys.stdout, text + "\n")


def tell(message: str) -> None:
    write_to(sys.stderr, "\n".join(map(printable, message.split("\n"))) + "\n")


def print_json(data: Mapping[str, Any]) -> None:
    from dtdd.io.writers._saving import json_text

    write_to(sys.stdout, json_text(data))


def print_sheets(sheets: Iterable[Sheet]) -> None:
    """Columns are padded and never cut, so that no figure is lost on a narrow screen or in a pipe."""
    from rich.cells import cell_len

    blocks = []
    for sheet in sheets:
        rows = [[printable(cell, 200) for cell in row] for row in (sheet.heads, *sheet.rows) if row]
        widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
        lines = [printable(sheet.title)]
        for row in rows:
            gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
            cells = [g + c if i in sheet.figures else c + g for i, (c, g) in enumerate(zip(row, gaps, strict=True))]
            lines.append(("  " + "  ".join(cells)).rstrip())
        blocks.append("\n".join(lines + [f"  {printable(sheet.note)}"] * bool(sheet.note)))
    show("\n\n".join(blocks))
