"""What each site would cost as a relay and as a donor, from the site file's columns and the options."""

import logging
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats
from dtdd.core._errors import InputError
from dtdd.core._spelling import spelt
from dtdd.core._text import in_digits
from dtdd.model.network._node import Node
from dtdd.model.options._planning import (
    DEFAULT_DONOR_COST,
    DEFAULT_RELAY_COST,
    SelectionOptions,
)


class SiteCosts(NamedTuple):
    """Each node's cost in each role, and its status. A cost is infinite where the node cannot take that role."""

    as_relay: Floats
    as_donor: Floats
    status: Sequence[str]  # Blank for a UE.

    def has_status(self, *statuses: str) -> Bools:
        """Mark the nodes that have any of these statuses."""
        return np.array([status in statuses for status in self.status], bool)

    @property
    def can_be_relay(self) -> Bools:
        """Whether each node may be built as a relay."""
        return np.isfinite(self.as_relay)

    @property
    def can_be_donor(self) -> Bools:
        """Whether each node may be built as a donor."""
        return np.isfinite(self.as_donor)

    @property
    def committed(self) -> Floats:
        """What is spent on each node whatever is chosen: the cheaper role of a required site."""
        return np.where(self.has_status("required"), np.minimum(self.as_relay, self.as_donor), 0.0)

    @property
    def typical(self) -> float:
        """The search's unit of money: the median positive cost of the sites' cheaper roles, or else of donors, or 1."""
        for costs in (np.minimum(self.as_relay, self.as_donor), self.as_donor):
            positive = costs[np.isfinite(costs) & (costs > 0)]
            if positive.size:
                return float(np.median(positive))
        return 1.0


class _SiteCost(NamedTuple):
    as_relay: float
    as_donor: float
    status: str


class _CostRules:
    """Works out a site's costs from the file's columns, with the options and the defaults for what they leave open."""

    def __init__(
        self, nodes: Sequence[Node], columns: Mapping[str, Mapping[str, Any]], options: SelectionOptions
    ) -> None:
        self._columns = columns
        self._options = options
        self.assumptions = dict[str, None]()  # An ordered set of lines.
        marks_donors = bool(columns.get("donor_cost")) or any(node.role == "donor" for node in nodes)
        self.is_fibre_anywhere = options.donor_cost is not None or not marks_donors
        listed = [cost for name in ("cost", "relay_cost") for cost in columns.get(name, {}).values() if cost > 0]
        self._typical_relay_cost = float(np.median(listed)) if listed else DEFAULT_RELAY_COST

    def _default_cost(self, role: str) -> float:
        """Return the cost of a role where the file gives none. If no option gives it either, note the assumption."""
        option_cost = self._options.donor_cost if role == "donor" else self._options.relay_cost
        if option_cost is not None:
            return float(option_cost)
        cost = self._typical_relay_cost * (DEFAULT_DONOR_COST / DEFAULT_RELAY_COST if role == "donor" else 1)
        keyword = spelt(f"{role}_cost")
        price = in_digits(cost, 10, grouped=True)
        self.assumptions[f"a {role} that the file gives no cost for costs {price}; {keyword} sets that"] = None
        return cost

    def _cell(self, column: str, node: Node) -> Any:
        return self._columns.get(column, {}).get(node.id)

    def site_cost(self, node: Node) -> _SiteCost:
        """Return a station's cost in each role, and its status."""
        role = node.role
        other_role = "relay" if role == "donor" else "donor"
        cost = self._cell(f"{role}_cost", node)
        if cost is None:
            cost = self._cell("cost", node)
        other_cost = self._cell(f"{other_role}_cost", node)
        has_column = "cost" in self._columns or f"{role}_cost" in self._columns
        if cost is None and has_column and other_cost is not None and "cost" not in self._columns:
            cost = math.inf  # It is priced for the other role alone.
        is_free = cost == 0 or (cost is None and has_column)
        status = self._cell("status", node) or ("existing" if is_free else "candidate")
        if status == "unavailable":
            return _SiteCost(math.inf, math.inf, status)
        if status == "existing":
            cost = 0.0
        elif cost is None:
            cost = self._default_cost(role)
        if other_cost is None:
            may_get_fibre = other_role == "donor" and self.is_fibre_anywhere
            other_cost = max(self._default_cost("donor"), cost) if may_get_fibre else math.inf
        if role == "donor":  # One that exists or is required stays a donor.
            return _SiteCost(as_relay=other_cost if status == "candidate" else math.inf, as_donor=cost, status=status)
        return _SiteCost(as_relay=cost, as_donor=math.inf if node.parent else other_cost, status=status)


def _as_installed(listed: _SiteCost, role: str | None) -> _SiteCost:
    """Return a site's costs once it is built in a role. A relay may still be given fibre, at the donor's price."""
    if role is None or listed.status == "unavailable":
        return listed
    return _SiteCost(math.inf, 0.0, "existing") if role == "donor" else _SiteCost(0.0, listed.as_donor, "existing")


def read_site_costs(
    nodes: Sequence[Node],
    columns: Mapping[str, Mapping[str, Any]],
    options: SelectionOptions,
    installed: Mapping[str, str],
) -> tuple[SiteCosts, list[str]]:
    """Return the sites' costs, and a line for each thing that was assumed.

    `columns` holds the site file's costs and statuses, by column name and site id. `installed` has the role of each
    station that an earlier plan built.
    """
    rules = _CostRules(nodes, columns, options)
    rows = [_SiteCost(math.inf, math.inf, "") if node.role == "ue" else rules.site_cost(node) for node in nodes]
    rows = [_as_installed(row, installed.get(node.id)) for node, row in zip(nodes, rows, strict=True)]
    as_relay, as_donor, status = zip(*rows, strict=True)
    costs = SiteCosts(np.array(as_relay, float), np.array(as_donor, float), status)
    possible_donors = np.count_nonzero(costs.can_be_donor)
    if not possible_donors:
        raise InputError(
            f"no site can be a donor; mark some, give them a donor_cost, or add {spelt('donor_cost', placeholder='C')}."
        )
    counts = ", ".join(f"{name} for {count:,}" for name, count in sorted(Counter(status).items()) if name)
    advice = "" if rules.is_fibre_anywhere else f"; {spelt('donor_cost', placeholder='C')} lets any site be one"
    summary = f"the sites' status is {counts}, and {possible_donors:,} of them can be donors{advice}"
    return costs, [summary, *rules.assumptions]


def log_assumptions(assumptions: Sequence[str]) -> str:
    """Log what was assumed in order to choose sites, and return the same text."""
    text = "\n".join(["To choose sites:", *(f"  assumed    {line}" for line in assumptions)])
    logging.getLogger("dtdd").info("%s", text)
    return text
