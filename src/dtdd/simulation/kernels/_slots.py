"""Move data through the queues, one piece of the frame at a time.

Each hop first uses the share that the scheduler planned for it. Band that is then still free goes to any hop
that has data and that the modes let run, so a file that arrives in mid-frame need not wait for the next.
"""

from typing import NamedTuple

import numpy as np

from dtdd._jit import inner, kernel
from dtdd.model._arrays import FDM, SYMBOLS, Floats, Ints, Masks

OFFERED, DELIVERED, DROPPED, ADMITTED = range(4)
QUEUE, AREA, PASSED, PEAK = range(4)
_CRUMB_MBIT = 1e-9
_ROUNDS = 4


class Paths(NamedTuple):
    """A route is a flow's path through one station. Hops run from source to sink. Link 2n + d is node n's."""

    parent: Ints  # [nodes]
    rule: Ints  # [nodes] -1 at a UE
    first_hop: Ints  # [routes + 1]
    link: Ints  # [hops]
    route: Ints  # [flows] the route in use, or -1 in outage
    weight: Floats  # [flows]
    demand_mbps: Floats  # [flows]
    steady_mbps: Floats  # [flows] what flows in all the time; infinite for a full buffer
    buffer_mbit: float


class Events(NamedTuple):
    """Both kinds are in order of time."""

    file_s: Floats
    file_flow: Ints
    file_mbit: Floats
    file_after: Ints  # The same flow's next file, or -1.
    change_s: Floats
    change_link: Ints
    change_mbps: Floats


class Queues(NamedTuple):
    capacity_mbps: Floats  # [links]
    hops: Floats  # [4, hops] Mbit queued; its integral over time; Mbit passed on; the longest queue
    flows: Floats  # [4, flows] Mbit
    oldest: Ints  # [flows] the first file that is not yet delivered, or -1
    file_end: Floats  # [files] what its flow will have delivered once it is through; -1 if dropped
    file_done_s: Floats  # [files] NaN until then
    busy_s: Floats  # [nodes]
    cursor: Ints  # The next file, and the next change.


class Frame(NamedTuple):
    state: Masks  # [nodes, pieces]
    share: Floats  # [links, pieces] of a whole slot
    rate_mbps: Floats  # [routes]
    start_s: Floats  # [pieces + 1] from the start of the frame
    symbols: Ints  # [pieces]
    slot_s: float


@kernel
def advance(paths: Paths, events: Events, queues: Queues, now_s: float) -> None:
    """Apply the arrivals and changes of capacity up to a time."""
    cursor, hops, flows = queues.cursor, queues.hops, queues.flows
    while cursor[1] < len(events.change_s) and events.change_s[cursor[1]] <= now_s + 1e-10:
        queues.capacity_mbps[events.change_link[cursor[1]]] = events.change_mbps[cursor[1]]
        cursor[1] += 1
    while cursor[0] < len(events.file_s) and events.file_s[cursor[0]] <= now_s + 1e-10:
        i = cursor[0]
        f, size = events.file_flow[i], events.file_mbit[i]
        h = paths.first_hop[paths.route[f]]
        flows[OFFERED, f] += size
        if paths.route[f] < 0 or hops[QUEUE, h] + size > paths.buffer_mbit + _CRUMB_MBIT:
            flows[DROPPED, f] += size
            queues.file_end[i] = -1.0
        else:
            hops[QUEUE, h] += size
            hops[AREA, h] += size * max(now_s - events.file_s[i], 0.0)
            flows[ADMITTED, f] += size
            queues.file_end[i] = flows[ADMITTED, f]
        cursor[0] += 1


@kernel
def demands(paths: Paths, queues: Queues, frame_s: float) -> Floats:
    """Per route, the rate that would clear in one frame all the data that lies past its last dead link."""
    demand = np.empty(len(paths.first_hop) - 1)
    for r in range(len(demand)):
        demand[r] = 0.0
    for f in range(len(paths.route)):
        r, wanted = paths.route[f], paths.steady_mbps[f]
        for h in range(paths.first_hop[r], paths.first_hop[r + 1] if r >= 0 else 0):
            wanted = wanted + queues.hops[QUEUE, h] / frame_s if queues.capacity_mbps[paths.link[h]] > 0.0 else 0.0
        if r >= 0 and wanted * frame_s > _CRUMB_MBIT:
            demand[r] = min(wanted, paths.demand_mbps[f])
    return demand


@inner
def _runs(paths: Paths, frame: Frame, link: int, t: int) -> bool:
    child, d = link >> 1, link & 1
    if not frame.state[paths.parent[child], t] >> (2 + d) & 1:
        return False
    return bool(paths.rule[child] < 0 or frame.state[child, t] >> d & 1)


@inner
def _own_side(paths: Paths, child: int) -> int:
    """Where a node's link to its parent draws on its band: with its access side under fdm, else apart."""
    return 2 * child + (0 if paths.rule[child] == FDM else 1)


@inner
def _movable(paths: Paths, queues: Queues, frame: Frame, sent: Floats, f: int, h: int, windows: float) -> float:
    """Mbit that a hop could pass on. A relay takes in only what its next link can soon send, so it drops nothing."""
    r, frame_s = paths.route[f], frame.start_s[len(frame.symbols)]
    is_full = paths.steady_mbps[f] == np.inf
    most = np.inf if is_full and h == paths.first_hop[r] else queues.hops[QUEUE, h]
    most = min(most, paths.demand_mbps[f] * frame_s - sent[h])
    if h + 1 < paths.first_hop[r + 1]:
        onward_mbps = 1.5 * frame.rate_mbps[r] if is_full else queues.capacity_mbps[paths.link[h + 1]]
        most = min(most, min(windows * onward_mbps * frame_s, paths.buffer_mbit) - queues.hops[QUEUE, h + 1])
    return float(most)


