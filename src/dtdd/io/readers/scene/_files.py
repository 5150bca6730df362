"""The files that one of the options `buildings`, `terrain` and `surface` names: one, several, or folders of them."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from dtdd.core._errors import InputError, some, warn
from dtdd.core._limits import MAX_LAYER_FILES
from dtdd.core._spelling import spelt
from dtdd.io.formats._raster_files import has_raster_name
from dtdd.io.tabular._in_memory import is_table

_FOOTPRINT_SUFFIXES = (
    ".geojson", ".json", ".shp", ".gpkg", ".parquet", ".geoparquet", ".kml", ".kmz", ".osm", ".pbf", ".zip", ".csv",
    ".tsv", ".xlsx", ".osm.xml",
)  # fmt: skip
_SIDE_SUFFIXES = (
    ".shx", ".dbf", ".prj", ".cpg", ".sbn", ".sbx", ".qix", ".qmd", ".qml", ".tfw", ".wld", ".aux", ".ovr",
    ".msk", ".hdr", ".stx", ".rrd", ".sgrd", ".rdc", ".adf", ".md", ".aux.xml", ".shp.xml", ".tif.xml",
)  # fmt: skip


class LayerFile(NamedTuple):
    """A file of a layer, or a table in memory."""

    path: Any
    folder: str | None = None  # The one that the user named, if the file was found in that.


def several(given: Any) -> list[Any]:
    """An option's value as a list of files, folders and tables. A list of rows is one table."""

    def is_whole(item: Any) -> bool:
        return (
            isinstance(item, str | os.PathLike) or is_table(item) or (isinstance(item, Mapping) and "features" in item)
        )

    return list(given) if isinstance(given, list | tuple) and all(map(is_whole, given)) else [given]


def is_folder(item: Any) -> bool:
    """Whether an option's value names a folder. Empty text names none."""
    try:
        return isinstance(item, str | os.PathLike) and item != "" and Path(item).is_dir()
    except (OSError, ValueError):
        return False


def files_under(folder: Path) -> list[Path]:
    """The files in a folder and in those within it, in the order of their names, without hidden ones."""
    files: list[Path] = []
    seen = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        if (real := Path(parent).resolve()) in seen:  # Links may form a loop.
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        files += [path for name in names if not name.startswith(".") and (path := Path(parent, name)).is_file()]
        if len(files) + len(seen) > 5 * MAX_LAYER_FILES:  # Each may have side files.
            raise InputError(f"{folder}: it is past the limit of {MAX_LAYER_FILES:,} files; name a folder within it.")
    return sorted(files)


def _in_folder(folder: Path, takes_footprints: bool) -> list[LayerFile]:
    files = files_under(folder)
    wanted = {
        path
        for path in files
        if has_raster_name(path) or (takes_footprints and path.name.lower().endswith(_FOOTPRINT_SUFFIXES))
    }
    left = [path.name for path in files if path not in wanted and not path.name.lower().endswith(_SIDE_SUFFIXES)]
    kinds = "footprints or rasters" if takes_footprints else "rasters"
    if not wanted:
        held = f"only {some(left)}" if left else "nothing else"
        raise InputError(
            f"{folder}: the folder has no files named as {kinds} are, and {held}; name the files themselves."
        )
    if left:
        warn(f"{folder}: {some(left)} are not named as {kinds} are, and are left out; name any that is one by itself.")
    return [LayerFile(str(path), str(folder)) for path in files if path in wanted]


def layer_files(keyword: str, given: Any) -> list[LayerFile]:
    """All that an option names, with each folder's files in its place."""
    if given is None:
        return []
    files = []
    for item in several(given):
        files += _in_folder(Path(item), keyword == "buildings") if is_folder(item) else [LayerFile(item)]
    if not 1 <= len(files) <= MAX_LAYER_FILES:
        raise InputError(
            f"{spelt(keyword)} names {len(files):,} files; give from 1 to the limit of {MAX_LAYER_FILES:,}."
        )
    return files
