"""What a site list may lack: donors, and users."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from dtdd.core._arrays import Floats
from dtdd.core._errors import InputError, check_whole, hint, quote, raise_all, warn
from dtdd.core._ids import Spelling, as_id
from dtdd.core._limits import MAX_NODES, MAX_SELECTION_NODES
from dtdd.core._random import Keys, keys_of, uniform
from dtdd.core._spelling import spelt, spelt_apart
from dtdd.core._tables import as_cell
from dtdd.geometry._scene import Scene
from dtdd.model.network._node import Node

_MOST_ATTEMPTS = 500
_MOST_GRID_TRIALS = 20_000_000


def _placed_stations(nodes: Sequence[Node], purpose: str) -> list[Node]:
    stations = [node for node in nodes if node.role != "ue" and node.x_m is not None]
    if not stations:
        raise InputError(
            f"no station has a position, which {purpose} needs; add coordinates, or name their columns with "
            f"{spelt('columns')}."
        )
    return stations


def _well_spread(nodes: Sequence[Node], count: int) -> list[str]:
    """The sites nearest to the centres that k-means finds from a farthest-point start. Donors are centres that stay."""
    placed = _placed_stations(nodes, "choosing donors")
    stations = [node for node in placed if node.role == "relay"]
    check_whole("the number of donors", count, 1, len(stations))
    at = np.array([(node.x_m, node.y_m) for node in stations])
    wired = np.array([(node.x_m, node.y_m) for node in placed if node.role == "donor"]).reshape(-1, 2)
    chosen: list[int] = []
    away = KDTree(wired).query(at)[0] if len(wired) else np.full(len(at), np.inf)
    for _ in range(count):
        is_first = not chosen and not len(wired)
        chosen.append(int(np.hypot(*(at - at.mean(axis=0)).T).argmin() if is_first else np.argmax(away)))
        away = np.minimum(away, np.hypot(*(at - at[chosen[-1]]).T))
    centres = at[chosen]
    for _ in range(30):
        owner = KDTree(np.vstack([centres, wired])).query(at)[1]
        size = np.bincount(owner, minlength=count)[:count, None]
        total = np.column_stack([np.bincount(owner, column, count)[:count] for column in at.T])
        centres = np.where(size > 0, total / np.maximum(size, 1), centres)
    picked = dict.fromkeys([*np.ravel(KDTree(at).query(centres)[1]).tolist(), *chosen, *range(len(at))])
    return [stations[i].id for i in list(picked)[:count]]


def as_donor(node: Node) -> Node:
    return dataclasses.replace(
        node, role="donor", parent=None, multiplexing=None, dl_capacity_mbps=None, ul_capacity_mbps=None
    )


def donors_from(given: Any) -> Any:
    """A count, or ids in any container, such as a DataFrame's column."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return as_cell(given)
    return [as_id(as_cell(name)) for name in given]


def with_donors(nodes: list[Node], donors: int | Sequence[str] | None) -> list[Node]:
    """Make the named sites donors, or that many well-spread ones, beside any that the file marks."""
    if donors is not None:
        names = (
            [donors]
            if isinstance(donors, str)
            else donors
            if isinstance(donors, Sequence)
            else _well_spread(nodes, donors)
        )
        ids = {node.id: None for node in nodes if node.role != "ue"}
        names = list(map(Spelling(ids), names))
        wanted = set(names)
        raise_all(
            [
                f"the donor {quote(name)} is not a station in this file; check its id.{hint(name, ids)}"
                for name in names
                if name not in ids
            ]
        )
        if not isinstance(donors, Sequence) and (marked := sum(node.role == "donor" for node in nodes)):
            warn(f"donors is {donors}, which adds to the {marked:,} that the file marks: {marked + donors:,} in all.")
        nodes = [as_donor(node) if node.id in wanted else node for node in nodes]
    return nodes


def check_donors(nodes: Sequence[Node]) -> None:
    if not any(node.role == "donor" for node in nodes):
        raise InputError(
            "no site is a donor; name some with "
            f"{spelt_apart(command_line='--donor ID', python='donors=[ID]')}, ask for N well-spread ones with "
            f"{spelt('donors', placeholder='N')}, or have them "
            f"chosen with {spelt('cheapest', True)}."
        )


def _in_discs(stations: Sequence[Node], keys: Keys, radius_m: float, attempt: int) -> Floats:
    """For each key a station's number, and a distance and a bearing from it."""
    draw = uniform(keys[:, None], 1000 + 3 * attempt + np.arange(3))
    return np.column_stack(
        [np.floor(draw[:, 0] * len(stations)), radius_m * np.sqrt(draw[:, 1]), 2 * np.pi * draw[:, 2]]
    )


