"""The best band shares when each station's loads are limited slot by slot: the paper's inner optimiser.

Slots that look alike to every station form one class. The columns are the flows' rates, then the time that
each backhaul link, and each station's links to UEs together, get in each class. Each link row asks only that
a station's backhaul covers its own UEs and what its children were given, so no column is longer than a few
entries however deep the tree is.
"""

from typing import NamedTuple

import numpy as np

from dtdd._jit import inner, kernel
from dtdd.model._arrays import FDM, SDM, Floats, Ints, Masks, Tree
from dtdd.scheduling.kernels._airtime import first_guess, gather
from dtdd.scheduling.kernels._interior import ACCURACY, COLUMN_WORK, ROW_WORK, Program, score
from dtdd.scheduling.kernels._sparse import Matrix, maximise, prepare

_TOO_LARGE = 3 * 10**9
_CRUMB = 1e-8


class Classes(NamedTuple):
    rule: Ints  # [stations]
    allowed: Masks  # [stations, classes]
    time: Floats  # [classes] as a part of the frame
    efficiency: Floats  # [stations, classes] the part of that time that guards leave; empty for all of it
    count_loads: Ints  # [stations, n] extra rows: the loads added up (0 for no row) ...
    count_classes: Masks  # [stations, n, classes] ... over these classes ...
    count_limit: Floats  # [stations, n] ... are at most this part of the frame


class Shares(NamedTuple):
    value: float  # The score of these rates; -inf if they miss a guarantee or starve a flow.
    bound: float  # -inf if a flow is starved or the guarantees provably cannot be met.
    work: int  # -1 if the model is too large to solve.
    rate_mbps: Floats  # [flows]
    time: Floats  # [stations, 4, classes] for both backhaul directions, then both directions to UEs
    price: Floats  # [stations, 4]


@inner
def _clique(rule: int, allowed: int, which: int) -> int:
    """One of up to four sets of loads that must share the band; 0 past the last."""
    if rule != SDM:
        return allowed if which == 0 else 0
    hear, send = allowed & (1, 8, 1, 8)[which], allowed & (2, 2, 4, 4)[which]
    if (hear == 0 and (allowed & 9 or which & 1)) or (send == 0 and (allowed & 6 or which & 2)):
        return 0
    return hear | send


@inner
def _efficiency(tree: Tree, classes: Classes, s: int, k: int, c: int) -> float:
    if len(classes.efficiency) == 0:
        return 1.0
    own = float(classes.efficiency[s, c])
    return min(own, float(classes.efficiency[tree.parent[s], c])) if k < 2 else own


@inner
def _runs(tree: Tree, classes: Classes, s: int, k: int, c: int) -> bool:
    if not classes.allowed[s, c] >> k & 1 or (
        k < 2 and (s == 0 or not classes.allowed[tree.parent[s], c] >> (2 + k) & 1)
    ):
        return False
    return _efficiency(tree, classes, s, k, c) > 0.0


@inner
def _add_station_entries(
    classes: Classes, live: Masks, row_of: Ints, matrix: Matrix, at: int, s: int, k: int, c: int
) -> int:
    """Enter a column in the rows that limit load k of a station in a class."""
    for which in range(4):
        if _clique(classes.rule[s], live[s, c], which) >> k & 1:
            matrix.row[at], matrix.value[at] = row_of[s, 4 * c + which], 1.0
            at += 1
    for n in range(classes.count_loads.shape[1]):
        if classes.count_loads[s, n] >> k & 1 and classes.count_classes[s, n, c]:
            matrix.row[at], matrix.value[at] = row_of[s, 4 * len(classes.time) + n], 1.0
            at += 1
    return at


@inner
def _find_open_links(tree: Tree, classes: Classes, open_time: Floats, probe: Floats, active: Floats) -> int:
    """Mark in `probe` the flows that have a slot on every hop, and return how many have not."""
    for s in range(len(tree.parent)):
        for k in range(4):
            open_time[s, k] = 0.0
            for c in range(len(classes.time)):
                if _runs(tree, classes, s, k, c):
                    open_time[s, k] += classes.time[c]
            if k < 2:
                passes = open_time[s, k] > 0.0 or tree.backhaul_cost[s, k] == 0.0
                active[s, k] = 1.0 if s == 0 or (passes and active[tree.parent[s], k] > 0.0) else 0.0
    starved = 0
    for f in range(len(tree.station)):
        s, d = tree.station[f], tree.direction[f]
        passes = active[s, d] > 0.0 and (open_time[s, 2 + d] > 0.0 or tree.access_cost[f] == 0.0)
        probe[f] = 1.0 if passes and tree.demand_mbps[f] > 0.0 else 0.0
        starved += 1 if not passes and tree.demand_mbps[f] > 0.0 else 0
    return starved


