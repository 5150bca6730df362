"""Every link that a build could use. A sparse build needs long links, and a valid bound needs them all."""

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import InputError
from dtdd.core._limits import MAX_PAIRS
from dtdd.core._spelling import spelt
from dtdd.model.network._forest import cost_of
from dtdd.planning.candidates._candidates import (
    Candidates,
    candidates_from_model,
    candidates_from_propagation,
    merge_candidates,
)
from dtdd.planning.candidates._coupling import capacity_at_inr_mbps
from dtdd.planning.site_selection._targets import without_nominal
from dtdd.radio._channel import LOS, Channel
from dtdd.radio.capacity._rates import without_allowance_db

MAX_AIRTIME = 1 + 1e-9  # A whole frame, with a tolerance.
_BETWEEN_PANELS_LOSS_DB = 0.7  # The most that an end loses when its panels stand all round.
_DEAD_LINK_AIRTIME = 1e9
_MAX_PAIRS_IN_RANGE = 20 * MAX_PAIRS


def airtime_per_mbps(capacity_mbps: Floats) -> Floats:
    """Return the share of the frame that one Mb/s takes: 1 / capacity, or a huge number if there is no capacity."""
    return np.where(capacity_mbps > 0, cost_of(capacity_mbps), _DEAD_LINK_AIRTIME)


def can_carry_target(capacity_mbps: Floats, child: Ints, target_mbps: Floats, is_ue: Bools) -> Bools:
    """Mark the links that could carry their UE's target or, for a backhaul, the least that any UE asks."""
    target_mbps = without_nominal(target_mbps)
    min_target_mbps = target_mbps[is_ue].min(axis=0) if is_ue.any() else np.zeros(2)
    load_mbps = np.where(is_ue[child, None], target_mbps[child], min_target_mbps)
    airtime = (load_mbps * airtime_per_mbps(capacity_mbps)).sum(axis=1)
    return np.asarray((airtime <= MAX_AIRTIME) & capacity_mbps.any(axis=1))


def best_case_capacity_mbps(channel: Channel, links: Candidates) -> Floats:
    """Return capacities [links, 2] that no schedule and no azimuth can beat: noise-limited, and on boresight."""
    lacks_sinr = np.isnan(links.budget.sinr_db)
    if lacks_sinr.all():
        return links.capacity_mbps
    gain_db = 2 * _BETWEEN_PANELS_LOSS_DB if channel.antennas.is_sectored.any() else 0.0
    best_mbps = capacity_at_inr_mbps(links, channel, 10 ** (-0.1 * gain_db) - 1)  # A negative INR stands for a gain.
    # A link that is just short of its slowest MCS has no capacity to scale.
    budget = links.budget
    snr_db = without_allowance_db(np.nan_to_num(budget.sinr_db, nan=-999.0), budget.interference_dbm, budget.noise_dbm)
    revived_mbps = channel.rates(links.child, links.parent).capacity_mbps(snr_db + gain_db, np.arange(2))
    best_mbps = np.where(links.capacity_mbps > 0, best_mbps, revived_mbps)
    return np.where(lacks_sinr, links.capacity_mbps, np.fmax(best_mbps, links.capacity_mbps))


def _too_many_error(what: str, limit: int) -> InputError:
    return InputError(f"more than {limit:,} {what}, which is the limit; lower {spelt('range_m')}, or split the area.")


def links_in_reach(channel: Channel, is_child: Bools, target_mbps: Floats) -> Candidates:
    """Return the radio model's links from the marked nodes to all stations in range, if they could carry a target.

    Among buildings, a backhaul needs line of sight.
    """
    children = np.flatnonzero(is_child & channel.placed)
    stations = np.flatnonzero(~channel.is_ue & channel.placed)
    no_links = candidates_from_model(channel, children[:0], children[:0])
    if not len(children) or not len(stations):
        return no_links
    if channel.pairs_in_range(children, stations).sum() > _MAX_PAIRS_IN_RANGE:
        raise _too_many_error("pairs are in range", _MAX_PAIRS_IN_RANGE)
    parts = [no_links]
    link_count = 0
    for i, j in channel.within_range(children, stations):
        child = children[i]
        parent = stations[j]
        propagation = channel.propagation(child, parent)
        may_work = (child != parent) & np.isfinite(propagation.loss_db)
        if channel.knows_sight:
            may_work &= (propagation.state == LOS) | channel.is_ue[child]
        links = candidates_from_propagation(channel, child[may_work], parent[may_work], propagation.take(may_work))
        best_mbps = best_case_capacity_mbps(channel, links)
        parts.append(links.take(can_carry_target(best_mbps, links.child, target_mbps, channel.is_ue)))
        link_count += len(parts[-1].child)
        if link_count > MAX_PAIRS:
            raise _too_many_error("links could be built", MAX_PAIRS)
    return merge_candidates(*parts)
