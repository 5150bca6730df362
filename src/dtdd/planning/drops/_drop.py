"""Random networks as in the paper: donors, relays and UEs dropped uniformly in a square."""

import dataclasses
from collections.abc import Callable

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import InputError, check_whole
from dtdd.core._limits import MAX_SEED
from dtdd.core._random import Keys, keys_of, uniform
from dtdd.core._spelling import spelt
from dtdd.core._text import in_digits
from dtdd.model.network._network import Network
from dtdd.model.network._node import TRAFFIC_DEFAULTS, Node
from dtdd.model.options._drop import DropSettings
from dtdd.model.options._planning import RoutingOptions
from dtdd.model.options._radio import RadioSettings
from dtdd.model.options._scheduling import ScheduleSettings
from dtdd.planning.candidates._candidates import Candidates
from dtdd.planning.candidates._nearby import nearby_candidates
from dtdd.planning.candidates._network import build_network
from dtdd.planning.routing._routing import Router
from dtdd.radio._channel import Channel, search_tree

_LAST_ATTEMPT = 1999
_EARLY_CHECK_ATTEMPT = 20  # If most of many relays are still too near a donor by then, the rest would be in vain.


def _uniform_positions_m(keys: Keys, attempt: int, side_m: float) -> Floats:
    return np.round(side_m * uniform(keys[:, None], 1000 + 2 * attempt + np.arange(2)), 3)


def wrap_around_m(settings: DropSettings) -> float | None:
    """Return the side of the square if distances wrap around its edges, or else None."""
    return float(settings.side_m) if settings.wrap_around else None


def unplaced_nodes(settings: DropSettings) -> list[Node]:
    """Return a drop's donors, relays and UEs, in that order, without positions."""
    traffic = {name: getattr(settings, name) for name in TRAFFIC_DEFAULTS}
    donors = settings.donors
    return [
        *(Node("donor" if donors == 1 else f"donor{i + 1}", "donor") for i in range(donors)),
        *(Node(f"relay{i + 1}", "relay") for i in range(settings.relays)),
        *(Node(f"ue{i + 1}", "ue", **traffic) for i in range(settings.ues)),
    ]


def placed_nodes(settings: DropSettings, position_m: Floats) -> list[Node]:
    """Return a drop's nodes at the given positions [nodes, 2]."""
    pairs = zip(unplaced_nodes(settings), position_m.tolist(), strict=True)
    return [dataclasses.replace(node, x_m=x_m, y_m=y_m) for node, (x_m, y_m) in pairs]


def draw_positions_m(settings: DropSettings, keys: Keys, to_donor_m: Callable[[Floats, Ints], Floats]) -> Floats:
    """Draw the positions [nodes, 2] for one drop, or for several one after another.

    The first donor is at the centre. A relay is drawn again until it is far enough from every donor.
    `to_donor_m(position_m, nodes)` gives those nodes' distances to their nearest donors.
    """
    stations = settings.donors + settings.relays
    position_m = _uniform_positions_m(keys, 0, settings.side_m)
    index_in_drop = np.arange(len(keys)) % (stations + settings.ues)
    position_m[index_in_drop == 0] = settings.side_m / 2
    relays = np.flatnonzero((index_in_drop >= settings.donors) & (index_in_drop < stations))
    too_near = relays
    for attempt in range(1, _LAST_ATTEMPT + 1):
        too_near = too_near[to_donor_m(position_m, too_near) <= settings.relay_distance_m]
        if not len(too_near):
            break
        is_hopeless = attempt == _EARLY_CHECK_ATTEMPT and len(too_near) > max(0.8 * len(relays), 100)
        if is_hopeless or attempt == _LAST_ATTEMPT:
            raise InputError(
                f"hardly any of the square is over {in_digits(settings.relay_distance_m)} m from a donor; "
                f"lower {spelt('relay_distance_m')}, or raise {spelt('side_m')}."
            )
        position_m[too_near] = _uniform_positions_m(keys[too_near], attempt, settings.side_m)
    return position_m


def route_star(channel: Channel, max_alternatives: int) -> tuple[Candidates, Ints]:
    """Return the candidate links of the paper's star, and the choice in which each node takes its least loss."""
    links = nearby_candidates(channel, np.ones(len(channel.nodes), bool), 1 + max_alternatives, star=True)
    choice = np.full(len(channel.nodes), -1)
    children, first_link = np.unique(links.child, return_index=True)
    choice[children] = first_link
    return links, choice


def random_network(settings: DropSettings, radio: RadioSettings, seed: int, scheduling: ScheduleSettings) -> Network:
    """Draw and route one drop. Optimised routing chooses the tree for the frame and fairness of `scheduling`."""
    check_whole(spelt("seed"), seed, 0, MAX_SEED)
    wrap_m = wrap_around_m(settings)
    keys = keys_of(seed, (node.id for node in unplaced_nodes(settings)))

    def to_donor_m(position_m: Floats, nodes: Ints) -> Floats:
        donor_m = position_m[: settings.donors] % (wrap_m or np.inf)
        return np.asarray(search_tree(donor_m, wrap_m).query(position_m[nodes])[0])

    channel = Channel(placed_nodes(settings, draw_positions_m(settings, keys, to_donor_m)), radio, seed, wrap_m)
    if settings.routing == "star":
        links, choice = route_star(channel, settings.alternatives)
        return build_network(channel, links, choice, settings.alternatives)
    frame = ScheduleSettings(slots=scheduling.slots, multiplexing=scheduling.multiplexing, fairness=scheduling.fairness)
    links = nearby_candidates(channel, np.ones(len(channel.nodes), bool))
    is_pinned = np.zeros(len(channel.nodes), bool)
    router = Router(channel, links, is_pinned, frame, RoutingOptions(), settings.alternatives)
    if settings.routing == "optimised":
        return router.route("optimised").network
    return router.build_network(router.least_loss_choice)
