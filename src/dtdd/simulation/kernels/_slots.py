"""Move data through the queues, one piece of the frame at a time.

Each hop first uses the share that the scheduler planned for it. Band that is then still free goes to any hop
that has data and that the modes let run, so a file that arrives in mid-frame need not wait for the next.
"""

from typing import NamedTuple

import numpy as np

from dtdd._jit import inner, kernel
from dtdd.kernels._tools import fill, has
from dtdd.model._arrays import ACCESS_SIDE, Floats, Ints, Masks
from dtdd.model._names import FDM, SYMBOLS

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


class Hops(NamedTuple):
    queue_mbit: Floats
    area_mbit_s: Floats  # The queue's integral over time.
    passed_mbit: Floats
    peak_mbit: Floats


class Totals(NamedTuple):
    """Per flow."""

    offered_mbit: Floats
    delivered_mbit: Floats
    dropped_mbit: Floats
    admitted_mbit: Floats


class _Waiting(NamedTuple):
    """The hops that may run in the present piece. A side is a node's band: 2n toward its children, else 2n + 1."""

    flow: Ints
    hop: Ints
    claims: Floats  # [sides] the weight of the hops that wait there
    per_weight: Floats  # [sides] the free band for each unit of that weight


class Queues(NamedTuple):
    capacity_mbps: Floats  # [links]
    hops: Hops
    flows: Totals
    oldest: Ints  # [flows] the first file that is not yet delivered, or -1
    file_end: Floats  # [files] what its flow will have delivered once it is through; -1 if dropped
    file_done_s: Floats  # [files] NaN until then
    busy_s: Floats  # [nodes]
    next_file: Ints  # [1]
    next_change: Ints  # [1]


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
    hops, flows = queues.hops, queues.flows
    while queues.next_change[0] < len(events.change_s) and events.change_s[queues.next_change[0]] <= now_s + 1e-10:
        queues.capacity_mbps[events.change_link[queues.next_change[0]]] = events.change_mbps[queues.next_change[0]]
        queues.next_change[0] += 1
    while queues.next_file[0] < len(events.file_s) and events.file_s[queues.next_file[0]] <= now_s + 1e-10:
        i = queues.next_file[0]
        f, size = events.file_flow[i], events.file_mbit[i]
        h = paths.first_hop[paths.route[f]]
        flows.offered_mbit[f] += size
        if paths.route[f] < 0 or hops.queue_mbit[h] + size > paths.buffer_mbit + _CRUMB_MBIT:
            flows.dropped_mbit[f] += size
            queues.file_end[i] = -1.0
        else:
            hops.queue_mbit[h] += size
            hops.area_mbit_s[h] += size * max(now_s - events.file_s[i], 0.0)
            flows.admitted_mbit[f] += size
            queues.file_end[i] = flows.admitted_mbit[f]
        queues.next_file[0] += 1


@kernel
def demands(paths: Paths, queues: Queues, frame_s: float) -> Floats:
    """Per route, the rate that would clear in one frame all the data that lies past its last dead link."""
    demand = np.empty(len(paths.first_hop) - 1)
    fill(demand, 0.0)
    for f in range(len(paths.route)):
        r, wanted = paths.route[f], paths.steady_mbps[f]
        if r < 0:
            continue
        for h in range(paths.first_hop[r], paths.first_hop[r + 1]):
            wanted = wanted + queues.hops.queue_mbit[h] / frame_s if queues.capacity_mbps[paths.link[h]] > 0.0 else 0.0
        if wanted * frame_s > _CRUMB_MBIT:
            demand[r] = min(wanted, paths.demand_mbps[f])
    return demand


@inner
def _runs(paths: Paths, frame: Frame, link: int, t: int) -> bool:
    child, d = link >> 1, link & 1
    if not has(frame.state[paths.parent[child], t], ACCESS_SIDE + d):
        return False
    return bool(paths.rule[child] < 0 or has(frame.state[child, t], d))


@inner
def _sides(paths: Paths, hop: int) -> tuple[int, int]:
    """The two bands that a hop draws on. Under fdm, a relay's link to its parent shares that of its access side."""
    child = paths.link[hop] // 2
    return 2 * paths.parent[child], 2 * child + (0 if paths.rule[child] == FDM else 1)


@inner
def _movable(paths: Paths, queues: Queues, frame: Frame, sent: Floats, f: int, h: int, windows: float) -> float:
    """Mbit that a hop could pass on. A relay takes in only what its next link can soon send, so it drops nothing."""
    r, frame_s = paths.route[f], frame.start_s[len(frame.symbols)]
    is_full = paths.steady_mbps[f] == np.inf
    most = np.inf if is_full and h == paths.first_hop[r] else queues.hops.queue_mbit[h]
    most = min(most, paths.demand_mbps[f] * frame_s - sent[h])
    if h + 1 < paths.first_hop[r + 1]:
        onward_mbps = 1.5 * frame.rate_mbps[r] if is_full else queues.capacity_mbps[paths.link[h + 1]]
        most = min(most, min(windows * onward_mbps * frame_s, paths.buffer_mbit) - queues.hops.queue_mbit[h + 1])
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
            fresh = max(mbit - queues.hops.queue_mbit[h], 0.0)  # What a handover put back goes first.
            queues.flows.offered_mbit[f] += fresh
            queues.hops.area_mbit_s[h] += fresh * frame.slot_s
            queues.hops.queue_mbit[h] = max(queues.hops.queue_mbit[h] - mbit, 0.0)
        else:
            queues.hops.queue_mbit[h] -= mbit
        if h + 1 < paths.first_hop[r + 1]:
            queues.hops.queue_mbit[h + 1] += mbit
        else:
            queues.flows.delivered_mbit[f] += mbit
        queues.hops.passed_mbit[h] += mbit
        sent[h] += mbit
        for side in _sides(paths, h):
            room[side] -= mbit / per_share


