"""The paper's inner optimiser: the best band shares when each station's loads are limited slot by slot.

`_share_model` builds the program, and defines its links and its classes, which `k` numbers.
"""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._newton import ConvexProgram, new_program
from dtdd.core.kernels._sparse import CompressedMatrix, factor_symbolically, maximise, set_limits
from dtdd.core.kernels._tools import fill, has_bit
from dtdd.core.kernels._utility import score_rates
from dtdd.model._names import DL, FDM, UL
from dtdd.model.frame._loads import ACCESS_SIDE, LOADS
from dtdd.model.network._tree import Tree
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.isolated.kernels import _share_model as build
from dtdd.scheduling.isolated.kernels._airtime import guess_rates
from dtdd.scheduling.isolated.kernels._room import gap_rules_out_a_rise
from dtdd.scheduling.isolated.kernels._share_model import (
    MAX_BAND_ROWS,
    SegmentClasses,
    ShareModel,
    band_loads,
    link_efficiency,
    link_loads,
)

TOO_LARGE = -1  # In place of the work done, if the program was too large to factorise.
_MAX_MULTIPLICATIONS = 3 * 10**9
_DEMAND_TOLERANCE = 1e-8  # A rate this near to its demand, relatively, is set to it.
_TIME_TOLERANCE = 1e-8  # A link's time in a class is dropped below this part of its mean over the classes.
_GUARANTEE_TOLERANCE = 5e-7  # The part that rounding may take from a guarantee. `verify` allows twice as much.


class Shares(NamedTuple):
    """The inner optimiser's solution. Its arrays are not to be used if it ended early, or is too large."""

    score: float  # Of these rates; -inf if they miss a guarantee or starve a flow, or the solve ended early.
    bound: float  # -inf if a flow is starved or the guarantees provably cannot be met.
    work: int
    is_pareto_efficient: bool  # Whether no flow can rise at no cost to another.
    rate_mbps: Floats  # [flows]
    time: Floats  # [stations, links, classes] as parts of the frame
    price: Floats  # [stations, loads]


@kernel
def open_flows(tree: Tree, classes: SegmentClasses) -> Floats:
    """Return 1 for each flow that is switched on and has a slot on every hop, and 0 for the others."""
    model = build.new_model(tree, classes)
    build.find_open_flows(tree, classes, model)
    return model.is_on


@inner
def _starves_a_flow(tree: Tree, is_on: Floats, alpha: float) -> bool:
    """Return whether a flow cannot run although its guarantee or the fairness rule needs it to."""
    for flow in range(len(is_on)):
        must_run = tree.min_mbps[flow] > 0.0 or (alpha >= 1.0 and tree.weight[flow] > 0.0)
        if must_run and is_on[flow] == 0.0 and tree.demand_mbps[flow] > 0.0:
            return True
    return False


@inner
def _read_solution(program: ConvexProgram, rate_mbps: Floats, time: Floats) -> None:
    """Copy the program's columns into `rate_mbps`, and into the entries of `time` that are marked as columns."""
    for flow in range(len(rate_mbps)):
        is_met = program.high[flow] - program.z[flow] <= _DEMAND_TOLERANCE * program.z[flow]
        rate_mbps[flow] = program.high[flow] if is_met else program.z[flow]
    j = len(rate_mbps)
    for i in range(time.size):
        if time.flat[i] > 0.0:
            time.flat[i] = program.z[j]
            j += 1


@inner
def _band_price(
    classes: SegmentClasses, model: ShareModel, row_price: Floats, position: Ints, station: int, load: int, k: int
) -> float:
    """Return the sum of the prices of the band rows that hold one of a station's loads in class k."""
    total = 0.0
    for band in range(MAX_BAND_ROWS):
        if has_bit(band_loads(classes.rule[station], model.active_loads[station, k], band), load):
            total += row_price[position[model.band_row[station, k, band]]]
    return total


@inner
def _mean_prices(
    tree: Tree,
    classes: SegmentClasses,
    model: ShareModel,
    row_price: Floats,
    position: Ints,
    used: Floats,
    price: Floats,
) -> None:
    """Fill `price` with each load's price, averaged over the classes by its time in each. `used` is working memory."""
    fill(used, 1e-300)
    fill(price, 0.0)
    for station in range(len(tree.parent)):
        for link in range(LOADS):
            for k in range(len(classes.time)):
                time = model.time[station, link, k]
                if time > 0.0:
                    used[station, link] += time
                    price[station, link] += time * _band_price(classes, model, row_price, position, station, link, k)
                if time > 0.0 and link < ACCESS_SIDE:
                    parent = tree.parent[station]
                    load = ACCESS_SIDE + link
                    used[parent, load] += time
                    price[parent, load] += time * _band_price(classes, model, row_price, position, parent, load, k)
    for i in range(price.size):
        price.flat[i] /= used.flat[i]


