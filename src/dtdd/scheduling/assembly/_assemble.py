"""From each tree's arrays to one Schedule."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Masks
from dtdd.core._tables import LazyRows
from dtdd.model._fairness import pooled_score, utility_of
from dtdd.model.frame._timing import Timing
from dtdd.model.network._forest import Forest
from dtdd.model.schedule._rows import allocations_in, flows_in
from dtdd.model.schedule._schedule import Schedule
from dtdd.runtime._stop import WRAP_UP
from dtdd.scheduling._request import SolveRequest
from dtdd.scheduling.assembly._modes import letters_of
from dtdd.scheduling.assembly._placing import TreeSchedule
from dtdd.scheduling.assembly._tables import allocation_table, flow_table
from dtdd.scheduling.isolated._problem import TreeOutcome, TreeProblem


class MethodResult(NamedTuple):
    """What a method made of each tree, on the ideal frame."""

    request: SolveRequest
    trees: Sequence[TreeSchedule]
    method: str
    fields: Mapping[str, Any]  # Of the Schedule, that only this method has.
    search: Callable[[TreeProblem], TreeOutcome] | None = None  # For other modes, if the method may choose them.

    @property
    def chooses_modes(self) -> bool:
        """Whether it searches all modes that the request allows."""
        return self.method == "optimal" or (self.method == "static" and self.request.timing.pattern is not None)

    def fixed_trees(self) -> Sequence[TreeSchedule]:
        """The trees, with grids that allow only the modes that the method might have given them."""
        if self.method != "greedy":
            return self.trees
        return [placed._replace(problem=placed.problem.with_allowed(placed.state)) for placed in self.trees]


class Proof(NamedTuple):
    status: str
    utility: float
    bound: float
    gap: float

    @staticmethod
    def of(call: SolveRequest, value: float, bound: float) -> "Proof":
        """From the scores of the whole network."""
        forest = call.forest
        alpha = call.alpha
        bound = max(bound, value)
        if not forest.trees:
            return Proof("optimal", 0.0, 0.0, 0.0)
        if alpha == math.inf:  # With every demand met, the level is that of the largest.
            top = float(np.log(np.max((forest.demand_mbps / forest.weight)[forest.served])))
            value = min(value, top)
            bound = min(bound, top)
        gap = math.expm1(min(bound - value, 700.0)) if value > -math.inf else math.inf
        status = "optimal" if gap <= call.settings.tolerance else "feasible"
        return Proof(
            status, utility_of(alpha, value, forest.total_weight), utility_of(alpha, bound, forest.total_weight), gap
        )

    @staticmethod
    def of_trees(call: SolveRequest, values: Sequence[float], bounds: Sequence[float]) -> "Proof":
        if len(values) <= 1:
            return Proof.of(call, sum(values), sum(bounds))
        weights = [float(cell.tree.weight.sum()) for cell in call.forest.trees]
        return Proof.of(call, pooled_score(call.alpha, values, weights), pooled_score(call.alpha, bounds, weights))


def _stop_reason(attempt: MethodResult) -> str:
    """Why a schedule is not proven optimal."""
    if attempt.request.stop_token.flag[0] == WRAP_UP:
        return "time_limit"
    if any(placed.outcome.is_cut_short for placed in attempt.trees):
        return "work_limit"
    if not attempt.chooses_modes and attempt.method != "exhaustive":
        return "method"
    return "nr_rounding" if attempt.request.timing.nr else "stalled"


class ModeLetters(NamedTuple):
    slots: int
    modes: dict[str, str]
    special_modes: dict[str, str] | None = None


def modes_of(forest: Forest, states: Sequence[tuple[tuple[str, ...], Masks]], timing: Timing) -> ModeLetters:
    """From groups of stations' ids, and their states over a whole cycle."""
    repeats = states[0][1].shape[1] // len(timing.slot) if states else 1
    slots = timing.slots * repeats
    modes = dict.fromkeys(forest.stations, "-" * slots)
    if len(timing.slot) == timing.slots:
        for ids, state in states:
            modes.update(letters_of(ids, state))
        return ModeLetters(slots, modes)
    special = dict(modes)
    slot = np.concatenate([timing.slot + r * timing.slots for r in range(repeats)])
    second = np.diff(slot, prepend=-1) == 0
    for ids, state in states:
        modes.update(letters_of(ids, state[:, ~second]))
        tail = np.zeros((len(state), slots), np.uint8)
        tail[:, slot[second]] = state[:, second]
        special.update(letters_of(ids, tail))
    return ModeLetters(slots, modes, special)


def schedule_of(attempt: MethodResult, proof: Proof, stop_reason: str, modes: ModeLetters, **parts: Any) -> Schedule:
    timing = attempt.request.timing
    settings = attempt.request.settings
    return Schedule(
        slots=modes.slots,
        multiplexing=settings.multiplexing,
        method=attempt.method,
        status=proof.status,
        stop_reason="proven" if proof.status == "optimal" else stop_reason,
        utility=proof.utility,
        bound=proof.bound,
        gap=proof.gap,
        modes=modes.modes,
        special_modes=modes.special_modes,
        outage=attempt.request.forest.outage,
        fairness=settings.fairness,
        tolerance=settings.tolerance,
        pattern=settings.pattern,
        nr=timing.nr,
        period_slots=timing.slots if timing.nr else None,
        settings=settings,
        **attempt.fields,
        **parts,
    )


def assemble(attempt: MethodResult) -> Schedule:
    call = attempt.request
    trees = attempt.trees
    forest = call.forest
    timing = call.timing
    proof = Proof.of_trees(call, [placed.value for placed in trees], [placed.outcome.bound for placed in trees])
    return schedule_of(
        attempt,
        proof,
        _stop_reason(attempt),
        modes_of(forest, [(placed.donor_tree.ids, placed.state) for placed in trees], timing),
        flows=LazyRows(lambda: flow_table(forest, trees), flows_in),
        allocations=LazyRows(lambda: allocation_table(forest, trees, timing), allocations_in),
    )
