"""Make some sites donors: those that the user names, or a number of well-spread ones that k-means finds."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from dtdd.core._arrays import Floats
from dtdd.core._errors import check_whole
from dtdd.model.network._node import Node
from dtdd.planning.sites._site_list import placed_stations

_K_MEANS_ITERATIONS = 30


def _farthest_points(relay_m: Floats, donor_m: Floats, count: int) -> list[int]:
    """Pick relays by farthest-point sampling: each is the farthest from the donors and from the earlier picks.

    If there are no donors, the first is the relay nearest to the centroid.
    """
    picks: list[int] = []
    distance_m = KDTree(donor_m).query(relay_m)[0] if len(donor_m) else np.full(len(relay_m), np.inf)
    for _ in range(count):
        if picks or len(donor_m):
            pick = int(np.argmax(distance_m))
        else:
            pick = int(np.hypot(*(relay_m - relay_m.mean(axis=0)).T).argmin())
        picks.append(pick)
        distance_m = np.minimum(distance_m, np.hypot(*(relay_m - relay_m[pick]).T))
    return picks


def well_spread_relays(nodes: Sequence[Node], count: int) -> list[str]:
    """Return the ids of the relays nearest to `count` k-means centres. Existing donors are further, fixed centres."""
    stations = placed_stations(nodes, "choosing donors")
    relays = [node for node in stations if node.role == "relay"]
    check_whole("the number of donors", count, 1, len(relays))
    relay_m = np.array([(node.x_m, node.y_m) for node in relays])
    donor_m = np.array([(node.x_m, node.y_m) for node in stations if node.role == "donor"]).reshape(-1, 2)
    seeds = _farthest_points(relay_m, donor_m, count)
    centre_m = relay_m[seeds]
    for _ in range(_K_MEANS_ITERATIONS):
        cluster = KDTree(np.vstack([centre_m, donor_m])).query(relay_m)[1]
        size = np.bincount(cluster, minlength=count)[:count, None]
        sum_m = np.column_stack([np.bincount(cluster, axis_m, count)[:count] for axis_m in relay_m.T])
        centre_m = np.where(size > 0, sum_m / np.maximum(size, 1), centre_m)
    nearest = np.ravel(KDTree(relay_m).query(centre_m)[1]).tolist()
    # Two centres may share a nearest relay. The seeds, and then any relays, make up the number.
    distinct = list(dict.fromkeys([*nearest, *seeds, *range(len(relays))]))
    return [relays[i].id for i in distinct[:count]]


def as_donor(node: Node) -> Node:
    """Return a station as a donor, without the fields that describe a backhaul."""
    return dataclasses.replace(
        node, role="donor", parent=None, multiplexing=None, dl_capacity_mbps=None, ul_capacity_mbps=None
    )
