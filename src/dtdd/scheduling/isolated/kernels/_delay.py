"""Each flow's worst-case delay under an order of the slot segments.

A bit waits on each hop for the link's next segment, and has crossed when that segment ends. A position is a place
in the order, and the frame repeats. Links are numbered as in `Grants`.
"""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._tools import fill, wrap_index
from dtdd.model._names import DL
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import Grants
from dtdd.runtime.jit._decorators import inner

_IDLE = -1
_ACTIVE = 0
_FEW_GRANTS = 3


class WaitTables(NamedTuple):
    """For a bit that is ready at each position: the position after it has crossed, and the slots that this took."""

    span_slots: Floats  # [segments] from each position to the next
    start_slots: Floats  # [segments + 1] from the first position to each
    position_of: Ints  # [segments] each segment's position
    link_end: Ints  # [segments] over one link
    link_slots: Floats
    path_end: Ints  # [2 * stations, segments] between the donor and a station, by backhaul link
    path_slots: Floats


@inner
def _tabulate_link(waits: WaitTables, grants: Grants, grant: int, link: int) -> int:
    """Fill in the waits over a link, whose grants start at `grant`. Returns where those of the next link start."""
    segments = len(waits.span_slots)
    fill(waits.link_end, _IDLE)
    last_active = segments - 1
    end = 0
    wait_slots = np.inf
    while grant < len(grants.link) and grants.link[grant] == link:
        last_active = waits.position_of[grants.segment[grant]]
        waits.link_end[last_active] = _ACTIVE
        grant += 1
    for i in range(segments):  # Backward round the frame.
        position = last_active - i + (segments if i > last_active else 0)
        if waits.link_end[position] == _ACTIVE:
            end = position + 1 if position + 1 < segments else 0
            wait_slots = 0.0
        wait_slots += waits.span_slots[position]
        waits.link_end[position] = end
        waits.link_slots[position] = wait_slots
    return grant


@inner
def _cross_path(waits: WaitTables, backhaul: int, direction: int, position: int) -> tuple[int, float]:
    """Return the end position and the slots over the link last tabulated, joined to the path down to `backhaul`."""
    if direction == DL:
        middle = waits.path_end[backhaul, position]
        return waits.link_end[middle], waits.path_slots[backhaul, position] + waits.link_slots[middle]
    middle = waits.link_end[position]
    return waits.path_end[backhaul, middle], waits.link_slots[position] + waits.path_slots[backhaul, middle]


@inner
def _list_arrivals(waits: WaitTables, backhaul: int) -> int:
    """List the positions at which a downlink can reach a station, each with its longest delay. Returns how many.

    The list takes the place of `link_end` and `link_slots`.
    """
    count = 0
    for position in range(len(waits.span_slots)):  # The worst arrival has just missed the segment before.
        end = waits.path_end[backhaul, position]
        slots = waits.path_slots[backhaul, position] + waits.span_slots[position - 1]
        if count == 0 or waits.link_end[count - 1] != end:
            waits.link_end[count] = end
            waits.link_slots[count] = slots
            count += 1
        waits.link_slots[count - 1] = max(waits.link_slots[count - 1], slots)
    return count


@inner
def _next_grant(waits: WaitTables, grants: Grants, first: int, end: int, ready_position: int) -> tuple[int, float]:
    """Return the position of the next of grants[first:end] to run, and the slots until that is over."""
    min_slots = np.inf
    next_position = 0
    for grant in range(first, end):
        position = waits.position_of[grants.segment[grant]]
        wrap_slots = waits.start_slots[len(waits.span_slots)] if position < ready_position else 0.0
        slots = waits.start_slots[position + 1] - waits.start_slots[ready_position] + wrap_slots
        if slots < min_slots:
            min_slots = slots
            next_position = position
    return next_position, min_slots


