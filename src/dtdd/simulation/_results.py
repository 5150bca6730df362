"""What a simulation measured."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dtdd.model._arrays import Bools, Floats, Ints
from dtdd.model._names import DIRECTIONS
from dtdd.model._network import Network
from dtdd.model._node import FlowId
from dtdd.model._result import Facts, Result, Tables
from dtdd.model._schedule import finite, flow_dict
from dtdd.model._tables import Table, table_of_items, table_of_rows
from dtdd.model._text import shown
from dtdd.simulation._routes import Routes
from dtdd.simulation.kernels._queues import Events, Queues

_AMOUNTS = ("offered", "delivered", "queued", "dropped")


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
    """What became of one flow in a simulation.

    rate_mbps: the mean delivered rate. hops: the queues on every path that the flow used.
    file_mbps: the mean throughput of its files, which 3GPP calls the user's; None if it had none.
    """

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
    file_mbps: float | None = None

    @property
    def id(self) -> FlowId:
        return FlowId(self.ue, self.direction, self.traffic_class)


class SimulatedFiles(NamedTuple):
    """Arrays with an entry for each file of a simulation.

    flow: an index into `network.flows`. direction: 0 for downlink, and 1 for uplink.
    delay_ms: NaN if the file is unfinished or dropped.
    throughput_mbps: what it got so far if it is unfinished, and 0 if it is dropped.
    """

    flow: Ints
    direction: Ints
    arrival_s: Floats
    delay_ms: Floats
    throughput_mbps: Floats
    dropped: Bools


class SimulatedSeries(NamedTuple):
    """A simulation over time: arrays of means over at most 500 equal spans of the run."""

    time_s: Floats
    dl_mbps: Floats
    ul_mbps: Floats
    queued_mbit: Floats
    weakened_links: Floats


def per_user_mbps(files: SimulatedFiles, flows: int = 0) -> Floats:
    """Per flow, the mean throughput of its files; NaN if it had none."""
    count = np.bincount(files.flow, minlength=flows)
    return np.asarray(np.bincount(files.flow, files.throughput_mbps, flows) / np.where(count > 0, count, np.nan))


def _percentiles(values: Floats) -> dict[str, float | None]:
    points = np.percentile(values, [5, 50, 95]).tolist() if len(values) else [None] * 3
    return dict(zip(("p5", "p50", "p95"), points, strict=True))


def _file_figures(files: SimulatedFiles, chosen: Bools) -> dict[str, Any]:
    delay_ms, throughput = files.delay_ms[chosen], files.throughput_mbps[chosen]
    finished, dropped = delay_ms[~np.isnan(delay_ms)], int(files.dropped[chosen].sum())
    return {
        "count": len(throughput),
        "unfinished": len(throughput) - len(finished) - dropped,
        "dropped": dropped,
        "throughput_mbps": _percentiles(throughput),
        "user_throughput_mbps": _percentiles(per_user_mbps(files)[np.unique(files.flow[chosen])]),
        "mean_delay_ms": float(finished.mean()) if len(finished) else None,
    }


def file_figures(files: SimulatedFiles) -> dict[str, dict[str, Any]]:
    chosen = {"all": files.direction >= 0} | {way: files.direction == d for d, way in enumerate(DIRECTIONS)}
    return {name: _file_figures(files, which) for name, which in chosen.items()}


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation(Result):
    """One policy's run. Offered data is always delivered plus queued plus dropped.

    Its tables are "flows", "hops", "files", "series" and "airtime".

    settled: false if the queues were still growing, so that delays and file throughputs depend on the run's length.
    frames_breaking_rules: on an NR carrier, those whose modes broke a rule that the usual modes keep.
    """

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
    settled: bool = True
    frame_ms: float = 10.0
    frames_breaking_rules: int = 0
    nr: str | None = None
    coupling: str | None = None
    flows: Sequence[SimulatedFlow] = field(repr=False)
    outage: Sequence[FlowId] = field(repr=False)
    airtime: Mapping[str, float] = field(repr=False)
    files: SimulatedFiles = field(repr=False)
    series: SimulatedSeries = field(repr=False)
    _flow_ids: Sequence[FlowId] = field(default=(), repr=False)  # The network's, which `files.flow` counts.

    def __repr__(self) -> str:
        amounts = f"offered_mbit={self.offered_mbit:.6g}, delivered_mbit={self.delivered_mbit:.6g}"
        return f"Simulation(policy={self.policy!r}, seconds={self.seconds:g}, {amounts}, settled={self.settled})"

    def _tables(self) -> Tables:
        return {
            "flows": lambda: table_of_items(SimulatedFlow, self.flows, without=("hops",)),
            "hops": self._hop_table,
            "files": self._file_table,
            "series": self.series._asdict,
            "airtime": lambda: table_of_rows(("station", "airtime"), self.airtime.items()),
        }

    def _hop_table(self) -> Table:
        owners = table_of_items(FlowId, (flow.id for flow in self.flows for _ in flow.hops))
        return owners | table_of_items(Hop, (hop for flow in self.flows for hop in flow.hops))

    def _file_table(self) -> Table:
        owners = {name: column[self.files.flow] for name, column in table_of_items(FlowId, self._flow_ids).items()}
        return owners | {name: column for name, column in self.files._asdict().items() if name not in ("flow", *owners)}

    def _facts(self) -> Facts:
        amounts = (f"{shown(round(getattr(self, f'{name}_mbit'), 6))} {name}" for name in _AMOUNTS)
        return {
            "run": f"{self.seconds:g} s of {self.traffic} traffic under {self.policy}",
            "Mbit": ", ".join(amounts),
            "queues": "settled" if self.settled else "still growing, so delays depend on the run's length",
            "interference": "simulated" if self.coupling else "ignored: this assumes isolated links",
        }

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


def files_of(events: Events, queues: Queues, direction: Ints, seconds: float) -> SimulatedFiles:
    """Those that have arrived."""
    n = queues.next_file[0]
    flow, size, arrival_s, end = events.file_flow[:n], events.file_mbit[:n], events.file_s[:n], queues.file_end[:n]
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
    found, file_mbps = [], per_user_mbps(files, len(route)).tolist()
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
