"""Checking the names of output files, and saving networks and schedules as JSON or CSV."""

import csv
import io
import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dtdd.core._errors import InputError, warn
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt_apart
from dtdd.core._text import as_given
from dtdd.io._in_use import in_use_error, is_same_file, real_path, reserve_output
from dtdd.io.tabular._fields import NETWORK_FIELDS
from dtdd.io.tabular._table import looks_like_formula
from dtdd.io.writers._staging import write_text
from dtdd.model.network._flat import flat_rows
from dtdd.model.network._network import Network
from dtdd.model.schedule._schedule import Schedule

_FORMAT_ENDING = re.compile(
    r"\.((geo|topo)?json|[ct]sv|xlsx?|ods|parquet|km[lz]|gpkg|shp|gml|gpx|osm|pbf|graphml|xml|html?|pdf|png|jpe?g|svg"
    r"|tiff?|zip|gz|toml|ya?ml|mat|np[yz]|pkl|h5|sqlite|docx)"
)
_MIN_WITHOUT_EXPONENT = 1e-4  # In Python's own text for a float.
_MAP_FORMATS = {".geojson": "geojson", ".kml": "kml"}
_ALWAYS_SAVED = ("id", "role", "parent", "dl_capacity_mbps", "ul_capacity_mbps")  # In CSV, even if they are blank.


class OutputKind(NamedTuple):
    """A kind of file that dtdd writes: what messages call it, and the endings that its name may have."""

    description: str
    endings: tuple[str, ...]


NETWORK_FILE = OutputKind("a network", (".json", ".csv"))
SCHEDULE_FILE = OutputKind("a schedule", (".json",))
MAP_FILE = OutputKind("a GeoJSON map", (".geojson", ".json"))
REPORT_FILE = OutputKind("a report", (".html", ".htm"))
LINK_FILE = OutputKind("a table of links", (".csv", ".geojson", ".json"))
SITE_CSV = OutputKind("a table of sites", (".csv",))
LINK_CSV = OutputKind("a plan's table of links", (".csv",))
INSTALL_CSV = OutputKind("an installer's sheet", (".csv",))
PROJECT_FILE = OutputKind("a project", (".toml",))
PATH_CSV = OutputKind("a table of paths", (".csv",))
KML_FILE = OutputKind("a map for Google Earth", (".kml",))


def check_ending(path: PathLike | None, kind: OutputKind) -> None:
    """Refuse a file name that promises another format. One that promises none, such as out.txt, is let be."""
    ending = Path(path).suffix.lower() if path is not None else ""
    if not _FORMAT_ENDING.fullmatch(ending) or ending in kind.endings:
        return
    message = f"{path}: {kind.description} is not saved as {ending}; end the name in {' or '.join(kind.endings)}."
    if map_format := _MAP_FORMATS.get(ending):
        writer = spelt_apart(command_line=f"--{map_format} with dtdd plan", python=f"a plan's write_{map_format}")
        message += f" For a map, use {writer}."
    raise InputError(message)


def check_outputs(outputs: Mapping[OutputKind, PathLike | None], inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse, before any work is done, what could not be written or would overwrite something in use.

    An input that is not listed, such as a file that another input names, is refused when it is read.
    """
    in_use = [real_path(path) for path in inputs if path is not None]
    for kind, path in outputs.items():
        if path is None:
            continue
        real = real_path(path)
        if os.path.isdir(real):  # noqa: PTH112, since this form does not raise on a name that is too long
            raise InputError(f"{path}: this is a folder; give a file name.")
        if not os.path.isdir(real.parent):  # noqa: PTH112
            raise InputError(f"{path}: its folder does not exist; create it first.")
        if not os.access(real if os.path.exists(real) else real.parent, os.W_OK):  # noqa: PTH110
            raise InputError(f"{path}: there is no permission to write it; choose another place.")
        if any(is_same_file(real, used) for used in in_use):
            raise in_use_error(path)
        reserve_output(path)
        check_ending(path, kind)
        in_use.append(real)


def json_text(data: Mapping[str, Any]) -> str:
    """JSON with one line for each item of a top-level list or object, so that files read and compare well."""

    def on_one_line(value: Any) -> str:
        return json.dumps(value, allow_nan=False)

    def line_per_item(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n  " + ",\n  ".join(map(on_one_line, value)) + "\n ]"
        if isinstance(value, dict) and value:
            items = (f"{on_one_line(key)}: {on_one_line(item)}" for key, item in value.items())
            return "{\n  " + ",\n  ".join(items) + "\n }"
        return on_one_line(value)

    members = (f"{on_one_line(key)}: {line_per_item(value)}" for key, value in data.items())
    return "{\n " + ",\n ".join(members) + "\n}\n"


def _csv_cell(cell: Any) -> Any:
    if isinstance(cell, float) and abs(cell) < _MIN_WITHOUT_EXPONENT:
        return as_given(cell + 0.0)  # The sum takes the sign off a zero.
    return f"'{cell}" if isinstance(cell, str) and looks_like_formula(cell) else cell


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Rows as CSV. Text that a spreadsheet would run as a formula gets an apostrophe, which our reader removes."""
    buffer = io.StringIO()
    # With this ending, a cell that holds either character is quoted. Each row's is then cut to a line feed.
    writer = csv.writer(buffer, lineterminator="\r\n")
    for row in rows:
        writer.writerow(map(_csv_cell, row))
        buffer.seek(buffer.tell() - 2)
        buffer.write("\n")
        buffer.truncate()
    return buffer.getvalue()


def _network_rows(network: Network) -> list[list[Any]]:
    records = flat_rows(network.to_dict()["nodes"])
    headers = [
        field.name
        for field in NETWORK_FIELDS
        if field.name in _ALWAYS_SAVED or any(record.get(field.name) is not None for record in records)
    ]
    return [headers, *([record.get(name) for name in headers] for record in records)]


def write_network_or_schedule(item: Network | Schedule, path: PathLike) -> None:
    """Write a network or a schedule as JSON, or a network as CSV if the name ends in .csv."""
    check_ending(path, NETWORK_FILE if isinstance(item, Network) else SCHEDULE_FILE)
    if isinstance(item, Network) and Path(path).suffix.lower() == ".csv":
        if item.channel or any(node.alternatives for node in item.nodes):
            warn(f"{path}: CSV has no place for radio settings or alternative stations; save as JSON to keep them.")
        write_text(path, csv_text(_network_rows(item)))
    else:
        write_text(path, json_text(item.to_dict()))
