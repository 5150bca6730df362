"""Choose the tree by local search, with the scheduler's own prices saying which moves are worth a solve.

Moves are first scored by the scheduler's relaxation, then, as far as the work allows, by real schedules.
Work is counted and bounded in proportion to the network, so the result is repeatable and the time linear.
"""

import math
from typing import NamedTuple

import numpy as np

from dtdd.model._arrays import ANY_LOAD, SYMBOLS, Floats, Ints, Tree
from dtdd.model._fairness import utility_of
from dtdd.planning._least_loss import Choices, coverage, grow
from dtdd.planning.kernels import _moves
from dtdd.planning.kernels._moves import CHILDREN, DEPTH, DONOR, FLOWS, HEIGHT, LINK, PRICE, Graph
from dtdd.scheduling._control import Control
from dtdd.scheduling._optimal import search_frame
from dtdd.scheduling._problem import NO_COUNTS, Problem
from dtdd.scheduling.kernels._rules import Grid, derive
from dtdd.scheduling.kernels._search import ROOT_ONLY, Layout, search

_CALL_WORK = 4_000  # What the interpreter adds to each solve.
_WORK_PER_NODE = 60_000
_LEAST_WORK = 6_000_000
_SMALL = 120  # Nodes in a tree whose real schedule is quick enough to score moves by.
_NODES_PER_MOVE = 250  # A larger tree takes several moves to a solve.
_ROOMY_SLOTS = 8
_MAX_MIN_ALPHA = 4.0  # Stands in for max-min, whose utility most moves would not change.


class _Solved(NamedTuple):
    tree: Tree
    stations: Ints
    ues: Ints
    layout: Layout
    grid: Grid
    overload: float  # Symbols that the guarantees lack. Any is worse than any loss of utility.
    relaxed: float
    utility: float


def _worth(trees: list[_Solved]) -> tuple[float, float]:
    return -sum(one.overload for one in trees), sum(one.utility for one in trees)


def _is_better(new: tuple[float, float], old: tuple[float, float]) -> bool:
    return new > (old[0], old[1] + 1e-7 * abs(old[1]))


