"""What a plan's sites were given, for the tables and maps that can be read back as a site list."""

from collections.abc import Mapping
from typing import Any

from dtdd.model.network._network import Network

OPTIONAL_FIELDS = (  # Written only where a site was given one.
    "dl_weight", "ul_weight", "dl_demand_mbps", "ul_demand_mbps", "power_dbm", "noise_figure_db", "tilt_deg", "panels",
    "array", "multiplexing",
)  # fmt: skip


def _plan_record(network: Network) -> Mapping[str, Any]:
    record: Mapping[str, Any] = (network.channel or {}).get("plan", {})
    return record


def _filled(values: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: values[name] for name in names if values.get(name) is not None}


def given_fields(network: Network) -> dict[str, dict[str, Any]]:
    """By id, the optional fields that each node was given. What a profile or the planner set is left out."""
    values = {node.id: {name: getattr(node, name) for name in OPTIONAL_FIELDS} for node in network.nodes}
    for change in _plan_record(network).get("derived", ()):
        for name in change["nodes"]:
            values[name] |= change["given"]
    return {name: _filled(fields, OPTIONAL_FIELDS) for name, fields in values.items()}


def grid_points(network: Network) -> set[str]:
    """The ids of the UEs that a plan laid on a grid."""
    return set(_plan_record(network).get("selection", {}).get("grid", ()))


def unbuilt_fields(network: Network) -> dict[str, dict[str, Any]]:
    """By id, the role, equipment, azimuth, listed costs and optional fields of each site that was not built."""
    record = _plan_record(network)
    selection = record.get("selection", {})
    equipment = record.get("equipment", {})
    fields_by_id = {}
    for _, site in selection.get("unbuilt", ()):
        profile = equipment.get("sites", {}).get(site["id"]) or equipment.get("roles", {}).get(site["role"])
        costs = {column: cost_by_site.get(site["id"]) for column, cost_by_site in selection.get("costs", {}).items()}
        values = {**site, **costs, "equipment": profile}
        fields_by_id[site["id"]] = _filled(values, ("role", "equipment", "azimuth_deg", *costs, *OPTIONAL_FIELDS))
    return fields_by_id
