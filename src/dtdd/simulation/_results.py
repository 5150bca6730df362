"""What a simulation measured."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._result import Facts, Result, Tables
from dtdd.core._tables import ColumnTable, table_of_items, table_of_rows
from dtdd.core._text import in_digits, shown
from dtdd.model._names import DIRECTIONS
from dtdd.model.network._node import FlowId
from dtdd.model.schedule._rows import flow_dict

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
        """The flow's UE, direction and class."""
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
    delay_ms = files.delay_ms[chosen]
    throughput = files.throughput_mbps[chosen]
    finished = delay_ms[~np.isnan(delay_ms)]
    dropped = int(files.dropped[chosen].sum())
    return {
        "count": len(throughput),
        "unfinished": len(throughput) - len(finished) - dropped,
        "dropped": dropped,
        "throughput_mbps": _percentiles(throughput),
        "user_throughput_mbps": _percentiles(per_user_mbps(files)[np.unique(files.flow[chosen])]),
        "mean_delay_ms": float(finished.mean()) if len(finished) else None,
    }


def file_figures(files: SimulatedFiles) -> dict[str, dict[str, Any]]:
    """Counts, percentiles of throughput and mean delay of some files: for all, and for each direction."""
    chosen = {"all": files.direction >= 0} | {
        direction: files.direction == number for number, direction in enumerate(DIRECTIONS)
    }
    return {name: _file_figures(files, is_chosen) for name, is_chosen in chosen.items()}


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation(Result):
    """One policy's run. Offered data is always delivered plus queued plus dropped.

    Its tables are "flows", "hops", "files", "series" and "airtime".

    settled: false if the queues were still growing, so that delays and file throughputs depend on the run's length.
    frames_breaking_rules: on an NR carrier, those whose modes broke a rule that the baseline modes keep.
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
        return (
            f"Simulation(policy={self.policy!r}, seconds={in_digits(self.seconds)}, {amounts}, settled={self.settled})"
        )

    def _tables(self) -> Tables:
        return {
            "flows": lambda: table_of_items(SimulatedFlow, self.flows, without=("hops",)),
            "hops": self._hop_table,
            "files": self._file_table,
            "series": self.series._asdict,
            "airtime": lambda: table_of_rows(("station", "airtime"), self.airtime.items()),
        }

    def _hop_table(self) -> ColumnTable:
        owners = table_of_items(FlowId, (flow.id for flow in self.flows for _ in flow.hops))
        return owners | table_of_items(Hop, (hop for flow in self.flows for hop in flow.hops))

    def _file_table(self) -> ColumnTable:
        owners = {name: column[self.files.flow] for name, column in table_of_items(FlowId, self._flow_ids).items()}
        return owners | {name: column for name, column in self.files._asdict().items() if name not in ("flow", *owners)}

    def _facts(self) -> Facts:
        amounts = (f"{shown(round(getattr(self, f'{name}_mbit'), 6))} {name}" for name in _AMOUNTS)
        return {
            "run": f"{in_digits(self.seconds)} s of {self.traffic} traffic under {self.policy}",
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
