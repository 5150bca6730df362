"""The ways in which a table gives positions, each as rows of two numbers."""

import re
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import InputError, quote, raise_all
from dtdd.core._spelling import spelt
from dtdd.core._units import Unit
from dtdd.io.formats._geo import EAST, NORTH
from dtdd.io.tabular import _angles
from dtdd.io.tabular._headers import words_of
from dtdd.io.tabular._reading import Column, Reading, is_blank
from dtdd.io.tabular._table import Table, key_of

_WKT = re.compile(r"\s*(?:SRID=(\d+);)?\s*(?:MULTI)?POINT\s*Z?M?\s*\(+\s*(\S+)\s+([^\s)]+)[^,]*\)\s*", re.IGNORECASE)
_PARTS = ("min minutes", "sec seconds", "dir direction hem hemi hemisphere ref ns ew")
_SURELY_EAST = re.compile(r"x_m$|.*east|point.?x$", re.IGNORECASE)


class StatedPositions(NamedTuple):
    at: Floats  # East then north, as far as is known. NaN for a blank.
    heads: tuple[str, ...]
    order: str  # For the account.
    is_degrees: bool = False
    crs: str | None = None  # As the file states it.
    unit: Unit | None = None  # Where the header or the cells state one, `at` is in metres.
    may_be_north_first: bool = False
    height_m: list[float | None] | None = None


def _rows(table: Table, heads: tuple[str, str], east: list[Any], north: list[Any]) -> Floats:
    raise_all(
        [
            f"{table.where(i)}: {heads[0]} and {heads[1]} are {quote(x)} and {quote(y)}; give two finite numbers."
            for i, (x, y) in enumerate(zip(east, north, strict=True))
            if (x, y) != (None, None) and (x is None or y is None or not abs(x) + abs(y) < 1e9)
        ]
    )
    return np.array([east, north], float).T


def from_geometry(reading: Reading, crs: str | None) -> StatedPositions:
    table = reading.table
    reading.taken |= {EAST: "", NORTH: ""}
    at = _rows(table, (EAST, NORTH), table.numbers(EAST, False), table.numbers(NORTH, False))
    return StatedPositions(at, ("the geometry",), "the file's geometry, with east or longitude first", crs=crs)


def _whole_angles(reading: Reading, column: Column) -> list[Any]:
    """With the minutes, seconds and hemisphere that other columns or the header give."""
    table = reading.table
    field = column.field
    stems = (field.name, *field.spellings.split())
    parts = [table.find(*(stem + end for stem in stems for end in ends.split())) for ends in _PARTS]
    if not (parts[1] or re.search("deg", column.head, re.IGNORECASE)):
        parts[0] = None  # It is the least latitude of a box.
    heads = [column.head, *filter(None, parts)]
    reading.taken |= dict.fromkeys(heads, "")
    sides = {word[0].upper() for word in words_of(column.head) if re.fullmatch("(?i)[nsew]|south|west", word)}
    side = sides.pop() if sides in ({"S"}, {"W"}) else ""
    if len(heads) == 1 and not side:
        return table.columns[column.head]
    rows = zip(*map(table.loose_texts, heads), strict=True)
    texts = [None if is_blank(row[0]) else " ".join(row).strip() for row in rows]
    return [text and (text if re.search("[NSEW]", text) else f"{text} {side}") for text in texts]


def from_angles(reading: Reading, lon: Column, lat: Column) -> StatedPositions:
    east = reading.degrees(lon.head, False, _whole_angles(reading, lon))
    north = reading.degrees(lat.head, True, _whole_angles(reading, lat))
    heads = (lon.head, lat.head)
    order = f"{quote(lon.head)} is longitude and {quote(lat.head)} latitude"
    return StatedPositions(_rows(reading.table, heads, east, north), heads, order, is_degrees=True)


def has_angles(table: Table, head: str) -> bool:
    """Whether cells show that they are degrees, by their marks or letters."""
    cells = (cell for cell in table.columns[head][:100] if isinstance(cell, str))
    return any(re.search("[\u00b0\u00baNSEW]", cell) and _angles.angle(cell) for cell in cells)


def from_axes(reading: Reading, x: Column, y: Column, crs: str | None = None) -> StatedPositions:
    lines = len(reading.lines)
    heads = (x.head, y.head)
    at = _rows(reading.table, heads, reading.values(x), reading.values(y))
    is_assumed = len(reading.lines) > lines
    del reading.lines[lines:]  # What bare numbers mean depends on the system, which the caller knows.
    reading.taken |= dict.fromkeys(heads, "")
    named = reading.named.get("x_m")
    is_only_a_name = named is not None and named.written == "x_m" and not re.search(r"(?i)[\W_]m\W*$", x.head)
    unit = None if is_assumed or (is_only_a_name and x.unit == x.field.unit) else x.unit or x.field.unit
    is_open = not _SURELY_EAST.match(named.written if named else x.head)
    return StatedPositions(at, heads, f"{quote(x.head)} is east and {quote(y.head)} north", False, crs, unit, is_open)


