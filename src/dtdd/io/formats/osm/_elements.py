"""OpenStreetMap's elements, from any of its formats, as sites or as buildings."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._errors import quote, warn
from dtdd.core._spelling import spelt
from dtdd.io._source import Source
from dtdd.io.formats._input import FormatInput
from dtdd.io.gis._layers import EAST, NORTH, Layers, Outlines, PlacedRecords, layers_from_records
from dtdd.io.gis._systems import WGS84
from dtdd.io.tabular._table import Table, key_of

# An extract has hundreds of rare tags. Sites keep the commonest and the known ones, and buildings only these.
_COMMON_TAGS_KEPT = 20
_BUILDING_TAGS = (
    "osm_id", "name", "building", "building:part", "height", "building:height", "est_height", "building:levels",
    "roof:height", "roof:levels", "min_height", "building:min_level", "building:levels:underground", "location",
    "parking", "barrier",
)  # fmt: skip
_STANDING_TAGS = ("building", "building:part", "height", "building:levels")
_KIND_TAGS = ("highway", "man_made", "power", "amenity", "shop", "natural", "railway", "barrier", "tourism")


class OsmElement(NamedTuple):
    """A node, a way or a relation."""

    kind: str  # node, way or relation
    id: str
    tags: Mapping[str, Any]
    lon_lat: tuple[Any, Any] | None  # A node's own, or the centre that Overpass gives.
    node_ids: Sequence[str] = ()
    corners: Sequence[Any] = ()  # A way's longitudes and latitudes, where Overpass gives them.
    member_ways: Sequence[tuple[str, Sequence[Any]]] = ()  # A relation's ways: each one's id, and any corners.


def lon_lat_of(values: Mapping[str, Any] | None) -> tuple[Any, Any] | None:
    """The `lon` and `lat` of an object or of XML attributes, still unparsed, or None."""
    return (values["lon"], values.get("lat")) if values and "lon" in values else None


def corners_of(points: Any) -> list[Any]:
    """Each point's longitude and latitude, or None. The list is empty if no point has them."""
    if not isinstance(points, list):
        return []
    corners = [lon_lat_of(point) if isinstance(point, Mapping) else None for point in points]
    return corners if any(corners) else []


def _kind_of(site: OsmElement) -> str | None:
    return next((f"{key}={site.tags[key]}" for key in _KIND_TAGS if key in site.tags), None)


def _warn_of_mixed_kinds(source: Source, sites: Sequence[OsmElement]) -> None:
    counts = Counter(filter(None, map(_kind_of, sites)))
    if len(counts) > 1:
        listing = ", ".join(f"{quote(kind)} ({count:,})" for kind, count in counts.most_common(5))
        warn(
            f"{source.name}: its points are of several kinds, such as {listing}; choose among them with "
            f"{spelt('where')}."
        )


def osm_layers(file: FormatInput, elements: Sequence[OsmElement]) -> Layers:
    """The sites among some elements: all that have a position, other than the untagged corners of ways."""
    source = file.source
    corner_ids = {node_id for element in elements for node_id in element.node_ids}
    sites = [
        element
        for element in elements
        if element.lon_lat and (element.tags or element.kind != "node" or element.id not in corner_ids)
    ]
    tag_counts = Counter(key for site in sites for key in site.tags)
    common_tags = {key for key, _ in tag_counts.most_common(_COMMON_TAGS_KEPT)}
    known_tags = {key for key in tag_counts if file.is_known_header(key_of(key))}
    kept_tags = {key for key in common_tags | known_tags if key_of(key) != "id"}
    _warn_of_mixed_kinds(source, sites)
    points: PlacedRecords = []
    for site in sites:
        record: dict[str, Any] = {"id": site.id if site.kind == "node" else f"{site.kind}/{site.id}"}
        record |= {key: value for key, value in site.tags.items() if key in kept_tags}
        record.update(zip((EAST, NORTH), site.lon_lat or (), strict=True))
        points.append((f"{site.kind[:20]} {site.id[:20]}", record))
    if skipped := sum(element.lon_lat is None for element in elements):
        warn(f"{source.name}: skipped {skipped:,} ways and relations; Overpass's 'out center' would make them points.")
    return layers_from_records(source.name, points, [], WGS84)


def tagged_outlines(source: Source, tags_by_shape: Sequence[Mapping[str, Any]], shapes: Any) -> Outlines:
    """Polygons with the tags that matter to buildings. Each needs an `osm_id` such as way/12."""
    records = [{name: tags.get(name) for name in _BUILDING_TAGS} for tags in tags_by_shape]
    places = [str(tags.get("osm_id"))[:40].replace("/", " ") for tags in tags_by_shape]
    return Outlines(Table.from_records(source.name, records, places), shapes, WGS84, is_osm=True)


def _enclosed_area(ways: Sequence[Sequence[Any]]) -> Any:
    """The polygon that some ways enclose, with its holes. None if they do not close, or a corner is unknown."""
    import shapely

    try:
        lines: Any = [shapely.linestrings(np.array(corners, float)) for corners in ways if len(corners) > 1]
        are_corners_known = all(np.isfinite(shapely.get_coordinates(line)).all() for line in lines)
        area = shapely.build_area(shapely.union_all(lines)) if lines and are_corners_known else None
    except (TypeError, ValueError, shapely.errors.ShapelyError):
        return None
    return None if area is None or area.is_empty else area


def _is_polygon(element: OsmElement) -> bool:
    """Whether an element is tagged and closed, or should be. A relation of the type "building" only groups parts."""
    is_building = "building" in element.tags or "building:part" in element.tags
    if element.kind == "relation":
        return element.tags.get("type") == "multipolygon" or (is_building and element.tags.get("type") != "building")
    ends = element.node_ids or element.corners
    return element.kind == "way" and (is_building or bool(element.tags and len(ends) > 3 and ends[0] == ends[-1]))


def osm_outlines(source: Source, elements: Sequence[OsmElement]) -> Outlines:
    """The polygons of the ways and relations. Those that cannot stand in the way are listed without a shape."""
    lon_lat_by_node = {node.id: node.lon_lat for node in elements if node.kind == "node" and node.lon_lat}
    corners_by_way = {
        way.id: way.corners or [lon_lat_by_node.get(node_id, (np.nan, np.nan)) for node_id in way.node_ids]
        for way in elements
        if way.kind == "way"
    }
    buildings = list(filter(_is_polygon, elements))
    shapes = np.empty(len(buildings), object)
    for i, building in enumerate(buildings):
        if not any(tag in building.tags for tag in _STANDING_TAGS):
            continue
        if building.kind == "way":
            ways = [corners_by_way[building.id]]
        else:
            ways = [corners or corners_by_way.get(way_id, ()) for way_id, corners in building.member_ways]
        shapes[i] = _enclosed_area(ways)
    tags_by_shape = [{**building.tags, "osm_id": f"{building.kind}/{building.id}"} for building in buildings]
    return tagged_outlines(source, tags_by_shape, shapes)
