"""Join the present lists of sites and subscribers to the plan that they extend, so that each node is there once."""

import dataclasses
import itertools
import logging
from collections.abc import Iterator, Mapping
from typing import Any

import shapely

from dtdd.core._errors import quote, some, warn
from dtdd.core._text import counted
from dtdd.io.readers.planning._earlier_plan import EarlierPlan
from dtdd.io.readers.planning._sites import NUMBERED, UNLISTED, Sites, with_ids_changed
from dtdd.io.readers.planning.places._mounts import Mount
from dtdd.model.network._node import TRAFFIC_DEFAULTS, Node

_SAME_PLACE_M = 1.0
_RESURVEYED_M = 25.0  # A node with its own id may have been listed anew this far from where it stands.
_POSITION_FIELDS = ("x_m", "y_m", "latitude", "longitude")
_RADIO_FIELDS = (
    "multiplexing",
    "power_dbm",
    "noise_figure_db",
    "array",
    "azimuth_deg",
    "tilt_deg",
    "panels",
    "equipment",
)


def _point_of(node: Node) -> Any:
    return shapely.Point(node.x_m or 0.0, node.y_m or 0.0)


class _Matcher:
    """Finds the earlier node that each listed one is. A node with a building is anywhere on or beside that."""

    def __init__(self, sites: Sites, mounts: Mapping[str, Mount], earlier: EarlierPlan) -> None:
        self._sites = sites
        self._mounts = mounts
        self._earlier = earlier
        self._unmatched = {node.id: node for node in earlier.nodes}
        self.matches: dict[str, Node] = {}  # By the listed id.

    def _area(self, node: Node) -> Any:
        point = _point_of(node)
        mount = self._mounts.get(node.id)
        if mount is None:
            return point
        if mount.footprint is None:  # Only a raster shows its roof, if it has one.
            return point.buffer(_RESURVEYED_M)
        return shapely.union(mount.footprint.buffer(_SAME_PLACE_M), point)

    def _distance_m(self, node: Node, other: Node) -> float:
        """How far an earlier node is from a listed one's area. Without positions, it is 0."""
        return (
            0.0
            if node.x_m is None or other.x_m is None
            else float(shapely.distance(self._area(node), _point_of(other)))
        )

    def _try(self, node: Node, name: str, within_m: float) -> bool:
        other = self._unmatched.get(name)
        if other is None or node.id in self.matches or (other.role == "ue") != (node.role == "ue"):
            return False
        if self._distance_m(node, other) > within_m:
            return False
        self.matches[node.id] = self._unmatched.pop(name)
        return True

    def match_by_id(self) -> None:
        """Match the nodes that have the same id. A point that was not served may since have been put anywhere."""
        numbered = self._sites.notes.get(NUMBERED, {})
        for node in self._sites.nodes:
            was_unserved = node.id in self._unmatched and not self._earlier.is_installed(node.id)
            within_m = _SAME_PLACE_M if node.id in numbered else float("inf") if was_unserved else _RESURVEYED_M
            self._try(node, node.id, within_m)

    def _unmatched_at_each(self) -> Iterator[tuple[Node, list[str]]]:
        """Yield each listed node that has no match, with the ids of the unmatched earlier nodes at its place."""
        others = [node for node in self._unmatched.values() if node.x_m is not None]
        tree = shapely.STRtree([_point_of(node) for node in others])
        for node in self._sites.nodes:
            if node.id not in self.matches and node.x_m is not None:
                near = (others[i] for i in sorted(tree.query(self._area(node), "dwithin", _SAME_PLACE_M).tolist()))
                yield node, [other.id for other in near if (other.role == "ue") == (node.role == "ue")]

    def match_by_place(self) -> None:
        """Match the nodes whose ids are row numbers, which shift as a list is edited."""
        for node, names in self._unmatched_at_each():
            for name in names if node.id in self._sites.notes.get(NUMBERED, {}) else ():
                self._try(node, name, _SAME_PLACE_M)

    def warn_of_doubts(self) -> None:
        """Warn of new nodes that may be old ones under other ids, and of installed ones that are listed elsewhere."""
        source = self._sites.source
        earlier = self._earlier
        twins = {
            node.id: names[0] for node, names in self._unmatched_at_each() if set(names).difference(earlier.saved.grid)
        }
        if twins:
            first = next(iter(twins))
            warn(
                f"{source}: {some(list(twins))} are taken to be new, but stand where {earlier.source} has nodes that "
                f"are not listed, as {quote(first)} does at {quote(twins[first])}; if they are the same, give them "
                "their earlier ids."
            )
        pairs = ((node, self.matches.get(node.id)) for node in self._sites.nodes)
        moved = [
            node.id
            for node, other in pairs
            if other and earlier.is_installed(other.id) and self._distance_m(node, other) > _SAME_PLACE_M
        ]
        if moved:
            warn(
                f"{source}: {some(moved)} are listed a little away from where {earlier.source} has them, and stay "
                "where they are installed; to move one, list it under a new id too."
            )


