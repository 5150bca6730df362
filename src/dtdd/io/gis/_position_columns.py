"""The columns in which a table may give positions: geometry, angles, x and y, WKT points, or pairs in one cell."""

import re
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import InputError, quote, raise_all
from dtdd.core._spelling import spelt
from dtdd.core._units import Unit
from dtdd.io.gis._layers import EAST, NORTH
from dtdd.io.gis._systems import WGS84, CoordinateSystem
from dtdd.io.tabular._angles import CoordinatePair, parse_angle, parse_pair
from dtdd.io.tabular._fields import POSITION_FIELDS
from dtdd.io.tabular._headers import words_of
from dtdd.io.tabular._reader import FieldColumn, TableReader
from dtdd.io.tabular._table import Table, is_blank, key_of

_WKT_POINT = re.compile(
    r"\s*(?:SRID=(\d+);)?\s*(?:MULTI)?POINT\s*Z?M?\s*\(+\s*(\S+)\s+([^\s)]+)[^,]*\)\s*", re.IGNORECASE
)
_SURELY_EAST = re.compile(r"x_m$|.*east|point.?x$", re.IGNORECASE)
_ORDERED_PAIR_FIELDS = ("lat_lon", "lon_lat")


class StatedPositions(NamedTuple):
    """Positions as a table states them, before any coordinate system is applied."""

    points: Floats  # [rows, 2] east then north, as far as is known. NaN for a blank.
    headers: tuple[str, ...]
    axes_text: str  # Which column gives which axis, for the account.
    is_degrees: bool = False
    crs: str | None = None  # As the file states it.
    unit: Unit | None = None  # Where the header or the cells state one, the points are in metres.
    may_be_north_first: bool = False
    height_m: list[float | None] | None = None  # Where a position has a third number.


def looks_like_degrees(points: Floats) -> bool:
    """Whether points are on the globe in either order, and close together or not the round numbers of a sketch."""
    sizes = np.abs(points[~np.isnan(points[:, 0]) & points.any(axis=1)])
    is_on_globe = (sizes.max(axis=1) <= 180) & (sizes.min(axis=1) <= 90)
    is_close = len(sizes) > 1 and 0 < np.ptp(sizes, axis=0).max() < 3
    if is_on_globe.all():
        return bool(is_close or (sizes % 0.5).any())
    is_precise = np.abs(sizes * 100 - np.round(sizes * 100)) > 1e-6
    if is_close and sizes.max() <= 360 and sizes.min(axis=1).max() <= 90:  # Longitudes that run on past 180.
        return bool(is_precise.any())
    # Some rows may hold a code, or metres.
    return bool(is_precise[is_on_globe].any() and (sizes[~is_on_globe].max(axis=1) > 900).all())


def _cell_text(value: float | None) -> str:
    return "blank" if value is None else quote(value)


def _checked_points(table: Table, headers: tuple[str, str], east: list[Any], north: list[Any]) -> Floats:
    """Rows of east and north. Each must be blank, or two finite numbers."""
    raise_all(
        [
            f"{table.where(i)}: {headers[0]} and {headers[1]} are {_cell_text(x)} and {_cell_text(y)}; give two "
            "finite numbers."
            for i, (x, y) in enumerate(zip(east, north, strict=True))
            if (x, y) != (None, None) and (x is None or y is None or not abs(x) + abs(y) < 1e9)
        ]
    )
    return np.array([east, north], float).T


def _geometry_points(table: Table) -> Floats:
    east = table.numbers(EAST, may_be_large=False)
    north = table.numbers(NORTH, may_be_large=False)
    return _checked_points(table, (EAST, NORTH), east, north)


def _from_geometry(reader: TableReader, crs: str | None) -> StatedPositions:
    reader.use_unlisted((EAST, NORTH))
    axes_text = "the file's geometry, with east or longitude first"
    return StatedPositions(_geometry_points(reader.table), ("the geometry",), axes_text, crs=crs)


def _whole_angles(reader: TableReader, column: FieldColumn) -> list[Any]:
    """A column's cells, joined with the minutes, seconds and hemisphere that other columns or its header give."""
    table = reader.table
    stems = (column.field.name, *column.field.spellings.split())

    def find_part(endings: str) -> str | None:
        return table.find(*(stem + ending for stem in stems for ending in endings.split()))

    minutes = find_part("min minutes")
    seconds = find_part("sec seconds")
    hemisphere = find_part("dir direction hem hemi hemisphere ref ns ew")
    if not (seconds or re.search("deg", column.header, re.IGNORECASE)):
        minutes = None  # It is the minimum of a bounding box.
    headers = [column.header, *filter(None, (minutes, seconds, hemisphere))]
    reader.use_unlisted(headers)
    letters = {word[0].upper() for word in words_of(column.header) if re.fullmatch("(?i)[nsew]|south|west", word)}
    header_letter = letters.pop() if letters in ({"S"}, {"W"}) else ""
    if len(headers) == 1 and not header_letter:
        return table.columns[column.header]
    rows = zip(*map(table.loose_texts, headers), strict=True)
    texts = [None if is_blank(row[0]) else " ".join(row).strip() for row in rows]
    return [f"{text} {header_letter}" if text and not re.search("[NSEW]", text) else text for text in texts]


