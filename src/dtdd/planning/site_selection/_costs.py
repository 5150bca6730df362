"""What a planner asks for: the aim, what each site would cost, and each point's target."""

import dataclasses
import logging
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats
from dtdd.core._errors import InputError
from dtdd.core._spelling import spelt
from dtdd.model._names import DIRECTIONS
from dtdd.model.network._forest import flows_of
from dtdd.model.network._node import Node
from dtdd.model.options._planning import (
    DEFAULT_DL_TARGET_MBPS,
    DEFAULT_DONOR_COST,
    DEFAULT_RELAY_COST,
    DEFAULT_UL_TARGET_MBPS,
    SelectionOptions,
)


class Costs(NamedTuple):
    """Per node. A cost is infinite where the node cannot take that role."""

    as_relay: Floats
    as_donor: Floats
    status: Sequence[str]  # Blank for a UE.

    def has(self, *statuses: str) -> Bools:
        return np.array([status in statuses for status in self.status], bool)

    @property
    def committed(self) -> Floats:
        """What is spent whatever is chosen."""
        return np.where(self.has("required"), np.minimum(self.as_relay, self.as_donor), 0.0)

    @property
    def usual(self) -> float:
        least = np.minimum(self.as_relay, self.as_donor)
        paid = [one for costs in (least, self.as_donor) if (one := costs[np.isfinite(costs) & (costs > 0)]).size]
        return float(np.median(paid[0])) if paid else 1.0


class _Prices:
    """The columns and the options together."""

    def __init__(self, nodes: Sequence[Node], notes: Mapping[str, Mapping[str, Any]], brief: SelectionOptions) -> None:
        self.notes = notes
        self.brief = brief
        self.assumed = dict[str, None]()
        marks_donors = bool(notes.get("donor_cost")) or any(node.role == "donor" for node in nodes)
        self.is_fibre_anywhere = brief.donor_cost is not None or not marks_donors
        listed = [cost for name in ("cost", "relay_cost") for cost in notes.get(name, {}).values() if cost > 0]
        self._usual = float(np.median(listed)) if listed else brief.relay_cost or DEFAULT_RELAY_COST

    def _default(self, role: str) -> float:
        if (given := getattr(self.brief, f"{role}_cost")) is not None:
            return float(given)
        cost = self._usual * (DEFAULT_DONOR_COST / DEFAULT_RELAY_COST if role == "donor" else 1)
        keyword = spelt(f"{role}_cost")
        self.assumed[f"a {role} that the file gives no cost for costs {cost:,.10g}; {keyword} sets that"] = None
        return cost

    def of(self, node: Node) -> tuple[float, float, str]:
        stated = node.role
        other = "relay" if node.role == "donor" else "donor"
        own, second, plain, status = (
            self.notes.get(name, {}).get(node.id) for name in (f"{stated}_cost", f"{other}_cost", "cost", "status")
        )
        own = plain if own is None else own
        has_column = "cost" in self.notes or f"{stated}_cost" in self.notes
        if own is None and has_column and second is not None and "cost" not in self.notes:
            own = math.inf  # It is priced for the other role alone.
        status = status or ("existing" if own == 0 or (own is None and has_column) else "candidate")
        if status == "unavailable":
            return math.inf, math.inf, status
        own = 0.0 if status == "existing" else self._default(stated) if own is None else own
        if second is None:
            may_be_wired = other == "donor" and self.is_fibre_anywhere
            second = max(self._default("donor"), own) if may_be_wired else math.inf
        if stated == "donor":
            return math.inf if status != "candidate" else second, own, status
        return own, math.inf if node.parent else second, status


def costs_of(
    nodes: Sequence[Node], notes: Mapping[str, Mapping[str, Any]], brief: SelectionOptions
) -> tuple[Costs, list[str]]:
    """And what was assumed."""
    prices = _Prices(nodes, notes, brief)
    rows = [(math.inf, math.inf, "") if node.role == "ue" else prices.of(node) for node in nodes]
    as_relay, as_donor, status = zip(*rows, strict=True)
    costs = Costs(np.array(as_relay, float), np.array(as_donor, float), status)
    if not (wired := np.count_nonzero(np.isfinite(costs.as_donor))):
        raise InputError(
            f"no site can be a donor; mark some, give them a donor_cost, or add {spelt('donor_cost', placeholder='C')}."
        )
    counts = ", ".join(f"{name} for {count:,}" for name, count in sorted(Counter(status).items()) if name)
    others = "" if prices.is_fibre_anywhere else f"; {spelt('donor_cost', placeholder='C')} lets any site be one"
    return costs, [f"the sites' status is {counts}, and {wired:,} of them can be donors{others}", *prices.assumed]


def _with_target(node: Node, targets_mbps: Sequence[float]) -> Node:
    changes: dict[str, Any] = {}
    for way, target_mbps in zip(DIRECTIONS, targets_mbps, strict=True):
        demand_mbps = getattr(node, f"{way}_demand_mbps")
        if getattr(node, f"{way}_weight") > 0 and not getattr(node, f"{way}_min_mbps"):
            changes[f"{way}_min_mbps"] = min(target_mbps, math.inf if demand_mbps is None else demand_mbps)
    return dataclasses.replace(node, **changes) if node.role == "ue" and not node.classes else node


def with_targets(nodes: Sequence[Node], brief: SelectionOptions) -> tuple[list[Node], list[str]]:
    """The options fill in what the file leaves open. The usual targets are for when neither gives any."""
    asked = (brief.dl_target_mbps, brief.ul_target_mbps)
    has_own = any(least_mbps for node in nodes if node.role == "ue" for _, _, least_mbps, _ in flows_of(node))
    if has_own or asked != (None, None):
        return [_with_target(node, [float(mbps or 0) for mbps in asked]) for node in nodes], []
    assumed = (
        f"each point's target is {DEFAULT_DL_TARGET_MBPS:g} Mb/s down and {DEFAULT_UL_TARGET_MBPS:g} up; "
        f"{spelt('dl_target_mbps')} and {spelt('ul_target_mbps')} set that"
    )
    return [_with_target(node, (DEFAULT_DL_TARGET_MBPS, DEFAULT_UL_TARGET_MBPS)) for node in nodes], [assumed]


def told(assumed: Sequence[str]) -> str:
    text = "\n".join(["To choose sites:", *(f"  assumed    {line}" for line in assumed)])
    logging.getLogger("dtdd").info("%s", text)
    return text
