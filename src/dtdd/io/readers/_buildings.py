"""Footprints with heights, on the sites' plane."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import shapely

from dtdd.core._arrays import Bools, Floats
from dtdd.core._errors import InputError, quote, some, warn
from dtdd.core._limits import MAX_CORNERS
from dtdd.core._options import setting
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt
from dtdd.core._units import LENGTH, unit_named
from dtdd.io.gis._plane import Placing, Plane
from dtdd.io.gis._systems import DEGREES
from dtdd.io.readers._outlines import Outlines, read_outlines
from dtdd.io.tabular import _fields
from dtdd.io.tabular._headers import Named, recogniser, topic_of
from dtdd.io.tabular._reading import Column, Reading, is_amount, is_blank
from dtdd.io.tabular._table import Table, key_of
from dtdd.model.options._planning import SceneOptions

LEVEL_M = 3.0
_TALLEST_M = 1000.0
_DOUBTFUL_MEDIAN_M = 30.0
_HEIGHT, _LEVELS = (field.name for field in _fields.BUILDING)
# Shapely's numbers for them.
_POLYGON = 3
_MULTIPOLYGON = 6
_COLLECTION = 7


class Buildings(NamedTuple):
    """One for each polygon near the sites. A feature of several parts gives several."""

    polygons: Any
    height_m: Floats
    names: list[str]
    extent: Any  # A polygon round all that the file holds.
    account: str


def _is_building(table: Table, is_osm: bool) -> Bools:
    """In OpenStreetMap and its exports, parks and underground car parks are polygons too."""
    words = [
        np.array([text.lower() for text in table.loose_texts(head)], str) if head else np.full(len(table), "")
        for head in map(table.find, ("building", "building:part", "location"))
    ]
    is_built = ~np.isin(words[:2], ("", "no")).all(axis=0)
    is_tagged = is_osm or (np.array(words[:2]) == "yes").any()
    return np.asarray((is_built | (not is_tagged)) & (words[2] != "underground"))


def _usable(found: Outlines) -> tuple[Table, Any]:
    table = found.table
    shapes = found.shapes
    is_wanted = _is_building(table, found.is_osm)
    is_area = np.isin(shapely.get_type_id(shapes), (_POLYGON, _MULTIPOLYGON, _COLLECTION)) & ~shapely.is_empty(shapes)
    is_area[is_area] = shapely.get_dimensions(shapes[is_area]) == 2
    if not (is_wanted & is_area).any():
        raise InputError(f"{table.source}: it has no building with an outline; give footprints as polygons.")
    if (lost := np.flatnonzero(is_wanted & ~is_area)).size:
        warn(
            f"{table.where(lost[0])}: this is not a whole polygon; it and any like it ({len(lost):,} in all) block "
            "nothing."
        )
    kept = np.flatnonzero(is_wanted & is_area)
    return table.keep(kept.tolist()), shapes[kept]


def _placing(source: str, shapes: Any, plane: Plane, crs: str | None) -> Placing:
    """No building is a hundredth of a metre wide, so degrees are known by their size."""
    boxes = shapely.bounds(shapes)
    is_small = np.nanmedian(boxes[:, 2] - boxes[:, 0]) < 0.01 and np.nanmedian(np.abs(boxes)) <= 180
    return plane.placing(source, crs or (DEGREES if is_small else None))


def _amounts(reading: Reading, column: Column) -> Floats:
    """NaN where none is given. Maps that volunteers keep have odd values, which count as missing."""
    table = reading.table
    cells = reading.table.columns[column.head]
    if odd := [i for i, cell in enumerate(cells) if not is_blank(cell) and not is_amount(cell, LENGTH)]:
        warn(
            f"{table.where(odd[0])}: {column.head} is {quote(cells[odd[0]])}, which is not one number; it and any "
            f"like it ({len(odd):,} in all) count as missing."
        )
    for i in odd:
        cells[i] = None
    values = np.array(reading.values(column), float)
    return np.where((values > 0) & np.isfinite(values), values, np.nan)


def _stated_heights_m(reading: Reading, placing: Placing) -> Floats:
    source = reading.table.source
    height_m = np.full(len(reading.table), np.nan)
    for column in reading.candidates(_HEIGHT):  # Each fills the gaps of those before it.
        if not any(is_amount(cell, LENGTH) for cell in reading.table.columns[column.head]):
            continue
        if column.unit is None and placing.is_in_feet:
            metres = spelt("columns", {_HEIGHT: column.head})
            warn(f"{source}: {quote(column.head)} is taken to be in feet, as the map is; for metres, add {metres}.")
            column = column._replace(unit=unit_named("ft", LENGTH))
        own_m = _amounts(reading, column)
        if column.unit is None and np.isfinite(own_m).any() and (usual := np.nanmedian(own_m)) > _DOUBTFUL_MEDIAN_M:
            feet = spelt("columns", {"building_height_ft": column.head})
            warn(
                f"{source}: by {quote(column.head)}, the median building is {usual:.0f} m tall. If it is in feet, add "
                f"{feet}."
            )
        height_m = np.where(np.isnan(height_m), own_m, height_m)
    return height_m


def _refuse_unnamed_heights(reading: Reading) -> None:
    table = reading.table
    likely = [head for head in reading.unused() if topic_of(head) == _fields.Topic.HEIGHT or "top" in key_of(head)]
    if likely := [head for head in likely if any(is_amount(cell, LENGTH) for cell in table.columns[head])]:
        raise InputError(
            f"{table.source}: no column is known to be the height above ground, but one of {some(likely)} may be. "
            f"Name it and its unit, as in {spelt('columns', {_HEIGHT: likely[0]})} or building_height_ft=..., or "
            f"give all one height with {spelt('missing_height_m')}."
        )


def _heights_m(reading: Reading, placing: Placing, options: SceneOptions) -> Floats:
    table = reading.table
    height_m = _stated_heights_m(reading, placing)
    if (column := reading.find(_LEVELS)) and (
        is_new := np.isnan(height_m) & ((levels := _amounts(reading, column)) > 0)
    ).any():
        height_m[is_new] = LEVEL_M * levels[is_new]
        reading.say("assumed", f"{LEVEL_M:g} m for each level, in the {is_new.sum():,} that have levels and no height")
    if (absurd := np.flatnonzero(height_m > _TALLEST_M)).size:
        warn(
            f"{table.where(absurd[0])}: a height of {height_m[absurd[0]]:,.0f} m counts as missing, as do any others "
            f"past {_TALLEST_M:,.0f} m."
        )
        height_m[absurd] = np.nan
    if np.isnan(height_m).all() and options.missing_height_m is None:
        _refuse_unnamed_heights(reading)
    usual_m = setting(options, "missing_height_m")
    if (missing := np.flatnonzero(np.isnan(height_m))).size:
        warn(
            f"{table.where(missing[0])}: this building has no height. It and any like it ({len(missing):,} of "
            f"{len(table):,}) are taken to be {usual_m:g} m tall; {spelt('missing_height_m')} changes that."
        )
    return np.where(np.isnan(height_m), usual_m, height_m)


def _names(table: Table) -> list[str]:
    heads = [head for head in table.columns if key_of(head) in ("name", "id", "bldgid", "buildingid", "osmid")]
    labels = [table.loose_texts(head) for head in sorted(heads, key=lambda head: key_of(head) != "name")]
    places = [f"row {place}" if isinstance(place, int) else place for place in table.places]
    return [next(filter(None, own)) for own in zip(*labels, places, strict=True)]


def _polygons(shapes: Any) -> tuple[Any, Any]:
    """Each part, and the shape that it is from."""
    parts, owner = shapely.get_parts(shapes, return_index=True)
    parts, inner = shapely.get_parts(parts, return_index=True)  # A collection may hold multipolygons.
    is_area = (shapely.get_type_id(parts) == _POLYGON) & ~shapely.is_empty(parts)
    return parts[is_area], owner[inner][is_area]


def read_buildings(path: PathLike, plane: Plane, named: Mapping[str, Named], options: SceneOptions) -> Buildings:
    found = read_outlines(path, recogniser(_fields.BUILDING))
    table, shapes = _usable(found)
    if (corners := int(shapely.get_num_coordinates(shapes).sum())) > MAX_CORNERS:
        raise InputError(f"{table.source}: its {corners:,} corners are past the limit of {MAX_CORNERS:,}; clip it.")
    placing = _placing(table.source, shapes, plane, options.scene_crs or found.crs)
    reading = Reading(table, _fields.BUILDING, named)
    height_m = _heights_m(reading, placing, options)
    names = _names(table)
    polygons, owner = _polygons(shapes)
    corner_m, of_corner = shapely.get_coordinates(polygons, return_index=True)
    corner_m = placing.onto_plane(corner_m)
    if (lost := of_corner[~(np.abs(corner_m) < 1e8).all(axis=1)]).size:
        raise InputError(
            f"{table.where(owner[lost[0]])}: its corners are no places in {placing.title}; correct it, or name the "
            f"file's system with {spelt('scene_crs', 'EPSG:N')}."
        )
    polygons = shapely.set_coordinates(shapely.force_2d(polygons), corner_m)
    boxes = shapely.bounds(polygons)
    outline_m = plane.outline_m()
    is_near = ((boxes[:, :2] <= outline_m.max(axis=0)) & (boxes[:, 2:] >= outline_m.min(axis=0))).all(axis=1)
    reading.say("positions", placing.title)
    if any(reading.taken.values()):  # A survey's other levels need no warning then.
        reading.taken |= {head: "" for head in reading.unused() if topic_of(head)}
    holds = f"{len(table):,} buildings, of which {len(np.unique(owner[is_near])):,} are near the sites"
    extent = shapely.convex_hull(shapely.multipoints(boxes[:, [0, 1, 0, 3, 2, 1, 2, 3]].reshape(-1, 2)))
    near = owner[is_near]
    return Buildings(polygons[is_near], height_m[near], [names[i] for i in near], extent, reading.account(holds))
