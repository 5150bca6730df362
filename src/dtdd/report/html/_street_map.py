"""A plan's map that zooms and shows details on hover, drawn by Bokeh from within the page."""

import bisect
import itertools
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from bokeh import plotting
from bokeh.core.types import ID
from bokeh.embed import json_item
from bokeh.models import ColumnDataSource, HoverTool, WheelZoomTool
from bokeh.models.annotations.legends import Legend
from bokeh.resources import Resources
from scipy.spatial import KDTree

from dtdd.api._plan_result import Plan, parts_of
from dtdd.core._text import in_digits, money, percent, printable, shown
from dtdd.geometry._outliers import is_in_view
from dtdd.io.writers._plan_rows import Row, link_rows, site_rows
from dtdd.planning.site_selection._outcome import CAUSES
from dtdd.report.figures._map import footprints_of, gaps_of
from dtdd.report.figures._style import BLUE, NO_DATA, ORANGE, VERMILION

_RATE_COLOURS = ("#f4f1b5", "#c9e6a8", "#94d2b0", "#63b7bd")
_MARGIN_STEPS_DB = (10, 20)
_MARGIN_COLOURS = (VERMILION, ORANGE, "#3b2f8f")
_UNKNOWN = "#555555"
_MAX_ACCESS_SHOWN = 300
Details = Mapping[str, Callable[[Row], object]]


class ColourKey(NamedTuple):
    """One colour key beside the map."""

    title: str
    entries: Sequence[tuple[str, str]]  # A colour, and what it means.


class StreetMap(NamedTuple):
    """What a page needs to show the map: Bokeh's script, the map as Bokeh's JSON, and the keys."""

    library: str
    document: Any
    keys: Sequence[ColourKey]


def _both_directions(row: Row, name: str) -> str:
    return f"{shown(row[f'dl_{name}'])} down, {shown(row[f'ul_{name}'])} up"


_STATION: Details = {
    "site": lambda row: row["id"],
    "role": lambda row: row["role"] + (f", {row['status']}" if row["status"] else ""),
    "cost": lambda row: "-" if row["cost"] is None else money(row["cost"]),
    "parent": lambda row: row["parent"] or "-",
    "height": lambda row: f"{in_digits(row['height_m'])} m",
    "airtime": lambda row: percent(row["load"]),
    "Mb/s": lambda row: _both_directions(row, "rate_mbps"),
}
_REJECTED: Details = {"site": lambda row: row["id"], "not built": lambda row: row["status"]}
_UE: Details = {
    "point": lambda row: row["id"],
    "served by": lambda row: row["parent"],
    "Mb/s": lambda row: _both_directions(row, "rate_mbps"),
    "target": lambda row: _both_directions(row, "min_mbps"),
}
_UNSERVED: Details = {
    "point": lambda row: row["id"],
    "not served": lambda row: CAUSES.get(row["unserved_cause"], "no donor reaches it"),
}
_LINK: Details = {
    "link": lambda row: f"{row['from']} to {row['to']}",
    "path": lambda row: row["path"],
    "metres": lambda row: shown(row["distance_m"]),
    "load": lambda row: percent(row["load"]),
    "Mb/s": lambda row: _both_directions(row, "rate_mbps"),
    "margin (dB)": lambda row: (
        shown(row["margin_db"])
        + (f"; {shown(row['rain_margin_db'])} in rain" if row["rain_margin_db"] is not None else "")
    ),
}


def _key_entries(steps: Sequence[float], colours: Sequence[str]) -> list[tuple[str, str]]:
    ends = [shown(step) for step in steps]
    names = [f"under {ends[0]}", *(f"{a} to {b}" for a, b in itertools.pairwise(ends)), f"{ends[-1]} or more"]
    return list(zip(colours, names, strict=False))


def _margin_colour(row: Row) -> str:
    margin_db = row["margin_db"] if row["rain_margin_db"] is None else row["rain_margin_db"]
    return _UNKNOWN if margin_db is None else _MARGIN_COLOURS[bisect.bisect(_MARGIN_STEPS_DB, margin_db)]


