"""In a tiny case, try builds in order of cost by the integer program, until one passes the real test."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import InfeasibleError
from dtdd.planning.site_selection._acceptance import NoSecondParentError, ScheduledDeployment
from dtdd.planning.site_selection._deployed_network import DeployedNetwork, NetworkBuilder
from dtdd.planning.site_selection._instance import CapacityDerating, SelectionInstance, make_instance
from dtdd.planning.site_selection._peak_rates import PeakRateError
from dtdd.planning.site_selection._task import SelectionTask
from dtdd.planning.site_selection.bounds._bound import is_tiny, program_with_cuts

_MIN_TRIES = 30
_TRIES_TIMES_LINKS = 6_000
_MIN_SETS_OF_SITES = 5  # One set of sites gets no more than its share of the tries, among this many.


class ExactSearch:
    """Adds a no-good cut for each build that fails, and solves the program again.

    `no_goods` gathers the sets of the task's links that are proven not to work together, which a bound may use.
    """

    def __init__(
        self,
        task: SelectionTask,
        builder: NetworkBuilder,
        capacity_mbps: Floats,
        test: Callable[[DeployedNetwork], ScheduledDeployment],
    ) -> None:
        self._task = task
        self._builder = builder
        self._capacity_mbps = capacity_mbps
        self._test = test
        self.no_goods = list[Ints]()

    def _instance(self, budget: float) -> SelectionInstance:
        task = self._task
        # The program needs a finite budget if it is to serve as much as it can, and not insist on every point.
        cost_of_all = float(np.nan_to_num([task.costs.as_relay, task.costs.as_donor], posinf=0).sum())
        derating = CapacityDerating.none(task, self._capacity_mbps)
        return make_instance(task.relaxed(self._capacity_mbps), derating, min(budget, cost_of_all))

    def improve(self, incumbent: ScheduledDeployment | None, budget: float) -> ScheduledDeployment | None:
        """Return the first build that beats the incumbent and passes the test; or else the incumbent."""
        task = self._task
        instance = self._instance(budget)
        if not is_tiny(instance):
            return incumbent
        program = program_with_cuts(instance, self.no_goods)
        if task.wants_second_parent:
            program.require_second_neighbours()
        max_tries = max(_MIN_TRIES, _TRIES_TIMES_LINKS // len(instance.candidate))
        tries_by_sites = Counter[bytes]()
        for attempt in range(max_tries):
            _, role, link = program.solve(prefers_less_airtime=attempt > 0)
            if role is None or link is None:
                break
            deployment = instance.to_deployment(role, link)
            is_better = not incumbent or task.rank(deployment) < task.rank(incumbent.deployment)
            deployed = self._builder.build(deployment) if is_better and task.total_cost(deployment) <= budget else None
            if deployed is None:
                break
            try:
                return self._test(deployed)
            except NoSecondParentError:  # The same tree may do beside another station.
                program.forbid_build(role, link)
            except InfeasibleError as error:
                is_loaded = (deployment.link >= 0) & task.carried_mbps(deployment).any(axis=1)
                if isinstance(error, PeakRateError):  # The other links have no part in it.
                    is_loaded = np.isin(np.arange(len(is_loaded)), error.path)
                if self._builder.reprices:  # The same links may be faster beside other sites, or aimed otherwise.
                    program.forbid_build(role, link)
                else:
                    program.add_no_good_cut(link[: instance.task_nodes][is_loaded].tolist())
                if error.proven and not self._builder.reprices:
                    self.no_goods.append(deployment.link[is_loaded])
            served = np.flatnonzero(instance.problem.is_point & (link >= 0))
            sites_and_points = role.tobytes() + served.tobytes()
            tries_by_sites[sites_and_points] += 1
            if tries_by_sites[sites_and_points] >= max_tries // _MIN_SETS_OF_SITES:
                program.forbid_sites(role, served)
        return incumbent
