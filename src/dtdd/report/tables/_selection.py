"""What to build, and why, as tables."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from dtdd.core._text import Sheet, counted, in_digits, left_out, listed, money, percent, printable, shown
from dtdd.model.network._changes import NodeChange
from dtdd.model.network._network import Network, forest_of
from dtdd.planning.site_selection._outcome import CAUSES, ReversedChoice, SiteSelection, meets_bound

_FIELD_WORDS = {
    "azimuth_deg": "azimuth in degrees",
    "tilt_deg": "downtilt in degrees",
    "height_m": "height in metres",
    "equipment": "equipment",
}


def _for_these_mounts(selection: SiteSelection) -> str:
    return ", with each antenna at its spot on its roof" if selection.mounted else ""


def _proof(selection: SiteSelection) -> tuple[str, str]:
    if selection.cost_bound is None:
        return "budget", money(selection.budget or 0.0)
    build = "build" if selection.added is None else "addition"
    if meets_bound(selection.cost, selection.cost_bound):
        return "bound", f"proven: no {build} that serves these points costs less{_for_these_mounts(selection)}"
    if not selection.cost_bound:
        return "bound", f"none above 0 was found, so a cheaper {build} may exist"
    saving = percent(1 - selection.cost_bound / selection.cost)
    return (
        "bound",
        f"no {build} that serves these points costs under {money(selection.cost_bound)}, which is {saving} less"
        f"{_for_these_mounts(selection)}",
    )


def _oversubscription_rows(selection: SiteSelection, network: Network) -> list[tuple[str, str]]:
    """What the served points get at once, and what each gets alone, with the rates if they are the same for all."""
    ratio = selection.oversubscription
    forest = forest_of(network)
    guarantees = zip(network.nodes, forest.totals_below(forest.min_mbps).tolist(), strict=True)
    distinct = {tuple(rates_mbps) for node, rates_mbps in guarantees if node.role == "ue" and node.parent}
    at_once = f"every served point gets 1/{in_digits(ratio)} of its target"
    alone = "each gets all of its target while the others are idle"
    if len(distinct) == 1:
        dl_mbps, ul_mbps = distinct.pop()
        at_once += f": {shown(dl_mbps)} Mb/s down and {shown(ul_mbps)} up"
        alone += f": {shown(ratio * dl_mbps)} Mb/s down and {shown(ratio * ul_mbps)} up"
    return [("at once", at_once), ("alone", alone)]


def build_sheet(selection: SiteSelection, network: Network) -> Sheet:
    """The cost of a build, its bound, and the demand that it serves."""
    roles = Counter(site.role for site in selection.sites)
    lost = len(selection.unserved)
    existing = sum(site.status == "existing" for site in selection.sites)
    stations = f"{counted(roles['donor'], 'donor')} and {counted(roles['relay'], 'relay')}"
    stations += f", chosen from {counted(len(selection.sites), 'site')}"
    if existing:
        stations += f"; {existing:,} {'is' if existing == 1 else 'are'} there already"
    is_oversubscribed = selection.oversubscription > 1
    demand = "every point is served" if is_oversubscribed else "every target is met"
    if lost:
        demand = f"{percent(selection.served)} is served; {counted(lost, 'point')} left out"
    cost = money(selection.cost) + ("" if selection.added is None else ", for what is added")
    rows = [("cost", cost), _proof(selection), ("stations", stations), ("demand", demand)]
    if is_oversubscribed:
        rows += _oversubscription_rows(selection, network)
    if selection.added is not None:
        changed = list(dict.fromkeys(change.id for change in selection.changes or ()))
        rows += [("added", listed(selection.added, "station")), ("to re-aim or change", listed(changed, "node"))]
    return Sheet("What to build", rows=rows)


def _change_text(change: NodeChange) -> str:
    before, after = (
        in_digits(value) if isinstance(value, int | float) else printable(value, 40) for value in change[2:]
    )
    if change.after is None:
        return {"role": "take it down", "parent": f"it loses its link to {before}"}.get(
            change.field, f"it has no {_FIELD_WORDS.get(change.field)}, where it had {before}"
        )
    if change.before is None:
        return f"aim it at {after}" if change.field == "parent" else f"set its {_FIELD_WORDS[change.field]} to {after}"
    return {
        "role": f"make it a {after}, from a {before}",
        "parent": f"re-aim it from {before} to {after}",
        "azimuth_deg": f"turn its panels from {before} to {after} degrees",
        "tilt_deg": f"tilt its panels from {before} to {after} degrees",
        "height_m": f"move its antenna from {before} to {after} m above the ground",
        "equipment": f"replace its {before} with {after}",
    }[change.field]


def changes_sheet(changes: Sequence[NodeChange], max_rows: int | None) -> Sheet:
    """What must be redone at the nodes that are installed."""
    rows = [(printable(change.id, 40), _change_text(change)) for change in changes[:max_rows]]
    return Sheet("To re-aim or change", ("at", "work"), rows, note=left_out(len(changes), max_rows, "changes"))


def signed_money(change: float) -> str:
    """A change in cost, with its sign."""
    return f"{'+' if change > 0 else '-' if change < 0 else ''}{money(abs(change))}"


def _why_proof(why: ReversedChoice, selection: SiteSelection) -> str:
    if why.is_proven:
        claim = "both builds are the best that there are" if why.served else "no point can be served"
        return f"proven: {claim}{_for_these_mounts(selection)}"
    if why.served_change > 0 or (why.cost_change < 0 and not why.lost):
        return "not proven, and the other build is the better; a higher --effort may find it for the plan too"
    if why.cost_bound is None or selection.cost_bound is None or why.gained or why.lost:
        return "not proven: these are the best builds that were found"
    least = signed_money(max(why.cost_bound - selection.cost, 0.0))
    most = signed_money(why.cost - selection.cost_bound)
    return f"not proven: between the cheapest builds that there are, the change is {least} to {most}"


def why_sheet(why: ReversedChoice, selection: SiteSelection, network: Network) -> Sheet:
    """What changes if the choice of one site is reversed."""
    title = f"Why {printable(why.site, 40)} is {'built' if why.is_built else 'not built'}"
    if why.obstacle == "budget":
        found = "there is no build" if why.is_proven else "no build was found"
        return Sheet(title, rows=[("budget", f"{found} that has it within {money(selection.budget or 0.0)}")])
    coverage = f"{percent(selection.served)} to {percent(why.served)} of the demand"
    rows = [
        (
            "reversed",
            "the plan is made again without it" if why.is_built else "the plan is made again, and must have it",
        ),
        ("cost", f"{signed_money(why.cost_change)}, from {money(selection.cost)} to {money(why.cost)}"),
        ("coverage", coverage if why.gained or why.lost else f"the same, {percent(why.served)} of the demand"),
        *((label, listed(ids, "point")) for label, ids in (("lost", why.lost), ("gained", why.gained)) if ids),
        *((label, listed(ids, "station")) for label, ids in (("added", why.added), ("removed", why.removed)) if ids),
        ("proof", _why_proof(why, selection)),
    ]
    if why.is_built:
        relays = [name for name in why.dependants if network[name].role != "ue"]
        points = [name for name in why.dependants if network[name].role == "ue"]
        rows += [
            ("points that depend on it", listed(points, "point")),
            ("relays that depend on it", listed(relays, "relay")),
        ]
    if why.obstacle:
        rows.append(("backhaul", "no way was found from it to a donor, so it would stand idle"))
    return Sheet(title, rows=rows)


def unserved_sheet(selection: SiteSelection) -> Sheet:
    """The demand points that a build leaves out, by cause."""
    by_cause = defaultdict(list)
    for name, cause in selection.unserved.items():
        by_cause[cause].append(name)
    rows = [(listed(by_cause[cause], "point"), text) for cause, text in CAUSES.items() if cause in by_cause]
    note = "--mount roof puts each subscriber that is indoors on its roof." if "indoors" in by_cause else ""
    return Sheet("Demand that is not served", ("where", "why"), rows, note=note)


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


def selection_sheets(selection: SiteSelection, network: Network, max_rows: int | None) -> list[Sheet]:
    """All of a site selection's tables, for the terminal."""
    sheets = [build_sheet(selection, network), stations_sheet(selection, max_rows)]
    if selection.changes:
        sheets.append(changes_sheet(selection.changes, max_rows))
    if selection.unserved:
        sheets.append(unserved_sheet(selection))
    if selection.curve:
        sheets.append(curve_sheet(selection))
    return sheets
