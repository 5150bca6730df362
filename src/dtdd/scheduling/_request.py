"""One call to a scheduler: its checked settings, and the steps that every method shares."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

from dtdd.model._arrays import MULTIPLEXING
from dtdd.model._errors import InputError, check_choice, check_number
from dtdd.model._fairness import alpha_of
from dtdd.model._forest import Cell, Forest
from dtdd.model._limits import MAX_STATION_SLOTS
from dtdd.model._network import Network, forest_of
from dtdd.model._schedule import Schedule
from dtdd.scheduling._assemble import Placed, assemble
from dtdd.scheduling._control import Control
from dtdd.scheduling._problem import DEFAULT_WORK, Problem, grid_for
from dtdd.scheduling._radio_frame import fit_radio_frame
from dtdd.scheduling._timing import Timing


@dataclasses.dataclass(slots=True)
class Request:
    """What every scheduler shares in one call."""

    forest: Forest
    multiplexing: str
    alpha: float
    tolerance: float
    work_limit: int
    control: Control

    @staticmethod
    def checked(
        network: Network, multiplexing: str, fairness: str | float, tolerance: float,
        time_limit_s: float | None = None, work_limit: float = 1.0,
    ) -> "Request":  # fmt: skip
        forest = forest_of(network)
        check_choice("multiplexing", multiplexing, MULTIPLEXING)
        check_number("tolerance", tolerance, 0, 1000)
        check_number("work_limit", work_limit, 0, 1e6)
        if time_limit_s is not None:
            check_number("the time limit", time_limit_s, 0)
        # Many trees share the work of eight, so that a city takes no longer than a district at worst.
        work = int(work_limit * DEFAULT_WORK * min(1.0, 8 / max(len(forest.cells), 1)))
        return Request(forest, multiplexing, alpha_of(fairness), float(tolerance), work, Control(time_limit_s))

    @property
    def score_tolerance(self) -> float:
        return max(0.999 * math.log1p(self.tolerance), 3e-9)

    def check_size(self, timing: Timing) -> None:
        if len(self.forest.stations) * timing.slots > MAX_STATION_SLOTS:
            raise InputError(
                f"{len(self.forest.stations):,} stations by {timing.slots:,} slots are past the limit of "
                f"{MAX_STATION_SLOTS:,}; use fewer slots, or split the network by donor."
            )

    def problems(self, timing: Timing) -> list[Problem]:
        self.check_size(timing)
        shared = (self.alpha, self.score_tolerance, self.work_limit, self.control)
        return [Problem(c.tree, grid_for(c, timing, self.multiplexing), *shared) for c in self.forest.cells]

    def each(self, job: Callable[[Cell, Problem], Any], problems: Sequence[Problem]) -> list[Any]:
        pairs = zip(self.forest.cells, problems, strict=True)
        if len(problems) > 1 and len(self.forest.flows) > 1000:
            return self.control.run([functools.partial(job, cell, problem) for cell, problem in pairs])
        return [job(cell, problem) for cell, problem in pairs]

    def finish(self, trees: Sequence[Placed], problems: Sequence[Problem], timing: Timing, **fields: Any) -> Schedule:
        if timing.nr:
            trees = fit_radio_frame(trees, problems, timing, timing.nr)
        return assemble(
            self.forest, trees, timing, self.alpha, self.tolerance, multiplexing=self.multiplexing, **fields
        )
