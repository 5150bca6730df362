"""`dtdd example`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dtdd.cli import _options as opt
from dtdd.cli._terminal import print_json, print_sheets, show
from dtdd.core._errors import InputError
from dtdd.core._text import Sheet, printable
from dtdd.io.readers import _examples


def _list(as_json: bool) -> None:
    rows = [(name, one.about) for name, one in _examples.EXAMPLES.items()]
    if as_json:
        print_json({"examples": [{"name": name, "about": about} for name, about in rows]})
    else:
        print_sheets([Sheet("Examples", rows=rows, note="dtdd example NAME copies one here, and all copies them all.")])


def _is_there(path: Path, data: bytes) -> bool:
    try:
        found = path.read_bytes() if path.exists() else None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}; copy to another folder with --out.") from None
    if found not in (None, data):
        raise InputError(f"{path} exists and is not the example; move it, or copy to another folder with --out.")
    return found is not None


def _copy(names: list[str], folder: Path) -> list[Path]:
    """Nothing is written if anything would be overwritten."""
    from dtdd.io.writers._saving import make_folder, writing

    files = {folder / name: _examples.example(name).read_bytes() for name in names}
    for path in [path for path, data in files.items() if not _is_there(path, data)]:
        make_folder(folder)
        with writing(path) as file:
            file.write(files[path])
    return list(files)


def example(
    names: Annotated[list[str] | None, Argument(metavar="[NAME]...", help="What to copy, or all.")] = None,
    out: Annotated[str, Option("--out", "-o", metavar="DIR", help="The folder to copy to.")] = ".",
    as_json: opt.AsJson = False,
) -> None:
    """List the examples that come with dtdd, or copy some here."""
    if not names:
        _list(as_json)
        return
    paths = [str(path) for path in _copy(_examples.with_companions(names), Path(out))]
    if as_json:
        print_json({"files": paths})
    else:
        show("\n".join(f"Copied {printable(path)}" for path in paths))
