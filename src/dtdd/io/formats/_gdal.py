"""Shapefiles, GeoPackages and OpenStreetMap PBF, through pyogrio.

GDAL opens whatever it recognises, and some of its formats point at other files or at servers. So it only ever sees
a private copy, whose kind has been checked.
"""

import json
import re
import sqlite3
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from dtdd.core._errors import InputError, hint, quote, some
from dtdd.core._extras import needed
from dtdd.core._limits import MAX_ROWS, MAX_VALUES
from dtdd.io._source import Source

_SHAPEFILE = b"\x00\x00\x27\x0a"
_SQLITE = b"SQLite format 3\x00"
_SIDE_FILES = (".shx", ".dbf", ".prj", ".cpg")
_OSM_LAYERS = ("points", "lines", "multipolygons", "multilinestrings", "other_relations")
_OSM_SETTINGS = "closed_ways_are_polygons=building,building:part\n" + "".join(
    f"[{layer}]\nosm_id=yes\nall_tags=yes\n" for layer in _OSM_LAYERS
)


class Features(NamedTuple):
    records: list[dict[str, Any]]
    shapes: Any  # An array of Shapely geometries, with None where there is none.
    crs: str | None


class _Layer(NamedTuple):
    path: Path
    name: str | None
    kind: str  # Point, LineString, Polygon, Unknown, or blank for a plain table.
    options: Mapping[str, str] = {}


def is_pbf(source: Source) -> bool:
    return b"OSMHeader" in source.data[:20] and source.data.startswith(b"\x00\x00")


def is_for_gdal(source: Source) -> bool:
    return source.data.startswith((_SHAPEFILE, _SQLITE)) or is_pbf(source)


def shapefiles_in(members: Mapping[str, bytes]) -> list[str]:
    return [name for name in members if name.lower().endswith(".shp") and "__MACOSX" not in name]


def _beside(source: Source) -> dict[str, bytes]:
    """A shapefile, and the files of its name in its folder."""
    path = Path(source.name)
    names = (path.with_suffix(form) for end in _SIDE_FILES for form in (end.upper(), end))
    return {f"{path.stem}.shp": source.data} | {one.name: Source.read(one).data for one in names if one.is_file()}


def _is_utf8(table: bytes) -> bool:
    try:
        return not table[int.from_bytes(table[8:10], "little") :].decode().isascii()
    except UnicodeDecodeError:
        return False


def _shapefile_layers(source: Source, members: Mapping[str, bytes], folder: Path) -> Iterator[tuple[str, _Layer]]:
    by_name = {name.lower(): data for name, data in members.items()}
    for number, name in enumerate(shapefiles_in(members)):
        parts = {end: data for end in (".shp", *_SIDE_FILES) if (data := by_name.get(name.lower()[:-4] + end))}
        if not parts.get(".shp", b"").startswith(_SHAPEFILE):
            raise source.error(f"{quote(name)} is not a shapefile inside; export it again.")
        if lacking := [end for end in (".shx", ".dbf") if end not in parts]:
            raise source.error(f"the shapefile lacks its {' and '.join(lacking)}; keep all its files together.")
        if _is_utf8(parts[".dbf"]):
            parts[".cpg"] = b"UTF-8"
        for end, data in parts.items():
            (folder / f"{number}{end}").write_bytes(data)
        shape_type = int.from_bytes(parts[".shp"][32:36], "little") % 10
        kind = {1: "Point", 8: "Point", 3: "LineString", 5: "Polygon"}.get(shape_type, "Unknown")
        yield PurePosixPath(name).stem, _Layer(folder / f"{number}.shp", None, kind)


def _geopackage_layers(source: Source, folder: Path, gdal: Any) -> Iterator[tuple[str, _Layer]]:
    """Views and virtual tables run SQL, which can reach outside the file, so only plain tables are read."""
    (path := folder / "layers.gpkg").write_bytes(source.data)
    with closing(sqlite3.connect(path)) as database:
        items = database.execute("SELECT type, name, coalesce(sql, '') FROM sqlite_master").fetchall()
    is_plain = re.compile(r"\s*CREATE\s+TABLE\b|\s*$", re.IGNORECASE)
    is_index = re.compile(r'CREATE VIRTUAL TABLE "?rtree_[^"(]*"? USING rtree\([\w, ]*\)', re.IGNORECASE)
    tables = {name for kind, name, sql in items if kind == "table" and is_plain.match(str(sql))}
    if odd := [
        name
        for kind, name, sql in items
        if (kind == "table" and name not in tables and not is_index.fullmatch(str(sql)))
        or (kind == "view" and str(name).lower().startswith("gpkg"))
    ]:
        raise source.error(f"{some(odd)} may draw on other sources, which are not fetched; export the layer by itself.")
    if "gpkg_contents" not in tables or source.data[68:70] != b"GP":
        raise source.error("this is an SQLite database, and not a GeoPackage; export its table as CSV or GeoPackage.")
    with closing(sqlite3.connect(path)) as database:
        database.executescript(
            "".join(f'DROP VIEW "{n.replace(chr(34), 2 * chr(34))}";' for k, n, _ in items if k == "view")
        )
    for name, kind in gdal.list_layers(path).tolist():
        if name in tables and name != "layer_styles":
            yield name, _Layer(path, name, re.sub(r"Multi|Curve|3D |Measured | Z", "", kind or ""))