class Router:
    def __init__(self, choices: Choices, graph: Graph, rule: Ints, slots: int, alpha: float) -> None:
        self.choices, self.graph, self.rule, self.slots = choices, graph, rule, slots
        self.alpha = _MAX_MIN_ALPHA if alpha == math.inf else alpha
        nodes = len(rule)
        self.shape, self.market = np.full((8, nodes), -1), np.zeros((nodes, 12))
        self.shape[[CHILDREN, HEIGHT]] = 0
        self.queue, self.floor = np.empty(nodes, np.int64), np.zeros(nodes)
        self.movable = np.flatnonzero(np.diff(graph.first_link) > 1)
        self.trees: dict[int, _Solved] = {}
        self.control, self.rng = Control(), np.random.default_rng(0)
        self.exact, self.work = False, 0

    @property
    def choice(self) -> Ints:
        return np.array(self.shape[LINK])

    def _grid(self, stations: Ints, slots: int) -> Grid:
        allowed = np.full((len(stations), slots), ANY_LOAD, np.uint8)
        return Grid(self.rule[stations], allowed, np.full(slots, SYMBOLS), slots * SYMBOLS)

    def _utility(self, tree: Tree, score: float) -> float:
        return utility_of(self.alpha, score, float(tree.weight.sum()))

    def _relax(self, donor: int) -> _Solved:
        tree, stations, ues = _moves.tree_under(self.graph, self.shape, donor, self.queue)
        eased, overload, grid = tree, 0.0, self._grid(stations, self.slots)
        while True:
            _, bound, work, _, layout, _, _ = search(
                eased, grid, self.alpha, 0.0, ROOT_ONLY, NO_COUNTS, False, self.control.stop
            )
            self.work += work + _CALL_WORK
            if bound > -math.inf or overload:
                utility = self._utility(tree, bound)
                return _Solved(tree, stations, ues, layout, grid, overload, utility, utility)
            least = derive(eased, grid, self.alpha).least
            overload = max(float(np.maximum(least.sum(axis=1) - grid.frame_symbols, 0).sum()), 1.0)
            eased, grid = (
                tree._replace(min_mbps=np.zeros(len(ues))),
                self._grid(stations, max(self.slots, _ROOMY_SLOTS)),
            )

    def _scheduled(self, one: _Solved) -> _Solved:
        if one.overload or not len(one.ues):
            return one
        found = search_frame(Problem(one.tree, one.grid, self.alpha, 2e-5, 300_000, self.control))
        self.work += found.work + _CALL_WORK
        return (
            one._replace(utility=self._utility(one.tree, found.value)) if found.layout else one._replace(overload=0.5)
        )

    def _keep(self, donor: int, one: _Solved) -> None:
        self.trees[donor] = one
        self.floor[donor] = -math.inf if one.overload else 1.5 * (one.utility - one.relaxed)
        _moves.absorb(one.tree, one.stations, one.ues, one.layout.rate_mbps, one.layout.price, self.shape, self.market)

    def start(self, choice: Ints) -> None:
        _moves.attach(self.graph, self.shape, np.arange(len(choice)), choice)
        self.shape[DONOR] = -1
        for donor in np.flatnonzero(self.choices.is_donor).tolist():
            one = self._relax(donor)
            self._keep(donor, self._scheduled(one) if self.exact else one)

    def _settle(self, undo: list[tuple[int, int]], donors: set[int], forced: bool = False) -> bool:
        """Keep the moves just made if they help, or else undo them."""
        before, trees = _worth([self.trees[donor] for donor in donors]), [self._relax(donor) for donor in donors]
        if self.exact and (forced or _is_better(_worth(trees), before)):
            trees = [self._scheduled(one) for one in trees]
        if forced or _is_better(_worth(trees), before):
            for donor, one in zip(donors, trees, strict=True):
                self._keep(donor, one)
            return True
        _moves.attach(self.graph, self.shape, *np.array(undo[::-1]).T.copy())
        return False

    def _move(self, node: int, link: int, undo: list[tuple[int, int]], donors: set[int]) -> None:
        undo.append((node, int(self.shape[LINK, node])))
        donors.update((int(self.shape[DONOR, node]), int(self.shape[DONOR, self.graph.parent[link]])))
        _moves.attach(self.graph, self.shape, np.array([node]), np.array([link]))

    def _sweep(self, refused: Floats, tiny: float, work_limit: int) -> int:
        order, at, kept = self.rng.permutation(self.movable), 0, 0
        limited = self.graph.max_hops < len(self.rule)
        while at < len(order) and self.work < work_limit:
            undo: list[tuple[int, int]] = []
            donors: set[int] = set()
            tried, idle, batch = [], True, 1
            while len(undo) < batch:
                at, link, promise = _moves.next_move(
                    self.graph, self.shape, self.market, order, at, self.floor, refused, tiny
                )
                if link < 0:
                    break
                node = int(order[at])
                self._move(node, link, undo, donors)
                refused[link] = promise + max(abs(promise), 1e-9) if promise > 0 else 0.0
                tried.append(link)
                idle = idle and not self.market[node, FLOWS:].any()
                one = self.trees[int(self.shape[DONOR, node])]
                # Heights are stale after a relay moves, so under a hop limit it ends the batch.
                batch = 0 if limited and not self.graph.is_ue[node] else 1 + len(one.ues) // (2 * _NODES_PER_MOVE)
                at += batch > 1
            if undo and self._settle(undo, donors, idle):
                kept += not idle
                at += batch <= 1
                refused[tried] = -math.inf
        return kept

    def descend(self, work_limit: int) -> None:
        """Boldest promises first, until no move helps."""
        refused = np.full(len(self.graph.parent), -math.inf)
        for tiny in (-0.01,) if self.exact else (0.3, 0.1, 0.03, 0.003):
            while self._sweep(refused, tiny, work_limit) > len(self.movable) // 100:
                if self.exact:
                    refused[:] = -math.inf

    def _kick(self) -> None:
        """A few moves at random, to leave a local optimum."""
        anything = np.full(len(self.rule), -math.inf)
        for _ in range(self.rng.integers(2, 5)):
            refused = np.where(self.rng.random(len(self.graph.parent)) < 0.5, math.inf, -math.inf)
            order = self.rng.permutation(self.movable)
            at, link, _ = _moves.next_move(self.graph, self.shape, self.market, order, 0, anything, refused, 0.0)
            if link >= 0:
                undo: list[tuple[int, int]] = []
                donors: set[int] = set()
                self._move(int(order[at]), link, undo, donors)
                self._settle(undo, donors, True)

    def optimise(self, start: Ints, effort: float) -> Ints:
        nodes, links = len(start), len(self.graph.parent)
        work_limit = int(effort * max(_WORK_PER_NODE * nodes, _LEAST_WORK))
        self.start(start)
        self.descend(work_limit)
        if max(len(one.stations) + len(one.ues) // 2 for one in self.trees.values()) > _SMALL:
            return self.choice
        self.exact = True
        best, most, covered = start, (-math.inf, -math.inf), coverage(self.choices, start)
        self.start(self.choice)
        for attempt in range(int(effort * 6 * len(self.movable)) + 1):
            self.descend(work_limit)
            if (worth := _worth(list(self.trees.values()))) > most:
                best, most = self.choice, worth
            if self.work >= work_limit:
                break
            fresh = (
                grow(self.choices, self.rng.random(links), self.rng.random(links) < 0.5) if attempt % 4 == 3 else best
            )
            self.start(fresh if fresh is best or self._carries_all(fresh, covered) else best)
            self._kick()
        self.exact = False
        self.start(best)
        return best

    def _carries_all(self, choice: Ints, covered: int) -> bool:
        flows = np.diff(self.graph.first_flow).reshape(-1, 2) > 0
        return coverage(self.choices._replace(needs=flows), choice) == coverage(self.choices, choice) == covered

    def station_prices(self) -> Floats:
        """Positive at every station that a donor reaches, as a start for the bound."""
        price = self.market[:, PRICE:FLOWS].max(axis=1)
        return np.where(
            self.graph.is_ue, 0.0, np.maximum(price, 0.02 * price.sum() / (~self.graph.is_ue).sum() + 1e-12)
        )

    def top_down(self) -> Ints:
        order = np.argsort(self.shape[DEPTH] % (len(self.rule) + 1), kind="stable")
        return order[~self.choices.is_donor[order]]
