"""OpenStreetMap's XML and Overpass's JSON, as one list of elements."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from dtdd.core._errors import quote, warn
from dtdd.core._spelling import spelt
from dtdd.io._source import Source
from dtdd.io.formats._geo import EAST, NORTH, Layers, Records, layers_of
from dtdd.io.gis._systems import DEGREES
from dtdd.io.tabular._sheets import Recogniser
from dtdd.io.tabular._table import key_of

_COMMONEST_TAGS = 20  # An extract has hundreds of rare ones.
_KINDS = ("highway", "man_made", "power", "amenity", "shop", "natural", "railway", "barrier", "tourism")


class OsmElement(NamedTuple):
    kind: str  # node, way or relation
    id: str
    tags: Mapping[str, Any]
    at: tuple[Any, Any] | None  # Longitude and latitude: a node's own, or the centre that Overpass gives.
    nodes: Sequence[str] = ()
    corners: Sequence[Any] = ()  # A way's own, where Overpass gives them.
    members: Sequence[tuple[str, Sequence[Any]]] = ()  # A relation's ways, each with any corners of its own.


def _at(values: Mapping[str, Any] | None) -> tuple[Any, Any] | None:
    return (values["lon"], values.get("lat")) if values and "lon" in values else None


def _corners(points: Any) -> list[Any]:
    found = [_at(point) if isinstance(point, Mapping) else None for point in points] if isinstance(points, list) else []
    return found if any(found) else []


def xml_elements(root: Element) -> Iterator[OsmElement]:
    for item in root:
        if (
            item.tag in ("node", "way", "relation")
            and item.get("action") != "delete"
            and item.get("visible") != "false"
        ):
            tags = {tag.get("k", ""): tag.get("v") for tag in item.iter("tag")}
            centre = item.find("center")
            nodes = [node.get("ref", "") for node in item.findall("nd")]
            at = _at((item if centre is None else centre).attrib)
            ways = [member for member in item.iter("member") if member.get("type") == "way"]
            members = [(way.get("ref", ""), _corners([nd.attrib for nd in way])) for way in ways]
            corners = _corners([node.attrib for node in item.findall("nd")])
            yield OsmElement(item.tag, item.get("id", ""), tags, at, nodes, corners, members)


def _number(value: Any) -> str:
    return str(value).removesuffix(".0")


def json_elements(source: Source, items: Any) -> Iterator[OsmElement]:
    for number, item in enumerate(items if isinstance(items, list) else [items], 1):
        shapes = {"tags": dict, "center": dict, "nodes": list, "members": list}
        if not isinstance(item, dict) or not all(isinstance(item.get(k, kind()), kind) for k, kind in shapes.items()):
            raise source.error(f"element {number} is {quote(item)}; give Overpass's JSON as it came.")
        kind = key_of(str(item.get("type")))
        if kind not in ("node", "way", "relation", "area", "count"):
            raise source.error(f"element {number} has the type {quote(item.get('type'))}; write node, way or relation.")
        nodes = list(map(_number, item.get("nodes", ())))
        at = _at(item.get("center", item))
        ways = [
            member for member in item.get("members", ()) if isinstance(member, dict) and member.get("type") == "way"
        ]
        members = [(_number(way.get("ref")), _corners(way.get("geometry"))) for way in ways]
        corners = _corners(item.get("geometry"))
        yield OsmElement(kind, _number(item.get("id", "")), item.get("tags", {}), at, nodes, corners, members)


def _warn_of_kinds(source: Source, sites: Sequence[OsmElement]) -> None:
    kinds = Counter(next((f"{key}={site.tags[key]}" for key in _KINDS if key in site.tags), "") for site in sites)
    if len(named := [(kind, count) for kind, count in kinds.most_common() if kind]) > 1:
        listed = ", ".join(f"{quote(kind)} ({count:,})" for kind, count in named[:5])
        warn(
            f"{source.name}: its points are of several kinds, such as {listed}; choose among them with "
            f"{spelt('where')}."
        )


def osm_layers(source: Source, elements: Sequence[OsmElement], known: Recogniser) -> Layers:
    """A site is anything with a position, other than a bare corner of a way."""
    corners = {node for element in elements for node in element.nodes}
    sites = [one for one in elements if one.at and (one.tags or one.kind != "node" or one.id not in corners)]
    counts = Counter(key for site in sites for key in site.tags)
    kept = {key for key, _ in counts.most_common(_COMMONEST_TAGS)} | {key for key in counts if known(key_of(key))}
    kept -= {key for key in kept if key_of(key) == "id"}
    _warn_of_kinds(source, sites)
    points: Records = [
        (
            f"{site.kind[:20]} {site.id[:20]}",
            {"id": site.id if site.kind == "node" else f"{site.kind}/{site.id}"}
            | {key: value for key, value in site.tags.items() if key in kept}
            | dict(zip((EAST, NORTH), site.at or (), strict=True)),
        )
        for site in sites
    ]
    if skipped := sum(one.at is None for one in elements):
        warn(f"{source.name}: skipped {skipped:,} ways and relations; Overpass's 'out center' would make them points.")
    return layers_of(source.name, points, [], 0, DEGREES)
