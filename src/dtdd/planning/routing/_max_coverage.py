"""Cover the UEs that greedy routing strands under limits on hops and children, by an integer program.

The program is a degree-constrained, hop-indexed Steiner arborescence. A station's state is its depth and the
directions in which it has a path to a donor. There is a binary for each link and each state of its parent.
Directions are held as bits: 1 for the downlink and 2 for the uplink. All limits on work are counts, not times.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from dtdd.core._arrays import Bools, Ints
from dtdd.core._milp import LinearProgram, solve_program
from dtdd.planning.routing._problem import RoutingProblem, coverage, open_paths

_BOTH_DIRECTIONS = 3
_DIRECTION_COUNT = np.array([0, 1, 1, 2])  # By bits.
_ANY_DEPTH = -1  # Of a UE's parent, which need only be within the limit on hops.
_MIN_DEPTH_TRIED = 12
_NEIGHBOURHOOD_BINARIES = 4_000
_MAX_BINARIES = 20_000
_MAX_BRANCH_NODES = 200
_MAX_ROUNDS = 30
_MAX_FRUITLESS_ROUNDS = 3
# In directions covered. Together they are under 1, so neither can cost any coverage.
_TIE_BREAK = 0.4
_GAP = 0.5


class _Attachment(NamedTuple):
    """One binary: a link is used, and its parent is in this state."""

    link: int
    parent_depth: int
    parent_bits: int


def _as_bits(by_direction: Bools) -> Ints:
    return np.asarray(by_direction[:, 0] + 2 * by_direction[:, 1])


def _depths_and_roots(problem: RoutingProblem, choice: Ints) -> tuple[Ints, Ints]:
    """Return each node's depth and its donor under a choice of parents. Both are -1 where no donor reaches."""
    depth = np.where(problem.is_donor, 0, -1)
    root = np.where(problem.is_donor, np.arange(len(choice)), -1)
    child = np.flatnonzero(choice >= 0)
    parent = problem.links.parent[choice[child]]
    while (is_next := (depth[child] < 0) & (depth[parent] >= 0)).any():
        depth[child[is_next]] = depth[parent[is_next]] + 1
        root[child[is_next]] = root[parent[is_next]]
    return depth, root


def _depth_limits(problem: RoutingProblem, depth: Ints) -> Ints:
    """Return the greatest depth at which each node may be attached.

    A relay leaves room for a UE, and for the nodes that are pinned below it. A pinned node has no limit, and a relay
    that pins have already taken past the limit may keep its depth.
    """
    links = problem.links
    nodes = len(depth)
    pinned = np.flatnonzero(problem.is_pinned[links.child])
    height = np.zeros(nodes, np.int64)
    for _ in pinned:
        before = height.copy()
        np.maximum.at(height, links.parent[pinned], before[links.child[pinned]] + 1)
        if np.array_equal(height, before):
            break
    limit = np.where(height > 0, np.maximum(problem.max_hops - height, depth), problem.max_hops - ~problem.is_ue)
    return np.where(problem.is_pinned, nodes, limit)


def _stranded_ues(problem: RoutingProblem, choice: Ints) -> Ints:
    """Return the UEs to which some path within the limit on hops would give more directions than they have."""
    links = problem.links
    link_bits = _as_bits(links.capacity_mbps > 0)
    depth_limit = _depth_limits(problem, _depths_and_roots(problem, choice)[0])[links.child]
    is_reached = np.zeros((len(choice), _BOTH_DIRECTIONS + 1), bool)  # By node and bits.
    is_reached[problem.is_donor, _BOTH_DIRECTIONS] = True
    is_new = is_reached.copy()
    depth = 0
    while is_new.any():
        depth += 1
        link, bits = np.nonzero(is_new[links.parent] & (depth <= depth_limit)[:, None])
        is_new[:] = False
        is_new[links.child[link], bits & link_bits[link]] = True
        is_new &= ~is_reached
        is_reached |= is_new
    need_bits = _as_bits(problem.needs)
    possible = (is_reached * _DIRECTION_COUNT[need_bits[:, None] & np.arange(_BOTH_DIRECTIONS + 1)]).max(axis=1)
    covered = (open_paths(problem, choice) & problem.needs).sum(axis=1)
    return np.flatnonzero(problem.is_ue & (covered < possible))


def _coverage_bound(problem: RoutingProblem) -> int:
    """Return the coverage of a forest in which every station is full. Each relay in it takes one of the places."""
    links = problem.links
    pinned_children = np.bincount(links.parent[problem.is_pinned[links.child]], minlength=len(problem.is_ue))
    places = np.maximum(pinned_children, problem.max_children) - ~problem.is_donor
    directions = np.sort(problem.needs[problem.is_ue].sum(axis=1))[::-1]
    return int(directions[: places[~problem.is_ue].sum()].sum())


