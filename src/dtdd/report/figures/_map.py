"""The map of a network, or a diagram of its trees where it has no positions."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.transforms import Bbox

from dtdd.core._arrays import Floats, Ints
from dtdd.geometry._footprints import Footprints
from dtdd.geometry._outliers import is_in_view
from dtdd.geometry._record import scene_from
from dtdd.geometry._scene import Scene
from dtdd.model.network._network import Network, forest_of
from dtdd.model.schedule._derived import carried_mbps, depth_first
from dtdd.model.schedule._schedule import Schedule
from dtdd.radio._courses import Bounce, link_courses
from dtdd.report.figures._style import NO_DATA, VERMILION, Canvas, label, plain_log_ticks

_MAX_VECTORS = 8000  # More shapes than this are drawn as a bitmap.
MAX_NAMES = 45


def _diagram(network: Network) -> Floats:
    """Positions for a diagram of the trees: hops run left to right, and each leaf has a row."""
    forest = forest_of(network)
    position = np.column_stack([np.maximum(forest.depth, 0), np.zeros(len(network.nodes))])
    leaves = [i for i in depth_first(network) if not forest.children[i]] + np.flatnonzero(forest.depth < 0).tolist()
    position[leaves, 1] = -np.arange(len(leaves))
    for i in reversed(forest.order):
        if forest.children[i]:
            position[i, 1] = position[forest.children[i], 1].mean()
    return position


def _segments(position: Floats, child: Ints, parent: Ints, wrap_m: float | None) -> tuple[Floats, Ints]:
    """A link that wraps around leaves by one edge and comes back by the other. Also returns each segment's link."""
    a = position[child]
    b = position[parent]
    shift = wrap_m * np.round((b - a) / wrap_m) if wrap_m else np.zeros_like(a)
    wraps = np.flatnonzero(shift.any(axis=1))
    segments = np.concatenate([np.stack([a, b - shift], axis=1), np.stack([a + shift, b], axis=1)[wraps]])
    return segments, np.concatenate([np.arange(len(a)), wraps])


def _along_paths(segments: Floats, via: Sequence[Sequence[Bounce]]) -> list[Floats]:
    """Segments from a child to its parent, each through its link's bounces, which are listed from the parent on."""
    return [
        np.vstack([segment[0], *(bounce[:2] for bounce in reversed(bounces)), segment[1]]) if bounces else segment
        for segment, bounces in zip(segments, via, strict=True)
    ]


def _frame(ax: Axes, has_positions: bool, wrap_m: float | None) -> None:
    if not has_positions:
        ax.set(xlabel="Hops from the donor", yticks=[])
        ax.spines["left"].set_visible(False)
        ax.locator_params(axis="x", integer=True)
        ax.margins(x=0.12)
        return
    ax.set(xlabel="x (m), wrapping around" if wrap_m else "x (m)", ylabel="y (m)")
    ax.set_aspect("equal", adjustable="box" if wrap_m else "datalim")
    ax.ticklabel_format(style="plain", useOffset=False)
    if wrap_m:
        edges = (-0.02 * wrap_m, 1.02 * wrap_m)
        ax.set(xlim=edges, ylim=edges)


def _fit_to_links(ax: Axes, position: Floats, parent: Ints, not_built_m: Sequence[tuple[float, float]]) -> None:
    """Frame the links and what is near them, if some nodes or sites lie far from those."""
    points_m = np.vstack([position, np.reshape(not_built_m, (-1, 2))])
    child = np.flatnonzero(parent >= 0)
    is_linked = np.isin(np.arange(len(points_m)), [child, parent[child]])
    in_view_m = points_m[is_in_view(points_m, is_linked)]
    if len(in_view_m) < np.count_nonzero(~np.isnan(points_m[:, 0])):
        ax.dataLim.set_points(np.array([in_view_m.min(axis=0) - 1, in_view_m.max(axis=0) + 1]))
        ax.autoscale_view()


def name_nodes(ax: Axes, position: Floats, names: list[str]) -> None:
    """A name goes above its node, or else below; if both places are taken it is left out."""
    ax.autoscale_view()
    ax.apply_aspect()
    backing = {"boxstyle": "round,pad=0.1", "facecolor": "white", "alpha": 0.7, "lw": 0}
    taken: list[Bbox] = []
    for point, (x, y), name in zip(
        position, ax.transData.transform(position) * 72 / ax.figure.dpi, map(label, names), strict=True
    ):
        for rise in (4, -9):
            box = Bbox.from_bounds(x, y + rise, 4.2 * len(name), 7.5)
            if not box.count_overlaps(taken):
                taken.append(box)
                text = ax.annotate(name, point, (5, rise), textcoords="offset points", size=7, bbox=backing, zorder=5)
                text.set_in_layout(False)
                break


def _rings_of(footprints: Footprints | None) -> list[list[Floats]]:
    return [footprints.rings(i) for i in range(len(footprints.roof_mm))] if footprints else []


def _scene_of(network: Network) -> Scene:
    record = (network.channel or {}).get("scene")
    return Scene() if record is None else scene_from(record)


def footprints_of(network: Network) -> list[list[Floats]]:
    """Each building's rings, if the network keeps any."""
    scene = _scene_of(network)
    return _rings_of(scene.footprints) + _rings_of(scene.overhangs.footprints if scene.overhangs else None)


