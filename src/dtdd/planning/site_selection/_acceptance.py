"""The test that a build must pass: real schedules meet its targets, in the rain, and from every second parent."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Ints
from dtdd.core._errors import DtddWarning, InfeasibleError
from dtdd.model.frame._nr_rules import missed_rules
from dtdd.model.network._network import Network, forest_of, without_guarantees
from dtdd.model.options._scheduling import ScheduleSettings, settings_with
from dtdd.model.schedule._schedule import Schedule
from dtdd.planning.routing._moves import with_other_parents
from dtdd.planning.site_selection._deployed_network import DeployedNetwork
from dtdd.planning.site_selection._task import Deployment
from dtdd.planning.site_selection.kernels._build import RELAY
from dtdd.radio.capacity._fading import network_in_rain
from dtdd.scheduling.dispatch._solve import draft_schedule

_MAX_COUPLED_WORK = 4_000  # Relays times nodes, up to which second parents are tested under interference.
ANY_GAP = 1.0  # As a tolerance, where any schedule that meets the guarantees will do.


class ScheduledDeployment(NamedTuple):
    """A deployment's network, with schedules that meet its targets."""

    deployed: DeployedNetwork
    schedule: Schedule
    schedule_in_rain: Schedule | None

    @property
    def deployment(self) -> Deployment:
        """The roles and links, in the task's indices."""
        return self.deployed.deployment


class NoSecondParentError(InfeasibleError):
    """A build meets its targets, but would not if one of its `relays` lost its backhaul."""

    def __init__(self, *args: object, relays: Ints | None = None) -> None:
        super().__init__(*args)
        self.relays = np.empty(0, np.int64) if relays is None else relays


def schedule_within_rules(network: Network, settings: ScheduleSettings) -> Schedule:
    """Schedule a network. Guarantees that are met only at the cost of an NR timing rule count as missed."""
    schedule = draft_schedule(network, settings)
    if schedule.nr and schedule.nr.rules == "all" and missed_rules(schedule.nr_rules):
        best_effort = draft_schedule(without_guarantees(network), settings)
        if len(best_effort.nr_rules) > len(schedule.nr_rules):
            raise InfeasibleError("the targets are met only by breaking a radio's rules.")
    return schedule


def _meets_targets(deployed: DeployedNetwork, choice: Ints, settings: ScheduleSettings) -> bool:
    """Whether every target that a build meets is still met with other parents."""
    network = network_in_rain(deployed.network_for(choice), deployed.rain)
    before = forest_of(deployed.tested_network)
    if np.any(before.served & (before.min_mbps > 0) & ~forest_of(network).served):
        return False
    try:
        draft_schedule(network, settings, tolerance=ANY_GAP)
    except InfeasibleError:
        return False
    return True


def _exposed_relays(deployed: DeployedNetwork) -> Iterator[int]:
    """Yield each relay of a build that has no other parent under which all targets are met."""
    deployment = deployed.deployment
    relays = np.flatnonzero(((deployment.role == RELAY) & (deployment.link >= 0))[deployed.task_node]).tolist()
    settings = deployed.settings
    if len(relays) * len(deployed.choice) > _MAX_COUPLED_WORK:
        settings = settings_with(settings, coupling=None)
    forest = forest_of(deployed.tested_network)
    has_traffic = forest.totals_below(forest.served.astype(float)).sum(axis=1) > 0
    for relay in relays:
        choices = with_other_parents(deployed.tested_problem, deployed.choice, relay)
        if not any(not has_traffic[relay] or _meets_targets(deployed, choice, settings) for choice in choices):
            yield relay


def accept(deployed: DeployedNetwork, wants_second_parent: bool) -> ScheduledDeployment:
    """Schedule a network with its targets as guarantees. Raises InfeasibleError if it fails any part of the test."""
    if deployed.has_dead_link():
        raise InfeasibleError("a link carries nothing in the network as built.")
    with warnings.catch_warnings(action="ignore", category=DtddWarning):
        schedule = schedule_within_rules(deployed.tested_network, deployed.settings)
        exposed = list(_exposed_relays(deployed)) if wants_second_parent else []
        if exposed:
            raise NoSecondParentError("a relay has no second parent with room for it.", relays=np.array(exposed))
        if deployed.rain is None:
            return ScheduledDeployment(deployed, schedule, None)
        try:
            return ScheduledDeployment(deployed, schedule_within_rules(deployed.network, deployed.settings), schedule)
        except InfeasibleError as error:  # A link that only rain cuts has flows to serve in clear weather.
            raise InfeasibleError(*error.args) from None
