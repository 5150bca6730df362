"""Under oversubscription, the test that each point can get its peak rates while it alone is busy."""

import dataclasses
import warnings
from collections import defaultdict

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import DtddWarning, InfeasibleError
from dtdd.model._coupling import CouplingTable, table_among
from dtdd.model.network._network import Network, forest_of
from dtdd.model.network._node import Node, with_guarantees_scaled
from dtdd.model.options._scheduling import settings_with
from dtdd.planning.site_selection._acceptance import ANY_GAP, schedule_within_rules
from dtdd.planning.site_selection._deployed_network import DeployedNetwork
from dtdd.planning.site_selection._reach import airtime_per_mbps
from dtdd.planning.site_selection._task import SelectionTask

_RATE_KEPT = 0.92  # By the links of a path, each time that it falls short.


class PeakRateError(InfeasibleError):
    """A point does not get its peak rates. `path` has the task's indices of it and of the relays above it."""

    def __init__(self, *args: object, path: Ints | None = None, proven: bool = False) -> None:
        super().__init__(*args, proven=proven)
        self.path = np.empty(0, np.int64) if path is None else path


def _is_free_of_interference(deployed: DeployedNetwork, path: list[int]) -> bool:
    """Whether no two links of a path can disturb each other, as they cannot where they meet at one transceiver."""
    settings = deployed.settings
    if settings.coupling is None or len(path) == 2:
        return True
    return len(path) == 3 and (deployed.network.nodes[path[1]].multiplexing or settings.multiplexing) != "sdm"


class PeakRateTest:
    """Schedules the path of each served point by itself, with its peak rates as guarantees.

    `alone_mbps` [links, 2] is what a search may count on for such a path. It falls on the paths that fail.
    """

    def __init__(self, task: SelectionTask, alone_mbps: Floats) -> None:
        self._task = task
        self._verdicts: dict[tuple[Node, ...], InfeasibleError | None] = {}
        self.alone_mbps = alone_mbps

    def _verdict(self, deployed: DeployedNetwork, path: list[int]) -> InfeasibleError | None:
        """Return the scheduler's refusal of a path from a point up to its donor, or None if it has a schedule."""
        network = deployed.tested_network
        point, *stations = (network.nodes[i] for i in path)
        point = dataclasses.replace(with_guarantees_scaled(point, self._task.oversubscription), alternatives=())
        nodes = (*reversed(stations), point)
        if nodes not in self._verdicts:
            settings = settings_with(deployed.settings, tolerance=ANY_GAP)
            if isinstance(settings.coupling, CouplingTable):
                settings = settings_with(settings, coupling=table_among(settings.coupling, {node.id for node in nodes}))
            self._verdicts[nodes] = None
            try:
                with warnings.catch_warnings(action="ignore", category=DtddWarning):
                    schedule_within_rules(Network(nodes, network.channel), settings)
            except InfeasibleError as error:
                self._verdicts[nodes] = error
        return self._verdicts[nodes]

    def failures(self, deployed: DeployedNetwork) -> list[PeakRateError]:
        """Return an error for each served point that does not get its peak rates."""
        task = self._task
        if task.oversubscription == 1:
            return []
        parent = forest_of(deployed.tested_network).parent.tolist()
        peak_mbps = task.peak_mbps[deployed.task_node]
        points = np.flatnonzero(peak_mbps.any(axis=1) & (deployed.choice >= 0))
        capacity_mbps = deployed.tested_problem.links.capacity_mbps[deployed.choice[points]]
        needs = np.hstack([peak_mbps[points], peak_mbps[points] * airtime_per_mbps(capacity_mbps)])
        passed = defaultdict[tuple[int, bool, bool], list[Floats]](
            list
        )  # The needs that were met, by station and flows.
        errors = []
        for i in np.argsort(-needs[:, 2:].sum(axis=1), kind="stable").tolist():
            path = [int(points[i])]
            while parent[path[-1]] >= 0:
                path.append(parent[path[-1]])
            node = deployed.tested_network.nodes[path[0]]
            is_alike = not node.classes and capacity_mbps[i].all() and _is_free_of_interference(deployed, path)
            met = passed[path[1], node.dl_weight > 0, node.ul_weight > 0] if is_alike else []
            if any((needs[i] <= other).all() for other in met):  # That one's schedule serves this one too.
                continue
            if refusal := self._verdict(deployed, path):
                message = "a point does not get its whole target, even alone."
                errors.append(PeakRateError(message, path=deployed.task_node[path[:-1]], proven=refusal.proven))
            else:
                met.append(needs[i])
        return errors

    def derate(self, deployed: DeployedNetwork, failures: list[PeakRateError]) -> None:
        """Count on no link of a network for more than it has, and on less from those of the paths that failed."""
        alone_mbps = self.alone_mbps.copy()
        real_mbps = deployed.tested_problem.links.capacity_mbps
        nodes = np.unique(np.concatenate([failure.path for failure in failures]))
        links = deployed.deployment.link[nodes]
        is_as_counted = (real_mbps[np.searchsorted(deployed.task_link, links)] >= alone_mbps[links]).all(axis=1)
        alone_mbps[deployed.task_link] = np.minimum(alone_mbps[deployed.task_link], real_mbps)
        alone_mbps[links[is_as_counted]] *= _RATE_KEPT
        self.alone_mbps = alone_mbps
