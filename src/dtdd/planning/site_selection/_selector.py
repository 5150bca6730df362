"""Search, schedule, derate and search again, until a build meets its targets in a real schedule."""

import bisect
import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import InfeasibleError
from dtdd.planning.site_selection._acceptance import NoSecondParentError, ScheduledDeployment, accept
from dtdd.planning.site_selection._annealer import Annealer, anneal_within_budget
from dtdd.planning.site_selection._deployed_network import DeployedNetwork, NetworkBuilder
from dtdd.planning.site_selection._derating import (
    crowding,
    derate_spare_links,
    find_shortfall,
    initial_derating,
    tighten_derating,
    with_room_for_start,
)
from dtdd.planning.site_selection._exact_search import ExactSearch
from dtdd.planning.site_selection._instance import CapacityDerating, SelectionInstance, make_instance
from dtdd.planning.site_selection._peak_rates import PeakRateTest
from dtdd.planning.site_selection._progress import CostBound, SelectionProgress
from dtdd.planning.site_selection._task import Deployment, SelectionTask
from dtdd.planning.site_selection.bounds._bound import cost_lower_bound
from dtdd.scheduling.coupled._traffic import is_far_short


class _InterferenceAllowance(NamedTuple):
    """What a search sets aside for interference from its start."""

    inr_sum: float  # Linear, at every receiver.
    utilisation: float  # The share of each station's time that is filled.


_ALLOWANCES = (
    _InterferenceAllowance(0, 1.0),
    _InterferenceAllowance(1, 0.8),
    _InterferenceAllowance(3, 0.7),
    _InterferenceAllowance(7, 0.62),
    _InterferenceAllowance(15, 0.55),
    _InterferenceAllowance(31, 0.45),
)
_LINKS_PER_NODE = 60
# With more points, a failed schedule under interference takes long, so the search starts with an allowance.
_MANY_POINTS = 150
_MANY_POINTS_FIRST_LEVEL = 2  # In `_ALLOWANCES`.
_CROWDING_STEPS = (1.5, 2.0)  # Past each of these numbers of loud interferers, it starts one level higher.
_EFFORT_FOR_EVERY_LEVEL = 2
_WIDESPREAD_SHARE = 0.3  # When this share of the stations fall short, more allowance does better than derating each.
_SMALL_GAP = 0.1  # Where interference costs a schedule less than this, less allowance is worth a try.
_MAX_FRESH_SEARCHES = 6  # Later rounds only refine the last build.
_DEFAULT_RETRIES = 12
_MANY_POINTS_RETRIES = 3
_PEAK_RATE_RETRIES = 12

DeploymentFinder = Callable[[SelectionInstance, float], Deployment]  # Takes an instance and the effort.


def _points_behind(deployed: DeployedNetwork, at_fault: Ints) -> Ints:
    """Return the task's indices of the served points at or below some of a network's nodes; or else of all of them."""
    is_short = np.isin(np.arange(len(deployed.choice)), at_fault)
    parent = np.append(deployed.stated_links.parent, 0)[deployed.choice]
    while (is_next := ~is_short & (deployed.choice >= 0) & is_short[parent]).any():
        is_short |= is_next
    is_served = deployed.router.channel.is_ue & (deployed.choice >= 0)
    is_affected = is_served & is_short
    return np.asarray(deployed.task_node[is_affected if is_affected.any() else is_served])