def _from_angles(reader: TableReader, lon: FieldColumn, lat: FieldColumn) -> StatedPositions:
    east = reader.degrees(lon.header, is_latitude=False, cells=_whole_angles(reader, lon))
    north = reader.degrees(lat.header, is_latitude=True, cells=_whole_angles(reader, lat))
    headers = (lon.header, lat.header)
    axes_text = f"{quote(lon.header)} is longitude and {quote(lat.header)} latitude"
    return StatedPositions(_checked_points(reader.table, headers, east, north), headers, axes_text, is_degrees=True)


def _has_angles(table: Table, header: str) -> bool:
    """Whether a column's cells show that they are degrees, by their marks or letters."""
    texts = (cell for cell in table.columns[header][:100] if isinstance(cell, str))
    return any(re.search("[\u00b0\u00baNSEW]", text) and parse_angle(text) for text in texts)


def from_axes(reader: TableReader, x: FieldColumn, y: FieldColumn, crs: str | None = None) -> StatedPositions:
    """The positions in a column of x and a column of y."""
    remarks_before = len(reader.remarks)
    headers = (x.header, y.header)
    points = _checked_points(reader.table, headers, reader.values(x), reader.values(y))
    is_unit_assumed = len(reader.remarks) > remarks_before
    del reader.remarks[remarks_before:]  # What bare numbers mean depends on the system, which the caller knows.
    reader.use_unlisted(headers)
    named = reader.named.get("x_m")
    # A user who writes x_m=COLUMN may only be giving the field's name, and not stating its unit.
    is_only_a_name = (
        named is not None
        and named.field_as_written == "x_m"
        and not re.search(r"(?i)[\W_]m\W*$", x.header)
        and x.unit == x.field.unit
    )
    return StatedPositions(
        points,
        headers,
        axes_text=f"{quote(x.header)} is east and {quote(y.header)} north",
        crs=crs,
        unit=None if is_unit_assumed or is_only_a_name else x.unit or x.field.unit,
        may_be_north_first=not _SURELY_EAST.match(named.field_as_written if named else x.header),
    )


class _CodedAxes(NamedTuple):
    """Columns such as x_3003 and y_3003, and the system that they name."""

    x: FieldColumn
    y: FieldColumn
    crs: str


def _find_coded_axes(reader: TableReader) -> _CodedAxes | None:
    for x_header in reader.table.columns:
        match = re.fullmatch(r"x((?:epsg)?(\d{4,5}))", key_of(x_header))
        if match and (y_header := reader.table.find(f"y{match[1]}")):
            x = FieldColumn(x_header, reader.fields["x_m"], None)
            y = FieldColumn(y_header, reader.fields["y_m"], None)
            return _CodedAxes(x, y, f"EPSG:{match[2]}")
    return None


def _accept_column(reader: TableReader, column: FieldColumn, parsed: list[Any], example: str) -> bool:
    """Use a column, and refuse its cells that were not `parsed`. False if it was a guess, and holds something else."""
    if not any(parsed) and column.field.name not in reader.named:
        return False
    raise_all(
        [
            f"{reader.table.where(i)}: {column.header} is {quote(cell)}; give {example}."
            for i, cell in enumerate(reader.table.columns[column.header])
            if not parsed[i] and not is_blank(cell)
        ]
    )
    reader.use_unlisted([column.header])
    return True


def _from_wkt(reader: TableReader, column: FieldColumn) -> StatedPositions | None:
    table = reader.table
    header = column.header
    matches = [_WKT_POINT.fullmatch(text[:300]) for text in table.loose_texts(header)]
    if not any(matches) and any(map(parse_pair, table.columns[header][:100])):
        return _from_pairs(reader, column)
    if not _accept_column(reader, column, matches, "POINT (x y)"):
        return None
    srids = {match[1] for match in matches if match}
    if len(srids) > 1:
        raise InputError(
            f"{table.source}: the points in {quote(header)} have different SRIDs; give them all one system."
        )
    east = [match[2] if match else None for match in matches]
    north = [match[3] if match else None for match in matches]
    points = _geometry_points(Table(table.source, {EAST: east, NORTH: north}, table.places))
    axes_text = f"{quote(header)} holds points, with east or longitude first"
    return StatedPositions(points, (header,), axes_text, crs=next(iter(srids), None))


