"""Run the annealing. Its work is counted, and is shared among the same chains however many cores there are."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from dtdd._cores import cores
from dtdd.planning.selection._problem import Posed, Tree
from dtdd.planning.selection.kernels._annealing import anneal
from dtdd.planning.selection.kernels._build import AIRTIME, COST, UNSERVED, Build, Problem
from dtdd.planning.selection.kernels._joining import Scratch

_CHAINS = 2
_STEPS = 40
_WORK_PER_POINT = 1_500_000
_WORK_RANGE = (1_000_000, 900_000_000)
_FULL_SIZE = 40  # With fewer points there is far less to try.
Watcher = Callable[[Tree], None]


class Cooling(NamedTuple):
    """Temperatures are in usual costs."""

    first: float
    last: float
    work: float  # A part of a whole search's.


AFRESH, GENTLY = Cooling(0.35, 0.04, 1.0), Cooling(0.06, 0.02, 0.15)


class _Chain:
    def __init__(self, problem: Problem, start: Tree, seed: int) -> None:
        self.problem, self.start, self.scratch = problem, start, Scratch.empty(len(problem.worth), seed)
        self.now, self.trial, self.best = (Build.empty(problem) for _ in range(3))

    def run(self, temperature: float, until_work: int) -> None:
        anneal(self.problem, self.now, self.trial, self.best, self.scratch, temperature, until_work, *self.start)

    def standing(self) -> tuple[float, ...]:
        return tuple(round(self.best.totals[total], 7) for total in (UNSERVED, COST, AIRTIME))


def searched(posed: Posed, start: Tree, cooling: Cooling, effort: float, watch: Watcher) -> Tree:
    """The best build found, which is no worse than what fits of `start`."""
    problem, points = posed.problem, len(posed.problem.points)
    if not points:
        return Tree.none(posed.nodes)
    whole = np.clip(_WORK_PER_POINT * points * min(points / _FULL_SIZE, 1), *_WORK_RANGE)
    chains = [_Chain(problem, posed.start_from(start), seed) for seed in range(_CHAINS)]
    chains[0].run(cooling.first, 1)  # On this thread, where compiling can be interrupted.
    with ThreadPoolExecutor(min(_CHAINS, cores())) as pool:
        for step, temperature in enumerate(np.geomspace(cooling.first, cooling.last, _STEPS).tolist(), 1):
            work = math.ceil(whole * effort * cooling.work * step / _STEPS)
            for job in [pool.submit(chain.run, temperature, work) for chain in chains]:
                job.result()
            watch(best := posed.tree_of(min(chains, key=_Chain.standing).best))
    return best


def searched_within_budget(posed: Posed, start: Tree, cost_per_point: float, effort: float, watch: Watcher) -> Tree:
    """First a point is worth little more than it costs to serve, so that thrift counts. Then all money may go."""
    problem = posed.problem
    is_ue = problem.points < posed.nodes
    worth = problem.worth.copy()
    if is_ue.any():
        ues = problem.points[is_ue]
        worth[ues] = np.ceil(1024 * 2 * cost_per_point * worth[ues] / worth[ues].mean()) / 1024
    heat = max(1.0, 2 * cost_per_point)
    cooling = Cooling(2 * heat * AFRESH.first, AFRESH.last, 1.0)
    thrifty = searched(posed._replace(problem=problem._replace(worth=worth)), start, cooling, effort, watch)
    return searched(posed, thrifty, GENTLY, effort, watch)
