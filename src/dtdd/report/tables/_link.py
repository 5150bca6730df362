"""Line of sight between sites, as tables."""

from collections.abc import Mapping, Sequence
from typing import Any

from dtdd.api._links import LinkTable, Sightline
from dtdd.core._result import facts_of
from dtdd.core._text import Sheet, counted, in_digits, shown


def links_sheet(table: LinkTable, is_saved: bool) -> Sheet:
    """A summary of a table of links."""
    rows = list(facts_of(table).items())
    how_to_save = "" if is_saved else "-o FILE.csv saves them. "
    return Sheet("Links", rows=rows, note=f"{how_to_save}--why SITE SITE explains one.")


def _remedies(line: Sightline) -> str:
    remedies = [f"put {site} at {height_m:.1f} m" for site, height_m in line.clear_heights_m.items() if height_m]
    if line.raise_both_m:
        remedies.append(f"raise both by {line.raise_both_m:.1f} m")
    return ", or ".join(remedies) or "no mast would do"


def _paths_sheet(line: Sightline, paths: Sequence[Mapping[str, Any]]) -> Sheet:
    def angles(path: Mapping[str, Any], end: str) -> str:
        return f"{path[f'{end}_azimuth_deg']:z.1f}, {path[f'{end}_elevation_deg']:z.1f}"

    rows = [
        (
            str(path["bounces"]), f"{path['gain_db']:.1f}", shown(path["length_m"], 4), angles(path, "from"),
            angles(path, "to"), "the link's" if path["is_in_use"] and not line.causes else "",
        )
        for path in paths
    ]  # fmt: skip
    heads = ("bounces", "gain (dB)", "metres", f"leaves {line.sender}", f"leaves {line.receiver}", "")
    note = "Angles are degrees from north, and above the level." if rows else ""
    return Sheet(counted(len(rows), "path"), heads if rows else (), rows, range(5), note)


def sightline_sheets(line: Sightline) -> list[Sheet]:
    """Whether two sites can link, what is in the way, their link budget, and their paths."""
    return [_budget_sheet(line), *([] if line.paths is None else [_paths_sheet(line, line.paths)])]


def _budget_sheet(line: Sightline) -> Sheet:
    budget = line.budget
    rows = [("can link", "no: " + "; ".join(line.causes) if line.causes else "yes")]
    rows.append(("distance", f"{budget['distance_m']:,.1f} m"))
    source = ", by a random draw" if line.is_drawn else ""
    verdict = "unknown" if budget.get("unknown") else "yes" if budget["los"] else "no"
    rows.append(("line of sight", verdict + source))
    if budget.get("unknown"):
        rows.append(
            ("no data", f"it crosses a void or the edge of the data, {line.obstacle_at_m:,.0f} m from {line.sender}")
        )
    elif line.obstacle:
        tall = "" if line.obstacle_height_m is None else f", {line.obstacle_height_m:.1f} m tall"
        rows.append(("obstacle", f"{line.obstacle}{tall}, {line.obstacle_at_m:,.0f} m from {line.sender}"))
        rows.append(("to clear it", _remedies(line)))
    title = f"From {line.sender} to {line.receiver}"
    if budget["path_loss_db"] is None:
        return Sheet(title, rows=rows)
    rows.append(
        (
            "path loss",
            f"{shown(budget['path_loss_db'], 4)} dB, and a fade margin of {in_digits(budget['fade_margin_db'])} dB",
        )
    )
    for direction in ("forward", "reverse"):
        sinr_db = shown(budget[f"{direction}_sinr_db"])
        mbps = shown(budget[f"{direction}_capacity_mbps"])
        rows.append((direction, f"an SINR of {sinr_db} dB, enough for {mbps} Mb/s"))
    if "rain_loss_db" in budget:
        loss_db = shown(budget["rain_loss_db"])
        margin_db = shown(budget["rain_margin_db"])
        rows.append(("in rain", f"{loss_db} dB more loss, which leaves a margin of {margin_db} dB"))
    return Sheet(title, rows=rows)