class _CoverageProgram:
    """The integer program on some of the links. Of equal coverings, it prefers those with the links of `choice`."""

    def __init__(self, problem: RoutingProblem, choice: Ints, usable_links: Ints, max_depth: int) -> None:
        self._problem = problem
        self._choice = choice
        self._child = problem.links.child.tolist()
        self._parent = problem.links.parent.tolist()
        self._link_bits = _as_bits(problem.links.capacity_mbps > 0)
        self._need_bits = _as_bits(problem.needs)
        self._depth_limit = _depth_limits(problem, _depths_and_roots(problem, choice)[0])
        self._attachments: list[_Attachment] = []
        # By station, depth and bits, the binaries that put a station in that state. A donor needs none.
        self._entries: dict[tuple[int, int, int], list[int]] = {}
        links_from = defaultdict[int, list[int]](list)
        for link in usable_links.tolist():
            links_from[self._parent[link]].append(link)
        self._add_relay_attachments(links_from, max_depth)
        self._add_ue_attachments(links_from)

    def _add_relay_attachments(self, links_from: dict[int, list[int]], max_depth: int) -> None:
        """Find the stations' states breadth first from the donors."""
        states = [(station, 0, _BOTH_DIRECTIONS) for station in links_from if self._problem.is_donor[station]]
        self._entries = {state: [] for state in states}
        for station, depth, bits in states:
            for link in links_from.get(station, ()):
                relay = self._child[link]
                relay_bits = int(bits & self._link_bits[link] & self._need_bits[relay])
                if self._problem.is_ue[relay] or not relay_bits or depth >= min(self._depth_limit[relay], max_depth):
                    continue
                state = (relay, depth + 1, relay_bits)
                if state not in self._entries:
                    self._entries[state] = []
                    states.append(state)
                self._entries[state].append(len(self._attachments))
                self._attachments.append(_Attachment(link, depth, bits))

    def _add_ue_attachments(self, links_from: dict[int, list[int]]) -> None:
        """A pinned UE gets a binary for each state of its station. Any other gets one for all depths in the limit."""
        for (station, depth, bits), entries in list(self._entries.items()):
            is_within_hops = depth < self._problem.max_hops
            is_first = is_within_hops and (station, _ANY_DEPTH, bits) not in self._entries
            if is_within_hops:
                self._entries.setdefault((station, _ANY_DEPTH, bits), []).extend(entries)
            for link in links_from.get(station, ()):
                ue = self._child[link]
                if not self._problem.is_ue[ue] or not bits & self._link_bits[link] & self._need_bits[ue]:
                    continue
                if self._problem.is_pinned[ue]:
                    self._attachments.append(_Attachment(link, depth, bits))
                elif is_first:
                    self._attachments.append(_Attachment(link, _ANY_DEPTH, bits))

    def _rows(self) -> Iterator[tuple[list[int], list[int], int, int]]:
        """Yield each constraint as (A, B, k, c): the sum of binaries A is at most k times that of B, plus c."""
        problem = self._problem
        links = problem.links
        pinned_children = np.bincount(links.parent[problem.is_pinned[links.child]], minlength=len(self._choice))
        free_places = np.maximum(problem.max_children - pinned_children, 0).tolist()
        parents_of = defaultdict[int, list[int]](list)
        children_of = defaultdict[int, list[int]](list)
        children_in_state = defaultdict[tuple[int, int, int], list[int]](list)
        for binary, (link, depth, bits) in enumerate(self._attachments):
            station = self._parent[link]
            parents_of[self._child[link]].append(binary)
            if not problem.is_pinned[self._child[link]]:
                children_of[station].append(binary)
                children_in_state[station, depth, bits].append(binary)
            if not problem.is_donor[station]:
                yield [binary], self._entries[station, depth, bits], 1, 0
        for binaries in parents_of.values():
            yield binaries, [], 0, 1
        for state, binaries in children_in_state.items():  # These only tighten the linear relaxation.
            if not problem.is_donor[state[0]]:
                yield binaries, self._entries[state], free_places[state[0]], 0
        for station, binaries in children_of.items():
            if problem.is_donor[station]:
                yield binaries, [], 0, free_places[station]
            else:
                yield binaries, parents_of[station], free_places[station], 0

    def solve(self) -> Ints:
        """Return the links of the trees found to cover most; none unless they cover more than `choice` does."""
        from scipy.sparse import coo_array

        if not 0 < len(self._attachments) <= _MAX_BINARIES:
            return np.empty(0, np.int64)
        terms = []
        limits: list[int] = []
        for row, (bounded, bounding, factor, constant) in enumerate(self._rows()):
            terms += [(1, row, binary) for binary in bounded] + [(-factor, row, binary) for binary in bounding]
            limits.append(constant)
        coefficients, rows, columns = np.array(terms).T
        link, _, bits = np.array(self._attachments).T
        matrix = coo_array((coefficients.astype(float), (rows, columns)), (len(limits), len(link)))
        child = self._problem.links.child[link]
        gain = _DIRECTION_COUNT[bits & self._link_bits[link] & self._need_bits[child]] * self._problem.is_ue[child]
        # A new link costs between a half and the whole of a node's share of the tie break, by its rank.
        rank = np.argsort(np.argsort(self._problem.links.rank[link], kind="stable")) / len(link)
        children = len(np.unique(child))
        change_cost = (self._choice[child] != link) * (1 + rank) / 2 * _TIE_BREAK / children
        is_covered = open_paths(self._problem, self._choice) & self._problem.needs
        covered = int(is_covered[np.unique(child[gain > 0])].sum())
        # The last row asks for more flows than now. Where no tree has more, the relaxation mostly shows that at once.
        program = LinearProgram(
            cost=change_cost - gain,
            upper=np.ones(len(link)),
            is_integer=np.ones(len(link), bool),
            matrix=csr_array(vstack([matrix, coo_array(-gain[None, :].astype(float))])),
            row_lower=np.full(len(limits) + 1, -np.inf),
            row_upper=np.array([*limits, -covered - 1], float),
        )
        result = solve_program(program, {"mip_max_nodes": _MAX_BRANCH_NODES, "mip_rel_gap": _GAP / (2 * children)})
        return np.empty(0, np.int64) if result.x is None else np.asarray(link[result.x > 0.5])


