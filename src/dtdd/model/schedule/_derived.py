"""Figures that follow from a schedule, for whatever presents it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import InputError, quote
from dtdd.model._names import DIRECTIONS
from dtdd.model.network._forest import cost_of
from dtdd.model.network._network import Network, forest_of
from dtdd.model.network._node import FlowId
from dtdd.model.schedule._rows import finite
from dtdd.model.schedule._schedule import Schedule


def check_belongs(network: Network, schedule: Schedule) -> None:
    """Raise InputError unless a schedule has a network's stations and flows."""
    if not isinstance(schedule, Schedule):
        raise InputError(f"{quote(schedule)} is not a Schedule; get one from dtdd.solve or dtdd.load_schedule.")
    stations = set(forest_of(network).stations)
    if set(schedule.modes) != stations or not {flow.id for flow in schedule.flows} <= set(network.flows):
        raise InputError(
            "the schedule's stations or flows are not this network's; give the network that it was made for."
        )


def carried_mbps(network: Network, schedule: Schedule) -> Floats:
    """Per node and direction, the rate of all the flows that pass it."""
    rates = {flow.id: flow.rate_mbps for flow in schedule.flows}
    return forest_of(network).totals_below(np.array([rates.get(flow, 0.0) for flow in network.flows]))


def link_loads(network: Network, schedule: Schedule) -> Floats:
    """Per node, the part of the band and frame that the link to its parent takes, both ways together."""
    forest = forest_of(network)
    if not schedule.coupling:
        load = (carried_mbps(network, schedule) * cost_of(forest.capacity_mbps)).sum(axis=1)
        return np.asarray(load * (forest.parent >= 0))
    # Under interference a link needs more band than its capacity suggests.
    index = {node.id: i for i, node in enumerate(network.nodes)}
    loads = np.zeros(len(index))
    for item in schedule.allocations:
        is_down = network[item.receiver].parent == item.sender
        loads[index[item.receiver if is_down else item.sender]] += item.share / schedule.slots
    return loads


def airtime_of(network: Network, schedule: Schedule) -> dict[str, float]:
    """Per station, the part of its band and frame that carries data. With separate panels, that of the fuller."""
    forest = forest_of(network)
    backhaul_load = link_loads(network, schedule)
    below = np.bincount(np.maximum(forest.parent, 0), backhaul_load, len(backhaul_load))
    return {
        node.id: max(backhaul, access) if (node.multiplexing or schedule.multiplexing) == "sdm" else backhaul + access
        for node, backhaul, access in zip(network.nodes, backhaul_load.tolist(), below.tolist(), strict=True)
        if node.role != "ue"
    }


def short_of(network: Network, schedule: Schedule, usable_mbps: float) -> list[str]:
    """The UEs that nothing reaches, or that get less than that rate in a direction in which they want more."""
    forest = forest_of(network)
    wanted_mbps = np.minimum(forest.totals_below(np.minimum(forest.demand_mbps, usable_mbps)), usable_mbps)
    is_short = (carried_mbps(network, schedule) < wanted_mbps * (1 - 1e-4)).any(axis=1) | (forest.depth < 0)
    return [
        node.id for node, lacks in zip(network.nodes, is_short.tolist(), strict=True) if lacks and node.role == "ue"
    ]


def bottlenecks(schedule: Schedule) -> list[tuple[str, str, int]]:
    """What limits the flows, commonest first: a station, "transmit", "receive" or "interference", and a count."""
    counts = Counter((flow.limited_by, flow.limit or "") for flow in schedule.flows if flow.limited_by)
    return [(station, mode, count) for (station, mode), count in counts.most_common()]


RATE_FIGURES = ("mean", "median", "edge", "geometric_mean")  # As a study has them: its last is the weighted one.


class RateFigures(NamedTuple):
    """Statistics of the rates of some flows, in Mb/s."""

    mean: float
    median: float
    edge: float  # The 5th percentile.
    geometric_mean: float
    weighted_geometric_mean: float  # The one that is printed, since it is what proportional fairness maximises.


def rate_figures(network: Network, schedule: Schedule, direction: str, lost: Iterable[FlowId] = ()) -> RateFigures:
    """Statistics of the rates in one direction; NaN if there are no flows. Those that are `lost` count as 0."""
    weight_of = dict(zip(network.flows, forest_of(network).weight.tolist(), strict=True))
    pairs = [(flow.rate_mbps, weight_of[flow.id]) for flow in schedule.flows if flow.direction == direction]
    pairs += [(0.0, weight_of[flow]) for flow in lost if flow.direction == direction]
    if not pairs:
        return RateFigures._make([np.nan] * len(RateFigures._fields))
    rates, weights = np.array(pairs).T
    with np.errstate(divide="ignore"):
        means = np.exp([np.log(rates).mean(), np.average(np.log(rates), weights=weights)])
    return RateFigures(float(rates.mean()), *np.percentile(rates, [50, 5]).tolist(), *means.tolist())


def rate_summary(
    network: Network, schedule: Schedule, lost: Sequence[FlowId] = ()
) -> dict[str, dict[str, float | None]]:
    """By direction, the statistics of the rates, for JSON."""
    figures = {direction: rate_figures(network, schedule, direction, lost)._asdict() for direction in DIRECTIONS}
    return {
        direction: {name: finite(value) for name, value in statistics.items()}
        for direction, statistics in figures.items()
    }


def depth_first(network: Network) -> list[int]:
    """Indices of the nodes that a donor reaches, each followed by its UEs and then its relays' subtrees."""
    forest = forest_of(network)
    order = []
    stack = forest.donors[::-1]
    while stack:
        order.append(stack.pop())
        stack += sorted(forest.children[order[-1]], key=lambda child: network.nodes[child].role != "ue")[::-1]
    return order
