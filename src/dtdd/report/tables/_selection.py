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
    roles = Counter(site.role for site in selection.sites)
    lost = len(selection.unserved)
    existing = sum(site.status == "existing" for site in selection.sites)
    stations = f"{counted(roles['donor'], 'donor')} and {counted(roles['relay'], 'relay')}"
    rows = [
        ("cost", money(selection.cost)),
        _proof(selection),
        (
            "stations",
            f"{stations}, chosen from {counted(len(selection.sites), 'site')}"
            + f"; {existing:,} are there already" * bool(existing),
        ),
        (
            "demand",
            f"{percent(selection.served)} is served; {counted(lost, 'point')} left out"
            if lost
            else "every target is met",
        ),
    ]
    return Sheet("What to build", rows=rows)


def unserved_sheet(selection: SiteSelection) -> Sheet:
    by_cause = defaultdict(list)
    for name, cause in selection.unserved.items():
        by_cause[cause].append(name)
    rows = [(listed(by_cause[cause], "point"), text) for cause, text in CAUSES.items() if cause in by_cause]
    return Sheet("Demand that is not served", ("where", "why"), rows)


def curve_sheet(selection: SiteSelection) -> Sheet:
    rows = [
        (money(one.budget), money(one.cost), percent(one.served), *(f"{count:,}" for count in one[3:]))
        for one in selection.curve
    ]
    return Sheet(
        "Cost against coverage", ("budget", "cost", "demand served", "points", "donors", "relays"), rows, range(6)
    )


def stations_sheet(selection: SiteSelection, most: int | None) -> Sheet:
    built = sorted((site for site in selection.sites if site.role), key=lambda site: site.role or "")
    rows = [(printable(site.id, 40), site.role or "", site.status, money(site.cost)) for site in built[:most]]
    return Sheet("Stations", ("site", "role", "status", "cost"), rows, (3,), left_out(len(built), most, "stations"))


def materials_sheet(selection: SiteSelection, network: Network) -> Sheet:
    costs = defaultdict(list)
    for site in (site for site in selection.sites if site.role):
        state = "new" if site.status != "existing" else "existing, given fibre" if site.cost else "existing"
        costs[f"{site.role}, {state}", network[site.id].equipment or "default radio"].append(site.cost)
    rows = [(*item, f"{len(own):,}", money(sum(own))) for item, own in sorted(costs.items())]
    total = ("total", "", f"{sum(map(len, costs.values())):,}", money(selection.cost))
    return Sheet("Bill of materials", ("item", "equipment", "count", "cost"), [*rows, total], (2, 3))


def selection_sheets(selection: SiteSelection, most: int | None) -> list[Sheet]:
    return [
        build_sheet(selection),
        stations_sheet(selection, most),
        *([unserved_sheet(selection)] if selection.unserved else []),
        *([curve_sheet(selection)] if selection.curve else []),
    ]


def failures_sheet(failures: Sequence[Failure], most: int | None) -> Sheet:
    def row(one: Failure) -> list[str]:
        mark = "~" * one.is_estimate
        rates = [
            f"{shown(before)} to {mark}{shown(after)}" if before is not None else "-"
            for before, after in ((one.dl_before_mbps, one.dl_mbps), (one.ul_before_mbps, one.ul_mbps))
        ]
        who = ", ".join(printable(name, 18) for name in one.cut_off[:3]) + ", ..." * (len(one.cut_off) > 3)
        counts = [f"{one.ues_behind:,}", f"{len(one.cut_off):,}", f"{mark}{len(one.below_target):,}"]
        return [printable(one.station, 30), one.kind, *counts, *rates, who]

    points = sum(bool(one.cut_off) for one in failures)
    notes = [
        f"{points:,} of the {len(failures):,} are single points of failure: they cut some UE off.",
        "Each rate is the mean over the UEs behind the loss, before it and after rerouting.",
        "~ marks an estimate, which --exact-failures replaces with a schedule."
        * any(one.is_estimate for one in failures),
        left_out(len(failures), most, "failures"),
    ]
    heads = ("at", "loss of", "UEs behind", "cut off", "below target", "DL Mb/s", "UL Mb/s", "who is cut off")
    return Sheet(
        "Failures, worst first",
        heads,
        [row(one) for one in failures[:most]],
        range(2, 7),
        " ".join(filter(None, notes)),
    )
