"""Choose the azimuth of each sectored station that has none."""

import dataclasses

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._limits import MAX_PANELS
from dtdd.model._paths import angles_of
from dtdd.planning.candidates._candidates import Candidates
from dtdd.radio._channel import Channel
from dtdd.radio.antennas._panels import element_gain

_AZIMUTH_STEP_DEG = 5
_DEFAULT_SNR_DB = 20.0  # For a link that was given as a capacity.
_IDLE_LOAD_MBPS = 1e-3  # So that an idle relay still faces its parent.


def needs_azimuth(channel: Channel) -> Bools:
    """Mark the stations that have panels and a position, but no azimuth."""
    lacks_azimuth = np.array([node.azimuth_deg is None for node in channel.nodes], bool)
    if channel.datasheets:  # Each link has a dish of its own.
        lacks_azimuth &= ~channel.steering.is_dish
    return np.asarray(channel.antennas.is_sectored & lacks_azimuth & ~channel.is_ue & channel.placed)


def with_panels_all_round(channel: Channel) -> Channel:
    """Return a channel in which stations without an azimuth face every way, so that a first tree can be routed."""
    pairs = zip(channel.nodes, needs_azimuth(channel).tolist(), strict=True)
    nodes = [dataclasses.replace(node, panels=MAX_PANELS) if is_unaimed else node for node, is_unaimed in pairs]
    return channel.with_nodes(nodes)


def _best_azimuth_deg(bearing_deg: Floats, snr: Floats, load_mbps: Floats, panels: int) -> float:
    """Return the azimuth that minimises a station's airtime, the sum over its links of load / ln(1 + SNR * gain)."""
    panel_spacing_deg = 360 / panels
    azimuth_deg = np.arange(0, panel_spacing_deg, _AZIMUTH_STEP_DEG)[:, None]
    half_deg = panel_spacing_deg / 2
    off_boresight = np.radians((bearing_deg - azimuth_deg + half_deg) % panel_spacing_deg - half_deg)
    boresight_gain = element_gain(np.ones(1), np.zeros(1), np.zeros(1))
    gain = element_gain(np.cos(off_boresight), np.sin(off_boresight), np.zeros(1)) / boresight_gain
    airtime = (load_mbps / np.log1p(snr * gain)).sum(axis=1)
    return float(azimuth_deg[np.argmin(airtime), 0])


def aim_panels(channel: Channel, links: Candidates, choice: Ints, carried_mbps: Floats) -> Channel:
    """Return a channel whose open azimuths suit a tree. `carried_mbps` [nodes, 2] is the load on each node's link."""
    tree_links = links.in_use(choice)
    snr_db = np.clip(np.nan_to_num(tree_links.budget.sinr_db, nan=_DEFAULT_SNR_DB), -50, 100).mean(axis=1)
    snr = 10 ** (0.1 * snr_db)
    load_mbps = carried_mbps[tree_links.child].sum(axis=1) + _IDLE_LOAD_MBPS
    # Each link has two ends: first come all the children's, then all the parents'.
    end_node = np.concatenate([tree_links.child, tree_links.parent])
    far_node = np.concatenate([tree_links.parent, tree_links.child])
    bearing_deg = angles_of(channel.link_directions(end_node, far_node))[0]
    ends_by_node = np.argsort(end_node, kind="stable")
    first_end = np.searchsorted(end_node[ends_by_node], np.arange(len(choice) + 1))
    nodes = list(channel.nodes)
    for i in np.flatnonzero(needs_azimuth(channel)).tolist():
        ends = ends_by_node[first_end[i] : first_end[i + 1]]
        link = ends % max(len(snr), 1)
        azimuth_deg = _best_azimuth_deg(bearing_deg[ends], snr[link], load_mbps[link], int(channel.antennas.panels[i]))
        nodes[i] = dataclasses.replace(nodes[i], azimuth_deg=azimuth_deg)
    return channel.with_nodes(nodes)