@inner
def _downlink_delay(waits: WaitTables, grants: Grants, first: int, end: int, arrivals: int) -> float:
    """Return the worst delay to a UE that has grants[first:end], over the listed arrivals at its station."""
    worst_slots = 0.0
    for i in range(arrivals):
        _, slots = _next_grant(waits, grants, first, end, waits.link_end[i])
        worst_slots = max(worst_slots, waits.link_slots[i] + slots)
    return worst_slots


@inner
def _uplink_delay(waits: WaitTables, grants: Grants, first: int, end: int, backhaul: int) -> float:
    """Return the worst delay from a UE that has grants[first:end]. The worst arrival has just missed one of them."""
    worst_slots = 0.0 if end > first else np.inf
    segments = len(waits.span_slots)
    for grant in range(first, end):
        missed = waits.position_of[grants.segment[grant]]
        sent, slots = _next_grant(waits, grants, first, end, wrap_index(missed + 1, segments))
        path_slots = waits.path_slots[backhaul, wrap_index(sent + 1, segments)]
        worst_slots = max(worst_slots, waits.span_slots[missed] + slots + path_slots)
    return worst_slots


@inner
def _tabulated_delay(waits: WaitTables, grants: Grants, first: int, link: int, backhaul: int) -> float:
    """Return the worst delay of a UE with many grants, in time linear in the segments. Overwrites the arrivals."""
    _tabulate_link(waits, grants, first, link)
    worst_slots = 0.0
    for position in range(len(waits.span_slots)):
        _, slots = _cross_path(waits, backhaul, backhaul % 2, position)
        worst_slots = max(worst_slots, slots + waits.span_slots[position - 1])
    return worst_slots


@inner
def _tabulate_paths(tree: Tree, grants: Grants, waits: WaitTables) -> int:
    """Fill in the waits between the donor and every station. Returns where the grants of the UEs start."""
    backhauls, segments = waits.path_end.shape
    grant = 0
    for link in range(backhauls):
        station = link // 2
        direction = link % 2
        grant = _tabulate_link(waits, grants, grant, link)
        for position in range(segments):
            if station > 0:
                end, slots = _cross_path(waits, 2 * tree.parent[station] + direction, direction, position)
            else:
                end = position
                slots = 0.0
            waits.path_end[link, position] = end
            waits.path_slots[link, position] = slots
    return grant


@inner
def _find_delays(tree: Tree, grants: Grants, waits: WaitTables, delay_slots: Floats) -> None:
    """Fill `delay_slots` [flows] with the worst time from arrival to delivery."""
    backhauls = len(waits.path_end)
    grant = _tabulate_paths(tree, grants, waits)
    listed_backhaul = -1  # The link whose arrivals are listed.
    arrivals = 0
    for flow in range(len(delay_slots)):
        first = grant
        backhaul = 2 * tree.station[flow] + tree.direction[flow]
        while grant < len(grants.link) and grants.link[grant] == backhauls + flow:
            grant += 1
        if tree.link[flow] != flow:  # It shares its link with the flow before.
            delay_slots[flow] = delay_slots[flow - 1]
        elif grant - first > _FEW_GRANTS:
            delay_slots[flow] = _tabulated_delay(waits, grants, first, backhauls + flow, backhaul)
            listed_backhaul = -1
        elif tree.direction[flow] != DL:
            delay_slots[flow] = _uplink_delay(waits, grants, first, grant, backhaul)
        else:
            if listed_backhaul != backhaul:
                listed_backhaul = backhaul
                arrivals = _list_arrivals(waits, backhaul)
            delay_slots[flow] = _downlink_delay(waits, grants, first, grant, arrivals)


@inner
def weighted_delay(tree: Tree, grants: Grants, waits: WaitTables, order: Ints, delay_slots: Floats) -> float:
    """Fill `delay_slots` [flows] for an order, which gives the segment at each position.

    Returns the sum of weight * delay over the flows whose delay is finite.
    """
    for position in range(len(order)):
        waits.position_of[order[position]] = position
    _find_delays(tree, grants, waits, delay_slots)
    total = 0.0
    for flow in range(len(delay_slots)):
        if delay_slots[flow] < np.inf:
            total += tree.weight[flow] * delay_slots[flow]
    return total
