"""The program for band shares when each station's loads are limited class by class.

The columns are the flows' rates, then the time that each backhaul link, and each station's links to UEs
together, get in each class. A station has three kinds of row. Band rows keep a class's loads within its time.
Count rows come from the slot-by-slot search. Link rows ask that each of its four links gets time enough; that of
a backhaul covers only its own UEs and what its children were given, so no column is longer than a few entries
however deep the tree is.
"""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core.kernels._newton import ConvexProgram
from dtdd.core.kernels._sparse import CompressedMatrix
from dtdd.core.kernels._tools import fill, has
from dtdd.model._names import SDM
from dtdd.model.frame._loads import (
    ACCESS_DL,
    ACCESS_SIDE,
    ACCESS_UL,
    BACKHAUL_DL,
    BACKHAUL_UL,
    LOADS,
    RECEIVE,
    TRANSMIT,
)
from dtdd.model.kernels._loads import gather
from dtdd.model.network._tree import Tree
from dtdd.runtime.jit._decorators import inner, kernel

BANDS = 4  # The most band rows that a station has in a class.
_NO_ROW = -1
# Under sdm only a load that receives and one that transmits exclude each other. These are the four such pairs.
_SDM_HEARS = (BACKHAUL_DL, ACCESS_UL, BACKHAUL_DL, ACCESS_UL)
_SDM_SENDS = (BACKHAUL_UL, BACKHAUL_UL, ACCESS_DL, ACCESS_DL)


class Classes(NamedTuple):
    """A frame whose segments are grouped into classes: those that look alike to every station."""

    rule: Ints  # [stations]
    allowed: Masks  # [stations, classes]
    time: Floats  # [classes] as a part of the frame
    efficiency: Floats  # [stations, classes] the part of that time that guards leave; empty for all of it
    count_mask: Ints  # The three arrays of CountRows, over classes.
    count_covers: Masks
    count_limit: Floats


class ShareModel(NamedTuple):
    """A station's links are its two backhaul directions, then its links to UEs in each direction."""

    is_on: Floats  # [flows] 1 if the flow is switched on and has a slot on every hop
    open_time: Floats  # [stations, links] the part of the frame in which the link can run
    activity: Floats  # [stations, links] positive if a flow that is on takes time there
    time: Floats  # [stations, links, classes] positive where there is a column
    live: Masks  # [stations, classes] the loads that have a column
    band_row: Ints  # [stations, classes, BANDS] row numbers, or -1
    count_row: Ints  # [stations, n]
    link_row: Ints  # [stations, links]
    limit: Floats  # [rows]
    cover: Ints  # [stations, 2] the nearest station at or above whose backhaul has a row, or else the donor


@kernel
def new_model(tree: Tree, classes: Classes) -> ShareModel:
    stations, count = classes.allowed.shape
    count_rows = classes.count_mask.shape[1]
    return ShareModel(
        is_on=np.empty(len(tree.station)),
        open_time=np.empty((stations, LOADS)),
        activity=np.empty((stations, LOADS)),
        time=np.empty((stations, LOADS, count)),
        live=np.empty((stations, count), np.uint8),
        band_row=np.empty((stations, count, BANDS), np.int64),
        count_row=np.empty((stations, count_rows), np.int64),
        link_row=np.empty((stations, LOADS), np.int64),
        limit=np.empty(stations * (BANDS * count + count_rows + LOADS)),
        cover=np.empty((stations, 2), np.int64),
    )


@inner
def band_loads(rule: int, live: int, band: int) -> int:
    """The loads that one of a station's band rows adds up; 0 if it has no such row."""
    if rule != SDM:
        return live if band == 0 else 0
    hear = live & _SDM_HEARS[band]
    send = live & _SDM_SENDS[band]
    # Half a pair needs a row only if no whole pair holds it, and then only once.
    if hear == 0 and (live & RECEIVE or _SDM_HEARS[band] != BACKHAUL_DL):
        return 0
    if send == 0 and (live & TRANSMIT or _SDM_SENDS[band] != BACKHAUL_UL):
        return 0
    return hear | send


@inner
def efficiency(tree: Tree, classes: Classes, station: int, link: int, kind: int) -> float:
    if len(classes.efficiency) == 0:
        return 1.0
    own = float(classes.efficiency[station, kind])
    return min(own, float(classes.efficiency[tree.parent[station], kind])) if link < ACCESS_SIDE else own


