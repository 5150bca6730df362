"""What happens when a station or a backhaul is lost. Only those behind it look for another parent."""

import dataclasses
import functools
import itertools
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import DtddError, DtddWarning, InfeasibleError, InputError
from dtdd.core._limits import MAX_FAILURE_WORK
from dtdd.model.network._network import Network, forest_of
from dtdd.model.network._node import Node
from dtdd.model.options._scheduling import ScheduleSettings, settings_with
from dtdd.model.schedule._derived import carried_mbps
from dtdd.model.schedule._schedule import Schedule
from dtdd.planning.routing._coupled_search import derated_capacity_mbps
from dtdd.planning.routing._moves import with_other_parents
from dtdd.planning.routing._problem import open_paths
from dtdd.planning.routing._routing import RoutingState
from dtdd.runtime._progress import PacedProgress
from dtdd.scheduling.dispatch._best_effort import schedule_best_effort
from dtdd.scheduling.dispatch._solve import draft_schedule

# Sizes are failures times nodes.
_MAX_SIZE_FOR_FULL_WORK = 600  # Up to this, each failure gets the plan's own tolerance and work limit.
_MAX_SIZE_FOR_COUPLING = 4_000  # Up to this, each gets a schedule under interference.
_MAX_NODES_FOR_SECOND_LOOK = 500  # Up to this, an estimate that misses a target is replaced by a schedule.
_MAX_COUPLED_PARENTS = 4  # How many other parents a relay tries under interference.
_QUICK_TOLERANCE = 1e-3
_QUICK_WORK_LIMIT = 0.1


@dataclass(frozen=True, slots=True)
class Failure:
    """The loss of a station, or of its backhaul.

    kind: "station" or "backhaul". ues_behind: how many UEs it served, over any number of hops.
    cut_off: the UEs that then have no way to a donor. below_target: the others that miss a guarantee, when it is
        proven that not all can be kept, and as many are kept as fit.
    undecided: the UEs that miss a guarantee only in the best schedule found, as the search gave up without a proof.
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
    undecided: tuple[str, ...] = ()


def check_size(stations: int, nodes: int) -> None:
    """Refuse to work out the failures of too large a plan on every site. Site selection has a limit of its own."""
    if stations * nodes > MAX_FAILURE_WORK:
        raise InputError(
            f"failures are worked out for up to {MAX_FAILURE_WORK:,} stations times nodes, and there are {stations:,} "
            f"and {nodes:,}; split the area."
        )


class _Outcome(NamedTuple):
    """A damaged network's parents, and the rate at each node [nodes, 2], or None if no schedule was found."""

    choice: Ints
    rate_mbps: Floats | None
    gave_up: bool = False


class _Damaged(NamedTuple):
    """The part of a damaged network that must be scheduled again, and the rates of the rest."""

    network: Network | None
    nodes: Ints  # The network's, as indices of the plan's.
    other_mbps: Floats  # [nodes, 2]

    def rates_mbps(self, network: Network, schedule: Schedule) -> Floats:
        """The rate at each of the plan's nodes [nodes, 2], given a schedule for the damaged part."""
        rate_mbps = self.other_mbps.copy()
        rate_mbps[self.nodes] = carried_mbps(network, schedule)
        return rate_mbps