class SiteSelector:
    """Finds deployments for one task that the real scheduler accepts, and bounds their cost.

    `best_case_mbps` [links, 2] is the most that each link could carry.
    """

    def __init__(self, task: SelectionTask, builder: NetworkBuilder, best_case_mbps: Floats) -> None:
        self._task = task
        self._builder = builder
        self._best_case_mbps = best_case_mbps
        # An allowance for interference is far from its best case, but only panels yet to be aimed can beat it.
        hopeful_mbps = best_case_mbps if builder.aims_panels else initial_derating(task).capacity_mbps
        self._exact_search = ExactSearch(task, builder, hopeful_mbps, self.schedule)
        self._has_many_points = bool(task.channel.is_ue.sum() > _MANY_POINTS)
        self._is_slow_to_schedule = self._has_many_points and task.settings.coupling is not None
        self._peak_rates = PeakRateTest(task, initial_derating(task).alone_mbps)
        self.progress = SelectionProgress(task)

    def _instance(self, derating: CapacityDerating, budget: float, is_wanted: Bools | None = None) -> SelectionInstance:
        derating = derating._replace(alone_mbps=self._peak_rates.alone_mbps)
        return make_instance(self._task, derating, budget, _LINKS_PER_NODE, is_wanted)

    def schedule(self, deployed: DeployedNetwork) -> ScheduledDeployment:
        """Schedule a network with its targets as guarantees. Raises InfeasibleError if they are not met."""
        self.progress.show(deployed.deployment, " Scheduling it.")
        if failures := self._peak_rates.failures(deployed):
            raise failures[0]
        return accept(deployed, self._task.wants_second_parent)

    def _refined(self, instance: SelectionInstance, deployment: Deployment) -> Deployment:
        return Annealer(instance, self._task.routing_options.effort / 10, self.progress.show).refine(deployment)

    def _build_for_peak_rates(
        self, deployment: Deployment, derating: CapacityDerating, budget: float, is_wanted: Bools
    ) -> DeployedNetwork | None:
        """Return a deployment's network, refined until each point that it serves gets its peak rates.

        Points that keep falling short are taken out of `is_wanted`.
        """
        failed_rounds = 0
        while (deployed := self._builder.build(deployment)) and (failures := self._peak_rates.failures(deployed)):
            self._peak_rates.derate(deployed, failures)
            failed_rounds += 1
            if failed_rounds > _PEAK_RATE_RETRIES:
                is_wanted[[failure.path[0] for failure in failures]] = False
            deployment = self._refined(self._instance(derating, budget, is_wanted), deployment)
        return deployed

    def _points_to_drop(self, deployed: DeployedNetwork, at_fault: Ints) -> Ints:
        """Return the points behind some faults. Promised ones go last, and not at all while parents are kept."""
        task = self._task
        behind = _points_behind(deployed, at_fault)
        unpromised = behind[~task.is_promised[behind]]
        if not unpromised.size:
            unpromised = np.flatnonzero(task.channel.is_ue & (deployed.deployment.link >= 0) & ~task.is_promised)
        return unpromised if unpromised.size or task.start.keeps_parents else behind

    def _search_and_derate(
        self, find: DeploymentFinder, allowance: _InterferenceAllowance, budget: float, retries: int, is_last_try: bool
    ) -> ScheduledDeployment | None:
        """Search, and derate wherever the build falls short, until one is scheduled. Returns None on giving up.

        The last try does not give up after its retries: it drops points that keep falling short, ever more of them.
        """
        task = self._task
        effort = task.routing_options.effort
        derating = with_room_for_start(task, initial_derating(task, allowance.inr_sum, allowance.utilisation))
        is_wanted = np.ones(len(task.channel.nodes), bool)
        deployment = find(self._instance(derating, budget), effort)
        for failed_rounds in itertools.count():
            deployed = self._build_for_peak_rates(deployment, derating, budget, is_wanted)
            if deployed is None:
                break
            if task.oversubscription > 1:
                deployment = deployed.deployment
            previous = derating
            is_far_off = False
            try:
                return self.schedule(deployed)
            except NoSecondParentError as error:
                at_fault = error.relays
                derating = derate_spare_links(previous, deployed, at_fault)
            except InfeasibleError as error:
                miss = find_shortfall(task, deployed, error)
                at_fault = np.flatnonzero(miss.met.min(axis=1) < 1)
                derating = tighten_derating(task, previous, deployed, miss, failed_rounds)
                is_far_off = task.channel.paths is not None and is_far_short(miss.met)
            self.progress.show(deployment, " Its schedule falls short, so the search goes on.")
            derated_stations = np.count_nonzero(derating.max_utilisation < previous.max_utilisation)
            is_widespread = is_far_off or derated_stations > _WIDESPREAD_SHARE * np.count_nonzero(deployment.role)
            if not is_last_try and (failed_rounds >= retries or (self._is_slow_to_schedule and is_widespread)):
                break
            if failed_rounds >= retries:
                stride = max(2 * retries - failed_rounds, 1)
                dropped = self._points_to_drop(deployed, at_fault)[::stride]
                if not dropped.size and task.start.keeps_parents:
                    break
                is_wanted[dropped] = False
            if task.start.keeps_parents:  # The installed links are known to hold.
                derating = with_room_for_start(task, derating)
            instance = self._instance(derating, budget, is_wanted)
            if failed_rounds < _MAX_FRESH_SEARCHES and not self._has_many_points:
                deployment = find(instance, effort / 3)
            else:
                deployment = self._refined(instance, deployment)
        return None

    @functools.cached_property
    def _first_level(self) -> int:
        """The allowance to start from. Among walls, a large plan's follows from how crowded a rough build is."""
        task = self._task
        new_points = np.count_nonzero(task.channel.is_ue & ~task.is_promised)
        if not self._is_slow_to_schedule or new_points <= _MANY_POINTS:
            return 0
        may_skip_levels = task.channel.paths is not None and task.routing_options.effort < _EFFORT_FOR_EVERY_LEVEL
        rough = self._builder.build(self.quick_estimate) if may_skip_levels else None
        return _MANY_POINTS_FIRST_LEVEL + (bisect.bisect(_CROWDING_STEPS, crowding(rough)) if rough else 0)

    def _find_best(self, find: DeploymentFinder, budget: float) -> ScheduledDeployment | None:
        """Raise the interference allowance until a build is scheduled; or lower it, if the first had an easy time."""
        first_level = self._first_level
        last_level = 0 if self._task.settings.coupling is None else len(_ALLOWANCES) - 1
        retries = _MANY_POINTS_RETRIES if self._is_slow_to_schedule else _DEFAULT_RETRIES
        best = None
        for level in range(first_level, last_level + 1):
            best = self._search_and_derate(find, _ALLOWANCES[level], budget, retries, is_last_try=level == last_level)
            if best:
                break
        if best and level == first_level:
            for allowance in reversed(_ALLOWANCES[:first_level]):
                if best.schedule.gap > _SMALL_GAP:
                    break
                bolder = self._search_and_derate(find, allowance, budget, retries=0, is_last_try=False)
                if not bolder:
                    break
                if self._task.rank(bolder.deployment) < self._task.rank(best.deployment):
                    best = bolder
        return self._exact_search.improve(best, budget)

    @functools.cached_property
    def quick_estimate(self) -> Deployment:
        """A deployment without a budget, from a very short search. No schedule vouches for it."""
        instance = self._instance(initial_derating(self._task), math.inf)
        annealer = Annealer(instance, self._task.routing_options.effort / 100, self.progress.show)
        return annealer.refine(instance.start)

    def with_fewer_moves(self, deployment: Deployment) -> Deployment:
        """Return a deployment that costs no more, with as many installed nodes on their parents as seem to fit."""
        task = self._task
        return self._refined(self._instance(initial_derating(task), task.total_cost(deployment)), deployment)

    def find_cheapest(self) -> ScheduledDeployment | None:
        """Return the cheapest deployment found that serves all that it can, or None if no donor is built."""

        def find(instance: SelectionInstance, effort: float) -> Deployment:
            return Annealer(instance, effort, self.progress.show).search()

        return self._find_best(find, math.inf)

    def find_within_budget(self, budget: float, unbudgeted: Deployment) -> ScheduledDeployment | None:
        """Return the deployment found to serve the most demand for a budget, or None if no donor is built.

        `unbudgeted` is any deployment without a budget. It shows about what a point costs to serve.
        """
        task = self._task
        spent = (task.total_cost(unbudgeted) - math.fsum(task.costs.committed)) / task.costs.typical
        points_served = int(np.sum(unbudgeted.link[task.channel.is_ue & ~task.is_promised] >= 0))
        cost_per_point = max(spent, 1.0) / max(points_served, 1)

        def find(instance: SelectionInstance, effort: float) -> Deployment:
            return anneal_within_budget(instance, cost_per_point, effort, self.progress.show)

        return self._find_best(find, budget)

    def cost_bound(self, deployment: Deployment) -> float:
        """Return a lower bound on the cost of serving the points and required relays that a deployment does.

        The bound is remembered, and later progress lines show the gap to it.
        """
        task = self._task
        is_served = (deployment.link >= 0) & (task.channel.is_ue | task.costs.has_status("required"))
        bound = self.progress.bound
        no_goods = self._exact_search.no_goods
        if not bound or no_goods or not np.array_equal(bound.is_served, is_served):
            cost = cost_lower_bound(task, self._best_case_mbps, is_served, task.total_cost(deployment), no_goods)
            bound = CostBound(is_served, cost)
            self.progress.bound = bound
        return bound.cost
