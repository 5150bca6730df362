"""Which nodes are put on a building, or are installed already, and where each then stands."""

import dataclasses
import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from dtdd.core._errors import InputError, quote, some, warn
from dtdd.core._options import setting
from dtdd.core._spelling import spelt
from dtdd.core._text import counted, in_digits
from dtdd.geometry._scene import Scene
from dtdd.geometry.kernels._zone import CLEAR
from dtdd.io.gis._plane import LocalPlane
from dtdd.io.gis._systems import plane_to_degrees
from dtdd.io.readers.planning._earlier_plan import EarlierPlan
from dtdd.io.readers.planning._sites import FOOTPRINT, MOUNTED, Sites
from dtdd.io.readers.planning._surroundings import positions_m
from dtdd.io.readers.planning.places._files import ROOF
from dtdd.model.network._node import Node
from dtdd.model.options._planning import PlanRequest
from dtdd.model.options._radio import RadioSettings, node_values
from dtdd.planning.sites._mounting import (
    MAX_OFF_BUILDING_M,
    Lookouts,
    Spots,
    best_spots,
    buildings_at,
    spots_beside,
    spots_on_roof,
)
from dtdd.radio._channel_record import ChannelRecord

# What it is worth to see a site, beside a candidate's 1.
_WORTH_OF_DONOR = 4.0
_WORTH_OF_BUILT = 1000.0


class Mount(NamedTuple):
    """A node's building, and how it is to be put there."""

    footprint: Any  # A polygon on the plane. None if no building is near, or only a raster shows it.
    place: str | None  # "roof" or "ground". None leaves the node where it is.
    mast_m: float


def _has_roofs(scene: Scene | None) -> bool:
    return bool(scene and (scene.footprints or scene.overhangs or scene.surfaces))


def _is_indoors(scene: Scene, nodes: Sequence[Node]) -> list[bool]:
    """Whether each node is inside a building. One without a height is taken to be on the ground."""
    points = scene.points(positions_m(nodes), np.array([node.height_m or 0.0 for node in nodes]))
    is_indoors: list[bool] = (scene.enclosing(points) != CLEAR).tolist()
    return is_indoors


def mounts_of(sites: Sites, scene: Scene | None, request: PlanRequest) -> dict[str, Mount]:
    """By id, the mount of each footprint, of each offered roof, and of each UE that is indoors or may be mounted.

    A point that has its own height, and is outdoors at that, stays as it is.
    """
    footprints = sites.notes.get(FOOTPRINT, {})
    roofs = sites.notes.get(ROOF, {})
    if scene is None or not _has_roofs(scene):
        if request.mount == "roof" or roofs:
            raise InputError(
                f"{spelt('roofs') if roofs else spelt('mount', 'roof')} needs the roofs' heights; add "
                f"{spelt('buildings')}, which may be the same footprints, or {spelt('surface')}."
            )
        return {name: Mount(footprint, None, 0.0) for name, footprint in footprints.items()}
    if not (footprints or roofs or request.mount or request.extend is not None):
        return {}
    nodes = [node for node in sites.nodes if node.x_m is not None and (node.role == "ue" or node.id in roofs)]
    mounts = {}
    for node, is_indoors, building in zip(
        nodes, _is_indoors(scene, nodes), buildings_at(scene, positions_m(nodes)), strict=True
    ):
        mast_m = sites.notes.get("above_roof_m", {}).get(node.id, setting(request, "mast_m"))
        place = "roof" if node.id in roofs else request.mount
        if node.id in footprints:
            mounts[node.id] = Mount(footprints[node.id], place or "roof", mast_m)
        elif is_indoors or (place == "roof" and node.height_m is None and node.id not in sites.saved_parents):
            mounts[node.id] = Mount(building, "roof" if place == "roof" else None, mast_m)
    return mounts


def _worth_of_seeing(node: Node, sites: Sites, earlier: EarlierPlan | None) -> float:
    status = sites.notes.get("status", {}).get(node.id)
    if status == "unavailable":
        return 0.0
    if status in ("existing", "required") or (earlier and node.id in earlier.network):
        return _WORTH_OF_BUILT
    return _WORTH_OF_DONOR if node.role == "donor" else 1.0