def _is_latitude_first(reader: TableReader, column: FieldColumn, pairs: list[CoordinatePair]) -> bool:
    """The order of a column's pairs: by its header, its letters, the sizes of its numbers, or else by custom."""
    if column.field.name in _ORDERED_PAIR_FIELDS:
        return column.field.name == "lat_lon"
    surveyed = [pair for pair in pairs if (pair.first, pair.second) != (0, 0)]
    first_may_be_latitude = all(abs(pair.first) <= 90 for pair in surveyed)
    second_may_be_latitude = all(abs(pair.second) <= 90 for pair in surveyed)
    for pair in pairs:
        if pair.is_latitude_first is not None:
            return pair.is_latitude_first
    if first_may_be_latitude != second_may_be_latitude:
        return first_may_be_latitude
    is_latitude_first = not pairs[0].is_list
    custom = (
        "latitude first, as maps write a pair" if is_latitude_first else "longitude first, as GeoJSON writes a list"
    )
    reversing_option = spelt("columns", {"lon_lat" if is_latitude_first else "lat_lon": column.header})
    reader.remark("assumed", f"{quote(column.header)} has {custom}; if not, add {reversing_option}")
    return is_latitude_first


def _from_pairs(reader: TableReader, column: FieldColumn) -> StatedPositions | None:
    header = column.header
    cells = reader.table.columns[header]
    if any(isinstance(cell, str) and _WKT_POINT.fullmatch(cell[:300]) for cell in cells[:100]):
        return _from_wkt(reader, column)
    parsed = [parse_pair(cell) for cell in cells]
    if not _accept_column(reader, column, parsed, "two numbers, such as (44.978, -93.265)") or not any(parsed):
        return None
    pairs = [pair for pair in parsed if pair]
    points = np.array([(pair.first, pair.second) if pair else (np.nan, np.nan) for pair in parsed], float)
    heights_m = [pair.third if pair else None for pair in parsed]
    stated = StatedPositions(
        points, (header,), f"{quote(header)} is (east, north)", height_m=heights_m if any(heights_m) else None
    )
    is_order_stated = column.field.name in _ORDERED_PAIR_FIELDS or any(
        pair.is_latitude_first is not None for pair in pairs
    )
    if not is_order_stated and not looks_like_degrees(points):
        return stated._replace(may_be_north_first=not pairs[0].is_list)
    is_latitude_first = _is_latitude_first(reader, column, pairs)
    needs_swap = [
        is_latitude_first if not pair or pair.is_latitude_first is None else pair.is_latitude_first for pair in parsed
    ]
    return stated._replace(
        points=np.where(np.c_[needs_swap], points[:, ::-1], points),
        axes_text=f"{quote(header)} is ({'latitude, longitude' if is_latitude_first else 'longitude, latitude'})",
        is_degrees=True,
    )


def _repeats_own_metres(table: Table, points: Floats) -> bool:
    """Whether a geometry equals the columns x_m and y_m, as in a map of sites that have no place on the globe."""
    return bool([table.columns.get("x_m"), table.columns.get("y_m")] == points.T.tolist())


def _find_axes(reader: TableReader, east: str, north: str) -> tuple[FieldColumn | None, FieldColumn | None]:
    """The columns of two coordinates. Unless the user named them, a pair that is blank in every row does not count."""
    columns = (reader.find(east), reader.find(north))
    cells = (cell for column in columns if column for cell in reader.table.columns[column.header])
    is_named = east in reader.named or north in reader.named
    return columns if is_named or not all(map(is_blank, cells)) else (None, None)


def stated_positions(
    reader: TableReader, system: CoordinateSystem | None, file_crs: str | None
) -> StatedPositions | None:
    """Choose the columns that give positions, and parse them. None if there are none.

    Those that the user named come first. Then geometry, degrees, x and y, and a column that holds both coordinates.
    system: the one that the user named. file_crs: the one that the file states for its geometry.
    """
    named = reader.named.keys() & {field.name for field in POSITION_FIELDS}
    if EAST in reader.table.columns and not named:
        geometry = _from_geometry(reader, file_crs)
        if system is not None or file_crs != WGS84 or not _repeats_own_metres(reader.table, geometry.points):
            return geometry
    lon, lat = _find_axes(reader, "longitude", "latitude")
    x, y = _find_axes(reader, "x_m", "y_m")
    coded_axes = None if named else _find_coded_axes(reader)
    prefers_axes = system is not None and not system.is_degrees and x is not None
    if named & {"longitude", "latitude"} or (not named and (lon or lat) and not prefers_axes):
        return _from_angles(reader, lon or reader.require("longitude"), lat or reader.require("latitude"))
    if coded_axes:
        return from_axes(reader, *coded_axes)
    if named & {"x_m", "y_m"} or (not named and (x or y)):
        x = x or reader.require("x_m")
        y = y or reader.require("y_m")
        is_degrees = (system and system.is_degrees) or _has_angles(reader.table, x.header)
        return _from_angles(reader, x, y) if is_degrees else from_axes(reader, x, y)
    for name in named or ("wkt", "lat_lon", "lon_lat", "position"):
        for column in reader.candidates(name):
            stated = _from_wkt(reader, column) if name == "wkt" else _from_pairs(reader, column)
            if stated:
                return stated
    return None