def _as_installed(listed: Node, installed: Node, keeps_height: bool) -> Node:
    """A listed node at the place where it stands, and with the radio and traffic it had wherever its row is blank."""
    kept = [*_POSITION_FIELDS, *(name for name in _RADIO_FIELDS if getattr(listed, name) is None)]
    if keeps_height or listed.height_m is None:
        kept.append("height_m")
    if not listed.classes and all(getattr(listed, name) == blank for name, blank in TRAFFIC_DEFAULTS.items()):
        kept += [*TRAFFIC_DEFAULTS, "classes"]
    return dataclasses.replace(listed, **{name: getattr(installed, name) for name in kept})


def _new_ids(sites: Sites, matches: Mapping[str, Node], earlier: EarlierPlan) -> dict[str, str]:
    """The earlier id of each matched node, and a fresh one for each new node whose id the earlier plan has."""
    new_id = {name: node.id for name, node in matches.items() if name != node.id}
    taken = {*earlier.network, *(node.id for node in sites.nodes)}
    clashes = [node.id for node in sites.nodes if node.id in earlier.network and node.id not in matches]
    for name in clashes:
        new_id[name] = next(one for number in itertools.count(2) if (one := f"{name} ({number})") not in taken)
        taken.add(new_id[name])
    if named := [name for name in clashes if name not in sites.notes.get(NUMBERED, {})]:
        warn(
            f"{sites.source}: {some(named)} are not where {earlier.source} has nodes of those ids, so they are taken "
            f"to be new, and get ids such as {quote(new_id[named[0]])}."
        )
    return new_id


def _account(sites: Sites, earlier: EarlierPlan, unlisted: list[Node]) -> str:
    network = earlier.network
    stations = len(network.stations)
    lines = [f"Read {earlier.source}: {counted(stations, 'station')} and {counted(len(network) - stations, 'UE')}"]
    if kept := [node.id for node in unlisted if node.id not in earlier.saved.grid]:
        lines.append(f"  {'kept':<9}  {some(kept)}, which the present files do not list")
    if network.channel is None:
        lines.append(
            f"  {'assumed':<9}  it keeps no settings, so its guarantees are the targets, and its azimuths stay"
        )
    account = "\n".join(lines)
    logging.getLogger("dtdd").info("%s", account)
    return f"{sites.account}\n{account}".strip()


def joined_with_earlier(
    sites: Sites, mounts: Mapping[str, Mount], earlier: EarlierPlan
) -> tuple[Sites, dict[str, Mount]]:
    """All the earlier plan's nodes in their order, and then the new ones; and the mounts that are still to be made."""
    matcher = _Matcher(sites, mounts, earlier)
    matcher.match_by_id()
    matcher.match_by_place()
    matcher.warn_of_doubts()
    new_id = _new_ids(sites, matcher.matches, earlier)
    mounts = {new_id.get(name, name): mount for name, mount in mounts.items()}
    sites = with_ids_changed(sites, new_id)
    listed = {node.id: node for node in sites.nodes}
    unlisted = [node for node in earlier.nodes if node.id not in listed]
    nodes = []
    for given in earlier.nodes:
        node = listed.pop(given.id, None)
        if node is None:
            is_pin_kept = given.parent is not None and given.parent in earlier.network
            node = (
                given
                if is_pin_kept
                else dataclasses.replace(given, parent=None, dl_capacity_mbps=None, ul_capacity_mbps=None)
            )
        elif earlier.is_installed(given.id):
            node = _as_installed(node, given, keeps_height=mounts.pop(given.id, None) is not None)
        nodes.append(node)
    notes = {**sites.notes, UNLISTED: {node.id: True for node in unlisted}}
    return sites._replace(
        nodes=[*nodes, *listed.values()], notes=notes, account=_account(sites, earlier, unlisted)
    ), mounts
