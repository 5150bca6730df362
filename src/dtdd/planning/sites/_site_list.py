"""Look-ups in a site list, for the code that adds donors and UEs to it."""

import dataclasses
from collections.abc import Sequence

from dtdd.core._errors import InputError
from dtdd.core._spelling import spelt
from dtdd.model.network._network import Network
from dtdd.model.network._node import Node


def placed_stations(nodes: Sequence[Node], purpose: str) -> list[Node]:
    """Return the donors and relays that have a position. If none has, raise an error that names the `purpose`."""
    stations = [node for node in nodes if node.role != "ue" and node.x_m is not None]
    if not stations:
        raise InputError(
            f"no station has a position, which {purpose} needs; add coordinates, or name their columns with "
            f"{spelt('columns')}."
        )
    return stations


def unused_ids(nodes: Sequence[Node], prefix: str, count: int) -> list[str]:
    """Return the first `count` ids of the series prefix1, prefix2, ... that no node has."""
    taken = {node.id for node in nodes}
    series = (f"{prefix}{i + 1}" for i in range(count + len(nodes)))
    return [name for name in series if name not in taken][:count]


def check_sites(nodes: Sequence[Node]) -> None:
    """Raise an error unless the sites, with their pinned parents, could be part of a valid network."""
    stand_ins = [
        dataclasses.replace(node, dl_capacity_mbps=1.0, ul_capacity_mbps=1.0) if node.parent else node for node in nodes
    ]
    if all(node.role != "donor" for node in nodes):  # They are yet to be chosen, and a network needs one.
        stand_ins.append(Node(unused_ids(nodes, "donor", 1)[0], "donor"))
    Network(stand_ins)
