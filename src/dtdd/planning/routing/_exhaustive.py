"""The best tree of a tiny case, by scheduling every tree that prices cannot rule out.

Any prices on the stations' airtime bound every tree at once: each flow buys what it wants at its path's price.
The prices of the trees that are solved serve for that, so most trees never are.
"""

import math

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.model._fairness import score_from, utility_of
from dtdd.model._names import DL, SDM, UL
from dtdd.model.frame._loads import ACCESS_SIDE, LOADS
from dtdd.planning.routing._all_trees import Trees, all_trees
from dtdd.planning.routing._graph import Flows, graph_for
from dtdd.planning.routing._least_loss import TreeChoices, coverage
from dtdd.planning.routing._local_search import finite_alpha
from dtdd.planning.routing.kernels._branches import NONE, Branches, attach, tree_under
from dtdd.scheduling.isolated._tree_scores import TreeScorer

_MOST_SOLVES = 20_000  # At the usual effort.
_BETTER = 3e-5  # As a difference of scores: more than the scorer's tolerance.


class _Judge:
    """A tree's worth is its utility, or under max-min its level."""

    def __init__(self, choices: TreeChoices, traffic: Flows, rule: Ints, slots: int, alpha: float) -> None:
        self.choices = choices
        self.traffic = traffic
        self.rule = rule
        self.alpha = alpha
        self._scorer = TreeScorer(slots)
        self._nodes = np.arange(len(rule))

    def worth(self, choice: Ints, to_beat: float) -> tuple[float, Floats]:
        """What a tree is worth if that passes `to_beat`, and its prices [nodes, loads]."""
        graph = graph_for(self.choices, self.traffic, self.traffic.served_by(self.choices, choice))
        branches = Branches.empty(len(choice))
        price = np.zeros((len(choice), LOADS))
        busy = []
        attach(graph, branches, self._nodes, choice)
        for donor in np.flatnonzero(self.choices.is_donor).tolist():
            tree, stations, ues = tree_under(graph, branches, donor, self._nodes.copy())
            if len(ues):
                relaxed = self._scorer.solve_relaxation(tree, self.rule[stations], finite_alpha(self.alpha))
                price[stations] = relaxed.price
                busy.append((tree, self.rule[stations], relaxed))
        if not busy or any(relaxed.overload_symbols for _, _, relaxed in busy):
            return -math.inf, price
        if self.alpha == math.inf:
            cutoff = math.log(to_beat) if to_beat > 0 else -math.inf
            score = min(self._scorer.schedule_score(tree, rule, self.alpha, cutoff) for tree, rule, _ in busy)
            return math.exp(score) if score > -math.inf else score, price
        if sum(utility_of(self.alpha, relaxed.score, tree.weight.sum()) for tree, _, relaxed in busy) <= to_beat:
            return -math.inf, price
        scores = [(self._scorer.schedule_score(tree, rule, self.alpha), tree.weight.sum()) for tree, rule, _ in busy]
        return sum(utility_of(self.alpha, *one) if one[0] > -math.inf else -math.inf for one in scores), price

    def beyond(self, worth: float) -> float:
        """The least worth that counts as better."""
        if not math.isfinite(worth):
            return worth
        weight = float(self.traffic.weight.sum())
        return utility_of(self.alpha, score_from(self.alpha, worth, weight) + _BETTER, weight)


def _valid_prices(price: Floats, is_sdm: Bools) -> tuple[Floats, float]:
    """Prices on whole frames' worth of airtime, and the most that they can collect."""
    price = np.where(is_sdm[:, None], price, price.max(axis=1, keepdims=True))
    by_mode = np.maximum(price[:, DL] + price[:, ACCESS_SIDE + UL], price[:, UL] + price[:, ACCESS_SIDE + DL])
    return price, float(np.where(is_sdm, by_mode, price[:, 0]).sum())


