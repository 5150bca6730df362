"""Warn of the links in a finished plan whose rates are in doubt."""

import numpy as np

from dtdd.core._arrays import Bools
from dtdd.core._errors import quote, some, warn
from dtdd.core._options import setting
from dtdd.core._pair_keys import pair_keys
from dtdd.core._spelling import spelt, spelt_apart
from dtdd.core._text import counted
from dtdd.geometry._scene import UNKNOWN
from dtdd.model._link_rows import BARE, LinkRows
from dtdd.model._names import DL
from dtdd.planning.candidates._candidates import Candidates
from dtdd.radio._channel import LOS, Channel
from dtdd.radio.propagation._path_loss import RMA_BLOCKED_M, RMA_HIGH_M, VALID_M

_NR_MAX_BPS_PER_HZ = 7.4
_STATIONS_AT_ONCE = 256


def warn_of_doubtful_links(channel: Channel, links: Candidates, rows: LinkRows | None) -> None:
    """Warn of links in use that are outside the path loss model's range, faster than NR allows, or blocked."""
    _warn_of_model_range(channel, links, rows)
    _warn_of_spectral_efficiency(channel, links)
    _warn_of_blocked_backhauls(channel, links)
    _warn_of_many_dishes(channel, links)
    _warn_of_unknown_in_use(channel, links)


def warn_of_unknown_links(channel: Channel) -> None:
    """Count the pairs in range, other than two UEs, whose line of sight is unknown, and say what becomes of them."""
    sight = channel.sight
    if not sight or not sight.scene.gaps:
        return
    stations = np.flatnonzero(~channel.is_ue)
    everyone = channel.search_tree(np.arange(len(channel.nodes)))
    count = 0
    for start in range(0, len(stations), _STATIONS_AT_ONCE):
        some_stations = stations[start : start + _STATIONS_AT_ONCE]
        tree = channel.search_tree(some_stations)
        near = tree.sparse_distance_matrix(everyone, setting(channel.radio, "range_m"), output_type="ndarray")
        first = some_stations[near["i"]]
        is_counted = (first < near["j"]) | channel.is_ue[near["j"]]
        count += int(np.count_nonzero(sight.verdicts(first[is_counted], near["j"][is_counted]).what == UNKNOWN))
    if count:
        fate = f"They do not count as clear; {spelt('unknown_links', 'use')} lets them."
        fate = "They count as clear, as was asked." if sight.scene.uses_unknown else fate
        warn(
            f"line of sight is unknown for {counted(count, 'link')}, across a void or past the edge of the data. {fate}"
        )


def _warn_of_unknown_in_use(channel: Channel, links: Candidates) -> None:
    if not channel.sight or not channel.sight.scene.gaps:
        return
    is_unknown = (links.state == LOS) & (channel.sight.verdicts(links.child, links.parent).what == UNKNOWN)
    if ids := [channel.nodes[i].id for i in links.child[is_unknown].tolist()]:
        warn(f"the links of {some(ids, 20)} cross a gap in the data; survey them before you build.")


def _has_modelled_loss(channel: Channel, links: Candidates, rows: LinkRows | None) -> Bools:
    is_modelled = np.isfinite(links.budget.path_loss_db[:, DL])
    is_modelled &= channel.placed[links.child] & channel.placed[links.parent]
    if channel.paths:
        is_modelled[channel.paths.chosen(links.child, links.parent)[0]] = False
    if rows is not None:
        sender = rows.sender[rows.kind != BARE]
        receiver = rows.receiver[rows.kind != BARE]
        table_keys = np.concatenate([pair_keys(sender, receiver), pair_keys(receiver, sender)])
        is_modelled &= ~np.isin(pair_keys(links.child, links.parent), table_keys)
    return is_modelled


def _warn_of_model_range(channel: Channel, links: Candidates, rows: LinkRows | None) -> None:
    model = channel.radio.model
    is_modelled = _has_modelled_loss(channel, links, rows)
    if model not in VALID_M or not is_modelled.any():
        return
    links = links.take(is_modelled)
    span = channel.span(links.child, links.parent)
    length_range_m, height_range_m = VALID_M[model]
    checks = [("length", span.ground_m, length_range_m), ("lower end's height", span.low_m, height_range_m)]
    if model == "rma":
        blocked_m = np.where(links.state == LOS, np.nan, span.ground_m)
        checks += [("higher end's height", span.high_m, RMA_HIGH_M), ("blocked length", blocked_m, RMA_BLOCKED_M)]
    for quantity, value_m, (min_m, max_m) in checks:
        outside = np.flatnonzero((value_m < min_m) | (value_m > max_m))
        if outside.size:
            warn(
                f"{model} was fitted for a {quantity} of {min_m:g} to {max_m:g} m, "
                f"and is stretched for {len(outside):,} of the links, "
                f"such as that of {quote(channel.nodes[links.child[outside[0]]].id)} ({value_m[outside[0]]:.1f} m)."
            )


def _warn_of_spectral_efficiency(channel: Channel, links: Candidates) -> None:
    from_loss_mbps = np.where(np.isnan(links.budget.path_loss_db), 0.0, links.capacity_mbps)
    bps_per_hz = from_loss_mbps.max(axis=1) / channel.radio.bandwidth_mhz
    too_fast = np.count_nonzero(bps_per_hz > _NR_MAX_BPS_PER_HZ)
    if too_fast:
        nr_mcs = spelt_apart(command_line="--rate nr-mcs", python='radio={"rate": "nr-mcs"}')
        warn(
            f"{too_fast:,} of the plan's {len(bps_per_hz):,} links lean on more than NR's {_NR_MAX_BPS_PER_HZ} b/s/Hz, "
            f"up to {bps_per_hz.max():.1f}. For rates that radios reach, add {spelt('equipment', 'small-cell')} or "
            f"{nr_mcs}."
        )


def _warn_of_blocked_backhauls(channel: Channel, links: Candidates) -> None:
    if not channel.knows_sight:
        return
    links = links.take(channel.placed[links.child] & channel.placed[links.parent] & ~channel.is_ue[links.child])
    is_blocked = ~channel.sees(links.child, links.parent)
    relay_ids = [channel.nodes[i].id for i in links.child[is_blocked]]
    if relay_ids:
        warn(f"the backhauls of {some(relay_ids)} are blocked, and are used only as a pin or the link table says so.")


def _warn_of_many_dishes(channel: Channel, links: Candidates) -> None:
    if not channel.datasheets:
        return
    link_count = np.bincount(np.concatenate([links.child, links.parent]), minlength=len(channel.nodes))
    crowded = np.flatnonzero(channel.steering.is_dish & (link_count > 1)).tolist()
    if ids := [
        channel.nodes[i].id for i in crowded if None in (channel.nodes[i].azimuth_deg, channel.nodes[i].tilt_deg)
    ]:
        warn(
            f"each link at {some(ids)} is taken to have a dish of its own, and they share one radio's time. "
            "Give a site an azimuth and a tilt for one fixed dish, or its profile the antenna steerable."
        )
