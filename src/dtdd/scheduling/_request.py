"""One call to a scheduler: its settings as the solvers need them, and the steps that every method shares."""

import copy
import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.model._fairness import score_of
from dtdd.model.frame._frame import check_station_slots
from dtdd.model.frame._timing import timing_for
from dtdd.model.network._forest import DonorTree, Forest
from dtdd.model.options._scheduling import ScheduleSettings, alpha_of, nr_of, settings_with
from dtdd.runtime._stop import StopToken
from dtdd.scheduling.isolated._problem import DEFAULT_WORK, TreeProblem, grid_for

if TYPE_CHECKING:
    from dtdd.model.schedule._schedule import Schedule

T = TypeVar("T")
_TREES_WITH_FULL_WORK = 8  # More share their work, so that a city takes no longer than a district at worst.
_MIN_FLOWS_FOR_THREADS = 1000


class SolveRequest:
    """A forest to schedule, with the frame, fairness, limits and clock that its settings ask for."""

    __slots__ = (
        "alpha",
        "default_work",
        "forest",
        "rules",
        "settings",
        "stop_token",
        "timing",
        "tolerance",
        "work_limit",
    )

    def __init__(
        self, forest: Forest, settings: ScheduleSettings, slots: int | None = None, default_effort: float = 1.0
    ) -> None:
        """`slots` overrides the settings' frame. `default_effort` stands in for their work limit if they have none."""
        self.forest = forest
        self.settings = settings
        self.alpha = alpha_of(settings.fairness)
        self.timing = timing_for(slots or settings.slots, settings.pattern, nr_of(settings))
        if settings.pattern_for:
            from dtdd.nr.gnb._targets import target_of  # A plain solve need not wait for it.

            self.timing = target_of(settings).timing(self.timing)
        check_station_slots(len(forest.stations), self.timing.slots)
        self.default_work = int(DEFAULT_WORK * min(1.0, _TREES_WITH_FULL_WORK / max(len(forest.trees), 1)))
        effort = default_effort if settings.work_limit is None else settings.work_limit
        self.work_limit = int(self.default_work * effort)
        self.tolerance = max(0.999 * math.log1p(settings.tolerance), 3e-9)  # As a difference of scores.
        self.stop_token = StopToken(settings.time_limit_s)
        self.rules: frozenset[str] = frozenset()  # The NR timing rules that the schedule is to keep.

    def with_rules(self, rules: frozenset[str]) -> "SolveRequest":
        """The same request, and so the same clock, with other NR timing rules to keep."""
        request = copy.copy(self)
        request.rules = rules
        return request

    def with_forest(self, forest: Forest) -> "SolveRequest":
        """The same request, and so the same clock, on other capacities."""
        if forest is self.forest:
            return self
        request = copy.copy(self)
        request.forest = forest
        return request

    def with_fairness(self, fairness: str | float) -> "SolveRequest":
        """The same request, and so the same clock, under another fairness rule."""
        request = copy.copy(self)
        request.settings = settings_with(self.settings, fairness=fairness)
        request.alpha = alpha_of(fairness)
        return request

    def problem(self, donor_tree: DonorTree) -> TreeProblem:
        """The problem of scheduling one donor's tree on the ideal frame."""
        grid = grid_for(donor_tree, self.timing, self.settings.multiplexing)
        return TreeProblem(donor_tree.tree, grid, self.alpha, self.tolerance, self.work_limit, self.stop_token)

    def for_each_tree(self, job: Callable[[DonorTree], T], trees: Sequence[DonorTree] | None = None) -> list[T]:
        """Run a job on all donor trees or on some, on threads where that pays, and return the results in order."""
        trees = self.forest.trees if trees is None else trees
        if len(trees) > 1 and len(self.forest.weight) > _MIN_FLOWS_FOR_THREADS:
            return self.stop_token.run([functools.partial(job, donor_tree) for donor_tree in trees])
        return [job(donor_tree) for donor_tree in trees]

    def score(self, rate_mbps: Floats) -> float:
        """The score of a rate for each of the forest's flows. Flows in outage are left out."""
        forest = self.forest
        served = forest.served
        return score_of(self.alpha, rate_mbps[served], forest.weight[served], forest.demand_mbps[served])

    def score_of_schedule(self, schedule: "Schedule") -> float:
        """The score of a schedule's rates, whatever utility it claims."""
        rate_mbps = {flow.id: flow.rate_mbps for flow in schedule.flows}
        return self.score(np.array([rate_mbps.get(flow, 0.0) for flow in self.forest.flows]))
