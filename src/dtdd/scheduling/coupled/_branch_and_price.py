"""The best schedule of a few stations under interference: branch and price on the segments of each mode vector."""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Masks
from dtdd.scheduling.coupled._column_generation import ColumnGeneration, CountLimits, MasterState
from dtdd.scheduling.coupled._component import InterferenceComponent, SubbandSchedule
from dtdd.scheduling.coupled._enumeration import ActivationSets, links_allowed
from dtdd.scheduling.coupled._traffic import LEFTOVER_TOLERANCE

_TIME_TOLERANCE = 1e-13  # Of the frame: what rounding leaves between two edges.
_TOLERANCE_ON_CARRIER = 3e-3  # Guards and whole PRBs move the score by more.
_INTEGER_TOLERANCE = 1e-3  # A sum of counts this near to a whole number is not branched on.


class BranchAndPriceResult(NamedTuple):
    """The best schedule found, or None, with its score and the bound on any schedule's."""

    subbands: SubbandSchedule | None
    value: float
    bound: float
    link_price: Floats
    is_cut_short: bool


class _Branch(NamedTuple):
    """The counts of a family of vectors, times `sign`, add up to at most `limit`."""

    family: int
    sign: int
    limit: int
    step: float  # How far that is from where the parent's counts were.


class _BranchNode(NamedTuple):
    branches: tuple[_Branch, ...]
    is_open: Bools  # [vectors] those that may still be used
    parent: MasterState


def _fixed_counts(counts: Floats) -> CountLimits:
    vectors = np.flatnonzero(counts)
    return CountLimits(vectors, counts[vectors], np.empty((0, len(vectors))), np.empty(0))


def _families(component: InterferenceComponent, listing: ActivationSets) -> tuple[Bools, Floats]:
    """The families of vectors to branch on [families, vectors], and a first guess at how much each matters.

    A station's states and a backhaul's slots matter most, then which stations run together, then single vectors.
    """
    vectors = len(listing.time)
    by_state = np.array([states == mask for states in listing.state.T for mask in np.unique(states)])
    by_backhaul = listing.allows_link[:, component.graph.child >= 0].T
    pairs = [first & second for first, second in itertools.combinations(by_state, 2)]
    by_pair = np.array(pairs, bool).reshape(-1, vectors)
    weighted = ((by_state, 1.0), (by_backhaul, 1.0), (by_pair, 0.1), (np.eye(vectors, dtype=bool), 0.01))
    in_class = listing.vector_class == np.arange(listing.vector_class.max() + 1)[:, None]
    families = np.vstack([(members[:, None] & in_class).reshape(-1, vectors) for members, _ in weighted])
    importance = np.concatenate([np.full(len(members) * len(in_class), weight) for members, weight in weighted])
    distinct = np.sort(np.unique(families, axis=0, return_index=True)[1])
    return families[distinct], importance[distinct]


