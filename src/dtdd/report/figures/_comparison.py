"""The map of what changed between two plans."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection

from dtdd.api._compare import Comparison, positions_on_one_plane
from dtdd.report.figures._map import MAX_NAMES, draw_surroundings, name_nodes
from dtdd.report.figures._style import BLUE, GREEN, ORANGE, SKY, VERMILION, Canvas, Drawings

CHANGE_COLOURS = {"kept": "#8a8a8a", "changed": ORANGE, "added": BLUE, "removed": VERMILION}
OUTCOME_STYLES = {  # A colour, and a marker as Matplotlib and as Bokeh name it.
    "same": ("#b4b4b4", "o", "circle"),
    "not served": ("#777777", "x", "x"),
    "gains": (GREEN, "o", "circle"),
    "loses": (ORANGE, "v", "inverted_triangle"),
    "newly served": (SKY, "D", "diamond"),
    "no longer served": (VERMILION, "x", "x"),
}


class ChangeMap(NamedTuple):
    """The nodes and links of two plans on one plane, by what became of them."""

    at_m: dict[str, Any]
    stations: dict[str, list[str]]
    links: dict[str, list[tuple[str, str]]]


def change_map(comparison: Comparison) -> ChangeMap | None:
    """Sort the stations and links of two plans for a map, or return None unless every node has a position."""
    before_m, after_m = positions_on_one_plane(comparison.before, comparison.after)
    if len(before_m) < len(comparison.before) or len(after_m) < len(comparison.after):
        return None
    changed = {change.id for change in comparison.changes}
    in_both = [name for name in comparison.after.stations if name not in comparison.added]
    stations = {
        "kept": [name for name in in_both if name not in changed],
        "changed": [name for name in in_both if name in changed],
        "added": list(comparison.added),
        "removed": list(comparison.removed),
    }
    added = set(comparison.links_added)
    in_after = [(node.parent, node.id) for node in comparison.after.nodes if node.parent]
    links = {
        "kept": [link for link in in_after if link not in added],
        "added": list(comparison.links_added),
        "removed": list(comparison.links_removed),
    }
    return ChangeMap(before_m | after_m, stations, links)


def _draw_changes(canvas: Canvas, comparison: Comparison, changes: ChangeMap) -> None:
    (ax,) = canvas.panels(size=(8.0, 6.4))
    at_m = changes.at_m
    ues = {ue.id for ue in comparison.ues}
    size = float(np.clip(2500 / len(at_m), 3, 30))
    draw_surroundings(ax, comparison.after, ())
    for change, links in changes.links.items():
        if links:
            lines = [np.array([at_m[parent], at_m[child]]) for parent, child in links]
            widths = [0.5 if child in ues else 2.0 for _, child in links]
            style = "--" if change == "removed" else "-"
            ax.add_collection(
                LineCollection(lines, colors=CHANGE_COLOURS[change], lw=widths, ls=style, label=f"link {change}")
            )
    for outcome, (colour, marker, _) in OUTCOME_STYLES.items():
        if points_m := [at_m[ue.id] for ue in comparison.ues if ue.outcome == outcome]:
            x_m, y_m = np.transpose(points_m)
            ax.scatter(x_m, y_m, size, colour, marker=marker, lw=0.8, label=f"UE: {outcome}", zorder=3)
    for change, names in changes.stations.items():
        if names:
            x_m, y_m = np.transpose([at_m[name] for name in names])
            ax.scatter(
                x_m,
                y_m,
                2 * size + 15,
                CHANGE_COLOURS[change],
                marker="s",
                ec="black",
                lw=0.6,
                label=f"station {change}",
                zorder=4,
            )
    ax.set(xlabel="x (m)", ylabel="y (m)")
    ax.set_aspect("equal", adjustable="datalim")
    ax.ticklabel_format(style="plain", useOffset=False)
    named = [name for change in ("added", "removed", "changed", "kept") for name in changes.stations[change]][
        :MAX_NAMES
    ]
    name_nodes(ax, np.array([at_m[name] for name in named]), named)
    canvas.legend(5)


def comparison_figures(comparison: Comparison) -> Drawings:
    """The function that draws a comparison's map, if its nodes have positions."""
    changes = change_map(comparison)
    return {} if changes is None else {"map": lambda canvas: _draw_changes(canvas, comparison, changes)}
