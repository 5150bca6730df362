"""What to build, and what happens when it breaks, as tables."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from dtdd.analysis._failures import Failure
from dtdd.core._text import Sheet, counted, left_out, listed, money, percent, printable, shown
from dtdd.model.network._network import Network
from dtdd.planning.site_selection._outcome import CAUSES, SiteSelection


def _proof(selection: SiteSelection) -> tuple[str, str]:
    if selection.cost_bound is None:
        return "budget", money(selection.budget or 0.0)
    if selection.cost <= selection.cost_bound * (1 + 1e-5):
        return "bound", "proven: no build that serves these points costs less"
    saving = percent(1 - selection.cost_bound / selection.cost)
    return (
        "bound",
        f"no build that serves these points costs under {money(selection.cost_bound)}, which is {saving} less",
    )


def build_sheet(selection: SiteSelection) -> Sheet:
    """The cost of a build, its bound, and the demand that it serves."""
    roles = Counter(site.role for site in selection.sites)
    lost = len(selection.unserved)
    existing = sum(site.status == "existing" for site in selection.sites)
    stations = f"{counted(roles['donor'], 'donor')} and {counted(roles['relay'], 'relay')}"
    stations += f", chosen from {counted(len(selection.sites), 'site')}"
    if existing:
        stations += f"; {existing:,} are there already"
    demand = "every target is met"
    if lost:
        demand = f"{percent(selection.served)} is served; {counted(lost, 'point')} left out"
    rows = [("cost", money(selection.cost)), _proof(selection), ("stations", stations), ("demand", demand)]
    return Sheet("What to build", rows=rows)


def unserved_sheet(selection: SiteSelection) -> Sheet:
    """The demand points that a build leaves out, by cause."""
    by_cause = defaultdict(list)
    for name, cause in selection.unserved.items():
        by_cause[cause].append(name)
    rows = [(listed(by_cause[cause], "point"), text) for cause, text in CAUSES.items() if cause in by_cause]
    return Sheet("Demand that is not served", ("where", "why"), rows)


def curve_sheet(selection: SiteSelection) -> Sheet:
    """The demand that is served at each of several budgets."""
    rows = [
        (
            money(point.budget),
            money(point.cost),
            percent(point.served),
            *(f"{count:,}" for count in (point.points_served, point.donors, point.relays)),
        )
        for point in selection.curve
    ]
    return Sheet(
        "Cost against coverage", ("budget", "cost", "demand served", "points", "donors", "relays"), rows, range(6)
    )


def stations_sheet(selection: SiteSelection, max_rows: int | None) -> Sheet:
    """The sites to build, donors first."""
    built = sorted((site for site in selection.sites if site.role), key=lambda site: site.role or "")
    rows = [(printable(site.id, 40), site.role or "", site.status, money(site.cost)) for site in built[:max_rows]]
    return Sheet("Stations", ("site", "role", "status", "cost"), rows, (3,), left_out(len(built), max_rows, "stations"))


def materials_sheet(selection: SiteSelection, network: Network) -> Sheet:
    """The count and cost of each kind of station and equipment."""
    costs = defaultdict(list)
    for site in (site for site in selection.sites if site.role):
        state = "new"
        if site.status == "existing":
            state = "existing, given fibre" if site.cost else "existing"
        costs[f"{site.role}, {state}", network[site.id].equipment or "default radio"].append(site.cost)
    rows = [(*item, f"{len(item_costs):,}", money(sum(item_costs))) for item, item_costs in sorted(costs.items())]
    total = ("total", "", f"{sum(map(len, costs.values())):,}", money(selection.cost))
    return Sheet("Bill of materials", ("item", "equipment", "count", "cost"), [*rows, total], (2, 3))


def selection_sheets(selection: SiteSelection, max_rows: int | None) -> list[Sheet]:
    """All of a site selection's tables, for the terminal."""
    sheets = [build_sheet(selection), stations_sheet(selection, max_rows)]
    if selection.unserved:
        sheets.append(unserved_sheet(selection))
    if selection.curve:
        sheets.append(curve_sheet(selection))
    return sheets


def _failure_row(failure: Failure) -> list[str]:
    mark = "~" if failure.is_estimate else ""
    rates = [
        f"{shown(before)} to {mark}{shown(after)}" if before is not None else "-"
        for before, after in ((failure.dl_before_mbps, failure.dl_mbps), (failure.ul_before_mbps, failure.ul_mbps))
    ]
    cut_off = ", ".join(printable(name, 18) for name in failure.cut_off[:3])
    if len(failure.cut_off) > 3:
        cut_off += ", ..."
    below_target = f"{len(failure.undecided):,}?" if failure.undecided else f"{len(failure.below_target):,}"
    counts = [f"{failure.ues_behind:,}", f"{len(failure.cut_off):,}", mark + below_target]
    return [printable(failure.station, 30), failure.kind, *counts, *rates, cut_off]


def failures_sheet(failures: Sequence[Failure], max_rows: int | None) -> Sheet:
    """What each failure does to the UEs behind it."""
    critical = sum(bool(failure.cut_off) for failure in failures)
    notes = [
        f"{critical:,} of the {len(failures):,} are single points of failure: they cut some UE off.",
        "Each rate is the mean over the UEs behind the loss, before it and after rerouting.",
    ]
    if any(failure.is_estimate for failure in failures):
        notes.append("~ marks an estimate, which --exact-failures replaces with a schedule.")
    if any(failure.undecided for failure in failures):
        notes.append("? marks targets that may yet be met, as the search gave up; a higher --work-limit may settle it.")
    notes.append(left_out(len(failures), max_rows, "failures"))
    heads = ("at", "loss of", "UEs behind", "cut off", "below target", "DL Mb/s", "UL Mb/s", "who is cut off")
    rows = [_failure_row(failure) for failure in failures[:max_rows]]
    return Sheet("Failures, worst first", heads, rows, range(2, 7), " ".join(filter(None, notes)))
