"""Admission control: which of a tree's guarantees to keep when not all of them fit."""

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.model.network._tree import Tree
from dtdd.scheduling.isolated._problem import TreeProblem
from dtdd.scheduling.isolated.kernels._packing import ALL_FIT, pack_rates
from dtdd.scheduling.isolated.kernels._rules import derive_rules, first_overloaded


def _guaranteed_airtime(tree: Tree) -> Floats:
    """Return the airtime that each flow's guarantee takes, over all its hops."""
    path_cost = tree.backhaul_cost.copy()
    for station in range(1, len(tree.parent)):
        path_cost[station] += path_cost[tree.parent[station]]
    return np.asarray(tree.min_mbps * (tree.access_cost + path_cost[tree.station, tree.direction]))


def _fits(problem: TreeProblem, min_mbps: Floats) -> bool:
    """Return whether a quick packing finds slots for some guarantees."""
    tree = problem.tree._replace(min_mbps=min_mbps)
    rules = derive_rules(tree, problem.grid, problem.alpha)
    if first_overloaded(rules) >= 0:
        return False
    return pack_rates(tree, problem.grid, rules, min_mbps, rules.min_symbols).failed_station == ALL_FIT


def admitted_flows(problem: TreeProblem, headroom: float = 1.0) -> Bools:
    """Return which flows keep their guarantees: each in turn that still fits, from the least airtime to the most.

    Each guarantee is counted `headroom` times over, for what the problem does not show, such as interference.
    """
    tree = problem.tree
    is_admitted: Bools = tree.min_mbps == 0

    def admit(flows: Ints) -> None:
        """Try all the flows at once, and then each half, which is quicker than one by one."""
        is_admitted[flows] = True
        if _fits(problem, tree.min_mbps * is_admitted * headroom):
            return
        is_admitted[flows] = False
        if len(flows) > 1:
            admit(flows[: len(flows) // 2])
            admit(flows[len(flows) // 2 :])

    by_airtime = np.argsort(_guaranteed_airtime(tree), kind="stable")
    admit(by_airtime[~is_admitted[by_airtime]])
    return is_admitted
