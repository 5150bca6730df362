"""Schedule a network that may not be able to meet all its guarantees, as after a failure or in rain."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools
from dtdd.core._errors import InfeasibleError
from dtdd.model.network._network import Network, forest_of, without_guarantees
from dtdd.model.options._scheduling import ScheduleSettings
from dtdd.model.schedule._schedule import Schedule
from dtdd.scheduling._request import SolveRequest
from dtdd.scheduling.dispatch._solve import find_schedule
from dtdd.scheduling.isolated._admission import admitted_flows

_HEADROOMS = (1.0, 1.05, 1.15, 1.3, 1.6, 2.0, 3.0)  # For interference and an NR carrier's overheads.


class BestEffort(NamedTuple):
    """A schedule, and the network with only the guarantees that it was asked to keep."""

    network: Network
    schedule: Schedule
    gave_up: bool  # Guarantees were dropped with no proof that they could not all be met.


def meets_guarantee(network: Network, schedule: Schedule) -> Bools:
    """Per flow of the network, whether a schedule gives it its guarantee."""
    rate_mbps = {flow.id: flow.rate_mbps for flow in schedule.flows}
    rates_mbps = np.array([rate_mbps.get(flow, 0.0) for flow in network.flows])
    return rates_mbps >= forest_of(network).min_mbps * (1 - 1e-6)


def _keeping(network: Network, is_kept: Bools) -> Network:
    return without_guarantees(network, {flow for flow, kept in zip(network.flows, is_kept, strict=True) if kept})


def _admitted(request: SolveRequest, is_met_anyway: Bools, headroom: float) -> Bools:
    """Per flow, whether it keeps its guarantee. A tree that meets all of its own unasked keeps them."""
    is_admitted = np.ones(len(is_met_anyway), bool)
    for donor_tree in request.forest.trees:
        if not is_met_anyway[donor_tree.flows].all():
            is_admitted[donor_tree.flows] = admitted_flows(request.problem(donor_tree), headroom)
    return is_admitted


def with_guarantees_that_fit(network: Network, settings: ScheduleSettings) -> tuple[Network, Schedule]:
    """Schedule a network whose guarantees could not all be met. Returns it with those that were kept."""
    unguaranteed = find_schedule(without_guarantees(network), settings)
    is_met_anyway = meets_guarantee(network, unguaranteed)
    request = SolveRequest(forest_of(network), settings)
    refused = np.ones(len(is_met_anyway), bool)
    for headroom in _HEADROOMS:
        is_admitted = _admitted(request, is_met_anyway, headroom)
        if np.array_equal(is_admitted, refused):
            continue
        refused = is_admitted
        with suppress(InfeasibleError):
            reduced = _keeping(network, is_admitted)
            schedule = find_schedule(reduced, settings)
            if meets_guarantee(network, schedule).sum() > is_met_anyway.sum():
                return reduced, schedule
            break
    return _keeping(network, is_met_anyway), unguaranteed


def schedule_best_effort(
    network: Network, settings: ScheduleSettings, fallback_settings: ScheduleSettings | None = None
) -> BestEffort:
    """Schedule a network with all its guarantees, or else with those that fit, under any other settings for that."""
    try:
        return BestEffort(network, find_schedule(network, settings), False)
    except InfeasibleError as error:
        return BestEffort(*with_guarantees_that_fit(network, fallback_settings or settings), gave_up=not error.proven)
