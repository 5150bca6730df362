"""A node of a network, and what hangs on it."""

from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, NamedTuple

ROLES = ("donor", "relay", "ue")
LINK_STATES = ("los", "nlos", "outage")
TRAFFIC_DEFAULTS: dict[str, float | None] = {
    "dl_weight": 1.0,
    "ul_weight": 1.0,
    "dl_demand_mbps": None,
    "ul_demand_mbps": None,
    "dl_min_mbps": 0.0,
    "ul_min_mbps": 0.0,
}


@dataclass(frozen=True, slots=True)
class TrafficClass:
    """One of several kinds of traffic at a UE. Each class has its own downlink and uplink flow."""

    name: str
    _: KW_ONLY
    dl_weight: float = 1.0
    ul_weight: float = 1.0
    dl_demand_mbps: float | None = None
    ul_demand_mbps: float | None = None
    dl_min_mbps: float = 0.0
    ul_min_mbps: float = 0.0


@dataclass(frozen=True, slots=True, kw_only=True)
class LinkBudget:
    """How one direction of a link came by its capacity. What is not known is None."""

    state: str | None = None
    distance_m: float | None = None
    path_loss_db: float | None = None
    tx_gain_db: float | None = None
    rx_gain_db: float | None = None
    interference_dbm: float | None = None
    noise_dbm: float | None = None
    sinr_db: float | None = None
    margin_db: float | None = None


@dataclass(frozen=True, slots=True)
class Alternative:
    """Another station that a UE could move to when its link is blocked."""

    parent: str
    dl_capacity_mbps: float
    ul_capacity_mbps: float


@dataclass(frozen=True, slots=True)
class Node:
    """A donor, relay or UE, with the link to its parent. The fields are the network file's columns."""

    id: str
    role: str
    parent: str | None = None
    dl_capacity_mbps: float | None = None
    ul_capacity_mbps: float | None = None
    _: KW_ONLY
    dl_weight: float = 1.0
    ul_weight: float = 1.0
    dl_demand_mbps: float | None = None
    ul_demand_mbps: float | None = None
    dl_min_mbps: float = 0.0
    ul_min_mbps: float = 0.0
    classes: tuple[TrafficClass, ...] = ()
    multiplexing: str | None = None
    x_m: float | None = None
    y_m: float | None = None
    height_m: float | None = None
    latitude: float | None = None
    longitude: float | None = None
    power_dbm: float | None = None
    noise_figure_db: float | None = None
    array: str | None = None
    dl_budget: LinkBudget | None = None
    ul_budget: LinkBudget | None = None
    alternatives: tuple[Alternative, ...] = ()
    azimuth_deg: float | None = None
    tilt_deg: float | None = None
    panels: int | None = None
    equipment: str | None = None

    def __repr__(self) -> str:
        given = (item.name for item in fields(self) if getattr(self, item.name) != item.default)
        return f"Node({', '.join(f'{name}={getattr(self, name)!r}' for name in given)})"


def with_guarantees_scaled(node: Node, factor: float) -> Node:
    """A node with each of its guarantees multiplied. They are rounded, so that the inverse factor restores them."""

    def scaled(traffic: Node | TrafficClass) -> dict[str, Any]:
        return {name: float(f"{factor * getattr(traffic, name):.{digits}g}") for name in ("dl_min_mbps", "ul_min_mbps")}

    if factor == 1 or node.role != "ue":
        return node
    digits = 12 if factor > 1 else 17
    return replace(node, **scaled(node), classes=tuple(replace(one, **scaled(one)) for one in node.classes))


class FlowId(NamedTuple):
    """Names a flow: its UE, "dl" or "ul", and its traffic class if it has one."""

    ue: str
    direction: str
    traffic_class: str | None = None

    def __str__(self) -> str:
        return f"{self.ue} {self.direction}" + (f" {self.traffic_class}" if self.traffic_class else "")
