"""One donor's tree as the arrays that kernels take."""

from typing import NamedTuple

from dtdd.core._arrays import Floats, Ints


class Tree(NamedTuple):
    """Stations in breadth-first order from the donor; flows sorted by station, direction and UE.

    A cost is 1 / capacity: the part of the frame that one Mb/s takes on a link.
    """

    parent: Ints  # [stations], -1 at the donor
    first_child: Ints  # [stations + 1]
    backhaul_cost: Floats  # [stations, 2]
    station: Ints  # [flows]
    direction: Ints  # [flows]
    link: Ints  # [flows], the first flow that crosses the same access link
    access_cost: Floats  # [flows]
    weight: Floats  # [flows]
    min_mbps: Floats  # [flows]
    demand_mbps: Floats  # [flows], 0 switches a flow off
