"""Make some sites donors: those that the user names, or a number of well-spread ones that k-means finds."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from dtdd.core._arrays import Floats
from dtdd.core._errors import InputError, check_whole, hint, quote, raise_all, warn
from dtdd.core._ids import Spelling, as_id
from dtdd.core._spelling import spelt, spelt_apart
from dtdd.core._tables import as_cell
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


def _well_spread_relays(nodes: Sequence[Node], count: int) -> list[str]:
    """Return the ids of the relays nearest to `count` k-means centres. Existing donors are further, fixed centres."""
    stations = placed_stations(nodes, "choosing donors")
    relays = [node for node in stations if node.role == "relay"]
    check_whole(spelt("donors"), count, 1, len(relays))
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


def parse_donors(argument: Any) -> Any:
    """Return the `donors` argument as a count, an id or a list of ids. It may be any container, such as a column."""
    if isinstance(argument, str) or not isinstance(argument, Iterable):
        return as_cell(argument)
    return [as_id(as_cell(name)) for name in argument]


def with_donors(nodes: list[Node], donors: int | Sequence[str] | None) -> list[Node]:
    """Return the nodes with the named sites, or that many well-spread ones, as donors beside any that they have."""
    if donors is None:
        return nodes
    if isinstance(donors, str):
        names = [donors]
    elif isinstance(donors, Sequence):
        names = list(donors)
    else:
        names = _well_spread_relays(nodes, donors)
    station_ids = {node.id: None for node in nodes if node.role != "ue"}
    names = list(map(Spelling(station_ids), names))
    raise_all(
        [
            f"the donor {quote(name)} is not a station in this file; check its id.{hint(name, station_ids)}"
            for name in names
            if name not in station_ids
        ]
    )
    marked = sum(node.role == "donor" for node in nodes)
    if marked and not isinstance(donors, Sequence):
        warn(f"donors is {donors}, which adds to the {marked:,} that the file marks: {marked + donors:,} in all.")
    donor_ids = set(names)
    return [as_donor(node) if node.id in donor_ids else node for node in nodes]


def check_donors(nodes: Sequence[Node]) -> None:
    """Raise an InputError if no node is a donor."""
    if not any(node.role == "donor" for node in nodes):
        raise InputError(
            "no site is a donor; name some with "
            f"{spelt_apart(command_line='--donor ID', python='donors=[ID]')}, ask for N well-spread ones with "
            f"{spelt('donors', placeholder='N')}, or have them "
            f"chosen with {spelt('cheapest', True)}."
        )
