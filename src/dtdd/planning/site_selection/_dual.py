"""A bound on cost at any size: Lagrange's, with a price on serving each point.

It keeps each station's time for its own points, and the least number of donors that all the traffic needs. It drops
the rule that relays lead to a donor.
"""

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from dtdd.core._arrays import Floats, Ints
from dtdd.model._names import SDM
from dtdd.planning.site_selection.kernels._build import DONOR, RELAY, SelectionProblem
from dtdd.planning.site_selection.kernels._knapsacks import fill_sites

_STEPS_RANGE = (100, 1000)
_STEPS_BY_LINKS = 30_000_000
_PATIENCE = 1 / 25  # Of all steps, how many may fail before their size is halved.


def least_donors(problem: SelectionProblem) -> list[tuple[Ints, int]]:
    """For each component, its sites that could be donors, and how many of them its traffic needs."""
    nodes = len(problem.worth)
    is_wired = np.isfinite(problem.cost[:, DONOR]) & ~problem.is_point
    graph = csr_array((np.ones(len(problem.child)), (problem.child, problem.parent)), (nodes, nodes))
    count, component = connected_components(graph, directed=False)
    into = np.flatnonzero(is_wired[problem.parent] & problem.airtime.any(axis=1))
    fastest = np.full((count, 2), 1e9)
    np.minimum.at(fastest, component[problem.parent[into]], problem.airtime[into])
    own = component[problem.points]
    frames = np.bincount(own, (problem.target_mbps[problem.points] * fastest[own]).sum(axis=1), count)
    return [
        (np.flatnonzero(is_wired & (component == one)), max(math.ceil(frames[one] - 1e-6), 1)) for one in np.unique(own)
    ]


class _LagrangianRelaxation:
    def __init__(self, problem: SelectionProblem) -> None:
        self.problem = problem
        self.components = least_donors(problem)
        links = problem.below[problem.is_point[problem.child[problem.below]]]
        self.point = problem.child[links]
        self.site = problem.parent[links]
        self.first = np.searchsorted(self.site, np.arange(len(problem.worth) + 1))
        fastest = np.full((len(problem.worth), 2), 1e9)
        np.minimum.at(fastest, problem.child, problem.airtime)
        fastest[problem.rule == SDM] = 0.0
        access, backhaul = (
            (problem.target_mbps[self.point] * own).sum(axis=1) for own in (problem.airtime[links], fastest[self.site])
        )
        self.airtime = {RELAY: access + backhaul + 1e-15, DONOR: access + 1e-15}
        self.scratch = (np.empty(len(links), np.int64), np.empty(len(links)))

    def at(self, price: Floats) -> tuple[float, Floats]:
        """The bound at those prices, and how much of each point is left unserved."""
        problem = self.problem
        profit = price[self.point]
        net = np.zeros((3, len(price)))
        taken = np.zeros((3, len(profit)))
        for role, airtime in self.airtime.items():
            fill_sites(self.first, profit, airtime, *self.scratch, taken[role])
            net[role] = problem.cost[:, role] - np.bincount(self.site, profit * taken[role], len(price))
        chosen = net.argmin(axis=0)
        extra = net[DONOR] - net.min(axis=0)
        for sites, count in self.components:
            chosen[sites[np.argsort(extra[sites], kind="stable")[:count]]] = DONOR
        lacking = 0.0 - np.bincount(self.point, taken[chosen[self.site], np.arange(len(profit))], len(price))
        lacking[problem.points] += 1
        return float(price.sum() + np.choose(chosen, net).sum()), np.asarray(lacking, float)


def dual_bound(problem: SelectionProblem, known_cost: float) -> float:
    """For serving all the problem's points. `known_cost` only sets the size of the steps."""
    if not len(problem.points):
        return 0.0
    relaxation = _LagrangianRelaxation(problem)
    price = np.zeros(len(problem.worth))
    steps = int(np.clip(_STEPS_BY_LINKS / len(relaxation.point), *_STEPS_RANGE))
    best = 0.0
    size = 1.0
    failures = 0
    heading = np.zeros(len(price))
    for _ in range(steps):
        value, lacking = relaxation.at(price)
        failures = 0 if value > best else failures + 1
        best = max(best, value)
        heading = 0.7 * heading + 0.3 * lacking
        if failures > _PATIENCE * steps:
            size = size / 2
            failures = 0
        if best >= known_cost or (norm := max((heading * heading).sum(), 0.3 * (lacking * lacking).sum())) < 1e-12:
            break
        price = np.maximum(price + size * (known_cost - best) / norm * heading, 0.0)
    return best
