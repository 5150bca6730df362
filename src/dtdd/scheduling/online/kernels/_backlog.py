"""From the queues at every hop to what a frame's scheduler is asked for."""

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._tools import fill
from dtdd.model.network._tree import Tree
from dtdd.runtime.jit._decorators import inner, kernel

QUEUE_TOLERANCE_MBIT = 1e-9
_FULL_BUFFER_MBIT = 1e30  # Stands in for an infinite backlog in a mean.


@kernel
def backlogs(
    first_hop: Ints, link: Ints, queue_mbit: Floats, coming_mbit: Floats, capacity_mbps: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return each path's backlog [paths], and the parts that have yet to cross each link [links] and each hop [hops].

    A backlog is the data past the path's last dead link, with what will come to its source during the frame. A hop's
    part is of its own path's backlog, and a link's is of the backlogs of all its paths together.
    first_hop: [paths + 1]. link, queue_mbit: [hops], from source to sink.
    """
    backlog_mbit = np.empty(len(coming_mbit))
    hop_part = np.empty(len(link))
    link_part = np.empty(len(capacity_mbps))
    link_mbit = np.empty(len(capacity_mbps))
    fill(hop_part, 0.0)
    fill(link_part, 0.0)
    fill(link_mbit, 0.0)
    for path in range(len(coming_mbit)):
        total = coming_mbit[path]
        start = first_hop[path]
        for hop in range(first_hop[path], first_hop[path + 1]):
            total += queue_mbit[hop]
            if capacity_mbps[link[hop]] <= 0.0:
                total = 0.0
                start = hop + 1
        backlog_mbit[path] = total if total > QUEUE_TOLERANCE_MBIT and start < first_hop[path + 1] else 0.0
        behind = coming_mbit[path] if start == first_hop[path] else 0.0
        for hop in range(start, first_hop[path + 1]):
            behind += queue_mbit[hop]
            if behind > QUEUE_TOLERANCE_MBIT:
                hop_part[hop] = behind / total if behind < total else 1.0
            counted_mbit = min(backlog_mbit[path], _FULL_BUFFER_MBIT)
            link_part[link[hop]] += hop_part[hop] * counted_mbit
            link_mbit[link[hop]] += counted_mbit
    for i, mbit in enumerate(link_mbit):
        link_part[i] = link_part[i] / mbit if mbit > 0.0 else 0.0
    return backlog_mbit, link_part, hop_part


@inner
def _set_costs(capacity_mbps: Floats, needed: Floats, links: Ints, backhaul_cost: Floats, access_cost: Floats) -> None:
    """`links` holds each station's two, then each flow's last. `needed` is empty if every link carries all its data."""
    for i, link in enumerate(links):
        cost = 1.0 / capacity_mbps[link] if capacity_mbps[link] > 0.0 and i >= 2 else 0.0  # The donor has no backhaul.
        cost *= needed[link] if len(needed) > 0 else 1.0
        if i < backhaul_cost.size:
            backhaul_cost[i // 2, i % 2] = cost
        else:
            access_cost[i - backhaul_cost.size] = cost


@kernel
def fill_tree(
    tree: Tree, links: Ints, flows: Ints, capacity_mbps: Floats, needed: Floats, weight: Floats, min_mbps: Floats,
    demand_mbps: Floats,
) -> None:  # fmt: skip
    """Set one tree's costs and traffic from those of the whole network."""
    _set_costs(capacity_mbps, needed, links, tree.backhaul_cost, tree.access_cost)
    for i, flow in enumerate(flows):
        tree.demand_mbps[i] = demand_mbps[flow]
        tree.min_mbps[i] = min(min_mbps[flow], demand_mbps[flow])
        tree.weight[i] = weight[flow] if demand_mbps[flow] > 0.0 else 0.0
