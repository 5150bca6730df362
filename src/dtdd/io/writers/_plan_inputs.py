"""Write down what a plan was given, as `channel.plan` of its network. `io/readers/planning/_saved_plan.py` reads it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from dtdd.core._options import Number, given, options_of
from dtdd.model._coupling import NO_COUPLING, CouplingTable, as_records
from dtdd.model._link_rows import LINK_KINDS, LinkRows
from dtdd.model.network._network import Network, plain
from dtdd.model.network._node import Node, with_guarantees_scaled
from dtdd.model.options._planning import PlanRequest, SelectionOptions
from dtdd.model.options._scheduling import ScheduleSettings
from dtdd.model.schedule._rows import finite
from dtdd.planning.candidates._sources import LinkSources
from dtdd.planning.sites._equipment import EquipmentAssignment

# What planning may set on a node: from a profile, by aiming its panels, and by choosing sites.
_DERIVED_FIELDS = (
    "equipment", "power_dbm", "noise_figure_db", "array", "panels", "azimuth_deg", "role", "multiplexing",
    "dl_min_mbps", "ul_min_mbps",
)  # fmt: skip
_LASTING_OPTIONS = (
    "max_hops", "max_children", "mount", "mast_m", "rain_mm_h", "availability", "polarisation", "grid_m",
    "second_parent", "oversubscription",
)  # fmt: skip
_COST_COLUMNS = ("cost", "relay_cost", "donor_cost")


def derived_record(given_nodes: Sequence[Node], network: Network, oversubscription: float) -> list[dict[str, Any]]:
    """The fields in which a network's nodes differ from those given, grouped by the nodes that have the same.

    The planned targets are the whole ones, of which the network guarantees one part in `oversubscription`.
    """
    ids_by_change = defaultdict(list)
    for site in given_nodes:
        if site.id in network:
            planned = with_guarantees_scaled(network[site.id], oversubscription)
            values = ((name, getattr(planned, name), getattr(site, name)) for name in _DERIVED_FIELDS)
            ids_by_change[tuple(change for change in values if change[1] != change[2])].append(site.id)
    return [
        {
            "nodes": ids,
            "planned": {name: planned for name, planned, _ in changes},
            "given": {name: value for name, _, value in changes},
        }
        for changes, ids in ids_by_change.items()
        if changes
    ]


def pinned_record(given_nodes: Sequence[Node]) -> dict[str, list[Any]]:
    """Each pinned node's parent, and the capacities that its row gave."""
    return {node.id: [node.parent, node.dl_capacity_mbps, node.ul_capacity_mbps] for node in given_nodes if node.parent}


def equipment_record(equipment: EquipmentAssignment) -> dict[str, Any] | None:
    """The profiles in use, and the roles and sites that have each."""
    if not equipment.profiles():
        return None
    return {
        "profiles": [plain(profile) for profile in equipment.profiles()],
        "roles": {role: profile.name for role, profile in equipment.by_role.items()},
        "sites": {site: profile.name for site, profile in equipment.by_site.items()},
    }


def links_record(rows: LinkRows, given_nodes: Sequence[Node], sources: LinkSources) -> dict[str, Any]:
    """A link table: each row's ends and kind, and then its value, distance, line of sight, margin and loss.

    The losses are as they were read, and the user's corrections to them are beside them.
    """
    ids = [node.id for node in given_nodes]
    figures = (rows.value, rows.distance_m, rows.line_of_sight, rows.fade_margin_db, rows.loss_db)
    columns = (column.tolist() for column in (rows.sender, rows.receiver, rows.kind, *figures))
    return {
        "band": dict(rows.band),
        "rows": [
            [ids[sender], ids[receiver], LINK_KINDS[kind], *map(finite, values)]
            for sender, receiver, kind, *values in zip(*columns, strict=True)
        ],
        "added_ues": [name for name in ids if name in sources.added_ues],
        "negate_loss": bool(sources.negate_loss),
        "loss_offset_db": sources.loss_offset_db,
    }


def coupling_record(coupling: CouplingTable | str | None) -> list[dict[str, Any]] | str | None:
    """A whole coupling table, with the rows of links that the tree does not use; or the word that stands for one."""
    return as_records(coupling.rows) if isinstance(coupling, CouplingTable) else coupling


def selection_record(
    given_nodes: Sequence[Node],
    network: Network,
    columns: Mapping[str, Mapping[str, Any]],
    grid: Sequence[Node],
    options: SelectionOptions,
    total_cost: float | None,
) -> dict[str, Any]:
    """The sites that were not built, each with its place in the list; the costs and statuses; and any demand grid.

    total_cost: where a plan is extended, that of both together.
    """
    record = {
        "unbuilt": [[place, plain(node)] for place, node in enumerate(given_nodes) if node.id not in network],
        "costs": {name: dict(columns[name]) for name in _COST_COLUMNS if name in columns},
        "status": dict(columns.get("status", {})),
        "grid": [point.id for point in grid],
        "default_costs": given(relay_cost=options.relay_cost, donor_cost=options.donor_cost),
    }
    return {name: part for name, part in record.items() if part} | given(total_cost=total_cost)


def options_record(request: PlanRequest) -> dict[str, Any]:
    """The options that an extension takes over, where they are not at their defaults."""
    declared = options_of(PlanRequest)
    values = {name: getattr(request, name) for name in _LASTING_OPTIONS}
    return {
        name: float(value) if isinstance(declared[name].values, Number) else value
        for name, value in values.items()
        if value != declared[name].default
    }


def settings_record(settings: ScheduleSettings) -> dict[str, Any]:
    """The schedule's settings that are not at their defaults, but for a limit on time, and any coupling but none."""
    record: dict[str, Any] = plain(settings)
    record.pop("time_limit_s", None)
    if settings.coupling != NO_COUPLING:
        record.pop("coupling", None)
    return record
