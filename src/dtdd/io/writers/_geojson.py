"""A network and its schedule as GeoJSON."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from dtdd.core._errors import InputError, quote, warn
from dtdd.core._options import given
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt
from dtdd.io.writers._saving import MAP_FILE, check_ending, json_text, write_text
from dtdd.model._names import DIRECTIONS
from dtdd.model.network._network import Network, forest_of
from dtdd.model.network._node import Node
from dtdd.model.schedule._derived import airtime_of, carried_mbps, link_loads
from dtdd.model.schedule._schedule import Schedule


def check_mappable(nodes: Sequence[Node]) -> bool:
    """Whether the map will be in degrees."""
    degrees = all(node.latitude is not None for node in nodes)
    for node in nodes:
        if not degrees and node.x_m is None:
            raise InputError(
                f"node {quote(node.id)} has no position, so there is no map to write; give every site one."
            )
    return degrees


def map_positions(nodes: Sequence[Node], path: PathLike) -> list[list[float | None]]:
    if check_mappable(nodes):
        return [[node.longitude, node.latitude] for node in nodes]
    warn(
        f"{path}: the sites have no place on the globe, so it is in their own metres; {spelt('crs')} names "
        "their system."
    )
    return [[node.x_m, node.y_m] for node in nodes]


def write_geojson(network: Network, schedule: Schedule, path: PathLike) -> None:
    check_ending(path, MAP_FILE)
    degrees = check_mappable(network.nodes)
    at = dict(zip(network, map_positions(network.nodes, path), strict=True))
    carried = carried_mbps(network, schedule).tolist()
    depth = forest_of(network).depth.tolist()
    airtime = airtime_of(network, schedule)
    loads = link_loads(network, schedule).tolist()
    limited: dict[str | None, int] = defaultdict(int)
    for flow in schedule.flows:
        limited[flow.limited_by] += 1
    points = []
    lines = []
    for node, rates, hops, load in zip(network.nodes, carried, depth, loads, strict=True):
        values: dict[str, Any] = {
            "id": node.id,
            "role": node.role,
            "parent": node.parent,
            "hops": hops if hops >= 0 else None,
        }
        values |= {f"{direction}_rate_mbps": rate for direction, rate in zip(DIRECTIONS, rates, strict=True)}
        if node.role != "ue":
            values |= {"load": airtime[node.id], "flows_limited": limited[node.id]}
        if not degrees:
            values |= {"x_m": node.x_m, "y_m": node.y_m}
        points.append(
            {"type": "Feature", "geometry": {"type": "Point", "coordinates": at[node.id]}, "properties": values}
        )
        if node.parent is None:
            continue
        values = {
            "parent": node.parent,
            "child": node.id,
            "kind": "access" if node.role == "ue" else "backhaul",
            "load": load,
        }
        for direction, rate in zip(DIRECTIONS, rates, strict=True):
            capacity = getattr(node, f"{direction}_capacity_mbps")
            budget = getattr(node, f"{direction}_budget")
            values |= given(
                **{
                    f"{direction}_capacity_mbps": capacity,
                    f"{direction}_rate_mbps": rate,
                    f"{direction}_sinr_db": budget and budget.sinr_db,
                }
            )
        geometry = {"type": "LineString", "coordinates": [at[node.parent], at[node.id]]}
        lines.append({"type": "Feature", "geometry": geometry, "properties": values})
    write_text(path, json_text({"type": "FeatureCollection", "features": points + lines}))
