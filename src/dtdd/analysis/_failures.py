"""What happens when a station or a backhaul is lost. Only those behind it look for another parent."""

import dataclasses
import functools
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import DtddError, DtddWarning, InputError
from dtdd.core._limits import MAX_FAILURE_WORK
from dtdd.model.network._network import Network, forest_of, without_guarantees
from dtdd.model.options._scheduling import ScheduleSettings, settings_with
from dtdd.model.schedule._derived import carried_mbps
from dtdd.planning.routing._coupled_search import cut_capacity_mbps
from dtdd.planning.routing._least_loss import open_paths
from dtdd.planning.routing._routing import RoutingState
from dtdd.runtime._progress import report
from dtdd.scheduling.dispatch._solve import find_schedule

_MOST_EXACT_WORK = 4_000  # Failures times nodes, up to which each gets a schedule under interference.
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
    """For a plan on every site. A selection's own limit is enough for its failures."""
    if stations * nodes > MAX_FAILURE_WORK:
        raise InputError(
            f"failures are worked out for up to {MAX_FAILURE_WORK:,} stations times nodes, and there are {stations:,} "
            f"and {nodes:,}; split the area."
        )


def _rates_mbps(network: Network, settings: ScheduleSettings) -> Floats | None:
    """With the guarantees if they can be kept."""
    for one in (network, None) if forest_of(network).min_mbps.any() else (network,):
        with suppress(DtddError):
            own = one or without_guarantees(network)
            return carried_mbps(own, find_schedule(own, settings))
    return None


class _Analysis:
    def __init__(self, standing: RoutingState, is_exact: bool) -> None:
        self.standing = standing
        (self.choice, network, schedule) = standing.routed
        self.forest = forest_of(network)
        self.is_ue = standing.routing.channel.is_ue
        self.before_mbps, self.target_mbps = (
            carried_mbps(network, schedule),
            self.forest.totals_below(self.forest.min_mbps),
        )
        self.is_open = open_paths(standing.routing.choices, self.choice) & standing.routing.choices.needs
        self.is_estimate = bool(schedule.coupling) and not is_exact
        self.is_coupled = bool(schedule.coupling) and is_exact
        tolerance = max(standing.settings.tolerance, _TOLERANCE)
        self.settings = settings_with(
            standing.settings, tolerance=tolerance, work_limit=_WORK_LIMIT, time_limit_s=None,
            coupling=standing.settings.coupling if self.is_coupled else None,
        )  # fmt: skip

    @functools.cached_property
    def _capacity_mbps(self) -> Floats:
        """Less what interference takes in the plan."""
        if not self.standing.routed.schedule.interference:
            return self.standing.stated.capacity_mbps
        return cut_capacity_mbps(self.standing.routing, self.standing.stated, self.standing.routed)

    def _behind(self, station: int) -> Bools:
        found = [station]
        for node in found:
            found += self.forest.children[node]
        return np.bincount(found, minlength=len(self.choice)) > 0

    def _rerouted(self, station: int, is_whole: bool, is_behind: Bools) -> Ints:
        links = self.standing.stated
        above = self.forest.parent[station]
        is_free = is_behind | ((self.forest.depth < 0) & ~self.is_ue)
        is_kept = is_free[links.child] | (self.choice[links.child] == np.arange(len(links.child)))
        if is_whole:
            is_kept &= (links.child != station) & (links.parent != station)
        else:
            is_kept &= (links.child != station) | (links.parent != above)
        return self.standing.routing.rerouted(np.flatnonzero(is_kept), self._capacity_mbps, ~is_free)

    def _after_mbps(self, choice: Ints) -> Floats | None:
        """Without coupling, only the trees that change are scheduled again."""
        if self.is_coupled:
            return _rates_mbps(self.standing.network_for(choice), self.settings)
        links = self.standing.stated
        nodes = self.forest.nodes
        old = self.forest.parent
        parent = np.append(links.parent, -1)[choice]
        top = _tops(parent)
        old_top = _tops(old)
        is_in = np.isin(top, np.concatenate([top[parent != old], old_top[parent != old]]))
        own = np.flatnonzero(is_in & self.standing.routing.channel.is_donor[top]).tolist()
        after_mbps = np.where(is_in[:, None], 0.0, self.before_mbps)
        if not own:
            return after_mbps
        capacities = self._capacity_mbps[choice[own]].tolist() if len(links.child) else [(0.0, 0.0)] * len(own)
        part = Network(
            nodes[i] if parent[i] < 0 else dataclasses.replace(
                nodes[i], parent=nodes[parent[i]].id, dl_capacity_mbps=dl_mbps, ul_capacity_mbps=ul_mbps,
                dl_budget=None, ul_budget=None, alternatives=(),
            )
            for i, (dl_mbps, ul_mbps) in zip(own, capacities, strict=True)
        )  # fmt: skip
        if (rates_mbps := _rates_mbps(part, self.settings)) is None:
            return None
        after_mbps[own] = rates_mbps
        return after_mbps

    def _names(self, is_chosen: Bools) -> tuple[str, ...]:
        return tuple(self.forest.nodes[i].id for i in np.flatnonzero(is_chosen & self.is_ue).tolist())

    def of(self, kind: str, station: int) -> Failure:
        is_behind = self._behind(station)
        name = self.forest.nodes[station].id
        if not (ues := np.flatnonzero(is_behind & self.is_ue)).size:
            return Failure(kind, name, 0, (), (), None, None, None, None, False)
        choice = self._rerouted(station, kind == "station", is_behind)
        is_cut_off = np.asarray((self.is_open & ~open_paths(self.standing.routing.choices, choice)).any(axis=1))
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
    top = np.where(parent < 0, np.arange(len(parent)), parent)
    for _ in range(len(parent).bit_length()):
        top = top[top]
    return top


def _harm(failure: Failure) -> tuple[int, int, float]:
    before, after = (
        sum(mbps or 0.0 for mbps in own)
        for own in ((failure.dl_before_mbps, failure.ul_before_mbps), (failure.dl_mbps, failure.ul_mbps))
    )
    return len(failure.cut_off), len(failure.below_target), (before - after) * failure.ues_behind


def _each(analysis: _Analysis, losses: list[tuple[str, int]]) -> Iterator[Failure]:
    last_s = time.monotonic()
    for done, (kind, station) in enumerate(losses):
        if time.monotonic() - last_s > _QUIET_S:
            last_s = time.monotonic()
            report(f"Failures: {done:,} of {len(losses):,}.")
        yield analysis.of(kind, station)


def failures_of(standing: RoutingState, always_exact: bool) -> tuple[Failure, ...]:
    """Worst first: by UEs cut off, then by targets missed, then by rate lost."""
    forest = forest_of(standing.routed.network)
    is_ue = standing.routing.channel.is_ue
    stations = np.flatnonzero(~is_ue & (forest.depth >= 0)).tolist()
    losses = [("station", i) for i in stations] + [("backhaul", i) for i in stations if forest.depth[i]]
    analysis = _Analysis(standing, always_exact or len(losses) * len(is_ue) <= _MOST_EXACT_WORK)
    with warnings.catch_warnings(action="ignore", category=DtddWarning):
        return tuple(sorted(_each(analysis, losses), key=_harm, reverse=True))
