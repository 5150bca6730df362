"""The best rates on links whose throughputs are known."""

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.model.network._forest import Forest


def best_rates(forest: Forest, carried_mbps: Floats, alpha: float) -> Floats:
    """Per flow, from what each node's link carries each way. Guarantees are kept where they fit."""
    from dtdd.scheduling.coupled._traffic import LinkTraffic, crossing_of  # It loads SciPy.

    order = np.array(forest.order[len(forest.donors) :], np.int64)
    rank = np.full(len(forest.nodes), -1)
    rank[order] = np.arange(len(order))
    above = rank[forest.parent[order]]
    flows = np.flatnonzero(forest.served)
    upstream = np.where(above[:, None] >= 0, 2 * above[:, None] + np.arange(2), -1).ravel()
    crossing = crossing_of(upstream, 2 * rank[forest.flow_node[flows]] + forest.flow_direction[flows])
    supply_mbps = carried_mbps[order].ravel()
    least = forest.min_mbps[flows]
    least = np.where(crossing.T @ (crossing @ least > supply_mbps * (1 + 1e-6)).astype(float) > 0, 0.0, least)
    demand = forest.demand_mbps[flows]
    traffic = LinkTraffic(crossing, crossing.T.tocsr(), forest.weight[flows], least, demand, demand, alpha)
    rate_mbps = np.zeros(len(forest.flows))
    rate_mbps[flows] = traffic.rates(supply_mbps)
    return rate_mbps
