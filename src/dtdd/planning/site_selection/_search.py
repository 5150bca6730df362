"""Run the annealing. Its work is counted, and is shared among the same chains however many cores there are."""

import itertools
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from dtdd.planning.site_selection._instance import Deployment, SelectionInstance
from dtdd.planning.site_selection.kernels._annealing import anneal
from dtdd.planning.site_selection.kernels._build import AIRTIME, COST, DONOR, UNBUILT, UNSERVED, Build
from dtdd.planning.site_selection.kernels._joining import Scratch
from dtdd.runtime._threads import cores

_CHAINS = 2
_STEPS = 40
_WORK_PER_POINT = 850_000
_WORK_RANGE = (600_000, 400_000_000)
_FULL_SIZE = 40  # With fewer points there is far less to try.
_KICKS = 10
_MOST_POINTS_FOR_KICKS = 300
Watcher = Callable[[Deployment], None]


class Cooling(NamedTuple):
    """Temperatures are in usual costs."""

    first: float
    last: float
    work: float  # A part of a whole search's.


_SMALL = Cooling(0.7, 0.08, 1.0)
_LARGE = Cooling(0.3, 0.04, 1.0)
_AFTER_KICK = Cooling(0.35, 0.08, 0.16)
_GENTLY = Cooling(0.05, 0.02, 0.15)


class _Chain:
    def __init__(self, posed: SelectionInstance, start: Deployment, seed: int) -> None:
        problem = self.problem = posed.problem
        self.start = posed.start_from(start)
        self.scratch = Scratch.empty(len(problem.worth), seed)
        self.now, self.trial, self.best = (Build.empty(problem) for _ in range(3))

    def run(self, temperature: float, until_work: int) -> None:
        anneal(self.problem, self.now, self.trial, self.best, self.scratch, temperature, until_work, *self.start)

    def standing(self) -> tuple[float, ...]:
        return tuple(round(self.best.totals[total], 7) for total in (UNSERVED, COST, AIRTIME))


class Annealer:
    """`watch` is shown the best build so far, many times."""

    def __init__(self, posed: SelectionInstance, effort: float, watch: Watcher) -> None:
        self._posed = posed
        self._watch = watch
        self._seeds = itertools.count()
        self._points = points = len(posed.problem.points)
        self._work = effort * np.clip(_WORK_PER_POINT * points * min(points / _FULL_SIZE, 1), *_WORK_RANGE)

    def _cooled(
        self, starts: Sequence[tuple[SelectionInstance, Deployment]], cooling: Cooling, rival: _Chain | None = None
    ) -> _Chain:
        chains = [_Chain(posed, start, next(self._seeds)) for posed, start in starts]
        chains[0].run(cooling.first, 1)  # On this thread, where compiling can be interrupted.
        with ThreadPoolExecutor(min(_CHAINS, cores())) as pool:
            for step, temperature in enumerate(np.geomspace(cooling.first, cooling.last, _STEPS).tolist(), 1):
                work = max(math.ceil(self._work * cooling.work * step / _STEPS), 1)
                for job in [pool.submit(chain.run, temperature, work) for chain in chains]:
                    job.result()
                best = min([rival, *chains] if rival else chains, key=_Chain.standing)
                self._watch(self._posed.tree_of(best.best))
        return best

    def _without_donors(
        self, tree: Deployment, count: int, rng: np.random.Generator
    ) -> tuple[SelectionInstance, Deployment]:
        barred = rng.permutation(np.flatnonzero(tree.role == DONOR))[:count]
        problem = self._posed.problem
        cost = problem.cost.copy()
        role = tree.role.copy()
        cost[barred, DONOR] = math.inf
        role[barred] = UNBUILT
        return self._posed._replace(problem=problem._replace(cost=cost)), tree._replace(role=role)

    def afresh(self, heat: float = 1.0) -> Deployment:
        """Moving a donor means rebuilding its whole tree, which small moves seldom do. So some are barred in turn."""
        posed = self._posed
        is_small = self._points <= _MOST_POINTS_FOR_KICKS
        if not self._points:
            return Deployment.none(posed.nodes)
        cooling = _SMALL if is_small else _LARGE
        best = self._cooled(
            [(posed, Deployment.none(posed.nodes))] * _CHAINS, cooling._replace(first=heat * cooling.first)
        )
        rng = np.random.default_rng(0)
        for _ in range(_KICKS * is_small):
            starts = [self._without_donors(posed.tree_of(best.best), count, rng) for count in (1, 2)]
            best = self._cooled(starts, _AFTER_KICK._replace(first=heat * _AFTER_KICK.first), best)
        return posed.tree_of(best.best)

    def near(self, start: Deployment) -> Deployment:
        """No worse than what fits of that build, once it is mended."""
        if not self._points:
            return Deployment.none(self._posed.nodes)
        return self._posed.tree_of(self._cooled([(self._posed, start)] * _CHAINS, _GENTLY).best)


def within_budget(posed: SelectionInstance, cost_per_point: float, effort: float, watch: Watcher) -> Deployment:
    """First a point is worth little more than it costs to serve, so that thrift counts. Then all money may go."""
    problem = posed.problem
    worth = posed.problem.worth.copy()
    if (ues := problem.points[problem.points < posed.nodes]).size:
        worth[ues] = np.ceil(1024 * 3 * cost_per_point * worth[ues] / worth[ues].mean()) / 1024
    thrifty = Annealer(posed._replace(problem=problem._replace(worth=worth)), effort, watch)
    return Annealer(posed, effort, watch).near(thrifty.afresh(heat=max(2.0, 4 * cost_per_point)))
