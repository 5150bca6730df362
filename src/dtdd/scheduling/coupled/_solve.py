"""Run a method under interference.

The method first runs on noise-only capacities, which gives a bound and a start. It runs again on the capacities
that hold whatever else is on air: where interference is slight, that is already proven optimal. Otherwise each
component is searched, and the better of the two schedules is kept.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import DtddError, InfeasibleError, quote
from dtdd.core._tables import LazyTuple
from dtdd.model._coupling import GEOMETRY, TABLE, CouplingTable
from dtdd.model._fairness import pooled_score, score_of
from dtdd.model.frame._nr_rules import Reserved
from dtdd.model.network._forest import Forest
from dtdd.model.network._network import Network, forest_of
from dtdd.model.options._scheduling import ScheduleSettings, coupling_in
from dtdd.model.schedule._schedule import Schedule
from dtdd.nr._cycles import cycles_to_try
from dtdd.nr._rounding import list_reservations
from dtdd.nr._timing_rules import StationTiming
from dtdd.radio.interference._graph import noise_limited_mbps
from dtdd.radio.interference._interferers import Interferers, strongest_interferers
from dtdd.radio.interference._links import LinksInUse
from dtdd.radio.interference._model import InterferenceModel
from dtdd.runtime._stop import WRAP_UP
from dtdd.scheduling._request import SolveRequest
from dtdd.scheduling.assembly._assemble import MethodResult, Proof, modes_of, schedule_of
from dtdd.scheduling.assembly._refusal import verdict
from dtdd.scheduling.carrier._fitting import (
    NrModeCandidates,
    complete_schedule,
    mode_candidates_per_tree,
    next_candidate,
    rules_kept,
)
from dtdd.scheduling.coupled._component import InterferenceComponent, SubbandSchedule, components_of
from dtdd.scheduling.coupled._finishing import ComponentSchedule, finished, in_order
from dtdd.scheduling.coupled._near_miss import NearMissError, near_miss
from dtdd.scheduling.coupled._offsets import with_offsets
from dtdd.scheduling.coupled._on_carrier import NrFeasibleComponent, on_carrier, within_rules
from dtdd.scheduling.coupled._results import allocations_of, charged_in_full, flows_of, interference_of
from dtdd.scheduling.coupled._search import ComponentSearchResult, blind_state, search_component


def _forest_under(network: Network, model: InterferenceModel, inr_sum: Floats | float) -> Forest | None:
    """None if that interference would silence a link."""
    links = model.links
    capacity_mbps = forest_of(network).capacity_mbps.copy()
    own = capacity_mbps[links.child, links.direction] = model.rates_mbps(inr_sum)
    return forest_of(network).with_capacities(capacity_mbps) if own.all() else None


def _airtime(blind: MethodResult, links: LinksInUse) -> Floats:
    """A guess: under interference links carry less, and take longer over it."""
    forest = blind.request.forest
    rate_mbps = np.zeros(len(blind.request.forest.flows))
    for placed in blind.trees:
        rate_mbps[placed.donor_tree.flows] = placed.rate_mbps
    return np.asarray(
        forest.totals_below(rate_mbps)[links.child, links.direction]
        / forest.capacity_mbps[links.child, links.direction]
    )


def _tree_bounds(blind: MethodResult) -> tuple[list[float], list[float]]:
    return [p.outcome.bound for p in blind.trees], [float(p.donor_tree.tree.weight.sum()) for p in blind.trees]


def _rates(forest: Forest, schedule: Schedule) -> Floats:
    rates = {flow.id: flow.rate_mbps for flow in schedule.flows}
    return np.array([rates.get(flow, 0.0) for flow in forest.flows])


def _score(call: SolveRequest, rate_mbps: Floats) -> float:
    forest = call.forest
    return score_of(
        call.alpha, rate_mbps[forest.served], forest.weight[forest.served], forest.demand_mbps[forest.served]
    )


def _in_any_place(
    network: Network, model: InterferenceModel, near: Interferers, method: Callable[[Forest], MethodResult]
) -> Schedule | None:
    """A schedule whose rates hold wherever its shares lie."""
    if (forest := _forest_under(network, model, near.worst_inr)) is not None:
        with suppress(DtddError):
            summary = LazyTuple(lambda: tuple(charged_in_full(forest, model, near)))
            schedule = dataclasses.replace(complete_schedule(attempt := method(forest)), interference=summary)
            if schedule.nr:
                return schedule
            items = schedule.allocations
            timing = attempt.request.timing
            return dataclasses.replace(
                schedule, allocations=LazyTuple(lambda: tuple(with_offsets(forest, model.links, items, timing)))
            )
    return None


def _refusal(
    call: SolveRequest, component: InterferenceComponent, links: LinksInUse, supply_mbps: Floats | None, proven: bool
) -> InfeasibleError:
    traffic = component.traffic
    promised = traffic.crossing @ np.maximum(traffic.min_mbps, 1e-12)
    link = component.links[
        np.argmin((noise_limited_mbps(component.graph) if supply_mbps is None else supply_mbps) / promised)
    ]
    return InfeasibleError(
        f"{verdict(proven, 'the frame under this interference')}: station "
        f"{quote(call.forest.nodes[links.parent[link]].id)} is overloaded. Lower the guarantees that pass through it, "
        "use more slots, or move UEs to another station.",
        proven=proven,
    )


def _idle(component: InterferenceComponent) -> ComponentSearchResult:
    """For modes that leave no flow a slot."""
    stations = len(component.grid.rule)
    none = np.empty(0, np.int64)
    bands = SubbandSchedule(
        blind_state(component), none, np.empty(0), np.empty((0, stations), np.int64), np.empty((0, stations))
    )
    return ComponentSearchResult(bands, math.inf, np.empty(0))


def _ordered(
    blind: MethodResult, component: InterferenceComponent, found: ComponentSearchResult, links: LinksInUse
) -> SubbandSchedule:
    call = blind.request
    if found.bands is None:
        raise _refusal(call, component, links, None, found.bound == -math.inf)
    may_move = blind.chooses_modes and len(component.links)
    return in_order(component, found.bands, call.timing, call.settings.order) if may_move else found.bands


def _ready(
    blind: MethodResult,
    component: InterferenceComponent,
    found: ComponentSearchResult,
    links: LinksInUse,
    ruled: Mapping[int, NrModeCandidates],
) -> NrFeasibleComponent:
    """Where the search's modes break a radio's rules, it runs again on those that keep them without coupling."""
    own = [ruled[id(placed.donor_tree)] for placed in component.trees]
    stations = StationTiming.concatenate([one.search.stations for one in own])
    bands = _ordered(blind, component, found, links)
    if blind.chooses_modes and (kept := within_rules(stations, bands)):
        return NrFeasibleComponent(component, stations, kept, found.link_price)
    if not blind.chooses_modes and not stations.breaches(bands.state, stations.guards(bands.state)):
        return NrFeasibleComponent(component, stations, bands, found.link_price)
    states = [next_candidate(one).state for one in own]
    trees = [
        p._replace(problem=p.problem.with_allowed(s), state=s) for p, s in zip(component.trees, states, strict=True)
    ]
    fixed = component._replace(trees=trees, grid=component.grid._replace(allowed=np.vstack(states)))
    found = search_component(fixed, False, 0) if len(fixed.links) else _idle(fixed)
    if found.bands is None:
        raise _refusal(blind.request, component, links, None, False)
    return NrFeasibleComponent(fixed, stations, found.bands._replace(state=fixed.grid.allowed), found.link_price)


def _meeting_guarantees(
    call: SolveRequest, links: LinksInUse, tries: Iterable[list[ComponentSchedule]]
) -> list[ComponentSchedule]:
    for done in tries:
        if all(one.meets_guarantees for one in done):
            return done
    failed = next(one for one in done if not one.meets_guarantees)
    error = _refusal(call, failed.component, links, failed.bands.supply(len(failed.component.links)), False)
    raise NearMissError(*error.args, miss=near_miss(call.forest, links, done))


def _finish(
    blind: MethodResult,
    model: InterferenceModel,
    components: Sequence[InterferenceComponent],
    found: Sequence[ComponentSearchResult],
    ruled: Sequence[NrModeCandidates],
) -> tuple[list[ComponentSchedule], dict[str, Any]]:
    """And the fields of a schedule that only an NR frame has."""
    call = blind.request
    links = model.links
    pairs = list(zip(components, found, strict=True))
    if not call.timing.nr:
        done = [finished(own, model, _ordered(blind, own, one, links), one.link_price) for own, one in pairs]
        return _meeting_guarantees(call, links, [done]), {}
    ready = [_ready(blind, *pair, links, {id(one.tree_schedule.donor_tree): one for one in ruled}) for pair in pairs]
    most_links = max(int(np.diff(component.graph.first_link).max()) for component in components)
    cycles = cycles_to_try(call.timing, len(call.forest.stations), ready[0].stations.control_periods, most_links)
    done = _meeting_guarantees(call, links, ([on_carrier(one, model, n) for one in ready] for n in cycles))
    repeats = done[0].bands.state.shape[1] // len(call.timing.slot)
    reserved = list[Reserved]()
    lateness = []
    for one in ready:
        ids = [name for p in one.component.trees for name in p.donor_tree.ids]
        guard = one.stations.guards(one.bands.state)
        reserved += list_reservations(ids, one.stations, guard, one.reserved(), repeats)
        lateness.append(one.stations.late_replies(one.bands.state, guard))
    return done, {"reserved": tuple(reserved), "nr_rules": rules_kept(call, lateness)}


def _stop_reason(blind: MethodResult, found: Sequence[ComponentSearchResult]) -> str:
    if blind.request.stop_token.flag[0] == WRAP_UP:
        return "time_limit"
    if not blind.chooses_modes:
        return "method"
    if not all(one.is_exact for one in found):
        return "local_search"
    if any(one.is_cut_short for one in found):
        return "work_limit"
    return "nr_rounding" if blind.request.timing.nr else "stalled"


def _assembled(
    blind: MethodResult, links: LinksInUse, done: Sequence[ComponentSchedule], bound: float, reason: str
) -> Schedule:
    call = blind.request
    forest = blind.request.forest
    timing = blind.request.timing
    rate_mbps = np.zeros(len(forest.flows))
    states = []
    for one in done:
        trees = one.component.trees
        rate_mbps[np.concatenate([placed.donor_tree.flows for placed in trees])[one.component.is_on]] = one.rate_mbps
        states.append((tuple(name for placed in trees for name in placed.donor_tree.ids), one.bands.state))
    flows = LazyTuple(
        lambda: tuple(f for _, f in sorted(pair for one in done for pair in flows_of(forest, one, timing)))
    )
    items = LazyTuple(
        lambda: tuple(
            sorted((a for one in done for a in allocations_of(forest, links, one, timing)), key=lambda a: a.slot)
        )
    )
    summary = LazyTuple(lambda: tuple(link for one in done for link in interference_of(forest, links, one)))
    proof = Proof.of(call, _score(call, rate_mbps), bound)
    modes = modes_of(forest, states, timing)
    return schedule_of(blind, proof, reason, modes, flows=flows, allocations=items, interference=summary)


def _best(network: Network, model: InterferenceModel, method: Callable[[Forest], MethodResult]) -> Schedule:
    quiet = _forest_under(network, model, 0.0)
    assert quiet is not None  # A link in use carries something, and more without an allowance.
    blind = method(quiet)
    call = blind.request
    near = strongest_interferers(model, _airtime(blind, model.links))
    if not blind.trees:
        return complete_schedule(blind)
    bound = pooled_score(call.alpha, *_tree_bounds(blind))
    safe = _in_any_place(network, model, near, method)
    ruled = mode_candidates_per_tree(blind) if call.timing.nr else []
    if ruled:
        bound = pooled_score(call.alpha, *_tree_bounds(blind._replace(trees=[one.tree_schedule for one in ruled])))
    safe_value = -math.inf if safe is None else _score(call, _rates(quiet, safe))

    def with_proof(schedule: Schedule, reason: str | None) -> Schedule:
        proof = Proof.of(call, safe_value, bound)
        return dataclasses.replace(
            schedule, **proof._asdict(), stop_reason="proven" if proof.status == "optimal" else reason
        )

    if safe and (not near.worst_inr.any() or Proof.of(call, safe_value, bound).status == "optimal"):
        return with_proof(safe, safe.stop_reason)
    components = components_of(quiet, blind.fixed_trees(), model, near, call.default_work)
    guard = call.timing.nr
    guard_symbols = (guard and guard.guard_symbols) or 0
    found = [
        search_component(one, blind.chooses_modes, guard_symbols) if len(one.links) else _idle(one)
        for one in components
    ]
    if blind.chooses_modes and all(one.bound > -math.inf for one in found):
        weights = [sum(float(placed.donor_tree.tree.weight.sum()) for placed in one.trees) for one in components]
        bound = min(bound, pooled_score(call.alpha, [one.bound for one in found], weights))
    try:
        done, on_nr = _finish(blind, model, components, found, ruled)
    except InfeasibleError:
        if safe is None:
            raise
        return with_proof(safe, _stop_reason(blind, found))
    schedule = dataclasses.replace(_assembled(blind, model.links, done, bound, _stop_reason(blind, found)), **on_nr)
    is_safe_better = safe is not None and Proof.of(call, safe_value, bound).utility > schedule.utility
    return with_proof(safe, _stop_reason(blind, found)) if safe and is_safe_better else schedule


def solve_coupled(network: Network, settings: ScheduleSettings, method: Callable[[Forest], MethodResult]) -> Schedule:
    """`method` schedules a forest's trees on the ideal frame, as if nothing interfered."""
    forest = forest_of(network)
    coupling = coupling_in(settings)
    assert coupling is not None
    is_used = (forest.totals_below(forest.served.astype(float)) > 0) & (forest.depth > 0)[:, None]
    schedule = _best(
        network, InterferenceModel.of(network, coupling, LinksInUse.of(network, is_used, settings.multiplexing)), method
    )
    table = coupling if isinstance(coupling, CouplingTable) else None
    return dataclasses.replace(schedule, coupling=TABLE if table else GEOMETRY, _table=table)
