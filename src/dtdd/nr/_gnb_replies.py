"""Change relays' sides until each link's data has its grant and its HARQ-ACK in slots that the gNB would use.

A gNB may grant an uplink slot from just one downlink slot, so a relay must be on the same side in both: its MT's, or
its DU's. A `state` is [stations, segments] under a pattern, and holds one load in each.
"""

import numpy as np

from dtdd.core._arrays import Bools, Masks
from dtdd.model._names import DL, UL
from dtdd.model.frame._loads import ACCESS, ANY_LOAD, BACKHAUL
from dtdd.nr._signal_placement import signal_loads
from dtdd.nr._timing_rules import DU, MT, StationTiming

_LOADS_OF_SIDE = {MT: BACKHAUL, DU: ACCESS}


def _first_late(stations: StationTiming, state: Masks, relay: int, is_hopeless: Bools) -> tuple[int, int, int] | None:
    """Return the direction, side and segment of some data of a relay that has no reply, uplink first."""
    for direction in (UL, DL):
        for side, segment in np.argwhere(stations.is_late(state, direction)[relay] & ~is_hopeless).tolist():
            return direction, side, segment
    return None


def _mend_relay(stations: StationTiming, state: Masks, relay: int, is_settled: Bools) -> None:
    """Change one relay's sides in place. No segment changes twice, and those in `is_settled` never do."""
    timing = stations.timing
    is_hopeless = np.zeros_like(is_settled)
    while late := _first_late(stations, state, relay, is_hopeless):
        direction, side, segment = late
        is_parent_there = (state[stations.parent[relay]] & ACCESS != 0) | (side == DU)
        replies = np.flatnonzero(timing.may_reply[segment] & ~is_settled & is_parent_there)
        # Uplink slots are the scarcer, so a downlink slot gives way first, whether it holds the data or the grant.
        if replies.size and (direction == UL or is_settled[segment]):
            state[relay, replies[0]] = timing.allowed[replies[0]] & _LOADS_OF_SIDE[side]
            is_settled[[segment, replies[0]]] = True
        elif not is_settled[segment]:
            state[relay, segment] = timing.allowed[segment] & _LOADS_OF_SIDE[1 - side]
            is_settled[segment] = True
        else:
            is_hopeless[segment] = True


def with_gnb_replies(stations: StationTiming, state: Masks) -> Masks:
    """Return states near to some in which fewer replies are late, and mostly none. Without a gNB, the same states."""
    if stations.timing.gnb is None or not stations.rules:
        return state
    state = state.copy()
    is_fixed = (signal_loads(stations)[0] != ANY_LOAD) | (stations.timing.allowed == 0)
    for relay in np.flatnonzero(stations.parent >= 0).tolist():  # Parents come before their children.
        _mend_relay(stations, state, relay, is_fixed.copy())
    return state
