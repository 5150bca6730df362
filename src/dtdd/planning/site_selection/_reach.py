"""Every link that a build could use. A sparse build needs long links, and a true bound needs them all."""

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import InputError
from dtdd.core._limits import MAX_PAIRS
from dtdd.core._spelling import spelt
from dtdd.model.network._forest import cost_of
from dtdd.planning.candidates._candidates import SINR_DB, Candidates, joined, modelled, priced
from dtdd.planning.candidates._coupling import under_interference
from dtdd.planning.routing._graph import Flows
from dtdd.radio._channel import LOS, Channel

LEAST_MBPS = 1e-3  # A flow without a target still needs a slot on each hop.
_BETWEEN_PANELS_DB = 0.7  # The most that an end loses when its panels stand all round.
_DEAD = 1e9  # The airtime of a Mb/s on a link that carries nothing.
_MOST_PAIRS_IN_RANGE = 20 * MAX_PAIRS


def targets_mbps(channel: Channel) -> Floats:
    """Per node and direction."""
    traffic = Flows.of(channel.nodes)
    found = np.zeros((len(channel.nodes), 2))
    np.add.at(found, (traffic.node, traffic.direction), traffic.min_mbps)
    found[traffic.node, traffic.direction] = np.maximum(found[traffic.node, traffic.direction], LEAST_MBPS)
    return found


def airtime_of(capacity_mbps: Floats) -> Floats:
    return np.where(capacity_mbps > 0, cost_of(capacity_mbps), _DEAD)


def could_serve(capacity_mbps: Floats, child: Ints, target_mbps: Floats, is_ue: Bools) -> Bools:
    """Per link: whether it carries its UE's target or, for a backhaul, the least that any UE asks."""
    least_mbps = target_mbps[is_ue].min(axis=0) if is_ue.any() else np.zeros(2)
    wanted_mbps = np.where(is_ue[child, None], target_mbps[child], least_mbps)
    return np.asarray(((wanted_mbps * airtime_of(capacity_mbps)).sum(axis=1) <= 1 + 1e-9) & capacity_mbps.any(axis=1))


def _too_many(what: str, most: int) -> InputError:
    return InputError(f"more than {most:,} {what}, which is the limit; lower {spelt('range_m')}, or split the area.")


def in_reach(channel: Channel, children: Bools, target_mbps: Floats) -> Candidates:
    """The model's links within range, but for those that are far too weak. Among buildings a backhaul is clear."""
    ends, stations = (np.flatnonzero(mask & channel.placed) for mask in (children, ~channel.is_ue))
    parts = [modelled(channel, ends[:0], ends[:0])]
    kept = 0
    if not len(ends) or not len(stations):
        return parts[0]
    if channel.pairs_in_range(ends, stations).sum() > _MOST_PAIRS_IN_RANGE:
        raise _too_many("pairs are in range", _MOST_PAIRS_IN_RANGE)
    for i, j in channel.within_range(ends, stations):
        child = ends[i]
        parent = stations[j]
        state, distance_m, loss_db, _ = channel.propagation(child, parent)
        may_work = (child != parent) & np.isfinite(loss_db)
        if channel.scene:
            may_work &= (state == LOS) | channel.is_ue[child]
        child, parent, state, distance_m, loss_db = (a[may_work] for a in (child, parent, state, distance_m, loss_db))
        both_ways = (np.column_stack([one] * 2) for one in (loss_db, channel.fade_margin_db(state)))
        links = priced(channel, child, parent, state, distance_m, *both_ways)
        parts.append(links.take(could_serve(hoped_mbps(channel, links), child, target_mbps, channel.is_ue)))
        if (kept := kept + len(parts[-1].child)) > MAX_PAIRS:
            raise _too_many("links could be built", MAX_PAIRS)
    return joined(*parts)


def hoped_mbps(channel: Channel, links: Candidates) -> Floats:
    """No schedule and no azimuth gets more from a link."""
    if np.isnan(links.budget[:, :, SINR_DB]).all():
        return links.capacity_mbps
    gain_db = _BETWEEN_PANELS_DB * 2 * channel.antennas.is_sectored.any()
    hoped = under_interference(links, channel, 10 ** (-0.1 * gain_db) - 1).capacity_mbps
    return np.where(np.isnan(links.budget[:, :, SINR_DB]), links.capacity_mbps, np.fmax(hoped, links.capacity_mbps))
