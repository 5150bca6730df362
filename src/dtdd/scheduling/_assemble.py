"""From each tree's layout to one Schedule."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dtdd.model._arrays import SYMBOLS, TRANSMIT, Floats, Masks
from dtdd.model._fairness import fairness_name, pooled_score, utility_of
from dtdd.model._forest import Cell, Forest
from dtdd.model._schedule import Allocation, Flow, Lazy, Runs, Schedule
from dtdd.scheduling._modes import letters_of
from dtdd.scheduling._problem import DEFAULT_WORK, Problem
from dtdd.scheduling._timing import Timing
from dtdd.scheduling.kernels._allocate import Grants
from dtdd.scheduling.kernels._order import arrange
from dtdd.scheduling.kernels._search import Layout


class Placed(NamedTuple):
    """One tree's finished schedule, in arrays."""

    cell: Cell
    value: float
    bound: float
    rate_mbps: Floats
    price: Floats
    state: Masks
    grants: Grants
    delay_slots: Floats
    runs: Callable[[], list[tuple[Runs, Runs]]] | None = None  # The blocks and symbols of each grant.


def place(
    cell: Cell, problem: Problem, timing: Timing, layout: Layout, order: str | None, value: float, bound: float
) -> Placed:
    """Give every link its pieces, and put the pieces in order. None keeps the order as it is."""
    # The packer's order is already good, so the default search is brief beside the solve itself.
    part = 10 if order == "delay" else 100 if timing.nr else 30_000
    work_limit = 0 if order is None else min(problem.work_limit, DEFAULT_WORK) // part
    state, link, piece, symbols, delay_slots = arrange(
        problem.tree, problem.grid, layout, timing.span_slots, timing.kind, order == "delay", work_limit
    )
    grants = Grants(link, piece, symbols)
    return Placed(cell, value, bound, layout.rate_mbps, layout.price, state, grants, delay_slots)


def _limits(placed: Placed) -> Iterator[tuple[str, str | None]]:
    """For each flow, the station and mode whose price makes up most of the price of its path."""
    tree, price = placed.cell.tree, placed.price.tolist()
    dearest = [[(0.0, 0, 0)] * 2 for _ in price]
    costs = tree.backhaul_cost.tolist()
    for s, p in list(enumerate(tree.parent.tolist()))[1:]:
        for d, cost in enumerate(costs[s]):
            dearest[s][d] = max(dearest[p][d], (price[p][2 + d] * cost, p, 2 + d), (price[s][d] * cost, s, d))
    columns = (tree.station, tree.direction, tree.access_cost, tree.demand_mbps, placed.rate_mbps)
    for s, d, cost, demand, rate in zip(*(column.tolist() for column in columns), strict=True):
        _, station, load = max(dearest[s][d], (price[s][2 + d] * cost, s, 2 + d))
        if rate >= demand * (1 - 1e-6):
            yield "demand", None
        elif rate == 0:
            yield "no slot", None
        else:
            yield "transmit" if TRANSMIT >> load & 1 else "receive", placed.cell.ids[station]


def _flows(forest: Forest, trees: Sequence[Placed]) -> tuple[Flow, ...]:
    found = {}
    for placed in trees:
        columns = (placed.cell.flows.tolist(), placed.rate_mbps.tolist(), placed.delay_slots.tolist())
        for f, rate, delay, (limit, station) in zip(*columns, _limits(placed), strict=True):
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


def _proof(forest: Forest, trees: Sequence[Placed], alpha: float) -> tuple[float, float, float]:
    """Utility, bound and gap."""
    if not trees:
        return 0.0, 0.0, 0.0
    weights = [float(placed.cell.tree.weight.sum()) for placed in trees] if len(trees) > 1 else [1.0]
    value = pooled_score(alpha, [placed.value for placed in trees], weights)
    bound = max(pooled_score(alpha, [placed.bound for placed in trees], weights), value)
    if alpha == math.inf:  # With every demand met, the level is that of the largest.
        top = float(np.log(np.max((forest.demand_mbps / forest.weight)[forest.served])))
        value, bound = min(value, top), min(bound, top)
    gap = math.expm1(min(bound - value, 700.0)) if value > -math.inf else math.inf
    return utility_of(alpha, value, forest.total_weight), utility_of(alpha, bound, forest.total_weight), gap


def assemble(
    forest: Forest, trees: Sequence[Placed], timing: Timing, alpha: float, tolerance: float, **fields: Any
) -> Schedule:
    utility, bound, gap = _proof(forest, trees, alpha)
    repeats = trees[0].state.shape[1] // len(timing.slot) if trees else 1
    return Schedule(
        slots=timing.slots * repeats,
        status="optimal" if gap <= tolerance else "feasible",
        utility=utility,
        bound=bound,
        gap=gap,
        flows=Lazy(lambda: _flows(forest, trees)),
        allocations=Lazy(lambda: _allocations(forest, trees, timing)),
        outage=forest.outage,
        fairness=fairness_name(alpha),
        tolerance=tolerance,
        pattern=str(timing.pattern) if timing.pattern else None,
        nr=timing.nr,
        period_slots=timing.slots if timing.nr else None,
        **(_modes(forest, trees, timing, repeats) | fields),
    )
