"""Run the simulated annealing. Its work is counted, and is shared among the same chains on any number of cores."""

import itertools
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from dtdd.planning.site_selection._instance import SelectionInstance
from dtdd.planning.site_selection._task import Deployment
from dtdd.planning.site_selection.kernels._annealing import anneal
from dtdd.planning.site_selection.kernels._build import AIRTIME, COST, DONOR, LOST_PRIZE, UNBUILT, Build
from dtdd.planning.site_selection.kernels._workspace import ChainWorkspace
from dtdd.runtime._threads import cores

_CHAINS = 2
_TEMPERATURE_STEPS = 40
_WORK_PER_POINT = 850_000
_WORK_PER_SLICE = 5_000_000  # A kernel cannot see Ctrl-C, so it is called for only this much at a time.
_MIN_WORK = 600_000
_MAX_WORK = 400_000_000
_MIN_POINTS_FOR_FULL_WORK = 40  # With fewer there is far less to try.
_RESTARTS = 10
_MAX_POINTS_FOR_RESTARTS = 300

DeploymentCallback = Callable[[Deployment], None]


class CoolingSchedule(NamedTuple):
    """Geometric cooling between two temperatures, which are in units of a typical station's cost."""

    start_temperature: float
    end_temperature: float
    work_share: float  # Of a whole search's work.

    def heated(self, factor: float) -> "CoolingSchedule":
        """Return the schedule with its start temperature multiplied."""
        return self._replace(start_temperature=factor * self.start_temperature)


_SMALL_COOLING = CoolingSchedule(0.7, 0.08, 1.0)
_LARGE_COOLING = CoolingSchedule(0.3, 0.04, 1.0)
_RESTART_COOLING = CoolingSchedule(0.35, 0.08, 0.16)
_REFINE_COOLING = CoolingSchedule(0.05, 0.02, 0.15)


class _Chain:
    """One Markov chain of builds, with its own random numbers."""

    def __init__(self, instance: SelectionInstance, start: Deployment, seed: int) -> None:
        self._instance = instance
        self._start = instance.to_start(start)
        self._workspace = ChainWorkspace.empty(len(instance.problem.prize), seed)
        self._current = Build.empty(instance.problem)
        self._trial = Build.empty(instance.problem)
        self._best = Build.empty(instance.problem)

    def run(self, temperature: float, work_limit: int) -> None:
        """Go on at one temperature, until the chain's total work is `work_limit`."""
        anneal(
            self._instance.problem, self._current, self._trial, self._best, self._workspace, temperature, work_limit,
            self._start.role, self._start.link,
        )  # fmt: skip

    def sort_key(self) -> tuple[float, ...]:
        """Rank the chain by its best build; lower is better."""
        return tuple(round(self._best.totals[total], 7) for total in (LOST_PRIZE, COST, AIRTIME))

    def best_deployment(self) -> Deployment:
        """Return the best build that the chain has seen."""
        return self._instance.to_deployment(self._best.role, self._best.link)


class Annealer:
    """Simulated annealing on one instance. `on_progress` is shown the best deployment now and then."""

    def __init__(self, instance: SelectionInstance, effort: float, on_progress: DeploymentCallback) -> None:
        points = len(instance.problem.points)
        self._instance = instance
        self._on_progress = on_progress
        self._seeds = itertools.count()
        self._points = points
        work = _WORK_PER_POINT * points * min(points / _MIN_POINTS_FOR_FULL_WORK, 1)
        self._work = effort * np.clip(work, _MIN_WORK, _MAX_WORK)

    def _cool(
        self,
        starts: Sequence[tuple[SelectionInstance, Deployment]],
        cooling: CoolingSchedule,
        incumbent: _Chain | None = None,
    ) -> _Chain:
        """Cool a chain from each start, in parallel. Returns the best of them and the incumbent."""
        chains = [_Chain(instance, start, next(self._seeds)) for instance, start in starts]
        chains[0].run(cooling.start_temperature, 1)  # On this thread, where compiling can be interrupted.
        temperatures = np.geomspace(cooling.start_temperature, cooling.end_temperature, _TEMPERATURE_STEPS)
        with ThreadPoolExecutor(min(_CHAINS, cores())) as pool:
            work_done = 0
            for step, temperature in enumerate(temperatures.tolist(), 1):
                work_limit = max(math.ceil(self._work * cooling.work_share * step / _TEMPERATURE_STEPS), 1)
                for slice_end in (*range(work_done + _WORK_PER_SLICE, work_limit, _WORK_PER_SLICE), work_limit):
                    for job in [pool.submit(chain.run, temperature, slice_end) for chain in chains]:
                        job.result()
                    best = min([incumbent, *chains] if incumbent else chains, key=_Chain.sort_key)
                    self._on_progress(best.best_deployment())
                work_done = work_limit
        return best

    def _bar_donors(
        self, deployment: Deployment, count: int, rng: np.random.Generator
    ) -> tuple[SelectionInstance, Deployment]:
        """Pick some donors at random. Returns an instance in which they cannot be donors, and a start without them."""
        barred = rng.permutation(np.flatnonzero(deployment.role == DONOR))[:count]
        problem = self._instance.problem
        cost = problem.cost.copy()
        cost[barred, DONOR] = math.inf
        role = deployment.role.copy()
        role[barred] = UNBUILT
        return self._instance._replace(problem=problem._replace(cost=cost)), deployment._replace(role=role)

    def search(self, heat: float = 1.0) -> Deployment:
        """Anneal from the instance's start, and return the best deployment. `heat` multiplies the start temperatures.

        Moving a donor means rebuilding its whole tree, which small moves seldom do. So a small case is then restarted
        several times, with one or two of its donors barred.
        """
        if not self._points:
            return Deployment.empty(self._instance.task_nodes)
        is_small = self._points <= _MAX_POINTS_FOR_RESTARTS
        cooling = _SMALL_COOLING if is_small else _LARGE_COOLING
        best = self._cool([(self._instance, self._instance.start)] * _CHAINS, cooling.heated(heat))
        if is_small:
            rng = np.random.default_rng(0)
            for _ in range(_RESTARTS):
                starts = [self._bar_donors(best.best_deployment(), count, rng) for count in (1, 2)]
                best = self._cool(starts, _RESTART_COOLING.heated(heat), best)
        return best.best_deployment()

    def refine(self, start: Deployment) -> Deployment:
        """Anneal briefly from a deployment. The result is no worse than what fits of that one, once it is repaired."""
        if not self._points:
            return Deployment.empty(self._instance.task_nodes)
        return self._cool([(self._instance, start)] * _CHAINS, _REFINE_COOLING).best_deployment()


def anneal_within_budget(
    instance: SelectionInstance, cost_per_point: float, effort: float, on_progress: DeploymentCallback
) -> Deployment:
    """Return the deployment found to serve the most demand within the instance's budget.

    At first a point's prize is only a few times what it costs to serve, so that thrift counts. The result is then
    refined with the full prizes, so that all the money may be used.
    """
    problem = instance.problem
    prize = problem.prize.copy()
    ues = instance.new_points
    if ues.size:  # Multiples of 1/1024 add up without rounding.
        prize[ues] = np.ceil(1024 * 3 * cost_per_point * prize[ues] / prize[ues].mean()) / 1024
    thrifty_instance = instance._replace(problem=problem._replace(prize=prize))
    thrifty = Annealer(thrifty_instance, effort, on_progress).search(heat=max(2.0, 4 * cost_per_point))
    return Annealer(instance, effort, on_progress).refine(thrifty)
