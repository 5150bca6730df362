"""The settings of a random network."""

from dataclasses import dataclass

from dtdd.core._errors import check_whole
from dtdd.core._limits import LARGEST, MAX_NODES
from dtdd.core._options import Number, OneOf, Options, Switch, WholeNumber, option
from dtdd.model.network._checks import check_node
from dtdd.model.network._node import TRAFFIC_DEFAULTS, Node
from dtdd.model.options._planning import ROUTINGS

_AMOUNT = Number(0, LARGEST)


@dataclass(frozen=True, kw_only=True)
class DropSettings(Options):
    """What to drop, on a square of side `side_m`. The defaults are the paper's.

    routing: the paper's "star", or "least-loss" or "optimised" as in `plan`.
    alternatives: how many other stations each UE lists, for handover in a simulation.
    The weights, demands and guarantees are those of every UE.
    """

    _heading = "The network"

    relays: int = option(4, "How many relays to drop.", WholeNumber(0, MAX_NODES), common=True)
    ues: int = option(10, "How many UEs to drop.", WholeNumber(0, MAX_NODES), common=True)
    donors: int = option(1, "How many donors to drop.", WholeNumber(1, MAX_NODES), common=True)
    side_m: float = option(400.0, "The side of the square that the nodes fall in.", Number(1, 1e6, "M"), common=True)
    wrap_around: bool = option(True, "Join the square's opposite edges.", Switch())
    relay_distance_m: float = option(50.0, "The least distance from a relay to any donor.", Number(0, 1e6))
    routing: str = option(
        "star", "How nodes choose their parents. The paper's rule is star.", OneOf("star", *ROUTINGS), common=True
    )
    alternatives: int = option(2, "How many other stations each UE lists, for handover.", WholeNumber(0, 10))
    dl_weight: float = option(1.0, "The weight of each downlink flow.", _AMOUNT)
    ul_weight: float = option(1.0, "The weight of each uplink flow.", _AMOUNT)
    dl_demand_mbps: float | None = option(None, "The most that each downlink flow wants.", _AMOUNT)
    ul_demand_mbps: float | None = option(None, "The most that each uplink flow wants.", _AMOUNT)
    dl_min_mbps: float = option(0.0, "The rate guaranteed to each downlink flow.", _AMOUNT)
    ul_min_mbps: float = option(0.0, "The rate guaranteed to each uplink flow.", _AMOUNT)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_whole("the number of nodes", self.relays + self.ues + self.donors, 1, MAX_NODES)
        check_node(Node("ue", "ue", **{name: getattr(self, name) for name in TRAFFIC_DEFAULTS}))
