"""From candidate sites to a build that is scheduled."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats
from dtdd.core._errors import InfeasibleError, InputError, some, warn
from dtdd.core._limits import MAX_SELECTION_NODES
from dtdd.model.options._planning import RoutingOptions, SelectionOptions
from dtdd.model.options._scheduling import ScheduleSettings, settings_with
from dtdd.model.schedule._rows import finite
from dtdd.planning.candidates._sectors import facing_every_way
from dtdd.planning.candidates._sources import LinkSources, gathered, warn_of_tree, weatherproof, with_coupling
from dtdd.planning.routing._routing import RoutedNetwork, RoutingState
from dtdd.planning.site_selection._causes import causes
from dtdd.planning.site_selection._checking import Builder
from dtdd.planning.site_selection._choosing import Chooser, ScheduledDeployment
from dtdd.planning.site_selection._costs import Costs
from dtdd.planning.site_selection._derating import CapacityDerating
from dtdd.planning.site_selection._instance import Deployment, SelectionTask
from dtdd.planning.site_selection._outcome import CAUSES, CurvePoint, SiteChoice, SiteSelection
from dtdd.planning.site_selection._reach import hoped_mbps, in_reach, targets_mbps
from dtdd.planning.site_selection.kernels._build import DONOR, RELAY
from dtdd.radio._channel import Channel


class _Prepared(NamedTuple):
    task: SelectionTask
    chooser: Chooser
    hoped_mbps: Floats


def _prepared(
    channel: Channel,
    sources: LinkSources,
    costs: Costs,
    settings: ScheduleSettings,
    limits: RoutingOptions,
    brief: SelectionOptions,
) -> _Prepared:
    may_hang = np.isfinite(costs.as_relay).tolist()
    channel = channel.with_nodes(
        [dataclasses.replace(n, role="relay") if may else n for n, may in zip(channel.nodes, may_hang, strict=True)]
    )
    unaimed = channel.with_nodes(facing_every_way(channel))
    target_mbps = targets_mbps(channel)
    links, pinned = gathered(unaimed, sources._replace(rain=None), functools.partial(in_reach, target_mbps=target_mbps))
    links, coupling, measured = with_coupling(channel, sources, links, settings)
    settings = settings_with(settings, coupling=coupling)
    task = SelectionTask(unaimed, links, costs, target_mbps, settings, limits, brief.second_parent)
    builder = Builder(task, channel, sources, pinned, measured)
    hoped = hoped_mbps(unaimed, links) if builder.aims else CapacityDerating.at_first(task).capacity_mbps
    is_allowed: Bools = np.ones(len(hoped), bool)
    if sources.rain:
        is_allowed = weatherproof(unaimed, links, sources.rain, np.isfinite(costs.as_donor))
    return _Prepared(task, Chooser(task, builder, hoped, is_allowed), hoped)


def _served(task: SelectionTask, tree: Deployment) -> float:
    return task.served_mbps(tree) / whole if (whole := float(task.target_mbps.sum())) else 1.0


def _point(task: SelectionTask, budget: float, found: ScheduledDeployment | None) -> CurvePoint:
    tree = found.built.tree if found else Deployment.none(len(task.channel.nodes))
    counts = (tree.link[task.channel.is_ue] >= 0, tree.role == DONOR, tree.role == RELAY)
    return CurvePoint(budget, task.cost_of(tree), _served(task, tree), *(int(own.sum()) for own in counts))


def _curve(
    task: SelectionTask, chooser: Chooser, top: ScheduledDeployment, unlimited: Deployment, count: int
) -> tuple[CurvePoint, ...]:
    """Even steps up to the plan's own cost. A step keeps the best of all builds that it can pay for."""
    least = math.fsum(task.costs.committed)
    most = task.cost_of(top.built.tree)
    points = [_point(task, most, top)]
    for step in range(1, count if most > least else 0):
        chooser.progress.stage = f"Cost against coverage, step {step} of {count - 1}"
        budget = least + (most - least) * step / count
        points.append(_point(task, budget, chooser.within(budget, unlimited)))
    return tuple(
        max((p for p in points if p.cost <= budget), key=lambda p: (p.served, -p.cost))._replace(budget=budget)
        for budget in sorted(point.budget for point in points)
    )


