"""From the queues' running totals to a simulation's results."""

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.model.network._network import Network
from dtdd.model.schedule._rows import finite
from dtdd.simulation._results import Hop, SimulatedFiles, SimulatedFlow, SimulatedSeries, per_user_mbps
from dtdd.simulation._routes import Routes
from dtdd.simulation.kernels._queues import Events, Queues

_MIN_SAMPLES = 8


def files_of(events: Events, queues: Queues, direction: Ints, seconds: float) -> SimulatedFiles:
    """The delay and throughput of each file that has arrived."""
    arrived = queues.next_file[0]
    flow = events.file_flow[:arrived]
    size = events.file_mbit[:arrived]
    arrival_s = events.file_s[:arrived]
    end = queues.file_end[:arrived]
    delay_s = queues.file_done_s[:arrived] - arrival_s
    so_far = np.clip(queues.flows.delivered_mbit[flow] - (end - size), 0, size) * (end >= 0)
    throughput = np.where(np.isnan(delay_s), so_far / np.maximum(seconds - arrival_s, 1e-12), size / delay_s)
    return SimulatedFiles(flow, direction[flow], arrival_s, 1000 * delay_s, throughput, end < 0)


def series_of(per_frame: Floats, frame_s: float) -> SimulatedSeries:
    """A run over time, from each frame's Mbit delivered in both directions, Mbit queued and weakened links."""
    length = np.array([len(span) for span in np.array_split(per_frame, min(len(per_frame), 500))])
    first = np.cumsum(length) - length
    dl_mbit, ul_mbit, queued_mbit, weakened = np.add.reduceat(per_frame, first).T / length
    return SimulatedSeries((first + length / 2) * frame_s, dl_mbit / frame_s, ul_mbit / frame_s, queued_mbit, weakened)


def _is_growing(queued_mbit: Floats, threshold_mbit: Floats | float) -> bool:
    """Whether any of some queues [samples, ...] grows from quarter to quarter, and by more than a threshold.

    One that grows steadily ends 2.3 times what it was in the second quarter.
    """
    _, second, third, last = (part.mean(axis=0) for part in np.array_split(queued_mbit, 4))
    return bool(np.any((second < third) & (third < last) & (last > 1.5 * second) & (last - second > threshold_mbit)))


def has_settled(queued_mbit: Floats, offered_mbit: float, file_mbit: float) -> bool:
    """Whether the total queue [frames] has stopped growing.

    Growth counts if it passes both what chance would bring and a five-hundredth of the traffic.
    """
    if len(queued_mbit) < _MIN_SAMPLES:
        return bool(queued_mbit[-1] <= offered_mbit / 2)
    threshold_mbit = max(0.002 * offered_mbit / 2, 4 * file_mbit, offered_mbit / len(queued_mbit) / 2)
    return not _is_growing(queued_mbit, threshold_mbit)


def have_flows_settled(queued_mbit: Floats, offered_mbit: Floats, events: Events, frames: int) -> bool:
    """Whether each flow's queue [samples, flows] has stopped growing.

    Among many flows, some grow by chance, so growth must also pass the standard deviation of the flow's own arrivals.
    """
    if len(queued_mbit) < _MIN_SAMPLES:
        return True
    flows = len(offered_mbit)
    files = np.bincount(events.file_flow, minlength=flows)
    file_mbit = np.bincount(events.file_flow, events.file_mbit, flows) / np.maximum(files, 1)
    chance_mbit = np.maximum(4 * file_mbit, np.sqrt(offered_mbit * file_mbit))
    return not _is_growing(queued_mbit, np.maximum(chance_mbit, offered_mbit * max(0.002 / 2, 1 / frames)))


def flows_of_run(
    network: Network, routes: Routes, route: Ints, queues: Queues, files: SimulatedFiles, seconds: float
) -> list[SimulatedFlow]:
    """The totals of each flow that has a route, with its queue at each hop that it used."""
    hops: list[list[Hop]] = [[] for _ in route]
    area = np.zeros(len(route))
    queued = np.zeros(len(route))
    queue_mbit, area_mbit_s, passed_mbit, peak_mbit = (column.tolist() for column in queues.hops)
    parent = routes.forest.parent
    for route_number, flow in enumerate(routes.flow.tolist()):
        route_hops = range(routes.first_hop[route_number], routes.first_hop[route_number + 1])
        if route_number != flow and not any(
            area_mbit_s[hop] for hop in route_hops
        ):  # An alternative path that was never used.
            continue
        for hop in route_hops:
            child, upward = divmod(int(routes.link[hop]), 2)
            ends = (network.nodes[parent[child]].id, network.nodes[routes.owner[child]].id)
            delay_ms = 1000 * area_mbit_s[hop] / passed_mbit[hop] if passed_mbit[hop] else None
            hops[flow].append(Hop(ends[upward], ends[1 - upward], delay_ms, area_mbit_s[hop] / seconds, peak_mbit[hop]))
            area[flow] += area_mbit_s[hop]
            queued[flow] += queue_mbit[hop]
    flows = []
    file_mbps = per_user_mbps(files, len(route)).tolist()
    for flow in np.flatnonzero(route >= 0).tolist():
        offered, delivered, dropped, _ = (float(mbit[flow]) for mbit in queues.flows)
        delay_ms = 1000 * float(area[flow]) / delivered if delivered else None
        amounts = (offered, delivered, float(queued[flow]), dropped)
        flows.append(
            SimulatedFlow(
                *network.flows[flow],
                delivered / seconds,
                *amounts,
                delay_ms,
                tuple(hops[flow]),
                finite(file_mbps[flow]),
            )
        )
    return flows
