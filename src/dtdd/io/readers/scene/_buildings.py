"""Footprints with heights, on the sites' plane."""

import logging
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from shapely import GeometryType

from dtdd.core._arrays import Bools, Ints
from dtdd.core._errors import InputError, some, warn
from dtdd.core._spelling import spelt
from dtdd.core._text import counted
from dtdd.geometry._scene import Scene
from dtdd.io.gis._layers import Outlines, check_corner_count
from dtdd.io.gis._plane import LocalPlane, PlaneTransform
from dtdd.io.gis._systems import WGS84
from dtdd.io.readers.scene import _tags as tags
from dtdd.io.readers.scene._files import LayerFile
from dtdd.io.readers.scene._heights import MapFacts, read_heights, with_missing_heights
from dtdd.io.readers.scene._mosaic import joint_name
from dtdd.io.readers.scene._outlines import read_outlines
from dtdd.io.readers.scene._parts import Buildings, with_parts_for_outlines, with_stacks_on_ground
from dtdd.io.readers.scene._polygons import split_into_polygons
from dtdd.io.tabular._fields import BUILDING_FIELDS
from dtdd.io.tabular._headers import NamedColumn, header_test, topic_of
from dtdd.io.tabular._reader import TableReader
from dtdd.io.tabular._table import Table, key_of
from dtdd.model.options._planning import SceneOptions

_AREA_TYPES = (GeometryType.POLYGON, GeometryType.MULTIPOLYGON, GeometryType.GEOMETRYCOLLECTION)
_MIN_SHARE_OF_A_MAP = 0.05  # A file so much smaller than another adds a few obstacles, and extends no map.
_NAME_KEYS = ("name", "id", "bldgid", "buildingid", "osmid")


class BuildingFiles(NamedTuple):
    """The buildings near the sites, and what is known of all that their files hold."""

    buildings: Buildings
    source: str
    features: int
    extent: Any  # A polygon round them.
    accounts: list[str]


class _Placed(NamedTuple):
    """One file's polygons on the sites' plane, without heights."""

    buildings: Buildings
    row: Ints  # Of each polygon, in the file's table.
    transform: PlaneTransform


def has_area(shapes: Any) -> Bools:
    """Which of some shapes are, or hold, polygons."""
    is_area = np.isin(shapely.get_type_id(shapes), _AREA_TYPES) & ~shapely.is_empty(shapes)
    is_area[is_area] = shapely.get_dimensions(shapes[is_area]) == 2
    return np.asarray(is_area)


def _building_rows(outlines: Outlines) -> Outlines:
    """The rows that are buildings above the ground and have an area. All others are counted."""
    table = outlines.table
    is_tagged = tags.is_building(table, outlines.is_osm)
    is_below = is_tagged & tags.is_underground(table)
    is_area = has_area(outlines.shapes)
    broken = np.flatnonzero(is_tagged & ~is_below & ~is_area)
    rows = np.flatnonzero(is_tagged & ~is_below & is_area)
    if broken.size and rows.size:
        warn(
            f"{table.where(broken[0])}: this is not a whole polygon; it and any like it ({len(broken):,} in all) block "
            "nothing."
        )
    counts = {
        "not tagged as buildings": (~is_tagged).sum(),
        "underground": is_below.sum(),
        "without an area": len(broken),
    }
    if left_out := ", ".join(f"{count:,} {cause}" for cause, count in counts.items() if count):
        table = table.with_remark("left out", left_out)
    return outlines._replace(table=table.take(rows.tolist()), shapes=outlines.shapes[rows])


def guess_crs(shapes: Any) -> str | None:
    """WGS 84 if the shapes are as small as degrees would make them, since no building is a centimetre wide."""
    boxes = shapely.bounds(shapes)
    is_degrees = np.nanmedian(boxes[:, 2] - boxes[:, 0]) < 0.01 and np.nanmedian(np.abs(boxes)) <= 180
    return WGS84 if is_degrees else None


def _building_names(table: Table) -> list[str]:
    """What messages call each row: its name, or else its id, or else its place in the file."""
    headers = [header for header in table.columns if key_of(header) in _NAME_KEYS]
    headers.sort(key=lambda header: key_of(header) != "name")
    places = [f"row {place}" if isinstance(place, int) else place for place in table.places]
    return [next(filter(None, labels)) for labels in zip(*map(table.loose_texts, headers), places, strict=True)]


def onto_plane(table: Table, polygons: Any, row_of_polygon: Ints, transform: PlaneTransform) -> Any:
    """The polygons in metres on the sites' plane. A corner that does not land on it is refused."""
    corners, polygon_of_corner = shapely.get_coordinates(polygons, return_index=True)
    corners_m = transform.to_plane(corners)
    off_plane = polygon_of_corner[~(np.abs(corners_m) < 1e8).all(axis=1)]
    if off_plane.size:
        raise InputError(
            f"{table.where(row_of_polygon[off_plane[0]])}: its corners are no places in {transform.title}; correct it, "
            f"or name the file's system with {spelt('scene_crs', 'EPSG:N')}."
        )
    return shapely.set_coordinates(shapely.force_2d(polygons), corners_m)


