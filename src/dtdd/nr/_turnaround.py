"""The gap that a link needs from downlink to uplink: the timing advance, the radio's switch and the round trip."""

import math

from dtdd.model._names import SYMBOLS
from dtdd.model.frame._frame import NrFrame
from dtdd.model.network._network import Network
from dtdd.model.network._node import Node

_ADVANCE_AND_SWITCH_MS = 0.01403  # FR2's timing advance offset and receive-to-transmit time, of 13,792 Tc each.
_LIGHT_M_PER_MS = 299_792.458


def turnaround_symbols(nr: NrFrame, distance_m: float) -> int:
    """Return the whole symbols that a link of that length must leave idle between downlink and uplink."""
    return math.ceil((_ADVANCE_AND_SWITCH_MS + 2 * distance_m / _LIGHT_M_PER_MS) / nr.slot_ms * SYMBOLS)


def link_length_m(node: Node, parent: Node) -> float:
    """Return the length of a node's link to its parent: from a link budget, or else from positions, or else 0."""
    for budget in (node.dl_budget, node.ul_budget):
        if budget and budget.distance_m is not None:
            return budget.distance_m
    if node.x_m is None or node.y_m is None or parent.x_m is None or parent.y_m is None:
        return 0.0
    return math.hypot(node.x_m - parent.x_m, node.y_m - parent.y_m)


def max_turnaround_symbols(network: Network, nr: NrFrame) -> int:
    """Return the turnaround of a network's longest link."""
    lengths_m = (link_length_m(node, network[node.parent]) for node in network.nodes if node.parent)
    return turnaround_symbols(nr, max(lengths_m, default=0.0))
