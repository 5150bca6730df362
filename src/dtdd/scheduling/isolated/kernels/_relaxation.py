"""The convex relaxation: the best rates when rows limit each station's loads only in total over the frame."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._interior import ACCURACY
from dtdd.core.kernels._newton import COLUMN_FIELDS, ROW_FIELDS, ConvexProgram
from dtdd.core.kernels._tools import copy
from dtdd.model.frame._loads import ACCESS
from dtdd.model.network._tree import Tree
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.isolated.kernels._airtime import (
    AirtimeSystem,
    guess_rates,
    maximise,
    new_airtime_system,
    path_prices,
    row_usage,
    set_row,
)

# Both are relative.
_FULL_ROW_TOLERANCE = 1e-10
_DEMAND_TOLERANCE = 1e-6


class Relaxation(NamedTuple):
    """A tree's relaxation, whose columns are the flows' rates. Its rows can be set again for each solve."""

    system: AirtimeSystem
    program: ConvexProgram
    row_mask: Ints  # [rows] the loads that each row adds up
    guess: Floats  # [flows]
    base_mbps: Floats  # [flows] working memory: a part of each rate that stays, and a part that may shrink
    extra_mbps: Floats
    base_usage: Floats  # [rows] working memory: what those two take
    extra_usage: Floats


@kernel
def new_relaxation(tree: Tree, alpha: float, max_rows: int) -> Relaxation:
    """Allocate a tree's relaxation, with a starting guess and no rows yet."""
    flows = len(tree.station)
    system = new_airtime_system(tree, max_rows)
    program = ConvexProgram(
        weight=tree.weight,
        low=tree.min_mbps,
        high=np.empty(flows),
        max_useful=np.empty(flows),
        z=np.empty(flows),
        limit=np.empty(max_rows),
        price=np.empty(max_rows),
        column_memory=np.empty((COLUMN_FIELDS, flows)),
        row_memory=np.empty((ROW_FIELDS, max_rows)),
    )
    guess = np.empty(flows)
    guess_rates(tree, alpha, system.totals, guess, program.max_useful)
    return Relaxation(
        system=system,
        program=program,
        row_mask=np.empty(max_rows, np.int64),
        guess=guess,
        base_mbps=np.empty(flows),
        extra_mbps=np.empty(flows),
        base_usage=np.empty(max_rows),
        extra_usage=np.empty(max_rows),
    )


@inner
def add_row(relaxation: Relaxation, i: int, station: int, mask: int, limit: float) -> None:
    """Set row i to say that a station's loads in `mask` take at most the part `limit` of the frame."""
    set_row(relaxation.system, i, station, mask)
    relaxation.row_mask[i] = mask
    relaxation.program.limit[i] = limit


@inner
def station_price(relaxation: Relaxation, station: int, mask: int) -> float:
    """Return the sum of the prices of a station's rows that hold any load in `mask`."""
    total = 0.0
    for i in range(relaxation.system.first_row[station], relaxation.system.first_row[station + 1]):
        if relaxation.row_mask[i] & mask:
            total += relaxation.program.price[i]
    return total


@inner
def _pin_full_rows(relaxation: Relaxation, rows: int) -> None:
    """Set the flows' upper bounds. A row that the guarantees fill has no interior, so fix its flows and loosen it."""
    tree = relaxation.system.tree
    program = relaxation.program
    is_full = relaxation.base_usage
    is_pinned = relaxation.base_mbps
    row_usage(relaxation.system, tree.min_mbps, is_full)
    for i in range(rows):
        is_full[i] = 1.0 if is_full[i] >= program.limit[i] * (1.0 - _FULL_ROW_TOLERANCE) else 0.0
        program.limit[i] += is_full[i]
    path_prices(relaxation.system, is_full, is_pinned)
    for flow in range(len(is_pinned)):
        program.high[flow] = tree.min_mbps[flow] if is_pinned[flow] > 0.0 else tree.demand_mbps[flow]


