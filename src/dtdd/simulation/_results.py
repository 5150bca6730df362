"""What a simulation measured."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dtdd.model._arrays import Bools, Floats, Ints
from dtdd.model._names import DIRECTIONS
from dtdd.model._network import Network
from dtdd.model._node import FlowId
from dtdd.model._schedule import flow_dict
from dtdd.simulation._routes import Routes
from dtdd.simulation.kernels._slots import Events, Queues


@dataclass(frozen=True, slots=True)
class Hop:
    """A flow's queue at one sender. The delay is the mean time in it, by Little's law; None if nothing passed."""

    sender: str
    receiver: str
    delay_ms: float | None
    mean_queue_mbit: float
    peak_queue_mbit: float


@dataclass(frozen=True, slots=True)
class SimulatedFlow:
    """`rate_mbps` is the mean delivered rate. `hops` has those of every path that the flow used."""

    ue: str
    direction: str
    traffic_class: str | None
    rate_mbps: float
    offered_mbit: float
    delivered_mbit: float
    queued_mbit: float
    dropped_mbit: float
    delay_ms: float | None
    hops: tuple[Hop, ...]

    @property
    def id(self) -> FlowId:
        return FlowId(self.ue, self.direction, self.traffic_class)


class Files(NamedTuple):
    """One entry per file. An unfinished file's throughput is what it got so far; a dropped one's is 0."""

    flow: Ints  # Index into `network.flows`.
    direction: Ints  # 0 for downlink.
    arrival_s: Floats
    delay_ms: Floats  # NaN if unfinished or dropped.
    throughput_mbps: Floats
    dropped: Bools


class Series(NamedTuple):
    """Means over at most 500 equal spans of the run."""

    time_s: Floats
    dl_mbps: Floats
    ul_mbps: Floats
    queued_mbit: Floats
    weakened_links: Floats


def _file_figures(files: Files, chosen: Bools) -> dict[str, Any]:
    delay_ms, throughput = files.delay_ms[chosen], files.throughput_mbps[chosen]
    finished, dropped = delay_ms[~np.isnan(delay_ms)], int(files.dropped[chosen].sum())
    points = np.percentile(throughput, [5, 50, 95]).tolist() if len(throughput) else [None] * 3
    return {
        "count": len(throughput),
        "unfinished": len(throughput) - len(finished) - dropped,
        "dropped": dropped,
        "throughput_mbps": dict(zip(("p5", "p50", "p95"), points, strict=True)),
        "mean_delay_ms": float(finished.mean()) if len(finished) else None,
    }


def file_figures(files: Files) -> dict[str, dict[str, Any]]:
    chosen = {"all": files.direction >= 0} | {way: files.direction == d for d, way in enumerate(DIRECTIONS)}
    return {name: _file_figures(files, which) for name, which in chosen.items()}


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation:
    """One policy's run. Offered data is always delivered plus queued plus dropped."""

    policy: str
    traffic: str
    seconds: float
    slots: int
    seed: int
    offered_mbit: float
    delivered_mbit: float
    queued_mbit: float
    dropped_mbit: float
    handovers: int
    frames_missing_guarantees: int
    flows: Sequence[SimulatedFlow] = field(repr=False)
    outage: Sequence[FlowId] = field(repr=False)
    airtime: Mapping[str, float] = field(repr=False)
    files: Files = field(repr=False)
    series: Series = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """What `dtdd simulate --json` prints."""
        totals = {name: value for name, value in vars(self).items() if isinstance(value, str | int | float)}
        flows = []
        for flow in self.flows:
            values = {name: value for name, value in asdict(flow).items() if name not in FlowId._fields}
            hops = [{"from": hop.pop("sender"), "to": hop.pop("receiver"), **hop} for hop in values["hops"]]
            flows.append(flow_dict(flow.id) | values | {"hops": hops})
        return totals | {
            "files": file_figures(self.files),
            "airtime": dict(self.airtime),
            "flows": flows,
            "outage": [flow_dict(flow) for flow in self.outage],
        }


def files_of(events: Events, queues: Queues, direction: Ints, seconds: float) -> Files:
    flow, size, end = events.file_flow, events.file_mbit, queues.file_end
    delay_s = queues.file_done_s - events.file_s
    so_far = np.clip(queues.flows.delivered_mbit[flow] - (end - size), 0, size) * (end >= 0)
    throughput = np.where(np.isnan(delay_s), so_far / np.maximum(seconds - events.file_s, 1e-12), size / delay_s)
    return Files(flow, direction[flow], events.file_s, 1000 * delay_s, throughput, end < 0)


def series_of(per_frame: Floats, frame_s: float) -> Series:
    """From each frame's Mbit delivered in both directions, Mbit queued and weakened links."""
    spans = np.array_split(np.arange(len(per_frame)), min(len(per_frame), 500))
    means = np.array([(span.mean() + 0.5, *per_frame[span].mean(axis=0)) for span in spans]).T
    return Series(means[0] * frame_s, means[1] / frame_s, means[2] / frame_s, means[3], means[4])


def flows_of_run(network: Network, routes: Routes, route: Ints, queues: Queues, seconds: float) -> list[SimulatedFlow]:
    hops: list[list[Hop]] = [[] for _ in route]
    area, queued = np.zeros(len(route)), np.zeros(len(route))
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
    for f in np.flatnonzero(route >= 0).tolist():
        offered, delivered, dropped, _ = (float(mbit[f]) for mbit in queues.flows)
        delay_ms = 1000 * float(area[f]) / delivered if delivered else None
        amounts = (offered, delivered, float(queued[f]), dropped)
        found.append(SimulatedFlow(*network.flows[f], delivered / seconds, *amounts, delay_ms, tuple(hops[f])))
    return found
