"""The gains of a channel's antennas, with each beam on its link. Arguments are as for the methods of `Channel`.

A beam that follows a path or a datasheet is steered along one direction, and its sidelobes are an envelope. Any other
is an array's best beam on the radio model's clusters.
"""

from collections.abc import Iterator

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import InputError
from dtdd.core._options import setting
from dtdd.core._random import uniform
from dtdd.model.network._checks import array_shape
from dtdd.radio._channel import Channel
from dtdd.radio.antennas._beams import SUBPATHS, LinkEnds, beam_gain, best_beams, best_gains, clusters_at
from dtdd.radio.antennas._panels import element_gain, line_gain, tilted

_CHUNK_VALUES = 2_000_000


def _ends(channel: Channel, at: Ints, toward: Ints, aimed: Ints | None = None) -> LinkEnds:
    """The links as the panel sees them that serves `aimed`, which is by default the node at their other end."""
    antennas = channel.antennas
    own_key = channel.own_keys(at, toward)
    ground_m = np.hypot(*channel.offset_m(at, toward))
    bearing = channel.bearing(at, toward)
    is_unknown = np.isnan(ground_m)
    facing = antennas.panel_facing(at, bearing if aimed is None else channel.bearing(at, aimed))
    azimuth = np.where(is_unknown & ~antennas.is_sectored[at], 2 * np.pi * uniform(own_key, 0), bearing - facing)
    elevation = np.where(is_unknown, 0.0, np.arctan2(channel.level_m[toward] - channel.level_m[at], ground_m))
    pair_key = channel.keys[at] + channel.keys[toward]
    return LinkEnds(
        pair_key, own_key, channel.is_ue[at], azimuth, elevation, antennas.tilt[at], antennas.is_sectored[at]
    )


