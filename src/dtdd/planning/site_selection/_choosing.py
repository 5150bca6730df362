"""Search, schedule, learn and search again, until a build meets its targets in a real schedule."""

import itertools
import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import DtddWarning, InfeasibleError
from dtdd.model.frame._nr_rules import RULES
from dtdd.model.network._network import without_guarantees
from dtdd.model.schedule._schedule import Schedule
from dtdd.planning.site_selection._bound import cost_bound, is_tiny, whole_program
from dtdd.planning.site_selection._checking import Builder, Built, carried_mbps, is_whole
from dtdd.planning.site_selection._derating import CapacityDerating, learnt, shortfall
from dtdd.planning.site_selection._instance import Deployment, SelectionInstance, SelectionTask, instance_of
from dtdd.planning.site_selection._progress import SelectionProgress
from dtdd.planning.site_selection._search import Annealer, within_budget
from dtdd.planning.site_selection.kernels._build import DONOR
from dtdd.scheduling.coupled._near_miss import NearMiss
from dtdd.scheduling.dispatch._solve import find_schedule

_LINKS_PER_NODE = 60
_MANY_POINTS = 150  # With more, a refusal under interference takes long, so the search starts by allowing for it.
# Interference over noise at every receiver, and the part of each station's time that is filled.
_ALLOWANCES = ((0, 1.0), (1, 0.8), (3, 0.7), (7, 0.62), (15, 0.55), (31, 0.45))
_USUAL_ALLOWANCE = 2
_WIDESPREAD = 0.3  # When this part of the stations fall short, more allowance does better than mending each.
_SLIGHT_GAP = 0.1  # Where interference costs a schedule less than this, less allowance is worth a try.
_FRESH_ROUNDS = 6
_PATIENCE = 12
_PATIENCE_WITH_MANY = 3
_MOST_REFUTED = 30
DeploymentFinder = Callable[[SelectionInstance, float], Deployment]  # Takes the effort.


class ScheduledDeployment(NamedTuple):
    built: Built
    schedule: Schedule


