"""Random networks, as in the paper."""

import dataclasses
from collections.abc import Callable

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import InputError, check_whole
from dtdd.core._limits import MAX_SEED
from dtdd.core._random import Keys, keys_of, uniform
from dtdd.core._spelling import spelt
from dtdd.model.network._network import Network
from dtdd.model.network._node import TRAFFIC_DEFAULTS, Node
from dtdd.model.options._drop import DropSettings
from dtdd.model.options._planning import RoutingOptions
from dtdd.model.options._radio import RadioSettings
from dtdd.model.options._scheduling import ScheduleSettings
from dtdd.planning.candidates._candidates import Candidates, nearby, network_of
from dtdd.planning.routing._routing import Routing
from dtdd.radio._channel import Channel, search_tree


def _positions_m(keys: Keys, attempt: int, side_m: float) -> Floats:
    return np.round(side_m * uniform(keys[:, None], 1000 + 2 * attempt + np.arange(2)), 3)


def wrap_of(settings: DropSettings) -> float | None:
    return float(settings.side_m) if settings.wrap_around else None


def unplaced_nodes(settings: DropSettings) -> list[Node]:
    traffic = {name: getattr(settings, name) for name in TRAFFIC_DEFAULTS}
    donors = settings.donors
    return [
        *(Node("donor" if donors == 1 else f"donor{i + 1}", "donor") for i in range(donors)),
        *(Node(f"relay{i + 1}", "relay") for i in range(settings.relays)),
        *(Node(f"ue{i + 1}", "ue", **traffic) for i in range(settings.ues)),
    ]


def placed_nodes(settings: DropSettings, at_m: Floats) -> list[Node]:
    places = zip(unplaced_nodes(settings), at_m.tolist(), strict=True)
    return [dataclasses.replace(node, x_m=x, y_m=y) for node, (x, y) in places]


def positions_m(settings: DropSettings, keys: Keys, to_donor_m: Callable[[Floats, Ints], Floats]) -> Floats:
    """For one drop, or several in a row. `to_donor_m` gives some nodes' distances, from the positions so far."""
    donors = settings.donors
    relays = settings.relays
    at = _positions_m(keys, 0, settings.side_m)
    place = np.arange(len(keys)) % (donors + relays + settings.ues)
    at[place == 0] = settings.side_m / 2
    near = everyone = np.flatnonzero((place >= donors) & (place < donors + relays))
    for attempt in range(1, 2000):
        near = near[to_donor_m(at, near) <= settings.relay_distance_m]
        if not len(near):
            break
        if attempt == 1999 or (attempt == 20 and len(near) > max(0.8 * len(everyone), 100)):
            raise InputError(
                f"hardly any of the square is over {settings.relay_distance_m:g} m from a donor; "
                "lower relay_distance_m, or raise side_m."
            )
        at[near] = _positions_m(keys[near], attempt, settings.side_m)
    return at


def star_links(channel: Channel, alternatives: int) -> tuple[Candidates, Ints]:
    """And each node's choice among them: the one with the least loss."""
    links = nearby(channel, np.ones(len(channel.nodes), bool), 1 + alternatives, star=True)
    choice = np.full(len(channel.nodes), -1)
    children, first = np.unique(links.child, return_index=True)
    choice[children] = first
    return links, choice


def random_network(settings: DropSettings, radio: RadioSettings, seed: int, scheduling: ScheduleSettings) -> Network:
    """One drop. `scheduling` gives the frame and fairness that optimised routing chooses the tree for."""
    check_whole(spelt("seed"), seed, 0, MAX_SEED)
    wrap_m = wrap_of(settings)
    keys = keys_of(seed, (node.id for node in unplaced_nodes(settings)))

    def to_donor_m(at_m: Floats, nodes: Ints) -> Floats:
        return np.asarray(search_tree(at_m[: settings.donors] % (wrap_m or np.inf), wrap_m).query(at_m[nodes])[0])

    channel = Channel(placed_nodes(settings, positions_m(settings, keys, to_donor_m)), radio, seed, wrap_m)
    everyone = np.ones(len(channel.nodes), bool)
    if settings.routing != "star":
        frame = ScheduleSettings(
            slots=scheduling.slots, multiplexing=scheduling.multiplexing, fairness=scheduling.fairness
        )
        routing = Routing(channel, nearby(channel, everyone), ~everyone, frame, RoutingOptions(), settings.alternatives)
        return (
            routing.route("optimised").network if settings.routing == "optimised" else routing.network(routing.baseline)
        )
    return network_of(channel, *star_links(channel, settings.alternatives), settings.alternatives)
