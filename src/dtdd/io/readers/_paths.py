"""Tables of another ray tracer's paths."""

import dataclasses
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import InputError, quote, raise_all, some, warn
from dtdd.core._ids import Spelling
from dtdd.core._pair_keys import pair_keys
from dtdd.core._paths import PathLike
from dtdd.core._text import counted, in_digits
from dtdd.io.readers._layers import read_layers, source_name
from dtdd.io.tabular._fields import PATH_FIELDS
from dtdd.io.tabular._headers import header_test
from dtdd.io.tabular._reader import TableReader
from dtdd.model._paths import Paths, PathTable, angles_of, direction_of
from dtdd.model.network._network import Network
from dtdd.model.network._node import Node
from dtdd.radio._channel_record import as_saved

_ENDS = ("from", "to")
_RANGES = {
    "gain_db": (-1000, 0, "give the gain between isotropic antennas, which is below 0 dB"),
    "azimuth_deg": (-360, 360, "give degrees clockwise from north"),
    "elevation_deg": (-90, 90, "give degrees above the level, and not from the zenith"),
    "length_m": (0, 1e7, "give a length in metres, or leave it blank"),
    "bounces": (0, 100, "give a whole number, with 0 for the direct path"),
}
_ASSUMED_BOUNCES = 2
_SAME_ANGLE_DEG = 0.5
_MIN_GROUND_M = 5.0  # Nearer ends give no bearing to go by.
_MAX_MISALIGNED_DEG = 10.0
_MIN_CONVERGENCE_DEG = 0.05  # Between a grid's north and true north.
_MAX_CONVERGENCE_DEG = 4.0


class PathsFromFile(NamedTuple):
    """A table of paths, and an account of what was read."""

    table: PathTable
    account: str


def _numbers(reader: TableReader, name: str, is_required: bool = True) -> Floats:
    """A column's numbers, checked against their range. A blank in one that is not required is NaN."""
    values = np.array(reader.read_required(name) if is_required else reader.read(name), float)
    low, high, remedy = _RANGES[name.removeprefix("from_").removeprefix("to_")]
    is_bad = ~((low <= values) & (values <= high)) & (is_required | ~np.isnan(values))
    if name == "bounces":
        is_bad |= np.nan_to_num(values, posinf=0, neginf=0) % 1 > 0
    rows = np.flatnonzero(is_bad).tolist()
    raise_all([f"{reader.table.where(i)}: {name} is {in_digits(values[i])}; {remedy}." for i in rows])
    return values


def _read_ends(reader: TableReader, nodes: Sequence[Node], left_out: Collection[str]) -> Ints:
    """Each row's two ends [rows, 2] as indices into the nodes, or -1 for one that is not among them."""
    table = reader.table
    index = {node.id: i for i, node in enumerate(nodes)}
    respell = Spelling({*index, *left_out})
    names = [list(map(respell, reader.read_required(end))) for end in _ENDS]
    ends = np.array([[index.get(name, -1) for name in column] for column in names], np.int64).T
    unknown = list(
        dict.fromkeys(name for column in names for name in column if name not in index and name not in left_out)
    )
    if (ends.min(axis=1) < 0).all():
        raise InputError(f"{table.source}: no row joins two of the sites, as with {some(unknown)}; use the sites' ids.")
    if unknown:
        warn(f"{table.source}: the paths of {some(unknown)} are skipped, as they are not among the sites.")
    raise_all(
        [
            f"{table.where(i)}: the path joins {quote(names[0][i])} to itself; correct or remove the row."
            for i in np.flatnonzero((ends[:, 0] == ends[:, 1]) & (ends[:, 0] >= 0)).tolist()
        ]
    )
    return ends


def _off_bearing_deg(paths: Paths, position_m: Floats) -> Floats:
    """How far clockwise of the straight line each path leaves its two ends; NaN if that line is too short."""
    east_m, north_m = (position_m[paths.ends[:, 1]] - position_m[paths.ends[:, 0]]).T
    bearing_deg = np.degrees(np.arctan2(east_m, north_m))[:, None] + [0, 180]
    off_deg = (angles_of(paths.direction)[0] - bearing_deg + 180) % 360 - 180
    return np.where((np.hypot(east_m, north_m) >= _MIN_GROUND_M)[:, None], off_deg, np.nan)


