"""What happens when a station or a backhaul is lost. Only those behind it look for another parent."""

import dataclasses
import functools
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import DtddError, DtddWarning, InputError
from dtdd.core._limits import MAX_FAILURE_WORK
from dtdd.model.network._network import Network, forest_of, without_guarantees
from dtdd.model.options._scheduling import ScheduleSettings, settings_with
from dtdd.model.schedule._derived import carried_mbps
from dtdd.planning.routing._coupled_search import derated_capacity_mbps
from dtdd.planning.routing._problem import open_paths
from dtdd.planning.routing._routing import RoutingState
from dtdd.runtime._progress import report
from dtdd.scheduling.dispatch._solve import find_schedule

_MAX_EXACT_WORK = 4_000  # Failures times nodes, up to which each gets a schedule under interference.
_TOLERANCE = 1e-3
_WORK_LIMIT = 0.1
_QUIET_S = 5.0


@dataclass(frozen=True, slots=True)
class Failure:
    """The loss of a station, or of its backhaul.

    kind: "station" or "backhaul". ues_behind: how many UEs it served, over any number of hops.
    cut_off: the UEs that then have no way to a donor. below_target: the others that miss a guarantee.
    dl_mbps, ul_mbps: the mean rate of the UEs behind it after rerouting, with 0 for those cut off. The rates before
        are beside them. They are None if there are no such UEs, or if no schedule was found.
    is_estimate: the links were taken to lose to interference what those of the plan do, and were not scheduled for it.
    """

    kind: str
    station: str
    ues_behind: int
    cut_off: tuple[str, ...]
    below_target: tuple[str, ...]
    dl_before_mbps: float | None
    ul_before_mbps: float | None
    dl_mbps: float | None
    ul_mbps: float | None
    is_estimate: bool


def check_size(stations: int, nodes: int) -> None:
    """Refuse to work out the failures of too large a plan on every site. Site selection has a limit of its own."""
    if stations * nodes > MAX_FAILURE_WORK:
        raise InputError(
            f"failures are worked out for up to {MAX_FAILURE_WORK:,} stations times nodes, and there are {stations:,} "
            f"and {nodes:,}; split the area."
        )


def _try_solve(network: Network, settings: ScheduleSettings) -> Floats | None:
    try:
        return carried_mbps(network, find_schedule(network, settings))
    except DtddError:
        return None


def _rates_mbps(network: Network, settings: ScheduleSettings) -> Floats | None:
    """The rate at each node [nodes, 2]: with the guarantees if they can be kept, or else without them."""
    rates_mbps = _try_solve(network, settings)
    if rates_mbps is None and forest_of(network).min_mbps.any():
        rates_mbps = _try_solve(without_guarantees(network), settings)
    return rates_mbps