def axes_with_code(reading: Reading) -> tuple[Column, Column, str] | None:
    """Columns such as x_3003 and y_3003, and the system that they name."""
    for head in reading.table.columns:
        if (found := re.fullmatch(r"x((?:epsg)?(\d{4,5}))", key_of(head))) and (
            y := reading.table.find(f"y{found[1]}")
        ):
            return Column(head, reading.fields["x_m"], None), Column(y, reading.fields["y_m"], None), f"EPSG:{found[2]}"
    return None


def _parsed(reading: Reading, column: Column, found: list[Any], example: str) -> bool:
    """False if the column was a guess, and holds something else."""
    table = reading.table
    head = column.head
    if not any(found) and column.field.name not in reading.named:
        return False
    raise_all(
        [
            f"{table.where(i)}: {head} is {quote(cell)}; give {example}."
            for i, cell in enumerate(table.columns[head])
            if not found[i] and not is_blank(cell)
        ]
    )
    reading.taken[head] = ""
    return True


def from_wkt(reading: Reading, column: Column) -> StatedPositions | None:
    table = reading.table
    head = column.head
    found = [_WKT.fullmatch(text[:300]) for text in table.loose_texts(head)]
    if not any(found) and any(map(_angles.pair, table.columns[head][:100])):
        return from_pairs(reading, column)
    if not _parsed(reading, column, found, "POINT (x y)"):
        return None
    if len(codes := {one[1] for one in found if one}) > 1:
        raise InputError(f"{table.source}: the points in {quote(head)} have different SRIDs; give them all one system.")
    parts = Table(table.source, {EAST: [m and m[2] for m in found], NORTH: [m and m[3] for m in found]}, table.places)
    at = _rows(parts, (EAST, NORTH), parts.numbers(EAST, False), parts.numbers(NORTH, False))
    return StatedPositions(
        at, (head,), f"{quote(head)} holds points, with east or longitude first", crs=next(iter(codes), None)
    )


def looks_like_degrees(at: Floats) -> bool:
    """All on the globe in one order or the other, and either close together or not the round numbers of a sketch."""
    at = np.abs(at[~np.isnan(at[:, 0]) & at.any(axis=1)])
    fits = (at.max(axis=1) <= 180) & (at.min(axis=1) <= 90)
    is_close = len(at) > 1 and 0 < np.ptp(at, axis=0).max() < 3
    if fits.all():
        return bool(is_close or (at % 0.5).any())
    is_precise = np.abs(at * 100 - np.round(at * 100)) > 1e-6
    if is_close and at.max() <= 360 and at.min(axis=1).max() <= 90:  # Longitudes that run on past 180.
        return bool(is_precise.any())
    return bool(is_precise[fits].any() and (at[~fits].max(axis=1) > 900).all())  # Some rows hold a code, or metres.


def _is_latitude_first(reading: Reading, column: Column, pairs: list[_angles.CoordinatePair]) -> bool:
    if column.field.name in ("lat_lon", "lon_lat"):
        return column.field.name == "lat_lon"
    shown = [pair.is_latitude_first for pair in pairs if pair.is_latitude_first is not None]
    first_fits, second_fits = (max(abs(pair[i]) for pair in pairs if pair[:2] != (0, 0)) <= 90 for i in (0, 1))  # type: ignore[arg-type]
    if shown or first_fits != second_fits:
        return shown[0] if shown else first_fits
    is_first = not pairs[0].is_list
    usual = "as maps write a pair" if is_first else "as GeoJSON writes a list"
    other = spelt("columns", {"lon_lat" if is_first else "lat_lon": column.head})
    which = "latitude" if is_first else "longitude"
    reading.say("assumed", f"{quote(column.head)} has {which} first, {usual}; if not, add {other}")
    return is_first


def from_pairs(reading: Reading, column: Column) -> StatedPositions | None:
    head = column.head
    cells = reading.table.columns[column.head]
    if any(isinstance(cell, str) and _WKT.fullmatch(cell[:300]) for cell in cells[:100]):
        return from_wkt(reading, column)
    found = [_angles.pair(cell) for cell in cells]
    if not _parsed(reading, column, found, "two numbers, such as (44.978, -93.265)") or not any(found):
        return None
    pairs = [pair for pair in found if pair]
    heights = [pair.third if pair else None for pair in found]
    at = np.array([pair[:2] if pair else (np.nan, np.nan) for pair in found], float)
    given = StatedPositions(at, (head,), f"{quote(head)} is (east, north)", height_m=heights if any(heights) else None)
    is_said = column.field.name in ("lat_lon", "lon_lat") or any(pair.is_latitude_first is not None for pair in pairs)
    if not is_said and not looks_like_degrees(at):
        return given._replace(may_be_north_first=not pairs[0].is_list)
    usual = _is_latitude_first(reading, column, pairs)
    is_turned = [usual if not pair or pair.is_latitude_first is None else pair.is_latitude_first for pair in found]
    order = f"{quote(head)} is ({'latitude, longitude' if usual else 'longitude, latitude'})"
    return given._replace(at=np.where(np.c_[is_turned], at[:, ::-1], at), order=order, is_degrees=True)
