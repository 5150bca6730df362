"""The queues at every hop, and the steps of a slot that do not depend on how its band is shared."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core.kernels._tools import fill, has_bit
from dtdd.model.frame._loads import ACCESS_SIDE
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.online.kernels._backlog import QUEUE_TOLERANCE_MBIT


class RouteArrays(NamedTuple):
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


class FramePlan(NamedTuple):
    """On an NR carrier, one TDD period."""

    state: Masks  # [nodes, segments]
    share: Floats  # [links, segments] of a whole slot
    rate_mbps: Floats  # [routes]
    start_s: Floats  # [segments + 1] from the start of the frame
    symbols: Ints  # [segments]
    slot_s: float


@kernel
def advance(paths: RouteArrays, events: Events, queues: Queues, now_s: float) -> None:
    """Apply the arrivals and changes of capacity up to a time."""
    hops = queues.hops
    flows = queues.flows
    while queues.next_change[0] < len(events.change_s) and events.change_s[queues.next_change[0]] <= now_s + 1e-10:
        queues.capacity_mbps[events.change_link[queues.next_change[0]]] = events.change_mbps[queues.next_change[0]]
        queues.next_change[0] += 1
    while queues.next_file[0] < len(events.file_s) and events.file_s[queues.next_file[0]] <= now_s + 1e-10:
        i = queues.next_file[0]
        f = events.file_flow[i]
        size = events.file_mbit[i]
        h = paths.first_hop[paths.route[f]]
        flows.offered_mbit[f] += size
        if paths.route[f] < 0 or hops.queue_mbit[h] + size > paths.buffer_mbit + QUEUE_TOLERANCE_MBIT:
            flows.dropped_mbit[f] += size
            queues.file_end[i] = -1.0
        else:
            hops.queue_mbit[h] += size
            hops.area_mbit_s[h] += size * max(now_s - events.file_s[i], 0.0)
            flows.admitted_mbit[f] += size
            queues.file_end[i] = flows.admitted_mbit[f]
        queues.next_file[0] += 1


@inner
def runs(paths: RouteArrays, frame: FramePlan, link: int, t: int) -> bool:
    child = link >> 1
    d = link & 1
    if not has_bit(frame.state[paths.parent[child], t], ACCESS_SIDE + d):
        return False
    return bool(paths.rule[child] < 0 or has_bit(frame.state[child, t], d))


@inner
def movable(
    paths: RouteArrays, queues: Queues, frame: FramePlan, sent: Floats, f: int, h: int, windows: float
) -> float:
    """Mbit that a hop could pass on. A relay takes in only what its next link can soon send, so it drops nothing."""
    r = paths.route[f]
    frame_s = frame.start_s[len(frame.symbols)]
    is_full = paths.steady_mbps[f] == np.inf
    most = np.inf if is_full and h == paths.first_hop[r] else queues.hops.queue_mbit[h]
    most = min(most, paths.demand_mbps[f] * frame_s - sent[h])
    if h + 1 < paths.first_hop[r + 1]:
        onward_mbps = 1.5 * frame.rate_mbps[r] if is_full else queues.capacity_mbps[paths.link[h + 1]]
        most = min(most, min(windows * onward_mbps * frame_s, paths.buffer_mbit) - queues.hops.queue_mbit[h + 1])
    return float(most)


@inner
def pass_on(paths: RouteArrays, queues: Queues, frame: FramePlan, sent: Floats, f: int, h: int, mbit: float) -> None:
    r = paths.route[f]
    hops = queues.hops
    if paths.steady_mbps[f] == np.inf and h == paths.first_hop[r]:
        fresh = max(mbit - hops.queue_mbit[h], 0.0)  # What a handover put back goes first.
        queues.flows.offered_mbit[f] += fresh
        hops.area_mbit_s[h] += fresh * frame.slot_s
        hops.queue_mbit[h] = max(hops.queue_mbit[h] - mbit, 0.0)
    else:
        hops.queue_mbit[h] -= mbit
    if h + 1 < paths.first_hop[r + 1]:
        hops.queue_mbit[h + 1] += mbit
    else:
        queues.flows.delivered_mbit[f] += mbit
    hops.passed_mbit[h] += mbit
    sent[h] += mbit


@inner
def take_in(paths: RouteArrays, queues: Queues, f: int, span_s: float) -> None:
    """A flow's steady traffic for a span of time, and the time that its queues then wait."""
    hops = queues.hops
    first = paths.first_hop[paths.route[f]]
    if paths.steady_mbps[f] < np.inf:
        inflow = paths.steady_mbps[f] * span_s
        taken = min(inflow, max(paths.buffer_mbit - hops.queue_mbit[first], 0.0))
        queues.flows.offered_mbit[f] += inflow
        queues.flows.dropped_mbit[f] += inflow - taken
        hops.queue_mbit[first] += taken
    for h in range(first, paths.first_hop[paths.route[f] + 1]):
        hops.area_mbit_s[h] += hops.queue_mbit[h] * span_s
        hops.peak_mbit[h] = max(hops.peak_mbit[h], hops.queue_mbit[h])


@inner
def start_frame(paths: RouteArrays, frame: FramePlan, sent: Floats, on_link: Floats) -> None:
    """Nothing is sent yet. `on_link` gets the planned rate of each link."""
    fill(on_link, 1e-300)
    for r in range(len(frame.rate_mbps)):
        for h in range(paths.first_hop[r], paths.first_hop[r + 1]):
            on_link[paths.link[h]] += frame.rate_mbps[r]
            sent[h] = 0.0


@inner
def finish_files(paths: RouteArrays, events: Events, queues: Queues, now_s: float) -> None:
    for f in range(len(paths.route)):
        i = queues.oldest[f]
        delivered = queues.flows.delivered_mbit[f]
        while 0 <= i < queues.next_file[0] and queues.file_end[i] <= delivered * (1.0 + 1e-11) + QUEUE_TOLERANCE_MBIT:
            if queues.file_end[i] >= 0.0:
                queues.file_done_s[i] = now_s
            i = events.file_after[i]
        queues.oldest[f] = i


@kernel
def note_totals(
    directions: Ints, delivered_mbit: Floats, queue_mbit: Floats, capacity_mbps: Floats, half_mbps: Floats, row: Floats
) -> None:
    """Fill a row with the Mbit delivered each way so far, the Mbit queued, and the links under half their capacity."""
    delivered = row[:2]
    queued = 0.0
    weakened = 0.0
    delivered[0] = delivered[1] = 0.0
    for flow, direction in enumerate(directions):
        delivered[direction] += delivered_mbit[flow]
    for mbit in queue_mbit:
        queued += mbit
    for link, half in enumerate(half_mbps):
        weakened += 0.5 * (capacity_mbps[link] < half)
    row[2] = queued
    row[3] = weakened
