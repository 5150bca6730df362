"""`dtdd example`."""

from collections.abc import Sequence
from pathlib import Path

import click

from dtdd.cli._flags import OUTPUTS, flag, json_flag, operand
from dtdd.cli._help import Subcommand
from dtdd.cli._terminal import print_json, print_sheets, show
from dtdd.core._errors import InputError
from dtdd.core._options import Values
from dtdd.core._text import Sheet, printable
from dtdd.io.readers import _examples


def _list(as_json: bool) -> None:
    rows = [(name, listed.about) for name, listed in _examples.EXAMPLES.items()]
    if as_json:
        print_json({"examples": [{"name": name, "about": about} for name, about in rows]})
    else:
        print_sheets([Sheet("Examples", rows=rows, note="dtdd example NAME copies one here, and all copies them all.")])


def _is_there(path: Path, data: bytes) -> bool:
    try:
        content = path.read_bytes() if path.exists() else None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}; copy to another folder with --out.") from None
    if content not in (None, data):
        raise InputError(f"{path} exists and is not the example; move it, or copy to another folder with --out.")
    return content is not None


def _copy(names: Sequence[str], folder: Path) -> list[Path]:
    """Copy some examples, and return their paths. Nothing is written if anything would be overwritten."""
    from dtdd.io.writers._staging import all_or_none, folder_for_outputs, writing

    files = {folder / name: _examples.example(name).read_bytes() for name in names}
    missing = [path for path, data in files.items() if not _is_there(path, data)]
    with folder_for_outputs(folder), all_or_none():
        for path in missing:
            with writing(path) as file:
                file.write(files[path])
    return list(files)


@click.command(cls=Subcommand)
@operand("names", "[NAME]...", "The examples to copy, or all.", nargs=-1)
@flag("-o --out", "The folder to copy to.  [default: this one]", Values("DIR"), default=".", heading=OUTPUTS)
@json_flag
def example(names: Sequence[str], out: str, as_json: bool) -> None:
    """List the examples that come with dtdd, or copy some here."""
    if not names:
        _list(as_json)
        return
    paths = [str(path) for path in _copy(_examples.with_companions(list(names)), Path(out))]
    if as_json:
        print_json({"files": paths})
    else:
        show("\n".join(f"Copied {printable(path)}" for path in paths))
