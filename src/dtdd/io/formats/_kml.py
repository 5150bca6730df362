"""KML: placemarks as sites and links. Styles, icons and network links are never followed."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from dtdd.core._errors import quote, some, warn
from dtdd.io._source import Source
from dtdd.io.formats._input import FormatInput
from dtdd.io.gis._layers import ALTITUDE, EAST, FOLDER, HEIGHT_ABOVE_GROUND, NORTH, Layers, layers_from_records
from dtdd.io.gis._systems import WGS84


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


def _altitude_cell(point: Element, coordinates: list[str]) -> dict[str, str]:
    """A point's altitude under the header for its mode. A pin that was never raised has 0, which is left out."""
    if len(coordinates) < 3 or not coordinates[2].strip("0.+-"):
        return {}
    is_relative = point.findtext("altitudeMode", "").strip().startswith("relativeTo")
    return {HEIGHT_ABOVE_GROUND if is_relative else ALTITUDE: coordinates[2]}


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
        record = {"name": placemark.findtext("name")}
        record |= {data.get("name", ""): data.findtext("value") for data in placemark.iter("Data")}
        record |= {data.get("name", ""): data.text for data in placemark.iter("SimpleData")}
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