@inner
def _pull_inside(relaxation: Relaxation, rows: int) -> None:
    """Shrink the rates toward their guarantees until every row holds.

    A linear utility can end a hair past a row, which would round up to a whole slot too many.
    """
    program = relaxation.program
    guaranteed = relaxation.base_usage
    used = relaxation.extra_usage
    row_usage(relaxation.system, program.z, used)
    row_usage(relaxation.system, program.low, guaranteed)
    shrink = 1.0
    for i in range(rows):
        if used[i] > program.limit[i]:
            shrink = min(shrink, (program.limit[i] - guaranteed[i]) / (used[i] - guaranteed[i]))
    if shrink < 1.0:
        for flow in range(len(program.z)):
            program.z[flow] = program.low[flow] + shrink * (program.z[flow] - program.low[flow])


@inner
def _snap_to_demands(relaxation: Relaxation, rows: int) -> None:
    """Move rates that are within rounding of their demand onto it, if that costs the others only a hair."""
    program = relaxation.program
    base_mbps = relaxation.base_mbps
    extra_mbps = relaxation.extra_mbps
    any_met = False
    for flow in range(len(base_mbps)):
        is_met = program.high[flow] - program.z[flow] <= _DEMAND_TOLERANCE * program.z[flow]
        any_met = any_met or is_met
        base_mbps[flow] = program.high[flow] if is_met else program.low[flow]
        extra_mbps[flow] = 0.0 if is_met else program.z[flow] - base_mbps[flow]
    if not any_met:
        return
    row_usage(relaxation.system, base_mbps, relaxation.base_usage)
    row_usage(relaxation.system, extra_mbps, relaxation.extra_usage)
    shrink = 1.0
    for i in range(rows):
        if relaxation.base_usage[i] + relaxation.extra_usage[i] > program.limit[i] * (1.0 + 1e-14):
            shrink = min(shrink, (program.limit[i] - relaxation.base_usage[i]) / relaxation.extra_usage[i])
    if shrink > 1.0 - 1e-7:
        for flow in range(len(base_mbps)):
            program.z[flow] = base_mbps[flow] + shrink * extra_mbps[flow]


@inner
def solve_relaxation(
    relaxation: Relaxation, alpha: float, cutoff: float, accuracy: float, stop: Ints
) -> tuple[float, int]:
    """Maximise utility under the rows that are set, which the guarantees must fit. Returns a bound and the work.

    If the bound passes `cutoff`, the rates are left in `program.z`.
    """
    system = relaxation.system
    program = relaxation.program
    rows = system.first_row[len(system.totals)]
    _pin_full_rows(relaxation, rows)
    copy(relaxation.guess, program.z)
    bound, steps = maximise(system, program, rows, alpha, cutoff, accuracy, stop)
    if bound > cutoff:
        _pull_inside(relaxation, rows)
        _snap_to_demands(relaxation, rows)
    return bound, (steps + 1) * (len(program.z) + 2 * rows + 20)


@kernel
def rates_for_backhaul_time(tree: Tree, backhaul_time: Floats, alpha: float, stop: Ints) -> Floats:
    """Return the best rates [flows] when each backhaul has a fixed part of the frame [stations, 2].

    The flows' demands must already keep them within their access links.
    """
    stations = len(tree.parent)
    relaxation = new_relaxation(tree, alpha, 3 * stations)
    rows = 0
    for station in range(stations):
        relaxation.system.first_row[station] = rows
        if station > 0:
            for direction in range(2):
                add_row(relaxation, rows, station, 1 << direction, backhaul_time[station, direction])
                rows += 1
        add_row(relaxation, rows, station, ACCESS, 2.0)  # Never binds, but gives every flow a price.
        rows += 1
    relaxation.system.first_row[stations] = rows
    solve_relaxation(relaxation, alpha, -np.inf, ACCURACY, stop)
    return relaxation.program.z
