"""What differs between two networks at the nodes that both have."""

from typing import NamedTuple

from dtdd.model.network._network import Network

_INSTALLED_FIELDS = ("role", "parent", "azimuth_deg", "tilt_deg", "height_m", "equipment")


class NodeChange(NamedTuple):
    """One change to an installed node: the `field` of `Node` that differs, and its two values."""

    id: str
    field: str
    before: str | float | None
    after: str | float | None


def node_changes(before: Network, after: Network) -> tuple[NodeChange, ...]:
    """What must be redone at each station or served UE of one network to make it as in another, by id."""
    installed = (node for node in before.nodes if node.id in after and (node.role != "ue" or node.parent))
    changes = (
        NodeChange(node.id, field, getattr(node, field), getattr(after[node.id], field))
        for node in sorted(installed, key=lambda node: node.id)
        for field in _INSTALLED_FIELDS
    )
    return tuple(change for change in changes if change.before != change.after)


def stations_added(before: Network, after: Network) -> tuple[str, ...]:
    """The sorted ids of the stations that only the second network has."""
    return tuple(sorted(set(after.stations) - set(before.stations)))
