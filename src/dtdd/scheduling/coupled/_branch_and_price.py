"""The best schedule of a few stations under interference: branch and bound on how many segments have each vector."""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Masks
from dtdd.runtime._stop import StopToken
from dtdd.scheduling.coupled._column_generation import ColumnGeneration, CountLimits, MasterState
from dtdd.scheduling.coupled._component import InterferenceComponent, SubbandSchedule
from dtdd.scheduling.coupled._enumeration import ActivationSets, links_that_run

_TIME_TOLERANCE = 1e-13  # Of the frame: what rounding leaves between two edges.
_WHOLE = 1e-3  # A sum of counts this near to a whole number is not branched on.


class BranchAndPriceResult(NamedTuple):
    bands: SubbandSchedule | None
    value: float
    bound: float
    link_price: Floats
    is_cut_short: bool


class _Branch(NamedTuple):
    """The counts of a set of vectors, times `sign`, add up to at most `limit`."""

    feature: int
    sign: int
    limit: int
    step: float  # How far that is from where the parent's counts were.


class _BranchNode(NamedTuple):
    branches: tuple[_Branch, ...]
    is_open: Bools  # [vectors]
    parent: MasterState


def _fixed(count: Floats) -> CountLimits:
    vectors = np.flatnonzero(count)
    return CountLimits(vectors, count[vectors], np.empty((0, len(vectors))), np.empty(0))


def _features(component: InterferenceComponent, listing: ActivationSets) -> tuple[Bools, Floats]:
    """The sets of vectors to branch on, and a first guess at how much each matters.

    A station's states and a backhaul's slots matter most, then which stations run together, then single vectors.
    """
    states = np.array(
        [listing.state[:, s] == mask for s in range(listing.state.shape[1]) for mask in np.unique(listing.state[:, s])]
    )
    backhauls = listing.runs[:, component.graph.child >= 0].T
    pairs = np.array([one & other for one, other in itertools.combinations(states, 2)]).reshape(-1, len(listing.kind))
    kinds = ((states, 1.0), (backhauls, 1.0), (pairs, 0.1), (np.eye(len(listing.kind), dtype=bool), 0.01))
    in_class = listing.kind == np.arange(listing.kind.max() + 1)[:, None]
    sets = np.vstack([(own[:, None] & in_class).reshape(-1, len(listing.kind)) for own, _ in kinds])
    guess = np.concatenate([np.full(len(own) * len(in_class), weight) for own, weight in kinds])
    first = np.sort(np.unique(sets, axis=0, return_index=True)[1])
    return sets[first], guess[first]


