"""`compare`: what changed between two plans."""

import dataclasses
import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dtdd.api._coupling import with_coupling_read
from dtdd.api._plan_result import Plan
from dtdd.core._errors import DtddWarning, check_names, naming, some, warn
from dtdd.core._paths import PathLike
from dtdd.core._result import Facts, Result, Tables
from dtdd.core._tables import table_of_items, table_of_rows
from dtdd.core._text import listed, money
from dtdd.io.gis._mixed_rows import carried_over
from dtdd.io.gis._systems import central_point, degrees_to_plane
from dtdd.io.readers.planning._earlier_plan import EarlierPlan, read_earlier_plan
from dtdd.model._coupling import GEOMETRY, NO_COUPLING
from dtdd.model.network._changes import NodeChange, node_changes, stations_added
from dtdd.model.network._network import Network
from dtdd.model.options._scheduling import SETTING_NAMES, settings_with
from dtdd.model.schedule._derived import carried_mbps
from dtdd.model.schedule._schedule import Schedule
from dtdd.runtime._interrupts import interruptible
from dtdd.scheduling.dispatch._best_effort import schedule_best_effort

MIN_RATE_CHANGE = 0.05  # A UE's rates may differ by this share, and still count as the same.
OUTCOMES = ("newly served", "gains", "same", "loses", "no longer served", "not served")
_MAX_SHIFT_M = 25.0  # A subscriber may stand elsewhere on its roof.
_MAX_GRID_SHIFT_M = 1.0


class UeChange(NamedTuple):
    """One UE's rates in two plans. They are 0 where it is not served, and None in a plan that does not have it.

    outcome: "newly served", "no longer served" or "not served"; or else it "gains", "loses" or stays the "same", by
        whether the geometric mean of its rates changes by over 5%.
    """

    id: str
    outcome: str
    dl_before_mbps: float | None
    dl_after_mbps: float | None
    ul_before_mbps: float | None
    ul_after_mbps: float | None


@dataclass(frozen=True, kw_only=True)
class Comparison(Result):
    """What changed from one plan to another. Its tables are "ues", "changes" and "links".

    before, after: the two networks.
    added, removed: the sorted ids of the stations that only the second has, and that only the first has.
    links_added, links_removed: the same for links, each as its parent and its child.
    changes: what must be redone at the nodes that both have.
    cost_before, cost_after: of all that each has built, at its own prices. None where those do not say.
    ues: every UE of either plan.
    """

    before: Network
    after: Network
    added: tuple[str, ...]
    removed: tuple[str, ...]
    links_added: tuple[tuple[str, str], ...] = dataclasses.field(repr=False)
    links_removed: tuple[tuple[str, str], ...] = dataclasses.field(repr=False)
    changes: tuple[NodeChange, ...] = dataclasses.field(repr=False)
    cost_before: float | None
    cost_after: float | None
    ues: tuple[UeChange, ...] = dataclasses.field(repr=False)

    @property
    def cost_change(self) -> float | None:
        """How much more the second plan costs than the first."""
        return None if self.cost_before is None or self.cost_after is None else self.cost_after - self.cost_before

    def to_dict(self) -> dict[str, Any]:
        """What `dtdd compare --json` prints."""
        return {
            "added": list(self.added),
            "removed": list(self.removed),
            "cost_before": self.cost_before,
            "cost_after": self.cost_after,
            "cost_change": self.cost_change,
            "links_added": [{"from": parent, "to": child} for parent, child in self.links_added],
            "links_removed": [{"from": parent, "to": child} for parent, child in self.links_removed],
            "changes": [change._asdict() for change in self.changes],
            "ues": [ue._asdict() for ue in self.ues],
        }

    def _tables(self) -> Tables:
        links = [(*link, "added") for link in self.links_added] + [(*link, "removed") for link in self.links_removed]
        heads = ("from", "to", "change")
        return {
            "ues": lambda: table_of_items(UeChange, self.ues),
            "changes": lambda: table_of_items(NodeChange, self.changes),
            "links": lambda: table_of_rows(heads, links, heads),
        }

    def _facts(self) -> Facts:
        costs = ("not known" if cost is None else money(cost) for cost in (self.cost_before, self.cost_after))
        return {
            "cost": " to ".join(costs),
            "added": listed(self.added, "station"),
            "removed": listed(self.removed, "station"),
        }


def positions_on_one_plane(before: Network, after: Network) -> tuple[dict[str, Any], dict[str, Any]]:
    """By id, the positions of each network's nodes that have one, on the plane of the second."""
    placed = [[node for node in network.nodes if node.x_m is not None] for network in (before, after)]
    nodes = placed[0] + placed[1]
    at_m = np.array([(node.x_m, node.y_m) for node in nodes], float).reshape(-1, 2)
    degrees = np.array([(node.longitude, node.latitude) for node in nodes], float).reshape(-1, 2)
    first = len(placed[0])
    if all(placed) and not np.isnan(degrees).any():
        at_m[:first] = np.nan
        at_m = carried_over(degrees_to_plane(degrees, central_point(degrees)), at_m)
    ids = [node.id for node in nodes]
    return dict(zip(ids[:first], at_m[:first], strict=True)), dict(zip(ids[first:], at_m[first:], strict=True))


