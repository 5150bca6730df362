"""Array types, and the array forms of a tree and its schedule. docs/method.md defines the terms."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Masks = NDArray[np.uint8]
Bools = NDArray[np.bool_]

# A station has four loads, numbered side + direction, where the direction is DL or UL.
LOADS = 4
BACKHAUL_SIDE, ACCESS_SIDE = 0, 2
# A set of loads is a mask, with a bit for each number.
BACKHAUL_DL, BACKHAUL_UL, ACCESS_DL, ACCESS_UL = 1, 2, 4, 8
BACKHAUL = BACKHAUL_DL | BACKHAUL_UL
ACCESS = ACCESS_DL | ACCESS_UL
TRANSMIT = BACKHAUL_UL | ACCESS_DL
RECEIVE = BACKHAUL_DL | ACCESS_UL
DOWNLINK = BACKHAUL_DL | ACCESS_DL
UPLINK = BACKHAUL_UL | ACCESS_UL
ANY_LOAD = BACKHAUL | ACCESS
MASKS = ANY_LOAD + 1

# What a stop flag tells a running kernel. To wrap up is to stop as soon as there is a schedule.
# To give up is to stop even without one, and with a bound that still holds.
KEEP_GOING, WRAP_UP, GIVE_UP, ABORT = 0, 1, 2, 3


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


class Grid(NamedTuple):
    """A frame as pieces of time. A piece is a slot, or one direction's part of a special slot."""

    rule: Ints  # [stations] FDM, TDM or SDM
    allowed: Masks  # [stations, pieces] the loads that may run
    length: Ints  # [pieces] in symbols
    frame_symbols: int


class Layout(NamedTuple):
    """A schedule for one tree, short of placing the links to UEs."""

    rate_mbps: Floats  # [flows]
    state: Masks  # [stations, pieces]
    backhaul: Floats  # [stations, pieces] in symbols of the whole band
    price: Floats  # [stations, loads] what each load costs in utility


class Grants(NamedTuple):
    """Each link's time in each piece, sorted by link.

    Station s has the backhaul links 2s + DL and 2s + UL. The links to UEs follow, numbered by their first flows.
    """

    link: Ints
    piece: Ints
    symbols: Floats  # Of the whole band.
