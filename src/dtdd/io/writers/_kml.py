"""Writing KML for Google Earth. Heights are above the ground, and the file asks the network for nothing."""

import html
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from dtdd.core._paths import PathLike
from dtdd.io.writers._saving import KML_FILE, check_ending, write_text

Place = tuple[float, float, float]  # Longitude, latitude and height.
_NOT_XML = re.compile("[^\t\n -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


class _Look(NamedTuple):
    colour: str  # As KML has it: alpha, blue, green and red.
    size: float
    is_shown: bool = True
    is_named: bool = False


_LOOKS = {
    "Donors": _Look("ffb27200", 1.3, is_named=True),
    "Relays": _Look("ff009fe6", 1.0, is_named=True),
    "Backhaul links": _Look("ff009fe6", 3),
    "UEs not served": _Look("ff005ed5", 0.6),
    "UEs": _Look("ff739e00", 0.4, is_shown=False),
    "Access links": _Look("99ffffff", 1, is_shown=False),
    "Sites not built": _Look("ff999999", 0.5, is_shown=False),
}


class Pin(NamedTuple):
    folder: str
    name: str
    at: Place
    details: Mapping[str, Any]


class Line(NamedTuple):
    folder: str
    name: str
    ends: tuple[Place, Place]
    details: Mapping[str, Any]


def _add(parent: Element, path: str, text: object) -> None:
    for tag in path.split("/"):
        parent = SubElement(parent, tag) if (found := parent.find(tag)) is None else found
    parent.text = _NOT_XML.sub(lambda bad: bad[0].encode("unicode_escape").decode(), str(text))


def _add_style(document: Element, name: str, look: _Look) -> None:
    style = SubElement(document, "Style", id=name)
    _add(style, "IconStyle/color", look.colour)
    _add(style, "IconStyle/scale", look.size)
    _add(style, "LabelStyle/scale", 0.7 * look.is_named)
    _add(style, "LineStyle/color", look.colour)
    _add(style, "LineStyle/width", max(look.size, 1))
    _add(style, "BalloonStyle/text", "$[description]")  # The usual balloon would take a name for HTML.


def _add_placemark(folder: Element, item: Pin | Line, style: str, look: _Look) -> None:
    mark = SubElement(folder, "Placemark")
    shown = {
        name: f"{value:.6g}" if isinstance(value, float) and abs(value) < 1e6 else value
        for name, value in item.details.items()
    }
    _add(mark, "name", item.name)
    _add(mark, "visibility", int(look.is_shown))
    _add(mark, "description", "<br/>".join(html.escape(f"{k}: {v}") for k, v in shown.items() if v is not None))
    _add(mark, "styleUrl", f"#{style}")
    shape, places = ("Point", [item.at]) if isinstance(item, Pin) else ("LineString", list(item.ends))
    _add(mark, f"{shape}/extrude", int(shape == "Point"))
    _add(mark, f"{shape}/altitudeMode", "relativeToGround")
    _add(mark, f"{shape}/coordinates", " ".join(f"{x:.8f},{y:.8f},{z:.3f}" for x, y, z in places))


def write_kml(path: PathLike, pins: Sequence[Pin], lines: Sequence[Line]) -> None:
    check_ending(path, KML_FILE)
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    _add(document, "name", "dtdd plan")
    for number, look in enumerate(_LOOKS.values()):
        _add_style(document, f"style{number}", look)
    items: list[Pin | Line] = [*pins, *lines]
    for number, (name, look) in enumerate(_LOOKS.items()):
        if own := [item for item in items if item.folder == name]:
            _add(folder := SubElement(document, "Folder"), "name", name)
            _add(folder, "visibility", int(look.is_shown))
            for item in own:
                _add_placemark(folder, item, f"style{number}", look)
    indent(root, " ")
    write_text(path, f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n')
