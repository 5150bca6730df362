"""The results that site selection adds to a plan."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from dtdd.model.network._changes import NodeChange

CAUSES = {
    "indoors": "it stands inside a building",
    "no path": "no path, direct or reflected, was found from it to any site in range",
    "no link": "no site that can be built has a link that carries its target",
    "no backhaul": "no chain of links that carry its target leads from a donor to a site that reaches it",
    "hops": "every such chain has more hops than are allowed",
    "budget": "the budget does not stretch to it",
    "no room": "the search found no build with time for it beside the others; there may be one",
    "no second parent": "no build was found that serves it with second parents; there may be one",
}
UNPROVEN_CAUSES = frozenset({"budget", "no room", "no second parent"})
_PROOF_TOLERANCE = 1e-5


@dataclass(frozen=True, slots=True)
class SiteChoice:
    """A candidate site, with whether it is built and at what cost.

    role: "donor" or "relay" if it is built, else None. cost: what the build spends on it.
    status: "existing", "required", "candidate" or "unavailable".
    relay_cost, donor_cost: None where it cannot take that role.
    """

    id: str
    role: str | None
    status: str
    cost: float
    relay_cost: float | None
    donor_cost: float | None
    x_m: float | None
    y_m: float | None
    latitude: float | None
    longitude: float | None
    height_m: float | None


class CurvePoint(NamedTuple):
    """One point of the curve of coverage against cost: the best scheduled build within a budget.

    served: the share of all targets, by Mb/s, that it meets.
    """

    budget: float
    cost: float
    served: float
    points_served: int
    donors: int
    relays: int


@dataclass(frozen=True, kw_only=True)
class SiteSelection:
    """The sites chosen for a plan, with their cost and the demand that they serve.

    cost_bound: no build that serves the same points costs less. None under a budget.
    served: the share of all targets, by Mb/s, that is met.
    unserved: each point that is left out, with its cause. docs/selection.md lists the causes.
    curve: cost against coverage, if it was asked for.
    oversubscription: each served point gets one part in so many of its target at once, and all of it alone.
    mounted: how many antennas had their spots chosen, before the sites were. The bound holds for those spots.
    added, changes: where an earlier build is extended, the new stations, and what must be redone at the old nodes.
        Otherwise None.
    """

    cost: float
    cost_bound: float | None
    budget: float | None
    served: float
    sites: tuple[SiteChoice, ...] = field(repr=False)
    unserved: Mapping[str, str] = field(repr=False)
    curve: tuple[CurvePoint, ...] = field(repr=False)
    oversubscription: float = field(default=1.0, repr=False)
    mounted: int = field(default=0, repr=False)
    added: tuple[str, ...] | None = field(default=None, repr=False)
    changes: tuple[NodeChange, ...] | None = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the selection as plain data for JSON. Of the sites, it lists only those that are built."""
        return {
            "cost": self.cost,
            **({"cost_bound": self.cost_bound} if self.budget is None else {"budget": self.budget}),
            "served": self.served,
            "built": [asdict(site) for site in self.sites if site.role],
            "unserved": [
                {"id": name, "cause": cause, "reason": CAUSES[cause]} for name, cause in self.unserved.items()
            ],
            **({"curve": [point._asdict() for point in self.curve]} if self.curve else {}),
            **({"oversubscription": self.oversubscription} if self.oversubscription > 1 else {}),
            **({"mounted": self.mounted} if self.mounted else {}),
            **({} if self.added is None else {"added": list(self.added)}),
            **({} if self.changes is None else {"changes": [change._asdict() for change in self.changes]}),
        }


def meets_bound(cost: float, cost_bound: float | None) -> bool:
    """Whether a bound proves a cost to be the least."""
    return cost_bound is not None and cost <= cost_bound * (1 + _PROOF_TOLERANCE)


@dataclass(frozen=True, kw_only=True)
class ReversedChoice:
    """The best build that was found with the choice of one site reversed, beside the plan's.

    is_built: the plan builds the site, so the other build does without it. Otherwise that must have it.
    dependants: the stations and UEs whose path to a donor passes the site in the plan.
    cost, cost_bound, served: the other build's, as in `SiteSelection`. The changes are from the plan to it.
    added, removed: the stations that only it has, and that only the plan has. gained, lost: the same for served UEs.
    is_proven: both builds are proven to serve all that they can, at the least cost.
    obstacle: for a site that the plan does not build, "budget" if none was found that pays for it, and the figures are
        then the plan's own; or "no backhaul" if it is paid for and no donor reaches it. Otherwise None.
    """

    site: str
    is_built: bool
    dependants: tuple[str, ...]
    cost: float
    cost_bound: float | None
    cost_change: float
    served: float
    served_change: float
    added: tuple[str, ...]
    removed: tuple[str, ...]
    gained: tuple[str, ...]
    lost: tuple[str, ...]
    is_proven: bool
    obstacle: str | None = None
