"""From the queues' running totals to a simulation's results."""

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.model.network._network import Network
from dtdd.model.schedule._rows import finite
from dtdd.simulation._results import Hop, SimulatedFiles, SimulatedFlow, SimulatedSeries, per_user_mbps
from dtdd.simulation._routes import Routes
from dtdd.simulation.kernels._queues import Events, Queues


def files_of(events: Events, queues: Queues, direction: Ints, seconds: float) -> SimulatedFiles:
    """Those that have arrived."""
    n = queues.next_file[0]
    flow = events.file_flow[:n]
    size = events.file_mbit[:n]
    arrival_s = events.file_s[:n]
    end = queues.file_end[:n]
    delay_s = queues.file_done_s[:n] - arrival_s
    so_far = np.clip(queues.flows.delivered_mbit[flow] - (end - size), 0, size) * (end >= 0)
    throughput = np.where(np.isnan(delay_s), so_far / np.maximum(seconds - arrival_s, 1e-12), size / delay_s)
    return SimulatedFiles(flow, direction[flow], arrival_s, 1000 * delay_s, throughput, end < 0)


def series_of(per_frame: Floats, frame_s: float) -> SimulatedSeries:
    """From each frame's Mbit delivered in both directions, Mbit queued and weakened links."""
    length = np.array([len(span) for span in np.array_split(per_frame, min(len(per_frame), 500))])
    first = np.cumsum(length) - length
    dl_mbit, ul_mbit, queued_mbit, weakened = np.add.reduceat(per_frame, first).T / length
    return SimulatedSeries((first + length / 2) * frame_s, dl_mbit / frame_s, ul_mbit / frame_s, queued_mbit, weakened)


def has_settled(queued_mbit: Floats, offered_mbit: float, file_mbit: float) -> bool:
    """From each frame's total queue. A queue that grows steadily ends 2.3 times what it was in the second quarter.

    Growth counts if it passes both what chance would bring and a five-hundredth of the traffic.
    """
    if len(queued_mbit) < 8:
        return bool(queued_mbit[-1] <= offered_mbit / 2)
    _, second, third, last = (float(part.mean()) for part in np.array_split(queued_mbit, 4))
    least_mbit = max(0.002 * offered_mbit / 2, 4 * file_mbit, offered_mbit / len(queued_mbit) / 2)
    return not (second < third < last and last > 1.5 * second and last - second > least_mbit)


def flows_of_run(
    network: Network, routes: Routes, route: Ints, queues: Queues, files: SimulatedFiles, seconds: float
) -> list[SimulatedFlow]:
    hops: list[list[Hop]] = [[] for _ in route]
    area = np.zeros(len(route))
    queued = np.zeros(len(route))
    queue_mbit, area_mbit_s, passed_mbit, peak_mbit = (column.tolist() for column in queues.hops)
    parent = routes.forest.parent
    for r, f in enumerate(routes.flow.tolist()):
        own = range(routes.first_hop[r], routes.first_hop[r + 1])
        for h in own if r == f or any(area_mbit_s[h] for h in own) else ():
            child, upward = divmod(int(routes.link[h]), 2)
            ends = (network.nodes[parent[child]].id, network.nodes[routes.owner[child]].id)
            delay_ms = 1000 * area_mbit_s[h] / passed_mbit[h] if passed_mbit[h] else None
            hops[f].append(Hop(ends[upward], ends[1 - upward], delay_ms, area_mbit_s[h] / seconds, peak_mbit[h]))
            area[f] += area_mbit_s[h]
            queued[f] += queue_mbit[h]
    found = []
    file_mbps = per_user_mbps(files, len(route)).tolist()
    for f in np.flatnonzero(route >= 0).tolist():
        offered, delivered, dropped, _ = (float(mbit[f]) for mbit in queues.flows)
        delay_ms = 1000 * float(area[f]) / delivered if delivered else None
        amounts = (offered, delivered, float(queued[f]), dropped)
        found.append(
            SimulatedFlow(
                *network.flows[f], delivered / seconds, *amounts, delay_ms, tuple(hops[f]), finite(file_mbps[f])
            )
        )
    return found
