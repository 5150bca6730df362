"""OpenStreetMap XML."""

from xml.etree.ElementTree import Element

from dtdd.io.formats._input import FormatInput
from dtdd.io.formats.osm._elements import OsmElement, corners_of, lon_lat_of, osm_layers, osm_outlines
from dtdd.io.gis._layers import Layers, Outlines


def matches(file: FormatInput) -> bool:
    """Whether the file is OpenStreetMap XML."""
    return file.root_tag == "osm"


def _element(item: Element) -> OsmElement:
    centre = item.find("center")
    nodes = item.findall("nd")
    ways = [member for member in item.iter("member") if member.get("type") == "way"]
    return OsmElement(
        kind=item.tag,
        id=item.get("id", ""),
        tags={tag.get("k", ""): tag.get("v") for tag in item.iter("tag")},
        lon_lat=lon_lat_of((item if centre is None else centre).attrib),
        node_ids=[node.get("ref", "") for node in nodes],
        corners=corners_of([node.attrib for node in nodes]),
        member_ways=[(way.get("ref", ""), corners_of([node.attrib for node in way])) for way in ways],
    )


def _live_elements(root: Element) -> list[OsmElement]:
    """The nodes, ways and relations that have not been deleted."""
    return [
        _element(item)
        for item in root
        if item.tag in ("node", "way", "relation") and item.get("action") != "delete" and item.get("visible") != "false"
    ]


def read_layers(file: FormatInput) -> Layers:
    """Read the elements that are sites."""
    return osm_layers(file, _live_elements(file.xml))


def read_outlines(file: FormatInput) -> Outlines:
    """Read the elements that are buildings."""
    return osm_outlines(file.source, _live_elements(file.xml))
