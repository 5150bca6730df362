"""One call to a scheduler: its settings as the solvers need them, and the steps that every method shares."""

import copy
import functools
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

from dtdd.core._errors import InputError
from dtdd.core._limits import MAX_STATION_SLOTS
from dtdd.model.frame._timing import timing_for
from dtdd.model.network._forest import DonorTree, Forest
from dtdd.model.options._scheduling import ScheduleSettings, alpha_of, nr_of
from dtdd.runtime._stop import StopToken
from dtdd.scheduling.isolated._problem import DEFAULT_WORK, TreeProblem, grid_for

T = TypeVar("T")
_TREES_WITH_FULL_WORK = 8  # More share their work, so that a city takes no longer than a component at worst.


class SolveRequest:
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

    def __init__(self, forest: Forest, settings: ScheduleSettings, slots: int | None = None, usual_limit: float = 1.0):
        """`slots`, if given, is the length of a frame that the settings do not choose."""
        self.forest = forest
        self.settings = settings
        self.alpha = alpha_of(settings.fairness)
        self.timing = timing_for(slots or settings.slots, settings.pattern, nr_of(settings))
        if len(forest.stations) * self.timing.slots > MAX_STATION_SLOTS:
            raise InputError(
                f"{len(forest.stations):,} stations by {self.timing.slots:,} slots are past the limit of "
                f"{MAX_STATION_SLOTS:,}; use fewer slots, or split the network by donor."
            )
        self.default_work = int(DEFAULT_WORK * min(1.0, _TREES_WITH_FULL_WORK / max(len(forest.trees), 1)))
        self.work_limit = int(self.default_work * (usual_limit if settings.work_limit is None else settings.work_limit))
        self.tolerance = max(0.999 * math.log1p(settings.tolerance), 3e-9)  # As a difference of scores.
        self.stop_token = StopToken(settings.time_limit_s)
        self.rules: frozenset[str] = frozenset()  # Those of a radio that the schedule is to keep.

    def with_rules(self, rules: frozenset[str]) -> "SolveRequest":
        other = copy.copy(self)
        other.rules = rules
        return other

    def with_forest(self, forest: Forest) -> "SolveRequest":
        """The same call, and so the same clock, on other capacities."""
        if forest is self.forest:
            return self
        other = copy.copy(self)
        other.forest = forest
        return other

    def problem(self, cell: DonorTree) -> TreeProblem:
        grid = grid_for(cell, self.timing, self.settings.multiplexing)
        return TreeProblem(cell.tree, grid, self.alpha, self.tolerance, self.work_limit, self.stop_token)

    def for_each_tree(self, job: Callable[[DonorTree], T], cells: Sequence[DonorTree] | None = None) -> list[T]:
        """A job for each tree, on threads where that pays."""
        cells = self.forest.trees if cells is None else cells
        if len(cells) > 1 and len(self.forest.weight) > 1000:
            return self.stop_token.run([functools.partial(job, cell) for cell in cells])
        return [job(cell) for cell in cells]
