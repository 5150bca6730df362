"""From each tree's arrays to one Schedule."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dtdd.model._arrays import WRAP_UP, Masks
from dtdd.model._fairness import pooled_score, utility_of
from dtdd.model._forest import Forest
from dtdd.model._names import SYMBOLS
from dtdd.model._schedule import Allocation, Flow, Lazy, Schedule
from dtdd.model._timing import Timing
from dtdd.scheduling._call import Call
from dtdd.scheduling._flow_limits import flow_limits
from dtdd.scheduling._modes import letters_of
from dtdd.scheduling._placing import Placed
from dtdd.scheduling.exact._problem import Outcome, Problem


class Attempt(NamedTuple):
    """What a method made of each tree, on the ideal frame."""

    call: Call
    trees: Sequence[Placed]
    method: str
    fields: Mapping[str, Any]  # Of the Schedule, that only this method has.
    search: Callable[[Problem], Outcome] | None = None  # For other modes, if the method may choose them.

    @property
    def chooses_modes(self) -> bool:
        """Whether it searches all modes that the request allows."""
        return self.method == "optimal" or (self.method == "static" and self.call.timing.pattern is not None)

    def fixed_trees(self) -> Sequence[Placed]:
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
    def of(call: Call, value: float, bound: float) -> "Proof":
        """From the scores of the whole network."""
        forest, alpha, bound = call.forest, call.alpha, max(bound, value)
        if not forest.cells:
            return Proof("optimal", 0.0, 0.0, 0.0)
        if alpha == math.inf:  # With every demand met, the level is that of the largest.
            top = float(np.log(np.max((forest.demand_mbps / forest.weight)[forest.served])))
            value, bound = min(value, top), min(bound, top)
        gap = math.expm1(min(bound - value, 700.0)) if value > -math.inf else math.inf
        status = "optimal" if gap <= call.settings.tolerance else "feasible"
        return Proof(
            status, utility_of(alpha, value, forest.total_weight), utility_of(alpha, bound, forest.total_weight), gap
        )

    @staticmethod
    def of_trees(call: Call, values: Sequence[float], bounds: Sequence[float]) -> "Proof":
        if len(values) <= 1:
            return Proof.of(call, sum(values), sum(bounds))
        weights = [float(cell.tree.weight.sum()) for cell in call.forest.cells]
        return Proof.of(call, pooled_score(call.alpha, values, weights), pooled_score(call.alpha, bounds, weights))


def _stop_reason(attempt: Attempt) -> str:
    """Why a schedule is not proven optimal."""
    if attempt.call.control.stop[0] == WRAP_UP:
        return "time_limit"
    if any(placed.found.is_cut_short for placed in attempt.trees):
        return "work_limit"
    if not attempt.chooses_modes and attempt.method != "exhaustive":
        return "method"
    return "nr_rounding" if attempt.call.timing.nr else "stalled"


def _flows(forest: Forest, trees: Sequence[Placed]) -> tuple[Flow, ...]:
    found = {}
    for placed in trees:
        columns = (placed.cell.flows.tolist(), placed.rate_mbps.tolist(), placed.delay_slots.tolist())
        for f, rate, delay, (limit, station) in zip(*columns, flow_limits(placed), strict=True):
            ue, direction, kind = forest.flows[f]
            found[f] = Flow(ue, direction, rate, kind, limit, station, round(delay, 9) if delay < math.inf else None)
    return tuple(found[f] for f in sorted(found))


def _allocations(forest: Forest, trees: Sequence[Placed], timing: Timing) -> tuple[Allocation, ...]:
    found = []
    for placed in trees:
        cell, grants = placed.cell, placed.grants
        child = np.concatenate([np.repeat(cell.nodes, 2), forest.flow_node[cell.flows]])[grants.link]
        upward = np.concatenate([np.tile([0, 1], len(cell.nodes)), cell.tree.direction])[grants.link]
        parent = forest.parent[child]
        repeat, piece = np.divmod(grants.piece, len(timing.slot))
        columns = (
            np.where(upward, child, parent),
            np.where(upward, parent, child),
            repeat * timing.slots + timing.slot[piece],
            np.minimum(grants.symbols / SYMBOLS, 1.0),
        )
        runs = placed.runs() if placed.runs else [((), ())] * len(child)
        for sender, receiver, slot, share, where in zip(*(c.tolist() for c in columns), runs, strict=True):
            found.append(Allocation(forest.nodes[sender].id, forest.nodes[receiver].id, slot, share, *where))
    return tuple(sorted(found, key=lambda item: item.slot))


class Modes(NamedTuple):
    slots: int
    modes: dict[str, str]
    special_modes: dict[str, str] | None = None


def modes_of(forest: Forest, states: Sequence[tuple[tuple[str, ...], Masks]], timing: Timing) -> Modes:
    """From groups of stations' ids, and their states over a whole cycle."""
    repeats = states[0][1].shape[1] // len(timing.slot) if states else 1
    slots = timing.slots * repeats
    modes = dict.fromkeys(forest.stations, "-" * slots)
    if len(timing.slot) == timing.slots:
        for ids, state in states:
            modes.update(letters_of(ids, state))
        return Modes(slots, modes)
    special = dict(modes)
    slot = np.concatenate([timing.slot + r * timing.slots for r in range(repeats)])
    second = np.diff(slot, prepend=-1) == 0
    for ids, state in states:
        modes.update(letters_of(ids, state[:, ~second]))
        tail = np.zeros((len(state), slots), np.uint8)
        tail[:, slot[second]] = state[:, second]
        special.update(letters_of(ids, tail))
    return Modes(slots, modes, special)


def schedule_of(attempt: Attempt, proof: Proof, stop_reason: str, modes: Modes, **parts: Any) -> Schedule:
    timing, settings = attempt.call.timing, attempt.call.settings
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
        outage=attempt.call.forest.outage,
        fairness=settings.fairness,
        tolerance=settings.tolerance,
        pattern=settings.pattern,
        nr=timing.nr,
        period_slots=timing.slots if timing.nr else None,
        settings=settings,
        **attempt.fields,
        **parts,
    )


def assemble(attempt: Attempt) -> Schedule:
    call, trees = attempt.call, attempt.trees
    forest, timing = call.forest, call.timing
    proof = Proof.of_trees(call, [placed.value for placed in trees], [placed.found.bound for placed in trees])
    return schedule_of(
        attempt,
        proof,
        _stop_reason(attempt),
        modes_of(forest, [(placed.cell.ids, placed.state) for placed in trees], timing),
        flows=Lazy(lambda: _flows(forest, trees)),
        allocations=Lazy(lambda: _allocations(forest, trees, timing)),
    )