class _FailureAnalysis:
    """Reroutes and schedules one plan after each of its failures.

    Unless `is_exact`, a coupled plan's rates are estimated. If `is_quick`, each search first gets a tenth of the work.
    """

    def __init__(self, state: RoutingState, is_exact: bool, is_quick: bool) -> None:
        self.state = state
        self.choice, network, schedule = state.routed
        self.forest = forest_of(network)
        self.is_ue = state.router.channel.is_ue
        self.before_mbps = carried_mbps(network, schedule)
        self.target_mbps = self.forest.totals_below(self.forest.min_mbps)
        self.is_open = open_paths(state.router.problem, self.choice) & state.router.problem.needs
        self.is_estimate = bool(schedule.coupling) and not is_exact
        self.is_coupled = bool(schedule.coupling) and is_exact
        coupling = state.settings.coupling if self.is_coupled else None
        self.settings = settings_with(state.settings, time_limit_s=None, coupling=coupling)
        self.quick_settings: ScheduleSettings | None = None
        if is_quick:
            tolerance = max(state.settings.tolerance, _QUICK_TOLERANCE)
            self.quick_settings = settings_with(self.settings, tolerance=tolerance, work_limit=_QUICK_WORK_LIMIT)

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

    def _damaged(self, choice: Ints) -> _Damaged:
        """What other parents leave to schedule: under coupling the whole network, and else the trees that changed."""
        if self.is_coupled:
            return _Damaged(self.state.network_for(choice), np.arange(len(choice)), self.before_mbps)
        parent = np.append(self.state.stated_links.parent, -1)[choice]
        has_moved = parent != self.forest.parent
        top = _tops(parent)
        is_changed = np.isin(top, np.concatenate([top[has_moved], _tops(self.forest.parent)[has_moved]]))
        changed = np.flatnonzero(is_changed & self.state.router.channel.is_donor[top])
        nodes = [self._node_under(node, parent[node], choice[node]) for node in changed.tolist()]
        other_mbps = np.where(is_changed[:, None], 0.0, self.before_mbps)
        return _Damaged(Network(nodes) if nodes else None, changed, other_mbps)

    def _node_under(self, node: int, parent: int, link: int) -> Node:
        nodes = self.forest.nodes
        if parent < 0:
            return nodes[node]
        dl_mbps, ul_mbps = self._capacity_mbps[link].tolist()
        return dataclasses.replace(
            nodes[node], parent=nodes[parent].id, dl_capacity_mbps=dl_mbps, ul_capacity_mbps=ul_mbps, dl_budget=None,
            ul_budget=None, alternatives=(),
        )  # fmt: skip

    def _with_all_guarantees(self, choice: Ints) -> _Outcome | None:
        """Schedule other parents, or return None if no way to meet every guarantee is found."""
        damaged = self._damaged(choice)
        if damaged.network is None:
            return _Outcome(choice, damaged.other_mbps)
        with suppress(DtddError):
            schedule = draft_schedule(damaged.network, self.quick_settings or self.settings)
            return _Outcome(choice, damaged.rates_mbps(damaged.network, schedule))
        return None

    def _with_guarantees_that_fit(self, choice: Ints) -> _Outcome:
        """Schedule other parents with the plan's own work limit, keeping as many guarantees as fit."""
        damaged = self._damaged(choice)
        assert damaged.network is not None
        try:
            best_effort = schedule_best_effort(damaged.network, self.settings, self.quick_settings)
        except DtddError as error:
            return _Outcome(choice, None, gave_up=isinstance(error, InfeasibleError) and not error.proven)
        return _Outcome(choice, damaged.rates_mbps(best_effort.network, best_effort.schedule), best_effort.gave_up)

    def _is_cut_off(self, choice: Ints) -> Bools:
        return np.asarray((self.is_open & ~open_paths(self.state.router.problem, choice)).any(axis=1) & self.is_ue)

    def _choices(self, kind: str, station: int, is_behind: Bools) -> Iterator[Ints]:
        """Yield the parents to try: those of a quick routing, and then, for a backhaul, each of its relay's others."""
        rerouted = self._rerouted(station, kind == "station", is_behind)
        yield rerouted
        if kind == "station":
            return
        is_cut_off = self._is_cut_off(rerouted)
        moved = with_other_parents(self.state.router.problem, self.choice, station)
        for choice in itertools.islice(moved, _MAX_COUPLED_PARENTS if self.is_coupled else None):
            if not np.array_equal(choice, rerouted) and not np.any(self._is_cut_off(choice) & ~is_cut_off):
                yield choice

    def _best_outcome(self, kind: str, station: int, is_behind: Bools) -> _Outcome:
        """The first parents under which every guarantee is met; or else the routing's, with those that fit."""
        choices, tried = itertools.tee(self._choices(kind, station, is_behind))
        outcome = next(filter(None, map(self._with_all_guarantees, choices)), None)
        return outcome or self._with_guarantees_that_fit(next(tried))

    def _names(self, is_chosen: Bools) -> tuple[str, ...]:
        return tuple(self.forest.nodes[i].id for i in np.flatnonzero(is_chosen & self.is_ue).tolist())

    def of(self, kind: str, station: int) -> Failure:
        """Work out the loss of a "station" or of its "backhaul"."""
        is_behind = self._behind(station)
        name = self.forest.nodes[station].id
        ues = np.flatnonzero(is_behind & self.is_ue)
        if not ues.size:
            return Failure(kind, name, 0, (), (), None, None, None, None, False)
        choice, after_mbps, gave_up = self._best_outcome(kind, station, is_behind)
        is_cut_off = self._is_cut_off(choice)
        is_missed = (0.0 if after_mbps is None else after_mbps) < self.target_mbps * (1 - 1e-6)
        missed = self._names((is_missed & self.is_open).any(axis=1) & ~is_cut_off)
        before = self.before_mbps[ues].mean(axis=0).tolist()
        after = [None, None] if after_mbps is None else after_mbps[ues].mean(axis=0).tolist()
        return Failure(
            kind=kind,
            station=name,
            ues_behind=len(ues),
            cut_off=self._names(is_cut_off),
            below_target=() if gave_up else missed,
            dl_before_mbps=before[0],
            ul_before_mbps=before[1],
            dl_mbps=after[0],
            ul_mbps=after[1],
            is_estimate=self.is_estimate,
            undecided=missed if gave_up else (),
        )


