"""A plan that was saved, as it is extended or compared."""

import dataclasses
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from dtdd.core._arrays import Floats
from dtdd.core._errors import InputError, naming
from dtdd.core._paths import PathLike
from dtdd.core._spelling import naming_flags, spelt
from dtdd.io.readers._layers import source_name
from dtdd.io.readers._loading import load
from dtdd.io.readers._schedule import recorded_settings
from dtdd.io.readers.planning._saved_plan import SavedPlan, read_saved_plan, with_defaults
from dtdd.io.readers.planning._sites import NETWORK_IN_MEMORY, Sites, sites_from_network
from dtdd.io.readers.planning._surroundings import positions_m
from dtdd.model._names import DIRECTIONS
from dtdd.model.network._network import Network
from dtdd.model.network._node import Node, with_guarantees_scaled
from dtdd.model.options._planning import PlanRequest, SelectionOptions
from dtdd.model.options._scheduling import ScheduleSettings
from dtdd.planning.site_selection._costs import read_site_costs
from dtdd.planning.sites._equipment import EquipmentAssignment

# Under these, a saved plan's nodes come back without the roles, azimuths and targets that it gave them.
_AS_GIVEN = SelectionOptions(cheapest=True, dl_target_mbps=0.0)


class EarlierPlan(NamedTuple):
    """A saved plan's network, and what that plan was given."""

    source: str
    network: Network
    saved: SavedPlan

    @property
    def nodes(self) -> list[Node]:
        """The network's nodes, in its order, as its plan was given them."""
        given = {node.id: node for node in self.saved.nodes}
        return [given[name] for name in self.network]

    @property
    def station_roles(self) -> dict[str, str]:
        """The role in which each station is built."""
        return {name: self.network[name].role for name in self.network.stations}

    def is_installed(self, name: str) -> bool:
        """Whether one of its nodes is a station, or a UE that it serves."""
        node = self.network[name]
        return node.role != "ue" or node.parent is not None

    def with_nodes(self, nodes: list[Node]) -> "EarlierPlan":
        """The same plan with its given nodes on another plane."""
        return self._replace(saved=self.saved._replace(nodes=nodes))

    def site_positions_m(self) -> Floats:
        """The positions of its nodes, but for those of a grid, which lie within the maps' margin of the others."""
        return positions_m([node for node in self.nodes if node.id not in self.saved.grid])

    def _default_targets_mbps(self) -> dict[str, float]:
        """By keyword, the targets that it gave to the points without their own.

        If it kept no record of that, they are its commonest.
        """
        oversubscription = self.saved.options.get("oversubscription", 1)
        planned = [with_guarantees_scaled(node, oversubscription) for node in self.network.nodes]
        targets_mbps = {}
        for direction in DIRECTIONS:
            field = f"{direction}_min_mbps"
            pairs = [
                (getattr(node, field), getattr(given, field)) for node, given in zip(planned, self.nodes, strict=True)
            ]
            if filled := [mbps for mbps, given_mbps in pairs if mbps and not given_mbps]:
                targets_mbps[f"{direction}_target_mbps"] = max(filled)  # A demand may have held some lower.
            elif self.network.channel is None and (counts := Counter(mbps for mbps, _ in pairs if mbps)):
                targets_mbps[f"{direction}_target_mbps"] = counts.most_common(1)[0][0]
        return targets_mbps

    def completing(self, request: PlanRequest) -> PlanRequest:
        """A request with this plan's targets, limits, mounts and rain, where it gives none of its own."""
        if self.network.channel is None and (request.oversubscription or 1) > 1:
            raise InputError(
                f"{self.source}: it keeps no settings, so its guarantees could be whole targets or an oversubscribed "
                f"part of them; extend the plan as it is saved in JSON, or drop {spelt('oversubscription')}."
            )
        options = {name: value for name, value in self.saved.options.items() if name != "grid_m"}
        with naming(f"{self.source}, channel.plan"), naming_flags(None):
            return with_defaults(request, options | self._default_targets_mbps())

    def settings(self) -> ScheduleSettings:
        """What its schedule was asked for, as far as it keeps that. Any table of coupling is in `saved`."""
        with naming(f"{self.source}, channel.plan"):
            return recorded_settings(dict(self.saved.settings))

    def keeping_equipment(self, equipment: EquipmentAssignment, sites: Sites) -> EquipmentAssignment:
        """An assignment in which each installed node keeps its profile, unless the site list names another for it."""
        nodes = {node.id: node for node in sites.nodes}
        kept = {}
        for given in self.nodes:
            profile = self.saved.equipment.profile_of(given)
            is_named = given.id in sites.notes.get("equipment", {})
            if (
                profile
                and self.is_installed(given.id)
                and not is_named
                and profile != equipment.profile_of(nodes[given.id])
            ):
                kept[given.id] = profile
        return equipment._replace(by_site={**equipment.by_site, **kept})

    def total_cost(self) -> float | None:
        """What all its stations cost, at the prices that it was given or assumed. None if those do not say."""
        saved = self.saved
        if saved.total_cost is not None:
            return saved.total_cost
        try:
            options = dataclasses.replace(_AS_GIVEN, **saved.cost_options)
            costs, _ = read_site_costs(saved.nodes, saved.cost_columns, options, {})
        except InputError:
            return None
        roles: Mapping[str, str] = self.station_roles
        by_role = {"relay": costs.as_relay, "donor": costs.as_donor}
        cost = math.fsum(by_role[roles[node.id]][i] for i, node in enumerate(saved.nodes) if node.id in roles)
        return cost if math.isfinite(cost) else None


def read_earlier_plan(given: PathLike | Network | Any) -> EarlierPlan:
    """Read a saved plan from its network, or from a file or a table of that."""
    source = NETWORK_IN_MEMORY if isinstance(given, Network) else source_name(given, "nodes")
    network = given if isinstance(given, Network) else load(given)
    sites = sites_from_network(network, source)
    saved = read_saved_plan(source, sites.nodes, sites.saved_parents, network.channel or {}, _AS_GIVEN)
    return EarlierPlan(source, network, saved)
