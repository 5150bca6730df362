"""Choose the tree by local search, with the scheduler's own prices saying which moves are worth a solve.

Moves are first scored by the scheduler's relaxation, then, as far as the work allows, by real schedules.
Work is counted and bounded in proportion to the network, so the result is repeatable and the time linear.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.model._fairness import utility_of
from dtdd.model.network._tree import Tree
from dtdd.planning.routing._least_loss import TreeChoices, coverage, grow
from dtdd.planning.routing.kernels._branches import NONE, Branches, CandidateGraph, attach, tree_under
from dtdd.planning.routing.kernels._moves import NodePrices, absorb, best_pair, next_move
from dtdd.scheduling.isolated._tree_scores import RelaxedScore, TreeScorer

_WORK_PER_NODE = 60_000
_LEAST_WORK = 6_000_000
_PAIR_WORK = 300  # What it takes to look for one pair of moves.
_SMALL = 120  # Nodes in a tree whose real schedule is quick enough to score moves by.
_NODES_PER_MOVE = 250  # A larger tree takes several moves to a solve.
_MAX_MIN_ALPHA = 4.0


def finite_alpha(alpha: float) -> float:
    """A stand-in for max-min, whose utility most moves would not change."""
    return _MAX_MIN_ALPHA if alpha == math.inf else alpha


class _ScoredTree(NamedTuple):
    tree: Tree
    stations: Ints
    ues: Ints
    relaxed: RelaxedScore
    overload: float  # Symbols that the guarantees lack. Any is worse than any loss of utility.
    relaxed_utility: float
    utility: float


@dataclass
class _Trial:
    """Moves that were made but not yet judged."""

    undo: list[tuple[int, int]] = field(default_factory=list)  # Each node, and the link that it left.
    donors: set[int] = field(default_factory=set)


def _worth(trees: list[_ScoredTree]) -> tuple[float, float]:
    return -sum(one.overload for one in trees), sum(one.utility for one in trees)


def _is_better(new: tuple[float, float], old: tuple[float, float]) -> bool:
    return new > (old[0], old[1] + 1e-7 * abs(old[1]))


class TreeSearch:
    """Every move keeps serving the flows of the graph."""

    def __init__(self, choices: TreeChoices, graph: CandidateGraph, rule: Ints, slots: int, alpha: float) -> None:
        self.choices = choices
        self.graph = graph
        self.rule = rule
        self.alpha = finite_alpha(alpha)
        nodes = len(rule)
        self.branches = Branches.empty(nodes)
        self.market = NodePrices.empty(nodes)
        self.scorer = TreeScorer(slots)
        self.queue = np.empty(nodes, np.int64)
        self.floor = np.zeros(nodes)
        self.movable = np.flatnonzero(np.diff(graph.first_link) > 1)
        self.trees: dict[int, _ScoredTree] = {}
        self.rng = np.random.default_rng(0)
        self.exact = False

    @property
    def choice(self) -> Ints:
        return self.branches.link.copy()

    def _relax(self, donor: int) -> _ScoredTree:
        tree, stations, ues = tree_under(self.graph, self.branches, donor, self.queue)
        relaxed = self.scorer.solve_relaxation(tree, self.rule[stations], self.alpha)
        utility = utility_of(self.alpha, relaxed.score, float(tree.weight.sum()))
        return _ScoredTree(tree, stations, ues, relaxed, relaxed.overload_symbols, utility, utility)

    def _scheduled(self, one: _ScoredTree) -> _ScoredTree:
        if one.overload or not len(one.ues):
            return one
        if (score := self.scorer.schedule_score(one.tree, self.rule[one.stations], self.alpha)) == -math.inf:
            return one._replace(overload=0.5)
        return one._replace(utility=utility_of(self.alpha, score, float(one.tree.weight.sum())))

    def _keep(self, donor: int, one: _ScoredTree) -> None:
        self.trees[donor] = one
        self.floor[donor] = -math.inf if one.overload else 1.5 * (one.utility - one.relaxed_utility)
        absorb(one.tree, one.stations, one.ues, one.relaxed.rate_mbps, one.relaxed.price, self.market)

    def _forget(self, nodes: Ints | slice) -> None:
        for column, blank in zip(self.market, NodePrices.empty(1), strict=True):
            column[nodes] = blank

    def start(self, choice: Ints) -> None:
        attach(self.graph, self.branches, np.arange(len(choice)), choice)
        self._forget(slice(None))
        for donor in np.flatnonzero(self.choices.is_donor).tolist():
            one = self._relax(donor)
            self._keep(donor, self._scheduled(one) if self.exact else one)

    def _settle(self, trial: _Trial, forced: bool = False) -> bool:
        """Keep the moves just made if they help, or else undo them."""
        donors = trial.donors - {NONE}
        before = _worth([self.trees[donor] for donor in donors])
        trees = [self._relax(donor) for donor in donors]
        if self.exact and (forced or _is_better(_worth(trees), before)):
            trees = [self._scheduled(one) for one in trees]
        if forced or _is_better(_worth(trees), before):
            for donor, one in zip(donors, trees, strict=True):
                self._keep(donor, one)
            return True
        attach(self.graph, self.branches, *np.array(trial.undo[::-1]).T.copy())
        return False

    def _move(self, trial: _Trial, node: int, link: int) -> None:
        trial.undo.append((node, int(self.branches.link[node])))
        trial.donors.add(int(self.market.donor[node]))
        if link != NONE:
            trial.donors.add(int(self.market.donor[self.graph.parent[link]]))
        attach(self.graph, self.branches, np.array([node]), np.array([link]))

    def _sweep(self, refused: Floats, tiny: float, work_limit: int) -> int:
        """Offer every node its best move. Returns how many trials helped."""
        order = self.rng.permutation(self.movable)
        at = 0
        kept = 0
        is_limited = self.graph.max_hops < len(self.rule)
        while at < len(order) and self.scorer.work < work_limit:
            trial = _Trial()
            tried = list[int]()
            is_idle = True
            batch = 1
            while len(tried) < batch:
                at, link, promise = next_move(
                    self.graph, self.branches, self.market, order, at, self.floor, refused, tiny
                )
                if link == NONE:
                    break
                node = int(order[at])
                self._move(trial, node, link)
                refused[link] = promise + max(abs(promise), 1e-9) if promise > 0 else 0.0
                tried.append(link)
                is_idle = is_idle and not self.market.flows[node].any()
                one = self.trees[int(self.market.donor[node])]
                # Heights are stale after a relay moves, so under a hop limit it ends the batch.
                batch = 0 if is_limited and not self.graph.is_ue[node] else 1 + len(one.ues) // (2 * _NODES_PER_MOVE)
                at += batch > 1
            if tried and self._settle(trial, is_idle):
                kept += not is_idle
                at += batch <= 1
                refused[tried] = -math.inf
        return kept

    def _try_pair(self, node: int, link: int) -> bool:
        pair = best_pair(self.graph, self.branches, self.market, node, link)
        self.scorer.work += _PAIR_WORK
        if (
            pair.link == NONE
            or pair.promise <= self.floor[self.market.donor[node]] + 0.01 * self.market.spend[node].sum()
        ):
            return False
        trial = _Trial()
        self._move(trial, node, link)
        self._move(trial, pair.other, pair.other_link)
        if (is_kept := self._settle(trial)) and pair.other_link == NONE:
            self._forget(np.array([pair.other]))
        return is_kept

    def _sweep_pairs(self, work_limit: int) -> int:
        """Swap, push a child aside, bring in a relay, or turn a backhaul round. Returns how many pairs helped."""
        kept = 0
        first_link = self.graph.first_link
        for node in self.rng.permutation(self.movable).tolist():
            if self.scorer.work < work_limit and self.market.flows[node].any():
                links = range(first_link[node], first_link[node + 1])
                kept += any(self._try_pair(node, link) for link in links if link != self.branches.link[node])
        return kept

    def descend(self, work_limit: int) -> None:
        """Boldest promises first, and pairs of moves last, until nothing helps."""
        few = len(self.movable) // 100
        while True:
            refused = np.full(len(self.graph.parent), -math.inf)
            for tiny in (-0.01,) if self.exact else (0.3, 0.1, 0.03, 0.003):
                while self._sweep(refused, tiny, work_limit) > few:
                    if self.exact:
                        refused[:] = -math.inf
            if not self._is_constrained() or self._sweep_pairs(work_limit) <= few:
                return

    def _is_constrained(self) -> bool:
        """Otherwise single moves reach whatever pairs do, for less work."""
        is_limited = min(self.graph.max_hops, self.graph.max_children) < len(self.rule)
        return is_limited or bool(self.graph.is_pinned.any() or self.graph.min_mbps.any())

    def _kick(self) -> None:
        """A few moves at random, to leave a local optimum."""
        anything = np.full(len(self.rule), -math.inf)
        for _ in range(self.rng.integers(2, 5)):
            refused = np.where(self.rng.random(len(self.graph.parent)) < 0.5, math.inf, -math.inf)
            order = self.rng.permutation(self.movable)
            move = next_move(self.graph, self.branches, self.market, order, 0, anything, refused, 0.0)
            if move.link != NONE:
                self._move(trial := _Trial(), int(order[move.at]), move.link)
                self._settle(trial, forced=True)

    def optimise(self, start: Ints, effort: float) -> Ints:
        nodes = len(start)
        links = len(self.graph.parent)
        work_limit = int(effort * max(_WORK_PER_NODE * nodes, _LEAST_WORK))
        self.start(start)
        self.descend(work_limit)
        if max(len(one.stations) + len(one.ues) // 2 for one in self.trees.values()) > _SMALL:
            return self.choice
        self.exact = True
        best = start
        most = (-math.inf, -math.inf)
        covered = coverage(self.choices, start)
        self.start(self.choice)
        for attempt in range(int(effort * 6 * len(self.movable)) + 1):
            self.descend(work_limit)
            if (worth := _worth(list(self.trees.values()))) > most:
                best = self.choice
                most = worth
            if self.scorer.work >= work_limit:
                break
            fresh = (
                grow(self.choices, self.rng.random(links), self.rng.random(links) < 0.5) if attempt % 4 == 3 else best
            )
            self.start(fresh if fresh is best or self._carries_all(fresh, covered) else best)
            self._kick()
        self.exact = False
        return best

    def _carries_all(self, choice: Ints, covered: int) -> bool:
        flows = np.diff(self.graph.first_flow).reshape(-1, 2) > 0
        return coverage(self.choices._replace(needs=flows), choice) == coverage(self.choices, choice) == covered

    def station_prices(self) -> Floats:
        """Positive at every station, as a start for the bound."""
        price = self.market.price.max(axis=1)
        return np.where(
            self.graph.is_ue, 0.0, np.maximum(price, 0.02 * price.sum() / (~self.graph.is_ue).sum() + 1e-12)
        )

    def top_down(self) -> Ints:
        order = np.argsort(self.market.depth % (len(self.rule) + 1), kind="stable")
        return order[~self.choices.is_donor[order]]
