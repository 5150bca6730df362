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
    """Per node and direction, for the link to its parent."""

    met: Floats  # The part of its guarantees that it carries; infinite if it has none.
    kept: Floats  # The part of its noise-only rate that it has while it is on; NaN if it never is.


class NearMissError(InfeasibleError):
    def __init__(self, *args: object, miss: NearMiss | None = None) -> None:
        super().__init__(*args)
        self.miss = miss


def near_miss(forest: Forest, links: "LinksInUse", done: Sequence["ComponentSchedule"]) -> NearMiss:
    miss = NearMiss(np.full((len(forest.nodes), 2), np.inf), np.full((len(forest.nodes), 2), np.nan))
    for component, bands in ((one.component, one.bands) for one in done):
        count = len(component.links)
        at = (links.child[component.links], links.direction[component.links])
        supply = bands.supply(count)
        promised = component.traffic.crossing @ component.traffic.min_mbps
        time = bands._replace(carried=np.broadcast_to(bands.time[:, None], bands.active.shape)).supply(count)
        with np.errstate(divide="ignore", invalid="ignore"):
            miss.met[at] = np.where(promised > 0, supply / promised, np.inf)
            miss.kept[at] = supply / (time * noise_limited_mbps(component.graph))
    return miss
