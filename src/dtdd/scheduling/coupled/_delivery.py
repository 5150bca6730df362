"""The best rates on a network whose links' throughputs are known."""

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.model.network._forest import Forest


def best_rates(forest: Forest, carried_mbps: Floats, alpha: float) -> Floats:
    """Each flow's rate in Mb/s, from what each node's link carries [nodes, 2]. Guarantees are kept where they fit."""
    from dtdd.scheduling.coupled._traffic import LinkTraffic, crossing_of  # It loads SciPy.

    nodes = np.array(forest.order[len(forest.donors) :], np.int64)
    rank = np.full(len(forest.nodes), -1)
    rank[nodes] = np.arange(len(nodes))
    parent_rank = rank[forest.parent[nodes]]
    upstream = np.where(parent_rank[:, None] >= 0, 2 * parent_rank[:, None] + np.arange(2), -1).ravel()
    flows = np.flatnonzero(forest.served)
    crossing = crossing_of(upstream, 2 * rank[forest.flow_node[flows]] + forest.flow_direction[flows])
    supply_mbps = carried_mbps[nodes].ravel()
    is_overloaded = crossing @ forest.min_mbps[flows] > supply_mbps * (1 + 1e-6)
    crosses_overload = crossing.T @ is_overloaded.astype(float) > 0
    traffic = LinkTraffic(
        crossing=crossing,
        paths=crossing.T.tocsr(),
        weight=forest.weight[flows],
        min_mbps=np.where(crosses_overload, 0.0, forest.min_mbps[flows]),
        demand_mbps=forest.demand_mbps[flows],
        bottleneck_mbps=forest.demand_mbps[flows],
        alpha=alpha,
        fixed_mbps=np.zeros(crossing.shape[0]),
    )
    rate_mbps = np.zeros(len(forest.flows))
    rate_mbps[flows] = traffic.best_rates_mbps(supply_mbps)
    return rate_mbps
