"""`channel.plan` in a saved network: what its plan was given, so that planning from it starts where that one did."""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from dtdd.core._errors import InputError, naming
from dtdd.core._limits import MAX_COST, MAX_OVERSUBSCRIPTION
from dtdd.core._options import given as stated_values
from dtdd.core._options import options_of
from dtdd.io.readers._coupling import table_from_records
from dtdd.model._coupling import GEOMETRY, CouplingTable, table_among
from dtdd.model._link_rows import ABSENT, BARE, CAPACITY, LINK_KINDS, LOSS, LinkRows
from dtdd.model.network._node import Node, with_guarantees_scaled
from dtdd.model.options._planning import PlanRequest, SelectionOptions
from dtdd.model.options._radio import checked_table
from dtdd.planning.sites._equipment import NO_EQUIPMENT, EquipmentAssignment
from dtdd.planning.sites._site_list import check_sites
from dtdd.radio._equipment import NR_TABLES, EquipmentProfile
from dtdd.radio.antennas._datasheet import checked_cut

_TARGETS = ("dl_min_mbps", "ul_min_mbps")
_Value = str | int | float | None
_Figure = float | None


class _PartSchema(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _DerivedSchema(_PartSchema):
    """Fields that the plan set on some nodes, and what the user had given for them."""

    nodes: list[str]
    planned: dict[str, _Value]
    given: dict[str, _Value]


class _EquipmentSchema(_PartSchema):
    profiles: list[dict[str, Any]]
    roles: dict[str, str]
    sites: dict[str, str]


class _LinkTableSchema(_PartSchema):
    band: dict[Literal["frequency_ghz", "bandwidth_mhz"], float] = {}
    rows: list[tuple[str, str, str, _Figure, _Figure, _Figure, _Figure, _Figure]] = Field(fail_fast=True)
    added_ues: list[str] = []
    negate_loss: bool = False
    loss_offset_db: float = Field(0.0, ge=-300, le=300)


class _SelectionSchema(_PartSchema):
    unbuilt: list[tuple[int, dict[str, _Value]]] = []
    costs: dict[Literal["cost", "relay_cost", "donor_cost"], dict[str, float]] = {}
    status: dict[str, Literal["existing", "required", "candidate", "unavailable"]] = {}
    grid: list[str] = []
    default_costs: dict[Literal["relay_cost", "donor_cost"], float] = {}
    total_cost: float | None = Field(default=None, ge=0)


class _OptionsSchema(_PartSchema):
    """The options that an extension takes over. Their ranges are checked when it does."""

    max_hops: int | None = None
    max_children: int | None = None
    mount: str | None = None
    mast_m: float | None = None
    rain_mm_h: float | None = None
    availability: float | None = None
    polarisation: str | None = None
    grid_m: float | None = None
    second_parent: bool = False
    oversubscription: float | None = Field(default=None, ge=1, le=MAX_OVERSUBSCRIPTION)


class _PlanSchema(_PartSchema):
    derived: list[_DerivedSchema] = []
    pinned: dict[str, tuple[str, _Figure, _Figure]] = {}
    equipment: _EquipmentSchema | None = None
    links: _LinkTableSchema | None = None
    coupling: Literal["geometry"] | list[Any] | None = None
    selection: _SelectionSchema = _SelectionSchema()
    options: _OptionsSchema = _OptionsSchema()
    settings: dict[str, Any] = {}


class SavedPlan(NamedTuple):
    """What a saved network says that its plan was given."""

    nodes: list[Node]
    equipment: EquipmentAssignment
    link_rows: LinkRows | None
    added_ues: Collection[str]  # They were not in the site file, so the link table does not speak for them.
    coupling: CouplingTable | str | None
    cost_columns: Mapping[str, Mapping[str, Any]]
    link_options: Mapping[str, Any] = {}  # By keyword, those that its link table was read with.
    cost_options: Mapping[str, Any] = {}
    unbuilt: Collection[str] = ()
    grid: Collection[str] = ()  # The UEs that are points of a grid of demand.
    options: Mapping[str, Any] = {}  # By keyword, those that an extension takes over.
    settings: Mapping[str, Any] = {}  # Its schedule's, as JSON has them.
    total_cost: float | None = None  # Of an extension and all that it extends.

    def completing(self, request: PlanRequest) -> PlanRequest:
        """A request with the saved plan's corrections to losses and default costs, where it gives none of its own."""
        saved = dict(self.link_options) if request.links is None else {}
        if request.selects_sites:
            saved |= {**self.cost_options, **stated_values(oversubscription=self.options.get("oversubscription"))}
        return with_defaults(request, saved)


def with_defaults(request: PlanRequest, values: Mapping[str, Any]) -> PlanRequest:
    """A request with these values for the options that it leaves at their defaults."""
    declared = options_of(PlanRequest)
    changes = {name: value for name, value in values.items() if getattr(request, name) == declared[name].default}
    return dataclasses.replace(request, **changes)


def _undo(node: Node, derived: _DerivedSchema, kept_fields: Collection[str]) -> Node:
    """A node with the user's values in place of the plan's. A value that was edited since is the user's."""
    changes: dict[str, Any] = {
        name: derived.given[name]
        for name, value in derived.planned.items()
        if name not in kept_fields and getattr(node, name) == value
    }
    return dataclasses.replace(node, **changes)


def _given_nodes(nodes: Sequence[Node], plan: _PlanSchema, options: SelectionOptions | None) -> list[Node]:
    """The nodes as the user gave them. Roles, targets and unbuilt sites return only if sites are chosen again."""
    kept_fields = [] if options else ["azimuth_deg"]  # Only a plan can aim the panels again.
    options = options or SelectionOptions()
    if not options.selects_sites:
        kept_fields += ["role", "multiplexing"]
    if options.dl_target_mbps is None and options.ul_target_mbps is None:
        kept_fields += _TARGETS
    derived_of = {name: derived for derived in plan.derived for name in derived.nodes}
    if options.selects_sites:
        nodes = [with_guarantees_scaled(node, plan.options.oversubscription or 1) for node in nodes]
    undone = [_undo(node, derived_of[node.id], kept_fields) if node.id in derived_of else node for node in nodes]
    if not options.selects_sites:
        return undone
    ids = {node.id for node in nodes}
    for place, fields in plan.selection.unbuilt:
        if fields["id"] not in ids:
            undone.insert(place, Node(**fields))  # type: ignore[arg-type]
    replaced = set(plan.selection.grid) if options.grid_m else set()
    return [node for node in undone if node.id not in replaced]


def _with_pins(nodes: Sequence[Node], plan: _PlanSchema, parent_of: Mapping[str, str | None]) -> list[Node]:
    """The nodes pinned as they were, unless that parent has gone, or the node has been moved since."""
    ids = {node.id for node in nodes}

    def with_pin(node: Node) -> Node:
        parent, dl_mbps, ul_mbps = plan.pinned.get(node.id, (None, None, None))
        if parent not in ids or parent_of.get(node.id) not in (None, parent) or node.role == "donor":
            return node
        return dataclasses.replace(node, parent=parent, dl_capacity_mbps=dl_mbps, ul_capacity_mbps=ul_mbps)

    return [with_pin(node) for node in nodes]


def _profile_from(fields: Mapping[str, Any]) -> EquipmentProfile:
    table = fields.get("rate_table", ())
    is_named = isinstance(table, str) and table in NR_TABLES
    checked: dict[str, Any] = {"rate_table": table if is_named else checked_table(table)}
    if fields.get("pattern"):
        horizontal, vertical = map(checked_cut, fields["pattern"])
        checked["pattern"] = (horizontal, vertical)
    return EquipmentProfile(**{**fields, **checked})


def _equipment_from(saved: _EquipmentSchema | None) -> EquipmentAssignment:
    if saved is None:
        return NO_EQUIPMENT
    profiles = {fields["name"]: _profile_from(fields) for fields in saved.profiles}
    return EquipmentAssignment(
        by_role={role: profiles[name] for role, name in saved.roles.items()},
        by_site={site: profiles[name] for site, name in saved.sites.items()},
    )


def _as_built(equipment: EquipmentAssignment, plan: _PlanSchema, nodes: Sequence[Node]) -> EquipmentAssignment:
    """A site that stays in another role than the file gave it keeps the profile of the file's role."""
    file_role = {name: derived.given.get("role") for derived in plan.derived for name in derived.nodes}
    by_site = {}
    for node in nodes:
        profile = equipment.by_role.get(str(file_role.get(node.id)))
        if profile and profile != equipment.by_role.get(node.role):
            by_site[node.id] = profile
    return equipment._replace(by_site={**by_site, **equipment.by_site})


def _rows_from(table: _LinkTableSchema, nodes: Sequence[Node], source: str) -> LinkRows:
    """The saved rows whose two ends are among the nodes."""
    index = {node.id: i for i, node in enumerate(nodes)}
    numbered = [(number, row) for number, row in enumerate(table.rows, 1) if row[0] in index and row[1] in index]
    rows = [row for _, row in numbered]
    figures = np.array([row[3:] for row in rows], float).reshape(-1, 5)
    value, distance_m, line_of_sight, fade_margin_db, loss_db = figures.T
    kind = np.array([LINK_KINDS.index(row[2]) for row in rows], np.int64)
    if np.any(np.isnan(value) & ~np.isin(kind, (BARE, ABSENT))) or np.any((value < 0) & (kind == CAPACITY)):
        raise ValueError
    return LinkRows(
        source=source,
        places=[f"saved link {number}" for number, _ in numbered],
        sender=np.array([index[row[0]] for row in rows], np.int64),
        receiver=np.array([index[row[1]] for row in rows], np.int64),
        kind=kind,
        value=value,
        distance_m=distance_m,
        line_of_sight=line_of_sight,
        fade_margin_db=fade_margin_db,
        loss_db=loss_db,
        band={str(name): stated for name, stated in table.band.items()},
        account=f"Read {source}: the {len(rows):,} rows of the link table that it was planned with",
    )


def _table_of_losses(losses: Any, nodes: Sequence[Node]) -> _LinkTableSchema:
    """A link table for a network that keeps only the path losses that it was given."""
    rows = [(sender, receiver, LINK_KINDS[LOSS], db, None, None, None, db) for sender, receiver, db in losses]
    named = {name for row in rows for name in row[:2]}
    added_ues = [node.id for node in nodes if node.role == "ue" and node.id not in named]
    return _LinkTableSchema.model_validate({"rows": rows, "added_ues": added_ues})


def _coupling_from(saved: str | list[Any] | None, nodes: Sequence[Node]) -> CouplingTable | str | None:
    """The saved coupling, without the rows of sites that have gone."""
    if not isinstance(saved, list):
        return GEOMETRY if saved else None
    return table_among(table_from_records("its coupling table", saved), {node.id for node in nodes})


def _cost_columns(selection: _SelectionSchema) -> dict[str, Mapping[str, Any]]:
    if not all(0 <= cost <= MAX_COST for column in selection.costs.values() for cost in column.values()):
        raise ValueError
    return {"status": selection.status, **{str(name): column for name, column in selection.costs.items()}}


def read_saved_plan(
    source: str,
    nodes: Sequence[Node],
    parent_of: Mapping[str, str | None],
    channel: Mapping[str, Any],
    options: SelectionOptions | None,
) -> SavedPlan:
    """Recover a plan's inputs from a network.

    nodes: the network's, without their links. parent_of: their parents in it.
    options: those of the new plan, or None for a table of links.
    """
    try:
        plan = _PlanSchema.model_validate(channel.get("plan", {}))
        with naming(f"{source}, channel.plan"):
            given = _with_pins(_given_nodes(nodes, plan, options), plan, parent_of)
            if "plan" in channel:
                check_sites(given)
            table = plan.links or (_table_of_losses(channel["losses"], given) if channel.get("losses") else None)
            if table and not all(math.isfinite(stated) and stated > 0 for stated in table.band.values()):
                raise ValueError
            return SavedPlan(
                nodes=given,
                equipment=_as_built(_equipment_from(plan.equipment), plan, given),
                link_rows=_rows_from(table, given, source) if table else None,
                added_ues=set(table.added_ues) if table else set(),
                coupling=_coupling_from(channel.get("coupling") if plan.coupling is None else plan.coupling, given),
                cost_columns=_cost_columns(plan.selection),
                unbuilt={str(fields["id"]) for _, fields in plan.selection.unbuilt},
                link_options=table.model_dump(include={"negate_loss", "loss_offset_db"}) if table else {},
                cost_options={str(name): cost for name, cost in plan.selection.default_costs.items()},
                grid=set(plan.selection.grid),
                options=plan.options.model_dump(exclude_defaults=True),
                settings=plan.settings,
                total_cost=plan.selection.total_cost,
            )
    except InputError:
        raise
    except (ValidationError, LookupError, TypeError, ValueError, AttributeError):
        raise InputError(
            f"{source}: its channel.plan or channel.losses is damaged; remove it, or plan again from the sites."
        ) from None
