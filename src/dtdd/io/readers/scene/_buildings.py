"""Footprints with heights, on the sites' plane."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import shapely
from shapely import GeometryType

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import InputError, warn
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt
from dtdd.io.gis._layers import Outlines, check_corner_count
from dtdd.io.gis._plane import LocalPlane, PlaneTransform
from dtdd.io.gis._systems import WGS84
from dtdd.io.readers.scene._heights import read_heights_m
from dtdd.io.readers.scene._outlines import read_outlines
from dtdd.io.tabular._fields import BUILDING_FIELDS
from dtdd.io.tabular._headers import NamedColumn, header_test, topic_of
from dtdd.io.tabular._reader import TableReader
from dtdd.io.tabular._table import Table, key_of
from dtdd.model.options._planning import SceneOptions

_AREA_TYPES = (GeometryType.POLYGON, GeometryType.MULTIPOLYGON, GeometryType.GEOMETRYCOLLECTION)
_NAME_KEYS = ("name", "id", "bldgid", "buildingid", "osmid")


class Buildings(NamedTuple):
    """The polygons near the sites, each with a height and a name. A feature of several parts gives several."""

    polygons: Any  # An array of Shapely polygons, in metres on the sites' plane.
    height_m: Floats
    names: list[str]
    extent: Any  # A polygon round all that the file holds.
    account: str


def _tag_values(table: Table, tag: str) -> Any:
    header = table.find(tag)
    return np.array([text.lower() for text in table.loose_texts(header)], str) if header else np.full(len(table), "")


def _is_building(table: Table, is_osm: bool) -> Bools:
    """Which rows are buildings. In OpenStreetMap and its exports, parks and underground car parks are polygons too."""
    building_tags = np.array([_tag_values(table, "building"), _tag_values(table, "building:part")])
    is_above_ground = _tag_values(table, "location") != "underground"
    if is_osm or (building_tags == "yes").any():
        return np.asarray(~np.isin(building_tags, ("", "no")).all(axis=0) & is_above_ground)
    return np.asarray(is_above_ground)


def _building_outlines(outlines: Outlines) -> Outlines:
    """The rows that are buildings and have an area. Buildings without one get a warning."""
    table = outlines.table
    shapes = outlines.shapes
    is_building = _is_building(table, outlines.is_osm)
    is_area = np.isin(shapely.get_type_id(shapes), _AREA_TYPES) & ~shapely.is_empty(shapes)
    is_area[is_area] = shapely.get_dimensions(shapes[is_area]) == 2
    rows = np.flatnonzero(is_building & is_area)
    if not rows.size:
        raise InputError(f"{table.source}: it has no building with an outline; give footprints as polygons.")
    broken = np.flatnonzero(is_building & ~is_area)
    if broken.size:
        warn(
            f"{table.where(broken[0])}: this is not a whole polygon; it and any like it ({len(broken):,} in all) block "
            "nothing."
        )
    return outlines._replace(table=table.take(rows.tolist()), shapes=shapes[rows])


def _guess_crs(shapes: Any) -> str | None:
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


def _split_into_polygons(shapes: Any) -> tuple[Any, Ints]:
    """Every single polygon in some shapes, and the row of the shape that each is from."""
    parts, row_of_part = shapely.get_parts(shapes, return_index=True)
    polygons, part_of_polygon = shapely.get_parts(parts, return_index=True)  # A collection may hold multipolygons.
    is_polygon = (shapely.get_type_id(polygons) == GeometryType.POLYGON) & ~shapely.is_empty(polygons)
    return polygons[is_polygon], row_of_part[part_of_polygon][is_polygon]


def _onto_plane(table: Table, polygons: Any, row_of_polygon: Ints, transform: PlaneTransform) -> Any:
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


def read_buildings(
    path: PathLike, plane: LocalPlane, named: Mapping[str, NamedColumn], options: SceneOptions
) -> Buildings:
    """Read a file or a table of footprints, and keep those that lie within the plane's margin of the sites."""
    table, shapes, file_crs, _ = _building_outlines(read_outlines(path, header_test(BUILDING_FIELDS)))
    check_corner_count(table.source, int(shapely.get_num_coordinates(shapes).sum()))
    transform = plane.transform_for(table.source, options.scene_crs or file_crs or _guess_crs(shapes))
    reader = TableReader(table, BUILDING_FIELDS, named)
    height_m = read_heights_m(reader, transform.is_in_feet, options)
    names = _building_names(table)
    polygons, row_of_polygon = _split_into_polygons(shapes)
    polygons = _onto_plane(table, polygons, row_of_polygon, transform)

    boxes_m = shapely.bounds(polygons)  # [polygons, 4] west, south, east and north
    area_m = plane.area_grid_m()
    is_near = ((boxes_m[:, :2] <= area_m.max(axis=0)) & (boxes_m[:, 2:] >= area_m.min(axis=0))).all(axis=1)
    near_rows = row_of_polygon[is_near]
    box_corners_m = boxes_m[:, [0, 1, 0, 3, 2, 1, 2, 3]].reshape(-1, 2)

    reader.remark("positions", transform.title)
    if reader.fields_read():  # A survey's other levels need no warning then.
        reader.use_unlisted(filter(topic_of, reader.unused_headers()))
    return Buildings(
        polygons=polygons[is_near],
        height_m=height_m[near_rows],
        names=[names[i] for i in near_rows],
        extent=shapely.convex_hull(shapely.multipoints(box_corners_m)),
        account=reader.account(f"{len(table):,} buildings, of which {len(np.unique(near_rows)):,} are near the sites"),
    )
