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
        return [tree._replace(problem=tree.problem.with_allowed(tree.state)) for tree in self.trees]


def pooled_bound(alpha: float, trees: Sequence[TreeSchedule]) -> float:
    """The bound on the score of some trees together."""
    weights = [float(tree.donor_tree.tree.weight.sum()) for tree in trees]
    return pooled_score(alpha, [tree.outcome.bound for tree in trees], weights)


class Proof(NamedTuple):
    """A schedule's utility, the bound on any schedule's, and the status that their gap earns."""

    status: str
    utility: float
    bound: float
    gap: float

    @staticmethod
    def of(request: SolveRequest, value: float, bound: float) -> "Proof":
        """The proof for a score and a bound that are both for the whole network."""
        forest = request.forest
        alpha = request.alpha
        bound = max(bound, value)
        if not forest.trees:
            return Proof("optimal", 0.0, 0.0, 0.0)
        if alpha == math.inf:  # With every demand met, the level is that of the largest.
            top = float(np.log(np.max((forest.demand_mbps / forest.weight)[forest.served])))
            value = min(value, top)
            bound = min(bound, top)
        gap = math.expm1(min(bound - value, 700.0)) if value > -math.inf else math.inf
        status = "optimal" if gap <= request.settings.tolerance else "feasible"
        weight = forest.total_weight
        return Proof(status, utility_of(alpha, value, weight), utility_of(alpha, bound, weight), gap)

    @staticmethod
    def of_trees(request: SolveRequest, values: Sequence[float], bounds: Sequence[float]) -> "Proof":
        """The proof for the whole network, from each tree's score and bound."""
        if len(values) <= 1:
            return Proof.of(request, sum(values), sum(bounds))
        weights = [float(donor_tree.tree.weight.sum()) for donor_tree in request.forest.trees]
        return Proof.of(
            request, pooled_score(request.alpha, values, weights), pooled_score(request.alpha, bounds, weights)
        )


def _stop_reason(result: MethodResult) -> str:
    """Why a schedule is not proven optimal."""
    if result.request.stop_token.flag[0] == WRAP_UP:
        return "time_limit"
    if any(tree.outcome.is_cut_short for tree in result.trees):
        return "work_limit"
    if not result.chooses_modes and result.method != "exhaustive":
        return "method"
    return "nr_rounding" if result.request.timing.nr else "stalled"


class ModeLetters(NamedTuple):
    """The T, R or - of each station in each slot of a cycle, and in the last part of each special slot."""

    slots: int
    modes: dict[str, str]
    special_modes: dict[str, str] | None = None


def modes_of(forest: Forest, states: Sequence[tuple[tuple[str, ...], Masks]], timing: Timing) -> ModeLetters:
    """Write out every station's modes, from groups of stations' ids and their states over a whole cycle."""
    repeats = states[0][1].shape[1] // len(timing.slot) if states else 1
    slots = timing.slots * repeats
    modes = dict.fromkeys(forest.stations, "-" * slots)
    if timing.gnb:
        states = [(ids, state | np.tile(timing.idle_loads, repeats)) for ids, state in states]
    if len(timing.slot) == timing.slots:
        for ids, state in states:
            modes.update(letters_of(ids, state))
        return ModeLetters(slots, modes)
    special = dict(modes)
    slot = np.concatenate([timing.slot + repeat * timing.slots for repeat in range(repeats)])
    is_tail = np.diff(slot, prepend=-1) == 0
    for ids, state in states:
        modes.update(letters_of(ids, state[:, ~is_tail]))
        tail = np.zeros((len(state), slots), np.uint8)
        tail[:, slot[is_tail]] = state[:, is_tail]
        special.update(letters_of(ids, tail))
    return ModeLetters(slots, modes, special)


def schedule_of(result: MethodResult, proof: Proof, stop_reason: str, modes: ModeLetters, **parts: Any) -> Schedule:
    """Build a Schedule from a method's result. `parts` are its flows, allocations and other rows."""
    timing = result.request.timing
    settings = result.request.settings
    return Schedule(
        slots=modes.slots,
        multiplexing=settings.multiplexing,
        method=result.method,
        status=proof.status,
        stop_reason="proven" if proof.status == "optimal" else stop_reason,
        utility=proof.utility,
        bound=proof.bound,
        gap=proof.gap,
        modes=modes.modes,
        special_modes=modes.special_modes,
        outage=result.request.forest.outage,
        fairness=settings.fairness,
        tolerance=settings.tolerance,
        pattern=settings.pattern,
        nr=timing.nr,
        period_slots=timing.slots if timing.nr else None,
        settings=settings,
        **result.fields,
        **parts,
    )


def assemble(result: MethodResult) -> Schedule:
    """Join the trees' schedules on the ideal frame into one Schedule. Its rows are made when they are first read."""
    request = result.request
    trees = result.trees
    forest = request.forest
    timing = request.timing
    proof = Proof.of_trees(request, [tree.value for tree in trees], [tree.outcome.bound for tree in trees])
    return schedule_of(
        result,
        proof,
        _stop_reason(result),
        modes_of(forest, [(tree.donor_tree.ids, tree.state) for tree in trees], timing),
        flows=LazyRows(lambda: flow_table(forest, trees), flows_in),
        allocations=LazyRows(lambda: allocation_table(forest, trees, timing), allocations_in),
    )
