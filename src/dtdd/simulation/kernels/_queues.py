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
    """A run's arrivals of files and changes of capacity, each in order of time."""

    file_s: Floats
    file_flow: Ints
    file_mbit: Floats
    file_after: Ints  # The same flow's next file, or -1.
    change_s: Floats
    change_link: Ints
    change_mbps: Floats


class HopTotals(NamedTuple):
    """The queue at each hop, and its running totals."""

    queue_mbit: Floats
    area_mbit_s: Floats  # The queue's integral over time.
    passed_mbit: Floats
    peak_mbit: Floats


class FlowTotals(NamedTuple):
    """Each flow's running totals."""

    offered_mbit: Floats
    delivered_mbit: Floats
    dropped_mbit: Floats
    admitted_mbit: Floats


class Queues(NamedTuple):
    """All the state of a run that the kernels change."""

    capacity_mbps: Floats  # [links]
    hops: HopTotals
    flows: FlowTotals
    oldest: Ints  # [flows] the first file that is not yet delivered, or -1
    file_end: Floats  # [files] what its flow will have delivered once it is through; -1 if dropped
    file_done_s: Floats  # [files] NaN until then
    busy_s: Floats  # [nodes]
    next_file: Ints  # [1]
    next_change: Ints  # [1]


class FramePlan(NamedTuple):
    """The modes, shares and rates that were planned for a frame, or on an NR carrier, for one TDD period."""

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
        file = queues.next_file[0]
        flow = events.file_flow[file]
        size = events.file_mbit[file]
        hop = paths.first_hop[paths.route[flow]]
        flows.offered_mbit[flow] += size
        if paths.route[flow] < 0 or hops.queue_mbit[hop] + size > paths.buffer_mbit + QUEUE_TOLERANCE_MBIT:
            flows.dropped_mbit[flow] += size
            queues.file_end[file] = -1.0
        else:
            hops.queue_mbit[hop] += size
            hops.area_mbit_s[hop] += size * max(now_s - events.file_s[file], 0.0)
            flows.admitted_mbit[flow] += size
            queues.file_end[file] = flows.admitted_mbit[flow]
        queues.next_file[0] += 1


@inner
def link_may_run(paths: RouteArrays, frame: FramePlan, link: int, segment: int) -> bool:
    """Whether the modes let a link run in a slot segment."""
    child = link >> 1
    direction = link & 1
    if not has_bit(frame.state[paths.parent[child], segment], ACCESS_SIDE + direction):
        return False
    return bool(paths.rule[child] < 0 or has_bit(frame.state[child, segment], direction))


@inner
def movable_mbit(
    paths: RouteArrays, queues: Queues, frame: FramePlan, sent_mbit: Floats, flow: int, hop: int, windows: float
) -> float:
    """The Mbit that a hop could pass on.

    A relay takes in only what its next link can send in `windows` frames, so it drops nothing.
    """
    route = paths.route[flow]
    frame_s = frame.start_s[len(frame.symbols)]
    is_full = paths.steady_mbps[flow] == np.inf
    max_mbit = np.inf if is_full and hop == paths.first_hop[route] else queues.hops.queue_mbit[hop]
    max_mbit = min(max_mbit, paths.demand_mbps[flow] * frame_s - sent_mbit[hop])
    if hop + 1 < paths.first_hop[route + 1]:
        onward_mbps = 1.5 * frame.rate_mbps[route] if is_full else queues.capacity_mbps[paths.link[hop + 1]]
        max_mbit = min(
            max_mbit, min(windows * onward_mbps * frame_s, paths.buffer_mbit) - queues.hops.queue_mbit[hop + 1]
        )
    return float(max_mbit)


@inner
def pass_on(
    paths: RouteArrays, queues: Queues, frame: FramePlan, sent_mbit: Floats, flow: int, hop: int, mbit: float
) -> None:
    """Move data across a hop, into the next queue or to its sink."""
    route = paths.route[flow]
    hops = queues.hops
    if paths.steady_mbps[flow] == np.inf and hop == paths.first_hop[route]:
        fresh = max(mbit - hops.queue_mbit[hop], 0.0)  # What a handover put back goes first.
        queues.flows.offered_mbit[flow] += fresh
        hops.area_mbit_s[hop] += fresh * frame.slot_s
        hops.queue_mbit[hop] = max(hops.queue_mbit[hop] - mbit, 0.0)
    else:
        hops.queue_mbit[hop] -= mbit
    if hop + 1 < paths.first_hop[route + 1]:
        hops.queue_mbit[hop + 1] += mbit
    else:
        queues.flows.delivered_mbit[flow] += mbit
    hops.passed_mbit[hop] += mbit
    sent_mbit[hop] += mbit


@inner
def take_in(paths: RouteArrays, queues: Queues, flow: int, span_s: float) -> None:
    """Add a flow's steady traffic for a span of time, and count the time that its queues then wait."""
    hops = queues.hops
    first = paths.first_hop[paths.route[flow]]
    if paths.steady_mbps[flow] < np.inf:
        inflow = paths.steady_mbps[flow] * span_s
        taken = min(inflow, max(paths.buffer_mbit - hops.queue_mbit[first], 0.0))
        queues.flows.offered_mbit[flow] += inflow
        queues.flows.dropped_mbit[flow] += inflow - taken
        hops.queue_mbit[first] += taken
    for hop in range(first, paths.first_hop[paths.route[flow] + 1]):
        hops.area_mbit_s[hop] += hops.queue_mbit[hop] * span_s
        hops.peak_mbit[hop] = max(hops.peak_mbit[hop], hops.queue_mbit[hop])


@inner
def start_frame(paths: RouteArrays, frame: FramePlan, sent_mbit: Floats, on_link: Floats) -> None:
    """Zero what each hop has sent, and write each link's planned rate to `on_link`."""
    fill(on_link, 1e-300)
    for route in range(len(frame.rate_mbps)):
        for hop in range(paths.first_hop[route], paths.first_hop[route + 1]):
            on_link[paths.link[hop]] += frame.rate_mbps[route]
            sent_mbit[hop] = 0.0


@inner
def finish_files(paths: RouteArrays, events: Events, queues: Queues, now_s: float) -> None:
    """Note the time for each file that its flow has now delivered in full."""
    for flow in range(len(paths.route)):
        file = queues.oldest[flow]
        delivered = queues.flows.delivered_mbit[flow]
        while (
            0 <= file < queues.next_file[0]
            and queues.file_end[file] <= delivered * (1.0 + 1e-11) + QUEUE_TOLERANCE_MBIT
        ):
            if queues.file_end[file] >= 0.0:
                queues.file_done_s[file] = now_s
            file = events.file_after[file]
        queues.oldest[flow] = file


@kernel
def note_totals(
    directions: Ints, delivered_mbit: Floats, queue_mbit: Floats, capacity_mbps: Floats, half_mbps: Floats, row: Floats
) -> None:
    """Fill a row with the Mbit delivered each way so far, the Mbit queued, and the links under half their capacity."""
    delivered = row[:2]
    queued = 0.0
    weakened = 0.0
    fill(delivered, 0.0)
    for flow, direction in enumerate(directions):
        delivered[direction] += delivered_mbit[flow]
    for mbit in queue_mbit:
        queued += mbit
    for link, half in enumerate(half_mbps):
        weakened += 0.5 * (capacity_mbps[link] < half)
    row[2] = queued
    row[3] = weakened