def _sites(task: SelectionTask, tree: Deployment) -> tuple[SiteChoice, ...]:
    costs = task.costs
    channel = task.channel
    spent = task.costs_in(tree).tolist()
    return tuple(
        SiteChoice(
            node.id, (None, "relay", "donor")[tree.role[i]], costs.status[i], spent[i],
            finite(float(costs.as_relay[i])), finite(float(costs.as_donor[i])),
            node.x_m, node.y_m, node.latitude, node.longitude, float(channel.height_m[i]),
        )
        for i, node in enumerate(channel.nodes)
        if node.role != "ue"
    )  # fmt: skip


def _nothing_built(task: SelectionTask, unserved: dict[str, str], budget: float | None) -> InfeasibleError:
    least = float(task.costs.as_donor.min())
    if budget is not None and least > budget:
        return InfeasibleError(
            f"the budget of {budget:,.10g} pays for no donor, as the cheapest costs {least:,.10g}; raise it.",
            proven=True,
        )
    (name, cause), *_ = unserved.items()
    proven = not {"budget", "no room", "no second parent"} & set(unserved.values())
    return InfeasibleError(
        f"no point is served, so there is nothing to build. Of {some([name])}: {CAUSES[cause]}. Lower the targets, add "
        "sites, or allow more money or slots.",
        proven=proven,
    )


def _check(channel: Channel, costs: Costs, budget: float | None) -> None:
    if len(channel.nodes) > MAX_SELECTION_NODES:
        raise InputError(
            f"{len(channel.nodes):,} sites and points are past the limit of {MAX_SELECTION_NODES:,} for choosing "
            "sites; split the area."
        )
    if budget is not None and (least := math.fsum(costs.committed)) > budget:
        raise InfeasibleError(
            f"the required sites cost {least:,.10g}, which is past the budget of {budget:,.10g}; raise it.", proven=True
        )


def _chosen(
    task: SelectionTask, chooser: Chooser, budget: float | None
) -> tuple[ScheduledDeployment | None, Deployment]:
    """And a build without a budget. Money that would serve everyone is not all spent."""
    rough = chooser.rough()
    is_ue = task.channel.is_ue
    if budget is None:
        chooser.bound(rough)  # So that progress can show the gap.
        found = chooser.cheapest()
        return found, found.built.tree if found else Deployment.none(len(is_ue))
    if budget >= chooser.bound(rough) and (found := chooser.cheapest()):
        rough = found.built.tree
        if task.cost_of(rough) <= budget:
            return found, rough
    return chooser.within(budget, rough), rough


def _standing(found: ScheduledDeployment) -> RoutingState:
    built = found.built
    routed = RoutedNetwork(built.choice, built.network, found.schedule)
    return RoutingState(built.routing, built.stated, routed, built.network_for, built.settings)


def select(
    channel: Channel,
    sources: LinkSources,
    costs: Costs,
    settings: ScheduleSettings,
    limits: RoutingOptions,
    brief: SelectionOptions,
) -> tuple[RoutingState, SiteSelection]:
    _check(channel, costs, budget := brief.budget)
    task, chooser, hoped = _prepared(channel, sources, costs, settings, limits, brief)
    found, unlimited = _chosen(task, chooser, budget)
    tree = found.built.tree if found else Deployment.none(len(channel.nodes))
    unserved = causes(task, hoped, tree, unlimited)
    if found is None:
        raise _nothing_built(task, unserved, budget)
    if lost := [name for name, cause in unserved.items() if cause != "budget"]:
        warn(f"{len(lost):,} of the points are not served: {some(lost)}. The plan gives the cause for each.")
    selection = SiteSelection(
        cost=task.cost_of(tree),
        cost_bound=chooser.bound(tree) if budget is None else None,
        budget=None if budget is None else float(budget),
        served=_served(task, tree),
        sites=_sites(task, tree),
        unserved=unserved,
        curve=_curve(task, chooser, found, unlimited, brief.curve) if brief.curve else (),
    )
    built = found.built
    used = built.routing.choices.links.take(built.choice[built.choice >= 0])
    warn_of_tree(
        task.channel, used._replace(child=built.kept[used.child], parent=built.kept[used.parent]), sources.rows
    )
    return _standing(found), selection