def _tops(parent: Ints) -> Ints:
    """The root of each node's tree."""
    top = np.where(parent < 0, np.arange(len(parent)), parent)
    for _ in range(len(parent).bit_length()):
        top = top[top]
    return top


def _harm(failure: Failure) -> tuple[int, int, float]:
    """What failures are ranked by. What a search left undecided counts for nothing."""
    lost_mbps = 0.0
    if failure.dl_mbps is not None:
        before_mbps = (failure.dl_before_mbps or 0.0) + (failure.ul_before_mbps or 0.0)
        lost_mbps = (before_mbps - failure.dl_mbps - (failure.ul_mbps or 0.0)) * failure.ues_behind
    return len(failure.cut_off), len(failure.below_target), lost_mbps


def _worst_first(analysis: _FailureAnalysis, losses: list[tuple[str, int]]) -> list[Failure]:
    failures: list[Failure] = []
    progress = PacedProgress("Failures", len(losses))
    for kind, station in losses:
        progress.show(len(failures))
        failures.append(analysis.of(kind, station))
    return sorted(failures, key=_harm, reverse=True)


def _with_misses_scheduled(state: RoutingState, estimates: list[Failure]) -> list[Failure]:
    """Replace the worst estimates that miss a target with schedules, since an estimate errs most where targets bind."""
    index = forest_of(state.routed.network).index
    if len(index) > _MAX_NODES_FOR_SECOND_LOOK:
        return estimates
    doubtful = [failure for failure in estimates if failure.below_target or failure.undecided]
    doubtful = doubtful[: _MAX_SIZE_FOR_COUPLING // len(index)]
    analysis = _FailureAnalysis(state, is_exact=True, is_quick=True)
    exact = _worst_first(analysis, [(failure.kind, index[failure.station]) for failure in doubtful])
    return sorted([failure for failure in estimates if failure not in doubtful] + exact, key=_harm, reverse=True)


def failures_of(state: RoutingState, always_exact: bool) -> tuple[Failure, ...]:
    """The loss of each station and backhaul, worst first: by UEs cut off, then targets missed, then rate lost."""
    forest = forest_of(state.routed.network)
    is_ue = state.router.channel.is_ue
    stations = np.flatnonzero(~is_ue & (forest.depth >= 0)).tolist()
    losses = [("station", i) for i in stations] + [("backhaul", i) for i in stations if forest.depth[i]]
    size = 0 if always_exact else len(losses) * len(is_ue)
    analysis = _FailureAnalysis(state, is_exact=size <= _MAX_SIZE_FOR_COUPLING, is_quick=size > _MAX_SIZE_FOR_FULL_WORK)
    with warnings.catch_warnings(action="ignore", category=DtddWarning):
        failures = _worst_first(analysis, losses)
        return tuple(_with_misses_scheduled(state, failures) if analysis.is_estimate else failures)
