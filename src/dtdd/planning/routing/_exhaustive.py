"""Find the best tree of a tiny case, by scheduling every tree that a Lagrangian bound cannot rule out.

Any prices on the stations' airtime bound every tree at once: each flow buys what it wants at its path's price.
The dual prices of the trees that are solved serve for that, so most trees never are.

A tree's objective is its utility or, under max-min fairness, its level: the lowest rate / weight.
"""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.model._fairness import score_from, utility_of
from dtdd.model._names import DL, SDM, UL
from dtdd.model.frame._loads import ACCESS_SIDE, LOADS
from dtdd.model.network._tree import Tree
from dtdd.planning.routing._all_trees import EnumeratedTrees, enumerate_trees
from dtdd.planning.routing._local_search import finite_alpha
from dtdd.planning.routing._problem import Flows, RoutingProblem, candidate_graph, coverage
from dtdd.planning.routing.kernels._forest import NONE, LinkedForest, extract_tree, relink_nodes
from dtdd.scheduling.isolated._tree_scores import RelaxedScore, TreeScorer

_MAX_SOLVES = 20_000  # At the default effort.
_SCORE_TOLERANCE = 3e-5  # What counts as better: more than the scorer's own tolerance.


class _RelaxedTree(NamedTuple):
    """A donor's tree that has flows, with its stations' multiplexing rules and its relaxation."""

    tree: Tree
    rule: Ints
    relaxed: RelaxedScore


class _ChoiceEvaluator:
    """Works out the objective of whole choices of parents."""

    def __init__(self, problem: RoutingProblem, flows: Flows, rule: Ints, slots: int, alpha: float) -> None:
        self.problem = problem
        self.flows = flows
        self.rule = rule
        self.alpha = alpha
        self._scorer = TreeScorer(slots)

    def evaluate(self, choice: Ints, cutoff: float) -> tuple[float, Floats]:
        """Return a choice's objective, and its dual prices [nodes, loads].

        An objective that cannot pass `cutoff` may be understated.
        """
        nodes = len(choice)
        graph = candidate_graph(self.problem, self.flows, choice)
        forest = LinkedForest.empty(nodes)
        relink_nodes(graph, forest, np.arange(nodes), choice)
        queue = np.empty(nodes, np.int64)
        price = np.zeros((nodes, LOADS))
        trees = []
        for donor in np.flatnonzero(self.problem.is_donor).tolist():
            tree, station_nodes, flow_nodes = extract_tree(graph, forest, donor, queue)
            if len(flow_nodes):
                rule = self.rule[station_nodes]
                relaxed = self._scorer.solve_relaxation(tree, rule, finite_alpha(self.alpha))
                price[station_nodes] = relaxed.price
                trees.append(_RelaxedTree(tree, rule, relaxed))
        if not trees or any(relaxed.overload_symbols for _, _, relaxed in trees):
            return -math.inf, price
        if self.alpha == math.inf:
            return self._max_min_level(trees, cutoff), price
        return self._utility(trees, cutoff), price

    def _max_min_level(self, trees: list[_RelaxedTree], cutoff: float) -> float:
        cutoff_score = math.log(cutoff) if cutoff > 0 else -math.inf
        score = min(self._scorer.schedule_score(tree, rule, self.alpha, cutoff_score) for tree, rule, _ in trees)
        return math.exp(score) if score > -math.inf else score

    def _utility(self, trees: list[_RelaxedTree], cutoff: float) -> float:
        if sum(utility_of(self.alpha, relaxed.score, tree.weight.sum()) for tree, _, relaxed in trees) <= cutoff:
            return -math.inf
        utilities = []
        for tree, rule, _ in trees:
            score = self._scorer.schedule_score(tree, rule, self.alpha)
            utilities.append(utility_of(self.alpha, score, tree.weight.sum()) if score > -math.inf else -math.inf)
        return sum(utilities)

    def cutoff_above(self, objective: float) -> float:
        """Return what a choice must pass to count as better than a given objective."""
        if not math.isfinite(objective):
            return objective
        weight = float(self.flows.weight.sum())
        return utility_of(self.alpha, score_from(self.alpha, objective, weight) + _SCORE_TOLERANCE, weight)


def _frame_prices(price: Floats, is_sdm: Bools) -> tuple[Floats, float]:
    """Return prices [nodes, loads] that hold for any tree, and the most that they charge for all stations' frames.

    A station's loads share one price, unless it is sdm: then two loads can run at once, when it sends or receives.
    """
    price = np.where(is_sdm[:, None], price, price.max(axis=1, keepdims=True))
    receive_price = price[:, DL] + price[:, ACCESS_SIDE + UL]
    transmit_price = price[:, UL] + price[:, ACCESS_SIDE + DL]
    return price, float(np.where(is_sdm, np.maximum(receive_price, transmit_price), price[:, 0]).sum())