class Chooser:
    """`hoped_mbps` is the most that each link could carry. `is_allowed` are the links that a build may use."""

    def __init__(self, task: SelectionTask, builder: Builder, hoped_mbps: Floats, is_allowed: Bools) -> None:
        self._task = task
        self._builder = builder
        self._hoped_mbps = hoped_mbps * is_allowed[:, None]
        self._is_allowed = is_allowed
        self._impossible = list[Ints]()
        self._is_hard = bool(task.settings.coupling is not None and task.channel.is_ue.sum() > _MANY_POINTS)
        self.progress = SelectionProgress(task)

    def _posed(self, caution: CapacityDerating, budget: float, is_wanted: Bools | None = None) -> SelectionInstance:
        capacity_mbps = caution.capacity_mbps * self._is_allowed[:, None]
        return instance_of(self._task, capacity_mbps, caution.room, budget, _LINKS_PER_NODE, is_wanted)

    def _scheduled(self, built: Built) -> Schedule:
        self.progress(built.tree, " Scheduling it.")
        if not is_whole(built):
            raise InfeasibleError("a link carries nothing once its panels are aimed.")
        with warnings.catch_warnings(action="ignore", category=DtddWarning):
            schedule = find_schedule(built.network, built.settings)
            if schedule.nr and schedule.nr.rules == "all" and len(schedule.nr_rules) < len(RULES):
                relaxed = find_schedule(without_guarantees(built.network), built.settings)
                if len(relaxed.nr_rules) > len(schedule.nr_rules):
                    raise InfeasibleError("the targets are met only by breaking a radio's rules.")
        return schedule

    def _standing(self, tree: Deployment) -> tuple[int, float, float]:
        """Lower is better."""
        task = self._task
        is_cut_off = (
            task.costs.has("required") & np.isfinite(task.costs.as_relay) & (tree.link < 0) & (tree.role != DONOR)
        )
        return int(is_cut_off.sum()), -round(task.served_mbps(tree), 6), task.cost_of(tree)

    def _short_points(self, built: Built, miss: NearMiss) -> Ints:
        """Those on the path of a link that fell short."""
        is_short = miss.met.min(axis=1) < 1
        parent = np.append(built.stated.parent, 0)[built.choice]
        while (is_next := ~is_short & (built.choice >= 0) & is_short[parent]).any():
            is_short |= is_next
        is_served = built.routing.channel.is_ue & (built.choice >= 0)
        return np.asarray(built.kept[is_served & is_short if (is_served & is_short).any() else is_served])

    def _settled(
        self, find: DeploymentFinder, allowance: int, budget: float, patience: int, must_end: bool
    ) -> ScheduledDeployment | None:
        """Mend each refused build where it fell short. If it must end, points that keep falling short are given up."""
        task = self._task
        effort = self._task.limits.effort
        caution = CapacityDerating.at_first(task, *_ALLOWANCES[allowance])
        is_wanted = np.ones(len(task.channel.nodes), bool)
        tree = find(self._posed(caution, budget), effort)
        for rounds in itertools.count():
            if (built := self._builder.built(tree)) is None:
                break
            try:
                return ScheduledDeployment(built, self._scheduled(built))
            except InfeasibleError as error:
                miss = shortfall(task, built, error)
            self.progress(tree, " Its schedule falls short, so the search goes on.")
            before = caution
            caution = learnt(task, caution, built, miss, rounds)
            is_widespread = np.count_nonzero(caution.room < before.room) > _WIDESPREAD * np.count_nonzero(tree.role)
            if not must_end and (rounds >= patience or (self._is_hard and is_widespread)):
                break
            if rounds >= patience:
                is_wanted[self._short_points(built, miss)[:: max(2 * patience - rounds, 1)]] = False
            problem = self._posed(caution, budget, is_wanted)
            if rounds < _FRESH_ROUNDS and task.channel.is_ue.sum() <= _MANY_POINTS:
                tree = find(problem, effort / 3)
            else:
                tree = Annealer(problem, effort / 10, self.progress).near(tree)
        return None

    def _exact(self, found: ScheduledDeployment | None, budget: float) -> ScheduledDeployment | None:
        """A tiny case, by the integer program. Each build that the scheduler proves impossible is cut off."""
        task = self._task
        everything = float(np.nan_to_num([task.costs.as_relay, task.costs.as_donor], posinf=0).sum())
        problem = instance_of(task, self._hoped_mbps, np.ones(len(task.channel.nodes)), min(budget, everything))
        for _ in range(_MOST_REFUTED if is_tiny(problem) and not task.second_parent else 0):
            _, role, link = whole_program(problem, self._impossible).solved()
            if role is None or link is None:
                break
            tree = problem.tree_from(role, link)
            is_better = not found or self._standing(tree) < self._standing(found.built.tree)
            if not is_better or task.cost_of(tree) > budget or (built := self._builder.built(tree)) is None:
                break
            try:
                return ScheduledDeployment(built, self._scheduled(built))
            except InfeasibleError as error:
                if not error.proven or self._builder.aims:
                    break
                self._impossible.append(tree.link[(tree.link >= 0) & carried_mbps(task, tree).any(axis=1)])
        return found

    def _best(self, find: DeploymentFinder, budget: float) -> ScheduledDeployment | None:
        """Raise the allowance until a build holds; or lower it, if the first did so with ease."""
        first, patience, best = (_USUAL_ALLOWANCE, _PATIENCE_WITH_MANY, None) if self._is_hard else (0, _PATIENCE, None)
        last = 0 if self._task.settings.coupling is None else len(_ALLOWANCES) - 1
        for allowance in range(first, last + 1):
            if best := self._settled(find, allowance, budget, patience, must_end=allowance == last):
                break
        for lighter in reversed(range(first if allowance == first else 0)):
            if (
                not best
                or best.schedule.gap > _SLIGHT_GAP
                or not (found := self._settled(find, lighter, budget, patience=0, must_end=False))
            ):
                break
            best = min(best, found, key=lambda one: self._standing(one.built.tree))
        return self._exact(best, budget)

    def rough(self) -> Deployment:
        """In a moment, and with no schedule to vouch for it."""
        problem = self._posed(CapacityDerating.at_first(self._task), math.inf)
        return Annealer(problem, self._task.limits.effort / 100, self.progress).near(Deployment.none(problem.nodes))

    def cheapest(self) -> ScheduledDeployment | None:
        """None if no donor is built."""
        return self._best(lambda problem, effort: Annealer(problem, effort, self.progress).afresh(), math.inf)

    def within(self, budget: float, unlimited: Deployment) -> ScheduledDeployment | None:
        """`unlimited` is some build without a budget."""
        task = self._task
        spent = (task.cost_of(unlimited) - math.fsum(task.costs.committed)) / task.costs.usual
        per_point = max(spent, 1.0) / max(int(np.sum(unlimited.link[task.channel.is_ue] >= 0)), 1)
        return self._best(lambda problem, effort: within_budget(problem, per_point, effort, self.progress), budget)

    def bound(self, tree: Deployment) -> float:
        """For the points that a build serves."""
        is_served = tree.link >= 0
        known = self.progress.bound
        is_served &= self._task.channel.is_ue | self._task.costs.has("required")
        if not known or self._impossible or not np.array_equal(known[0], is_served):
            bound = cost_bound(self._task, self._hoped_mbps, is_served, self._task.cost_of(tree), self._impossible)
            known = self.progress.bound = (is_served, bound)
        return known[1]
