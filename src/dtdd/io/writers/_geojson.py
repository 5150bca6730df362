"""A network and its schedule as GeoJSON."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from dtdd.core._errors import InputError, quote, warn
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt
from dtdd.io.writers._given_fields import given_fields
from dtdd.io.writers._lines import bounces_in_degrees
from dtdd.io.writers._saving import MAP_FILE, check_ending, json_text
from dtdd.io.writers._staging import write_text
from dtdd.model._names import DIRECTIONS
from dtdd.model.network._network import Network, forest_of
from dtdd.model.network._node import Node
from dtdd.model.schedule._derived import airtime_of, carried_mbps, link_loads
from dtdd.model.schedule._schedule import Schedule
from dtdd.radio._courses import link_courses

_SITE_FIELDS = ("height_m", "equipment", "azimuth_deg", "dl_min_mbps", "ul_min_mbps")


def _have_degrees(nodes: Sequence[Node]) -> bool:
    return all(node.latitude is not None for node in nodes)


def check_mappable(nodes: Sequence[Node]) -> None:
    """Refuse nodes that neither all have degrees nor all have metres."""
    if _have_degrees(nodes):
        return
    for node in nodes:
        if node.x_m is None:
            raise InputError(
                f"node {quote(node.id)} has no position, so there is no map to write; give every site one."
            )


def map_positions(nodes: Sequence[Node], path: PathLike) -> list[list[float | None]]:
    """Each node's coordinates for the map at `path`: longitude and latitude, or else metres, with a warning."""
    check_mappable(nodes)
    if _have_degrees(nodes):
        return [[node.longitude, node.latitude] for node in nodes]
    warn(
        f"{path}: the sites have no place on the globe, so it is in their own metres; {spelt('crs')} names "
        "their system."
    )
    return [[node.x_m, node.y_m] for node in nodes]


def _feature(geometry_type: str, coordinates: Any, properties: dict[str, Any]) -> dict[str, Any]:
    return {
        "type": "Feature",
        "geometry": {"type": geometry_type, "coordinates": coordinates},
        "properties": properties,
    }


def _link_properties(child: Node, rates_mbps: Sequence[float], load: float) -> dict[str, Any]:
    """The properties of the link from a node to its parent, without the figures that are unknown."""
    properties = {
        "parent": child.parent,
        "child": child.id,
        "kind": "access" if child.role == "ue" else "backhaul",
        "load": load,
    }
    for direction, rate_mbps in zip(DIRECTIONS, rates_mbps, strict=True):
        budget = getattr(child, f"{direction}_budget")
        figures = {
            "capacity_mbps": getattr(child, f"{direction}_capacity_mbps"),
            "rate_mbps": rate_mbps,
            "sinr_db": budget.sinr_db if budget else None,
        }
        properties |= {f"{direction}_{name}": value for name, value in figures.items() if value is not None}
    return properties


def write_geojson(network: Network, schedule: Schedule, path: PathLike) -> None:
    """Write each node as a point and each link of the trees as a line, with their rates and loads."""
    check_ending(path, MAP_FILE)
    position_by_id = dict(zip(network, map_positions(network.nodes, path), strict=True))
    is_in_degrees = _have_degrees(network.nodes)
    rates_mbps = carried_mbps(network, schedule).tolist()
    hops = forest_of(network).depth.tolist()
    airtime_by_station = airtime_of(network, schedule)
    loads = link_loads(network, schedule).tolist()
    flows_limited = Counter(flow.limited_by for flow in schedule.flows)
    given = given_fields(network)
    courses = link_courses(network)
    points = []
    lines = []
    for i, node in enumerate(network.nodes):
        properties: dict[str, Any] = {
            "id": node.id,
            "role": node.role,
            "parent": node.parent,
            "hops": hops[i] if hops[i] >= 0 else None,
            "dl_rate_mbps": rates_mbps[i][0],
            "ul_rate_mbps": rates_mbps[i][1],
        }
        properties |= {name: value for name in _SITE_FIELDS if (value := getattr(node, name)) is not None}
        properties |= given[node.id]
        if node.role != "ue":
            properties |= {"built": 1, "load": airtime_by_station[node.id], "flows_limited": flows_limited[node.id]}
        if not is_in_degrees:
            properties |= {"x_m": node.x_m, "y_m": node.y_m}
        points.append(_feature("Point", position_by_id[node.id], properties))
        if node.parent is not None:
            course = courses[node.id]
            via = bounces_in_degrees(network[node.parent], node, course.via) if is_in_degrees else course.via
            line = [position_by_id[node.parent], *(list(bounce[:2]) for bounce in via), position_by_id[node.id]]
            properties = _link_properties(node, rates_mbps[i], loads[i]) | {"path": course.kind}
            lines.append(_feature("LineString", line, properties))
    write_text(path, json_text({"type": "FeatureCollection", "features": points + lines}))
