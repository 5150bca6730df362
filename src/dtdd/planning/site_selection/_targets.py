"""Each demand point's target rates."""

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.planning.routing._problem import Flows
from dtdd.radio._channel import Channel

_MIN_TARGET_MBPS = 1e-3  # A flow without a target still needs a slot on each hop.


def targets_mbps(channel: Channel) -> Floats:
    """Return the sum of each node's guarantees, as [nodes, 2]. It is positive wherever there is a flow."""
    flows = Flows.from_nodes(channel.nodes)
    target_mbps = np.zeros((len(channel.nodes), 2))
    with_flow = (flows.node, flows.direction)
    np.add.at(target_mbps, with_flow, flows.min_mbps)
    target_mbps[with_flow] = np.maximum(target_mbps[with_flow], _MIN_TARGET_MBPS)
    return target_mbps