def read_building_outlines(files: Sequence[LayerFile]) -> list[Outlines]:
    """Each file's buildings as it gives them. One that has none is refused, unless another has some."""
    kept: list[Outlines] = []
    empty = []
    corners = 0
    for file in files:
        outlines = _building_rows(read_outlines(file.path, header_test(BUILDING_FIELDS)))
        corners += int(shapely.get_num_coordinates(outlines.shapes).sum())
        check_corner_count(joint_name([one.table.source for one in (outlines, *kept)]), corners)
        if len(outlines.table):
            kept.append(outlines._replace(crs=outlines.crs or guess_crs(outlines.shapes)))
        else:
            empty.append(outlines.table.source)
    if empty and not kept:
        raise InputError(f"{joint_name(empty)}: it has no building with an outline; give footprints as polygons.")
    if empty:
        warn(f"{some(empty)} have no building with an outline, and are not used.")
    return kept


def _named_in(table: Table, named: Mapping[str, NamedColumn], every: Sequence[Outlines]) -> dict[str, NamedColumn]:
    """The named columns that one of several files must have: all but those that it lacks and another has."""
    return {
        field: column
        for field, column in named.items()
        if table.find(column.header) or not any(outlines.table.find(column.header) for outlines in every)
    }


def _place_buildings(outlines: Outlines, plane: LocalPlane, outline_ids: Collection[str]) -> _Placed:
    table = outlines.table
    transform = plane.transform_for(table.source, outlines.crs)
    polygons, row = split_into_polygons(outlines.shapes)
    buildings = Buildings(
        polygons=onto_plane(table, polygons, row, transform),
        height_m=np.full(len(row), np.nan),
        floor_m=np.zeros(len(row)),
        names=np.array(_building_names(table), object)[row],
        places=np.array([table.where(i) for i in row.tolist()], object),
        is_part=tags.is_part(table, outline_ids)[row],
        is_whole=tags.is_whole(table)[row],
        is_canopy=tags.is_canopy(table)[row],
    )
    return _Placed(buildings, row, transform)


def _with_heights(placed: _Placed, reader: TableReader, options: SceneOptions, ground: Scene) -> Buildings:
    buildings, row, transform = placed
    rows = len(reader.table)
    area_m2 = np.bincount(row, shapely.area(buildings.polygons), rows).astype(float)
    ground_m = None
    if ground.knows_ground:
        ground_m = np.zeros(rows)
        ground_m[row] = ground.ground_m(buildings.middles_m())
    heights = read_heights(reader, MapFacts(transform.is_in_feet, area_m2, ground_m), options)
    return buildings._replace(height_m=heights.top_m[row], floor_m=heights.floor_m[row])


def _is_near(buildings: Buildings, plane: LocalPlane) -> Bools:
    boxes_m = shapely.bounds(buildings.polygons)  # [polygons, 4] west, south, east and north
    area_m = plane.area_grid_m()
    return np.asarray(((boxes_m[:, :2] <= area_m.max(axis=0)) & (boxes_m[:, 2:] >= area_m.min(axis=0))).all(axis=1))


def _account(reader: TableReader, placed: _Placed, is_near: Bools) -> str:
    reader.remark("positions", placed.transform.title)
    reader.use_unlisted(header for header in reader.unused_headers() if header in tags.TAG_NAMES[1:])
    if reader.fields_read():  # A survey's other levels need no warning then.
        reader.use_unlisted(filter(topic_of, reader.unused_headers()))
    near = len(np.unique(placed.row[is_near]))
    return reader.account(f"{len(reader.table):,} buildings, of which {near:,} are near the sites")


def _shape_account(buildings: Buildings, outlines_with_parts: int) -> list[str]:
    """A line on the buildings that are not plain blocks, if there are any."""
    texts = []
    if outlines_with_parts:
        texts.append(f"parts take the place of {counted(outlines_with_parts, 'outline')}")
    if raised := int(np.count_nonzero(buildings.floor_m)):
        texts.append(f"links may pass under {counted(raised, 'raised part')}, by min_height or as canopies")
    lines = [f"  {'shapes':<9}  {'; '.join(texts)}"] if texts else []
    for line in lines:
        logging.getLogger("dtdd").info("%s", line)
    return lines


def read_buildings(
    files: Sequence[Outlines], plane: LocalPlane, named: Mapping[str, NamedColumn], options: SceneOptions, ground: Scene
) -> BuildingFiles:
    """Give the files' footprints their heights, and keep those that lie within the plane's margin of the sites."""
    outline_ids = set().union(*(tags.ids_with_parts(outlines.table) for outlines in files))
    most_features = max(len(outlines.table) for outlines in files)
    near = []
    hulls: list[Any] = []
    accounts = []
    for outlines in files:
        placed = _place_buildings(outlines, plane, outline_ids)
        reader = TableReader(outlines.table, BUILDING_FIELDS, _named_in(outlines.table, named, files))
        buildings = _with_heights(placed, reader, options, ground)
        is_near = _is_near(buildings, plane)
        near.append(buildings.take(is_near))
        box_corners_m = shapely.bounds(buildings.polygons)[:, [0, 1, 0, 3, 2, 1, 2, 3]].reshape(-1, 2)
        if len(outlines.table) >= _MIN_SHARE_OF_A_MAP * most_features:
            hulls.append(shapely.convex_hull(shapely.multipoints(box_corners_m)))
        accounts.append(_account(reader, placed, is_near))
    buildings, outlines_with_parts = with_parts_for_outlines(Buildings.joined(near))
    buildings = with_stacks_on_ground(with_missing_heights(buildings, options))
    return BuildingFiles(
        buildings=buildings,
        source=joint_name([outlines.table.source for outlines in files]),
        features=sum(len(outlines.table) for outlines in files),
        extent=shapely.convex_hull(shapely.GeometryCollection(hulls)),
        accounts=accounts + _shape_account(buildings, outlines_with_parts),
    )
