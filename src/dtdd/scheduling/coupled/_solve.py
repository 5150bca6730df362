"""Run a method under interference.

The method first runs on noise-limited capacities, which gives a bound and a start. It runs again on the capacities
that hold whatever else is on air: where interference is slight, that is already proven optimal. Otherwise each
component is searched, and the better of the two schedules is kept.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import InfeasibleError
from dtdd.core._tables import LazyTuple
from dtdd.model._coupling import GEOMETRY, TABLE, CouplingTable, LinkInterference, table_digest
from dtdd.model.network._forest import Forest
from dtdd.model.network._network import Network, forest_of, parents_of
from dtdd.model.options._scheduling import ScheduleSettings, coupling_in
from dtdd.model.schedule._rows import Allocation, Flow
from dtdd.model.schedule._schedule import Schedule
from dtdd.radio.interference._interferers import Interferers, strongest_interferers
from dtdd.radio.interference._links import LinksInUse
from dtdd.radio.interference._model import InterferenceModel
from dtdd.runtime._stop import WRAP_UP
from dtdd.scheduling.assembly._assemble import MethodResult, Proof, modes_of, pooled_bound, schedule_of
from dtdd.scheduling.carrier._fitting import NrModeCandidates, complete_schedule, mode_candidates_per_tree
from dtdd.scheduling.coupled._completion import Completion
from dtdd.scheduling.coupled._component import components_of
from dtdd.scheduling.coupled._draft import CoupledSearch, SearchedComponents, as_draft
from dtdd.scheduling.coupled._finishing import ComponentSchedule
from dtdd.scheduling.coupled._results import allocations_of, flows_of, interference_of
from dtdd.scheduling.coupled._search import search_component
from dtdd.scheduling.coupled._worst_case import ForestMethod, forest_under, worst_case_schedule
from dtdd.scheduling.coupled.on_carrier._cells import candidates_for, with_carriers_limits


def _estimated_airtime(noise_limited: MethodResult, links: LinksInUse) -> Floats:
    """Each link's part of the frame without interference. With it, links carry less, and take longer over it."""
    forest = noise_limited.request.forest
    rate_mbps = np.zeros(len(forest.flows))
    for tree in noise_limited.trees:
        rate_mbps[tree.donor_tree.flows] = tree.rate_mbps
    index = (links.child, links.direction)
    return np.asarray(forest.totals_below(rate_mbps)[index] / forest.capacity_mbps[index])


def _search_components(
    noise_limited: MethodResult,
    model: InterferenceModel,
    interferers: Interferers,
    candidates: Sequence[NrModeCandidates],
) -> SearchedComponents:
    request = noise_limited.request
    nr = request.timing.nr
    guard_symbols = (nr.guard_symbols or 0) if nr else 0
    components = components_of(request.forest, noise_limited.fixed_trees(), model, interferers, request.default_work)
    if candidates and noise_limited.chooses_modes:
        components = [
            with_carriers_limits(component, [tree.search.stations for tree in candidates_for(component, candidates)])
            for component in components
        ]
    return [
        (component, search_component(component, noise_limited.chooses_modes, guard_symbols)) for component in components
    ]


def _stop_reason(noise_limited: MethodResult, searched: SearchedComponents) -> str:
    """Why a schedule is not proven optimal."""
    if noise_limited.request.stop_token.flag[0] == WRAP_UP:
        return "time_limit"
    if not noise_limited.chooses_modes:
        return "method"
    if not all(result.is_exact for _, result in searched):
        return "local_search"
    if any(result.is_cut_short for _, result in searched):
        return "work_limit"
    return "nr_rounding" if noise_limited.request.timing.nr else "stalled"


def _assemble(
    noise_limited: MethodResult,
    links: LinksInUse,
    schedules: Sequence[ComponentSchedule],
    bound: float,
    stop_reason: str,
) -> Schedule:
    """Join the components' schedules. Their rows are made when they are first read."""
    request = noise_limited.request
    forest = request.forest
    timing = request.timing

    def flows() -> tuple[Flow, ...]:
        numbered = sorted(pair for finished in schedules for pair in flows_of(forest, finished, timing))
        return tuple(flow for _, flow in numbered)

    def allocations() -> tuple[Allocation, ...]:
        rows = (row for finished in schedules for row in allocations_of(forest, links, finished, timing))
        return tuple(sorted(rows, key=lambda row: row.slot))

    def interference() -> tuple[LinkInterference, ...]:
        return tuple(row for finished in schedules for row in interference_of(forest, links, finished))

    rate_mbps = np.zeros(len(forest.flows))
    for finished in schedules:
        rate_mbps[finished.component.flows[finished.component.served_flows]] = finished.rate_mbps
    states = [(tuple(finished.component.station_ids), finished.subbands.state) for finished in schedules]
    return schedule_of(
        noise_limited,
        Proof.of(request, request.score(rate_mbps), bound),
        stop_reason,
        modes_of(forest, states, timing),
        flows=LazyTuple(flows),
        allocations=LazyTuple(allocations),
        interference=LazyTuple(interference),
    )