@kernel
def open_flows(tree: Tree, classes: Classes) -> Floats:
    """1 for each flow that is switched on and has a slot on every hop, else 0."""
    probe, scratch = np.empty(len(tree.station)), np.empty((2, len(tree.parent), 4))
    _find_open_links(tree, classes, scratch[0], probe, scratch[1])
    return probe


@inner
def _link_loads(tree: Tree, rate: Floats, load: Floats) -> None:
    """Per station: both backhaul loads, then both loads of the links to its UEs, as parts of the frame."""
    gather(tree, rate, load)
    for s in range(len(tree.parent)):
        for d in range(2):
            load[s, d] *= tree.backhaul_cost[s, d]
            load[s, 2 + d] = 0.0
    for f in range(len(tree.station)):
        load[tree.station[f], 2 + tree.direction[f]] += rate[f] * tree.access_cost[f]


@inner
def _settle(tree: Tree, classes: Classes, rate: Floats, time: Floats, load: Floats, used: Floats) -> float:
    """Drop crumbs and give each link just its load. Returns how full the fullest slot then is."""
    _link_loads(tree, rate, load)
    for s in range(len(tree.parent)):
        for k in range(4):
            total = carried = 0.0
            for c in range(len(classes.time)):
                total += time[s, k, c]
            for c in range(len(classes.time)):
                if time[s, k, c] < _CRUMB * total / len(classes.time):
                    time[s, k, c] = 0.0
                elif time[s, k, c] > 0.0:
                    carried += time[s, k, c] * _efficiency(tree, classes, s, k, c)
            for c in range(len(classes.time) if carried > 0.0 else 0):
                time[s, k, c] *= load[s, k] / carried
    fullest = 0.0
    for c in range(len(classes.time)):
        for s in range(len(tree.parent)):
            for k in range(4):
                used[s, k] = time[s, k, c]
        for s in range(len(tree.parent) - 1, -1, -1):
            backhaul, access = used[s, 0] + used[s, 1], used[s, 2] + used[s, 3]
            total = backhaul + access if classes.rule[s] == FDM else max(backhaul, access)
            fullest = max(fullest, total / classes.time[c])
            for d in range(2 if s > 0 else 0):
                used[tree.parent[s], 2 + d] += used[s, d]
    return fullest


