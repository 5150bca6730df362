"""Writing KML for Google Earth. Heights are above the ground, and the file asks the network for nothing."""

import html
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from dtdd.core._paths import PathLike
from dtdd.core._text import in_digits
from dtdd.io.writers._saving import KML_FILE, check_ending
from dtdd.io.writers._staging import write_text

_NOT_XML = re.compile("[^\t\n -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


class _FolderStyle(NamedTuple):
    colour: str  # As KML has it: alpha, blue, green and red.
    size: float
    is_visible: bool = True
    has_labels: bool = False


_STYLE_BY_FOLDER = {
    "Donors": _FolderStyle("ffb27200", 1.3, has_labels=True),
    "Relays": _FolderStyle("ff009fe6", 1.0, has_labels=True),
    "Backhaul links": _FolderStyle("ff009fe6", 3),
    "UEs not served": _FolderStyle("ff005ed5", 0.6),
    "UEs": _FolderStyle("ff739e00", 0.4, is_visible=False),
    "Access links": _FolderStyle("99ffffff", 1, is_visible=False),
    "Sites not built": _FolderStyle("ff999999", 0.5, is_visible=False),
}


class Placemark(NamedTuple):
    """A pin, which has one point, or a line, which has more."""

    folder: str  # One of those that have a style.
    name: str
    points: Sequence[tuple[float, float, float]]  # Longitude, latitude and height in metres.
    details: Mapping[str, Any]  # For its balloon.
    data: Mapping[str, Any]  # For programs that read the file. None is left out.


def _set_text(parent: Element, path: str, text: object) -> None:
    """Set the text of the element at a path, which is made if need be. Characters that XML forbids are escaped."""
    element = parent
    for tag in path.split("/"):
        child = element.find(tag)
        element = SubElement(element, tag) if child is None else child
    element.text = _NOT_XML.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def _add_style(document: Element, style_id: str, style: _FolderStyle) -> None:
    element = SubElement(document, "Style", id=style_id)
    _set_text(element, "IconStyle/color", style.colour)
    _set_text(element, "IconStyle/scale", style.size)
    _set_text(element, "LabelStyle/scale", 0.7 if style.has_labels else 0.0)
    _set_text(element, "LineStyle/color", style.colour)
    _set_text(element, "LineStyle/width", max(style.size, 1))
    _set_text(element, "BalloonStyle/text", "$[description]")  # The default balloon would take a name for HTML.


def _balloon_html(details: Mapping[str, Any]) -> str:
    lines = []
    for name, value in details.items():
        if isinstance(value, float):
            lines.append(f"{name}: {in_digits(value)}")
        elif value is not None:
            lines.append(f"{name}: {value}")
    return "<br/>".join(map(html.escape, lines))


def _add_placemark(folder: Element, placemark: Placemark, style_id: str, style: _FolderStyle) -> None:
    element = SubElement(folder, "Placemark")
    _set_text(element, "name", placemark.name)
    _set_text(element, "visibility", int(style.is_visible))
    _set_text(element, "description", _balloon_html(placemark.details))
    _set_text(element, "styleUrl", f"#{style_id}")
    extended_data = SubElement(element, "ExtendedData")
    for name, value in placemark.data.items():
        if value is not None:
            text = in_digits(value, 15) if isinstance(value, float) else value
            _set_text(SubElement(extended_data, "Data", name=name), "value", text)
    is_pin = len(placemark.points) == 1
    geometry = "Point" if is_pin else "LineString"
    coordinates = " ".join(f"{lon:z.8f},{lat:z.8f},{height_m:.3f}" for lon, lat, height_m in placemark.points)
    _set_text(element, f"{geometry}/extrude", int(is_pin))
    _set_text(element, f"{geometry}/altitudeMode", "relativeToGround")
    _set_text(element, f"{geometry}/coordinates", coordinates)


def write_kml(path: PathLike, placemarks: Sequence[Placemark]) -> None:
    """Write placemarks as KML, each in its folder and in that folder's style."""
    check_ending(path, KML_FILE)
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    _set_text(document, "name", "dtdd plan")
    for number, style in enumerate(_STYLE_BY_FOLDER.values()):
        _add_style(document, f"style{number}", style)
    for number, (name, style) in enumerate(_STYLE_BY_FOLDER.items()):
        contents = [placemark for placemark in placemarks if placemark.folder == name]
        if not contents:
            continue
        folder = SubElement(document, "Folder")
        _set_text(folder, "name", name)
        _set_text(folder, "visibility", int(style.is_visible))
        for placemark in contents:
            _add_placemark(folder, placemark, f"style{number}", style)
    indent(root, " ")
    write_text(path, f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n')
