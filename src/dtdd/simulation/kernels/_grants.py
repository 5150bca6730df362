"""Move data through the queues on the grants of a schedule that was made beforehand."""

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._tools import fill
from dtdd.radio.interference.kernels._graph import NO_LINK, InterferenceGraph, rate_mbps, sum_inr
from dtdd.runtime.jit._decorators import kernel
from dtdd.simulation.kernels._queues import FramePlan, Queues, RouteArrays, movable_mbit, pass_on, take_in

_WINDOWS = 2.0  # A relay may hold what its next link sends in this many cycles.


@kernel
def add_carried_mbps(
    graph: InterferenceGraph, link: Ints, box: Ints, width: Floats, duration: Floats, carried_mbps: Floats
) -> None:
    """Add what each link carries in one slot to `carried_mbps` [links], at its SINR beside all else that is on air.

    The slot is cut into parts of the band, of `width`, and parts of its time, of `duration`. Each grant is a `link`
    and a row of `box`: its first and end part of the band, and then of time.
    """
    active = np.empty(len(graph.first_link) - 1, np.int64)
    inr_sum = np.empty(len(graph.parent))
    for column in range(len(duration)):
        for row in range(len(width)):
            fill(active, NO_LINK)
            for grant, i in enumerate(link):
                if box[grant, 0] <= row < box[grant, 1] and box[grant, 2] <= column < box[grant, 3]:
                    active[graph.parent[i]] = i
            sum_inr(graph, active, inr_sum)
            for i in active:
                if i != NO_LINK:
                    carried_mbps[i] += width[row] * duration[column] * rate_mbps(graph, int(i), inr_sum[i])


@kernel
def run_grants(
    paths: RouteArrays, queues: Queues, cycle: FramePlan, hop_part: Floats, sent_mbit: Floats, segments: Ints
) -> None:
    """Move full buffers' data for some segments of a cycle, whose `share` is of each link's whole capacity.

    hop_part: [hops] each flow's part of what its link carries. sent_mbit: [hops] so far in the cycle.
    """
    for segment in segments:
        if segment == 0:
            fill(sent_mbit, 0.0)
        for flow, route in enumerate(paths.route):
            if route < 0:
                continue
            take_in(paths, queues, flow, cycle.start_s[segment + 1] - cycle.start_s[segment])
            for hop in range(paths.first_hop[route + 1] - 1, paths.first_hop[route] - 1, -1):
                link = paths.link[hop]
                granted_mbit = cycle.share[link, segment] * queues.capacity_mbps[link] * cycle.slot_s * hop_part[hop]
                mbit = min(granted_mbit, movable_mbit(paths, queues, cycle, sent_mbit, flow, hop, _WINDOWS))
                if mbit > 0.0:
                    pass_on(paths, queues, cycle, sent_mbit, flow, hop, mbit)