def _complete(
    noise_limited: MethodResult,
    model: InterferenceModel,
    searched: SearchedComponents,
    candidates: Sequence[NrModeCandidates],
    bound: float,
) -> Schedule:
    completion = Completion(noise_limited, model)
    if noise_limited.request.timing.nr:
        schedules, nr_fields = completion.on_carrier(searched, candidates)
    else:
        schedules = completion.on_ideal_frame(searched)
        nr_fields = {}
    schedule = _assemble(noise_limited, model.links, schedules, bound, _stop_reason(noise_limited, searched))
    return dataclasses.replace(schedule, **nr_fields)


def _with_proof(schedule: Schedule, proof: Proof, stop_reason: str | None) -> Schedule:
    stop_reason = "proven" if proof.status == "optimal" else stop_reason
    return dataclasses.replace(schedule, **proof._asdict(), stop_reason=stop_reason)


def model_of(network: Network, settings: ScheduleSettings) -> InterferenceModel:
    """The interference among the links of a network that carry any flow, under the settings' coupling."""
    forest = forest_of(network)
    coupling = coupling_in(settings)
    assert coupling is not None
    is_used = (forest.totals_below(forest.served.astype(float)) > 0) & (forest.depth > 0)[:, None]
    return InterferenceModel.of(network, coupling, LinksInUse.of(network, is_used, settings.multiplexing))


def _without_interference(forest: Forest, model: InterferenceModel) -> Forest:
    quiet_forest = forest_under(forest, model, 0.0)
    assert quiet_forest is not None  # A link in use carries something, and more without an allowance.
    return quiet_forest


def noise_limited_forest(network: Network, settings: ScheduleSettings) -> Forest:
    """A network's forest with the capacities that its links have, under the settings' coupling, when alone on air."""
    return _without_interference(forest_of(network), model_of(network, settings))


def _best_schedule(forest: Forest, model: InterferenceModel, method: ForestMethod) -> Schedule:
    noise_limited = method(_without_interference(forest, model))
    request = noise_limited.request
    interferers = strongest_interferers(model, _estimated_airtime(noise_limited, model.links))
    if not noise_limited.trees:
        return complete_schedule(noise_limited)

    worst_case = worst_case_schedule(forest, model, interferers, method)
    worst_case_value = -math.inf if worst_case is None else request.score_of_schedule(worst_case)
    candidates = mode_candidates_per_tree(noise_limited) if request.timing.nr else []
    bound = pooled_bound(request.alpha, [for_tree.tree_schedule for for_tree in candidates] or noise_limited.trees)
    proof = Proof.of(request, worst_case_value, bound)
    if worst_case and (not interferers.worst_inr.any() or proof.status == "optimal"):
        return _with_proof(worst_case, proof, worst_case.stop_reason)

    searched = _search_components(noise_limited, model, interferers, candidates)
    search = CoupledSearch(noise_limited, model, searched)
    bound = min(bound, search.pooled_bound([result.bound for _, result in searched]))
    proof = Proof.of(request, worst_case_value, bound)
    fallback = worst_case and _with_proof(worst_case, proof, _stop_reason(noise_limited, searched))
    try:
        schedule = _complete(noise_limited, model, searched, candidates, bound)
    except InfeasibleError:
        if fallback is None:
            raise
        schedule = fallback
    return as_draft(fallback if fallback and fallback.utility > schedule.utility else schedule, search)


def solve_coupled(network: Network, settings: ScheduleSettings, method: ForestMethod) -> Schedule:
    """Schedule a network by a method, so that every rate holds under the settings' coupling. Returns a draft."""
    schedule = _best_schedule(forest_of(network), model_of(network, settings), method)
    coupling = coupling_in(settings)
    if not isinstance(coupling, CouplingTable):
        return dataclasses.replace(schedule, coupling=GEOMETRY)
    digest = table_digest(coupling, parents_of(network))
    return dataclasses.replace(schedule, coupling=TABLE, coupling_digest=digest, _table=coupling)