def _surplus(flows: Flows, flow: int, alpha: float, path_price: Floats, max_mbps: Floats, level: float) -> Floats:
    """Return a flow's greatest utility(rate) - rate * price, at each path price.

    Under max-min it must buy the level, and gains no utility by it.
    """
    weight = flows.weight[flow]
    min_mbps = flows.min_mbps[flow]
    demand_mbps = flows.demand_mbps[flow]
    if alpha == math.inf:
        needed_mbps = max(min(weight * level, demand_mbps), min_mbps)
        return np.where(needed_mbps <= max_mbps, -needed_mbps * path_price, -np.inf)
    unconstrained_mbps = (weight / path_price) ** (1 / max(alpha, 1e-9))
    rate_mbps = np.maximum(np.minimum(unconstrained_mbps, np.minimum(max_mbps, demand_mbps)), min_mbps)
    utility = np.log(rate_mbps) if alpha == 1 else rate_mbps ** (1 - alpha) / (1 - alpha)
    return np.asarray(weight * utility - rate_mbps * path_price)


def _lagrangian_bounds(
    evaluator: _ChoiceEvaluator, trees: EnumeratedTrees, remaining: Ints, price: Floats, cutoff: float
) -> Floats:
    """Bound the objective of each remaining tree by its dual value: the price of all frames plus all flows' surpluses.

    Under max-min the result is no bound, but it passes `cutoff` for every tree that might.
    """
    backbones = trees.backbones
    links = evaluator.problem.links
    flows = evaluator.flows
    price, airtime_value = _frame_prices(price, evaluator.rule == SDM)
    with np.errstate(all="ignore"):
        link_price = (price[links.parent, ACCESS_SIDE:] + price[links.child, :ACCESS_SIDE]) / links.capacity_mbps
        rows = np.arange(len(backbones.link))[:, None]
        has_link = (backbones.link != NONE)[:, :, None]
        path_price = np.zeros(backbones.has_path.shape)
        for _ in range(backbones.depth.max()):
            path_price = np.where(has_link, path_price[rows, backbones.parent] + link_price[backbones.link], 0)
        dual_value = np.full(len(remaining), airtime_value)
        for flow, (ue, direction) in enumerate(zip(flows.node, flows.direction, strict=True)):
            ue_links = np.flatnonzero(links.child == ue)
            stations = links.parent[ue_links]
            max_mbps = links.capacity_mbps[ue_links, direction]
            ue_price = path_price[:, stations, direction] + link_price[ue_links, direction]
            ue_surplus = _surplus(flows, flow, evaluator.alpha, ue_price, max_mbps, max(cutoff, 0.0))
            surplus = np.zeros((len(rows), len(links.child) + 1))  # By backbone and link; the last is for no link.
            surplus[:, ue_links] = np.where(
                backbones.has_path[:, stations, direction] & (max_mbps > 0), ue_surplus, 0.0
            )
            dual_value += surplus[trees.backbone[remaining], trees.ue_link[remaining, np.searchsorted(trees.ues, ue)]]
    if evaluator.alpha != math.inf:
        bound = dual_value
    elif cutoff > 0:
        bound = cutoff * (1 + dual_value / max(airtime_value, 1e-300))
    else:
        bound = np.where(dual_value < 0, -np.inf, np.inf)
    return np.where(np.isnan(bound), np.inf, bound)


def search_exhaustively(
    problem: RoutingProblem, flows: Flows, rule: Ints, slots: int, alpha: float, incumbent: Ints, effort: float
) -> Ints:
    """Return the best of the choices of greatest coverage; or `incumbent`, if none is better or the case is large."""
    if not len(flows.node):
        return incumbent
    incumbent_coverage = coverage(problem, incumbent)
    trees = enumerate_trees(problem, incumbent_coverage)
    if trees is None or not len(trees.backbone):
        return incumbent
    evaluator = _ChoiceEvaluator(problem, flows, rule, slots, alpha)
    objective, price = evaluator.evaluate(incumbent, -math.inf)
    trees_cover_more = coverage(problem, trees.choice(0)) > incumbent_coverage
    cutoff = -math.inf if trees_cover_more else evaluator.cutoff_above(objective)
    remaining = np.arange(len(trees.backbone))
    bound = np.full(len(trees.backbone), np.inf)
    solves = 0
    while len(remaining) and solves < effort * _MAX_SOLVES and cutoff < math.inf:
        new_bound = _lagrangian_bounds(evaluator, trees, remaining, price, cutoff)
        bound = new_bound if alpha == math.inf else np.minimum(bound, new_bound)
        order = np.argsort(-bound, kind="stable")[: np.count_nonzero(bound > cutoff)]
        batch_size = 1 + solves // 20  # New bounds cost more than a solve, so they are worked out ever more seldom.
        for tree in remaining[order[:batch_size]].tolist():
            objective, price = evaluator.evaluate(trees.choice(tree), cutoff)
            if objective > cutoff:
                incumbent = trees.choice(tree)
                cutoff = evaluator.cutoff_above(objective)
        remaining = remaining[order[batch_size:]]
        bound = bound[order[batch_size:]]
        solves += batch_size
    return incumbent
