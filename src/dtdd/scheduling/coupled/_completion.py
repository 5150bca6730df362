"""Complete every searched component on the request's frame, or say why the guarantees were missed."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import InfeasibleError, quote
from dtdd.model.frame._loads import ANY_LOAD
from dtdd.model.frame._nr_rules import PRACH, Reserved
from dtdd.nr._cycles import cycles_to_try
from dtdd.nr._rounding import list_reservations
from dtdd.nr._signal_placement import signal_loads, with_signal_modes
from dtdd.nr._timing_rules import StationTiming, carrier_of
from dtdd.radio.interference._graph import noise_limited_mbps, with_time_lost
from dtdd.radio.interference._model import InterferenceModel
from dtdd.scheduling.assembly._assemble import MethodResult
from dtdd.scheduling.assembly._refusal import verdict
from dtdd.scheduling.carrier._fitting import NrModeCandidates, next_candidate, rules_kept
from dtdd.scheduling.coupled._component import InterferenceComponent, SubbandSchedule
from dtdd.scheduling.coupled._draft import SearchedComponents
from dtdd.scheduling.coupled._finishing import ComponentSchedule, finish, order_segments, useful_share
from dtdd.scheduling.coupled._near_miss import NearMissError, near_miss
from dtdd.scheduling.coupled._search import ComponentSearchResult, search_component
from dtdd.scheduling.coupled.on_carrier._cells import (
    NrFeasibleComponent,
    candidates_for,
    reorder_for_rules,
    search_on_carrier,
)
from dtdd.scheduling.coupled.on_carrier._modes import can_fit_exactly, with_best_modes

_MAX_FINALISTS = 2


def _meets_guarantees(component: InterferenceComponent, subbands: SubbandSchedule) -> bool:
    return component.traffic.score(subbands.supply_mbps(len(component.links))) > -math.inf


class Completion(NamedTuple):
    """The last steps of a coupled solve, with what they all need."""

    noise_limited: MethodResult
    model: InterferenceModel

    def on_ideal_frame(self, searched: SearchedComponents) -> list[ComponentSchedule]:
        """Order and finish each component. Raises InfeasibleError if one misses a guarantee."""
        schedules = [
            finish(component, self.model, self._ordered(component, result), result.link_price)
            for component, result in searched
        ]
        self._check_guarantees(schedules)
        return schedules

    def on_carrier(
        self, searched: SearchedComponents, candidates: Sequence[NrModeCandidates]
    ) -> tuple[list[ComponentSchedule], dict[str, Any]]:
        """Fit each component to the NR carrier. Also returns the fields of a Schedule that only an NR frame has."""
        request = self.noise_limited.request
        feasible = [
            self._on_best_modes(component, result, candidates_for(component, candidates))
            for component, result in searched
        ]
        max_links = max(component.max_links_per_station for component, _ in searched)
        control_periods = feasible[0].stations.control_periods
        cycles = cycles_to_try(request.timing, len(request.forest.stations), control_periods, max_links)
        schedules = self._in_shortest_cycle(feasible, cycles)
        revised = [self._allowing_for_overheads(*pair) for pair in zip(feasible, schedules, strict=True)]
        if any(revised):
            feasible = [new or old for new, old in zip(revised, feasible, strict=True)]
            schedules = self._in_shortest_cycle(feasible, cycles)
        self._check_guarantees(schedules)
        repeats = schedules[0].subbands.state.shape[1] // len(request.timing.slot)
        reserved = list[Reserved]()
        lateness = []
        for part in feasible:
            guards = part.stations.guards(part.subbands.state)
            ids = part.component.station_ids
            reserved += list_reservations(ids, part.stations, guards, part.chosen_options(), repeats)
            lateness.append(part.stations.late_replies(part.subbands.state, guards))
        return schedules, {"reserved": tuple(reserved), "nr_rules": rules_kept(request, lateness)}

    def _refusal(self, component: InterferenceComponent, supply_mbps: Floats | None, proven: bool) -> InfeasibleError:
        """The error that names the station whose link has least for its guarantees."""
        traffic = component.traffic
        if supply_mbps is None:
            supply_mbps = noise_limited_mbps(component.graph)
        guaranteed_mbps = traffic.crossing @ np.maximum(traffic.min_mbps, 1e-12)
        link = component.links[np.argmin(supply_mbps / guaranteed_mbps)]
        station = self.noise_limited.request.forest.nodes[self.model.links.parent[link]]
        return InfeasibleError(
            f"{verdict(proven, 'the frame under this interference')}: station {quote(station.id)} is overloaded. "
            "Lower the guarantees that pass through it, use more slots, or move UEs to another station.",
            proven=proven,
        )

    def _ordered(self, component: InterferenceComponent, result: ComponentSearchResult) -> SubbandSchedule:
        request = self.noise_limited.request
        if result.subbands is None:
            raise self._refusal(component, None, proven=result.bound == -math.inf)
        if self.noise_limited.chooses_modes and len(component.links):
            return order_segments(component, result.subbands, request.timing, request.settings.order)
        return result.subbands

    def _around_signals(self, component: InterferenceComponent, stations: StationTiming) -> NrFeasibleComponent | None:
        """Search again with every cell in the modes that its signals need. None if a rule or a guarantee fails."""
        loads = signal_loads(stations)
        is_fixed = loads[0] != ANY_LOAD
        restricted = component.restricted(loads, with_signal_modes(stations, component.noise_limited_state))
        guard_symbols = carrier_of(stations.timing).guard_symbols or 0
        result = search_component(restricted, chooses_modes=False, guard_symbols=guard_symbols)
        if result.subbands is None or not _meets_guarantees(component, result.subbands):
            return None
        subbands = result.subbands._replace(state=with_signal_modes(stations, result.subbands.state))
        order = self.noise_limited.request.settings.order
        ordered = order_segments(component, subbands, stations.timing.with_fixed(is_fixed), order)
        reordered = reorder_for_rules(stations, ordered)
        return reordered and NrFeasibleComponent(component, stations, reordered, result.link_price)

    def _within_rules(
        self,
        component: InterferenceComponent,
        result: ComponentSearchResult,
        candidates: Sequence[NrModeCandidates],
    ) -> NrFeasibleComponent:
        """Where the search's modes break a radio's rules, it runs again on those that keep them without coupling."""
        stations = StationTiming.concatenate([for_tree.search.stations for for_tree in candidates])
        subbands = self._ordered(component, result)
        if self.noise_limited.chooses_modes:
            if reordered := reorder_for_rules(stations, subbands):
                return NrFeasibleComponent(component, stations, reordered, result.link_price)
            if PRACH in stations.rules and (around_signals := self._around_signals(component, stations)):
                return around_signals
        elif not stations.breaches(subbands.state, stations.guards(subbands.state)):
            return NrFeasibleComponent(component, stations, subbands, result.link_price)
        state = np.vstack([next_candidate(for_tree).state for for_tree in candidates])
        fixed = component.restricted(state, state)._replace(overhead=None)
        result = search_component(fixed, chooses_modes=False, guard_symbols=0)
        if result.subbands is None:
            raise self._refusal(component, None, proven=False)
        subbands = result.subbands._replace(state=fixed.grid.allowed)
        return NrFeasibleComponent(fixed, stations, subbands, result.link_price)

    def _on_best_modes(
        self, component: InterferenceComponent, result: ComponentSearchResult, candidates: Sequence[NrModeCandidates]
    ) -> NrFeasibleComponent:
        """Modes that keep the rules. A small component's are then improved, with the guards that they really cost."""
        feasible = self._within_rules(component, result, candidates)
        if not result.is_exact or not can_fit_exactly(feasible):
            return feasible
        request = self.noise_limited.request
        if not self.noise_limited.chooses_modes or request.timing.gnb or request.settings.order == "delay":
            return with_best_modes(feasible, (), None)
        finalists = zip(*(for_tree.search.finalists() for for_tree in candidates), strict=False)
        without_interference = [np.vstack([schedule.state for schedule in of_trees]) for of_trees in finalists]
        return with_best_modes(
            feasible._replace(component=component), without_interference[:_MAX_FINALISTS], result.bound
        )

    def _in_shortest_cycle(
        self, feasible: Sequence[NrFeasibleComponent], cycles: Sequence[int]
    ) -> list[ComponentSchedule]:
        """The schedules of the first cycle in which every component meets its guarantees, or else of the last."""
        for repeats in cycles:
            schedules = [search_on_carrier(part, self.model, repeats) for part in feasible]
            if all(finished.meets_guarantees for finished in schedules):
                break
        return schedules

    def _allowing_for_overheads(
        self, feasible: NrFeasibleComponent, finished: ComponentSchedule
    ) -> NrFeasibleComponent | None:
        """Other modes for a component whose guarantees only the carrier's overheads broke; None if there are none.

        The modes were chosen on the ideal frame. They are chosen again, with each link as slow as it turned out.
        """
        component = feasible.component
        if finished.meets_guarantees or not self.noise_limited.chooses_modes or component.stop_token.expired():
            return None
        if not _meets_guarantees(component, feasible.subbands):
            return None
        slowed = component._replace(graph=with_time_lost(component.graph, useful_share(finished)), overhead=None)
        revised = self._around_signals(slowed, feasible.stations)
        return revised and revised._replace(component=component)

    def _check_guarantees(self, schedules: Sequence[ComponentSchedule]) -> None:
        """Raise an error that describes the shortfall, unless every component meets its guarantees."""
        for failed in (finished for finished in schedules if not finished.meets_guarantees):
            error = self._refusal(failed.component, failed.supply_mbps, proven=False)
            miss = near_miss(self.noise_limited.request.forest, self.model.links, schedules)
            raise NearMissError(*error.args, miss=miss)