def _neighbourhood(problem: RoutingProblem, choice: Ints, ue: int, stranded: Ints, max_depth: int) -> Bools:
    """Mark the nodes that may change parents: all, or else as many of the nearest to a UE as make a small program.

    The search goes from a node to its possible parents, and from a station to its children and to stranded UEs.
    """
    links = problem.links
    binaries = np.bincount(links.child, minlength=len(choice)) * np.where(problem.is_ue, 1, max_depth)
    if binaries.sum() <= _NEIGHBOURHOOD_BINARIES:
        return np.ones(len(choice), bool)
    leads_down = (choice[links.child] == np.arange(len(links.child))) | np.isin(links.child, stranded)
    is_free = np.arange(len(choice)) == ue
    while True:
        parents = links.parent[is_free[links.child]]
        children = links.child[leads_down & is_free[links.parent]]
        ring = np.unique(np.concatenate([parents, children]))
        ring = ring[~is_free[ring]]
        fits = binaries[is_free].sum() + np.cumsum(binaries[ring]) <= _NEIGHBOURHOOD_BINARIES
        is_free[ring[fits]] = True
        if not ring.size or not fits.all():
            return np.asarray(is_free)


def _rearranged(problem: RoutingProblem, choice: Ints, is_free: Bools, max_depth: int) -> Ints:
    """Return the choice that covers most when only the free nodes take new parents. Other trees are left alone."""
    links = problem.links
    _, root = _depths_and_roots(problem, choice)
    is_involved = is_free.copy()
    is_involved[links.parent[is_free[links.child]]] = True
    is_involved |= np.isin(root, root[is_involved & (root >= 0)]) | (problem.is_pinned & (root < 0))
    is_chosen = choice[links.child] == np.arange(len(links.child))
    usable_links = np.flatnonzero(is_free[links.child] | (is_involved[links.child] & is_chosen))
    used = _CoverageProgram(problem, choice, usable_links, max_depth).solve()
    rearranged = np.where(is_involved & ~problem.is_pinned, -1, choice)
    rearranged[links.child[used]] = used
    return rearranged


def maximise_coverage(problem: RoutingProblem, choice: Ints) -> Ints:
    """Return a choice of parents that covers more, if one is found, or else `choice`. It may leave idle relays out."""
    if coverage(problem, choice) >= _coverage_bound(problem):
        return choice
    stranded = _stranded_ues(problem, choice)
    is_tried = np.zeros(len(choice), bool)
    relays = int((~problem.is_ue & ~problem.is_donor).sum())
    fruitless_rounds = 0
    for _ in range(_MAX_ROUNDS):
        untried = stranded[~is_tried[stranded]]
        if not untried.size or fruitless_rounds == _MAX_FRUITLESS_ROUNDS:
            break
        depth = _depths_and_roots(problem, choice)[0]
        max_depth = min(relays, max(_MIN_DEPTH_TRIED, int(depth.max()) + 2))
        is_free = _neighbourhood(problem, choice, int(untried[0]), stranded, min(max_depth, problem.max_hops))
        is_tried |= is_free
        trial = _rearranged(problem, choice, is_free, max_depth)
        if coverage(problem, trial) > coverage(problem, choice):
            choice = trial
            stranded = _stranded_ues(problem, choice)
        else:
            fruitless_rounds += 1
    return choice