class _MapLayers:
    """Layers are added from the bottom up. Bokeh shows a tooltip's values as text."""

    def __init__(self, sites: Sequence[Row]) -> None:
        new_figure: Any = plotting.figure  # Bokeh's own types lack many of its properties.
        self.plot = new_figure(
            tools="pan,box_zoom,zoom_in,zoom_out,reset", match_aspect=True, sizing_mode="stretch_both",
            toolbar_location="above", x_axis_label="metres east", name="map",
        )  # fmt: skip
        wheel = WheelZoomTool(zoom_on_axis=False)
        self.plot.add_tools(wheel)
        self.plot.toolbar.update(active_scroll=wheel, logo=None)
        self.plot.grid.visible = self.plot.yaxis.visible = False
        self.plot.xaxis.formatter.use_scientific = False
        self.plot.x_range.range_padding = self.plot.y_range.range_padding = 0.06
        self._at = {row["id"]: (row["x_m"], row["y_m"]) for row in sites}
        self._layers = list[Any]()
        self._frame: Any = None

    def frame(self, sites: Sequence[Row], links: Sequence[Row]) -> None:
        """Have the map open on the links and what is near them, if some sites lie far from those."""
        linked = {link[end] for link in links for end in ("from", "to")}
        at_m = np.array([self._at[row["id"]] for row in sites], float)
        in_view_m = at_m[is_in_view(at_m, np.array([row["id"] in linked for row in sites]))]
        if len(in_view_m) < len(at_m):
            x_m, y_m = np.array([in_view_m.min(axis=0), in_view_m.max(axis=0)]).T.tolist()
            self._frame = self.plot.scatter(x_m, y_m, alpha=0, name="frame")

    def _layer(self, name: str, glyph: str, rows: Sequence[Row], details: Details, data: Row, **style: Any) -> Any:
        if not rows:
            return None
        texts = {f"text{i}": [printable(text(row), 200) for row in rows] for i, text in enumerate(details.values())}
        drawn = getattr(self.plot, glyph)(source=ColumnDataSource(data | texts), name=name, **style)
        if details:
            tips = [(label, f"@text{i}") for i, label in enumerate(details)]
            self.plot.add_tools(
                HoverTool(renderers=[drawn], tooltips=tips, visible=False, limit=2, line_policy="interp")
            )
        self._layers.append((name, [drawn]))
        return drawn

    def _places(self, rows: Sequence[Row]) -> Row:
        return {"x": [round(row["x_m"], 2) for row in rows], "y": [round(row["y_m"], 2) for row in rows]}

    def points(self, name: str, rows: Sequence[Row], details: Details, **style: Any) -> None:
        self._layer(name, "scatter", rows, details, self._places(rows), x="x", y="y", **style)

    def coverage(self, rows: Sequence[Row], steps_mbps: Sequence[float]) -> None:
        """A square round each point, as wide as the points are apart."""
        at_m = np.array([(row["x_m"], row["y_m"]) for row in rows]).reshape(-1, 2)
        side_m = 10.0
        if len(rows) > 1:
            to_nearest_m = np.asarray(KDTree(at_m).query(at_m, 2)[0])[:, 1]
            side_m = float(np.clip(np.median(to_nearest_m), 3, 50))
        colours = [_RATE_COLOURS[bisect.bisect(steps_mbps, row["dl_rate_mbps"])] for row in rows]
        data = self._places(rows) | {"colour": colours}
        shape = {"width": side_m, "height": side_m}
        self._layer("coverage", "rect", rows, _UE, data, x="x", y="y", fill_color="colour", line_color=None, **shape)

    def areas(self, name: str, outlines: Sequence[Sequence[Any]], **style: Any) -> None:
        data = {
            key: [[[ring[:, axis].round(1).tolist() for ring in rings]] for rings in outlines]
            for axis, key in enumerate(("xs", "ys"))
        }
        self._layer(name, "multi_polygons", [{}] * len(outlines), {}, data, xs="xs", ys="ys", **style)

    def links(self, name: str, rows: Sequence[Row], widest: float, **style: Any) -> None:
        lines = [[self._at[row["from"]], *row["via"], self._at[row["to"]]] for row in rows]
        data: Row = {"colour": list(map(_margin_colour, rows))}
        for axis, key in enumerate(("xs", "ys")):
            data[key] = [[round(point[axis], 2) for point in line] for line in lines]
        data["width"] = [round(widest * (0.2 + 0.8 * min(2 * row["load"], 1)), 2) for row in rows]
        self._layer(
            name, "multi_line", rows, _LINK, data, xs="xs", ys="ys", line_color="colour", line_width="width", **style
        )

    def document(self) -> Any:
        framed = [drawn for name, (drawn,) in self._layers if name not in ("buildings", "no map data")]
        self.plot.x_range.renderers = self.plot.y_range.renderers = framed if self._frame is None else [self._frame]
        legend = Legend(items=self._layers[::-1], ncols=3, click_policy="hide", label_text_font_size="11px")
        legend.update(border_line_color=None, margin=0, padding=4, spacing=6, location="left")
        self.plot.add_layout(legend, "below")
        return _renumbered(json.loads(json.dumps(json_item(self.plot, ID("street-map")))), {})


