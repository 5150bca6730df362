"""Move data through the queues, one segment of an ideal frame at a time.

Each hop first uses the share that the scheduler planned for it. Band that is then still free goes to any hop
that has data and that the modes let run, so a file that arrives in mid-frame need not wait for the next.
"""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._tools import fill
from dtdd.model._names import FDM, SYMBOLS
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.simulation.kernels._queues import (
    Events,
    FramePlan,
    Queues,
    RouteArrays,
    advance,
    finish_files,
    link_may_run,
    movable_mbit,
    pass_on,
    start_frame,
    take_in,
)

_ROUNDS = 4


class _Waiting(NamedTuple):
    """The hops that may run in the present segment. A side is a node's band: 2n toward its children, else 2n + 1."""

    flow: Ints
    hop: Ints
    claims: Floats  # [sides] the weight of the hops that wait there
    per_weight: Floats  # [sides] the free band for each unit of that weight


@inner
def _sides(paths: RouteArrays, hop: int) -> tuple[int, int]:
    """The two bands that a hop draws on. Under fdm, a relay's link to its parent shares that of its access side."""
    child = paths.link[hop] // 2
    return 2 * paths.parent[child], 2 * child + (0 if paths.rule[child] == FDM else 1)


@inner
def _move(
    paths: RouteArrays,
    queues: Queues,
    frame: FramePlan,
    sent_mbit: Floats,
    room: Floats,
    flow: int,
    hop: int,
    share: float,
    windows: float,
) -> None:
    per_share = queues.capacity_mbps[paths.link[hop]] * frame.slot_s
    mbit = min(movable_mbit(paths, queues, frame, sent_mbit, flow, hop, windows), share * per_share)
    if mbit > 0.0:
        pass_on(paths, queues, frame, sent_mbit, flow, hop, mbit)
        for side in _sides(paths, hop):
            room[side] -= mbit / per_share


@inner
def _share_leftovers(
    paths: RouteArrays, queues: Queues, frame: FramePlan, sent_mbit: Floats, room: Floats, waiting: _Waiting, count: int
) -> None:
    """Split each station's free band by weight, a few times over, and then first come, first served."""
    for turn in range(_ROUNDS + 1):
        kept = 0
        for i in range(count):
            flow = waiting.flow[i]
            hop = waiting.hop[i]
            above, below = _sides(paths, hop)
            if (
                min(room[above], room[below]) > 1e-9
                and movable_mbit(paths, queues, frame, sent_mbit, flow, hop, 1.0) > 0.0
            ):
                waiting.flow[kept] = flow
                waiting.hop[kept] = hop
                waiting.claims[above] = 0.0
                waiting.claims[below] = 0.0
                kept += 1
        count = kept
        for i in range(count):
            for side in _sides(paths, waiting.hop[i]):
                waiting.claims[side] += paths.weight[waiting.flow[i]]
                waiting.per_weight[side] = room[side] / waiting.claims[side]
        for i in range(count):
            flow = waiting.flow[i]
            hop = waiting.hop[i]
            above, below = _sides(paths, hop)
            fair = (
                paths.weight[flow] * min(waiting.per_weight[above], waiting.per_weight[below])
                if turn < _ROUNDS
                else 1.0
            )
            _move(paths, queues, frame, sent_mbit, room, flow, hop, min(fair, room[above], room[below]), 1.0)


@kernel
def run_frame(paths: RouteArrays, events: Events, queues: Queues, frame: FramePlan, start_s: float) -> None:
    """Move data through the queues for one ideal frame."""
    nodes = len(paths.parent)
    sent_mbit = np.empty(len(paths.link))
    on_link = np.empty(2 * nodes)
    room = np.empty(2 * nodes)
    waiting = _Waiting(
        np.empty(len(sent_mbit), np.int64), np.empty(len(sent_mbit), np.int64), np.empty(2 * nodes), np.empty(2 * nodes)
    )
    start_frame(paths, frame, sent_mbit, on_link)
    for segment in range(len(frame.symbols)):
        now_s = start_s + frame.start_s[segment]
        span_s = frame.start_s[segment + 1] - frame.start_s[segment]
        advance(paths, events, queues, now_s)
        whole = frame.symbols[segment] / SYMBOLS
        count = 0
        fill(room, whole)
        for flow in range(len(paths.route)):
            route = paths.route[flow]
            if route < 0:
                continue
            take_in(paths, queues, flow, span_s)
            for hop in range(paths.first_hop[route + 1] - 1, paths.first_hop[route] - 1, -1):
                link = paths.link[hop]
                if queues.capacity_mbps[link] > 0.0 and link_may_run(paths, frame, link, segment):
                    planned = frame.share[link, segment] * frame.rate_mbps[route] / on_link[link]
                    _move(paths, queues, frame, sent_mbit, room, flow, hop, planned, 2.0)
                    waiting.flow[count] = flow
                    waiting.hop[count] = hop
                    count += 1
        _share_leftovers(paths, queues, frame, sent_mbit, room, waiting, count)
        for node in range(nodes):
            queues.busy_s[node] += (whole - min(room[2 * node], room[2 * node + 1])) * frame.slot_s
        finish_files(paths, events, queues, now_s + whole * frame.slot_s)