class _BranchAndPrice:
    """A best-first search with pseudo-cost branching. Column generation solves each node."""

    def __init__(self, component: InterferenceComponent, listing: ActivationSets, tolerance: float) -> None:
        self.traffic = component.traffic
        self.listing = listing
        self.tolerance = tolerance
        self.generator = ColumnGeneration(component, listing)
        self.accuracy = max(tolerance / 4, 2e-8)
        families, importance = _families(component, listing)
        self.families = families.astype(float)
        # Pseudo-costs [down or up, families] are the first of these over the second.
        self.bound_lost = np.array([importance, importance]) * 1e-3
        self.times_branched = np.full((2, len(importance)), 0.1)
        self.incumbent: MasterState | None = None
        self.tried_counts: set[bytes] = set()

    @property
    def value(self) -> float:
        """The incumbent's score."""
        return self.incumbent.value if self.incumbent else -math.inf

    @property
    def cutoff(self) -> float:
        """The bound at or below which a node cannot beat the incumbent by more than the tolerance."""
        return self.value + self.tolerance

    def try_counts(self, counts: Floats, start: MasterState) -> None:
        """Schedule whole counts, and keep the result if it beats the incumbent."""
        if counts.tobytes() in self.tried_counts:
            return
        self.tried_counts.add(counts.tobytes())
        start = start._replace(bound=math.inf)
        state = self.generator.solve(self.traffic, _fixed_counts(counts), start, self.value, self.accuracy)
        if state.value > self.value:
            self.incumbent = state

    def _round(self, counts: Floats) -> Floats:
        """Whole counts whose sums over the families stay near those of the given ones."""
        whole = np.floor(counts + _INTEGER_TOLERANCE)
        weight = self.bound_lost.sum(axis=0) / self.times_branched.sum(axis=0) + 1e-12
        for segment_class, size in enumerate(self.generator.class_sizes):
            vectors = np.flatnonzero(self.listing.vector_class == segment_class)
            while (segments_left := size - whole[vectors].sum()) > 0:
                lacking = self.families @ (counts - whole)
                merit = (weight * (2 * lacking / segments_left - 1)) @ self.families[:, vectors]
                whole[vectors[np.argmax(merit)]] += 1
        return whole

    def _relax(self, node: _BranchNode) -> MasterState:
        """Solve a node's relaxation, and learn from it what its last branch cost."""
        vectors = np.flatnonzero(node.is_open)
        rows = np.array([branch.sign * self.families[branch.family, vectors] for branch in node.branches])
        limit = np.array([branch.limit for branch in node.branches], float)
        limits = CountLimits(vectors, None, rows.reshape(-1, len(vectors)), limit)
        gap = node.parent.bound - self.value  # Far from the cutoff a rough answer will do.
        accuracy = min(max(self.accuracy, gap / 30), 1e-3)
        state = self.generator.solve(self.traffic, limits, node.parent, self.cutoff, accuracy)
        if not self._choose_branches(state) and state.bound > self.cutoff and accuracy > self.accuracy:
            state = self.generator.solve(self.traffic, limits, state, self.cutoff, self.accuracy)
        if node.branches and math.isfinite(node.parent.bound):
            last = node.branches[-1]
            lost = node.parent.bound - max(state.bound, self.value, node.parent.bound - 1)
            self.bound_lost[int(last.sign < 0), last.family] += max(lost, 0.0) / last.step
            self.times_branched[int(last.sign < 0), last.family] += 1
        return state

    def _still_open(self, node: _BranchNode, state: MasterState) -> Bools:
        """Reduced-cost fixing: close each vector of which one segment would take the bound below the incumbent."""
        is_open = node.is_open.copy()
        order = np.flatnonzero(is_open)[np.argsort(state.reduced_cost[is_open], kind="stable")]
        low = 0
        high = len(order)
        while low < high:
            middle = (low + high) // 2
            bound = self.traffic.bound(state.link_price, state.max_revenue - state.reduced_cost[order[middle]])
            if bound <= self.value:
                high = middle
            else:
                low = middle + 1
        is_open[order[max(low, 1) :]] = False
        return is_open

    def _choose_branches(self, state: MasterState) -> list[_Branch]:
        """The two sides of the branch that the pseudo-costs favour, or none if the counts are whole."""
        total = self.families @ state.counts
        fraction = total - np.floor(total)
        is_fractional = (fraction > _INTEGER_TOLERANCE) & (fraction < 1 - _INTEGER_TOLERANCE)
        if not is_fractional.any():
            return []
        down_cost, up_cost = self.bound_lost / self.times_branched
        promise = np.maximum(down_cost * fraction, 1e-9) * np.maximum(up_cost * (1 - fraction), 1e-9)
        family = int(np.argmax(np.where(is_fractional, promise, -1.0)))
        floor = int(total[family])
        step = float(fraction[family])
        return [_Branch(family, 1, floor, step), _Branch(family, -1, -floor - 1, 1 - step)]

    def _child(self, node: _BranchNode, state: MasterState, is_open: Bools, branch: _Branch) -> _BranchNode | None:
        """The node on one side of a branch, or None if no open vector could meet its lower limits."""
        earlier = (old for old in node.branches if (old.family, old.sign) != (branch.family, branch.sign))
        branches = (*earlier, branch)
        if branch.sign > 0 and branch.limit == 0:
            is_open = is_open & (self.families[branch.family] == 0)
        can_reach = (self.families[lower.family, is_open].any() for lower in branches if lower.sign < 0)
        return _BranchNode(branches, is_open, state) if is_open.any() and all(can_reach) else None

    def _must_stop(self, work_limit: int, visited: int) -> bool:
        """Without an incumbent the search gets four times the work, and at least 50 nodes."""
        work_factor = 1 if self.incumbent else 4
        min_nodes = 0 if self.incumbent else 50
        is_spent = self.generator.work >= work_limit * work_factor or self.generator.stop_token.expired()
        return is_spent and visited > min_nodes

    def run(self, start: MasterState, work_limit: int) -> tuple[float, bool]:
        """Search the tree. Returns the bound, and whether a limit ended the search."""
        tie_break = itertools.count()
        leaf_bound = -math.inf
        visited = 0
        heap = [(-start.bound, 0, _BranchNode((), np.ones(len(self.listing.time), bool), start))]
        while heap and -heap[0][0] > self.cutoff:
            if self._must_stop(work_limit, visited):
                return max(leaf_bound, -heap[0][0]), True
            node = heapq.heappop(heap)[2]
            state = self._relax(node)
            visited += 1
            branches = self._choose_branches(state) if state.bound > self.cutoff else []
            if state.bound > self.value and (not branches or visited < 10 or visited % 4 == 0):
                self.try_counts(self._round(state.counts), state)
            if not branches:
                leaf_bound = max(leaf_bound, state.bound)
                continue
            is_open = self._still_open(node, state)
            for branch in branches:
                if child := self._child(node, state, is_open, branch):
                    heapq.heappush(heap, (-state.bound, -next(tie_break), child))
        return max(leaf_bound, -heap[0][0] if heap else -math.inf), False

    def polish(self, best: MasterState) -> MasterState:
        """Solve whole counts again to a fine accuracy, and hand out what the fairness rule leaves idle."""
        generator = self.generator
        limits = _fixed_counts(best.counts)
        fine = generator.solve(self.traffic, limits, best._replace(bound=math.inf), -math.inf, min(self.accuracy, 1e-7))
        if fine.value > best.value:
            best = fine
        if not self.traffic.may_leave_idle():
            return best
        leftovers = self.traffic.for_leftovers(generator.supply_mbps(best.sets, best.time))
        full = generator.solve(leftovers, limits, best._replace(bound=math.inf), -math.inf, 1e-6)
        value = self.traffic.score(generator.supply_mbps(full.sets, full.time))
        return full._replace(value=value) if value >= best.value - LEFTOVER_TOLERANCE else best