class _FailureAnalysis:
    def __init__(self, state: RoutingState, is_exact: bool) -> None:
        self.state = state
        self.choice, network, schedule = state.routed
        self.forest = forest_of(network)
        self.is_ue = state.router.channel.is_ue
        self.before_mbps = carried_mbps(network, schedule)
        self.target_mbps = self.forest.totals_below(self.forest.min_mbps)
        self.is_open = open_paths(state.router.problem, self.choice) & state.router.problem.needs
        self.is_estimate = bool(schedule.coupling) and not is_exact
        self.is_coupled = bool(schedule.coupling) and is_exact
        tolerance = max(state.settings.tolerance, _TOLERANCE)
        self.settings = settings_with(
            state.settings, tolerance=tolerance, work_limit=_WORK_LIMIT, time_limit_s=None,
            coupling=state.settings.coupling if self.is_coupled else None,
        )  # fmt: skip

    @functools.cached_property
    def _capacity_mbps(self) -> Floats:
        """Each candidate link's capacity, less what interference takes in the plan."""
        if not self.state.routed.schedule.interference:
            return self.state.stated_links.capacity_mbps
        return derated_capacity_mbps(self.state.router, self.state.stated_links, self.state.routed)

    def _behind(self, station: int) -> Bools:
        behind = [station]
        for node in behind:
            behind += self.forest.children[node]
        return np.bincount(behind, minlength=len(self.choice)) > 0

    def _rerouted(self, station: int, is_whole: bool, is_behind: Bools) -> Ints:
        links = self.state.stated_links
        above = self.forest.parent[station]
        is_free = is_behind | ((self.forest.depth < 0) & ~self.is_ue)
        is_kept = is_free[links.child] | (self.choice[links.child] == np.arange(len(links.child)))
        if is_whole:
            is_kept &= (links.child != station) & (links.parent != station)
        else:
            is_kept &= (links.child != station) | (links.parent != above)
        return self.state.router.reroute(np.flatnonzero(is_kept), self._capacity_mbps, ~is_free)

    def _after_mbps(self, choice: Ints) -> Floats | None:
        """The rate at each node [nodes, 2] under new parents.

        Without coupling, only changed trees are scheduled again.
        """
        if self.is_coupled:
            return _rates_mbps(self.state.network_for(choice), self.settings)
        links = self.state.stated_links
        nodes = self.forest.nodes
        old_parent = self.forest.parent
        parent = np.append(links.parent, -1)[choice]
        top = _tops(parent)
        old_top = _tops(old_parent)
        is_in = np.isin(top, np.concatenate([top[parent != old_parent], old_top[parent != old_parent]]))
        affected = np.flatnonzero(is_in & self.state.router.channel.is_donor[top]).tolist()
        after_mbps = np.where(is_in[:, None], 0.0, self.before_mbps)
        if not affected:
            return after_mbps
        capacities = (
            self._capacity_mbps[choice[affected]].tolist() if len(links.child) else [(0.0, 0.0)] * len(affected)
        )
        subnetwork = Network(
            nodes[i] if parent[i] < 0 else dataclasses.replace(
                nodes[i], parent=nodes[parent[i]].id, dl_capacity_mbps=dl_mbps, ul_capacity_mbps=ul_mbps,
                dl_budget=None, ul_budget=None, alternatives=(),
            )
            for i, (dl_mbps, ul_mbps) in zip(affected, capacities, strict=True)
        )  # fmt: skip
        if (rates_mbps := _rates_mbps(subnetwork, self.settings)) is None:
            return None
        after_mbps[affected] = rates_mbps
        return after_mbps

    def _names(self, is_chosen: Bools) -> tuple[str, ...]:
        return tuple(self.forest.nodes[i].id for i in np.flatnonzero(is_chosen & self.is_ue).tolist())

    def of(self, kind: str, station: int) -> Failure:
        is_behind = self._behind(station)
        name = self.forest.nodes[station].id
        if not (ues := np.flatnonzero(is_behind & self.is_ue)).size:
            return Failure(kind, name, 0, (), (), None, None, None, None, False)
        choice = self._rerouted(station, kind == "station", is_behind)
        is_cut_off = np.asarray((self.is_open & ~open_paths(self.state.router.problem, choice)).any(axis=1))
        after_mbps = self._after_mbps(choice)
        before = self.before_mbps[ues].mean(axis=0).tolist()
        is_short = np.zeros(len(choice), bool)
        after = [None, None]
        if after_mbps is not None:
            is_short = ((after_mbps < self.target_mbps * (1 - 1e-6)) & self.is_open).any(axis=1) & ~is_cut_off
            after = after_mbps[ues].mean(axis=0).tolist()
        return Failure(
            kind=kind, station=name, ues_behind=len(ues), cut_off=self._names(is_cut_off),
            below_target=self._names(is_short), dl_before_mbps=before[0], ul_before_mbps=before[1], dl_mbps=after[0],
            ul_mbps=after[1], is_estimate=self.is_estimate,
        )  # fmt: skip


def _tops(parent: Ints) -> Ints:
    """The root of each node's tree."""
    top = np.where(parent < 0, np.arange(len(parent)), parent)
    for _ in range(len(parent).bit_length()):
        top = top[top]
    return top


def _harm(failure: Failure) -> tuple[int, int, float]:
    """What failures are ranked by."""
    before = (failure.dl_before_mbps or 0.0) + (failure.ul_before_mbps or 0.0)
    after = (failure.dl_mbps or 0.0) + (failure.ul_mbps or 0.0)
    return len(failure.cut_off), len(failure.below_target), (before - after) * failure.ues_behind


def _with_progress(analysis: _FailureAnalysis, losses: list[tuple[str, int]]) -> Iterator[Failure]:
    last_s = time.monotonic()
    for done, (kind, station) in enumerate(losses):
        if time.monotonic() - last_s > _QUIET_S:
            last_s = time.monotonic()
            report(f"Failures: {done:,} of {len(losses):,}.")
        yield analysis.of(kind, station)


def failures_of(state: RoutingState, always_exact: bool) -> tuple[Failure, ...]:
    """The loss of each station and backhaul, worst first: by UEs cut off, then targets missed, then rate lost."""
    forest = forest_of(state.routed.network)
    is_ue = state.router.channel.is_ue
    stations = np.flatnonzero(~is_ue & (forest.depth >= 0)).tolist()
    losses = [("station", i) for i in stations] + [("backhaul", i) for i in stations if forest.depth[i]]
    analysis = _FailureAnalysis(state, always_exact or len(losses) * len(is_ue) <= _MAX_EXACT_WORK)
    with warnings.catch_warnings(action="ignore", category=DtddWarning):
        return tuple(sorted(_with_progress(analysis, losses), key=_harm, reverse=True))
