"""What changed between two plans, as tables."""

from dtdd.api._compare import MIN_RATE_CHANGE, OUTCOMES, Comparison, UeChange
from dtdd.core._text import Sheet, left_out, listed, money, percent, printable, shown
from dtdd.model.network._network import Network
from dtdd.report.tables._selection import changes_sheet, signed_money

_WORST_FIRST = ("no longer served", "loses", "newly served", "gains")


def _counts(network: Network) -> dict[str, int]:
    roles = [node.role for node in network.nodes]
    served = sum(node.role == "ue" and node.parent is not None for node in network.nodes)
    return {
        "donors": roles.count("donor"),
        "relays": roles.count("relay"),
        "UEs": roles.count("ue"),
        "UEs served": served,
    }


def _totals_sheet(comparison: Comparison) -> Sheet:
    costs = ["-" if cost is None else money(cost) for cost in (comparison.cost_before, comparison.cost_after)]
    change = "-" if comparison.cost_change is None else signed_money(comparison.cost_change)
    before = _counts(comparison.before)
    after = _counts(comparison.after)
    rows = [("cost", *costs, change)]
    rows += [
        (name, f"{before[name]:,}", f"{after[name]:,}", signed_money(after[name] - before[name])) for name in before
    ]
    return Sheet("The two plans", ("", "before", "after", "change"), rows, range(1, 4))


def _summary_sheet(comparison: Comparison) -> Sheet:
    rows = [
        ("added", listed(comparison.added, "station")),
        ("removed", listed(comparison.removed, "station")),
        ("links", f"{len(comparison.links_added):,} added, {len(comparison.links_removed):,} removed"),
    ]
    for outcome in OUTCOMES:
        if ids := [ue.id for ue in comparison.ues if ue.outcome == outcome]:
            rows.append((outcome, listed(ids, "UE")))
    note = f"A UE gains or loses if the geometric mean of its rates changes by over {percent(MIN_RATE_CHANGE)}."
    return Sheet("What changed", rows=rows, note=note)


def _links_sheet(comparison: Comparison, max_rows: int | None) -> Sheet:
    rows = [
        ("access" if network[child].role == "ue" else "backhaul", printable(parent, 40), printable(child, 40), change)
        for change, network, links in (
            ("added", comparison.after, comparison.links_added),
            ("removed", comparison.before, comparison.links_removed),
        )
        for parent, child in links
    ]
    rows.sort(key=lambda row: row[0] == "access")
    return Sheet(
        "Links", ("kind", "from", "to", "change"), rows[:max_rows], note=left_out(len(rows), max_rows, "links")
    )


def rate_changes(ue: UeChange) -> tuple[str, str]:
    """A UE's rates before and after, for the downlink and for the uplink."""
    pairs = ((ue.dl_before_mbps, ue.dl_after_mbps), (ue.ul_before_mbps, ue.ul_after_mbps))
    downlink, uplink = (f"{shown(before)} to {shown(after)}" for before, after in pairs)
    return downlink, uplink


def _ues_sheet(comparison: Comparison, max_rows: int | None) -> Sheet:
    changed = [ue for ue in comparison.ues if ue.outcome in _WORST_FIRST]
    changed.sort(
        key=lambda ue: (_WORST_FIRST.index(ue.outcome), (ue.dl_after_mbps or 0.0) / (ue.dl_before_mbps or 1.0))
    )
    rows = [(printable(ue.id, 40), ue.outcome, *rate_changes(ue)) for ue in changed[:max_rows]]
    heads = ("UE", "outcome", "DL Mb/s", "UL Mb/s")
    return Sheet("Who gains or loses", heads, rows, (2, 3), left_out(len(changed), max_rows, "UEs"))


def comparison_sheets(comparison: Comparison, max_rows: int | None) -> list[Sheet]:
    """The totals and the summary, and then each list of details that has any rows."""
    details = [
        changes_sheet(comparison.changes, max_rows),
        _links_sheet(comparison, max_rows),
        _ues_sheet(comparison, max_rows),
    ]
    return [_totals_sheet(comparison), _summary_sheet(comparison), *(sheet for sheet in details if sheet.rows)]