class _BranchAndPrice:
    def __init__(
        self, component: InterferenceComponent, listing: ActivationSets, tolerance: float, control: StopToken
    ) -> None:
        self.component = component
        self.listing = listing
        self.tolerance = tolerance
        self.generator = ColumnGeneration(component, listing, control)
        self.accuracy = max(tolerance / 4, 2e-8)
        features, guess = _features(component, listing)
        self.features = features.astype(float)
        # By side of a branch.
        self.loss = np.array([guess, guess]) * 1e-3
        self.tries = np.full((2, len(guess)), 0.1)
        self.best: MasterState | None = None
        self.tried: set[bytes] = set()

    @property
    def value(self) -> float:
        return self.best.value if self.best else -math.inf

    def try_counts(self, count: Floats, start: MasterState) -> bool:
        """Schedule whole counts. Returns whether that gave the best schedule so far."""
        if count.tobytes() in self.tried:
            return False
        self.tried.add(count.tobytes())
        limits = _fixed(count)
        found = self.generator.solve(
            self.component.traffic, limits, start._replace(bound=math.inf), self.value, self.accuracy
        )
        if found.value > self.value:
            self.best = found
        return self.best is found

    def rounded(self, count: Floats) -> Floats:
        """Whole counts whose sums over the features stay near those of the given ones."""
        whole = np.floor(count + _WHOLE)
        weight = self.loss.sum(axis=0) / self.tries.sum(axis=0) + 1e-12
        for kind, segments in enumerate(self.generator.segments):
            own = np.flatnonzero(self.listing.kind == kind)
            while (left := segments - whole[own].sum()) > 0:
                lacking = self.features @ (count - whole)
                whole[own[np.argmax((weight * (2 * lacking / left - 1)) @ self.features[:, own])]] += 1
        return whole

    def relax(self, node: _BranchNode) -> MasterState:
        vectors = np.flatnonzero(node.is_open)
        rows = np.array([one.sign * self.features[one.feature, vectors] for one in node.branches]).reshape(
            -1, len(vectors)
        )
        limits = CountLimits(vectors, None, rows, np.array([one.limit for one in node.branches], float))
        gap = node.parent.bound - self.value  # Far from the cutoff a rough answer will do.
        accuracy = min(max(self.accuracy, gap / 30), 1e-3)
        found = self.generator.solve(self.component.traffic, limits, node.parent, self.value + self.tolerance, accuracy)
        if not self.children(node, found) and found.bound > self.value + self.tolerance and accuracy > self.accuracy:
            found = self.generator.solve(
                self.component.traffic, limits, found, self.value + self.tolerance, self.accuracy
            )
        if node.branches and math.isfinite(node.parent.bound):
            last = node.branches[-1]
            lost = node.parent.bound - max(found.bound, self.value, node.parent.bound - 1)
            self.loss[int(last.sign < 0), last.feature] += max(lost, 0.0) / last.step
            self.tries[int(last.sign < 0), last.feature] += 1
        return found

    def _still_open(self, node: _BranchNode, found: MasterState) -> Bools:
        """Without the vectors of which even one segment would take the bound below the cutoff."""
        traffic = self.component.traffic
        is_open = node.is_open.copy()
        order = np.flatnonzero(is_open)[np.argsort(found.regret[is_open], kind="stable")]
        low = 0
        high = len(order)
        while low < high:
            middle = (low + high) // 2
            is_hopeless = traffic.bound(found.link_price, found.paid - found.regret[order[middle]]) <= self.value
            low, high = (low, middle) if is_hopeless else (middle + 1, high)
        is_open[order[max(low, 1) :]] = False
        return is_open

    def children(self, node: _BranchNode, found: MasterState) -> list[_Branch]:
        """The two sides of the branch that past branches suggest will lower the bound most."""
        total = self.features @ found.counts
        below = total - np.floor(total)
        per_step = self.loss / self.tries
        promise = np.maximum(per_step[0] * below, 1e-9) * np.maximum(per_step[1] * (1 - below), 1e-9)
        is_fractional = (below > _WHOLE) & (below < 1 - _WHOLE)
        if not is_fractional.any():
            return []
        feature = int(np.argmax(np.where(is_fractional, promise, -1.0)))
        floor = int(total[feature])
        part = float(below[feature])
        return [_Branch(feature, 1, floor, part), _Branch(feature, -1, -floor - 1, 1 - part)]

    def child(self, node: _BranchNode, found: MasterState, is_open: Bools, branch: _Branch) -> _BranchNode | None:
        others = tuple(one for one in node.branches if one[:2] != branch[:2])
        if branch.sign > 0 and branch.limit == 0:
            is_open = is_open & (self.features[branch.feature] == 0)
        needs = (self.features[one.feature, is_open].any() for one in (*others, branch) if one.sign < 0)
        return _BranchNode((*others, branch), is_open, found) if is_open.any() and all(needs) else None

    def run(self, start: MasterState, work_limit: int) -> tuple[float, bool]:
        """Best first. Returns the bound, and whether a limit ended the search."""
        order = itertools.count()
        settled = -math.inf
        visited = 0
        heap = [(-start.bound, 0, _BranchNode((), np.ones(len(self.listing.kind), bool), start))]
        while heap and -heap[0][0] > self.value + self.tolerance:
            is_tired = self.generator.work >= work_limit * (1 if self.best else 4) or self.generator.control.expired()
            if is_tired and visited > (0 if self.best else 50):
                return max(settled, -heap[0][0]), True
            node = heapq.heappop(heap)[2]
            found = self.relax(node)
            visited = visited + 1
            branches = self.children(node, found) if found.bound > self.value + self.tolerance else []
            if found.bound > self.value and (not branches or visited < 10 or visited % 4 == 0):
                self.try_counts(self.rounded(found.counts), found)
            if not branches:
                settled = max(settled, found.bound)
                continue
            is_open = self._still_open(node, found)
            for child in filter(None, (self.child(node, found, is_open, branch) for branch in branches)):
                heapq.heappush(heap, (-found.bound, -next(order), child))
        return max(settled, -heap[0][0] if heap else -math.inf), False

    def tidied(self, best: MasterState) -> MasterState:
        """Hand out what the fairness rule leaves idle, and drop slivers."""
        traffic = self.component.traffic
        generator = self.generator
        limits = _fixed(best.counts)
        start = best._replace(bound=math.inf)
        candidates = [best, generator.solve(traffic, limits, start, -math.inf, min(self.accuracy, 1e-7))]
        best = max(candidates, key=lambda one: one.value)
        if traffic.may_leave_idle():
            held = traffic.holding(traffic.rates(generator.supply(best.patterns, best.time)))
            full = generator.solve(held, limits, best._replace(bound=math.inf), -math.inf, 1e-6)
            value = traffic.score(generator.supply(full.patterns, full.time))
            best = full._replace(value=value) if value >= best.value - 3e-5 else best
        return best


