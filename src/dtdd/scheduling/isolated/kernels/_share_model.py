"""Build the sparse convex program for band shares, in which each station's loads are limited class by class.

A class is a set of slot segments that look alike to every station, and `k` numbers the classes. A station's four
links are its two backhaul directions, then its links to UEs, taken together, in each direction.

The columns are the flows' rates, then each link's time in each class. A station has three kinds of row:

- Band rows keep a class's loads within its time.
- Count rows come from the slot-by-slot search.
- Link rows give each link enough time for its traffic. A backhaul's row covers only the station's own UEs and what
  its children were given, so no column has more than a few entries, however deep the tree is.
"""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core.kernels._newton import ConvexProgram
from dtdd.core.kernels._sparse import CompressedMatrix
from dtdd.core.kernels._tools import fill, has_bit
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
from dtdd.model.kernels._loads import station_totals
from dtdd.model.network._tree import Tree
from dtdd.runtime.jit._decorators import inner, kernel

MAX_BAND_ROWS = 4  # At one station, in one class.
_NO_ROW = -1
# Under sdm only a load that receives and one that transmits exclude each other. These are the four such pairs.
_SDM_RECEIVE = (BACKHAUL_DL, ACCESS_UL, BACKHAUL_DL, ACCESS_UL)
_SDM_TRANSMIT = (BACKHAUL_UL, BACKHAUL_UL, ACCESS_DL, ACCESS_DL)


class SegmentClasses(NamedTuple):
    """A frame whose segments are grouped into classes: those that look alike to every station."""

    rule: Ints  # [stations]
    allowed: Masks  # [stations, classes]
    time: Floats  # [classes] as a part of the frame
    efficiency: Floats  # [stations, classes] the part of that time that guards leave; empty for all of it
    count_mask: Ints  # The three arrays of `CountRows`, over classes.
    count_covers: Masks
    count_limit: Floats


class ShareModel(NamedTuple):
    """Which columns and rows the program for band shares has, and the rows' numbers and limits."""

    is_on: Floats  # [flows] 1 if the flow is switched on and has a slot on every hop
    open_time: Floats  # [stations, links] the part of the frame in which the link can run
    activity: Floats  # [stations, links] positive if a flow that is on takes time there
    time: Floats  # [stations, links, classes] positive where there is a column; later, its value
    active_loads: Masks  # [stations, classes] the loads that have a column
    band_row: Ints  # [stations, classes, MAX_BAND_ROWS] row numbers, or _NO_ROW
    count_row: Ints  # [stations, n]
    link_row: Ints  # [stations, links]
    limit: Floats  # [rows]
    row_owner: Ints  # [stations, 2] the nearest station at or above whose backhaul has a link row, or else the donor


@kernel
def new_model(tree: Tree, classes: SegmentClasses) -> ShareModel:
    """Allocate the model for a tree on some classes, uninitialised."""
    stations, class_count = classes.allowed.shape
    count_rows = classes.count_mask.shape[1]
    return ShareModel(
        is_on=np.empty(len(tree.station)),
        open_time=np.empty((stations, LOADS)),
        activity=np.empty((stations, LOADS)),
        time=np.empty((stations, LOADS, class_count)),
        active_loads=np.empty((stations, class_count), np.uint8),
        band_row=np.empty((stations, class_count, MAX_BAND_ROWS), np.int64),
        count_row=np.empty((stations, count_rows), np.int64),
        link_row=np.empty((stations, LOADS), np.int64),
        limit=np.empty(stations * (MAX_BAND_ROWS * class_count + count_rows + LOADS)),
        row_owner=np.empty((stations, 2), np.int64),
    )


@inner
def band_loads(rule: int, active_loads: int, band: int) -> int:
    """Return the mask of loads that a station's band row number `band` adds up, or 0 if it has no such row."""
    if rule != SDM:
        return active_loads if band == 0 else 0
    receive = active_loads & _SDM_RECEIVE[band]
    transmit = active_loads & _SDM_TRANSMIT[band]
    # Half a pair needs a row only if no whole pair holds it, and then only once.
    if receive == 0 and (active_loads & RECEIVE or _SDM_RECEIVE[band] != BACKHAUL_DL):
        return 0
    if transmit == 0 and (active_loads & TRANSMIT or _SDM_TRANSMIT[band] != BACKHAUL_UL):
        return 0
    return receive | transmit


@inner
def link_efficiency(tree: Tree, classes: SegmentClasses, station: int, link: int, k: int) -> float:
    """Return the part of a link's time in class k that guards leave. A backhaul has the lower of its two ends'."""
    if len(classes.efficiency) == 0:
        return 1.0
    efficiency = float(classes.efficiency[station, k])
    return min(efficiency, float(classes.efficiency[tree.parent[station], k])) if link < ACCESS_SIDE else efficiency


