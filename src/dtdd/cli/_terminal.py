"""Tables, JSON and messages on a terminal. Users' text is never taken as markup or control codes."""

import os
import sys
from collections.abc import Iterable, Mapping
from typing import Any, TextIO

from dtdd.model._text import Sheet, printable

TERMINAL_ROWS = 40


def _write(stream: TextIO | None, text: str) -> None:
    """A reader that leaves early, as `head` does, is no fault: the rest is dropped, and the exit status stands."""
    if stream is None:
        return
    try:
        stream.write(text)
        stream.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def show(text: str) -> None:
    _write(sys.stdout, text + "\n")


def tell(message: str) -> None:
    _write(sys.stderr, "\n".join(map(printable, message.split("\n"))) + "\n")


def print_json(data: Mapping[str, Any]) -> None:
    from dtdd.files._saving import json_text

    _write(sys.stdout, json_text(data))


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
