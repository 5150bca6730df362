"""What site selection is asked, and a deployment that answers it."""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.model.options._planning import RoutingOptions
from dtdd.model.options._scheduling import ScheduleSettings, alpha_of
from dtdd.planning.candidates._candidates import Candidates
from dtdd.planning.site_selection._costs import SiteCosts
from dtdd.planning.site_selection._reach import airtime_per_mbps, can_carry_target
from dtdd.planning.site_selection._targets import without_nominal
from dtdd.planning.site_selection.kernels._build import DONOR, NONE, UNBUILT
from dtdd.radio._channel import Channel

_SLOW_MBPS = 1.0


class Deployment(NamedTuple):
    """Which sites are built and how all nodes are connected: a build without the search's running sums."""

    role: Ints  # [nodes] UNBUILT, RELAY or DONOR
    link: Ints  # [nodes] an index into the candidates, or -1

    @staticmethod
    def empty(nodes: int) -> "Deployment":
        """Return the deployment in which nothing is built."""
        return Deployment(np.full(nodes, UNBUILT), np.full(nodes, NONE))


class WarmStart(NamedTuple):
    """A deployment that the searches start from."""

    deployment: Deployment
    is_installed: Bools  # [nodes] on the air already: it stays served, and on its parent if that will do.
    keeps_parents: bool = False  # No installed node may take another parent.


class SelectionTask(NamedTuple):
    """The sites, demand, links and limits of a selection: all that stays the same from one search to the next."""

    channel: Channel  # With panels all round on the sites that are yet to be aimed.
    links: Candidates  # As they are in the rain, if there is any.
    costs: SiteCosts
    target_mbps: Floats  # [nodes, 2]
    settings: ScheduleSettings
    routing_options: RoutingOptions
    wants_second_parent: bool
    oversubscription: float  # A point's peak rates are this many times its targets.
    start: WarmStart

    @property
    def peak_mbps(self) -> Floats:
        """What each point must get while it alone is busy, as [nodes, 2]."""
        return self.oversubscription * without_nominal(self.target_mbps)

    @property
    def is_promised(self) -> Bools:
        """Mark the points that an installed build serves."""
        return np.asarray(self.start.is_installed & self.channel.is_ue)

    def parents(self, deployment: Deployment) -> Ints:
        """Return each node's parent in a deployment, or -1."""
        return np.asarray(np.append(self.links.parent, NONE)[deployment.link])

    def moves_a_node(self) -> Bools:
        """Mark the links that would take an installed node off its parent."""
        child = self.links.child
        start_link = self.start.deployment.link[child]
        return np.asarray(self.start.is_installed[child] & (start_link >= 0) & (start_link != np.arange(len(child))))

    def site_costs(self, deployment: Deployment) -> Floats:
        """Return what a deployment spends on each node. A required site is paid for even if it is unused."""
        by_role = [self.costs.committed, self.costs.as_relay, self.costs.as_donor]
        return np.asarray(np.choose(deployment.role, by_role))

    def total_cost(self, deployment: Deployment) -> float:
        """Return what a deployment spends in all."""
        return math.fsum(self.site_costs(deployment))

    def served_mbps(self, deployment: Deployment) -> float:
        """Return the sum of the targets of the points that a deployment serves."""
        return float(self.target_mbps[deployment.link >= 0].sum())

    def rank(self, deployment: Deployment) -> tuple[int, int, float, float]:
        """Rank a deployment, lowest best: by promised points lost, required relays unjoined, demand served and cost."""
        is_lost = self.is_promised & (deployment.link < 0)
        is_required_relay = self.costs.has_status("required") & self.costs.can_be_relay
        is_cut_off = is_required_relay & (deployment.link < 0) & (deployment.role != DONOR)
        served_mbps = round(self.served_mbps(deployment), 6)
        return int(is_lost.sum()), int(is_cut_off.sum()), -served_mbps, self.total_cost(deployment)

    def carried_mbps(self, deployment: Deployment) -> Floats:
        """Return [nodes, 2]: a served point's targets, and for a station the sum of those below it."""
        carried_mbps = np.zeros_like(self.target_mbps)
        nodes = np.flatnonzero(self.channel.is_ue & (deployment.link >= 0))
        rate_mbps = self.target_mbps[nodes]
        while len(nodes):  # Each round takes every point's rates one hop up.
            np.add.at(carried_mbps, nodes, rate_mbps)
            has_parent = deployment.link[nodes] >= 0
            nodes = self.links.parent[deployment.link[nodes[has_parent]]]
            rate_mbps = rate_mbps[has_parent]
        return carried_mbps

    def airtime(self, capacity_mbps: Floats) -> Floats:
        """Return the share of the frame that one Mb/s takes on each link [links, 2].

        A direction in which a link has no target to carry may be dead or very slow, and does not rule the link out.
        """
        is_ue = self.channel.is_ue
        has_target = without_nominal(self.target_mbps) > 0
        has_target[~is_ue] = has_target[is_ue].any(axis=0)
        airtime = airtime_per_mbps(capacity_mbps)
        best_effort_airtime = np.where(capacity_mbps > 0, np.minimum(airtime, 1 / _SLOW_MBPS), 0.0)
        return np.where(has_target[self.links.child], airtime, best_effort_airtime)

    def relaxed(self, capacity_mbps: Floats) -> "SelectionTask":
        """Return the task for a proof, with no slots set aside for flows that a real build might not give any.

        A flow without a target gets none if a link on its path is dead, or if the fairness rule may starve it.
        """
        may_go_without = (capacity_mbps[self.usable_links(capacity_mbps)] < _SLOW_MBPS).any(axis=0)
        may_go_without |= alpha_of(self.settings.fairness) < 1
        return self._replace(target_mbps=np.where(may_go_without, without_nominal(self.target_mbps), self.target_mbps))

    def usable_links(self, capacity_mbps: Floats, alone_mbps: Floats | None = None) -> Bools:
        """Mark the links whose ends can take the roles that they need, and that could carry a target and a peak rate.

        alone_mbps: the capacities while only one point is busy, if they differ.
        """
        is_ue = self.channel.is_ue
        can_be_child = is_ue | self.costs.can_be_relay
        can_be_parent = self.costs.can_be_relay | self.costs.can_be_donor
        is_strong = can_carry_target(capacity_mbps, self.links.child, self.target_mbps, is_ue)
        if self.oversubscription > 1:
            alone_mbps = capacity_mbps if alone_mbps is None else alone_mbps
            is_strong &= can_carry_target(alone_mbps, self.links.child, self.peak_mbps, is_ue)
        is_usable: Bools = can_be_child[self.links.child] & can_be_parent[self.links.parent] & is_strong
        return is_usable & ~self.moves_a_node() if self.start.keeps_parents else is_usable
