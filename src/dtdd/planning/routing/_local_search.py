"""Choose the tree by iterated local search, with the scheduler's dual prices saying which moves are worth a solve.

Moves are first scored by the scheduler's relaxation, then, as far as the work allows, by real schedules.
Work is counted and bounded in proportion to the network, so the result is repeatable and the time linear.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.model._fairness import utility_of
from dtdd.model.network._tree import Tree
from dtdd.planning.routing._least_loss import greedy_choice
from dtdd.planning.routing._problem import RoutingProblem, coverage
from dtdd.planning.routing.kernels._forest import NONE, CandidateGraph, LinkedForest, extract_tree, relink_nodes
from dtdd.planning.routing.kernels._moves import NodePrices, best_move_pair, next_move, update_prices
from dtdd.runtime._progress import PacedProgress
from dtdd.scheduling.isolated._tree_scores import RelaxedScore, TreeScorer

_PROGRESS_LABEL = "Choosing parents"
_WORK_PER_NODE = 60_000
_MIN_WORK = 6_000_000
_PAIR_WORK = 300  # What it takes to look for one pair of moves.
_MAX_NODES_TO_SCHEDULE = 120  # In a tree whose real schedule is quick enough to score moves by.
_FLOWS_PER_MOVE = 500  # A larger tree takes several moves to a solve.
_MAX_MIN_ALPHA = 4.0
_UTILITY_TOLERANCE = 1e-7  # Relative.
# The gain that a move must promise, as a share of its node's spend, in each stage of a descent.
_RELAXED_GAIN_SHARES = (0.3, 0.1, 0.03, 0.003)
_SCHEDULED_GAIN_SHARES = (-0.01,)


def finite_alpha(alpha: float) -> float:
    """Return alpha, or a finite stand-in for max-min, whose utility most moves would not change."""
    return _MAX_MIN_ALPHA if alpha == math.inf else alpha


class _ScoredTree(NamedTuple):
    """A donor's tree, with its relaxation and its utility."""

    tree: Tree
    station_nodes: Ints
    flow_nodes: Ints
    relaxed: RelaxedScore
    overload_symbols: float  # What the guarantees lack. Any is worse than any loss of utility.
    relaxed_utility: float
    utility: float  # That of a real schedule, if one was made.


@dataclass
class _Trial:
    """Moves that were made but not yet judged."""

    undo: list[tuple[int, int]] = field(default_factory=list)  # Each node, and the link that it left.
    donors: set[int] = field(default_factory=set)  # Of the trees that changed.


def _objective(trees: Collection[_ScoredTree]) -> tuple[float, float]:
    """Return what the search maximises, in lexicographic order: minus the overload, and then the utility."""
    return -sum(scored.overload_symbols for scored in trees), sum(scored.utility for scored in trees)


def _is_better(after: tuple[float, float], before: tuple[float, float]) -> bool:
    minus_overload, utility = before
    return after > (minus_overload, utility + _UTILITY_TOLERANCE * abs(utility))