class _Mounter:
    """Moves nodes to their best spots. `nodes` holds them all by id, as far as they have been moved."""

    def __init__(
        self, sites: Sites, scene: Scene, radio: RadioSettings, plane: LocalPlane, worth: Mapping[str, float]
    ) -> None:
        self.nodes = {node.id: node for node in sites.nodes}
        self._scene = scene
        self._radio = radio
        self._origin = plane.origin
        self._worth = worth

    def spots_of(self, name: str, mount: Mount) -> Spots:
        """The places that a node could take."""
        node = self.nodes[name]
        if mount.place == "roof":
            return spots_on_roof(self._scene, np.array([node.x_m, node.y_m]), mount.footprint, mount.mast_m)
        return spots_beside(self._scene, mount.footprint, self._radio.ue_height_m)

    def move(self, spots_by_id: Mapping[str, Spots], chosen: Sequence[int]) -> None:
        """Put each of some nodes at one of its spots."""
        pairs = list(zip(spots_by_id.values(), chosen, strict=True))
        at_m = np.array([spots.at_m[i] for spots, i in pairs]).reshape(-1, 2)
        degrees = plane_to_degrees(at_m, self._origin).round(8).tolist() if self._origin else [(None, None)] * len(at_m)
        for name, (spots, i), (longitude, latitude) in zip(spots_by_id, pairs, degrees, strict=True):
            x_m, y_m = spots.at_m[i].tolist()
            self.nodes[name] = dataclasses.replace(
                self.nodes[name],
                x_m=x_m,
                y_m=y_m,
                height_m=float(spots.height_m[i]),
                longitude=longitude,
                latitude=latitude,
            )

    def move_to_best(self, spots_by_id: Mapping[str, Spots]) -> None:
        """Put each of some nodes where it sees best."""
        stations = [self.nodes[name] for name, worth in self._worth.items() if worth]
        lookouts = Lookouts(
            at_m=positions_m(stations),
            height_m=np.array(node_values(stations, self._radio, "height_m"), float),
            worth=np.array([self._worth[node.id] for node in stations]),
        )
        index = {node.id: i for i, node in enumerate(stations)}
        own_site = np.array([index.get(name, -1) for name in spots_by_id], np.int64)
        self.move(spots_by_id, best_spots(self._scene, self._radio, list(spots_by_id.values()), lookouts, own_site))


def _warn_of_unmounted(source: str, mounts: Mapping[str, Mount], unmounted: Sequence[str]) -> None:
    if roofless := [name for name in unmounted if mounts[name].place == "roof"]:
        warn(
            f"{source}: the maps have no roof at {some(roofless)}, or within {MAX_OFF_BUILDING_M:g} m of a point, so "
            "they stay where they are, at the default height; correct their positions, or add their buildings."
        )
    if enclosed := [name for name in unmounted if mounts[name].place == "ground"]:
        warn(
            f"{source}: there is no open ground beside {some(enclosed)}; put them on their roofs with "
            f"{spelt('mount', 'roof')}."
        )


def _account(sites: Sites, mounts: Mapping[str, Mount], moved: Mapping[str, Spots]) -> str:
    nodes = [node for node in sites.nodes if node.id in moved]
    lines = []
    for noun, is_ue in (("station", False), ("subscriber", True)):
        group = [mounts[node.id] for node in nodes if (node.role == "ue") == is_ue]
        masts_m = sorted({mount.mast_m for mount in group if mount.place == "roof"})
        if masts_m:
            height = " to ".join(dict.fromkeys(map(in_digits, (masts_m[0], masts_m[-1]))))
            count = sum(mount.place == "roof" for mount in group)
            lines.append(f"{counted(count, noun)} on roofs, on masts of {height} m; {spelt('mast_m')} sets that")
        if count := sum(mount.place == "ground" for mount in group):
            lines.append(f"{counted(count, noun)} on the ground, beside a wall")
    points = [node for node in nodes if node.id not in sites.notes.get(FOOTPRINT, {}) and mounts[node.id].footprint]
    if outside := [
        node.id for node in points if not shapely.intersects_xy(mounts[node.id].footprint, *positions_m([node])[0])
    ]:
        lines.append(f"{some(outside)} are outside any building, and are put on the nearest")
    if not lines:
        return ""
    account = "\n".join(["Each at the spot that sees best:", *(f"  {'mounted':<9}  {line}" for line in lines)])
    logging.getLogger("dtdd").info("%s", account)
    return account


def mounted(
    sites: Sites, mounts: Mapping[str, Mount], record: ChannelRecord, plane: LocalPlane, earlier: EarlierPlan | None
) -> tuple[Sites, str]:
    """The sites with each that has a place on or beside a building put there, stations first; and an account."""
    mounts = {name: mount for name, mount in mounts.items() if mount.place}
    if not mounts or record.scene is None:
        return sites, ""
    if record.path_model and record.path_model.table:
        raise InputError(
            f"{sites.source}: {quote(next(iter(mounts)))} would be moved, and the table of paths holds only where it "
            f"was traced; give each node as a point with its height, and drop {spelt('mount')}."
        )
    worth = {node.id: _worth_of_seeing(node, sites, earlier) for node in sites.nodes if node.role != "ue"}
    mounter = _Mounter(sites, record.scene, record.radio, plane, worth)
    spots = {name: mounter.spots_of(name, mount) for name, mount in mounts.items()}
    _warn_of_unmounted(sites.source, mounts, [name for name in spots if not len(spots[name].at_m)])
    spots = {name: own for name, own in spots.items() if len(own.at_m)}
    station_spots = {name: own for name, own in spots.items() if name in worth}
    mounter.move(station_spots, [0] * len(station_spots))  # Each must be on its roof for the others to see it.
    mounter.move_to_best(station_spots)
    mounter.move_to_best({name: own for name, own in spots.items() if name not in worth})
    notes = {**sites.notes, MOUNTED: dict.fromkeys(spots, True)}
    return sites._replace(nodes=list(mounter.nodes.values()), notes=notes), _account(sites, mounts, spots)