@inner
def _can_run(tree: Tree, classes: SegmentClasses, station: int, link: int, k: int) -> bool:
    """Return whether both ends of a link allow it in class k, and guards leave it any time."""
    if not has_bit(classes.allowed[station, k], link):
        return False
    is_backhaul = link < ACCESS_SIDE
    if is_backhaul and (station == 0 or not has_bit(classes.allowed[tree.parent[station], k], ACCESS_SIDE + link)):
        return False
    return link_efficiency(tree, classes, station, link, k) > 0.0


@inner
def link_loads(tree: Tree, rate_mbps: Floats, load: Floats) -> None:
    """Fill `load` [stations, links] with the part of the frame that each link needs for the flows' rates."""
    station_totals(tree, rate_mbps, load)
    for station in range(len(tree.parent)):
        for direction in range(2):
            load[station, direction] *= tree.backhaul_cost[station, direction]
            load[station, ACCESS_SIDE + direction] = 0.0
    for flow in range(len(tree.station)):
        load[tree.station[flow], ACCESS_SIDE + tree.direction[flow]] += rate_mbps[flow] * tree.access_cost[flow]


@inner
def find_open_flows(tree: Tree, classes: SegmentClasses, model: ShareModel) -> None:
    """Find the flows that can run on every hop, filling in the model's `open_time`, `is_on` and `activity`."""
    is_reached = model.activity  # Borrowed until the flows are known.
    fill(model.open_time, 0.0)
    for station in range(len(tree.parent)):
        for link in range(LOADS):
            for k in range(len(classes.time)):
                if _can_run(tree, classes, station, link, k):
                    model.open_time[station, link] += classes.time[k]
        parent = tree.parent[station]
        for direction in range(2):
            is_open = model.open_time[station, direction] > 0.0 or tree.backhaul_cost[station, direction] == 0.0
            is_reached[station, direction] = station == 0 or (is_open and is_reached[parent, direction] > 0.0)
    for flow in range(len(tree.station)):
        station = tree.station[flow]
        direction = tree.direction[flow]
        is_open = model.open_time[station, ACCESS_SIDE + direction] > 0.0 or tree.access_cost[flow] == 0.0
        model.is_on[flow] = is_open and is_reached[station, direction] > 0.0 and tree.demand_mbps[flow] > 0.0
    link_loads(tree, model.is_on, model.activity)


@inner
def mark_time_columns(tree: Tree, classes: SegmentClasses, model: ShareModel) -> int:
    """Give a column to each link that has traffic, in each class in which it can run. Returns how many columns."""
    fill(model.active_loads, 0)
    fill(model.time, 0.0)
    columns = 0
    for station in range(len(tree.parent)):
        parent = tree.parent[station]
        for link in range(LOADS):
            for k in range(len(classes.time)):
                if model.activity[station, link] > 0.0 and _can_run(tree, classes, station, link, k):
                    columns += 1
                    model.time[station, link, k] = 1.0
                    model.active_loads[station, k] |= 1 << link
                    if link < ACCESS_SIDE:
                        model.active_loads[parent, k] |= ACCESS_DL << link
        for direction in range(2):
            has_row = station == 0 or model.activity[station, direction] > 0.0
            model.row_owner[station, direction] = station if has_row else model.row_owner[parent, direction]
    return columns


@inner
def _next_row(limits: Floats, rows: int, is_needed: bool, limit: float) -> tuple[int, int]:
    """Add a row if it is needed. Returns its number or _NO_ROW, and how many rows there now are."""
    if not is_needed:
        return _NO_ROW, rows
    limits[rows] = limit
    return rows, rows + 1


@inner
def number_rows(classes: SegmentClasses, model: ShareModel) -> int:
    """Number the rows and set their limits, station by station from the leaves up. Returns how many there are."""
    rows = 0
    for station in range(len(classes.rule) - 1, -1, -1):
        for k in range(len(classes.time)):
            for band in range(MAX_BAND_ROWS):
                is_needed = band_loads(classes.rule[station], model.active_loads[station, k], band) != 0
                model.band_row[station, k, band], rows = _next_row(model.limit, rows, is_needed, classes.time[k])
        for i in range(classes.count_mask.shape[1]):
            is_needed = classes.count_mask[station, i] != 0
            limit = classes.count_limit[station, i]
            model.count_row[station, i], rows = _next_row(model.limit, rows, is_needed, limit)
        for link in range(LOADS):
            is_needed = model.activity[station, link] > 0.0
            model.link_row[station, link], rows = _next_row(model.limit, rows, is_needed, 0.0)
    return rows


@inner
def _position_rows(rows: Ints, position: Ints, next_position: int) -> int:
    """Give some rows the next positions. Returns the position after them."""
    for row in rows:
        if row != _NO_ROW:
            position[row] = next_position
            next_position += 1
    return next_position


