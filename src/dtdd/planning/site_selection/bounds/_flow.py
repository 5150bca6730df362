"""The flow bound on cost, which counts the backhaul that relays need.

Each site has a relay copy and a donor copy, of which at most one is built. Prices go on serving each point, on each
copy's airtime, on the balance of each relay's traffic, and on the least number of donors. The problem then splits by
site. Any prices give a bound. Good ones are found by L-BFGS, on a dual function whose kinks are smoothed.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import fmin_l_bfgs_b
from threadpoolctl import threadpool_limits

from dtdd.core._arrays import Floats, Ints
from dtdd.model._names import SDM
from dtdd.planning.site_selection.bounds._lagrangian import min_donors
from dtdd.planning.site_selection.kernels._build import DONOR, RELAY, SelectionProblem

_SMOOTHING = (0.1, 0.03, 0.008, 0.002)  # In units of a typical station's cost.
_STEPS_PER_SMOOTHING = 150
_LINK_SMOOTHING = 0.1  # An access link's profit is smoothed this much less than a site's, as many add up at each site.
# Beside a point's price, a whole station's must move in larger steps, and that of traffic in smaller ones.
_STATION_SCALE = 10.0
_TRAFFIC_SCALE = 0.1
_ROLES = [RELAY, DONOR]
_AS_RELAY = 0


class _FlowPrices(NamedTuple):
    """The dual variables, or the dual function's slope along each."""

    serving: Floats  # [nodes] at the points
    airtime: Floats  # [roles, nodes] of a whole frame
    traffic: Floats  # [directions, nodes] of carrying a point's mean target between a relay and the donors
    donor: Floats  # [1]

    @staticmethod
    def unpacked(vector: Floats) -> "_FlowPrices":
        """Return views of a vector that has them end to end."""
        rows = vector[:-1].reshape(5, -1)
        return _FlowPrices(rows[0], rows[1:3], rows[3:], vector[-1:])


def _positive_part(profit: Floats, width: float) -> tuple[Floats, Floats]:
    """Return max(profit, 0) with Huber's rounded corner, and its slope. A width of 0 leaves it exact."""
    slope = np.clip(profit / width, 0.0, 1.0) if width else (profit > 0).astype(float)
    return slope * (profit - slope * width / 2), slope


def _best_role(profit: Floats, width: float) -> tuple[float, Floats]:
    """Return what all sites gain in their best roles [roles, nodes] or none, softened; and each role's share."""
    best = np.maximum(profit.max(axis=0), 0.0)
    if not width:
        return float(best.sum()), np.zeros(profit.shape)
    weight = np.exp((profit - best) / width)
    total = weight.sum(axis=0) + np.exp(-best / width)
    return float((best + width * np.log(total)).sum()), weight / total


