"""A draft is a schedule that still holds its search, so that the cluster bound need be found only if it is kept."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

from dtdd.model._fairness import pooled_score
from dtdd.model.schedule._schedule import Schedule
from dtdd.radio.interference._model import InterferenceModel
from dtdd.scheduling.assembly._assemble import MethodResult, Proof
from dtdd.scheduling.coupled._component import InterferenceComponent
from dtdd.scheduling.coupled._search import ComponentSearchResult
from dtdd.scheduling.coupled.bound._cluster_bound import WORK_PER_LINK, cluster_bound
from dtdd.scheduling.coupled.bound._overheads import ComponentWithOverheads

SearchedComponents = Sequence[tuple[InterferenceComponent, ComponentSearchResult]]


class CoupledSearch(NamedTuple):
    """What a search under interference found, on the ideal frame."""

    noise_limited: MethodResult
    model: InterferenceModel
    searched: SearchedComponents

    def pooled_bound(self, bounds: Sequence[float]) -> float:
        """The bound on the whole network's score, from one for each component."""
        if not self.noise_limited.chooses_modes or not all(bound > -math.inf for bound in bounds):
            return math.inf
        weights = [
            sum(float(tree.donor_tree.tree.weight.sum()) for tree in component.trees) for component, _ in self.searched
        ]
        return pooled_score(self.noise_limited.request.alpha, bounds, weights)


def as_draft(schedule: Schedule, search: CoupledSearch) -> Schedule:
    """A schedule that holds the search which it came from."""
    return dataclasses.replace(schedule, _search=search)


def search_of(draft: Schedule) -> CoupledSearch | None:
    """The search that a draft holds; None for a schedule that needed none, or has its final bound."""
    return draft._search if isinstance(draft._search, CoupledSearch) else None


def _best_bound(component: InterferenceComponent, result: ComponentSearchResult) -> float:
    work_limit = int(component.effort * WORK_PER_LINK * len(component.links))
    if result.is_exact or result.subbands is None or not work_limit or component.stop_token.expired():
        return result.bound
    charged = ComponentWithOverheads.of(component)
    start = charged.subbands_with(result.subbands)
    return min(
        result.bound, cluster_bound(charged.component, start, charged.prices_with(result.link_price), work_limit)
    )


def with_cluster_bound(draft: Schedule) -> Schedule:
    """A draft with the tightest bound that its work limit buys, and without its search."""
    search = search_of(draft)
    schedule = dataclasses.replace(draft, _search=None)
    if search is None or draft.status == "optimal" or not search.noise_limited.chooses_modes:
        return schedule
    if all(result.is_exact for _, result in search.searched):
        return schedule
    request = search.noise_limited.request
    bound = search.pooled_bound([_best_bound(*pair) for pair in search.searched])
    proof = Proof.of(request, request.score_of_schedule(draft), bound)
    if not proof.gap < draft.gap:
        return schedule
    stop_reason = "proven" if proof.status == "optimal" else draft.stop_reason
    return dataclasses.replace(schedule, status=proof.status, bound=proof.bound, gap=proof.gap, stop_reason=stop_reason)
