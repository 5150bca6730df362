"""A lower bound on cost at any size, by Lagrangian relaxation and the subgradient method.

The rule that each point is served gets a dual price, which leaves a fractional knapsack at each site. The relaxation
keeps each station's time for its own points, and the least number of donors that all the traffic needs. It drops the
rule that relays lead to a donor.
"""

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from dtdd.core._arrays import Floats, Ints
from dtdd.model._names import SDM
from dtdd.planning.site_selection.kernels._build import DONOR, RELAY, SelectionProblem
from dtdd.planning.site_selection.kernels._knapsacks import solve_knapsacks

_MIN_STEPS = 100
_MAX_STEPS = 1000
_STEPS_TIMES_LINKS = 30_000_000
_STALL_SHARE = 1 / 25  # Of all steps, how many in a row may fail before their size is halved.
_NO_LINK_AIRTIME = 1e9


def min_donors(problem: SelectionProblem) -> list[tuple[Ints, int]]:
    """List, for each connected component with points, the sites that could be donors and how many must be.

    All its traffic crosses some donor's link, at best the fastest, and a donor has one frame.
    """
    nodes = len(problem.prize)
    can_be_donor = np.isfinite(problem.cost[:, DONOR]) & ~problem.is_point
    graph = csr_array((np.ones(len(problem.child)), (problem.child, problem.parent)), (nodes, nodes))
    components, component = connected_components(graph, directed=False)
    donor_links = np.flatnonzero(can_be_donor[problem.parent] & problem.airtime.any(axis=1))
    min_airtime = np.full((components, 2), _NO_LINK_AIRTIME)
    np.minimum.at(min_airtime, component[problem.parent[donor_links]], problem.airtime[donor_links])
    point_component = component[problem.points]
    point_airtime = (problem.target_mbps[problem.points] * min_airtime[point_component]).sum(axis=1)
    frames = np.bincount(point_component, point_airtime, components)
    return [
        (np.flatnonzero(can_be_donor & (component == i)), max(math.ceil(frames[i] - 1e-6), 1))
        for i in np.unique(point_component)
    ]


class _LagrangianRelaxation:
    """The dual function of a problem. Its arrays are per link between a point and a site, sorted by site."""

    def __init__(self, problem: SelectionProblem) -> None:
        nodes = len(problem.prize)
        links = problem.links_by_parent[problem.is_point[problem.child[problem.links_by_parent]]]
        self.link_count = len(links)
        self._problem = problem
        self._min_donors = min_donors(problem)
        self._point = problem.child[links]
        self._site = problem.parent[links]
        self._first_link = np.searchsorted(self._site, np.arange(nodes + 1))
        # A relay also carries each point's traffic on its backhaul, at best the fastest. Under sdm that takes no time.
        min_backhaul = np.full((nodes, 2), _NO_LINK_AIRTIME)
        np.minimum.at(min_backhaul, problem.child, problem.airtime)
        min_backhaul[problem.rule == SDM] = 0.0
        target_mbps = problem.target_mbps[self._point]
        access = (target_mbps * problem.airtime[links]).sum(axis=1)
        backhaul = (target_mbps * min_backhaul[self._site]).sum(axis=1)
        self._airtime_by_role = {RELAY: access + backhaul + 1e-15, DONOR: access + 1e-15}
        self._order = np.empty(len(links), np.int64)
        self._sort_key = np.empty(len(links))

    def evaluate(self, price: Floats) -> tuple[float, Floats]:
        """Return the dual value at prices [nodes], and a subgradient: the share of each point that is left unserved."""
        problem = self._problem
        nodes = len(price)
        profit = price[self._point]
        reduced_cost = np.zeros((3, nodes))  # By role.
        share = np.zeros((3, self.link_count))
        for role, airtime in self._airtime_by_role.items():
            solve_knapsacks(self._first_link, profit, airtime, self._order, self._sort_key, share[role])
            reduced_cost[role] = problem.cost[:, role] - np.bincount(self._site, profit * share[role], nodes)
        best_role = reduced_cost.argmin(axis=0)
        donor_premium = reduced_cost[DONOR] - reduced_cost.min(axis=0)
        for sites, count in self._min_donors:
            best_role[sites[np.argsort(donor_premium[sites], kind="stable")[:count]]] = DONOR
        link_share = share[best_role[self._site], np.arange(self.link_count)]
        subgradient = 0.0 - np.bincount(self._point, link_share, nodes)
        subgradient[problem.points] += 1
        return float(price.sum() + np.choose(best_role, reduced_cost).sum()), np.asarray(subgradient, float)


def lagrangian_bound(problem: SelectionProblem, known_cost: float) -> float:
    """Return a lower bound on the cost of serving all of a problem's points.

    The steps follow a moving average of the subgradients. Their size is Polyak's, with `known_cost` as its target.
    """
    if not len(problem.points):
        return 0.0
    relaxation = _LagrangianRelaxation(problem)
    steps = int(np.clip(_STEPS_TIMES_LINKS / relaxation.link_count, _MIN_STEPS, _MAX_STEPS))
    price = np.zeros(len(problem.prize))
    direction = np.zeros(len(price))
    bound = 0.0
    step_scale = 1.0
    stalled_steps = 0
    for _ in range(steps):
        dual_value, subgradient = relaxation.evaluate(price)
        stalled_steps = 0 if dual_value > bound else stalled_steps + 1
        bound = max(bound, dual_value)
        direction = 0.7 * direction + 0.3 * subgradient
        if stalled_steps > _STALL_SHARE * steps:
            step_scale = step_scale / 2
            stalled_steps = 0
        squared_norm = max((direction * direction).sum(), 0.3 * (subgradient * subgradient).sum())
        if bound >= known_cost or squared_norm < 1e-12:
            break
        price = np.maximum(price + step_scale * (known_cost - bound) / squared_norm * direction, 0.0)
    return bound
