"""Branch and bound over the states of single slots, for loads that meet the counts but will not pack.

Slots that look alike are interchangeable, so a branch is on how many of them have a state, never on which.
Each node's loads go to the packer, and the branch is taken where the packer failed.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._loads import ACCESS_SIDE, LOADS
from dtdd.runtime._stop import GIVE_UP
from dtdd.scheduling.isolated._problem import (
    SegmentGrouping,
    TreeOutcome,
    TreeProblem,
    group_segments,
    solve_fixed_states,
    solve_shares,
)
from dtdd.scheduling.isolated.kernels._counts import NO_STATE, CountRows, count_rows
from dtdd.scheduling.isolated.kernels._packing import PackingResult, pack_rates
from dtdd.scheduling.isolated.kernels._rules import StateRules
from dtdd.scheduling.isolated.kernels._search import SearchResult
from dtdd.scheduling.isolated.kernels._share_model import SegmentClasses
from dtdd.scheduling.isolated.kernels._shares import TOO_LARGE, Shares

_NODE_WORK = 10_000
_GRACE_NODES = 20  # Until it has expanded more than this, a search without a schedule runs past the time limit.


class _SlotNode(NamedTuple):
    """A node of the search: the loads still allowed in each segment, and bounds on counts."""

    allowed: Masks  # [stations, segments]
    low: Ints  # [stations, states]
    high: Ints


def _without_idle_states(allowed: Masks, rules: StateRules) -> Masks:
    """Remove the states that carry no traffic. No optimum needs one while another is on offer."""
    useful_loads = np.where(rules.mask & rules.used_loads[:, None], rules.mask, 0).sum(axis=1).astype(np.uint8)
    narrowed: Masks = allowed & useful_loads[:, None]
    return narrowed


def _branch_on_count(node: _SlotNode, rules: StateRules, counts: Ints, station: int, state: int) -> list[_SlotNode]:
    """Split a node in two: a count is at most its rounded value, or at least the next that whole segments allow."""
    pool_slots = int(rules.pool_slots[station, state])
    pool_shorts = int(rules.pool_shorts[station, state])
    short_symbols = int(rules.short_symbols[station, state])
    possible_counts = (
        slots * SYMBOLS + shorts * short_symbols for shorts in range(pool_shorts + 1) for slots in range(pool_slots + 1)
    )
    high = node.high.copy()
    low = node.low.copy()
    high[station, state] = counts[station, state]
    low[station, state] = min(count for count in possible_counts if count > counts[station, state])
    return [node._replace(high=high), node._replace(low=low)]


def _stations_to_branch_on(problem: TreeProblem, failed_station: int, counts: Ints) -> Iterator[int]:
    """Yield stations, the likeliest cause of a failed packing first.

    That is the failed station's parent, then the parent's children from the busiest, and so on up; then all.
    """
    tree = problem.tree
    station = max(int(tree.parent[failed_station]), 0) if failed_station >= 0 else 0
    while station >= 0:
        yield station
        children = np.arange(tree.first_child[station], tree.first_child[station + 1])
        busiest_first = np.argsort(-counts[children].sum(axis=1) - 0.5 * (children == failed_station), kind="stable")
        yield from children[busiest_first].tolist()
        station = int(tree.parent[station])
    yield from range(len(counts))


def _branch_on_slots(
    node: _SlotNode, rules: StateRules, station: int, grouping: SegmentGrouping, load_time: Floats
) -> list[_SlotNode]:
    """Split a node on the class in which a station mixes states most, given its time [loads, classes].

    Either at least some number of the class's segments have the station's main state there, or fewer do.
    Returns no nodes if the station has no choice left.
    """
    masks = rules.mask[station]
    is_offered = (node.allowed[station, grouping.representative][None, :] & masks[:, None]) != 0  # [states, classes]
    loads_by_state = [[load for load in range(LOADS) if mask >> load & 1] for mask in masks]
    state_time = np.array([load_time[state_loads].sum(axis=0) for state_loads in loads_by_state]) * is_offered
    minority_time = np.where(is_offered.sum(axis=0) > 1, state_time.sum(axis=0) - state_time.max(axis=0), -1.0)
    mixed_class = int(minority_time.argmax())
    if minority_time[mixed_class] < 0:
        return []
    class_time = state_time[:, mixed_class]
    main_state = int(np.where(is_offered[:, mixed_class], class_time, -1.0).argmax())
    segments = np.flatnonzero(grouping.class_of == mixed_class)
    main_segments = round(len(segments) * class_time[main_state] / max(class_time.sum(), 1e-300))
    threshold = min(max(main_segments, 1), len(segments))
    at_least = node.allowed.copy()
    fewer = node.allowed.copy()
    at_least[station, segments[:threshold]] &= np.uint8(masks[main_state])
    fewer[station, segments[threshold - 1 :]] &= ~np.uint8(masks[main_state])
    return [node._replace(allowed=at_least), node._replace(allowed=fewer)]


def _classes_with_rows(grouping: SegmentGrouping, rows: CountRows) -> SegmentClasses:
    """Return a grouping's classes, with count rows restated over classes."""
    max_rows = int(np.count_nonzero(rows.mask, axis=1).max())
    return grouping.classes._replace(
        count_mask=rows.mask[:, :max_rows].copy(),
        count_covers=rows.covers[:, :max_rows].take(grouping.representative, axis=2),
        count_limit=rows.limit[:, :max_rows].copy(),
    )


