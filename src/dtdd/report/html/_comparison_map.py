"""The map of what changed between two plans."""

from dtdd.api._compare import Comparison, UeChange
from dtdd.report.figures._comparison import CHANGE_COLOURS, OUTCOME_STYLES, ChangeMap, change_map
from dtdd.report.html._map_layers import MapLayers, MapLine, MapPlace, StreetMap
from dtdd.report.tables._comparison import rate_changes


def _parents_text(comparison: Comparison, name: str) -> str:
    """A node's parent in each plan that has the node."""
    networks = (comparison.before, comparison.after)
    return " to ".join(dict.fromkeys(network[name].parent or "none" for network in networks if name in network))


def _parent_after(comparison: Comparison, name: str) -> str | None:
    return comparison.after[name].parent if name in comparison.after else None


def _station(comparison: Comparison, changes: ChangeMap, name: str, change: str) -> MapPlace:
    node = (comparison.before if change == "removed" else comparison.after)[name]
    details = {"site": name, "role": f"{node.role}, {change}", "parent": _parents_text(comparison, name)}
    return MapPlace(name, changes.at_m[name], details, _parent_after(comparison, name), is_station=True)


def _ue(comparison: Comparison, changes: ChangeMap, ue: UeChange) -> MapPlace:
    downlink, uplink = rate_changes(ue)
    details = {
        "point": ue.id,
        "outcome": ue.outcome,
        "served by": _parents_text(comparison, ue.id),
        "DL Mb/s": downlink,
        "UL Mb/s": uplink,
    }
    return MapPlace(ue.id, changes.at_m[ue.id], details, _parent_after(comparison, ue.id))


def comparison_map(comparison: Comparison) -> StreetMap | None:
    """Build a comparison's map, or return None unless every node has a position."""
    changes = change_map(comparison)
    if changes is None:
        return None
    ues = {ue.id for ue in comparison.ues}
    layers = MapLayers()
    layers.surroundings(comparison.after)
    for change, links in changes.links.items():
        lines = [
            MapLine(
                [changes.at_m[parent], changes.at_m[child]],
                {"link": f"{parent} to {child}", "change": change},
                None if change == "removed" else child,
            )
            for parent, child in links
        ]
        widths = [1.0 if child in ues else 3.5 for _, child in links]
        dash = "dashed" if change == "removed" else "solid"
        layers.lines(f"link {change}", lines, [CHANGE_COLOURS[change]] * len(lines), widths, line_dash=dash)
    for outcome, (colour, _, marker) in OUTCOME_STYLES.items():
        places = [_ue(comparison, changes, ue) for ue in comparison.ues if ue.outcome == outcome]
        layers.places(outcome, places, [colour] * len(places), marker=marker, size=9, line_color=colour, line_width=1.5)
    for change, names in changes.stations.items():
        places = [_station(comparison, changes, name, change) for name in names]
        colours = [CHANGE_COLOURS[change]] * len(places)
        layers.places(f"station {change}", places, colours, marker="square", size=12, line_color="black")
    return layers.finish([])
