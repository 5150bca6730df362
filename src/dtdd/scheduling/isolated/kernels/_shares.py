"""The best band shares when each station's loads are limited slot by slot: the paper's inner optimiser."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._newton import ConvexProgram, new_program
from dtdd.core.kernels._sparse import CompressedMatrix, maximise, prepare, set_limits
from dtdd.core.kernels._tools import fill, has
from dtdd.core.kernels._utility import score
from dtdd.model._names import DL, FDM, UL
from dtdd.model.frame._loads import ACCESS_SIDE, LOADS
from dtdd.model.network._tree import Tree
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.isolated.kernels import _share_model as build
from dtdd.scheduling.isolated.kernels._airtime import first_guess
from dtdd.scheduling.isolated.kernels._room import gap_rules_out_a_rise
from dtdd.scheduling.isolated.kernels._share_model import BANDS, Classes, ShareModel, band_loads, efficiency, link_loads

TOO_LARGE = -1  # As the work done.
_MOST_MULTIPLICATIONS = 3 * 10**9
_CRUMB = 1e-8
_SHORTFALL = 5e-7  # What rounding may take from a guarantee. `verify` allows twice as much.


class Shares(NamedTuple):
    value: float  # The score of these rates; -inf if they miss a guarantee or starve a flow.
    bound: float  # -inf if a flow is starved or the guarantees provably cannot be met.
    work: int
    is_full: bool  # Whether no flow can rise at no cost to another.
    rate_mbps: Floats  # [flows]
    time: Floats  # [stations, links, classes] as parts of the frame
    price: Floats  # [stations, loads]


@kernel
def open_flows(tree: Tree, classes: Classes) -> Floats:
    """1 for each flow that is switched on and has a slot on every hop, else 0."""
    model = build.new_model(tree, classes)
    build.find_open_flows(tree, classes, model)
    return model.is_on


@inner
def _starves_a_flow(tree: Tree, is_on: Floats, alpha: float) -> bool:
    for flow in range(len(is_on)):
        must_run = tree.min_mbps[flow] > 0.0 or (alpha >= 1.0 and tree.weight[flow] > 0.0)
        if must_run and is_on[flow] == 0.0 and tree.demand_mbps[flow] > 0.0:
            return True
    return False


@inner
def _read_solution(program: ConvexProgram, rate: Floats, time: Floats) -> None:
    for flow in range(len(rate)):
        is_met = program.high[flow] - program.z[flow] <= 1e-8 * program.z[flow]
        rate[flow] = program.high[flow] if is_met else program.z[flow]
    j = len(rate)
    for i in range(time.size):
        if time.flat[i] > 0.0:
            time.flat[i] = program.z[j]
            j += 1


@inner
def _band_price(
    classes: Classes, model: ShareModel, row_price: Floats, position: Ints, station: int, load: int, kind: int
) -> float:
    total = 0.0
    for band in range(BANDS):
        if has(band_loads(classes.rule[station], model.live[station, kind], band), load):
            total += row_price[position[model.band_row[station, kind, band]]]
    return total


@inner
def _mean_prices(
    tree: Tree, classes: Classes, model: ShareModel, row_price: Floats, position: Ints, used: Floats, price: Floats
) -> None:
    """Each load's price, averaged over the classes by the time that it has in each."""
    fill(used, 1e-300)
    fill(price, 0.0)
    for station in range(len(tree.parent)):
        for link in range(LOADS):
            for kind in range(len(classes.time)):
                time = model.time[station, link, kind]
                if time > 0.0:
                    used[station, link] += time
                    price[station, link] += time * _band_price(classes, model, row_price, position, station, link, kind)
                if time > 0.0 and link < ACCESS_SIDE:
                    parent = tree.parent[station]
                    load = ACCESS_SIDE + link
                    used[parent, load] += time
                    price[parent, load] += time * _band_price(classes, model, row_price, position, parent, load, kind)
    for i in range(price.size):
        price.flat[i] /= used.flat[i]


@inner
def _trim_to_loads(tree: Tree, classes: Classes, rate: Floats, time: Floats, load: Floats) -> None:
    """Drop crumbs, and give each link just its load."""
    link_loads(tree, rate, load)
    for station in range(len(tree.parent)):
        for link in range(LOADS):
            given = time[station, link]
            total = 0.0
            carried = 0.0
            for kind in range(len(given)):
                total += given[kind]
            for kind in range(len(given)):
                if given[kind] < _CRUMB * total / len(given):
                    given[kind] = 0.0
                elif given[kind] > 0.0:
                    carried += given[kind] * efficiency(tree, classes, station, link, kind)
            if carried > 0.0:
                for kind in range(len(given)):
                    given[kind] *= load[station, link] / carried


