"""The cluster bound: relaxations over ever larger clusters, for as long as the work allows."""

import math
from collections.abc import Sequence

from dtdd.core._arrays import Floats
from dtdd.radio.interference._graph import noise_limited_mbps
from dtdd.scheduling.coupled._component import InterferenceComponent, SubbandSchedule
from dtdd.scheduling.coupled.bound._clusters import links_of_clusters, merge_stations, station_ties
from dtdd.scheduling.coupled.bound._relaxation import ClusterRelaxation

WORK_PER_LINK = 70_000  # At the default work limit. It takes about as long as the local search.
_CLUSTER_SIZES = (5, 8, 10, 12, 14)  # In stations.
_FIRST_ROUNDS = 8  # The first clusters serve mainly to find prices, by which better ones are chosen.
_ROUNDS_PER_CHECK = 4
_SETTLED = 3e-3  # The change of score, from check to check and from estimate to proof, that ends a relaxation.
_PROOF_RESERVE = 0.15  # Of the work.
_MIN_WORK_LEFT = 2.0  # For larger clusters, as a multiple of what the last took.


def _tighten(relaxation: ClusterRelaxation, component: InterferenceComponent, work_limit: int) -> tuple[float, bool]:
    """Generate columns, and prove whenever they stop helping. Returns the bound, and whether the relaxation settled."""
    bound = math.inf
    previous = math.inf
    while True:
        for _ in range(_ROUNDS_PER_CHECK):
            relaxation.generate()
        estimate = relaxation.estimate()
        is_spent = relaxation.work >= (1 - _PROOF_RESERVE) * work_limit or component.stop_token.expired()
        if is_spent or not abs(previous - estimate) > _SETTLED:
            exact = relaxation.prove(max(work_limit - relaxation.work, int(_PROOF_RESERVE * work_limit)))
            bound = min(bound, exact.bound)
            is_settled = not bound - estimate > _SETTLED
            if is_settled or is_spent or exact.is_cut_short:
                return bound, is_settled
        previous = estimate


def cluster_bound(
    component: InterferenceComponent,
    start: SubbandSchedule,
    link_price: Floats,
    work_limit: int,
    cluster_sizes: Sequence[int] = _CLUSTER_SIZES,
) -> float:
    """A bound on the score of any schedule of a component. With less work it is weaker, and still true.

    start, link_price: a schedule that meets the guarantees, and the prices that its search ended with.
    """
    graph = component.graph
    traffic = component.traffic
    load_mbps = traffic.load_mbps(start.supply_mbps(len(link_price)))
    stations = len(component.grid.rule)
    bound = math.inf
    for size in cluster_sizes:
        ties = station_ties(graph, link_price * load_mbps, load_mbps / noise_limited_mbps(graph))
        clusters = links_of_clusters(graph, merge_stations(ties, size))
        relaxation = ClusterRelaxation(component, clusters, start, link_price)
        if size == cluster_sizes[0] < min(stations, cluster_sizes[-1]):
            for _ in range(_FIRST_ROUNDS):
                relaxation.generate()
            bound = relaxation.prove(int(_PROOF_RESERVE * work_limit)).bound
        else:
            latest, is_settled = _tighten(relaxation, component, work_limit)
            bound = min(bound, latest)
            if not is_settled or size >= stations or work_limit < (1 + _MIN_WORK_LEFT) * relaxation.work:
                break
        work_limit -= relaxation.work
        link_price = relaxation.link_price
        load_mbps = relaxation.load_mbps
    return bound
