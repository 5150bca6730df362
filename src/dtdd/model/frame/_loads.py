"""A station's four loads, and sets of them as bit masks."""

# A station has four loads, numbered side + direction, where the direction is DL or UL.
LOADS = 4
BACKHAUL_SIDE = 0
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
MASKS = ANY_LOAD + 1
