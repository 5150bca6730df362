"""The results that site selection adds to a plan."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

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
    """

    cost: float
    cost_bound: float | None
    budget: float | None
    served: float
    sites: tuple[SiteChoice, ...] = field(repr=False)
    unserved: Mapping[str, str] = field(repr=False)
    curve: tuple[CurvePoint, ...] = field(repr=False)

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
        }
