"""Random networks, as in the paper."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dtdd._interrupts import interruptible
from dtdd.model._arrays import Floats, Ints
from dtdd.model._checks import check_node
from dtdd.model._errors import InputError, check_choice, check_flag, check_names, check_number, check_whole, quote
from dtdd.model._limits import MAX_NODES, MAX_SEED
from dtdd.model._network import Network
from dtdd.model._node import TRAFFIC_DEFAULTS, Node
from dtdd.model._scalars import make_fields_native, with_native_arguments
from dtdd.model._settings import ScheduleSettings, given, settings_with
from dtdd.planning._candidates import Candidates, nearby, network_of
from dtdd.planning._routing import ROUTINGS, Routing, TreeLimits
from dtdd.radio._channel import Channel, search_tree
from dtdd.radio._random import Keys, keys_of, uniform
from dtdd.radio._settings import RadioSettings, radio_with


@dataclass(frozen=True, kw_only=True)
class DropSettings:
    """What to drop, on a square of side `side_m`. The defaults are the paper's.

    routing: the paper's "star", or "least-loss" or "optimised" as in `plan`.
    alternatives: how many other stations each UE lists, for handover in a simulation.
    The weights, demands and guarantees are those of every UE.
    """

    relays: int = 4
    ues: int = 10
    donors: int = 1
    side_m: float = 400.0
    wrap_around: bool = True
    relay_distance_m: float = 50.0
    routing: str = "star"
    alternatives: int = 2
    dl_weight: float = 1.0
    ul_weight: float = 1.0
    dl_demand_mbps: float | None = None
    ul_demand_mbps: float | None = None
    dl_min_mbps: float = 0.0
    ul_min_mbps: float = 0.0

    def __post_init__(self) -> None:
        make_fields_native(self)
        for name, least in (("relays", 0), ("ues", 0), ("donors", 1)):
            check_whole(name, getattr(self, name), least, MAX_NODES)
        check_whole("the number of nodes", self.relays + self.ues + self.donors, 1, MAX_NODES)
        check_number("side_m", self.side_m, 1, 1e6)
        check_flag("wrap_around", self.wrap_around)
        check_number("relay_distance_m", self.relay_distance_m, 0, 1e6)
        check_choice("routing", self.routing, ("star", *ROUTINGS))
        check_whole("alternatives", self.alternatives, 0, 10)
        check_node(Node("ue", "ue", **{name: getattr(self, name) for name in TRAFFIC_DEFAULTS}))


def _positions_m(keys: Keys, attempt: int, side_m: float) -> Floats:
    return np.round(side_m * uniform(keys[:, None], 1000 + 2 * attempt + np.arange(2)), 3)


def wrap_of(settings: DropSettings) -> float | None:
    return float(settings.side_m) if settings.wrap_around else None


def unplaced_nodes(settings: DropSettings) -> list[Node]:
    traffic, donors = {name: getattr(settings, name) for name in TRAFFIC_DEFAULTS}, settings.donors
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
    donors, relays = settings.donors, settings.relays
    at, place = _positions_m(keys, 0, settings.side_m), np.arange(len(keys)) % (donors + relays + settings.ues)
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
    choice, (children, first) = np.full(len(channel.nodes), -1), np.unique(links.child, return_index=True)
    choice[children] = first
    return links, choice


def _dropped(settings: DropSettings, radio: RadioSettings, seed: int, scheduling: ScheduleSettings) -> Network:
    check_whole("seed", seed, 0, MAX_SEED)
    wrap_m, keys = wrap_of(settings), keys_of(seed, (node.id for node in unplaced_nodes(settings)))

    def to_donor_m(at_m: Floats, nodes: Ints) -> Floats:
        return np.asarray(search_tree(at_m[: settings.donors] % (wrap_m or np.inf), wrap_m).query(at_m[nodes])[0])

    channel = Channel(placed_nodes(settings, positions_m(settings, keys, to_donor_m)), radio, seed, wrap_m)
    everyone = np.ones(len(channel.nodes), bool)
    if settings.routing != "star":
        frame = ScheduleSettings(
            slots=scheduling.slots, multiplexing=scheduling.multiplexing, fairness=scheduling.fairness
        )
        routing = Routing(channel, nearby(channel, everyone), ~everyone, frame, TreeLimits(), settings.alternatives)
        return (
            routing.route("optimised").network if settings.routing == "optimised" else routing.network(routing.baseline)
        )
    return network_of(channel, *star_links(channel, settings.alternatives), settings.alternatives)


@interruptible
@with_native_arguments
def drop(
    relays: int | None = None,
    ues: int | None = None,
    seed: int = 1,
    *,
    settings: DropSettings | Mapping[str, Any] | None = None,
    radio: RadioSettings | Mapping[str, Any] | None = None,
    scheduling: ScheduleSettings | None = None,
) -> Network:
    """A random network from the paper's channel model. `relays` and `ues` override those of `settings`.

    settings, radio: objects, or dictionaries of some of their fields.
    scheduling: the slots, multiplexing and fairness that optimised routing chooses the tree for.
    """
    if isinstance(settings, Mapping):
        check_names("drop setting", settings, [item.name for item in dataclasses.fields(DropSettings)])
        settings = DropSettings(**settings)
    if not isinstance(settings, DropSettings | None):
        raise InputError(f"settings is {quote(settings)}; give DropSettings, or a dictionary of some of its fields.")
    settings = dataclasses.replace(settings or DropSettings(), **given(relays=relays, ues=ues))
    return _dropped(settings, radio_with(RadioSettings(), radio), seed, settings_with(scheduling))