class _FlowRelaxation:
    """The dual function of a problem. Traffic is in units of the points' mean target."""

    def __init__(self, problem: SelectionProblem) -> None:
        self.nodes = len(problem.prize)
        self._points = problem.points
        self._cost = problem.cost[:, _ROLES].T
        self._min_donors = sum(count for _, count in min_donors(problem))
        unit_mbps = max(float(problem.target_mbps[problem.points].sum(axis=1).mean()), 1e-9)
        is_access = problem.is_point[problem.child]
        self._point = problem.child[is_access]
        self._server = problem.parent[is_access]
        self._target = np.ascontiguousarray(problem.target_mbps[self._point].T / unit_mbps)
        self._access_airtime = (problem.target_mbps[self._point] * problem.airtime[is_access]).sum(axis=1)
        is_backhaul = ~is_access & np.isfinite(problem.cost[problem.child, RELAY])
        self._relay = problem.child[is_backhaul]
        self._parent = problem.parent[is_backhaul]
        # A backhaul's variable is its share of the most that it could carry in a direction.
        airtime = problem.airtime[is_backhaul].T * unit_mbps
        all_traffic = problem.target_mbps[problem.points].sum(axis=0)[:, None] / unit_mbps
        self._max_traffic = np.minimum(1 / np.maximum(airtime, 1e-300), all_traffic)
        self._at_parent = self._max_traffic * airtime
        self._at_relay = self._at_parent * (problem.rule[self._relay] != SDM)  # An sdm relay has a panel for it.

    def _by_node(self, node: Ints, values: Floats) -> Floats:
        """Add up each row of values by the node that each column belongs to."""
        return np.array([np.bincount(node, row, self.nodes) for row in values], float)

    def _access_profit(self, prices: _FlowPrices) -> Floats:
        """[roles, access links] what serving the point would gain."""
        profit = prices.serving[self._point] - prices.airtime.take(self._server, axis=1) * self._access_airtime
        profit[_AS_RELAY] -= (prices.traffic.take(self._server, axis=1) * self._target).sum(axis=0)
        return np.asarray(profit)

    def _backhaul_profit(self, prices: _FlowPrices) -> Floats:
        """[parent's roles, directions, backhauls] what carrying all that it could would gain."""
        at_relay = prices.traffic.take(self._relay, axis=1) * self._max_traffic
        at_relay -= prices.airtime[_AS_RELAY, self._relay] * self._at_relay
        profit = at_relay - prices.airtime.take(self._parent, axis=1)[:, None] * self._at_parent
        profit[_AS_RELAY] -= prices.traffic.take(self._parent, axis=1) * self._max_traffic
        return np.asarray(profit)

    def _slopes(self, built: Floats, served: Floats, carried: Floats) -> Floats:
        """Return by how much some shares of the copies, access links and backhauls break each priced rule."""
        vector = np.zeros(5 * self.nodes + 1)
        slope = _FlowPrices.unpacked(vector)
        slope.serving[self._points] = 1.0
        slope.serving[:] -= np.bincount(self._point, served.sum(axis=0), self.nodes)
        slope.airtime[:] = self._by_node(self._server, served * self._access_airtime) - built
        slope.airtime[:] += self._by_node(self._parent, (carried * self._at_parent).sum(axis=1))
        in_any_role = carried.sum(axis=0)
        slope.airtime[_AS_RELAY] += np.bincount(self._relay, (in_any_role * self._at_relay).sum(axis=0), self.nodes)
        slope.traffic[:] = self._by_node(self._server, served[_AS_RELAY] * self._target)
        slope.traffic[:] += self._by_node(self._parent, carried[_AS_RELAY] * self._max_traffic)
        slope.traffic[:] -= self._by_node(self._relay, in_any_role * self._max_traffic)
        slope.donor[0] = self._min_donors - built[1 - _AS_RELAY].sum()
        return vector

    def evaluate(self, vector: Floats, width: float) -> tuple[float, Floats]:
        """Return the dual value at some prices, and its gradient. Only a `width` of 0 gives a bound."""
        prices = _FlowPrices.unpacked(vector)
        access_gain, served = _positive_part(self._access_profit(prices), _LINK_SMOOTHING * width)
        backhaul_gain, carried = _positive_part(self._backhaul_profit(prices), width)
        profit = prices.airtime - self._cost + self._by_node(self._server, access_gain)
        profit += self._by_node(self._parent, backhaul_gain.sum(axis=1))
        profit[1 - _AS_RELAY] += prices.donor
        gain, built = _best_role(profit, width)
        value = float(prices.serving[self._points].sum() + prices.donor[0] * self._min_donors) - gain
        served *= built.take(self._server, axis=1)
        carried *= built.take(self._parent, axis=1)[:, None]
        return value, self._slopes(built, served, carried)


def flow_bound(problem: SelectionProblem) -> float:
    """Return a lower bound on the cost of serving all of a problem's points."""
    if not len(problem.points):
        return 0.0
    relaxation = _FlowRelaxation(problem)
    scale = np.ones(5 * relaxation.nodes + 1)
    scale_of = _FlowPrices.unpacked(scale)
    scale_of.airtime[:] = scale_of.donor[:] = _STATION_SCALE
    scale_of.traffic[:] = _TRAFFIC_SCALE

    def loss(scaled: Floats, width: float) -> tuple[float, Floats]:
        value, gradient = relaxation.evaluate(scaled * scale, width)
        return -value, -gradient * scale

    scaled = np.zeros(len(scale))
    bound = 0.0
    limits = [(0, None)] * len(scale)
    with threadpool_limits(1):  # So that the number of cores cannot change the rounding.
        for width in _SMOOTHING:
            scaled = fmin_l_bfgs_b(loss, scaled, args=(width,), bounds=limits, maxfun=_STEPS_PER_SMOOTHING)[0]
            bound = max(bound, relaxation.evaluate(np.maximum(scaled, 0.0) * scale, 0.0)[0])
    return bound
