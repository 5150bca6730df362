"""What `plan` returns."""

import dataclasses
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dtdd.analysis._failures import Failure
from dtdd.analysis._rain_availability import LinkInRain, PlanInRain
from dtdd.core._paths import PathLike
from dtdd.core._result import Facts, Result, Tables
from dtdd.core._tables import ColumnTable, table_of_items
from dtdd.core._text import counted, in_digits, money, percent, shown
from dtdd.io.writers._geojson import write_geojson
from dtdd.io.writers._install_rows import install_table, write_install_csv
from dtdd.io.writers._plan_rows import PlanParts, link_table, site_table, write_link_csv, write_plan_kml, write_site_csv
from dtdd.model.network._network import Network, census, forest_of
from dtdd.model.options._planning import AnalysisOptions
from dtdd.model.schedule._derived import bottlenecks, rate_summary, short_of
from dtdd.model.schedule._rows import finite
from dtdd.model.schedule._schedule import Schedule, interference_line
from dtdd.planning.site_selection._outcome import CurvePoint, ReversedChoice, SiteSelection
from dtdd.radio._courses import ASSUMED, DIRECT, REFLECTED, link_courses, ues_without_path

_SOURCES_OF_SIGHT = {
    "geometry": "from the geometry",
    "paths": "from the table of paths",
    "given": "as the table gives it",
    "drawn": "a random draw",
}


class Draw(NamedTuple):
    """The same plan from another seed. The rates are geometric means, and None where there are no flows."""

    seed: int
    coverage: float | None
    dl_mbps: float | None
    ul_mbps: float | None


