"""Extend a build that is on the air: serve the most, for the least that is added, with the fewest changes.

It is first tried as it stands, then with additions alone, and last with other parents and azimuths too. Each step is
taken only if the one before is not proven best, and is kept only if it serves more or costs less.
"""

import dataclasses

import numpy as np

from dtdd.core._errors import warn
from dtdd.model.network._changes import NodeChange, node_changes, stations_added
from dtdd.model.network._network import Network
from dtdd.planning.replanning._start import as_it_stands, starting_from, tested
from dtdd.planning.site_selection._causes import unserved_causes
from dtdd.planning.site_selection._outcome import UNPROVEN_CAUSES, meets_bound
from dtdd.planning.site_selection._select import ChosenBuild, SearchOutcome, chosen_build, search
from dtdd.planning.site_selection._selector import SiteSelector
from dtdd.planning.site_selection._setup import SelectionRequest, SelectionSetup, set_up

_MIN_SHARE_OF_EFFORT = 0.2  # For additions alone, however few the new points.
_MAX_TURNS_TRIED = 12


class _Extension:
    """The steps of one extension. `best` is the best build so far, and `unbudgeted` the best without a budget."""

    def __init__(self, setup: SelectionSetup, earlier: Network, budget: float | None) -> None:
        self._setup = setup
        self._task = setup.task
        self._earlier = earlier
        self._budget = budget
        self.selector = SiteSelector(*setup)
        self.best = as_it_stands(setup, self.selector, earlier)
        self.unbudgeted = setup.task.start.deployment

    def is_proven(self) -> bool:
        """Whether no build serves more than the best so far, or as much for less."""
        if self.best is None:
            return False
        task = self._task
        deployment = self.best.deployment
        causes = unserved_causes(task, self._setup.best_case_mbps, deployment, deployment)
        _, unjoined_relays, _, cost = task.rank(deployment)
        if unjoined_relays or not UNPROVEN_CAUSES.isdisjoint(causes.values()):
            return False
        return cost == 0 or meets_bound(cost, self.selector.cost_bound(deployment))

    def _takes(self, outcome: SearchOutcome) -> bool:
        """Keep what a search found, if it is better than the best so far. Returns whether it was."""
        rank = self._task.rank
        self.unbudgeted = min(self.unbudgeted, outcome.unbudgeted, key=rank)
        found = outcome.scheduled
        if found is None or (self.best and rank(found.deployment) >= rank(self.best.deployment)):
            return False
        self.best = found
        return True

    def add_only(self) -> None:
        """Search among the builds in which every installed node keeps its parent and its azimuth."""
        task = self._task
        is_ue = task.channel.is_ue
        share_new = int((is_ue & ~task.is_promised).sum()) / max(int(is_ue.sum()), 1)
        effort = task.routing_options.effort * max(share_new, _MIN_SHARE_OF_EFFORT)
        task = task._replace(
            start=task.start._replace(keeps_parents=True),
            routing_options=dataclasses.replace(task.routing_options, effort=effort),
        )
        builder = self._setup.builder.turning_only(np.zeros(len(is_ue), bool))
        self._takes(search(task, SiteSelector(task, builder, self._setup.best_case_mbps), self._budget))

    def rearrange(self) -> None:
        """Search among all builds. If that does better, undo the changes that it can do without."""
        if self._takes(search(self._task, self.selector, self._budget)):
            self._undo_moves()
            self._undo_turns()

    def _undo_moves(self) -> None:
        assert self.best is not None
        task = self._task
        is_move = np.append(task.moves_a_node(), False)
        found = self.best.deployment
        tidier = self.selector.with_fewer_moves(found)
        if is_move[tidier.link].sum() < is_move[found.link].sum() and task.rank(tidier) <= task.rank(found):
            self.best = tested(self.selector, self._setup.builder, tidier) or self.best

    def _undo_turns(self) -> None:
        """Give back their azimuths to all the stations that were turned, or else to each that can do without."""
        assert self.best is not None
        deployment = self.best.deployment
        changes = node_changes(self._earlier, self.best.deployed.network)
        turned = {change.id for change in changes if change.field == "azimuth_deg"}
        may_turn = np.array([node.id in turned for node in self._task.channel.nodes])
        stations = np.flatnonzero(may_turn).tolist()
        singles = [[station] for station in stations[:_MAX_TURNS_TRIED]] if len(stations) > 1 else []
        for kept in [stations, *singles]:
            if not may_turn.any():
                return
            trial = may_turn.copy()
            trial[kept] = False
            if scheduled := tested(self.selector, self._setup.builder.turning_only(trial), deployment):
                self.best = scheduled
                may_turn = trial


def _changes(earlier: Network, extended: Network) -> tuple[NodeChange, ...]:
    """What must be redone at the installed nodes. A station that has become unavailable loses its role."""
    taken_down = (NodeChange(name, "role", earlier[name].role, None) for name in stations_added(extended, earlier))
    return (*taken_down, *node_changes(earlier, extended))


def extend_build(request: SelectionRequest, earlier: Network) -> ChosenBuild:
    """Choose what to add to an earlier plan's network, whose stations the request has at no cost."""
    setup = starting_from(set_up(request), earlier, is_installed=True)
    extension = _Extension(setup, earlier, request.options.budget)
    if extension.best is None:
        warn(
            "the earlier build does not hold as it stands, under the present targets, limits, maps and settings, so "
            "it may change even where there is no new demand."
        )
    elif not extension.is_proven():
        extension.add_only()
    if not extension.is_proven():
        extension.rearrange()
    build = chosen_build(request, setup, extension.selector, SearchOutcome(extension.best, extension.unbudgeted))
    network = build.state.routed.network
    selection = dataclasses.replace(
        build.selection, added=stations_added(earlier, network), changes=_changes(earlier, network)
    )
    return build._replace(selection=selection)
