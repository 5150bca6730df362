"""The problem as an integer program with flows, for HiGHS. A tiny one is solved, and a larger one bounded."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from dtdd.core._arrays import Ints
from dtdd.model._names import DL, SDM, TDM, UL
from dtdd.planning.site_selection._dual import least_donors
from dtdd.planning.site_selection.kernels._build import DONOR, NONE, RELAY, UNBUILT, SelectionProblem

LinearTerms = list[tuple[int, float]]
_MOST_NODES = 2_000  # Of branch and bound.


class ProgramSolution(NamedTuple):
    bound: float  # On the objective; minus infinity if HiGHS gives none.
    role: Ints | None
    link: Ints | None


def _times(terms: Iterable[tuple[int, float]], factor: float) -> LinearTerms:
    return [(column, factor * value) for column, value in terms]


class IntegerProgram:
    """Under a budget it serves what it can. Otherwise it serves every point. It knows nothing of second parents."""

    def __init__(self, problem: SelectionProblem, is_whole: bool) -> None:
        self.problem = problem
        self.is_whole = is_whole
        self._columns: list[tuple[float, float, bool]] = []  # Cost, upper limit, and whether it is a whole number.
        self._rows: list[tuple[LinearTerms, float, float]] = []
        sites = np.flatnonzero(~problem.is_point).tolist()
        has_budget = problem.budget < math.inf
        self.built = {role: {s: self._choice(problem.cost[s, role]) for s in sites} for role in (RELAY, DONOR)}
        # Under a budget, any point counts for more than all that is spent.
        prize = problem.worth[problem.child] * has_budget
        self.used = [self._column(-own, 1, True) for own in prize.tolist()]
        self._mbps = [self._flows(link) for link in range(len(self.used))]
        for point in problem.points.tolist():
            self._row([(self.used[link], 1) for link in self._links(point)], 0 if has_budget else 1, 1)
        for site in sites:
            self._tree_rows(site)
            self._time_rows(site)
        if has_budget:
            costs = [(column, self._columns[column][0]) for own in self.built.values() for column in own.values()]
            self._row(costs, -math.inf, problem.budget)
        for wired, count in () if has_budget else least_donors(problem):
            self._row([(self.built[DONOR][site], 1) for site in wired.tolist()], count, math.inf)
        if is_whole:
            self._depth_rows(sites)

    def _column(self, cost: float, most: float, is_whole: bool) -> int:
        self._columns.append((cost, most, is_whole and self.is_whole))
        return len(self._columns) - 1

    def _choice(self, cost: float) -> int:
        return self._column(cost, 1, True) if cost < math.inf else self._column(0, 0, False)

    def _row(self, terms: LinearTerms, least: float = -math.inf, most: float = 0.0) -> None:
        self._rows.append((terms, least, most))

    def _links(self, node: int) -> range:
        return range(self.problem.first_link[node], self.problem.first_link[node + 1])

    def _below(self, site: int) -> list[int]:
        return list(self.problem.below[self.problem.first_below[site] : self.problem.first_below[site + 1]])

    def _flows(self, link: int) -> list[LinearTerms]:
        """What a link carries each way."""
        problem = self.problem
        child = self.problem.child[link]
        if problem.is_point[child]:
            return [[(self.used[link], mbps)] if mbps else [] for mbps in problem.target_mbps[child]]
        most = np.minimum(
            problem.target_mbps.sum(axis=0), np.where(problem.airtime[link] < 1e8, 1 / problem.airtime[link], 0)
        )
        parts = [self._column(0, 1, False) for _ in most]
        for part in parts:
            self._row([(part, 1), (self.used[link], -1)])
        return [[(part, mbps)] if mbps else [] for part, mbps in zip(parts, most, strict=True)]

    def _tree_rows(self, site: int) -> None:
        problem = self.problem
        relay = self.built[RELAY][site]
        donor = self.built[DONOR][site]
        below = self._below(site)
        self._row([(relay, 1), (donor, 1)], 0, 1)
        self._row([(relay, -1), *((self.used[link], 1) for link in self._links(site))], 0, 0)
        for link in below:
            self._row([(self.used[link], 1), (relay, -1), (donor, -1)])
        if len(below) > problem.most_children[site]:
            self._row([(self.used[link], 1) for link in below], 0, problem.most_children[site])
        for way in (DL, UL):
            arriving = [term for link in below for term in self._mbps[link][way]]
            leaving = [term for link in self._links(site) for term in self._mbps[link][way]]
            fastest = min((own for link in below if (own := problem.airtime[link, way])), default=1.0)
            most_mbps = min(1 / fastest, problem.target_mbps[:, way].sum())
            self._row([*arriving, *_times(leaving, -1), (donor, -most_mbps)])

    def _airtime(self, links: Iterable[int], way: int) -> LinearTerms:
        return [term for link in links for term in _times(self._mbps[link][way], self.problem.airtime[link, way])]

    def _share_slots(self, site: int, states: Iterable[Iterable[LinearTerms]], slots: int) -> None:
        """Each state gets whole slots, which hold any one of its loads."""
        counts = []
        for loads in states:
            counts.append((self._column(0, slots, True), 1.0))
            for load in loads:
                self._row([*_times(load, self.problem.frame.slots), (counts[-1][0], -1)])
        self._row([*counts, (self.built[RELAY][site], -slots), (self.built[DONOR][site], -slots)])

    def _time_rows(self, site: int) -> None:
        frame = self.problem.frame
        rule = self.problem.rule[site]
        backhaul, access = (
            [self._airtime(own, way) for way in (DL, UL)] for own in (self._links(site), self._below(site))
        )
        if frame.has_pattern:
            for way, slots, part in ((DL, frame.dl_slots, frame.dl_part), (UL, frame.ul_slots, frame.ul_part)):
                self._share_slots(site, [[backhaul[way]], [access[way]]], slots)
                self._row(backhaul[way] + access[way], -math.inf, part)
            return
        modes = [[backhaul[UL], access[DL]], [backhaul[DL], access[UL]]]
        by_rule: Mapping[int, list[list[LinearTerms]]] = {TDM: [[load] for load in (*backhaul, *access)], SDM: modes}
        self._share_slots(site, by_rule.get(rule, [[a + b] for a, b in modes]), frame.usable_slots)

    def _depth_rows(self, sites: list[int]) -> None:
        """These rule out rings of relays too."""
        problem = self.problem
        deepest = min(problem.max_hops - 1, len(sites))
        depth = {site: self._column(0, deepest, False) for site in sites}
        for link, (child, parent) in enumerate(zip(problem.child.tolist(), problem.parent.tolist(), strict=True)):
            if not problem.is_point[child]:
                self._row([(depth[parent], 1), (depth[child], -1), (self.used[link], deepest + 1)], -math.inf, deepest)

    def forbid(self, links: Iterable[int]) -> None:
        """No build may use all of these."""
        terms = [(self.used[link], 1.0) for link in links]
        self._row(terms, 0, len(terms) - 1)

    def solved(self) -> ProgramSolution:
        cost, most, is_whole = (np.array(own, float) for own in zip(*self._columns, strict=True))
        entries = [(value, row, column) for row, (terms, _, _) in enumerate(self._rows) for column, value in terms]
        values, rows, columns = (np.array(own) for own in zip(*entries, strict=True))
        matrix = csr_array((values.astype(float), (rows, columns)), (len(self._rows), len(cost)))
        limits = LinearConstraint(matrix, *np.array([row[1:] for row in self._rows], float).T)
        found = milp(
            cost, integrality=is_whole.astype(np.int64), bounds=Bounds(0, most), constraints=limits,
            options={"node_limit": _MOST_NODES, "mip_rel_gap": 0},
        )  # fmt: skip
        bound = found.get("mip_dual_bound") if is_whole.any() else found.fun if found.status == 0 else None
        if found.x is None or not self.is_whole:
            return ProgramSolution(-math.inf if bound is None else bound, None, None)
        is_on = found.x > 0.5
        nodes = len(self.problem.worth)
        role = np.full(nodes, UNBUILT)
        link = np.full(nodes, NONE)
        for kind, own in self.built.items():
            role[[site for site, column in own.items() if is_on[column]]] = kind
        link[self.problem.child[is_on[self.used]]] = np.flatnonzero(is_on[self.used])
        return ProgramSolution(-math.inf if bound is None else bound, role, link)
