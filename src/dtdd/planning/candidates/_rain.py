"""Candidate links in rain."""

import numpy as np

from dtdd.core._arrays import Bools
from dtdd.planning.candidates._candidates import Candidates, hops_from_donors
from dtdd.radio._channel import Channel
from dtdd.radio.capacity._fading import faded_mbps, no_length_error
from dtdd.radio.propagation._rain import Rain


def allowed_in_rain(channel: Channel, links: Candidates, rain: Rain) -> Bools:
    """Mark the links to keep: all but those that rain would cut and whose child can reach a donor by others."""
    rain_loss_db = rain.loss_db(links.budget.distance_m, channel.radio.frequency_ghz)
    margin_db = links.budget.sinr_db - rain_loss_db - channel.rates(links.child, links.parent).least_sinr_db()
    is_cut = np.asarray((margin_db < 0).any(axis=1))
    has_safe_path = np.isfinite(hops_from_donors(channel.is_donor, links, ~is_cut))
    return np.asarray(~(is_cut & has_safe_path[links.child]))


def links_in_rain(channel: Channel, links: Candidates, rain: Rain | None) -> Candidates:
    """Return the links with the SINRs and capacities that they have in rain, as `network_in_rain` gives a tree's."""
    if rain is None:
        return links
    stated_m = np.fmax(*links.budget.distance_m.T)
    distance_m = np.where(np.isnan(stated_m), channel.span(links.child, links.parent).ground_m, stated_m)
    if np.isnan(distance_m).any():
        raise no_length_error([channel.nodes[i].id for i in np.unique(links.child[np.isnan(distance_m)])])
    loss_db = rain.loss_db(distance_m, channel.radio.frequency_ghz)[:, None]
    rates = channel.rates(links.child, links.parent)
    capacity_mbps = faded_mbps(rates, channel.radio, links.capacity_mbps, links.budget.sinr_db, loss_db)
    budget = links.budget.copy()
    budget.sinr_db[:] -= loss_db
    return links._replace(capacity_mbps=capacity_mbps, budget=budget)
