"""Random networks, as in the paper."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dtdd._interrupts import interruptible
from dtdd.model._arrays import Floats
from dtdd.model._checks import check_node
from dtdd.model._errors import InputError, check_choice, check_flag, check_names, check_number, check_whole, quote
from dtdd.model._limits import MAX_NODES, MAX_SEED
from dtdd.model._network import Network
from dtdd.model._node import TRAFFIC_DEFAULTS, Node
from dtdd.model._settings import ScheduleSettings, given, settings_with
from dtdd.planning._candidates import nearby, network_of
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


def _nodes(settings: DropSettings, seed: int, wrap_m: float | None) -> list[Node]:
    donors, relays = settings.donors, settings.relays
    names = ["donor"] if donors == 1 else [f"donor{i + 1}" for i in range(donors)]
    names += [f"relay{i + 1}" for i in range(relays)] + [f"ue{i + 1}" for i in range(settings.ues)]
    keys = keys_of(seed, names)
    at = _positions_m(keys, 0, settings.side_m)
    at[0] = settings.side_m / 2
    tree = search_tree(at[:donors] % (wrap_m or np.inf), wrap_m)
    near = np.arange(donors, donors + relays)
    for attempt in range(1, 2000):
        near = near[tree.query(at[near])[0] <= settings.relay_distance_m]
        if not len(near):
            break
        if attempt == 1999 or (attempt == 20 and len(near) > max(0.8 * relays, 100)):
            raise InputError(
                f"hardly any of the square is over {settings.relay_distance_m:g} m from a donor; "
                "lower relay_distance_m, or raise side_m."
            )
        at[near] = _positions_m(keys[near], attempt, settings.side_m)
    traffic = {name: getattr(settings, name) for name in TRAFFIC_DEFAULTS}
    return [
        Node(name, "donor" if i < donors else "relay", x_m=x, y_m=y)
        if i < donors + relays
        else Node(name, "ue", x_m=x, y_m=y, **traffic)
        for i, (name, (x, y)) in enumerate(zip(names, at.tolist(), strict=True))
    ]


def _dropped(settings: DropSettings, radio: RadioSettings, seed: int, scheduling: ScheduleSettings) -> Network:
    check_whole("seed", seed, 0, MAX_SEED)
    wrap_m = float(settings.side_m) if settings.wrap_around else None
    channel = Channel(_nodes(settings, seed, wrap_m), radio, seed, wrap_m)
    everyone = np.ones(len(channel.nodes), bool)
    if settings.routing != "star":
        frame = ScheduleSettings(
            slots=scheduling.slots, multiplexing=scheduling.multiplexing, fairness=scheduling.fairness
        )
        routing = Routing(channel, nearby(channel, everyone), ~everyone, frame, TreeLimits(), settings.alternatives)
        return (
            routing.route("optimised").network if settings.routing == "optimised" else routing.network(routing.baseline)
        )
    links, choice = nearby(channel, everyone, 1 + settings.alternatives, star=True), np.full(len(everyone), -1)
    children, first = np.unique(links.child, return_index=True)
    choice[children] = first
    return network_of(channel, links, choice, settings.alternatives)


@interruptible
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