def _osm_layers(source: Source, folder: Path) -> Iterator[tuple[str, _Layer]]:
    (path := folder / "map.osm").write_bytes(source.data)
    (settings := folder / "osm.ini").write_text(_OSM_SETTINGS)
    options = {"CONFIG_FILE": str(settings), "TAGS_FORMAT": "JSON", "USE_CUSTOM_INDEXING": "NO"}
    yield "points", _Layer(path, "points", "Point", options)
    yield "multipolygons", _Layer(path, "multipolygons", "Polygon", options)


def _chosen(source: Source, layers: Mapping[str, _Layer], kinds: tuple[str, ...]) -> _Layer:
    """The one that is named, or else the only one of the first kind that there is."""
    if source.sheet is not None:
        if source.sheet not in layers:
            raise source.error(
                f"there is no layer {quote(source.sheet)} among {some(list(layers))}.{hint(source.sheet, layers)}"
            )
        return layers[source.sheet]
    for kind in (*kinds, "Unknown"):
        if len(names := [name for name, layer in layers.items() if layer.kind == kind]) > 1:
            raise source.error(
                f"the layers {some(names)} could each be meant; name one, as in {source.name}#{names[0]}."
            )
        if names:
            return layers[names[0]]
    held = ", ".join(sorted({layer.kind or "table" for layer in layers.values()})) or "nothing"
    raise source.error(f"it has no {kinds[0]} layer, only {held}; check which file this is.")


def _plain(value: Any) -> Any:
    if isinstance(value, float) and value != value:  # How the library gives a number that is missing.
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _features(source: Source, layer: _Layer, gdal: Any) -> Features:
    import shapely

    about, _, shapes, columns = gdal.raw.read(
        layer.path, layer.name, datetime_as_string=True, max_features=MAX_ROWS + 1, **layer.options
    )
    count = len(shapes) if shapes is not None else max(map(len, columns), default=0)
    if count > MAX_ROWS or count * len(columns) > MAX_VALUES:
        raise source.error(f"it is past the limit of {MAX_ROWS:,} features or {MAX_VALUES:,} values; clip it.")
    records: list[dict[str, Any]] = [{} for _ in range(count)]
    for name, cells in zip(about["fields"].tolist(), columns, strict=True):
        for record, cell in zip(records, cells.tolist(), strict=True):
            if name == "all_tags" and layer.options:
                record |= json.loads(cell or "{}")
            else:
                record[name] = _plain(cell)
    crs = None if "undefined" in str(about["crs"]).lower()[:60] else about["crs"]
    return Features(records, shapely.from_wkb([None] * count if shapes is None else shapes, on_invalid="ignore"), crs)


@contextmanager
def _private_folder(source: Source) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pyogrio|shapely")  # They name the copy, and what matters is checked.
        try:
            yield Path(folder)
        except InputError:
            raise
        except (RuntimeError, sqlite3.Error, ValueError, LookupError, OSError) as error:
            cause = str(error).replace(folder, "")[:200]
            raise source.error(f"it cannot be read ({cause}); export it again.") from None


def read_features(source: Source, *kinds: str) -> Features:
    """From the layer that holds the first of these kinds of geometry. The source may also be OpenStreetMap XML."""
    gdal = needed("pyogrio", "gis", f"{source.name}: this format")
    with _private_folder(source) as folder:
        if source.data.startswith(_SQLITE):
            layers = dict(_geopackage_layers(source, folder, gdal))
        elif source.is_zip or source.data.startswith(_SHAPEFILE):
            layers = dict(_shapefile_layers(source, source.members() if source.is_zip else _beside(source), folder))
        else:
            layers = dict(_osm_layers(source, folder))
        return _features(source, _chosen(source, layers, kinds), gdal)
