"""Which equipment each site has."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dtdd.model.network._node import Node
from dtdd.model.options._radio import RadioSettings, RateTables
from dtdd.radio._equipment import EquipmentProfile


class EquipmentAssignment(NamedTuple):
    by_role: Mapping[str, EquipmentProfile]
    by_site: Mapping[str, EquipmentProfile]

    def fitted(self, nodes: Sequence[Node], radio: RadioSettings) -> list[Node]:
        chosen = (self.by_site.get(node.id, self.by_role.get(node.role)) for node in nodes)
        return [one.fitted_to(node, radio) if one else node for node, one in zip(nodes, chosen, strict=True)]

    def rate_tables(self, radio: RadioSettings) -> RateTables:
        used = sorted({*self.by_role.values(), *self.by_site.values()}, key=lambda profile: profile.name)
        return {profile.name: profile.table_for(radio) for profile in used if profile.rate_table}
