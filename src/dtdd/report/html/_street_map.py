"""A plan's map: coverage against the targets, links by margin and load, and built and rejected sites."""

import bisect
import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.spatial import KDTree

from dtdd.api._plan_result import Plan, parts_of
from dtdd.core._text import in_digits, money, percent, shown
from dtdd.io.writers._given_fields import grid_points
from dtdd.io.writers._plan_rows import Row, link_rows, site_rows
from dtdd.planning.site_selection._outcome import CAUSES
from dtdd.report.figures._style import BLUE, ORANGE, VERMILION
from dtdd.report.html._map_layers import ColourKey, MapLayers, MapLine, MapPlace, StreetMap
from dtdd.report.tables._failures import failure_sentence

_TARGET_STEPS = (1, 1.5, 3)  # A rate, as a multiple of its target.
_TARGET_COLOURS = ("#f08a5d", "#e9e79a", "#9fd6a5", "#4fb0b8")
_TARGET_TOLERANCE = 1e-4
_RATE_STEPS_MBPS = (10, 100, 1000)  # For a UE without a target.
_RATE_COLOURS = ("#efe9f6", "#cdc3e6", "#a696d1", "#7c66b8")
_MARGIN_STEPS_DB = (10, 20)
_MARGIN_COLOURS = (VERMILION, ORANGE, "#3b2f8f")
_UNKNOWN = "#555555"
_MAX_ACCESS_SHOWN = 300
_MANY_LINKS = 40  # With so many backhauls, all is drawn smaller.


def _both_directions(row: Row, name: str, factor: float = 1.0) -> str:
    return f"{shown(factor * row[f'dl_{name}'])} down, {shown(factor * row[f'ul_{name}'])} up"


def _station_details(row: Row) -> dict[str, str]:
    return {
        "site": row["id"],
        "role": row["role"] + (f", {row['status']}" if row["status"] else ""),
        "cost": "-" if row["cost"] is None else money(row["cost"]),
        "parent": row["parent"] or "-",
        "height": f"{in_digits(row['height_m'])} m",
        "airtime": percent(row["load"]),
        "Mb/s": _both_directions(row, "rate_mbps"),
    }


def _ue_details(row: Row) -> dict[str, str]:
    if not row["hops"]:
        return {"point": row["id"], "not served": CAUSES.get(row["unserved_cause"], "no donor reaches it")}
    details = {
        "point": row["id"],
        "served by": row["parent"],
        "height": f"{in_digits(row['height_m'], 3)} m",
        "Mb/s": _both_directions(row, "rate_mbps"),
        "target": _both_directions(row, "min_mbps"),
    }
    if "oversubscription" in row:
        details["target at once"] = _both_directions(row, "min_mbps", 1 / row["oversubscription"])
    return details


def _link_details(row: Row) -> dict[str, str]:
    in_rain = "" if row["rain_margin_db"] is None else f"; {shown(row['rain_margin_db'])} in rain"
    return {
        "link": f"{row['from']} to {row['to']}",
        "path": row["path"],
        "metres": shown(row["distance_m"]),
        "load": percent(row["load"]),
        "Mb/s": _both_directions(row, "rate_mbps"),
        "margin (dB)": shown(row["margin_db"]) + in_rain,
    }


def _place(row: Row, notes: Sequence[str] = ()) -> MapPlace:
    at_m = (row["x_m"], row["y_m"])
    if row["role"] == "ue":
        return MapPlace(row["id"], at_m, _ue_details(row), row["parent"])
    if not row["built"]:
        return MapPlace(row["id"], at_m, {"site": row["id"], "not built": row["status"]})
    return MapPlace(row["id"], at_m, _station_details(row), row["parent"], is_station=True, notes=notes)


def _times_target(row: Row) -> float | None:
    """A UE's rate over what it is guaranteed at once, in the direction in which that is less. None without targets."""
    pairs = ((row["dl_rate_mbps"], row["dl_min_mbps"]), (row["ul_rate_mbps"], row["ul_min_mbps"]))
    ratios = [
        row.get("oversubscription", 1) * rate_mbps / target_mbps for rate_mbps, target_mbps in pairs if target_mbps
    ]
    return min(ratios) if ratios else None


def _ue_colour(row: Row) -> str:
    ratio = _times_target(row)
    if ratio is None:
        return _RATE_COLOURS[bisect.bisect(_RATE_STEPS_MBPS, row["dl_rate_mbps"])]
    return _TARGET_COLOURS[bisect.bisect(_TARGET_STEPS, ratio + _TARGET_TOLERANCE)]


def _margin_colour(row: Row) -> str:
    margin_db = row["margin_db"] if row["rain_margin_db"] is None else row["rain_margin_db"]
    return _UNKNOWN if margin_db is None else _MARGIN_COLOURS[bisect.bisect(_MARGIN_STEPS_DB, margin_db)]