class TreeSearch:
    """Local search over the nodes' parents. Every move keeps serving the flows of the graph.

    `rule` [nodes] is each station's multiplexing rule.
    """

    def __init__(self, problem: RoutingProblem, graph: CandidateGraph, rule: Ints, slots: int, alpha: float) -> None:
        nodes = len(rule)
        self.graph = graph
        self._problem = problem
        self._rule = rule
        self._alpha = finite_alpha(alpha)
        self._forest = LinkedForest.empty(nodes)
        self._prices = NodePrices.empty(nodes)
        self._scorer = TreeScorer(slots)
        self._queue = np.empty(nodes, np.int64)
        self._min_gain = np.zeros(nodes)  # Per donor, what a move in its tree must promise.
        self._movable = np.flatnonzero(np.diff(graph.first_link) > 1)
        self._trees: dict[int, _ScoredTree] = {}  # By donor.
        self._rng = np.random.default_rng(0)
        self._uses_schedules = False  # To score moves, beside the relaxation.
        self._progress = PacedProgress(_PROGRESS_LABEL, 0)

    def _current_choice(self) -> Ints:
        return self._forest.link.copy()

    def _score_by_relaxation(self, donor: int) -> _ScoredTree:
        tree, station_nodes, flow_nodes = extract_tree(self.graph, self._forest, donor, self._queue)
        relaxed = self._scorer.solve_relaxation(tree, self._rule[station_nodes], self._alpha)
        utility = utility_of(self._alpha, relaxed.score, float(tree.weight.sum()))
        return _ScoredTree(
            tree=tree,
            station_nodes=station_nodes,
            flow_nodes=flow_nodes,
            relaxed=relaxed,
            overload_symbols=relaxed.overload_symbols,
            relaxed_utility=utility,
            utility=utility,
        )

    def _score_by_schedule(self, scored: _ScoredTree) -> _ScoredTree:
        """Replace a tree's utility by that of a real schedule. If none is found, it counts as slightly overloaded."""
        if scored.overload_symbols or not len(scored.flow_nodes):
            return scored
        score = self._scorer.schedule_score(scored.tree, self._rule[scored.station_nodes], self._alpha)
        if score == -math.inf:
            return scored._replace(overload_symbols=0.5)
        return scored._replace(utility=utility_of(self._alpha, score, float(scored.tree.weight.sum())))

    def _adopt(self, donor: int, scored: _ScoredTree) -> None:
        """Make a scored tree the donor's current one, and take over its prices."""
        self._trees[donor] = scored
        # A move that loses in the relaxation may still win back some of what rounding to whole slots costs.
        rounding_loss = scored.relaxed_utility - scored.utility
        self._min_gain[donor] = -math.inf if scored.overload_symbols else -1.5 * rounding_loss
        relaxed = scored.relaxed
        update_prices(
            scored.tree, scored.station_nodes, scored.flow_nodes, relaxed.rate_mbps, relaxed.price, self._prices
        )

    def _clear_prices(self, nodes: Ints | slice) -> None:
        for column, blank in zip(self._prices, NodePrices.empty(1), strict=True):
            column[nodes] = blank

    def reset(self, choice: Ints) -> None:
        """Make a choice of parents the current one, and score each donor's tree."""
        relink_nodes(self.graph, self._forest, np.arange(len(choice)), choice)
        self._clear_prices(slice(None))
        for donor in np.flatnonzero(self._problem.is_donor).tolist():
            scored = self._score_by_relaxation(donor)
            self._adopt(donor, self._score_by_schedule(scored) if self._uses_schedules else scored)

    def _accept_or_undo(self, trial: _Trial, always_accept: bool = False) -> bool:
        """Keep the moves just made if they help, or else undo them. Returns whether they were kept."""
        self._progress.show(self._scorer.work)
        donors = trial.donors - {NONE}
        before = _objective([self._trees[donor] for donor in donors])
        trees = [self._score_by_relaxation(donor) for donor in donors]
        if self._uses_schedules and (always_accept or _is_better(_objective(trees), before)):
            trees = [self._score_by_schedule(scored) for scored in trees]
        if always_accept or _is_better(_objective(trees), before):
            for donor, scored in zip(donors, trees, strict=True):
                self._adopt(donor, scored)
            return True
        nodes, old_links = np.array(trial.undo[::-1]).T.copy()
        relink_nodes(self.graph, self._forest, nodes, old_links)
        return False

    def _move(self, trial: _Trial, node: int, link: int) -> None:
        trial.undo.append((node, int(self._forest.link[node])))
        trial.donors.add(int(self._prices.donor[node]))
        if link != NONE:
            trial.donors.add(int(self._prices.donor[self.graph.parent[link]]))
        relink_nodes(self.graph, self._forest, np.array([node]), np.array([link]))

    def _batch_size(self, node: int) -> int:
        """Return how many moves may share one solve, now that a node has moved."""
        if self.graph.max_hops < len(self._rule) and not self.graph.is_ue[node]:
            return 1  # Heights are stale after a relay moves, so under a hop limit it ends the batch.
        return 1 + len(self._trees[int(self._prices.donor[node])].flow_nodes) // _FLOWS_PER_MOVE

    def _sweep(self, retry_gain: Floats, gain_share: float, work_limit: int) -> int:
        """Offer every node its best move, in random order. Returns how many trials helped.

        `retry_gain` [links] is what a link must promise to be tried again. It is updated.
        """
        order = self._rng.permutation(self._movable)
        position = 0
        improvements = 0
        while position < len(order) and self._scorer.work < work_limit:
            trial = _Trial()
            tried_links = list[int]()
            only_idle_relays = True
            batch_size = 1
            while len(tried_links) < batch_size:
                position, link, gain = next_move(
                    self.graph, self._forest, self._prices, order, position, self._min_gain, retry_gain, gain_share
                )
                if link == NONE:
                    break
                node = int(order[position])
                self._move(trial, node, link)
                retry_gain[link] = gain + max(gain, 1e-9) if gain > 0 else 0.0
                tried_links.append(link)
                only_idle_relays = only_idle_relays and not self._prices.flow_count[node].any()
                batch_size = self._batch_size(node)
                if batch_size > 1:
                    position += 1
            if tried_links and self._accept_or_undo(trial, always_accept=only_idle_relays):
                if not only_idle_relays:
                    improvements += 1
                if batch_size == 1:  # Had a lone move failed, its node would be offered its next best.
                    position += 1
                retry_gain[tried_links] = -math.inf
        return improvements

    def _try_pair(self, node: int, link: int) -> bool:
        """Try moving a node to a link, together with the best second move. Returns whether that was kept."""
        pair = best_move_pair(self.graph, self._forest, self._prices, node, link)
        self._scorer.work += _PAIR_WORK
        if pair.link == NONE:
            return False
        if pair.gain <= self._min_gain[self._prices.donor[node]] + 0.01 * self._prices.spend[node].sum():
            return False
        trial = _Trial()
        self._move(trial, node, link)
        self._move(trial, pair.second_node, pair.second_link)
        is_accepted = self._accept_or_undo(trial)
        if is_accepted and pair.second_link == NONE:
            self._clear_prices(np.array([pair.second_node]))
        return is_accepted

    def _sweep_pairs(self, work_limit: int) -> int:
        """Offer every busy node pairs of moves, and return how many helped.

        A pair swaps two nodes, pushes a child aside, brings in a relay, or turns a backhaul round.
        """
        improvements = 0
        first_link = self.graph.first_link
        for node in self._rng.permutation(self._movable).tolist():
            if self._scorer.work < work_limit and self._prices.flow_count[node].any():
                for link in range(first_link[node], first_link[node + 1]):
                    if link != self._forest.link[node] and self._try_pair(node, link):
                        improvements += 1
                        break
        return improvements

    def _descend(self, work_limit: int) -> None:
        """Make moves until hardly any helps: the largest promised gains first, and pairs of moves last."""
        negligible = len(self._movable) // 100
        while True:
            retry_gain = np.full(len(self.graph.parent), -math.inf)
            for gain_share in _SCHEDULED_GAIN_SHARES if self._uses_schedules else _RELAXED_GAIN_SHARES:
                while self._sweep(retry_gain, gain_share, work_limit) > negligible:
                    if self._uses_schedules:
                        retry_gain[:] = -math.inf
            if not self._is_constrained() or self._sweep_pairs(work_limit) <= negligible:
                return

    def _is_constrained(self) -> bool:
        """Whether there are limits, pins or guarantees. Otherwise single moves reach whatever pairs do."""
        is_limited = min(self.graph.max_hops, self.graph.max_children) < len(self._rule)
        return is_limited or bool(self.graph.is_pinned.any() or self.graph.min_mbps.any())

    def _perturb(self) -> None:
        """Make a few moves at random, to leave a local optimum."""
        no_min_gain = np.full(len(self._rule), -math.inf)
        for _ in range(self._rng.integers(2, 5)):
            retry_gain = np.where(self._rng.random(len(self.graph.parent)) < 0.5, math.inf, -math.inf)  # Bars half.
            order = self._rng.permutation(self._movable)
            move = next_move(self.graph, self._forest, self._prices, order, 0, no_min_gain, retry_gain, 0.0)
            if move.link != NONE:
                trial = _Trial()
                self._move(trial, int(order[move.position]), move.link)
                self._accept_or_undo(trial, always_accept=True)

    def _random_restart(self, fallback: Ints, start_coverage: int) -> Ints:
        """Return a tree grown from random ranks if it serves just the graph's flows, or else the fallback."""
        links = len(self.graph.parent)
        choice = greedy_choice(self._problem, self._rng.random(links), self._rng.random(links) < 0.5)
        has_flow = np.diff(self.graph.first_flow).reshape(-1, 2) > 0
        flow_coverage = coverage(self._problem._replace(needs=has_flow), choice)
        return choice if flow_coverage == coverage(self._problem, choice) == start_coverage else fallback

    def optimise(self, start: Ints, effort: float) -> Ints:
        """Return the best choice of parents found from `start`.

        A descent on the relaxation comes first. If all trees are small, descents on real schedules follow, each from a
        perturbed copy of the best choice so far, or now and then of a random one.
        """
        work_limit = int(effort * max(_WORK_PER_NODE * len(start), _MIN_WORK))
        self._progress = PacedProgress(_PROGRESS_LABEL, work_limit)
        self.reset(start)
        self._descend(work_limit)
        largest = max(len(scored.station_nodes) + len(scored.flow_nodes) // 2 for scored in self._trees.values())
        if largest > _MAX_NODES_TO_SCHEDULE:
            return self._current_choice()
        self._uses_schedules = True
        best = start
        best_objective = (-math.inf, -math.inf)
        start_coverage = coverage(self._problem, start)
        self.reset(self._current_choice())
        for attempt in range(int(effort * 6 * len(self._movable)) + 1):
            self._descend(work_limit)
            objective = _objective(self._trees.values())
            if objective > best_objective:
                best = self._current_choice()
                best_objective = objective
            if self._scorer.work >= work_limit:
                break
            self.reset(self._random_restart(best, start_coverage) if attempt % 4 == 3 else best)
            self._perturb()
        self._uses_schedules = False
        return best

    def station_prices(self) -> Floats:
        """Return a price for each node's airtime, positive at every station, as a start for the Lagrangian bound."""
        price = self._prices.load_price.max(axis=1)
        min_price = 0.02 * price.sum() / (~self.graph.is_ue).sum() + 1e-12
        return np.where(self.graph.is_ue, 0.0, np.maximum(price, min_price))

    def nodes_by_depth(self) -> Ints:
        """Return all nodes but the donors: relays from the top down, and then those with no depth, such as UEs."""
        order = np.argsort(self._prices.depth % (len(self._rule) + 1), kind="stable")
        return order[~self._problem.is_donor[order]]