def _looks_direct(paths: Paths, position_m: Floats, max_off_deg: float) -> Bools:
    """Mark each pair's strongest path among those that leave both ends along one line, near their bearing."""
    is_off_bearing = (np.abs(_off_bearing_deg(paths, position_m)) > max_off_deg).any(axis=1)
    is_one_line = np.linalg.norm(paths.direction.sum(axis=1), axis=1) <= np.radians(_SAME_ANGLE_DEG)
    rows = np.flatnonzero(is_one_line & ~is_off_bearing)
    rows = rows[np.argsort(-paths.gain_db[rows], kind="stable")]
    is_direct = np.zeros(len(is_one_line), bool)
    is_direct[rows[np.unique(pair_keys(*paths.ends[rows].T), return_index=True)[1]]] = True
    return is_direct


def _turned_to_true_north(reader: TableReader, paths: Paths, bounces: Floats, position_m: Floats) -> Paths:
    """The paths on a plane that points true north, though they may have been traced on a map's grid, which does not."""
    is_direct = np.where(np.isnan(bounces), _looks_direct(paths, position_m, _MAX_CONVERGENCE_DEG), bounces == 0)
    off_deg = _off_bearing_deg(paths, position_m)[is_direct]
    if np.isnan(off_deg).all():
        return paths
    turn_deg = float(np.nanmedian(off_deg))
    if not _MIN_CONVERGENCE_DEG < abs(turn_deg) <= _MAX_MISALIGNED_DEG:
        return paths
    reader.remark("assumed", f"its azimuths are on a grid, and {turn_deg:.2f} degrees more than true bearings")
    azimuth_deg, elevation_deg = angles_of(paths.direction)
    return paths._replace(direction=direction_of(azimuth_deg - turn_deg, elevation_deg).astype(np.float32))


def _with_bounces(reader: TableReader, paths: Paths, bounces: Floats, position_m: Floats) -> Paths:
    """The paths with their bounces, which are assumed where they are NaN. Refuses angles that fit no straight line."""
    source = reader.table.source
    is_blank = np.isnan(bounces)
    if is_blank.any():
        is_direct = _looks_direct(paths, position_m, 2 * _SAME_ANGLE_DEG)
        bounces = np.where(is_blank, np.where(is_direct, 0, _ASSUMED_BOUNCES), bounces)
        reader.remark("assumed", f"a path without bounces is direct if it is straight, and else has {_ASSUMED_BOUNCES}")
    direct = paths.take(bounces == 0)
    advice = "give the direction in which a path leaves each end, clockwise from the y axis (north), and above level."
    if not len(direct.gain_db):
        warn(f"{source}: no path is direct, so no pair has line of sight. If some should, {advice}")
        return paths._replace(bounces=bounces.astype(np.int8))
    off_deg = np.median(np.nan_to_num(np.abs(_off_bearing_deg(direct, position_m))).max(axis=1))
    if off_deg > _MAX_MISALIGNED_DEG:
        raise InputError(
            f"{source}: its direct paths miss the sites' bearings by about {off_deg:.0f} degrees; {advice}"
        )
    if np.median(np.abs(angles_of(direct.direction)[1].sum(axis=1))) > _MAX_MISALIGNED_DEG:
        raise InputError(f"{source}: its direct paths do not fall at one end as they rise at the other; {advice}")
    return paths._replace(bounces=bounces.astype(np.int8))