def _batches(channel: Channel, at: Ints, with_covariance: bool) -> Iterator[tuple[Ints, tuple[int, int]]]:
    """Batches of positions in `at` whose nodes have one shape of array, each with that shape."""
    clustered = setting(channel.radio, "beamforming") == "clustered"
    for (array, _), kind in channel.kinds.items():
        chosen = np.flatnonzero(channel.kind[at] == kind)
        shape = array_shape(array)
        elements = shape[0] * shape[1]
        if clustered and elements > 1024:
            raise InputError(
                f"array {array} is past the clustered model's limit of 1,024 elements; use beamforming ideal."
            )
        values_per_link = elements
        if clustered:
            values_per_link *= 2 * (max(elements, SUBPATHS) if with_covariance else SUBPATHS)
        step = max(_CHUNK_VALUES // values_per_link, 1)
        for start in range(0, len(chosen), step):
            yield chosen[start : start + step], shape


def _array_gain_db(channel: Channel, at: Ints, toward: Ints) -> Floats:
    """The gain at one end of each link, with its beam on the other end."""
    gain = np.ones(len(at))
    style = setting(channel.radio, "beamforming")
    if style == "none":
        return np.zeros(len(at))
    for chosen, (rows, columns) in _batches(channel, at, with_covariance=True):
        if style == "ideal" and not channel.antennas.is_sectored[at[chosen]].any():
            gain[chosen] = rows * columns
        else:
            paths = clusters_at(channel.radio, _ends(channel, at[chosen], toward[chosen]))
            gain[chosen] = best_gains(paths, rows, columns)
    return 10 * np.log10(gain)


def _array_stray_gain(channel: Channel, at: Ints, aimed: Ints, toward: Ints) -> Floats:
    """The gain, as a ratio, from each node toward another while its beam is aimed at a third."""
    gain = np.ones(len(at))
    if setting(channel.radio, "beamforming") == "none":
        return gain
    links, of_link = np.unique(at * len(channel.nodes) + aimed, return_inverse=True)
    beam_node, target = np.divmod(links, len(channel.nodes))
    for batch, shape in _batches(channel, beam_node, with_covariance=True):
        beams = best_beams(clusters_at(channel.radio, _ends(channel, beam_node[batch], target[batch])), *shape)[1]
        place = np.full(len(links), -1)
        place[batch] = np.arange(len(batch))
        in_batch = np.flatnonzero(place[of_link] >= 0)
        for part, _ in _batches(channel, at[in_batch], with_covariance=False):
            chosen = in_batch[part]
            paths = clusters_at(channel.radio, _ends(channel, at[chosen], toward[chosen], aimed[chosen]))
            gain[chosen] = beam_gain(paths, beams[place[of_link[chosen]]])
    return gain


def _in_panel_axes(channel: Channel, at: Ints, facing: Floats, toward: Ints) -> tuple[Floats, Floats, Floats]:
    """Unit vectors: ahead of each panel, to its left, and up. `at` and `facing` are columns."""
    east, north = channel.offset_m(at, toward)
    up = channel.level_m[toward] - channel.level_m[at]
    east = east + 1e-9 * ((east == 0) & (north == 0))  # As for a bearing, a node on the same spot lies east.
    per_m = 1 / np.sqrt(east * east + north * north + up * up)
    cos = np.cos(facing)
    sin = np.sin(facing)
    ahead = (east * cos + north * sin) * per_m
    left = (north * cos - east * sin) * per_m
    up = up * per_m
    if channel.antennas.tilt[at].any():
        ahead, up = tilted(ahead, up, channel.antennas.tilt[at])
    return ahead, left, up


def _array_stray_gains(channel: Channel, at: Ints, aimed: Ints, toward: Ints) -> Floats:
    """`_array_stray_gain` for every beam toward every node, as [beams, nodes]. All must have positions."""
    if setting(channel.radio, "beamforming") != "ideal":
        pairs = (np.repeat(at, len(toward)), np.repeat(aimed, len(toward)), np.tile(toward, len(at)))
        return _array_stray_gain(channel, *pairs).reshape(len(at), len(toward))
    gain = np.empty((len(at), len(toward)))
    for (array, _), kind in channel.kinds.items():  # A single path has a closed form.
        chosen = np.flatnonzero(channel.kind[at] == kind)
        rows, columns = array_shape(array)
        beam_node = at[chosen, None]
        target = aimed[chosen, None]
        facing = channel.antennas.panel_facing(beam_node, channel.bearing(beam_node, target))
        _, aim_left, aim_up = _in_panel_axes(channel, beam_node, facing, target)
        ahead, left, up = _in_panel_axes(channel, beam_node, facing, toward[None, :])
        gain[chosen] = line_gain(left - aim_left, columns) * line_gain(up - aim_up, rows)
        is_sectored = channel.antennas.is_sectored[beam_node]
        if is_sectored.any():
            gain[chosen] *= np.where(is_sectored, element_gain(ahead, left, up), 1.0)
    return gain


def _is_steered(channel: Channel, at: Ints) -> Bools:
    if channel.path_model or not channel.datasheets:
        return np.full(len(at), channel.path_model is not None)
    return channel.steering.has_datasheet[at]


def gain_db(channel: Channel, at: Ints, toward: Ints) -> Floats:
    """The gain at one end of each link, with its beam on the link."""
    is_steered = _is_steered(channel, at)
    if not is_steered.any():
        return _array_gain_db(channel, at, toward)
    gains_db = np.empty(len(at))
    gains_db[~is_steered] = _array_gain_db(channel, at[~is_steered], toward[~is_steered])
    direction = channel.link_directions(at[is_steered], toward[is_steered])
    gains_db[is_steered] = 10 * np.log10(channel.steering.gain(at[is_steered], direction))
    return gains_db


def stray_gain(channel: Channel, at: Ints, aimed: Ints, toward: Ints) -> Floats:
    """The gain, as a ratio, from each node toward another while its beam is on its link to a third."""
    is_steered = _is_steered(channel, at)
    gain = np.empty(len(at))
    gain[~is_steered] = _array_stray_gain(channel, at[~is_steered], aimed[~is_steered], toward[~is_steered])
    if is_steered.any():
        node = at[is_steered]
        beams = channel.steering.aimed(node, channel.link_directions(node, aimed[is_steered]))
        direction = channel.link_directions(node, toward[is_steered])
        gain[is_steered] = beams.gain(np.arange(len(node)), direction, as_envelope=True)
    return gain


def stray_gains(channel: Channel, at: Ints, aimed: Ints, toward: Ints) -> Floats:
    """The gain of every beam along the straight line to every node, as [beams, nodes]. All must have positions."""
    is_steered = _is_steered(channel, at)
    if not is_steered.any():
        return _array_stray_gains(channel, at, aimed, toward)
    gain = np.empty((len(at), len(toward)))
    gain[~is_steered] = _array_stray_gains(channel, at[~is_steered], aimed[~is_steered], toward)
    node = at[is_steered]
    beams = channel.steering.aimed(node, channel.link_directions(node, aimed[is_steered]))
    beam = np.repeat(np.arange(len(node)), len(toward))
    direction = channel.straight_directions(node[beam], np.tile(toward, len(node)))
    gain[is_steered] = beams.gain(beam, direction, as_envelope=True).reshape(len(node), len(toward))
    return gain