def _renumbered(value: Any, names: dict[str, str]) -> Any:
    """Bokeh numbers its objects for the whole process, and a page should not depend on what came before."""
    if isinstance(value, list):
        return [_renumbered(item, names) for item in value]
    if not isinstance(value, dict):
        return value
    return {
        key: names.setdefault(item, f"p{len(names)}") if key in ("id", "root_id") else _renumbered(item, names)
        for key, item in value.items()
    }


def street_map(plan: Plan) -> StreetMap | None:
    """Build a plan's map, or return None unless every node has a position."""
    if any(node.x_m is None for node in plan.network.nodes):
        return None
    sites = [row for row in site_rows(parts_of(plan)) if row["x_m"] is not None]
    links = link_rows(parts_of(plan))
    served = [row for row in sites if row["role"] == "ue" and row["hops"]]
    unserved = [row for row in sites if row["role"] == "ue" and not row["hops"]]
    backhaul = [row for row in links if row["kind"] == "backhaul"]
    access = [row for row in links if row["kind"] == "access"]
    quartiles = np.percentile([row["dl_rate_mbps"] for row in served] or [0], [25, 50, 75])
    steps_mbps = sorted({float(f"{mbps:.2g}") for mbps in quartiles})
    canvas = _MapLayers(sites)
    canvas.frame(sites, links)
    size = 12 if len(backhaul) < 40 else 8
    canvas.coverage(served, steps_mbps)
    canvas.areas("no map data", gaps_of(plan.network), fill_color=NO_DATA, fill_alpha=0.8, line_width=0)
    canvas.areas("buildings", footprints_of(plan.network), fill_color="#d5d5d8", line_color="#b9b9bd", line_width=0.5)
    canvas.links("access links", access, 2.5, line_alpha=0.45, visible=len(access) <= _MAX_ACCESS_SHOWN)
    canvas.points(
        "not built", [row for row in sites if row["built"] == 0], _REJECTED, size=3, color="#777777", line_width=0
    )
    canvas.links("backhaul", backhaul, 0.55 * size)
    canvas.points("not served", unserved, _UNSERVED, marker="x", size=9, color=VERMILION, line_width=2)
    for role, marker, fill in (("relay", "triangle", "white"), ("donor", "square", BLUE)):
        rows = [row for row in sites if row["built"] and row["role"] == role]
        canvas.points(f"{role}s", rows, _STATION, marker=marker, size=size, fill_color=fill, line_color="black")
    margins = _key_entries(_MARGIN_STEPS_DB, _MARGIN_COLOURS)
    if any(row["margin_db"] is None for row in links):
        margins.append((_UNKNOWN, "not known"))
    keys = [
        ColourKey("Downlink rate (Mb/s)", _key_entries(steps_mbps, _RATE_COLOURS)),
        ColourKey(f"Link margin{' in rain' if plan.rain else ''} (dB); width is load", margins),
    ]
    return StreetMap(Resources(mode="inline", components=["bokeh"]).js_raw[0], canvas.document(), keys)
