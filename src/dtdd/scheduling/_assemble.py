"""From each tree's arrays to one Schedule."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dtdd.model._arrays import WRAP_UP
from dtdd.model._fairness import pooled_score, utility_of
from dtdd.model._forest import Forest
from dtdd.model._names import SYMBOLS
from dtdd.model._schedule import Allocation, Flow, Lazy, Schedule
from dtdd.model._timing import Timing
from dtdd.scheduling._call import Call
from dtdd.scheduling._flow_limits import flow_limits
from dtdd.scheduling._modes import letters_of
from dtdd.scheduling._placing import Placed


class Proof(NamedTuple):
    status: str
    utility: float
    bound: float
    gap: float

    @staticmethod
    def of(call: Call, values: Sequence[float], bounds: Sequence[float]) -> "Proof":
        """From each tree's score and bound."""
        forest, alpha = call.forest, call.alpha
        if not values:
            return Proof("optimal", 0.0, 0.0, 0.0)
        weights = [float(cell.tree.weight.sum()) for cell in forest.cells] if len(values) > 1 else [1.0]
        value = pooled_score(alpha, values, weights)
        bound = max(pooled_score(alpha, bounds, weights), value)
        if alpha == math.inf:  # With every demand met, the level is that of the largest.
            top = float(np.log(np.max((forest.demand_mbps / forest.weight)[forest.served])))
            value, bound = min(value, top), min(bound, top)
        gap = math.expm1(min(bound - value, 700.0)) if value > -math.inf else math.inf
        status = "optimal" if gap <= call.settings.tolerance else "feasible"
        return Proof(
            status, utility_of(alpha, value, forest.total_weight), utility_of(alpha, bound, forest.total_weight), gap
        )


def _stop_reason(call: Call, trees: Sequence[Placed], method: str) -> str:
    """Why a schedule is not proven optimal."""
    if call.control.stop[0] == WRAP_UP:
        return "time_limit"
    if any(placed.found.is_cut_short for placed in trees):
        return "work_limit"
    if method in ("greedy", "evaluate") or (method == "static" and call.timing.pattern is None):
        return "method"
    return "nr_rounding" if call.timing.nr else "stalled"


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


def _modes(forest: Forest, trees: Sequence[Placed], timing: Timing, repeats: int) -> dict[str, Any]:
    modes = dict.fromkeys(forest.stations, "-" * (timing.slots * repeats))
    if len(timing.slot) == timing.slots:
        for placed in trees:
            modes.update(letters_of(placed.cell.ids, placed.state))
        return {"modes": modes}
    special = dict(modes)
    slot = np.concatenate([timing.slot + r * timing.slots for r in range(repeats)])
    second = np.diff(slot, prepend=-1) == 0
    for placed in trees:
        modes.update(letters_of(placed.cell.ids, placed.state[:, ~second]))
        tail = np.zeros((len(placed.state), timing.slots * repeats), np.uint8)
        tail[:, slot[second]] = placed.state[:, second]
        special.update(letters_of(placed.cell.ids, tail))
    return {"modes": modes, "special_modes": special}


def assemble(call: Call, trees: Sequence[Placed], method: str, **fields: Any) -> Schedule:
    forest, timing, settings = call.forest, call.timing, call.settings
    proof = Proof.of(call, [placed.value for placed in trees], [placed.found.bound for placed in trees])
    repeats = trees[0].state.shape[1] // len(timing.slot) if trees else 1
    return Schedule(
        slots=timing.slots * repeats,
        multiplexing=settings.multiplexing,
        method=method,
        status=proof.status,
        stop_reason="proven" if proof.status == "optimal" else _stop_reason(call, trees, method),
        utility=proof.utility,
        bound=proof.bound,
        gap=proof.gap,
        flows=Lazy(lambda: _flows(forest, trees)),
        allocations=Lazy(lambda: _allocations(forest, trees, timing)),
        outage=forest.outage,
        fairness=settings.fairness,
        tolerance=settings.tolerance,
        pattern=settings.pattern,
        nr=timing.nr,
        period_slots=timing.slots if timing.nr else None,
        settings=settings,
        **_modes(forest, trees, timing, repeats),
        **fields,
    )