def _counts_of(component: InterferenceComponent, listing: ActivationSets, state: Masks) -> Floats:
    """For each segment, a listed vector that allows all that the given states do."""
    lacking = links_that_run(component.graph, state.T).astype(float) @ ~listing.runs.T
    lacking[listing.class_of[:, None] != listing.kind] = np.inf
    return np.bincount(lacking.argmin(axis=1), minlength=len(listing.kind)).astype(float)


def _bands(search: _BranchAndPrice, best: MasterState) -> SubbandSchedule:
    """Each vector's segments share its patterns out in turn, so that few are cut in two."""
    listing = search.listing
    vector_of_segment = np.empty(len(listing.class_of), np.int64)
    vector_of_segment[np.argsort(listing.class_of, kind="stable")] = np.repeat(
        np.arange(len(best.counts)), best.counts.astype(int)
    )
    segment = []
    pattern = []
    time = []
    for vector in np.flatnonzero(best.counts):
        segments = np.flatnonzero(vector_of_segment == vector)
        own = search.generator.vector_of(best.patterns) == vector
        ends = np.cumsum(best.time[own])
        segment_ends = listing.time[vector] * np.arange(1, len(segments) + 1)
        edges = np.union1d(np.minimum(ends, segment_ends[-1]), segment_ends)
        middle = edges - np.diff(edges, prepend=0) / 2
        segment.append(segments[np.searchsorted(segment_ends, middle)])
        pattern.append(best.patterns[own][np.minimum(np.searchsorted(ends, middle), len(ends) - 1)])
        time.append(np.diff(edges, prepend=0))
    chosen = np.concatenate(pattern)
    times = np.concatenate(time)
    carried = listing.rate[chosen] * times[:, None]
    bands = SubbandSchedule(
        listing.state[vector_of_segment].T.copy(), np.concatenate(segment), times, listing.pattern[chosen], carried
    )
    order = np.argsort(bands.segment, kind="stable")
    return bands.taken(order[times[order] > _TIME_TOLERANCE])


def branch_and_price(
    component: InterferenceComponent, listing: ActivationSets, state: Masks, link_price: Floats, bound: float,
    tolerance: float, work_limit: int, control: StopToken,
) -> BranchAndPriceResult:  # fmt: skip
    """`state`, `link_price` and `bound` are those of the schedule without interference."""
    search = _BranchAndPrice(component, listing, tolerance, control)
    nothing = np.empty(0)
    start = MasterState(bound, -math.inf, np.empty(0, np.int64), nothing, nothing, link_price, nothing, math.inf)
    search.try_counts(_counts_of(component, listing, state), start)
    bound, is_cut_short = search.run((search.best or start)._replace(bound=bound), work_limit)
    if search.best is None:
        return BranchAndPriceResult(None, -math.inf, bound, link_price, is_cut_short)
    best = search.tidied(search.best)
    return BranchAndPriceResult(
        _bands(search, best), best.value, max(bound, search.value), search.best.link_price, is_cut_short
    )