@inner
def order_by_class(model: ShareModel, position: Ints) -> None:
    """Fill `position` [rows] with a second elimination order: class by class, then the rows that span classes."""
    stations, class_count = model.active_loads.shape
    next_position = 0
    for k in range(class_count):
        for station in range(stations - 1, -1, -1):
            next_position = _position_rows(model.band_row[station, k], position, next_position)
    for station in range(stations - 1, -1, -1):
        next_position = _position_rows(model.count_row[station], position, next_position)
        next_position = _position_rows(model.link_row[station], position, next_position)


@inner
def _add_entry(matrix: CompressedMatrix, entry: int, row: int, value: float) -> int:
    """Write one entry of the matrix. Like its callers, it returns the index of the next entry."""
    matrix.indices[entry] = row
    matrix.value[entry] = value
    return entry + 1


@inner
def _add_load_entries(
    classes: SegmentClasses, model: ShareModel, matrix: CompressedMatrix, entry: int, station: int, load: int, k: int
) -> int:
    """Enter a column in the band rows and count rows that limit one of a station's loads in class k."""
    for band in range(MAX_BAND_ROWS):
        if has_bit(band_loads(classes.rule[station], model.active_loads[station, k], band), load):
            entry = _add_entry(matrix, entry, model.band_row[station, k, band], 1.0)
    for i in range(classes.count_mask.shape[1]):
        if has_bit(classes.count_mask[station, i], load) and classes.count_covers[station, i, k]:
            entry = _add_entry(matrix, entry, model.count_row[station, i], 1.0)
    return entry


@inner
def add_flow_columns(
    tree: Tree, model: ShareModel, program: ConvexProgram, matrix: CompressedMatrix, alpha: float
) -> None:
    """Write a column for each flow's rate. `program.z` must already hold a guess at the rates."""
    entry = matrix.start[0] = 0
    for flow in range(len(tree.station)):
        station = tree.station[flow]
        direction = tree.direction[flow]
        is_on = model.is_on[flow] > 0.0
        program.weight[flow] = tree.weight[flow] if is_on or alpha < 1.0 else 0.0
        program.low[flow] = tree.min_mbps[flow]
        program.high[flow] = tree.demand_mbps[flow] if is_on else 0.0
        program.z[flow] *= model.is_on[flow]
        if is_on and tree.access_cost[flow] > 0.0:
            entry = _add_entry(matrix, entry, model.link_row[station, ACCESS_SIDE + direction], tree.access_cost[flow])
        row_owner = model.row_owner[station, direction]
        if is_on and row_owner > 0:
            entry = _add_entry(matrix, entry, model.link_row[row_owner, direction], 1.0)
        matrix.start[flow + 1] = entry


@inner
def _add_time_entries(
    tree: Tree,
    classes: SegmentClasses,
    model: ShareModel,
    matrix: CompressedMatrix,
    entry: int,
    station: int,
    link: int,
    k: int,
) -> int:
    """Write the column for a link's time in class k. A backhaul's link row is in Mb/s, and that of UEs in time."""
    supply = link_efficiency(tree, classes, station, link, k)
    if link < ACCESS_SIDE:
        supply /= tree.backhaul_cost[station, link]
    entry = _add_entry(matrix, entry, model.link_row[station, link], -supply)
    entry = _add_load_entries(classes, model, matrix, entry, station, link, k)
    if link < ACCESS_SIDE:
        parent = tree.parent[station]
        entry = _add_load_entries(classes, model, matrix, entry, parent, ACCESS_SIDE + link, k)
        row_owner = model.row_owner[parent, link]
        if row_owner > 0:
            entry = _add_entry(matrix, entry, model.link_row[row_owner, link], supply)
    return entry


@inner
def add_time_columns(
    tree: Tree,
    classes: SegmentClasses,
    model: ShareModel,
    program: ConvexProgram,
    matrix: CompressedMatrix,
    guessed_load: Floats,
    max_load: Floats,
) -> None:
    """Write the columns for the links' times, after those of the flows.

    `guessed_load` and `max_load` [stations, links] are working memory.
    """
    link_loads(tree, program.z, guessed_load)
    link_loads(tree, program.max_useful, max_load)
    j = len(tree.station)
    for station in range(len(tree.parent)):
        for link in range(LOADS):
            for k in range(len(classes.time)):
                if model.time[station, link, k] > 0.0:
                    time = classes.time[k]
                    efficiency = link_efficiency(tree, classes, station, link, k)
                    program.weight[j] = 0.0
                    program.low[j] = 0.0
                    program.high[j] = np.inf
                    program.max_useful[j] = min(time, max_load[station, link] / efficiency)
                    program.z[j] = 1.3 * guessed_load[station, link] * time / model.open_time[station, link]
                    entry = matrix.start[j]
                    matrix.start[j + 1] = _add_time_entries(tree, classes, model, matrix, entry, station, link, k)
                    j += 1