@inner
def _trim_to_loads(tree: Tree, classes: SegmentClasses, rate_mbps: Floats, time: Floats, load: Floats) -> None:
    """Drop negligible times, and scale each link's others to carry just its load. `load` is working memory."""
    link_loads(tree, rate_mbps, load)
    for station in range(len(tree.parent)):
        for link in range(LOADS):
            link_time = time[station, link]
            total = 0.0
            carried = 0.0
            for k in range(len(link_time)):
                total += link_time[k]
            for k in range(len(link_time)):
                if link_time[k] < _TIME_TOLERANCE * total / len(link_time):
                    link_time[k] = 0.0
                elif link_time[k] > 0.0:
                    carried += link_time[k] * link_efficiency(tree, classes, station, link, k)
            if carried > 0.0:
                for k in range(len(link_time)):
                    link_time[k] *= load[station, link] / carried


@inner
def _max_occupancy(tree: Tree, classes: SegmentClasses, time: Floats, used: Floats) -> float:
    """Return the largest part of a class's time that any station uses. `used` is working memory."""
    max_occupancy = 0.0
    for k in range(len(classes.time)):
        for station in range(len(tree.parent)):
            for link in range(LOADS):
                used[station, link] = time[station, link, k]
        for station in range(len(tree.parent) - 1, -1, -1):
            backhaul = used[station, DL] + used[station, UL]
            access = used[station, ACCESS_SIDE + DL] + used[station, ACCESS_SIDE + UL]
            total = backhaul + access if classes.rule[station] == FDM else max(backhaul, access)
            max_occupancy = max(max_occupancy, total / classes.time[k])
            if station > 0:
                for direction in range(2):
                    used[tree.parent[station], ACCESS_SIDE + direction] += used[station, direction]
    return max_occupancy


@inner
def _make_feasible(tree: Tree, classes: SegmentClasses, rate_mbps: Floats, time: Floats, scratch: Floats) -> bool:
    """Remove the solver's last errors, so that every band row holds. Returns whether the guarantees still do."""
    _trim_to_loads(tree, classes, rate_mbps, time, scratch)
    occupancy = _max_occupancy(tree, classes, time, scratch)
    are_met = True
    if occupancy > 1.0 + 1e-12:
        for flow in range(len(rate_mbps)):
            rate_mbps[flow] /= occupancy
            are_met = are_met and rate_mbps[flow] >= tree.min_mbps[flow] * (1.0 - _GUARANTEE_TOLERANCE)
        _trim_to_loads(tree, classes, rate_mbps, time, scratch)
    return are_met


@kernel
def best_shares(
    tree: Tree, classes: SegmentClasses, alpha: float, cutoff: float, accuracy: float, stop: Ints
) -> Shares:
    """Maximise alpha-fair utility over the flows' rates and each link's time in each class.

    Uses the sparse interior-point method, and ends early once the bound falls to `cutoff`.
    """
    stations = len(tree.parent)
    flows = len(tree.station)
    model = build.new_model(tree, classes)
    rate_mbps = np.empty(flows)
    price = np.empty((stations, LOADS))
    scratch = np.empty((stations, LOADS))
    build.find_open_flows(tree, classes, model)
    if _starves_a_flow(tree, model.is_on, alpha):
        return Shares(-np.inf, -np.inf, flows, False, rate_mbps, model.time, price)

    time_columns = build.mark_time_columns(tree, classes, model)
    rows = build.number_rows(classes, model)
    columns = flows + time_columns
    max_entries = 2 * flows + time_columns * (6 + 2 * classes.count_mask.shape[1])
    matrix = CompressedMatrix(np.empty(columns + 1, np.int64), np.empty(max_entries, np.int64), np.empty(max_entries))
    program = new_program(columns, rows)
    position = np.empty(rows, np.int64)
    guess_rates(tree, alpha, scratch, program.z, program.max_useful)
    build.add_flow_columns(tree, model, program, matrix, alpha)
    build.add_time_columns(tree, classes, model, program, matrix, scratch, price)
    build.order_by_class(model, position)
    multiplications, system = factor_symbolically(matrix, position, _MAX_MULTIPLICATIONS)
    if multiplications == _MAX_MULTIPLICATIONS:
        return Shares(-np.inf, np.inf, TOO_LARGE, False, rate_mbps, model.time, price)

    set_limits(model.limit, position, matrix, program)
    bound, steps = maximise(system, program, rows, alpha, cutoff, accuracy, stop)
    work = (steps + 2) * (columns + rows + multiplications // 30 + 20)
    if bound <= cutoff:
        return Shares(-np.inf, bound, work, False, rate_mbps, model.time, price)

    _read_solution(program, rate_mbps, model.time)
    _mean_prices(tree, classes, model, program.price, position, scratch, price)
    meets_guarantees = _make_feasible(tree, classes, rate_mbps, model.time, scratch)
    score = score_rates(program.weight, rate_mbps, alpha) if meets_guarantees else -np.inf
    is_pareto_efficient = gap_rules_out_a_rise(tree, rate_mbps, alpha, bound - score)
    return Shares(score, bound, work, is_pareto_efficient, rate_mbps, model.time, price)


@kernel
def backhaul_symbols(time: Floats, class_time: Floats, class_of: Ints, length: Ints) -> Floats:
    """Spread each backhaul's time in a class evenly over that class. Returns symbols [stations, segments]."""
    symbols = np.empty((len(time), len(class_of)))
    for station in range(len(time)):
        for segment, k in enumerate(class_of):
            share = (time[station, DL, k] + time[station, UL, k]) / class_time[k]
            symbols[station, segment] = share * length[segment]
    return symbols