def _counts_covering(component: InterferenceComponent, listing: ActivationSets, state: Masks) -> Floats:
    """Counts that give each segment a listed vector which allows all the links that the given states do."""
    lacking = links_allowed(component.graph, state.T).astype(float) @ ~listing.allows_link.T
    lacking[listing.segment_class[:, None] != listing.vector_class] = np.inf
    return np.bincount(lacking.argmin(axis=1), minlength=len(listing.time)).astype(float)


def _subbands_of(listing: ActivationSets, best: MasterState) -> SubbandSchedule:
    """Lay out whole counts. Each vector's segments take its activation sets in turn, so that few are cut in two."""
    vector_of_segment = np.empty(len(listing.segment_class), np.int64)
    by_class = np.argsort(listing.segment_class, kind="stable")
    vector_of_segment[by_class] = np.repeat(np.arange(len(best.counts)), best.counts.astype(int))
    segment_parts = []
    set_parts = []
    time_parts = []
    for vector in np.flatnonzero(best.counts):
        segments = np.flatnonzero(vector_of_segment == vector)
        in_vector = listing.vector_of(best.sets) == vector
        set_ends = np.cumsum(best.time[in_vector])
        segment_ends = listing.time[vector] * np.arange(1, len(segments) + 1)
        edges = np.union1d(np.minimum(set_ends, segment_ends[-1]), segment_ends)
        widths = np.diff(edges, prepend=0)
        middles = edges - widths / 2
        segment_parts.append(segments[np.searchsorted(segment_ends, middles)])
        set_parts.append(best.sets[in_vector][np.minimum(np.searchsorted(set_ends, middles), len(set_ends) - 1)])
        time_parts.append(widths)
    sets = np.concatenate(set_parts)
    time = np.concatenate(time_parts)
    subbands = SubbandSchedule(
        state=listing.state[vector_of_segment].T.copy(),
        segment=np.concatenate(segment_parts),
        time=time,
        active=listing.active[sets],
        carried_mbps=listing.rate_mbps[sets] * time[:, None],
    )
    order = np.argsort(subbands.segment, kind="stable")
    return subbands.take(order[time[order] > _TIME_TOLERANCE])


def branch_and_price(
    component: InterferenceComponent, listing: ActivationSets, link_price: Floats, bound: float, work_limit: int
) -> BranchAndPriceResult:
    """Search for the best schedule of a component, from its noise-limited modes, link prices and bound."""
    tolerance = component.trees[0].problem.tolerance
    if component.overhead is not None:
        tolerance = max(tolerance, _TOLERANCE_ON_CARRIER)
    search = _BranchAndPrice(component, listing, tolerance)
    start = MasterState(
        bound=bound,
        value=-math.inf,
        sets=np.empty(0, np.int64),
        time=np.empty(0),
        counts=np.empty(0),
        link_price=link_price,
        reduced_cost=np.empty(0),
        max_revenue=math.inf,
    )
    search.try_counts(_counts_covering(component, listing, component.noise_limited_state), start)
    bound, is_cut_short = search.run((search.incumbent or start)._replace(bound=bound), work_limit)
    if search.incumbent is None:
        return BranchAndPriceResult(None, -math.inf, bound, link_price, is_cut_short)
    best = search.polish(search.incumbent)
    return BranchAndPriceResult(
        subbands=_subbands_of(listing, best),
        value=best.value,
        bound=max(bound, search.value),
        link_price=search.incumbent.link_price,
        is_cut_short=is_cut_short,
    )