def _positions_m(station_m: Floats, spots: Floats) -> Floats:
    station, away_m, bearing = spots.T
    offset_m = away_m[:, None] * np.column_stack([np.sin(bearing), np.cos(bearing)])
    return np.asarray((station_m[station.astype(np.int64)] + offset_m).round(3))


def _outdoors(stations: Sequence[Node], station_m: Floats, keys: Keys, radius_m: float, scene: Scene) -> Floats:
    spots = np.empty((len(keys), 3))
    waiting = np.arange(len(keys))
    for attempt in range(_MOST_ATTEMPTS):
        spots[waiting] = _in_discs(stations, keys[waiting], radius_m, attempt)
        if not (waiting := waiting[~scene.is_open(_positions_m(station_m, spots[waiting]))]).size:
            return spots
    raise InputError(
        f"there is hardly any open ground within {radius_m:g} m of the stations; raise {spelt('ue_radius_m')}."
    )


def ues_at(names: Sequence[str], stations: Sequence[Node], spots: Floats) -> list[Node]:
    """Each spot is a station's number, and a distance and a bearing from it."""
    at = _positions_m(np.array([(s.x_m, s.y_m) for s in stations]), spots).tolist()
    ues = [Node(name, "ue", x_m=x, y_m=y) for name, (x, y) in zip(names, at, strict=True)]
    starts = np.array([(s.longitude, s.latitude) for s in stations], float)[spots[:, 0].astype(np.int64)]
    if np.isnan(starts).any():
        return ues
    from pyproj import Geod

    lon, lat, _ = Geod(ellps="WGS84").fwd(starts[:, 0], starts[:, 1], np.degrees(spots[:, 2]), spots[:, 1])
    return [
        dataclasses.replace(ue, longitude=round(float(x), 8), latitude=round(float(y), 8))
        for ue, x, y in zip(ues, lon, lat, strict=True)
    ]


def free_names(nodes: Sequence[Node], stem: str, count: int) -> list[str]:
    taken = {node.id for node in nodes}
    return [name for i in range(count + len(nodes)) if (name := f"{stem}{i + 1}") not in taken][:count]


def scattered_ues(nodes: Sequence[Node], count: int, radius_m: float, seed: int, scene: Scene | None) -> list[Node]:
    """Each is uniform in a disc around a random station. In a scene it is outdoors, and owes nothing to names."""
    check_whole("ues", count, 0, MAX_NODES - len(nodes))
    if not count:
        return []
    stations = _placed_stations(nodes, "scattering UEs")
    names = free_names(nodes, "ue", count)
    if scene is None:
        stations.sort(key=lambda node: node.id)  # So that the order of the file's rows does not move the users.
        return ues_at(names, stations, _in_discs(stations, keys_of(seed, names), radius_m, 0))
    station_m = np.array([(s.x_m, s.y_m) for s in stations])
    keys = keys_of(seed, map(str, range(count)))
    return ues_at(names, stations, _outdoors(stations, station_m, keys, radius_m, scene))


def ues_on_grid(nodes: Sequence[Node], step_m: float, radius_m: float, scene: Scene | None) -> list[Node]:
    """The points of a square grid that are outdoors and near a station."""
    stations = _placed_stations(nodes, "a grid of demand")
    station_m = np.array([(s.x_m, s.y_m) for s in stations])
    reach = math.ceil(radius_m / step_m)
    too_many = InputError(
        f"a grid of {step_m:g} m within {radius_m:g} m of the sites passes the limit of {MAX_SELECTION_NODES:,} "
        f"points and sites; raise {spelt('grid_m')}, or lower {spelt('ue_radius_m')}."
    )
    cells = np.unique(np.round(station_m / step_m) @ [1, 1j])
    if len(cells) * (2 * reach + 1) ** 2 > _MOST_GRID_TRIALS:
        raise too_many
    steps = np.arange(-reach, reach + 1)
    cells = np.unique(cells[:, None, None] + steps[:, None] + 1j * steps)
    at_m = step_m * np.column_stack([cells.real, cells.imag])
    away_m, station = KDTree(station_m).query(at_m)
    kept = np.flatnonzero(away_m <= radius_m)
    kept = kept[scene.is_open(at_m[kept])] if scene else kept
    if len(kept) + len(nodes) > MAX_SELECTION_NODES:
        raise too_many
    if not len(kept):
        raise InputError(f"no point of a {step_m:g} m grid is outdoors near a site; lower {spelt('grid_m')}.")
    bearing = np.arctan2(*(at_m - station_m[station]).T)
    return ues_at(free_names(nodes, "point", len(kept)), stations, np.column_stack([station, away_m, bearing])[kept])
