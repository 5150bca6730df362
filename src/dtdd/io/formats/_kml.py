"""KML: placemarks as sites, links and buildings. Styles, icons and network links are never followed."""

import math
import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from dtdd.core._errors import quote, some, warn
from dtdd.io._source import Source
from dtdd.io.formats._input import FormatInput
from dtdd.io.gis._layers import (
    ABOVE_SEA,
    ALTITUDE,
    EAST,
    FOLDER,
    HEIGHT_ABOVE_GROUND,
    NORTH,
    Layers,
    Outlines,
    check_corner_count,
    layers_from_records,
)
from dtdd.io.gis._systems import WGS84
from dtdd.io.tabular._table import Table

_HEADER_BY_MODE = {"relativeToGround": HEIGHT_ABOVE_GROUND, "absolute": ABOVE_SEA}
_ROOF_HEADER_BY_MODE = {"relativeToGround": "building_height_m", "absolute": "building_altitude_m"}


def matches(file: FormatInput) -> bool:
    """Whether the file is KML, with or without its outer element."""
    return file.root_tag in ("kml", "Document", "Folder", "NetworkLink")


def _placemarks(element: Element, folder_path: str) -> Iterator[tuple[Element, str]]:
    """Each placemark under an element, with the names of its folders joined by slashes."""
    for child in element:
        if child.tag == "Placemark":
            yield child, folder_path
        elif child.tag == "Folder":
            yield from _placemarks(child, f"{folder_path}/{child.findtext('name', '')[:200]}")
        elif child.tag == "Document":
            yield from _placemarks(child, folder_path)


def _check_network_links(source: Source, root: Element) -> None:
    """Warn that network links are not fetched, or refuse a file that has nothing else."""
    targets = [link.findtext(".//href", "").strip() for link in root.iter("NetworkLink")]
    if not targets:
        return
    if root.find(".//Placemark") is None:
        raise source.error(
            f"this KML only links to another file, {some(targets)}, which is not fetched. "
            "Give that file itself, or open this one in Google Earth and save its places as KML."
        )
    warn(f"{source.name}: its network links to {some(targets)} are not fetched, so their places are left out.")


def _altitude_mode(geometry: Element) -> str:
    return geometry.findtext("altitudeMode", "").strip().replace("SeaFloor", "Ground")


def _altitude_cell(point: Element, coordinates: list[str]) -> dict[str, str]:
    """A point's altitude under the header for its mode. A pin that was never raised has 0, which is left out."""
    if len(coordinates) < 3 or not coordinates[2].strip("0.+-"):
        return {}
    return {_HEADER_BY_MODE.get(_altitude_mode(point), ALTITUDE): coordinates[2]}


def _attributes(placemark: Element) -> dict[str, Any]:
    """A placemark's name and extended data."""
    record = {"name": placemark.findtext("name")}
    record |= {data.get("name", ""): data.findtext("value") for data in placemark.iter("Data")}
    return record | {data.get("name", ""): data.text for data in placemark.iter("SimpleData")}


def read_layers(file: FormatInput) -> Layers:
    """Read the placemarks that are points or lines, with their names and extended data."""
    source = file.source
    root = file.xml
    _check_network_links(source, root)
    points = []
    lines = []
    skipped = 0
    root_folder = root.findtext("name", "") if root.tag == "Folder" else ""
    for number, (placemark, folder_path) in enumerate(_placemarks(root, root_folder), 1):
        place = f"placemark {number}"
        record = _attributes(placemark)
        if point_elements := placemark.findall(".//Point"):
            text = point_elements[0].findtext("coordinates", "")
            coordinates = [part.strip() for part in text[:500].split(",")]
            if len(point_elements) > 1 or len(coordinates) not in (2, 3):
                raise source.error(
                    f"{place} has the coordinates {quote(text)}; give one longitude,latitude with decimal points."
                )
            record |= {EAST: coordinates[0], NORTH: coordinates[1], FOLDER: folder_path.lstrip("/")}
            record |= _altitude_cell(point_elements[0], coordinates)
            points.append((place, record))
        elif placemark.find(".//LineString") is not None:
            lines.append((place, record))
        else:
            skipped += 1
    return layers_from_records(source.name, points, lines, WGS84, skipped)


def _corners(ring: Element) -> list[list[float]]:
    """A ring's longitudes, latitudes and altitudes. Raises ValueError if they are not that."""
    texts = re.sub(r"\s*,\s*", ",", " ".join(ring.findtext("coordinates", "").split())).split()
    corners = [[*map(float, text.split(",")), 0.0] for text in texts]
    if len(corners) < 3 or not all(len(corner) in (3, 4) and all(map(math.isfinite, corner)) for corner in corners):
        raise ValueError
    return [corner[:3] for corner in corners]


def _shape_and_top(placemark: Element) -> tuple[Any, dict[str, float]]:
    """A placemark's polygons as one shape, or None; and their highest corner, under the header for its mode."""
    import shapely

    polygons = []
    top: dict[str, float] = {}
    for polygon in placemark.iter("Polygon"):
        try:
            (outline,) = map(_corners, polygon.findall("outerBoundaryIs/LinearRing"))
            holes = list(map(_corners, polygon.findall("innerBoundaryIs/LinearRing")))
            polygons.append(shapely.force_2d(shapely.Polygon(outline, holes)))
        except (ValueError, shapely.errors.ShapelyError):
            return None, {}
        header = _ROOF_HEADER_BY_MODE.get(_altitude_mode(polygon))
        if header and (highest_m := max(corner[2] for corner in outline)):
            top[header] = max(highest_m, top.get(header, -math.inf))
    roofs = [polygon for polygon in polygons if polygon.convex_hull.area]  # A model's walls have no area in plan.
    return (shapely.MultiPolygon(roofs) if roofs else None), top


def read_outlines(file: FormatInput) -> Outlines:
    """Read the placemarks' polygons. One that is raised or extruded has the height of its highest corner."""
    source = file.source
    _check_network_links(source, file.xml)
    rings = (ring.findtext("coordinates", "") for ring in file.xml.iter("LinearRing"))
    check_corner_count(source.name, sum(ring.count(",") for ring in rings) // 2)
    placemarks = [placemark for placemark, _ in _placemarks(file.xml, "")]
    shapes = np.empty(len(placemarks), object)
    records = []
    for i, placemark in enumerate(placemarks):
        shapes[i], top = _shape_and_top(placemark)
        records.append(_attributes(placemark) | top)
    return Outlines(Table.from_numbered_records(source.name, records, "placemark"), shapes, WGS84)
