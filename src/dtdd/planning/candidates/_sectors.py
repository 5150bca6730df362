"""Choose the azimuth of each sectored station that has none."""

import dataclasses

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._limits import MAX_PANELS
from dtdd.model.network._node import Node
from dtdd.planning.candidates._candidates import SINR_DB, Candidates
from dtdd.radio._channel import Channel
from dtdd.radio.antennas._panels import element_gain

_STEP_DEG = 5
_USUAL_SNR_DB = 20.0  # For a link that was given as a capacity.


def unaimed(channel: Channel) -> Bools:
    has_none = np.array([node.azimuth_deg is None for node in channel.nodes], bool)
    return np.asarray(channel.antennas.is_sectored & has_none & ~channel.is_ue & channel.placed)


def facing_every_way(channel: Channel) -> list[Node]:
    """The nodes, with panels all round where the azimuth is open, so that a first tree shows where links would go."""
    pairs = zip(channel.nodes, unaimed(channel).tolist(), strict=True)
    return [dataclasses.replace(node, panels=MAX_PANELS) if is_open else node for node, is_open in pairs]


def _best_azimuth_deg(bearing_deg: Floats, snr: Floats, load_mbps: Floats, panels: int) -> float:
    """The one at which a station carries its links' loads in the least time."""
    apart_deg = 360 / panels
    azimuth_deg = np.arange(0, apart_deg, _STEP_DEG)[:, None]
    off = np.radians((bearing_deg - azimuth_deg + apart_deg / 2) % apart_deg - apart_deg / 2)
    gain = element_gain(np.cos(off), np.sin(off), np.zeros(1)) / element_gain(np.ones(1), np.zeros(1), np.zeros(1))
    return float(azimuth_deg[np.argmin((load_mbps / np.log1p(snr * gain)).sum(axis=1)), 0])


def aimed(channel: Channel, links: Candidates, choice: Ints, carried_mbps: Floats) -> list[Node]:
    """The nodes, with azimuths that suit a tree. `carried_mbps` is per node and direction."""
    tree = links.take(choice[choice >= 0])
    snr = 10 ** (0.1 * np.clip(np.nan_to_num(tree.budget[:, :, SINR_DB], nan=_USUAL_SNR_DB), -50, 100).mean(axis=1))
    load_mbps = carried_mbps[tree.child].sum(axis=1) + 1e-3  # An idle relay still faces its parent.
    at = np.concatenate([tree.child, tree.parent])
    toward = np.concatenate([tree.parent, tree.child])
    bearing_deg = 90 - np.degrees(channel.bearing(at, toward))
    order = np.argsort(at, kind="stable")
    first = np.searchsorted(at[order], np.arange(len(choice) + 1))
    nodes = list(channel.nodes)
    for i in np.flatnonzero(unaimed(channel)).tolist():
        ends = order[first[i] : first[i + 1]]
        link = ends % max(len(snr), 1)
        azimuth_deg = _best_azimuth_deg(bearing_deg[ends], snr[link], load_mbps[link], int(channel.antennas.panels[i]))
        nodes[i] = dataclasses.replace(nodes[i], azimuth_deg=azimuth_deg)
    return nodes