@inner
def _can_run(tree: Tree, classes: Classes, station: int, link: int, kind: int) -> bool:
    if not has(classes.allowed[station, kind], link):
        return False
    is_backhaul = link < ACCESS_SIDE
    if is_backhaul and (station == 0 or not has(classes.allowed[tree.parent[station], kind], ACCESS_SIDE + link)):
        return False
    return efficiency(tree, classes, station, link, kind) > 0.0


@inner
def link_loads(tree: Tree, rate: Floats, load: Floats) -> None:
    """What each station's four links need, as parts of the frame."""
    gather(tree, rate, load)
    for station in range(len(tree.parent)):
        for direction in range(2):
            load[station, direction] *= tree.backhaul_cost[station, direction]
            load[station, ACCESS_SIDE + direction] = 0.0
    for flow in range(len(tree.station)):
        load[tree.station[flow], ACCESS_SIDE + tree.direction[flow]] += rate[flow] * tree.access_cost[flow]


@inner
def find_open_flows(tree: Tree, classes: Classes, model: ShareModel) -> None:
    is_reached = model.activity  # Borrowed until the flows are known.
    fill(model.open_time, 0.0)
    for station in range(len(tree.parent)):
        for link in range(LOADS):
            for kind in range(len(classes.time)):
                if _can_run(tree, classes, station, link, kind):
                    model.open_time[station, link] += classes.time[kind]
        for direction in range(2):
            passes = model.open_time[station, direction] > 0.0 or tree.backhaul_cost[station, direction] == 0.0
            is_reached[station, direction] = station == 0 or (
                passes and is_reached[tree.parent[station], direction] > 0.0
            )
    for flow in range(len(tree.station)):
        station = tree.station[flow]
        direction = tree.direction[flow]
        passes = model.open_time[station, ACCESS_SIDE + direction] > 0.0 or tree.access_cost[flow] == 0.0
        model.is_on[flow] = passes and is_reached[station, direction] > 0.0 and tree.demand_mbps[flow] > 0.0
    link_loads(tree, model.is_on, model.activity)


@inner
def mark_columns(tree: Tree, classes: Classes, model: ShareModel) -> int:
    """Returns how many columns of time there are."""
    fill(model.live, 0)
    fill(model.time, 0.0)
    columns = 0
    for station in range(len(tree.parent)):
        for link in range(LOADS):
            for kind in range(len(classes.time)):
                if model.activity[station, link] > 0.0 and _can_run(tree, classes, station, link, kind):
                    columns += 1
                    model.time[station, link, kind] = 1.0
                    model.live[station, kind] |= 1 << link
                    if link < ACCESS_SIDE:
                        model.live[tree.parent[station], kind] |= ACCESS_DL << link
        for direction in range(2):
            has_row = station == 0 or model.activity[station, direction] > 0.0
            model.cover[station, direction] = station if has_row else model.cover[tree.parent[station], direction]
    return columns


@inner
def _next_row(limit: Floats, rows: int, is_needed: bool, value: float) -> tuple[int, int]:
    if not is_needed:
        return _NO_ROW, rows
    limit[rows] = value
    return rows, rows + 1


@inner
def number_rows(classes: Classes, model: ShareModel) -> int:
    """Station by station, from the leaves up. Returns how many rows there are."""
    rows = 0
    for station in range(len(classes.rule) - 1, -1, -1):
        for kind in range(len(classes.time)):
            for band in range(BANDS):
                is_needed = band_loads(classes.rule[station], model.live[station, kind], band) != 0
                model.band_row[station, kind, band], rows = _next_row(model.limit, rows, is_needed, classes.time[kind])
        for n in range(classes.count_mask.shape[1]):
            is_needed = classes.count_mask[station, n] != 0
            limit = classes.count_limit[station, n]
            model.count_row[station, n], rows = _next_row(model.limit, rows, is_needed, limit)
        for link in range(LOADS):
            model.link_row[station, link], rows = _next_row(model.limit, rows, model.activity[station, link] > 0.0, 0.0)
    return rows


@inner
def _place_next(rows: Ints, position: Ints, placed: int) -> int:
    for row in rows:
        if row != _NO_ROW:
            position[row] = placed
            placed += 1
    return placed


