"""A station's four loads, and sets of them as bit masks.

A load is the time that one side of a station needs in one direction. The backhaul side is an IAB-node's MT. The access
side is the DU, which serves the station's UEs and its child IAB-nodes.
"""

# A load's number is its direction (DL or UL) on the backhaul side, and ACCESS_SIDE + its direction on the access side.
LOADS = 4
ACCESS_SIDE = 2

# A set of loads is a mask, with a bit for each number.
BACKHAUL_DL = 1
BACKHAUL_UL = 2
ACCESS_DL = 4
ACCESS_UL = 8
BACKHAUL = BACKHAUL_DL | BACKHAUL_UL
ACCESS = ACCESS_DL | ACCESS_UL
TRANSMIT = BACKHAUL_UL | ACCESS_DL
RECEIVE = BACKHAUL_DL | ACCESS_UL
DOWNLINK = BACKHAUL_DL | ACCESS_DL
UPLINK = BACKHAUL_UL | ACCESS_UL
ANY_LOAD = BACKHAUL | ACCESS
MASKS = ANY_LOAD + 1  # How many different masks there are.
