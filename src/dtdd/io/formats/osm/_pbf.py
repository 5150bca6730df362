"""OpenStreetMap PBF, through GDAL."""

from pathlib import Path

from dtdd.io._source import Source
from dtdd.io.formats._gdal import GdalLayer, read_points, read_polygons
from dtdd.io.formats._input import FormatInput
from dtdd.io.formats.osm._elements import OsmElement, osm_layers, tagged_outlines
from dtdd.io.gis._layers import Layers, Outlines

_DRIVER_LAYERS = ("points", "lines", "multipolygons", "multilinestrings", "other_relations")
_DRIVER_SETTINGS = "closed_ways_are_polygons=building,building:part\n" + "".join(
    f"[{layer}]\nosm_id=yes\nall_tags=yes\n" for layer in _DRIVER_LAYERS
)


def matches(file: FormatInput) -> bool:
    """Whether the file is OpenStreetMap PBF."""
    return file.source.data.startswith(b"\x00\x00") and b"OSMHeader" in file.source.data[:20]


def _copy_layers(source: Source, folder: Path) -> dict[str, GdalLayer]:
    path = folder / "map.osm"
    path.write_bytes(source.data)
    settings_path = folder / "osm.ini"
    settings_path.write_text(_DRIVER_SETTINGS)
    options = {"CONFIG_FILE": str(settings_path), "TAGS_FORMAT": "JSON", "USE_CUSTOM_INDEXING": "NO"}
    return {
        "points": GdalLayer(path, "points", ("Point",), options),
        "multipolygons": GdalLayer(path, "multipolygons", ("Polygon",), options),
    }


def read_layers(file: FormatInput) -> Layers:
    """Read the tagged nodes as sites."""
    features = read_points(file, _copy_layers)
    nodes = []
    for tags, shape in zip(features.records, features.shapes, strict=True):
        if shape is not None and shape.geom_type == "Point":
            node_id = str(tags.pop("osm_id", ""))
            nodes.append(OsmElement("node", node_id, tags, (shape.x, shape.y)))
    return osm_layers(file, nodes)


def read_outlines(file: FormatInput) -> Outlines:
    """Read the closed ways and the multipolygon relations, with the tags that tell which are buildings."""
    features = read_polygons(file, _copy_layers)
    for tags in features.records:
        tags["osm_id"] = f"relation/{tags['osm_id']}" if tags.get("osm_id") else f"way/{tags.get('osm_way_id')}"
    return tagged_outlines(file.source, features.records, features.shapes)
