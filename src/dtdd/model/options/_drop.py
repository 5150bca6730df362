"""The settings of a random network."""

from dataclasses import dataclass

from dtdd.core._errors import check_choice, check_flag, check_number, check_whole
from dtdd.core._limits import MAX_NODES
from dtdd.core._scalars import make_fields_native
from dtdd.model.network._checks import check_node
from dtdd.model.network._node import TRAFFIC_DEFAULTS, Node
from dtdd.planning.routing._routing import ROUTINGS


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