@inner
def order_by_class(model: ShareModel, position: Ints) -> None:
    """A second order of the rows to try: class by class, and then those that span the classes."""
    stations, count = model.live.shape
    placed = 0
    for kind in range(count):
        for station in range(stations - 1, -1, -1):
            placed = _place_next(model.band_row[station, kind], position, placed)
    for station in range(stations - 1, -1, -1):
        placed = _place_next(model.count_row[station], position, placed)
        placed = _place_next(model.link_row[station], position, placed)


@inner
def _enter(matrix: CompressedMatrix, at: int, row: int, value: float) -> int:
    matrix.other[at] = row
    matrix.value[at] = value
    return at + 1


@inner
def _enter_load(
    classes: Classes, model: ShareModel, matrix: CompressedMatrix, at: int, station: int, load: int, kind: int
) -> int:
    """Enter a column in the rows that limit one of a station's loads in a class."""
    for band in range(BANDS):
        if has(band_loads(classes.rule[station], model.live[station, kind], band), load):
            at = _enter(matrix, at, model.band_row[station, kind, band], 1.0)
    for n in range(classes.count_mask.shape[1]):
        if has(classes.count_mask[station, n], load) and classes.count_covers[station, n, kind]:
            at = _enter(matrix, at, model.count_row[station, n], 1.0)
    return at


@inner
def add_flow_columns(
    tree: Tree, model: ShareModel, program: ConvexProgram, matrix: CompressedMatrix, alpha: float
) -> None:
    """`program.z` must already hold a guess at the rates."""
    at = matrix.start[0] = 0
    for flow in range(len(tree.station)):
        station = tree.station[flow]
        direction = tree.direction[flow]
        is_on = model.is_on[flow] > 0.0
        program.weight[flow] = tree.weight[flow] if is_on or alpha < 1.0 else 0.0
        program.low[flow] = tree.min_mbps[flow]
        program.high[flow] = tree.demand_mbps[flow] if is_on else 0.0
        program.z[flow] *= model.is_on[flow]
        if is_on and tree.access_cost[flow] > 0.0:
            at = _enter(matrix, at, model.link_row[station, ACCESS_SIDE + direction], tree.access_cost[flow])
        if is_on and model.cover[station, direction] > 0:
            at = _enter(matrix, at, model.link_row[model.cover[station, direction], direction], 1.0)
        matrix.start[flow + 1] = at


@inner
def _enter_time(
    tree: Tree,
    classes: Classes,
    model: ShareModel,
    matrix: CompressedMatrix,
    at: int,
    station: int,
    link: int,
    kind: int,
) -> int:
    carries = efficiency(tree, classes, station, link, kind)
    carries /= tree.backhaul_cost[station, link] if link < ACCESS_SIDE else 1.0
    at = _enter(matrix, at, model.link_row[station, link], -carries)
    at = _enter_load(classes, model, matrix, at, station, link, kind)
    if link < ACCESS_SIDE:
        parent = tree.parent[station]
        at = _enter_load(classes, model, matrix, at, parent, ACCESS_SIDE + link, kind)
        if model.cover[parent, link] > 0:
            at = _enter(matrix, at, model.link_row[model.cover[parent, link], link], carries)
    return at


@inner
def add_time_columns(
    tree: Tree,
    classes: Classes,
    model: ShareModel,
    program: ConvexProgram,
    matrix: CompressedMatrix,
    guess: Floats,
    most: Floats,
) -> None:
    """`guess` and `most` are working memory, [stations, links]."""
    link_loads(tree, program.z, guess)
    link_loads(tree, program.reach, most)
    j = len(tree.station)
    for station in range(len(tree.parent)):
        for link in range(LOADS):
            for kind in range(len(classes.time)):
                if model.time[station, link, kind] > 0.0:
                    time = classes.time[kind]
                    useful = efficiency(tree, classes, station, link, kind)
                    program.weight[j] = 0.0
                    program.low[j] = 0.0
                    program.high[j] = np.inf
                    program.reach[j] = min(time, most[station, link] / useful)
                    program.z[j] = 1.3 * guess[station, link] * time / model.open_time[station, link]
                    matrix.start[j + 1] = _enter_time(
                        tree, classes, model, matrix, matrix.start[j], station, link, kind
                    )
                    j += 1
