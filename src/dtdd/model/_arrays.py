"""Array types, and the array form of one donor's tree that the kernels work on."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Masks = NDArray[np.uint8]
Bools = NDArray[np.bool_]

DIRECTIONS = ("dl", "ul")
MULTIPLEXING = ("fdm", "tdm", "sdm")
FDM, TDM, SDM = 0, 1, 2

# A station has four loads, numbered 2 * side + direction. Sets of loads are bit masks.
BACKHAUL_DL, BACKHAUL_UL, ACCESS_DL, ACCESS_UL = 1, 2, 4, 8
BACKHAUL = BACKHAUL_DL | BACKHAUL_UL
ACCESS = ACCESS_DL | ACCESS_UL
TRANSMIT = BACKHAUL_UL | ACCESS_DL
RECEIVE = BACKHAUL_DL | ACCESS_UL
DOWNLINK = BACKHAUL_DL | ACCESS_DL
UPLINK = BACKHAUL_UL | ACCESS_UL
ANY_LOAD = BACKHAUL | ACCESS

SYMBOLS = 14  # In a slot. The kernels count time in symbols.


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