def _check_lengths(reader: TableReader, ends: Ints, length_m: Floats, position_m: Floats) -> None:
    """Refuse a path that is much shorter than the straight line, as one in kilometres is."""
    ground_m = np.hypot(*(position_m[ends[:, 1]] - position_m[ends[:, 0]]).T)
    is_short = (ends.min(axis=1) >= 0) & (length_m > 0) & (length_m < 0.9 * ground_m - _MIN_GROUND_M)
    raise_all(
        [
            f"{reader.table.where(i)}: length_m is {in_digits(length_m[i])}, and its ends are {ground_m[i]:.0f} m "
            "apart; give the path's length in metres, between the same positions."
            for i in np.flatnonzero(is_short).tolist()
        ]
    )


def _without_repeats(reader: TableReader, paths: Paths, is_turned: Bools) -> Paths:
    """The paths, less those that a pair has from its other end too, as a tracer that runs both ways gives them."""
    key = pair_keys(*paths.ends.T)
    is_repeat = np.zeros(len(key), bool)
    forward = np.flatnonzero(~is_turned)
    forward = forward[np.argsort(key[forward], kind="stable")]
    backward = np.flatnonzero(is_turned)
    first = np.searchsorted(key[forward], key[backward])
    end = np.searchsorted(key[forward], key[backward], "right")
    for step in range(int((end - first).max(initial=0))):
        has_more = first + step < end
        row = backward[has_more]
        other = forward[first[has_more] + step]
        is_along = np.abs(paths.direction[row] - paths.direction[other]).max(axis=(1, 2)) <= np.radians(_SAME_ANGLE_DEG)
        is_repeat[row] |= is_along & (np.abs(paths.gain_db[row] - paths.gain_db[other]) <= 1)
    if is_repeat.any():
        reader.remark("skipped", f"{counted(int(is_repeat.sum()), 'path')} that the other end lists too")
    return paths.take(~is_repeat)


def read_paths(path: PathLike | Any, nodes: Sequence[Node], left_out: Collection[str] = ()) -> PathsFromFile:
    """Read a table of paths among some nodes. Rows that name the sites in `left_out` are skipped without a word."""
    layers = read_layers(path, header_test(PATH_FIELDS))
    if isinstance(layers, Network):
        raise InputError(f"{source_name(path, 'paths')}: this is a network; give a table with a row for each path.")
    reader = TableReader(dataclasses.replace(layers.points, source=source_name(path, "paths")), PATH_FIELDS)
    if unplaced := [node.id for node in nodes if node.x_m is None]:
        raise InputError(
            f"{reader.table.source}: {some(unplaced)} have no position, which paths need; add coordinates."
        )
    ends = _read_ends(reader, nodes, left_out)
    gain_db = _numbers(reader, "gain_db")
    azimuth_deg = np.column_stack([_numbers(reader, f"{end}_azimuth_deg") for end in _ENDS])
    elevation_deg = np.column_stack([_numbers(reader, f"{end}_elevation_deg") for end in _ENDS])
    length_m = _numbers(reader, "length_m", is_required=False)
    bounces = _numbers(reader, "bounces", is_required=False)
    reader.check_misspelt(("length_m", "bounces"), min_similarity=0.85)

    paths = Paths.listed(
        ends, gain_db, direction_of(azimuth_deg, elevation_deg), length_m, np.zeros(len(ends), np.int64)
    )
    is_known = ends.min(axis=1) >= 0
    is_turned = (ends[:, 0] > ends[:, 1])[is_known]
    position_m = np.array([(node.x_m, node.y_m) for node in nodes], float)
    _check_lengths(reader, ends, length_m, position_m)
    paths = paths.take(is_known).turned(is_turned)
    if all(node.latitude is not None for node in nodes):
        paths = _turned_to_true_north(reader, paths, bounces[is_known], position_m)
    paths = _with_bounces(reader, paths, bounces[is_known], position_m)
    paths = _without_repeats(reader, paths, is_turned)
    is_ue = np.array([node.role == "ue" for node in nodes], bool)
    if is_ue.sum() > 1 and not is_ue[paths.ends].all(axis=1).any():
        reader.remark("assumed", "no UE disturbs another, as no path joins two")
    table = as_saved(PathTable([node.id for node in nodes], paths))
    return PathsFromFile(table, reader.account(counted(len(paths.gain_db), "path")))
