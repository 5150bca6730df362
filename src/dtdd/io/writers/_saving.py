"""Writing files whole or not at all."""

import csv
import io
import json
import os
import re
import shutil
import tempfile
import unicodedata
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from dtdd.core._errors import InputError, quote, warn
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt_apart
from dtdd.io.readers._network import COLUMNS
from dtdd.io.tabular._table import FORMULA_STARTS
from dtdd.model.network._flat import flat_rows
from dtdd.model.network._network import Network
from dtdd.model.schedule._schedule import Schedule

_FORMAT_ENDING = re.compile(
    r"\.((geo|topo)?json|[ct]sv|xlsx?|ods|parquet|km[lz]|gpkg|shp|gml|gpx|osm|pbf|graphml|xml|html?|pdf|png|jpe?g|svg"
    r"|tiff?|zip|gz|toml|ya?ml|mat|np[yz]|pkl|h5|sqlite|docx)"
)
_MAP_FORMATS = {".geojson": "geojson", ".kml": "kml"}


class OutputKind(NamedTuple):
    what: str
    endings: tuple[str, ...]


NETWORK_FILE = OutputKind("a network", (".json", ".csv"))
SCHEDULE_FILE = OutputKind("a schedule", (".json",))
MAP_FILE = OutputKind("a GeoJSON map", (".geojson", ".json"))
REPORT_FILE = OutputKind("a report", (".html", ".htm"))
LINK_FILE = OutputKind("a table of links", (".csv", ".geojson", ".json"))
SITE_CSV = OutputKind("a table of sites", (".csv",))
LINK_CSV = OutputKind("a plan's table of links", (".csv",))
KML_FILE = OutputKind("a map for Google Earth", (".kml",))


def _same_file(one: Path, other: Path) -> bool:
    """By any two names: through a link, or in another case on a disk that ignores case."""
    try:
        return one == other or one.samefile(other)
    except (OSError, ValueError):  # One of them is yet to be written, so ask the disk how it treats a name that exists.
        if unicodedata.normalize("NFC", str(one)).casefold() != unicodedata.normalize("NFC", str(other)).casefold():
            return False
    with suppress(OSError), tempfile.NamedTemporaryFile(prefix=".dtdd", dir=one.parent) as probe:
        return Path(probe.name).with_name(Path(probe.name).name.upper()).exists()
    return False


def check_ending(path: PathLike | None, kind: OutputKind) -> None:
    """A name that promises another format is refused. One that promises none, such as out.txt, is let be."""
    what, endings = kind
    ending = Path(path).suffix.lower() if path is not None else ""
    if _FORMAT_ENDING.fullmatch(ending) and ending not in endings:
        other = ""
        if name := _MAP_FORMATS.get(ending):
            writer = spelt_apart(command_line=f"--{name} with dtdd plan", python=f"a plan's write_{name}")
            other = f" For a map, use {writer}."
        raise InputError(f"{path}: {what} is not saved as {ending}; end the name in {' or '.join(endings)}.{other}")


def check_outputs(outputs: Mapping[OutputKind, PathLike | None], inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse, before any work is done, what could not be written or would overwrite something in use."""
    taken = [Path(os.path.realpath(path)) for path in inputs if path is not None]
    for kind, path in outputs.items():
        if path is None:
            continue
        real = Path(os.path.realpath(path))
        if os.path.isdir(real):  # noqa: PTH112, since this form does not raise on a name that is too long
            raise InputError(f"{path}: this is a folder; give a file name.")
        if not os.path.isdir(real.parent):  # noqa: PTH112
            raise InputError(f"{path}: its folder does not exist; create it first.")
        if not os.access(real if os.path.exists(real) else real.parent, os.W_OK):  # noqa: PTH110
            raise InputError(f"{path}: there is no permission to write it; choose another place.")
        if any(_same_file(real, other) for other in taken):
            raise InputError(f"{path}: this command already reads or writes that file; choose another name.")
        check_ending(path, kind)
        taken.append(real)


def make_folder(path: PathLike) -> None:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be used as a folder ({reason}); choose another.") from None


@contextmanager
def writing(path: PathLike) -> Iterator[BinaryIO]:
    """A file that takes the path's place only once it is complete."""
    try:
        if Path(path).exists() and not Path(path).is_file():  # A pipe or a device cannot be replaced.
            with Path(path).open("wb") as file:
                yield file
            return
        target = Path(os.path.realpath(path))
        partial = target.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            with partial.open("xb") as file:
                yield file
            if target.exists():
                shutil.copymode(target, partial)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another place.") from None


def write_text(path: PathLike, text: str) -> None:
    with writing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def json_text(data: Mapping[str, Any]) -> str:
    """One line for each item of a top-level list or object, so that files read and compare well."""

    def flat(value: Any) -> str:
        return json.dumps(value, allow_nan=False)

    def block(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n  " + ",\n  ".join(map(flat, value)) + "\n ]"
        if isinstance(value, dict) and value:
            return "{\n  " + ",\n  ".join(f"{flat(key)}: {flat(item)}" for key, item in value.items()) + "\n }"
        return flat(value)

    return "{\n " + ",\n ".join(f"{flat(key)}: {block(value)}" for key, value in data.items()) + "\n}\n"


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe, which our reader removes."""
    buffer = io.StringIO()
    writer = csv.writer(
        buffer, lineterminator="\r\n"
    )  # With this ending, a cell that holds either character is quoted.
    for row in rows:
        writer.writerow(
            [f"'{c}" if isinstance(c, str) and c.lstrip("'").startswith(FORMULA_STARTS) else c for c in row]
        )
        buffer.seek(buffer.tell() - 2)
        buffer.write("\n")
        buffer.truncate()
    return buffer.getvalue()


def _network_rows(network: Network) -> list[list[Any]]:
    records = flat_rows(network.to_dict()["nodes"])
    heads = [name for i, name in enumerate(COLUMNS) if i < 5 or any(row.get(name) is not None for row in records)]
    return [heads, *([record.get(name) for name in heads] for record in records)]


def save(item: Network | Schedule, path: PathLike) -> None:
    """Write a network or a schedule as JSON, or a network as CSV if the name ends in .csv."""
    if not isinstance(item, Network | Schedule):
        raise InputError(f"{quote(item)} is not a Network or a Schedule; give one of those, then the path.")
    check_ending(path, NETWORK_FILE if isinstance(item, Network) else SCHEDULE_FILE)
    if isinstance(item, Network) and Path(path).suffix.lower() == ".csv":
        if item.channel or any(node.alternatives for node in item.nodes):
            warn(f"{path}: CSV has no place for radio settings or alternative stations; save as JSON to keep them.")
        write_text(path, csv_text(_network_rows(item)))
    else:
        write_text(path, json_text(item.to_dict()))
