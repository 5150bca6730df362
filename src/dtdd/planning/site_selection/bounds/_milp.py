"""Site selection as a mixed-integer linear program for HiGHS: facility location with flows on the backhaul.

A tiny case is solved. A larger one is bounded by the linear relaxation.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._milp import LinearProgram, solve_program
from dtdd.model._names import DL, SDM, TDM, UL
from dtdd.planning.site_selection.bounds._lagrangian import min_donors
from dtdd.planning.site_selection.kernels._build import DONOR, NONE, RELAY, UNBUILT, SelectionProblem

LinearTerms = list[tuple[int, float]]  # Each is a variable and its coefficient.
_MAX_BRANCH_NODES = 2_000
# Loads near HiGHS's tolerances make its presolve cut off good builds. Leaving them out only relaxes the program.
_NEGLIGIBLE_SLOTS = 1e-4
_AIRTIME_COST = 1e-4  # Of a whole frame, beside a typical station.
_MAX_LIVE_AIRTIME = 1e8  # A link that needs more for one Mb/s carries nothing.


class ProgramSolution(NamedTuple):
    """HiGHS's bound, and each node's role and link if it found an integer solution."""

    bound: float  # On the objective; minus infinity if HiGHS gives none.
    role: Ints | None
    link: Ints | None


class _ProgramVariable(NamedTuple):
    cost: float
    upper: float  # The lower limit is 0.
    is_integer: bool


class _ProgramConstraint(NamedTuple):
    terms: LinearTerms
    lower: float
    upper: float


def _scaled(terms: LinearTerms, factor: float) -> LinearTerms:
    return [(variable, factor * coefficient) for variable, coefficient in terms]


class FacilityLocationProgram:
    """A problem's integer program, or its linear relaxation, with a binary for each site's role and for each link.

    Under a budget it minimises cost less prizes, so it serves what it can. Otherwise it serves every point at least
    cost.
    """

    def __init__(self, problem: SelectionProblem, is_integer: bool) -> None:
        self._problem = problem
        self._is_integer = is_integer
        self._variables: list[_ProgramVariable] = []
        self._constraints: list[_ProgramConstraint] = []
        sites = np.flatnonzero(~problem.is_point).tolist()
        has_budget = problem.budget < math.inf
        self._has_role = {
            role: {site: self._add_role_variable(problem.cost[site, role]) for site in sites} for role in (RELAY, DONOR)
        }
        # Under a budget, any point counts for more than all that is spent.
        link_prize = problem.prize[problem.child] if has_budget else np.zeros(len(problem.child))
        self._is_used = [self._add_variable(1, cost=-prize, is_integer=True) for prize in link_prize.tolist()]
        self._rate_mbps = [self._add_link_rates(link) for link in range(len(self._is_used))]
        for point in problem.points.tolist():
            self._add_constraint(self._count_used(self._parent_links(point)), lower=0 if has_budget else 1, upper=1)
        for site in sites:
            self._add_tree_constraints(site)
            self._add_flow_constraints(site)
            self._add_airtime_constraints(site)
        if has_budget:
            role_variables = [variable for by_site in self._has_role.values() for variable in by_site.values()]
            spending = [(variable, self._variables[variable].cost) for variable in role_variables]
            self._add_constraint(spending, upper=problem.budget)
        else:
            for donor_sites, count in min_donors(problem):
                donors: LinearTerms = [(self._has_role[DONOR][site], 1) for site in donor_sites.tolist()]
                self._add_constraint(donors, lower=count, upper=math.inf)
        if is_integer:
            self._add_depth_constraints(sites)

    def _add_variable(self, upper: float, cost: float = 0, is_integer: bool = False) -> int:
        """Add a variable between 0 and `upper`, and return its index."""
        self._variables.append(_ProgramVariable(cost, upper, is_integer and self._is_integer))
        return len(self._variables) - 1

    def _add_role_variable(self, cost: float) -> int:
        """Add the binary for a site's role, or a variable fixed at 0 if the cost is infinite."""
        return self._add_variable(1, cost, is_integer=True) if cost < math.inf else self._add_variable(0)

    def _add_constraint(self, terms: LinearTerms, *, lower: float = -math.inf, upper: float) -> None:
        self._constraints.append(_ProgramConstraint(terms, lower, upper))

    def _parent_links(self, node: int) -> range:
        return range(self._problem.first_link[node], self._problem.first_link[node + 1])

    def _child_links(self, site: int) -> list[int]:
        problem = self._problem
        return list(problem.links_by_parent[problem.first_by_parent[site] : problem.first_by_parent[site + 1]])

    def _count_used(self, links: Iterable[int]) -> LinearTerms:
        return [(self._is_used[link], 1) for link in links]

    def _add_link_rates(self, link: int) -> list[LinearTerms]:
        """Return the rate that a link carries in each direction.

        A point's link carries its targets if it is used. A backhaul gets variables, as shares of its highest rates.
        """
        problem = self._problem
        child = problem.child[link]
        if problem.is_point[child]:
            return [[(self._is_used[link], rate_mbps)] if rate_mbps else [] for rate_mbps in problem.target_mbps[child]]
        capacity_mbps = np.where(problem.airtime[link] < _MAX_LIVE_AIRTIME, 1 / problem.airtime[link], 0)
        rates = []
        for max_mbps in np.minimum(problem.target_mbps.sum(axis=0), capacity_mbps):
            share = self._add_variable(1)
            self._add_constraint([(share, 1), (self._is_used[link], -1)], upper=0)
            rates.append([(share, max_mbps)] if max_mbps else [])
        return rates

    def _add_tree_constraints(self, site: int) -> None:
        """A site has at most one role, a relay has one parent, and only a built site has children, up to the limit."""
        is_relay = self._has_role[RELAY][site]
        is_donor = self._has_role[DONOR][site]
        child_links = self._child_links(site)
        max_children = self._problem.max_children[site]
        self._add_constraint([(is_relay, 1), (is_donor, 1)], lower=0, upper=1)
        self._add_constraint([(is_relay, -1), *self._count_used(self._parent_links(site))], lower=0, upper=0)
        for link in child_links:
            self._add_constraint([(self._is_used[link], 1), (is_relay, -1), (is_donor, -1)], upper=0)
        if len(child_links) > max_children:
            self._add_constraint(self._count_used(child_links), lower=0, upper=max_children)

    def _add_flow_constraints(self, site: int) -> None:
        """A site's backhaul carries all its children's traffic, unless it is a donor."""
        problem = self._problem
        child_links = self._child_links(site)
        for direction in (DL, UL):
            access = [term for link in child_links for term in self._rate_mbps[link][direction]]
            backhaul = [term for link in self._parent_links(site) for term in self._rate_mbps[link][direction]]
            airtimes = [problem.airtime[link, direction] for link in child_links]
            min_airtime = min((airtime for airtime in airtimes if airtime), default=1.0)
            max_mbps = min(1 / min_airtime, problem.target_mbps[:, direction].sum())
            self._add_constraint([*access, *_scaled(backhaul, -1), (self._has_role[DONOR][site], -max_mbps)], upper=0)

    def _airtime(self, links: Iterable[int], direction: int) -> LinearTerms:
        airtime = self._problem.airtime
        return [term for link in links for term in _scaled(self._rate_mbps[link][direction], airtime[link, direction])]

    def _add_slot_constraints(self, site: int, states: Iterable[Iterable[LinearTerms]], slots: int) -> None:
        """Share some slots among a site's states. Each state gets whole slots, enough for any one of its loads."""
        slot_counts: LinearTerms = []
        for loads in states:
            slot_count = self._add_variable(slots, is_integer=True)
            slot_counts.append((slot_count, 1))
            for load in loads:
                terms = [term for term in _scaled(load, self._problem.frame.slots) if term[1] > _NEGLIGIBLE_SLOTS]
                self._add_constraint([*terms, (slot_count, -1)], upper=0)
        slots_if_built = [(self._has_role[role][site], -slots) for role in (RELAY, DONOR)]
        self._add_constraint([*slot_counts, *slots_if_built], upper=0)

    def _add_airtime_constraints(self, site: int) -> None:
        """A site's four loads fit its frame in whole slots, by the same rules as in the search's `fits_frame`."""
        frame = self._problem.frame
        rule = self._problem.rule[site]
        backhaul = [self._airtime(self._parent_links(site), direction) for direction in (DL, UL)]
        access = [self._airtime(self._child_links(site), direction) for direction in (DL, UL)]
        if frame.has_pattern:
            for direction, slots, share in ((DL, frame.dl_slots, frame.dl_share), (UL, frame.ul_slots, frame.ul_share)):
                self._add_slot_constraints(site, [[backhaul[direction]], [access[direction]]], slots)
                terms = [term for term in backhaul[direction] + access[direction] if term[1] > _NEGLIGIBLE_SLOTS]
                self._add_constraint(terms, upper=share)
            return
        if rule == TDM:
            states = [[load] for load in (*backhaul, *access)]
        elif rule == SDM:
            states = [[backhaul[UL], access[DL]], [backhaul[DL], access[UL]]]
        else:
            states = [[backhaul[UL] + access[DL]], [backhaul[DL] + access[UL]]]
        self._add_slot_constraints(site, states, frame.usable_slots)

    def _add_depth_constraints(self, sites: list[int]) -> None:
        """A relay is deeper than its parent. These Miller-Tucker-Zemlin constraints limit hops and rule out cycles."""
        problem = self._problem
        max_depth = min(problem.max_hops - 1, len(sites))
        depth = {site: self._add_variable(max_depth) for site in sites}
        for link, (child, parent) in enumerate(zip(problem.child.tolist(), problem.parent.tolist(), strict=True)):
            if not problem.is_point[child]:
                terms: LinearTerms = [(depth[parent], 1), (depth[child], -1), (self._is_used[link], max_depth + 1)]
                self._add_constraint(terms, upper=max_depth)

    def add_no_good_cut(self, links: Iterable[int]) -> None:
        """Forbid every build that uses all of these links."""
        used = self._count_used(links)
        self._add_constraint(used, lower=0, upper=len(used) - 1)

    def _matching_roles(self, role: Ints) -> tuple[LinearTerms, int]:
        """Return terms whose sum reaches the given count only if every site has exactly this role."""
        terms: LinearTerms = [
            (variable, 1 if role[site] == own_role else -1)
            for own_role, by_site in self._has_role.items()
            for site, variable in by_site.items()
        ]
        return terms, int(np.count_nonzero(role))

    def forbid_build(self, role: Ints, link: Ints) -> None:
        """Forbid these links on exactly these sites, in these roles."""
        terms, count = self._matching_roles(role)
        used = self._count_used(link[link >= 0].tolist())
        self._add_constraint([*terms, *used], upper=count + len(used) - 1)

    def forbid_sites(self, role: Ints, points: Ints) -> None:
        """Forbid serving all of some points from exactly these sites, in these roles."""
        terms, count = self._matching_roles(role)
        served = [term for point in points.tolist() for term in self._count_used(self._parent_links(point))]
        self._add_constraint([*terms, *served], upper=count + len(points) - 1)

    def require_second_neighbours(self) -> None:
        """Give each relay links to two built stations, which it needs if it is to have a second parent."""
        for site, is_relay in self._has_role[RELAY].items():
            parents = self._problem.parent[self._parent_links(site)].tolist()
            built: LinearTerms = [(self._has_role[role][parent], -1) for parent in parents for role in (RELAY, DONOR)]
            self._add_constraint([(is_relay, 2), *built], upper=0)

    def _rows(self) -> tuple[csr_array, Floats, Floats]:
        """The constraints' matrix, and each row's lower and upper limit."""
        entries = [
            (coefficient, row, variable)
            for row, constraint in enumerate(self._constraints)
            for variable, coefficient in constraint.terms
        ]
        coefficients, rows, variables = map(np.array, zip(*entries, strict=True))
        shape = (len(self._constraints), len(self._variables))
        matrix = csr_array((coefficients.astype(float), (rows, variables)), shape)
        lower = np.array([constraint.lower for constraint in self._constraints], float)
        upper = np.array([constraint.upper for constraint in self._constraints], float)
        return matrix, lower, upper

    def _roles_and_links(self, is_one: Bools) -> tuple[Ints, Ints]:
        """Read each node's role and link from the binaries that are 1."""
        nodes = len(self._problem.prize)
        node_role = np.full(nodes, UNBUILT)
        for role, by_site in self._has_role.items():
            node_role[[site for site, variable in by_site.items() if is_one[variable]]] = role
        used_links = np.flatnonzero(is_one[self._is_used])
        node_link = np.full(nodes, NONE)
        node_link[self._problem.child[used_links]] = used_links
        return node_role, node_link

    def solve(self, prefers_less_airtime: bool = False) -> ProgramSolution:
        """Run HiGHS, up to a limit on the nodes of its branch and bound.

        With `prefers_less_airtime`, that breaks ties between builds of one cost, and the bound is not one on cost.
        """
        cost = np.array([variable.cost for variable in self._variables], float)
        if prefers_less_airtime:
            for direction in (DL, UL):
                for variable, airtime in self._airtime(range(len(self._is_used)), direction):
                    cost[variable] += _AIRTIME_COST * min(airtime, 1.0)
        program = LinearProgram(
            cost,
            np.array([variable.upper for variable in self._variables], float),
            np.array([variable.is_integer for variable in self._variables], bool),
            *self._rows(),
        )
        result = solve_program(program, {"mip_max_nodes": _MAX_BRANCH_NODES, "mip_rel_gap": 0.0})
        if result.x is None or not self._is_integer:
            return ProgramSolution(result.bound, None, None)
        return ProgramSolution(result.bound, *self._roles_and_links(result.x > 0.5))
