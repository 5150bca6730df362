"""Each demand point's target rates."""

import dataclasses
import math
from collections.abc import Container, Sequence
from typing import Any

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._spelling import spelt
from dtdd.core._text import counted
from dtdd.model._names import DIRECTIONS
from dtdd.model.network._forest import flows_of
from dtdd.model.network._node import Node
from dtdd.model.options._planning import (
    DEFAULT_DL_TARGET_MBPS,
    DEFAULT_UL_TARGET_MBPS,
    SelectionOptions,
)
from dtdd.planning.routing._problem import Flows
from dtdd.radio._channel import Channel

NOMINAL_MBPS = 1e-3  # Stands in for the target of a flow that has none, since it takes a slot on each hop that it has.


def targets_mbps(channel: Channel) -> Floats:
    """Return the sum of each node's guarantees, as [nodes, 2]. It is positive wherever there is a flow."""
    flows = Flows.from_nodes(channel.nodes)
    target_mbps = np.zeros((len(channel.nodes), 2))
    with_flow = (flows.node, flows.direction)
    np.add.at(target_mbps, with_flow, flows.min_mbps)
    target_mbps[with_flow] = np.maximum(target_mbps[with_flow], NOMINAL_MBPS)
    return target_mbps


def without_nominal(target_mbps: Floats) -> Floats:
    """Return the targets that must be met, with 0 for a flow that has none."""
    return np.where(target_mbps > NOMINAL_MBPS, target_mbps, 0.0)


def _with_target(node: Node, target_mbps: Sequence[float]) -> Node:
    """Give a UE without traffic classes a guarantee, within its demand, in each direction that it uses without one."""
    if node.role != "ue" or node.classes:
        return node
    changes: dict[str, Any] = {}
    for direction, rate_mbps in zip(DIRECTIONS, target_mbps, strict=True):
        demand_mbps = getattr(node, f"{direction}_demand_mbps")
        if getattr(node, f"{direction}_weight") > 0 and not getattr(node, f"{direction}_min_mbps"):
            changes[f"{direction}_min_mbps"] = min(rate_mbps, math.inf if demand_mbps is None else demand_mbps)
    return dataclasses.replace(node, **changes)


def _assumed_of_blanks(nodes: Sequence[Node], option_mbps: Sequence[float | None]) -> list[str]:
    """Return a line for each direction in which neither the file nor an option gives some points a target."""
    lines = []
    for direction, name, rate_mbps in zip(DIRECTIONS, ("downlink", "uplink"), option_mbps, strict=True):
        ues = (node for node in nodes if node.role == "ue")
        blanks = {
            flow.ue
            for node in ues
            for flow, _, min_mbps, _ in flows_of(node)
            if flow.direction == direction and not min_mbps
        }
        if blanks and rate_mbps is None:
            keyword = spelt(f"{direction}_target_mbps")
            lines.append(f"the {name} target is 0 at {counted(len(blanks), 'point')} without one; {keyword} sets that")
    return lines


def with_targets(
    nodes: Sequence[Node], options: SelectionOptions, earlier: Container[str]
) -> tuple[list[Node], list[str]]:
    """Return the nodes with their blank targets filled in from the options, and a line if anything was assumed.

    The default targets apply only if neither the file nor the options give any, and never to the `earlier` UEs of a
    plan that is extended.
    """
    option_mbps = (options.dl_target_mbps, options.ul_target_mbps)
    file_has_targets = any(min_mbps for node in nodes if node.role == "ue" for _, _, min_mbps, _ in flows_of(node))
    if file_has_targets or option_mbps != (None, None):
        target_mbps = [float(rate_mbps or 0) for rate_mbps in option_mbps]
        nodes = [_with_target(node, target_mbps) for node in nodes]
        return nodes, _assumed_of_blanks(nodes, option_mbps)
    assumption = (
        f"each point's target is {DEFAULT_DL_TARGET_MBPS:g} Mb/s down and {DEFAULT_UL_TARGET_MBPS:g} up; "
        f"{spelt('dl_target_mbps')} and {spelt('ul_target_mbps')} set that"
    )
    default_mbps = (DEFAULT_DL_TARGET_MBPS, DEFAULT_UL_TARGET_MBPS)
    filled = [node if node.id in earlier else _with_target(node, default_mbps) for node in nodes]
    return filled, [] if filled == list(nodes) and earlier else [assumption]
