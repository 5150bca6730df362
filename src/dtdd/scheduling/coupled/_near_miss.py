"""How the best schedule found under interference fell short of the guarantees, for a planner that can act on it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import InfeasibleError
from dtdd.model.network._forest import Forest
from dtdd.radio.interference._graph import noise_limited_mbps

if TYPE_CHECKING:  # A plain solve need not wait for these.
    from dtdd.radio.interference._links import LinksInUse
    from dtdd.scheduling.coupled._finishing import ComponentSchedule


class NearMiss(NamedTuple):
    """How each node's link to its parent fared [nodes, 2] in a schedule that misses a guarantee."""

    met: Floats  # The part of its guarantees that it carries; infinite if it has none.
    kept: Floats  # The part of its noise-limited rate that it has while it is on; NaN if it never is.


class NearMissError(InfeasibleError):
    """The guarantees were not met under interference, and `miss` says by how much."""

    def __init__(self, *args: object, miss: NearMiss | None = None) -> None:
        super().__init__(*args)
        self.miss = miss


def near_miss(forest: Forest, links: "LinksInUse", schedules: Sequence["ComponentSchedule"]) -> NearMiss:
    """Measure every link's shortfall in the components' schedules."""
    miss = NearMiss(np.full((len(forest.nodes), 2), np.inf), np.full((len(forest.nodes), 2), np.nan))
    for finished in schedules:
        component = finished.component
        subbands = finished.subbands
        index = (links.child[component.links], links.direction[component.links])
        supply_mbps = finished.supply_mbps
        guaranteed_mbps = component.traffic.guaranteed_mbps
        time = subbands.sum_per_link(np.broadcast_to(subbands.time[:, None], subbands.active.shape), len(supply_mbps))
        with np.errstate(divide="ignore", invalid="ignore"):
            miss.met[index] = np.where(guaranteed_mbps > 0, supply_mbps / guaranteed_mbps, np.inf)
            miss.kept[index] = supply_mbps / (time * noise_limited_mbps(component.graph))
    return miss
