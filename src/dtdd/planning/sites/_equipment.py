"""Which equipment profile each site has."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dtdd.model.network._node import Node
from dtdd.model.options._radio import RadioSettings, RateTables
from dtdd.radio._equipment import EquipmentProfile


class EquipmentAssignment(NamedTuple):
    """Equipment profiles by role and by site id. A site's own profile takes precedence over its role's."""

    by_role: Mapping[str, EquipmentProfile]
    by_site: Mapping[str, EquipmentProfile]

    def equip(self, nodes: Sequence[Node], radio: RadioSettings) -> list[Node]:
        """Return the nodes with their profiles applied. A node without a profile is unchanged."""
        equipped = []
        for node in nodes:
            profile = self.by_site.get(node.id, self.by_role.get(node.role))
            equipped.append(profile.fitted_to(node, radio) if profile else node)
        return equipped

    def rate_tables(self, radio: RadioSettings) -> RateTables:
        """Return the SINR-to-rate table of each profile that has one, by the profile's name."""
        profiles = sorted({*self.by_role.values(), *self.by_site.values()}, key=lambda profile: profile.name)
        return {profile.name: profile.table_for(radio) for profile in profiles if profile.rate_table}