def _surplus(judge: _Judge, flow: int, path: Floats, most_mbps: Floats, level: float) -> Floats:
    """The most that a flow can gain at a price. Under max-min it must buy the level, and gains nothing by it."""
    alpha = judge.alpha
    traffic = judge.traffic
    weight = traffic.weight[flow]
    least = traffic.min_mbps[flow]
    demand = traffic.demand_mbps[flow]
    if alpha == math.inf:
        needed = max(min(weight * level, demand), least)
        return np.where(needed <= most_mbps, -needed * path, -np.inf)
    rate = np.maximum(np.minimum((weight / path) ** (1 / max(alpha, 1e-9)), np.minimum(most_mbps, demand)), least)
    return np.asarray(weight * (np.log(rate) if alpha == 1 else rate ** (1 - alpha) / (1 - alpha)) - rate * path)


def _margins(judge: _Judge, trees: Trees, alive: Ints, price: Floats, to_beat: float) -> Floats:
    """A bound on each tree's worth. Under max-min, a figure that passes `to_beat` only if the tree might."""
    backbones = trees.backbones
    links = judge.choices.links
    price, paid = _valid_prices(price, judge.rule == SDM)
    with np.errstate(all="ignore"):
        hop = (price[links.parent, ACCESS_SIDE:] + price[links.child, :ACCESS_SIDE]) / links.capacity_mbps
        rows = np.arange(len(backbones.link))[:, None]
        path = np.zeros(backbones.is_open.shape)
        for _ in range(backbones.depth.max()):
            path = np.where((backbones.link != NONE)[:, :, None], path[rows, backbones.parent] + hop[backbones.link], 0)
        total = np.full(len(alive), paid)
        for flow, (ue, direction) in enumerate(zip(judge.traffic.node, judge.traffic.direction, strict=True)):
            own = np.flatnonzero(links.child == ue)
            up = links.parent[own]
            most_mbps = links.capacity_mbps[own, direction]
            gain = np.zeros((len(rows), len(links.child) + 1))  # The last column is for no link.
            surplus = _surplus(judge, flow, path[:, up, direction] + hop[own, direction], most_mbps, max(to_beat, 0.0))
            gain[:, own] = np.where(backbones.is_open[:, up, direction] & (most_mbps > 0), surplus, 0.0)
            total += gain[trees.backbone[alive], trees.ue_link[alive, np.searchsorted(trees.ues, ue)]]
    if judge.alpha == math.inf:
        total = to_beat * (1 + total / max(paid, 1e-300)) if to_beat > 0 else np.where(total < 0, -np.inf, np.inf)
    return np.where(np.isnan(total), np.inf, total)


def best_of_all(
    choices: TreeChoices, traffic: Flows, rule: Ints, slots: int, alpha: float, known: Ints, effort: float
) -> Ints:
    """The best of the trees that serve the most. It is `known` unless another is better, or the case is too large."""
    covered = coverage(choices, known)
    if not len(traffic.node) or (trees := all_trees(choices, covered)) is None or not len(trees.backbone):
        return known
    judge = _Judge(choices, traffic, rule, slots, alpha)
    best = known
    worth, price = judge.worth(known, -math.inf)
    to_beat = -math.inf if coverage(choices, trees.choice(0)) > covered else judge.beyond(worth)
    alive = np.arange(len(trees.backbone))
    bound = np.full(len(trees.backbone), np.inf)
    solves = 0
    while len(alive) and solves < effort * _MOST_SOLVES and to_beat < math.inf:
        margins = _margins(judge, trees, alive, price, to_beat)
        bound = margins if alpha == math.inf else np.minimum(bound, margins)
        order = np.argsort(-bound, kind="stable")[: np.count_nonzero(bound > to_beat)]
        batch = 1 + solves // 20  # New prices cost more than a solve, so they are used ever more seldom.
        for tree in alive[order[:batch]].tolist():
            worth, price = judge.worth(trees.choice(tree), to_beat)
            if worth > to_beat:
                best = trees.choice(tree)
                to_beat = judge.beyond(worth)
        alive = alive[order[batch:]]
        bound = bound[order[batch:]]
        solves = solves + batch
    return best