@dataclass(frozen=True)
class Plan(Result):
    """A routed network and its schedule.

    Its tables are "sites", "links", "install", "flows", "allocations", "failures", "curve", "rain" and "draws".
    The last four have rows only if they were asked for.

    bound: a utility that no tree on the same candidate links can pass, even with flows split over paths.
    gap: how far the mean rate could at most still rise, as in a schedule.
    coverage_mbps: the rate at which a UE counts as covered.
    reading: what was read from the files, and what was assumed.
    line_of_sight: "geometry" from buildings or terrain, "paths" from a table of paths, "given" by a table of links, or
        "drawn" at random.
    rain: the same tree in rain, if a rain rate was given. draws: if they were asked for, starting with this plan.
    selection: which sites to build, if they were to be chosen. failures: worst first, if they were asked for.
    inputs: the files, with their digests, and the arguments that were given.
    why: the plan with one site's choice reversed, if that was asked for.
    """

    network: Network
    schedule: Schedule
    routing: str
    bound: float
    gap: float
    coverage_mbps: float = AnalysisOptions.coverage_mbps
    reading: str = dataclasses.field(default="", repr=False, compare=False)
    line_of_sight: str = "drawn"
    rain: PlanInRain | None = dataclasses.field(default=None, repr=False)
    draws: tuple[Draw, ...] = dataclasses.field(default=(), repr=False)
    selection: SiteSelection | None = None
    failures: tuple[Failure, ...] = dataclasses.field(default=(), repr=False)
    inputs: Mapping[str, str] = dataclasses.field(default_factory=dict, repr=False, compare=False)
    why: ReversedChoice | None = dataclasses.field(default=None, repr=False)

    def __repr__(self) -> str:
        cost = f", cost={in_digits(self.selection.cost, 10)}" if self.selection else ""
        return f"Plan({self.network!r}, uncovered={len(self.uncovered)}{cost}, gap={shown(self.gap, 2)})"

    def _tables(self) -> Tables:
        return {
            "sites": lambda: site_table(parts_of(self)),
            "links": lambda: link_table(parts_of(self)),
            "install": lambda: install_table(parts_of(self)),
            "flows": lambda: self.schedule.table("flows"),
            "allocations": lambda: self.schedule.table("allocations"),
            "failures": lambda: table_of_items(Failure, self.failures),
            "curve": lambda: table_of_items(CurvePoint, self.selection.curve if self.selection else ()),
            "rain": lambda: table_of_items(LinkInRain, self.rain.links if self.rain else ()),
            "draws": lambda: table_of_items(Draw, self.draws),
        }

    def _previews(self) -> Mapping[str, ColumnTable]:
        sites = site_table(parts_of(self))
        heads = ("id", "role", "parent", "load", "dl_rate_mbps", "ul_rate_mbps", *(["cost"] if self.selection else []))
        return {"stations": {head: sites[head][sites["built"] == 1] for head in heads}}

    def _facts(self) -> Facts:
        summary = self.to_dict()
        facts = {"network": census(self.network)}
        if chosen := self.selection:
            bound = "" if chosen.cost_bound is None else f"; no build costs under {money(chosen.cost_bound)}"
            facts |= {"cost": money(chosen.cost) + bound, "demand served": percent(chosen.served)}
        down, up = (shown(statistics["weighted_geometric_mean"]) for statistics in summary["rates_mbps"].values())
        return facts | {
            "coverage": f"{percent(summary['coverage'])} of {counted(summary['ues'], 'UE')}",
            "geometric mean rate": f"{down} Mb/s down, {up} up",
            "line of sight": _SOURCES_OF_SIGHT[self.line_of_sight],
            "interference": interference_line(self.schedule),
        }

    @property
    def unreachable(self) -> tuple[str, ...]:
        """The ids of the nodes that no donor reaches."""
        return tuple(self.network.nodes[i].id for i in np.flatnonzero(forest_of(self.network).depth < 0))

    @property
    def uncovered(self) -> tuple[str, ...]:
        """The ids of the UEs that get less than `coverage_mbps`, in a direction in which they want that much."""
        return tuple(short_of(self.network, self.schedule, self.coverage_mbps))

    def to_dict(self) -> dict[str, Any]:
        """The summary that `dtdd plan --json` prints."""
        nodes = self.network.nodes
        depth = forest_of(self.network).depth.tolist()
        hops = Counter(
            node_hops for node, node_hops in zip(nodes, depth, strict=True) if node.role == "ue" and node_hops > 0
        )
        kinds = Counter(course.kind for course in link_courses(self.network).values())
        roles = Counter(node.role for node in nodes)
        return {
            "routing": self.routing,
            **{f"{role}s": roles[role] for role in ("donor", "relay", "ue")},
            "coverage": 1 - len(self.uncovered) / roles["ue"] if roles["ue"] else None,
            "coverage_mbps": self.coverage_mbps,
            "uncovered": list(self.uncovered),
            "ues_by_hops": {str(count): hops[count] for count in sorted(hops)},
            "unreachable": list(self.unreachable),
            "no_path": ues_without_path(self.network),
            "link_paths": {kind: kinds[kind] for kind in (DIRECT, REFLECTED, ASSUMED)},
            "rates_mbps": rate_summary(self.network, self.schedule),
            "bottlenecks": [
                {"station": station, "mode": mode, "flows": flows}
                for station, mode, flows in bottlenecks(self.schedule)[:10]
            ],
            "utility": finite(self.schedule.utility),
            "bound": finite(self.bound),
            "gap": finite(self.gap),
            "line_of_sight": self.line_of_sight,
            **({"rain": self.rain.to_dict()} if self.rain else {}),
            **({"draws": [draw._asdict() for draw in self.draws]} if self.draws else {}),
            **(self.selection.to_dict() if self.selection else {}),
            **({"failures": [dataclasses.asdict(failure) for failure in self.failures]} if self.failures else {}),
            **({"why": dataclasses.asdict(self.why)} if self.why else {}),
        }

    def write_geojson(self, path: PathLike) -> None:
        """Nodes as points and links as lines, with rates and loads."""
        write_geojson(self.network, self.schedule, path)

    def write_kml(self, path: PathLike) -> None:
        """Sites and links at their heights, for Google Earth."""
        write_plan_kml(parts_of(self), path)

    def write_sites(self, path: PathLike) -> None:
        """A CSV row for each station, UE and site that is not built."""
        write_site_csv(parts_of(self), path)

    def write_links(self, path: PathLike) -> None:
        """A CSV row for each link in use, with its load and margin."""
        write_link_csv(parts_of(self), path)

    def write_install(self, path: PathLike) -> None:
        """A CSV row for each end of each link: where to point, and what signal to expect."""
        write_install_csv(parts_of(self), path)


def parts_of(plan: Plan) -> PlanParts:
    """The parts of a plan that its rows are made from."""
    return PlanParts(plan.network, plan.schedule, plan.selection, plan.rain)