@inner
def _fullest_band(tree: Tree, classes: Classes, time: Floats, used: Floats) -> float:
    fullest = 0.0
    for kind in range(len(classes.time)):
        for station in range(len(tree.parent)):
            for link in range(LOADS):
                used[station, link] = time[station, link, kind]
        for station in range(len(tree.parent) - 1, -1, -1):
            backhaul = used[station, DL] + used[station, UL]
            access = used[station, ACCESS_SIDE + DL] + used[station, ACCESS_SIDE + UL]
            total = backhaul + access if classes.rule[station] == FDM else max(backhaul, access)
            fullest = max(fullest, total / classes.time[kind])
            if station > 0:
                for direction in range(2):
                    used[tree.parent[station], ACCESS_SIDE + direction] += used[station, direction]
    return fullest


@inner
def _make_exact(tree: Tree, classes: Classes, rate: Floats, time: Floats, scratch: Floats) -> bool:
    """Remove the solver's last errors, so that every band holds. Returns whether the guarantees still do."""
    _trim_to_loads(tree, classes, rate, time, scratch)
    fullest = _fullest_band(tree, classes, time, scratch)
    are_met = True
    if fullest > 1.0 + 1e-12:
        for flow in range(len(rate)):
            rate[flow] /= fullest
            are_met = are_met and rate[flow] >= tree.min_mbps[flow] * (1.0 - _SHORTFALL)
        _trim_to_loads(tree, classes, rate, time, scratch)
    return are_met


@kernel
def best_shares(tree: Tree, classes: Classes, alpha: float, cutoff: float, accuracy: float, stop: Ints) -> Shares:
    """Solve, ending early once the bound falls to `cutoff`."""
    stations = len(tree.parent)
    flows = len(tree.station)
    model = build.new_model(tree, classes)
    rate = np.empty(flows)
    price = np.empty((stations, LOADS))
    scratch = np.empty((stations, LOADS))
    build.find_open_flows(tree, classes, model)
    if _starves_a_flow(tree, model.is_on, alpha):
        return Shares(-np.inf, -np.inf, flows, False, rate, model.time, price)

    times = build.mark_columns(tree, classes, model)
    rows = build.number_rows(classes, model)
    columns = flows + times
    entries = 2 * flows + times * (6 + 2 * classes.count_mask.shape[1])
    matrix = CompressedMatrix(np.empty(columns + 1, np.int64), np.empty(entries, np.int64), np.empty(entries))
    program = new_program(columns, rows)
    position = np.empty(rows, np.int64)
    first_guess(tree, alpha, scratch, program.z, program.reach)
    build.add_flow_columns(tree, model, program, matrix, alpha)
    build.add_time_columns(tree, classes, model, program, matrix, scratch, price)
    build.order_by_class(model, position)
    cost, system = prepare(matrix, position, _MOST_MULTIPLICATIONS)
    if cost == _MOST_MULTIPLICATIONS:
        return Shares(-np.inf, np.inf, TOO_LARGE, False, rate, model.time, price)

    set_limits(model.limit, position, matrix, program)
    bound, steps = maximise(system, program, rows, alpha, cutoff, accuracy, stop)
    work = (steps + 2) * (columns + rows + cost // 30 + 20)
    if bound <= cutoff:
        return Shares(-np.inf, bound, work, False, rate, model.time, price)

    _read_solution(program, rate, model.time)
    _mean_prices(tree, classes, model, program.price, position, scratch, price)
    value = score(program.weight, rate, alpha) if _make_exact(tree, classes, rate, model.time, scratch) else -np.inf
    return Shares(value, bound, work, gap_rules_out_a_rise(tree, rate, alpha, bound - value), rate, model.time, price)


@kernel
def backhaul_symbols(time: Floats, class_time: Floats, class_of: Ints, length: Ints) -> Floats:
    """[stations, segments], with each backhaul's time in a class spread evenly over that class's segments."""
    symbols = np.empty((len(time), len(class_of)))
    for station in range(len(time)):
        for segment, kind in enumerate(class_of):
            part = (time[station, DL, kind] + time[station, UL, kind]) / class_time[kind]
            symbols[station, segment] = part * length[segment]
    return symbols
