"""Turn a choice of candidate links into a network."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dtdd.core._arrays import Ints
from dtdd.model.network._network import Network
from dtdd.model.network._node import Alternative, Node
from dtdd.planning.candidates._candidates import Candidates
from dtdd.radio._channel import Channel


def attach_nodes(sites: Sequence[Node], links: Candidates, choice: Ints, max_alternatives: int) -> list[Node]:
    """Return the sites with the parent, capacities and budgets of their chosen links.

    A UE also lists its next best stations, as alternatives.
    """
    nodes = []
    first_link = np.searchsorted(links.child, np.arange(len(choice) + 1)).tolist()
    is_donor = np.array([node.role == "donor" for node in sites], bool)
    is_attached = (choice >= 0) | is_donor
    is_usable = (is_attached[links.parent] & links.capacity_mbps.any(axis=1)).tolist()
    for i, (node, link) in enumerate(zip(sites, choice.tolist(), strict=True)):
        if link < 0:
            nodes.append(dataclasses.replace(node, parent=None, dl_capacity_mbps=None, ul_capacity_mbps=None))
            continue
        spare_links = []
        if node.role == "ue":
            spare_links = [k for k in range(first_link[i], first_link[i + 1]) if k != link and is_usable[k]]
        dl_mbps, ul_mbps = links.capacity_mbps[link].tolist()
        dl_budget, ul_budget = links.budget.records(link, links.state[link])
        nodes.append(
            dataclasses.replace(
                node,
                parent=sites[links.parent[link]].id,
                dl_capacity_mbps=dl_mbps,
                ul_capacity_mbps=ul_mbps,
                dl_budget=dl_budget,
                ul_budget=ul_budget,
                alternatives=tuple(
                    Alternative(sites[links.parent[k]].id, *links.capacity_mbps[k].tolist())
                    for k in spare_links[:max_alternatives]
                ),
            )
        )
    return nodes


def build_network(
    channel: Channel, links: Candidates, choice: Ints, max_alternatives: int, record: Mapping[str, Any] | None = None
) -> Network:
    """Return the network of a channel's nodes on their chosen links. `record` replaces the channel's own record."""
    return Network(attach_nodes(channel.nodes, links, choice, max_alternatives), record or channel.record())
