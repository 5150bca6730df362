"""The course that each link of a network takes: direct, by reflection, or one that is only assumed."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats
from dtdd.model._paths import Paths
from dtdd.model.network._network import Network, forest_of
from dtdd.radio._channel import Channel
from dtdd.radio._channel_record import ChannelRecord

DIRECT = "direct"
REFLECTED = "reflected"
ASSUMED = "assumed"  # No path was found, or none was looked for: its loss is a model's or a table's.
Bounce = tuple[float, float, float]  # East and north, and the height above the ground.


class LinkCourse(NamedTuple):
    """How a link runs. `via` holds its bounces from the parent on, as far as they are known."""

    kind: str
    bounces: int | None = None
    via: Sequence[Bounce] = ()


def _meeting_m(start_m: Floats, direction: Floats) -> Floats:
    """Where two rays [2, 3] come closest; NaN if they are parallel, or part."""
    along_m, _, rank, _ = np.linalg.lstsq(np.column_stack([direction[0], -direction[1]]), start_m[1] - start_m[0])
    if rank < 2 or along_m.min() <= 0:
        return np.full(3, np.nan)
    return np.asarray((start_m + along_m[:, None] * direction).mean(axis=0))


def bounce_points(channel: Channel, paths: Paths, row: int) -> list[Bounce]:
    """Where one of some paths bounces, from its first end on. Of a table's, only a single bounce can be placed."""
    ends = paths.ends[row]
    start_m = np.column_stack([channel.position_m[ends], channel.level_m[ends]])
    direction = paths.direction[row].astype(float)
    points_m = (start_m + paths.leg_m[row, :, None] * direction)[: paths.bounces[row]]
    if paths.bounces[row] == 1 and np.isnan(points_m).any():
        points_m = _meeting_m(start_m, direction)[None]
    if np.isnan(points_m).any():
        return []
    if channel.scene:
        points_m[:, 2] -= channel.scene.ground_m(points_m[:, :2])
    return [(east, north, max(height, 0.0)) for east, north, height in points_m.round(2).tolist()]


def link_courses(network: Network) -> Mapping[str, LinkCourse]:
    """The course of each node's link to its parent, by the node's id."""
    nodes = network.nodes
    parent = forest_of(network).parent
    child = np.flatnonzero(parent >= 0)
    courses = {nodes[i].id: LinkCourse(ASSUMED) for i in child.tolist()}
    if not {"scene", "paths"} & (network.channel or {}).keys():
        return courses
    channel = Channel(nodes, *ChannelRecord.from_dict(network.channel or {}))
    if not channel.knows_sight:
        return courses
    child = child[channel.placed[child] & channel.placed[parent[child]]]
    is_clear = channel.sees(parent[child], child)
    courses |= {nodes[i].id: LinkCourse(DIRECT, 0) for i in child[is_clear].tolist()}
    if channel.paths:
        blocked = child[~is_clear]
        served, paths = channel.paths.chosen(parent[blocked], blocked)
        for row, (i, bounces) in enumerate(zip(blocked[served].tolist(), paths.bounces.tolist(), strict=True)):
            courses[nodes[i].id] = LinkCourse(
                REFLECTED if bounces else DIRECT, bounces, bounce_points(channel, paths, row)
            )
    return courses


def lacks_path(channel: Channel, is_asked: Bools) -> Bools:
    """Mark those of some UEs that have stations in range, and were found to have no path that could serve them."""
    lacks = np.zeros(len(is_asked), bool)
    ues = np.flatnonzero(is_asked & channel.is_ue & channel.placed)
    stations = np.flatnonzero(~channel.is_ue & channel.placed)
    model = channel.path_model
    was_sought = model and model.blocked_access == "paths" and (model.table or model.reflections)
    if was_sought and len(ues) and len(stations):
        for i, j in channel.within_range(ues, stations):
            lacks[ues[i]] = True
            lacks[ues[i][np.isfinite(channel.propagation(ues[i], stations[j]).loss_db)]] = False
    return lacks


def ues_without_path(network: Network) -> list[str]:
    """The ids of a network's UEs that have no parent because no path was found for them."""
    is_alone = forest_of(network).parent < 0
    if "paths" not in (network.channel or {}) or not any(
        network.nodes[i].role == "ue" for i in np.flatnonzero(is_alone)
    ):
        return []
    channel = Channel(network.nodes, *ChannelRecord.from_dict(network.channel or {}))
    return [network.nodes[i].id for i in np.flatnonzero(lacks_path(channel, is_alone)).tolist()]