@inner
def _move(
    paths: Paths, queues: Queues, frame: Frame, sent: Floats, room: Floats, f: int, h: int, share: float,
    windows: float,
) -> None:  # fmt: skip
    r, link = paths.route[f], paths.link[h]
    per_share = queues.capacity_mbps[link] * frame.slot_s
    mbit = min(_movable(paths, queues, frame, sent, f, h, windows), share * per_share)
    if mbit > 0.0:
        if paths.steady_mbps[f] == np.inf and h == paths.first_hop[r]:
            fresh = max(mbit - queues.hops[QUEUE, h], 0.0)  # What a handover put back goes first.
            queues.flows[OFFERED, f] += fresh
            queues.hops[AREA, h] += fresh * frame.slot_s
            queues.hops[QUEUE, h] = max(queues.hops[QUEUE, h] - mbit, 0.0)
        else:
            queues.hops[QUEUE, h] -= mbit
        if h + 1 < paths.first_hop[r + 1]:
            queues.hops[QUEUE, h + 1] += mbit
        else:
            queues.flows[DELIVERED, f] += mbit
        queues.hops[PASSED, h] += mbit
        sent[h] += mbit
        room[2 * paths.parent[link >> 1]] -= mbit / per_share
        room[_own_side(paths, link >> 1)] -= mbit / per_share


@inner
def _share_leftovers(
    paths: Paths, queues: Queues, frame: Frame, sent: Floats, room: Floats, claims: Floats, waiting: Ints, count: int
) -> None:
    """Split each station's free band by weight, a few times over, and then first come, first served."""
    for turn in range(_ROUNDS + 1):
        kept = 0
        for i in range(count):
            f, h = waiting[i, 0], waiting[i, 1]
            child = paths.link[h] >> 1
            above, below = 2 * paths.parent[child], _own_side(paths, child)
            if min(room[above], room[below]) > 1e-9 and _movable(paths, queues, frame, sent, f, h, 1.0) > 0.0:
                waiting[kept, 0], waiting[kept, 1], waiting[kept, 2], waiting[kept, 3] = f, h, above, below
                claims[0, above] = claims[0, below] = 0.0
                kept += 1
        count = kept
        for i in range(count):
            for side in waiting[i, 2:]:
                claims[0, side] += paths.weight[waiting[i, 0]]
                claims[1, side] = room[side] / claims[0, side]
        for i in range(count):
            f, h, above, below = waiting[i, 0], waiting[i, 1], waiting[i, 2], waiting[i, 3]
            fair = paths.weight[f] * min(claims[1, above], claims[1, below]) if turn < _ROUNDS else 1.0
            _move(paths, queues, frame, sent, room, f, h, min(fair, room[above], room[below]), 1.0)


@inner
def _finish_files(paths: Paths, events: Events, queues: Queues, now_s: float) -> None:
    for f in range(len(paths.route)):
        i, delivered = queues.oldest[f], queues.flows[DELIVERED, f]
        while 0 <= i < queues.cursor[0] and queues.file_end[i] <= delivered * (1.0 + 1e-11) + _CRUMB_MBIT:
            if queues.file_end[i] >= 0.0:
                queues.file_done_s[i] = now_s
            i = events.file_after[i]
        queues.oldest[f] = i


@kernel
def run_frame(paths: Paths, events: Events, queues: Queues, frame: Frame, start_s: float) -> None:
    nodes, hops = len(paths.parent), queues.hops
    sent, on_link = np.empty(len(paths.link)), np.empty(2 * nodes)
    room, claims = np.empty(2 * nodes), np.empty((2, 2 * nodes))
    waiting = np.empty((len(paths.link), 4), np.int64)
    for link in range(2 * nodes):
        on_link[link] = 1e-300
    for r in range(len(frame.rate_mbps)):
        for h in range(paths.first_hop[r], paths.first_hop[r + 1]):
            on_link[paths.link[h]] += frame.rate_mbps[r]
            sent[h] = 0.0
    for t in range(len(frame.symbols)):
        now_s, span_s = start_s + frame.start_s[t], frame.start_s[t + 1] - frame.start_s[t]
        advance(paths, events, queues, now_s)
        whole, count = frame.symbols[t] / SYMBOLS, 0
        for side in range(2 * nodes):
            room[side] = whole
        for f in range(len(paths.route)):
            r = paths.route[f]
            if r < 0:
                continue
            first = paths.first_hop[r]
            if paths.steady_mbps[f] < np.inf:
                inflow = paths.steady_mbps[f] * span_s
                taken = min(inflow, max(paths.buffer_mbit - hops[QUEUE, first], 0.0))
                queues.flows[OFFERED, f] += inflow
                queues.flows[DROPPED, f] += inflow - taken
                hops[QUEUE, first] += taken
            for h in range(paths.first_hop[r + 1] - 1, first - 1, -1):
                link = paths.link[h]
                hops[AREA, h] += hops[QUEUE, h] * span_s
                hops[PEAK, h] = max(hops[PEAK, h], hops[QUEUE, h])
                if queues.capacity_mbps[link] > 0.0 and _runs(paths, frame, link, t):
                    planned = frame.share[link, t] * frame.rate_mbps[r] / on_link[link]
                    _move(paths, queues, frame, sent, room, f, h, planned, 2.0)
                    waiting[count, 0], waiting[count, 1] = f, h
                    count += 1
        _share_leftovers(paths, queues, frame, sent, room, claims, waiting, count)
        for node in range(nodes):
            queues.busy_s[node] += (whole - min(room[2 * node], room[2 * node + 1])) * frame.slot_s
        _finish_files(paths, events, queues, now_s + whole * frame.slot_s)
