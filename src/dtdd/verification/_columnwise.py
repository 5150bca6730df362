"""`verify` on whole columns, for speed on an ideal frame.

It only says whether all is well; `_check.py` says what is not.
"""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.model.network._columns import DONOR, UE, NodeColumns
from dtdd.model.schedule._schedule import Schedule


class Served(NamedTuple):
    """The weight, demand and rate of each flow that must be served."""

    weight: Floats
    demand_mbps: Floats
    rate_mbps: Floats


def _numbered(numbers: Mapping[Any, int], names: Any) -> Ints:
    return np.fromiter(map(numbers.get, names.tolist(), itertools.repeat(-1)), np.int64, len(names))


def _levels(columns: NodeColumns) -> list[Ints]:
    """The nodes that a donor reaches, by their number of hops from it."""
    by_parent = np.argsort(columns.parent, kind="stable")
    first = np.searchsorted(columns.parent[by_parent], np.arange(len(by_parent) + 1))
    levels = [np.flatnonzero(columns.role == DONOR)]
    while len(above := levels[-1]):
        count = first[above + 1] - first[above]
        levels.append(by_parent[np.repeat(first[above] - np.cumsum(count) + count, count) + np.arange(count.sum())])
    return levels


def _carried_mbps(columns: NodeColumns, schedule: Schedule, capacity_mbps: Floats, tolerance: float) -> Floats | None:
    """What each link carries [nodes, 2], or None unless every share has its link, its modes and its room."""
    table = schedule.table("allocations")
    parent = columns.parent
    slots = schedule.slots
    sender, receiver = (_numbered(columns.index, table[name]) for name in ("from", "to"))
    slot = table["slot"]
    share = table["share"]
    is_up = parent[sender] == receiver
    is_placed = (sender >= 0) & (receiver >= 0) & (is_up | (parent[receiver] == sender)) & (slot >= 0) & (slot < slots)
    if len(table) > 4 or not (is_placed & (share > 0)).all():
        return None
    stations = np.flatnonzero(columns.role != UE)
    row = np.cumsum(columns.role != UE) - 1
    modes = np.frombuffer("".join(schedule.modes[columns.ids[i]] for i in stations.tolist()).encode(), np.uint8)
    used = np.zeros((len(modes), 2))  # Per station and slot: its access side, then its backhaul.
    for node, letter, is_backhaul in ((sender, "T", is_up), (receiver, "R", ~is_up)):
        is_station = columns.role[node] != UE
        place = row[node[is_station]] * slots + slot[is_station]
        if (modes[place] != ord(letter)).any():
            return None
        used += np.bincount(2 * place + is_backhaul[is_station], share[is_station], used.size).reshape(-1, 2)
    rule = np.array([columns.multiplexing.get(i, schedule.multiplexing) for i in stations.tolist()])
    is_tdm = (rule == "tdm").repeat(slots)
    is_sdm = (rule == "sdm").repeat(slots)
    access, backhaul = used.T
    total = np.where(is_sdm, np.maximum(access, backhaul), access + backhaul)
    if (is_tdm & (access > 0) & (backhaul > 0)).any() or not (total <= 1 + tolerance).all():
        return None
    link = 2 * np.where(is_up, sender, receiver) + is_up
    return capacity_mbps * np.bincount(link, share, capacity_mbps.size).reshape(-1, 2) / slots


def served_soundly(columns: NodeColumns, schedule: Schedule, tolerance: float) -> Served | None:
    """The served flows if rates, shares and modes all hold, or else None.

    The modes are known to have the right shape.
    """
    if columns.classes or schedule.nr or schedule.pattern or schedule.special_modes:
        return None
    capacity_mbps = columns.both_directions("capacity_mbps", 0.0)
    levels = _levels(columns)
    is_reached = np.repeat(columns.role == DONOR, 2).reshape(-1, 2)
    for level in levels[1:]:
        is_reached[level] = is_reached[columns.parent[level]] & (capacity_mbps[level] > 0)
    weight = columns.both_directions("weight", 1.0)
    demand_mbps = columns.both_directions("demand_mbps", np.inf)
    is_wanted = is_reached & (columns.role == UE)[:, None] & (weight > 0) & (demand_mbps > 0)
    flows = schedule.table("flows")
    flow_place = (_numbered(columns.index, flows["ue"]), _numbered({"dl": 0, "ul": 1}, flows["direction"]))
    load_mbps = np.full(is_wanted.shape, np.nan)
    rate_mbps = flows["rate_mbps"]
    load_mbps[flow_place] = rate_mbps
    is_listed_once = len(rate_mbps) == is_wanted.sum() and np.array_equal(np.isfinite(load_mbps), is_wanted)
    if "class" in flows or not is_listed_once or min(flow_place[0].min(initial=0), flow_place[1].min(initial=0)) < 0:
        return None
    if any(
        flow.ue in columns.index and is_wanted[columns.index[flow.ue], int(flow.direction == "ul")]
        for flow in schedule.outage
    ):
        return None
    least_mbps = columns.both_directions("min_mbps", 0.0)[flow_place]
    if ((rate_mbps > demand_mbps[flow_place] * (1 + tolerance)) | (rate_mbps < least_mbps * (1 - tolerance))).any():
        return None
    load_mbps[~is_wanted] = 0.0
    for level in levels[:1:-1]:
        np.add.at(load_mbps, columns.parent[level], load_mbps[level])
    carried_mbps = _carried_mbps(columns, schedule, capacity_mbps, tolerance)
    if carried_mbps is None or (load_mbps > carried_mbps * (1 + tolerance)).any():
        return None
    return Served(weight[flow_place], demand_mbps[flow_place], rate_mbps)
