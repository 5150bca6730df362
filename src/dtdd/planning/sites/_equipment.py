"""Which equipment profile each site has."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dtdd.core._errors import some, warn
from dtdd.core._spelling import spelt
from dtdd.model.network._node import Node
from dtdd.model.options._radio import RadioSettings, RateTables
from dtdd.radio._equipment import NODE_FIELDS, SHIPPED, EquipmentProfile
from dtdd.radio.antennas._datasheet import Datasheet


class EquipmentAssignment(NamedTuple):
    """Equipment profiles by role and by site id. A site's own profile takes precedence over its role's."""

    by_role: Mapping[str, EquipmentProfile]
    by_site: Mapping[str, EquipmentProfile]

    def profile_of(self, node: Node) -> EquipmentProfile | None:
        """A node's profile, if it has one."""
        return self.by_site.get(node.id, self.by_role.get(node.role))

    def profiles(self) -> list[EquipmentProfile]:
        """Each profile that some role or site has, in order of name."""
        return sorted({*self.by_role.values(), *self.by_site.values()}, key=lambda profile: profile.name)

    def equip(self, nodes: Sequence[Node], radio: RadioSettings) -> list[Node]:
        """Return the nodes with their profiles applied. A node without a profile is unchanged."""
        profiles = map(self.profile_of, nodes)
        return [
            profile.fitted_to(node, radio) if profile else node for node, profile in zip(nodes, profiles, strict=True)
        ]

    def warn_of_overruled(self, nodes: Sequence[Node], source: str) -> None:
        """Warn of each role's profile that no site has, because the sites all name their own."""
        fitted = {self.profile_of(node) for node in nodes}
        roles = {node.role for node in nodes}
        unused = {profile.name for role, profile in self.by_role.items() if role in roles and profile not in fitted}
        if unused:
            warn(
                f"{source}: no site gets {some(sorted(unused))}, as each names its own equipment; "
                f"{spelt('ignore', ['equipment'])} leaves that column out."
            )

    def rate_tables(self, radio: RadioSettings) -> RateTables:
        """Return the SINR-to-rate table of each profile that has one, by the profile's name."""
        return {profile.name: profile.table_for(radio) for profile in self.profiles() if profile.rate_table}

    def datasheets(self) -> dict[str, Datasheet]:
        """Return the antenna of each profile that gives one as on a datasheet, by the profile's name."""
        return {profile.name: profile.datasheet for profile in self.profiles() if profile.datasheet}

    def without_former_figures(self, nodes: Sequence[Node], radio: RadioSettings) -> list[Node]:
        """Return the nodes, less the figures that an earlier profile gave to those that are to have another.

        This is for a network that does not say which figures were the user's. Those of a shipped profile are known by
        their values. Any others stay, with a warning.
        """
        shipped = {profile.name: profile for profile in SHIPPED}
        cleared = []
        unknown = []
        for node in nodes:
            profile = self.profile_of(node)
            is_changed = node.equipment and profile and profile.name != node.equipment
            former = shipped.get(node.equipment or "") if is_changed else None
            cleared.append(_without_figures_of(former, node, radio) if former else node)
            if is_changed and not former:
                unknown.append(node.id)
        if unknown:
            warn(
                f"{some(unknown)} keep the power, array and noise figure of their former equipment, as the network "
                "does not say which were their own; plan from the sites to replace them."
            )
        return cleared


def _without_figures_of(profile: EquipmentProfile, node: Node, radio: RadioSettings) -> Node:
    """A node without each figure that the profile would give it, if the node lacked that one."""
    from_profile = {
        name: None
        for name in NODE_FIELDS
        if getattr(profile.fitted_to(dataclasses.replace(node, **{name: None}), radio), name) == getattr(node, name)  # type: ignore[arg-type]
    }
    return dataclasses.replace(node, **from_profile)  # type: ignore[arg-type]


NO_EQUIPMENT = EquipmentAssignment({}, {})
