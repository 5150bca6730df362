"""The order of slots: how long it makes each flow wait, and a search for a better one."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core.kernels._tools import fill, noise, wrapped
from dtdd.model._names import DL, TDM
from dtdd.model.frame._loads import BACKHAUL, TRANSMIT
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid, Grants, Layout
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.isolated.kernels._allocate import allocate

_IDLE = -1
_RUNS = 0
_FEW_GRANTS = 3


class _Waits(NamedTuple):
    """For a bit that is ready at each position: the position after it has crossed, and the slots that this took."""

    span: Floats  # [segments] slots from each position to the next
    start: Floats  # [segments + 1] slots from the first position to each
    place: Ints  # [segments] each segment's position
    link_end: Ints  # [segments] over one link
    link_slots: Floats
    path_end: Ints  # [2 * stations, segments] between the donor and a station, by backhaul link
    path_slots: Floats


@inner
def _time_link(waits: _Waits, grants: Grants, grant: int, link: int) -> int:
    """Fill in the waits over a link, whose grants start at `grant`. Returns where those of the next start."""
    segments = len(waits.span)
    fill(waits.link_end, _IDLE)
    last = segments - 1
    ahead = 0
    wait = np.inf
    while grant < len(grants.link) and grants.link[grant] == link:
        last = waits.place[grants.segment[grant]]
        waits.link_end[last] = _RUNS
        grant += 1
    for i in range(segments):
        at = last - i + (segments if i > last else 0)
        if waits.link_end[at] == _RUNS:
            ahead = at + 1 if at + 1 < segments else 0
            wait = 0.0
        wait += waits.span[at]
        waits.link_end[at] = ahead
        waits.link_slots[at] = wait
    return grant


@inner
def _over_path(waits: _Waits, above: int, direction: int, at: int) -> tuple[int, float]:
    """The link that was timed last, joined to the path that ends with the backhaul link `above`."""
    if direction == DL:
        middle = waits.path_end[above, at]
        return waits.link_end[middle], waits.path_slots[above, at] + waits.link_slots[middle]
    middle = waits.link_end[at]
    return waits.path_end[above, middle], waits.link_slots[at] + waits.path_slots[above, middle]


@inner
def _list_arrivals(waits: _Waits, above: int) -> int:
    """The positions at which a downlink can reach a station, each with the longest way there. Returns how many."""
    count = 0
    for at in range(len(waits.span)):  # The worst arrival has just missed the segment before.
        end = waits.path_end[above, at]
        slots = waits.path_slots[above, at] + waits.span[at - 1]
        if count == 0 or waits.link_end[count - 1] != end:
            waits.link_end[count] = end
            waits.link_slots[count] = slots
            count += 1
        waits.link_slots[count - 1] = max(waits.link_slots[count - 1], slots)
    return count


@inner
def _wait_for(waits: _Waits, grants: Grants, first: int, end: int, at: int) -> tuple[int, float]:
    """From a position, the next in which one of some grants runs, and the slots until that is over."""
    least = np.inf
    found = 0
    for grant in range(first, end):
        own = waits.place[grants.segment[grant]]
        slots = waits.start[own + 1] - waits.start[at] + (waits.start[len(waits.span)] if own < at else 0.0)
        if slots < least:
            least = slots
            found = own
    return found, least


@inner
def _downlink_delay(waits: _Waits, grants: Grants, first: int, end: int, arrivals: int) -> float:
    worst = 0.0
    for i in range(arrivals):
        worst = max(worst, waits.link_slots[i] + _wait_for(waits, grants, first, end, waits.link_end[i])[1])
    return worst


@inner
def _uplink_delay(waits: _Waits, grants: Grants, first: int, end: int, above: int) -> float:
    """The worst arrival has just missed one of the link's own segments."""
    worst = 0.0 if end > first else np.inf
    segments = len(waits.span)
    for grant in range(first, end):
        missed = waits.place[grants.segment[grant]]
        sent, slots = _wait_for(waits, grants, first, end, wrapped(missed + 1, segments))
        worst = max(worst, waits.span[missed] + slots + waits.path_slots[above, wrapped(sent + 1, segments)])
    return worst


@inner
def _delay_of_many(waits: _Waits, grants: Grants, first: int, link: int, above: int) -> float:
    """For a link with many grants, in time linear in the segments. It overwrites the list of arrivals."""
    _time_link(waits, grants, first, link)
    worst = 0.0
    for at in range(len(waits.span)):
        worst = max(worst, _over_path(waits, above, above % 2, at)[1] + waits.span[at - 1])
    return worst


@inner
def _delays(tree: Tree, grants: Grants, waits: _Waits, delay: Floats) -> None:
    """Worst time from arriving to being delivered, when a bit waits on each hop for the link's next segment."""
    backhauls, segments = waits.path_end.shape
    grant = 0
    listed_for = -1
    arrivals = 0
    for link in range(backhauls):
        station = link // 2
        direction = link % 2
        grant = _time_link(waits, grants, grant, link)
        for at in range(segments):
            end, slots = (
                _over_path(waits, 2 * tree.parent[station] + direction, direction, at) if station > 0 else (at, 0.0)
            )
            waits.path_end[link, at] = end
            waits.path_slots[link, at] = slots
    for flow in range(len(delay)):
        first = grant
        above = 2 * tree.station[flow] + tree.direction[flow]
        while grant < len(grants.link) and grants.link[grant] == backhauls + flow:
            grant += 1
        if tree.link[flow] != flow:
            delay[flow] = delay[flow - 1]
        elif grant - first > _FEW_GRANTS:
            delay[flow] = _delay_of_many(waits, grants, first, backhauls + flow, above)
            listed_for = -1
        elif tree.direction[flow] != DL:
            delay[flow] = _uplink_delay(waits, grants, first, grant, above)
        else:
            if listed_for != above:
                listed_for = above
                arrivals = _list_arrivals(waits, above)
            delay[flow] = _downlink_delay(waits, grants, first, grant, arrivals)