class _SlotSearch:
    """The incumbent and the work of one slot-by-slot search, and the expansion of its nodes."""

    def __init__(self, problem: TreeProblem, rules: StateRules, best: TreeOutcome) -> None:
        self.problem = problem
        self.rules = rules
        self.best = best
        self.work = best.work
        self.tried_hashes: set[int] = set()

    @property
    def cutoff(self) -> float:
        """The bound at or below which a node is pruned."""
        return self.best.score + self.problem.tolerance if self.best.layout else -math.inf

    def has_hit_limit(self, nodes_expanded: int) -> bool:
        """Return whether time or work has run out."""
        stop_token = self.problem.stop_token
        if stop_token.expired() and (self.best.layout is not None or nodes_expanded > _GRACE_NODES):
            return True
        return stop_token.flag[0] == GIVE_UP or (self.work >= self.problem.work_limit and nodes_expanded > 0)

    def try_states(self, state: Masks) -> None:
        """Run the inner optimiser on states that have not been tried, and keep the result if it is the best."""
        key = hash(state.tobytes())
        if key in self.tried_hashes:
            return
        self.tried_hashes.add(key)
        outcome = solve_fixed_states(self.problem.with_allowed(state), self.best.score)
        self.work += outcome.work
        if outcome.score > self.best.score:
            self.best = outcome._replace(is_pareto_efficient=False)  # It is Pareto efficient only within these states.

    def expand(self, node: _SlotNode, bound: float) -> tuple[float, list[_SlotNode]]:
        """Relax and pack a node. Returns its bound, and the children that cover it, if it needs any."""
        grid = self.problem.grid._replace(allowed=node.allowed)
        self.work += _NODE_WORK + node.allowed.size
        is_feasible, rows = count_rows(grid, self.rules, node.low, node.high)
        if not is_feasible:
            return -math.inf, []
        grouping = group_segments(grid)
        shares = solve_shares(self.problem, _classes_with_rows(grouping, rows), self.cutoff)
        self.work += shares.work
        bound = min(bound, shares.bound)
        if bound <= self.cutoff or shares.work == TOO_LARGE:
            return bound, []
        packing = pack_rates(self.problem.tree, grid, self.rules, shares.rate_mbps, node.low)
        self.try_states(packing.state)
        children = self._branch(node, grouping, shares, packing) if bound > self.cutoff else []
        return bound, children

    def _branch(
        self, node: _SlotNode, grouping: SegmentGrouping, shares: Shares, packing: PackingResult
    ) -> list[_SlotNode]:
        """Split a node on a count that does not round, or else on slots near where the packing failed."""
        first_child = self.problem.tree.first_child
        for station in np.flatnonzero(packing.fractional_state != NO_STATE).tolist():
            state = packing.fractional_state[station]
            if node.low[station, state] <= packing.counts[station, state] < node.high[station, state]:
                return _branch_on_count(node, self.rules, packing.counts, station, state)
        for station in _stations_to_branch_on(self.problem, packing.failed_station, packing.counts):
            child_backhaul_time = shares.time[first_child[station] : first_child[station + 1], :ACCESS_SIDE]
            load_time = shares.time[station].copy()
            load_time[ACCESS_SIDE:] += child_backhaul_time.sum(axis=0)
            if children := _branch_on_slots(node, self.rules, station, grouping, load_time):
                return children
        return []


def search_slots(problem: TreeProblem, rules: StateRules, best: TreeOutcome, result: SearchResult) -> TreeOutcome:
    """Search, slot by slot and within the limits, the nodes that a search on counts could not pack.

    The bound of `best` covers everything but those nodes. Returns the best schedule, with a bound that covers all.
    """
    search = _SlotSearch(problem, rules, best)
    if best.layout and not problem.stop_token.is_overdue():  # Its rates were only trimmed to what found room.
        search.try_states(best.layout.state)
    allowed = _without_idle_states(problem.grid.allowed, rules)
    bound_resolution = min(max(problem.tolerance / 4, 1e-8), 1.0)
    serial_numbers = itertools.count()
    heap: list[tuple[float, int, float, _SlotNode]] = []

    def push(bound: float, node: _SlotNode) -> None:
        # Among bounds that hardly differ the newest goes first, so that the search dives.
        rank = round(min(bound, 1e6) / bound_resolution)
        heapq.heappush(heap, (-rank, -next(serial_numbers), bound, node))

    for bound, low, high in zip(result.unpacked_bound.tolist(), result.unpacked_low, result.unpacked_high, strict=True):
        push(bound, _SlotNode(allowed.copy(), low, high))
    closed_bound = best.bound
    nodes_expanded = 0
    is_cut_short = best.is_cut_short
    while heap:
        _, _, bound, node = heapq.heappop(heap)
        has_hit_limit = search.has_hit_limit(nodes_expanded)
        is_cut_short = is_cut_short or (has_hit_limit and bound > search.cutoff)
        if bound > search.cutoff and not has_hit_limit:
            bound, children = search.expand(node, bound)
            nodes_expanded += 1
            for child in reversed(children):
                push(bound, child._replace(allowed=child.allowed.copy()))
            if children:
                continue
        closed_bound = max(closed_bound, bound)
    return search.best._replace(bound=closed_bound, work=search.work, inner_solves=1, is_cut_short=is_cut_short)