@kernel
def best_shares(tree: Tree, classes: Classes, alpha: float, cutoff: float, stop: Ints) -> Shares:
    """Solve, ending early once the bound falls to `cutoff`."""
    stations, flows, count = len(tree.parent), len(tree.station), len(classes.time)
    extra = classes.count_loads.shape[1]
    rate, time, price = np.empty(flows), np.empty((stations, 4, count)), np.empty((stations, 4))
    open_time, active, load = np.empty((stations, 4)), np.empty((stations, 4)), np.empty((stations, 4))
    starved = _find_open_links(tree, classes, open_time, rate, active)
    for f in range(flows if starved else 0):
        if rate[f] == 0.0 and (tree.min_mbps[f] > 0.0 or (alpha >= 1.0 and tree.weight[f] > 0.0)):
            return Shares(-np.inf, -np.inf, flows, rate, time, price)
    _link_loads(tree, rate, active)

    live = np.empty((stations, count), np.uint8)
    columns = flows
    for s in range(stations):
        for c in range(count):
            live[s, c] = 0
            for k in range(4):
                time[s, k, c] = 1.0 if active[s, k] > 0.0 and _runs(tree, classes, s, k, c) else 0.0
                if time[s, k, c] > 0.0:
                    columns += 1
                    live[s, c] |= 1 << k
                    if k < 2:
                        live[tree.parent[s], c] |= 4 << k

    # Number the rows station by station from the leaves up, and class by class as a second order to try.
    links = 4 * count + extra
    row_of, limit = np.empty((stations, links + 4), np.int64), np.empty(stations * (links + 4))
    rows = 0
    for s in range(stations - 1, -1, -1):
        for i in range(links + 4):
            row_of[s, i] = -1
            if i < 4 * count:
                limit[rows] = classes.time[i >> 2] if _clique(classes.rule[s], live[s, i >> 2], i & 3) else -1.0
            elif i < links:
                limit[rows] = classes.count_limit[s, i - 4 * count] if classes.count_loads[s, i - 4 * count] else -1.0
            else:
                limit[rows] = 0.0 if active[s, i - links] > 0.0 else -1.0
            if limit[rows] >= 0.0:
                row_of[s, i] = rows
                rows += 1
    position, placed = np.empty((2, rows), np.int64), 0
    for c in range(count + 1):
        for s in range(stations - 1, -1, -1):
            for i in range(4 * c, 4 * c + 4 if c < count else links + 4):
                if row_of[s, i] >= 0:
                    position[0, row_of[s, i]], position[1, row_of[s, i]] = row_of[s, i], placed
                    placed += 1

    block = np.empty((5, columns))
    program = Program(
        block[0], block[1], block[2], block[3], block[4], np.empty(rows), np.empty(rows),
        np.empty((COLUMN_WORK, columns)), np.empty((ROW_WORK, rows)),
    )  # fmt: skip
    weight, low, high, reach, z = program.weight, program.low, program.high, program.reach, program.z
    first_guess(tree, alpha, price, z, reach)
    entries = 2 * flows + (columns - flows) * (6 + 2 * extra)
    matrix = Matrix(np.empty(columns + 1, np.int64), np.empty(entries, np.int64), np.empty(entries))
    # The backhaul row that covers each station's traffic: its own, or an ancestor's where its link is free.
    cover = np.empty((stations, 2), np.int64)
    for s in range(stations):
        for d in range(2):
            cover[s, d] = s if s == 0 or active[s, d] > 0.0 else cover[tree.parent[s], d]
    at = 0
    for f in range(flows):
        s, d = tree.station[f], tree.direction[f]
        matrix.start[f] = at
        weight[f] = tree.weight[f] if rate[f] > 0.0 or alpha < 1.0 else 0.0
        low[f], high[f] = tree.min_mbps[f], tree.demand_mbps[f] if rate[f] > 0.0 else 0.0
        z[f] *= rate[f]
        if rate[f] > 0.0 and tree.access_cost[f] > 0.0:
            matrix.row[at], matrix.value[at] = row_of[s, links + 2 + d], tree.access_cost[f]
            at += 1
        if rate[f] > 0.0 and cover[s, d] > 0:
            matrix.row[at], matrix.value[at] = row_of[cover[s, d], links + d], 1.0
            at += 1
    _link_loads(tree, z, load)
    _link_loads(tree, reach, price)
    j = flows
    for s in range(stations):
        for k in range(4):
            for c in range(count):
                if time[s, k, c] > 0.0:
                    carries = _efficiency(tree, classes, s, k, c)
                    weight[j], low[j], high[j] = 0.0, 0.0, np.inf
                    reach[j] = min(classes.time[c], price[s, k] / carries)
                    z[j] = 1.3 * load[s, k] * classes.time[c] / open_time[s, k]
                    carries /= tree.backhaul_cost[s, k] if k < 2 else 1.0
                    matrix.start[j] = at
                    matrix.row[at], matrix.value[at] = row_of[s, links + k], -carries
                    at = _add_station_entries(classes, live, row_of, matrix, at + 1, s, k, c)
                    if k < 2:
                        p = tree.parent[s]
                        at = _add_station_entries(classes, live, row_of, matrix, at, p, 2 + k, c)
                        if cover[p, k] > 0:
                            matrix.row[at], matrix.value[at] = row_of[cover[p, k], links + k], carries
                            at += 1
                    j += 1
    matrix.start[columns] = at
    cost, system = prepare(matrix, position, _TOO_LARGE)
    if cost == _TOO_LARGE:
        return Shares(-np.inf, np.inf, -1, rate, time, price)
    for i in range(rows):
        program.limit[position[0, i]], program.price[i] = limit[i], 1e-300
    for j in range(columns):
        for e in range(matrix.start[j], matrix.start[j + 1]):
            program.price[matrix.row[e]] += abs(matrix.value[e]) * z[j]
    bound, steps = maximise(system, program, columns, rows, alpha, cutoff, ACCURACY, stop)
    work = (steps + 2) * (columns + rows + cost // 30 + 20)
    if bound <= cutoff:
        return Shares(-np.inf, bound, work, rate, time, price)

    for f in range(flows):
        rate[f] = high[f] if high[f] - z[f] <= 1e-8 * z[f] else z[f]
    j = flows
    for s in range(stations):
        for k in range(4):
            price[s, k] = load[s, k] = 0.0
    for s in range(stations):
        for k in range(4):
            for c in range(count):
                if time[s, k, c] > 0.0:
                    time[s, k, c] = z[j]
                    j += 1
                    for end in range(2 if k < 2 else 1):
                        at, which = (tree.parent[s], 2 + k) if end else (s, k)
                        load[at, which] += time[s, k, c]
                        for i in range(4):
                            if _clique(classes.rule[at], live[at, c], i) >> which & 1:
                                price[at, which] += time[s, k, c] * program.price[position[0, row_of[at, 4 * c + i]]]
    for s in range(stations):
        for k in range(4):
            price[s, k] /= max(load[s, k], 1e-300)
    fullest = _settle(tree, classes, rate, time, load, active)
    met = True
    if fullest > 1.0 + 1e-12:
        for f in range(flows):
            rate[f] /= fullest
            met = met and rate[f] >= low[f] * (1.0 - 5e-8)
        _settle(tree, classes, rate, time, load, active)
    return Shares(score(weight, rate, flows, alpha) if met else -np.inf, bound, work, rate, time, price)