@inner
def _weighted_delay(tree: Tree, grants: Grants, waits: _Waits, order: Ints, delay: Floats) -> float:
    for at in range(len(order)):
        waits.place[order[at]] = at
    _delays(tree, grants, waits, delay)
    total = 0.0
    for flow in range(len(delay)):
        total += tree.weight[flow] * delay[flow] if delay[flow] < np.inf else 0.0
    return total


@inner
def _switches(rule: Ints, state: Masks, order: Ints, first: int, last: int) -> int:
    """Changes between transmit and receive (and under tdm, of side) into positions first to last."""
    total = 0
    for station in range(len(state)):
        side = BACKHAUL if rule[station] == TDM else 0
        before = state[station, order[first - 1]]
        for at in range(first, last + 1):
            now = state[station, order[wrapped(at, len(order))]]
            turned = (now & TRANSMIT != 0) != (before & TRANSMIT != 0) or (now & side != 0) != (before & side != 0)
            total += 1 if turned and now != 0 and before != 0 else 0
            before = now
    return total


@inner
def _mirror(kind: Ints, order: Ints, first: int, last: int, ends_only: bool) -> None:
    """Reverse, between two positions, the segments of the same kind as the first. Its own inverse."""
    moved = kind[first]
    while first < last:
        if kind[first] == moved and kind[last] == moved:
            order[first], order[last] = order[last], order[first]
            if ends_only:
                return
            first = first + 1
            last = last - 1
        elif kind[first] != moved:
            first += 1
        else:
            last -= 1


@inner
def _move(number: int, segments: int) -> tuple[int, int, bool]:
    """What to mirror: nothing, then the whole frame, then random stretches and random pairs in turn."""
    if number < 2:
        return 0, number * (segments - 1), False
    one = int(noise(number, 0) * segments)
    other = int(noise(number, 1) * segments)
    return min(one, other), max(one, other), number % 2 == 1


@kernel
def choose_order(
    tree: Tree, rule: Ints, state: Masks, grants: Grants, span: Floats, kind: Ints, delay_first: bool, work_limit: int
) -> tuple[Ints, Floats]:
    """Climb by swapping and reversing segments of one kind. Returns each segment's position, and the delays.

    The aim is the fewest switches and then the least weighted delay, or with `delay_first`, the reverse.
    """
    stations = len(tree.parent)
    flows = len(tree.station)
    segments = len(span)
    waits = _Waits(
        span, np.empty(segments + 1), np.empty(segments, np.int64), np.empty(segments, np.int64), np.empty(segments),
        np.empty((2 * stations, segments), np.int64), np.empty((2 * stations, segments)),
    )  # fmt: skip
    order = np.empty(segments, np.int64)
    delay = np.empty(flows)
    best_delay = np.empty(flows)
    waits.start[0] = 0.0
    for at in range(segments):
        order[at] = at
        waits.start[at + 1] = waits.start[at] + span[at]
    least = np.inf
    work = 0
    number = 0
    while number == 0 or (work < work_limit and number <= 20 * segments * segments):
        first, last, ends_only = _move(number, segments)
        end = min(last + 1, first + segments - 1)
        added = -_switches(rule, state, order, first, end)
        _mirror(kind, order, first, last, ends_only)
        added += _switches(rule, state, order, first, end)
        work += stations * (end - first + 1)
        total = np.inf
        if (delay_first or added <= 0) and (first < last or number == 0):
            total = _weighted_delay(tree, grants, waits, order, delay)
            work += 2 * (2 * stations + flows) * segments
        if total < least * (1.0 - 1e-12) or (added < 0 and (not delay_first or total <= least)):
            least, delay, best_delay = total, best_delay, delay
        else:
            _mirror(kind, order, first, last, ends_only)
        number += 1
    for at in range(segments):
        waits.place[order[at]] = at
    return waits.place, best_delay


@kernel
def arrange(
    tree: Tree, grid: FrameGrid, layout: Layout, span: Floats, kind: Ints, delay_first: bool, work_limit: int
) -> tuple[Masks, Grants, Floats]:
    """Allocate and order in one call. Returns the states, the grants and the delays."""
    grants = allocate(tree, grid, layout, delay_first)
    place, delay = choose_order(tree, grid.rule, layout.state, grants, span, kind, delay_first, work_limit)
    state = np.empty(layout.state.shape, np.uint8)
    for station in range(len(state)):
        for segment in range(len(span)):
            state[station, place[segment]] = layout.state[station, segment]
    for grant in range(len(grants.segment)):
        grants.segment[grant] = place[grants.segment[grant]]
    return state, grants, delay
