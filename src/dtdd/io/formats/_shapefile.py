"""Esri shapefiles, beside their other files or in a ZIP archive."""

import re
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

from dtdd.core._errors import quote, warn
from dtdd.io._source import Source, legacy_encoding
from dtdd.io.formats._gdal import (
    GdalLayer,
    features_as_outlines,
    read_points_or_lines,
    read_polygons,
)
from dtdd.io.formats._input import FormatInput
from dtdd.io.gis._layers import Layers, Outlines

_FIRST_BYTES = b"\x00\x00\x27\x0a"
_LANGUAGE_BYTE = 29
_NO_LANGUAGE = (b"\x00", b"\x57")  # The second means whatever the writer's computer had.
_SIDE_FILES = (".shx", ".dbf", ".prj", ".cpg")
_GEOMETRY_TYPES = {1: "Point", 8: "Point", 3: "LineString", 5: "Polygon"}  # By the last digit of the shape type.


def shapefile_names(members: Mapping[str, bytes]) -> list[str]:
    """The names of the .shp files among an archive's members."""
    return [name for name in members if name.lower().endswith(".shp") and "__MACOSX" not in name]


def matches(file: FormatInput) -> bool:
    """Whether the file is a shapefile, or an archive that holds one."""
    source = file.source
    return bool(shapefile_names(source.members())) if source.is_zip else source.data.startswith(_FIRST_BYTES)


def _with_side_files(source: Source) -> dict[str, bytes]:
    """A shapefile, and the files of its name in its folder, as an archive's members would be."""
    path = Path(source.name)
    side_paths = [path.with_suffix(spelling) for suffix in _SIDE_FILES for spelling in (suffix.upper(), suffix)]
    side_files = {side_path.name: Source.read(side_path).data for side_path in side_paths if side_path.is_file()}
    return {f"{path.stem}.shp": source.data} | side_files


def _has_utf8_records(dbf: bytes) -> bool:
    """Whether the records of a .dbf file are sound UTF-8, and more than ASCII."""
    header_length = int.from_bytes(dbf[8:10], "little")
    try:
        return not dbf[header_length:].decode().isascii()
    except UnicodeDecodeError:
        return False


def _guess_code_page(source: Source, dbf: bytes) -> str | None:
    """The code page of a .dbf file that names none and is more than ASCII. The user is shown a sample to check."""
    records = dbf[int.from_bytes(dbf[8:10], "little") :]
    words = re.findall(rb"[\w\x80-\xff]{0,15}[\x80-\xff][\w\x80-\xff]{0,15}", records[:1_000_000])
    if not words or dbf[_LANGUAGE_BYTE : _LANGUAGE_BYTE + 1] not in _NO_LANGUAGE:
        return None
    encoding = legacy_encoding(b" ".join(words))
    sample = words[0].decode(encoding, "replace")
    warn(
        f"{source.name} names no code page, and was read as {encoding}. If {quote(sample)} "
        "is wrong, add a .cpg file that names the right one."
    )
    return encoding.upper().replace("_", "-")


def _copy_layers(source: Source, folder: Path) -> dict[str, GdalLayer]:
    members = source.members() if source.is_zip else _with_side_files(source)
    by_lower_name = {name.lower(): data for name, data in members.items()}
    layers = {}
    for number, name in enumerate(shapefile_names(members)):
        stem = name.lower().removesuffix(".shp")
        parts = {suffix: data for suffix in (".shp", *_SIDE_FILES) if (data := by_lower_name.get(stem + suffix))}
        if not parts.get(".shp", b"").startswith(_FIRST_BYTES):
            raise source.error(f"{quote(name)} is not a shapefile inside; export it again.")
        if missing := [suffix for suffix in (".shx", ".dbf") if suffix not in parts]:
            raise source.error(f"the shapefile lacks its {' and '.join(missing)}; keep all its files together.")
        if _has_utf8_records(parts[".dbf"]):
            parts[".cpg"] = b"UTF-8"
        elif ".cpg" not in parts and (code_page := _guess_code_page(source, parts[".dbf"])):
            parts[".cpg"] = code_page.encode()
        for suffix, data in parts.items():
            (folder / f"{number}{suffix}").write_bytes(data)
        shape_type = int.from_bytes(parts[".shp"][32:36], "little")
        geometry_type = _GEOMETRY_TYPES.get(shape_type % 10, "Unknown")
        layers[PurePosixPath(name).stem] = GdalLayer(folder / f"{number}.shp", None, (geometry_type,))
    return layers


def read_layers(file: FormatInput) -> Layers:
    """Read the shapefile of points or of lines."""
    return read_points_or_lines(file, _copy_layers)


def read_outlines(file: FormatInput) -> Outlines:
    """Read the shapefile of polygons."""
    return features_as_outlines(file.source, read_polygons(file, _copy_layers))
