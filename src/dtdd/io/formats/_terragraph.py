"""Terragraph's topology JSON, whose sites hold nodes, which are radios, and whose links join nodes."""

from collections.abc import Mapping
from typing import Any

from dtdd.core._errors import quote, warn
from dtdd.io._source import Source
from dtdd.io.formats._input import FormatInput
from dtdd.io.gis._layers import Layers, PlacedRecords, layers_from_records
from dtdd.io.gis._systems import WGS84
from dtdd.model.network._node import ROLES

# Thrift writes its enumerations as numbers or as names.
_ROLE_BY_NODE_TYPE = {"1": "ue", "CN": "ue", "2": "relay", "DN": "relay"}
_WIRED_LINK_TYPES = (2, "2", "ETHERNET")


def is_topology(data: Any) -> bool:
    """Whether parsed JSON has a list of sites with locations."""
    sites = data.get("sites") if isinstance(data, dict) and "format" not in data else None
    return isinstance(sites, list) and any(isinstance(site, dict) and "location" in site for site in sites)


def matches(file: FormatInput) -> bool:
    """Whether the file is a Terragraph topology."""
    return is_topology(file.json)


def _entries(source: Source, data: Mapping[str, Any], key: str) -> PlacedRecords:
    entries = data.get(key) or []
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise source.error(f"its {quote(key)} is {quote(entries)}; give a list of objects, as Terragraph does.")
    return [(f"{key.removesuffix('s')} {number}", entry) for number, entry in enumerate(entries, 1)]


def _looked_up(source: Source, place: str, entry: Mapping[str, Any], key: str, known: Mapping[str, str]) -> str:
    value = entry.get(key)
    text = str(int(value) if isinstance(value, float) and value.is_integer() else value)
    if text not in known:
        raise source.error(f"{place} has the {key} {quote(value)}, which is not known; correct it.")
    return known[text]


def _site_record(source: Source, place: str, site: Mapping[str, Any], role: str | None) -> dict[str, Any]:
    location = site.get("location")
    if not isinstance(location, dict):
        raise source.error(f"{place} has the location {quote(location)}; give its latitude and longitude.")
    return {"id": site.get("name"), "role": role, **{name: location.get(name) for name in ("latitude", "longitude")}}


def read_layers(file: FormatInput) -> Layers:
    """Read the sites, each in the role of its foremost node, and the wireless links between them."""
    source = file.source
    sites = _entries(source, file.json, "sites")
    site_names = {str(site.get("name")): str(site.get("name")) for _, site in sites}
    site_by_node = {}
    role_by_site: dict[str, str] = {}
    for place, node in _entries(source, file.json, "nodes"):
        site = _looked_up(source, place, node, "site_name", site_names)
        site_by_node[str(node.get("name"))] = site
        role = (
            "donor"
            if node.get("pop_node") is True
            else _looked_up(source, place, node, "node_type", _ROLE_BY_NODE_TYPE)
        )
        role_by_site[site] = min(role, role_by_site.get(site, role), key=ROLES.index)
    lines = []
    wired = 0
    for place, link in _entries(source, file.json, "links"):
        ends = [_looked_up(source, place, link, key, site_by_node) for key in ("a_node_name", "z_node_name")]
        if ends[0] != ends[1] and link.get("link_type") in _WIRED_LINK_TYPES:
            wired += 1
        elif ends[0] != ends[1]:
            lines.append((place, {"from": ends[0], "to": ends[1]}))
    if wired:
        warn(f"{source.name}: its {wired:,} Ethernet links between sites are left out; only wireless ones are planned.")
    points = [
        (place, _site_record(source, place, site, role_by_site.get(str(site.get("name"))))) for place, site in sites
    ]
    if any(site["location"].get("altitude") for _, site in sites):
        warn(
            f"{source.name}: its altitudes are above the WGS 84 ellipsoid, which may be 100 m from sea level. They are "
            "not used, so each site has the default height."
        )
    layers = layers_from_records(source.name, points, lines, WGS84)
    return layers._replace(
        points=layers.points.with_remark("format", "a Terragraph topology, without its radios' aims")
    )