def _key_entries(steps: Sequence[float], colours: Sequence[str]) -> list[tuple[str, str]]:
    ends = [shown(step) for step in steps]
    names = [f"under {ends[0]}", *(f"{a} to {b}" for a, b in itertools.pairwise(ends)), f"{ends[-1]} or more"]
    return list(zip(colours, names, strict=True))


def _keys(plan: Plan, served: Sequence[Row], links: Sequence[Row]) -> list[ColourKey]:
    has_target = [_times_target(row) is not None for row in served]
    keys = []
    if any(has_target):
        at_once = " at once" if any("oversubscription" in row for row in served) else ""
        title = f"Rate as a multiple of the target{at_once}, in the weaker direction"
        keys.append(ColourKey(title, _key_entries(_TARGET_STEPS, _TARGET_COLOURS)))
    if not all(has_target):
        keys.append(ColourKey("Downlink rate (Mb/s), without a target", _key_entries(_RATE_STEPS_MBPS, _RATE_COLOURS)))
    margins = _key_entries(_MARGIN_STEPS_DB, _MARGIN_COLOURS)
    if any(row["margin_db"] is None for row in links):
        margins.append((_UNKNOWN, "not known"))
    return [*keys, ColourKey(f"Link margin{' in rain' if plan.rain else ''} (dB); width is load", margins)]


def _add_coverage(layers: MapLayers, rows: Sequence[Row]) -> None:
    """A square round each point of a grid, as wide as the points are apart."""
    at_m = np.array([(row["x_m"], row["y_m"]) for row in rows]).reshape(-1, 2)
    side_m = 10.0
    if len(rows) > 1:
        to_nearest_m = np.asarray(KDTree(at_m).query(at_m, 2)[0])[:, 1]
        side_m = float(np.clip(np.median(to_nearest_m), 3, 50))
    shape = {"width": side_m, "height": side_m, "line_color": None}
    layers.places("coverage", list(map(_place, rows)), list(map(_ue_colour, rows)), "rect", **shape)


def _add_links(
    layers: MapLayers,
    name: str,
    rows: Sequence[Row],
    at_m: Mapping[str, Sequence[float]],
    widest: float,
    **style: object,
) -> None:
    lines = [MapLine([at_m[row["from"]], *row["via"], at_m[row["to"]]], _link_details(row), row["to"]) for row in rows]
    widths = [round(widest * (0.2 + 0.8 * min(2 * row["load"], 1)), 2) for row in rows]
    layers.lines(name, lines, list(map(_margin_colour, rows)), widths, **style)


def _add_stations(layers: MapLayers, plan: Plan, sites: Sequence[Row], size: int) -> None:
    sentences = defaultdict(list)
    for failure in sorted(plan.failures, key=lambda failure: failure.kind != "station"):
        sentences[failure.station].append(failure_sentence(failure))
    for role, marker, fill in (("relay", "triangle", "white"), ("donor", "square", BLUE)):
        places = [_place(row, sentences[row["id"]]) for row in sites if row["built"] and row["role"] == role]
        layers.places(f"{role}s", places, [fill] * len(places), marker=marker, size=size, line_color="black")


def street_map(plan: Plan) -> StreetMap | None:
    """Build a plan's map, or return None unless every node has a position."""
    if any(node.x_m is None for node in plan.network.nodes):
        return None
    sites = [row for row in site_rows(parts_of(plan)) if row["x_m"] is not None]
    at_m = {row["id"]: (row["x_m"], row["y_m"]) for row in sites}
    links = link_rows(parts_of(plan))
    grid = grid_points(plan.network)
    served = [row for row in sites if row["role"] == "ue" and row["hops"]]
    subscribers = [row for row in served if row["id"] not in grid]
    unserved = [_place(row) for row in sites if row["role"] == "ue" and not row["hops"]]
    unbuilt = [_place(row) for row in sites if row["built"] == 0]
    backhaul = [row for row in links if row["kind"] == "backhaul"]
    access = [row for row in links if row["kind"] == "access"]
    size = 12 if len(backhaul) < _MANY_LINKS else 8
    layers = MapLayers()
    _add_coverage(layers, [row for row in served if row["id"] in grid])
    layers.surroundings(plan.network)
    _add_links(layers, "access links", access, at_m, 2.5, line_alpha=0.45, visible=len(access) <= _MAX_ACCESS_SHOWN)
    layers.places("not built", unbuilt, ["#777777"] * len(unbuilt), size=3, line_width=0)
    _add_links(layers, "backhaul", backhaul, at_m, 0.55 * size)
    dots = {"size": size - 3, "line_color": "#444444", "line_width": 0.6}
    layers.places("UEs", list(map(_place, subscribers)), list(map(_ue_colour, subscribers)), "scatter", **dots)
    layers.places(
        "not served", unserved, [VERMILION] * len(unserved), marker="x", size=9, line_color=VERMILION, line_width=2
    )
    _add_stations(layers, plan, sites, size)
    return layers.finish(_keys(plan, served, links))