@inner
def _share_leftovers(
    paths: Paths, queues: Queues, frame: Frame, sent: Floats, room: Floats, waiting: _Waiting, count: int
) -> None:
    """Split each station's free band by weight, a few times over, and then first come, first served."""
    for turn in range(_ROUNDS + 1):
        kept = 0
        for i in range(count):
            f, h = waiting.flow[i], waiting.hop[i]
            above, below = _sides(paths, h)
            if min(room[above], room[below]) > 1e-9 and _movable(paths, queues, frame, sent, f, h, 1.0) > 0.0:
                waiting.flow[kept], waiting.hop[kept] = f, h
                waiting.claims[above] = waiting.claims[below] = 0.0
                kept += 1
        count = kept
        for i in range(count):
            for side in _sides(paths, waiting.hop[i]):
                waiting.claims[side] += paths.weight[waiting.flow[i]]
                waiting.per_weight[side] = room[side] / waiting.claims[side]
        for i in range(count):
            f, h = waiting.flow[i], waiting.hop[i]
            above, below = _sides(paths, h)
            fair = (
                paths.weight[f] * min(waiting.per_weight[above], waiting.per_weight[below]) if turn < _ROUNDS else 1.0
            )
            _move(paths, queues, frame, sent, room, f, h, min(fair, room[above], room[below]), 1.0)


@inner
def _finish_files(paths: Paths, events: Events, queues: Queues, now_s: float) -> None:
    for f in range(len(paths.route)):
        i, delivered = queues.oldest[f], queues.flows.delivered_mbit[f]
        while 0 <= i < queues.next_file[0] and queues.file_end[i] <= delivered * (1.0 + 1e-11) + _CRUMB_MBIT:
            if queues.file_end[i] >= 0.0:
                queues.file_done_s[i] = now_s
            i = events.file_after[i]
        queues.oldest[f] = i


@kernel
def run_frame(paths: Paths, events: Events, queues: Queues, frame: Frame, start_s: float) -> None:
    nodes, hops = len(paths.parent), queues.hops
    sent, on_link = np.empty(len(paths.link)), np.empty(2 * nodes)
    room = np.empty(2 * nodes)
    waiting = _Waiting(
        np.empty(len(sent), np.int64), np.empty(len(sent), np.int64), np.empty(2 * nodes), np.empty(2 * nodes)
    )
    fill(on_link, 1e-300)
    for r in range(len(frame.rate_mbps)):
        for h in range(paths.first_hop[r], paths.first_hop[r + 1]):
            on_link[paths.link[h]] += frame.rate_mbps[r]
            sent[h] = 0.0
    for t in range(len(frame.symbols)):
        now_s, span_s = start_s + frame.start_s[t], frame.start_s[t + 1] - frame.start_s[t]
        advance(paths, events, queues, now_s)
        whole, count = frame.symbols[t] / SYMBOLS, 0
        fill(room, whole)
        for f in range(len(paths.route)):
            r = paths.route[f]
            if r < 0:
                continue
            first = paths.first_hop[r]
            if paths.steady_mbps[f] < np.inf:
                inflow = paths.steady_mbps[f] * span_s
                taken = min(inflow, max(paths.buffer_mbit - hops.queue_mbit[first], 0.0))
                queues.flows.offered_mbit[f] += inflow
                queues.flows.dropped_mbit[f] += inflow - taken
                hops.queue_mbit[first] += taken
            for h in range(paths.first_hop[r + 1] - 1, first - 1, -1):
                link = paths.link[h]
                hops.area_mbit_s[h] += hops.queue_mbit[h] * span_s
                hops.peak_mbit[h] = max(hops.peak_mbit[h], hops.queue_mbit[h])
                if queues.capacity_mbps[link] > 0.0 and _runs(paths, frame, link, t):
                    planned = frame.share[link, t] * frame.rate_mbps[r] / on_link[link]
                    _move(paths, queues, frame, sent, room, f, h, planned, 2.0)
                    waiting.flow[count], waiting.hop[count] = f, h
                    count += 1
        _share_leftovers(paths, queues, frame, sent, room, waiting, count)
        for node in range(nodes):
            queues.busy_s[node] += (whole - min(room[2 * node], room[2 * node + 1])) * frame.slot_s
        _finish_files(paths, events, queues, now_s + whole * frame.slot_s)