def gaps_of(network: Network) -> list[list[Floats]]:
    """The rings of each area of which the network's maps have no data."""
    return _rings_of(_scene_of(network).gaps)


def _shade_gaps(ax: Axes, network: Network) -> None:
    import shapely

    # Matplotlib leaves a hole only where its ring runs against the outline.
    polygons = (
        shapely.geometry.polygon.orient(shapely.Polygon(outline, holes)) for outline, *holes in gaps_of(network)
    )
    rings = [
        Path(shapely.get_coordinates(ring), closed=True) for polygon in polygons for ring in shapely.get_rings(polygon)
    ]
    if rings:
        ax.add_artist(PathPatch(Path.make_compound_path(*rings), fc=NO_DATA, lw=0, zorder=0, label="no data"))


def draw_surroundings(ax: Axes, network: Network, not_built_m: Sequence[tuple[float, float]]) -> None:
    """Draw a network's buildings and the gaps in its maps, and the sites that are not built."""
    if outlines := [rings[0] for rings in footprints_of(network)]:
        is_many = len(outlines) > _MAX_VECTORS // 8
        ax.add_collection(PolyCollection(outlines, facecolors="#e2e2e5", zorder=0, rasterized=is_many), autolim=False)
    if _scene_of(network).gaps:
        _shade_gaps(ax, network)
    if not_built_m:
        ax.scatter(*np.array(not_built_m).T, s=5, c="#777777", marker="+", lw=0.4, label="not built", zorder=1)  # type: ignore[misc]


def draw_map(
    canvas: Canvas, network: Network, schedule: Schedule, not_built_m: Sequence[tuple[float, float]] = ()
) -> None:
    """Draw the nodes and links, with backhauls as wide as their load and UEs coloured by rate."""
    forest = forest_of(network)
    nodes = network.nodes
    position = np.array([(node.x_m, node.y_m) for node in nodes], float)
    has_positions = not np.isnan(position[forest.depth >= 0]).any()
    wrap_m = (network.channel or {}).get("wrap_m") if has_positions else None
    wrap_m = wrap_m if isinstance(wrap_m, int | float) and 0 < wrap_m < np.inf else None
    position = position if has_positions else _diagram(network)
    (ax,) = canvas.panels(size=(8.0, 6.4) if len(nodes) > 60 else (7.0, 5.0))
    role = np.array([node.role for node in nodes])
    rate = carried_mbps(network, schedule).sum(axis=1)
    size = float(np.clip(2500 / len(nodes), 3, 45))
    raster = len(nodes) > _MAX_VECTORS
    if has_positions:
        draw_surroundings(ax, network, not_built_m)
    via_of = {name: course.via for name, course in link_courses(network).items()} if has_positions else {}

    for kind, name, colour in (("ue", "access", "#b4b4b4"), ("relay", "backhaul (width: load)", "#303030")):
        child = np.flatnonzero((role == kind) & (forest.parent >= 0))
        if len(child):
            segments, link = _segments(position, child, forest.parent[child], wrap_m)
            lines = _along_paths(segments, [via_of.get(nodes[i].id, ()) for i in child[link].tolist()])
            load = rate[child][link] / max(rate[child].max(), 1e-300)
            widths = (0.5 + 2.2 * load if kind == "relay" else np.full(len(link), 0.7)) * min(1, 0.4 + size / 25)
            ax.add_collection(LineCollection(lines, colors=colour, lw=widths, label=name, rasterized=raster))
    served = (role == "ue") & (rate > 0)
    if served.any():
        low, high = np.percentile(rate[served], [1, 99]) * [0.9, 1.1]
        x, y = position[served].T
        dots = ax.scatter(x, y, size, rate[served], norm=LogNorm(low, high), lw=0, zorder=3, rasterized=raster)
        dots.set_label("UE")
        bar = ax.figure.colorbar(dots, ax=ax, label="UE rate, downlink plus uplink (Mb/s)", shrink=0.7)
        plain_log_ticks(bar.ax.yaxis, np.log10(high / low))
    reached = forest.depth >= 0
    for chosen, name, marker, scale, face, edge in (
        ((role == "relay") & reached, "relay", "^", max(1.5, min(3.5, size / 2, 30 / size)), "white", "black"),
        (role == "donor", "donor", "s", max(1.8, 35 / size), "black", "white"),
        (~reached & ~np.isnan(position[:, 0]), "unreachable", "X", 1.5, VERMILION, "none"),
        ((role == "ue") & reached & ~served, "UE with no rate", "o", 1.0, "white", VERMILION),
    ):
        if chosen.any():
            style = {"facecolor": face, "edgecolor": edge, "lw": min(0.9, size / 10), "zorder": 4}
            ax.scatter(*position[chosen].T, size * scale, marker=marker, label=name, rasterized=raster, **style)  # type: ignore[arg-type, misc]
    if has_positions:
        _fit_to_links(ax, position, forest.parent, not_built_m)
    _frame(ax, has_positions, wrap_m)
    groups_to_name = (role != "", role != "ue", role == "donor")  # All nodes, the stations, or only the donors.
    named = next((group for group in groups_to_name if group.sum() <= MAX_NAMES), role == "")
    order = sorted(np.flatnonzero(named & ~np.isnan(position[:, 0])), key=lambda i: role[i])  # Donors, relays, UEs.
    name_nodes(ax, position[order], [nodes[i].id for i in order])
    canvas.legend(6)
