"""The relaxation: the best rates when each station's loads are limited only in total, by rows."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._interior import ACCURACY
from dtdd.core.kernels._newton import COLUMN_FIELDS, ROW_FIELDS, ConvexProgram
from dtdd.core.kernels._tools import copy
from dtdd.model.frame._loads import ACCESS, LOADS
from dtdd.model.network._tree import Tree
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.isolated.kernels._airtime import Airtime, first_guess, maximise, prices, set_row, usage


class Relaxation(NamedTuple):
    system: Airtime
    program: ConvexProgram
    row_mask: Ints  # [rows] the loads that each row adds up
    guess: Floats  # [flows]
    base_mbps: Floats  # [flows] working memory: a part of each rate that stays, and a part that may shrink
    extra_mbps: Floats
    base_use: Floats  # [rows] what those two take
    extra_use: Floats


@kernel
def new_airtime(tree: Tree, most_rows: int) -> Airtime:
    stations = len(tree.parent)
    return Airtime(
        tree=tree,
        first_row=np.empty(stations + 1, np.int64),
        row=np.empty((most_rows, LOADS)),
        eliminated=np.empty((most_rows, LOADS)),
        per_pivot=np.empty(most_rows),
        response=np.empty((stations, LOADS, LOADS)),
        totals=np.empty((stations, LOADS)),
    )


@kernel
def new_relaxation(tree: Tree, alpha: float, most_rows: int) -> Relaxation:
    flows = len(tree.station)
    system = new_airtime(tree, most_rows)
    program = ConvexProgram(
        weight=tree.weight,
        low=tree.min_mbps,
        high=np.empty(flows),
        reach=np.empty(flows),
        z=np.empty(flows),
        limit=np.empty(most_rows),
        price=np.empty(most_rows),
        column_memory=np.empty((COLUMN_FIELDS, flows)),
        row_memory=np.empty((ROW_FIELDS, most_rows)),
    )
    guess = np.empty(flows)
    first_guess(tree, alpha, system.totals, guess, program.reach)
    return Relaxation(
        system, program, np.empty(most_rows, np.int64), guess,
        np.empty(flows), np.empty(flows), np.empty(most_rows), np.empty(most_rows),
    )  # fmt: skip


@inner
def add_row(relaxation: Relaxation, i: int, station: int, mask: int, limit: float) -> None:
    set_row(relaxation.system, i, station, mask)
    relaxation.row_mask[i] = mask
    relaxation.program.limit[i] = limit


@inner
def station_price(relaxation: Relaxation, station: int, mask: int) -> float:
    """The sum of the prices of a station's rows that hold any of some loads."""
    total = 0.0
    for i in range(relaxation.system.first_row[station], relaxation.system.first_row[station + 1]):
        if relaxation.row_mask[i] & mask:
            total += relaxation.program.price[i]
    return total


@inner
def _pin_full_rows(relaxation: Relaxation, rows: int) -> None:
    """A row that the guarantees fill has no interior. Pin its flows, and lift it out of the way."""
    tree = relaxation.system.tree
    program = relaxation.program
    is_full = relaxation.base_use
    is_pinned = relaxation.base_mbps
    usage(relaxation.system, tree.min_mbps, is_full)
    for i in range(rows):
        is_full[i] = 1.0 if is_full[i] >= program.limit[i] * (1.0 - 1e-10) else 0.0
        program.limit[i] += is_full[i]
    prices(relaxation.system, is_full, is_pinned)
    for flow in range(len(is_pinned)):
        program.high[flow] = tree.min_mbps[flow] if is_pinned[flow] > 0.0 else tree.demand_mbps[flow]


@inner
def _pull_inside(relaxation: Relaxation, rows: int) -> None:
    """A linear utility can end a hair past a row, which would round up to a whole slot too many."""
    program = relaxation.program
    promised = relaxation.base_use
    used = relaxation.extra_use
    usage(relaxation.system, program.z, used)
    usage(relaxation.system, program.low, promised)
    part = 1.0
    for i in range(rows):
        if used[i] > program.limit[i]:
            part = min(part, (program.limit[i] - promised[i]) / (used[i] - promised[i]))
    if part < 1.0:
        for flow in range(len(program.z)):
            program.z[flow] = program.low[flow] + part * (program.z[flow] - program.low[flow])


@inner
def _meet_demands(relaxation: Relaxation, rows: int) -> None:
    """Move rates that are within rounding of their demand onto it, at a hair's cost to the others."""
    program = relaxation.program
    base = relaxation.base_mbps
    extra = relaxation.extra_mbps
    any_met = False
    for flow in range(len(base)):
        is_met = program.high[flow] - program.z[flow] <= 1e-6 * program.z[flow]
        any_met = any_met or is_met
        base[flow] = program.high[flow] if is_met else program.low[flow]
        extra[flow] = 0.0 if is_met else program.z[flow] - base[flow]
    if not any_met:
        return
    usage(relaxation.system, base, relaxation.base_use)
    usage(relaxation.system, extra, relaxation.extra_use)
    part = 1.0
    for i in range(rows):
        if relaxation.base_use[i] + relaxation.extra_use[i] > program.limit[i] * (1.0 + 1e-14):
            part = min(part, (program.limit[i] - relaxation.base_use[i]) / relaxation.extra_use[i])
    if part > 1.0 - 1e-7:
        for flow in range(len(base)):
            program.z[flow] = base[flow] + part * extra[flow]


@inner
def solve_rows(relaxation: Relaxation, alpha: float, cutoff: float, accuracy: float, stop: Ints) -> tuple[float, int]:
    """Maximise under the rows that are set, which the guarantees must fit. Returns a bound and the work."""
    system = relaxation.system
    program = relaxation.program
    rows = system.first_row[len(system.totals)]
    _pin_full_rows(relaxation, rows)
    copy(relaxation.guess, program.z)
    bound, steps = maximise(system, program, rows, alpha, cutoff, accuracy, stop)
    if bound > cutoff:
        _pull_inside(relaxation, rows)
        _meet_demands(relaxation, rows)
    return bound, (steps + 1) * (len(program.z) + 2 * rows + 20)


@kernel
def rates_within(tree: Tree, backhaul_time: Floats, alpha: float, stop: Ints) -> Floats:
    """The best rates when each backhaul has a fixed part of the frame, and demands cap every flow."""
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
    solve_rows(relaxation, alpha, -np.inf, ACCURACY, stop)
    return relaxation.program.z