def _at_other_places(before: EarlierPlan, after: EarlierPlan) -> set[str]:
    """The ids that may stand for different nodes in two plans, with a warning if there are any."""
    before_m, after_m = positions_on_one_plane(before.network, after.network)
    shifted = [
        name
        for name in before_m
        if name in after_m
        and math.dist(before_m[name], after_m[name])
        > (_MAX_GRID_SHIFT_M if name in before.saved.grid else _MAX_SHIFT_M)
    ]
    if shifted:
        warn(
            f"nodes are matched by id, but {some(shifted)} are at other places in {after.source} than in "
            f"{before.source}."
        )

    return set(shifted)


def _schedule_of(plan: EarlierPlan, changes: dict[str, Any]) -> Schedule:
    """Schedule a saved plan with the settings and coupling that it was made with, but for some changes."""
    settings = settings_with(plan.settings(), **changes)
    if settings.coupling is None:
        links = (node for node in plan.network.nodes if node.parent)
        is_modelled = plan.network.channel and plan.saved.link_rows is None and all(node.dl_budget for node in links)
        settings = settings_with(settings, coupling=plan.saved.coupling or (GEOMETRY if is_modelled else NO_COUPLING))
    with naming(plan.source), warnings.catch_warnings(action="ignore", category=DtddWarning):
        network, schedule, _ = schedule_best_effort(plan.network, with_coupling_read(settings))
    if network is not plan.network:
        warn(
            f"{plan.source}: its guarantees are not all met under these settings, so its rates are the best that were "
            "found; give the frame and the coupling that it was planned with."
        )
    return schedule


def _rates_mbps(given: Any, plan: EarlierPlan, changes: dict[str, Any]) -> dict[str, list[float]]:
    """By id, each UE's two rates: in a Plan's own schedule, unless there are changes to its settings."""
    network = plan.network
    schedule = given.schedule if isinstance(given, Plan) and not changes else _schedule_of(plan, changes)
    pairs = zip(network.nodes, carried_mbps(network, schedule).tolist(), strict=True)
    return {node.id: rates_mbps for node, rates_mbps in pairs if node.role == "ue"}


def _outcome(before_mbps: list[float], after_mbps: list[float]) -> str:
    if not any(before_mbps):
        return "newly served" if any(after_mbps) else "not served"
    if not any(after_mbps):
        return "no longer served"
    pairs = [(old, new) for old, new in zip(before_mbps, after_mbps, strict=True) if old or new]
    ratio = math.prod(new / old if old else math.inf for old, new in pairs) ** (1 / len(pairs))
    if abs(ratio - 1) <= MIN_RATE_CHANGE:
        return "same"
    return "gains" if ratio > 1 else "loses"


def _ue_change(name: str, before_mbps: list[float] | None, after_mbps: list[float] | None) -> UeChange:
    dl_before, ul_before = before_mbps or (None, None)
    dl_after, ul_after = after_mbps or (None, None)
    outcome = _outcome(before_mbps or [0.0, 0.0], after_mbps or [0.0, 0.0])
    return UeChange(name, outcome, dl_before, dl_after, ul_before, ul_after)


def _links_of(network: Network) -> set[tuple[str, str]]:
    return {(node.parent, node.id) for node in network.nodes if node.parent}


@interruptible
def compare(before: PathLike | Network | Plan, after: PathLike | Network | Plan, **changes: Any) -> Comparison:
    """Say what changed between two plans: stations, links, cost, and who gains or loses. Nodes are matched by id.

    before, after: each a Plan, its network, or the file that `plan -o` saved. A network is scheduled again, with the
        settings that it was planned with.
    changes: fields of ScheduleSettings, such as slots=20, with which to schedule both in place of their own.
    """
    check_names("setting", changes, SETTING_NAMES)
    old, new = (read_earlier_plan(given.network if isinstance(given, Plan) else given) for given in (before, after))
    shifted = _at_other_places(old, new)
    old_mbps = _rates_mbps(before, old, changes)
    new_mbps = _rates_mbps(after, new, changes)
    old_links = _links_of(old.network)
    new_links = _links_of(new.network)
    return Comparison(
        before=old.network,
        after=new.network,
        added=stations_added(old.network, new.network),
        removed=stations_added(new.network, old.network),
        links_added=tuple(sorted(new_links - old_links)),
        links_removed=tuple(sorted(old_links - new_links)),
        changes=tuple(change for change in node_changes(old.network, new.network) if change.id not in shifted),
        cost_before=old.total_cost(),
        cost_after=new.total_cost(),
        ues=tuple(_ue_change(name, old_mbps.get(name), new_mbps.get(name)) for name in sorted(old_mbps | new_mbps)),
    )
