"""Put the sites on one plane, and among the buildings and terrain around them."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats
from dtdd.core._errors import InputError, naming, quote, some, warn
from dtdd.core._options import given as stated_values
from dtdd.core._options import setting
from dtdd.core._spelling import spelt
from dtdd.geometry._scene import Scene
from dtdd.io.gis._plane import LocalPlane
from dtdd.io.gis._systems import central_point, degrees_to_plane, origin_of_plane
from dtdd.io.readers.planning._rules import ReadingRules
from dtdd.io.readers.planning._site_heights import with_heights_from_scene
from dtdd.io.readers.planning._sites import Sites
from dtdd.model.network._node import Node
from dtdd.model.options._planning import LinksRequest, PlanRequest, SceneOptions
from dtdd.radio._channel import Channel
from dtdd.radio._channel_record import ChannelRecord

_SCENE_MARGIN_M = 100.0
_REFLECTOR_MARGIN_M = 500.0  # Buildings this much farther out may still reflect.


class SitesInScene(NamedTuple):
    """Sites with their heights, the channel's record with any scene, and an account of the maps."""

    sites: Sites
    record: ChannelRecord
    scene_account: str


def positions_m(nodes: Sequence[Node]) -> Floats:
    """The positions [nodes, 2] of those of some nodes that have one."""
    return np.array([(node.x_m, node.y_m) for node in nodes if node.x_m is not None], float).reshape(-1, 2)


def _degrees(nodes: Sequence[Node]) -> Floats:
    placed = (node for node in nodes if node.x_m is not None or node.latitude is not None)
    return np.array([(node.longitude, node.latitude) for node in placed], float).reshape(-1, 2)


def plane_around(nodes: Sequence[Node], crs: str | None) -> LocalPlane:
    """The plane about the middle of some nodes if they all have degrees, or else that of their own metres."""
    degrees = _degrees(nodes)
    if not len(degrees) or np.isnan(degrees).any():
        return LocalPlane(positions_m(nodes), None, crs, 0.0)
    origin = central_point(np.unique(degrees, axis=0))
    return LocalPlane(degrees_to_plane(degrees, origin), origin, crs, 0.0)


def saved_plane(nodes: Sequence[Node], crs: str | None) -> LocalPlane | None:
    """The plane that a saved plan's nodes are on, or None if their metres do not follow from their degrees."""
    stations = [node for node in nodes if node.role != "ue" and node.x_m is not None]
    degrees = _degrees(stations)
    origin = origin_of_plane(positions_m(stations), degrees)
    return LocalPlane(positions_m(nodes), origin, crs, 0.0) if origin or np.isnan(degrees).any() else None


def on_plane(nodes: Sequence[Node], plane: LocalPlane, source: str) -> list[Node]:
    """Some nodes, placed by their degrees if the plane has a place on the globe. If not, they must have none."""
    degrees = _degrees(nodes)
    is_on_globe = bool(len(degrees)) and not np.isnan(degrees).any()
    if len(degrees) and is_on_globe != bool(plane.origin):
        has, lacks = ("it", "the others") if is_on_globe else ("the others", "it")
        raise InputError(
            f"{source}: the plan's files are not on one map, as latitude and longitude are known for {has} and not for "
            f"{lacks}; give them in all, or name the system of the metres with {spelt('crs', 'EPSG:N')}."
        )
    if plane.origin is None or not len(degrees):
        return list(nodes)
    at_m = iter(degrees_to_plane(degrees, plane.origin).tolist())

    def placed(node: Node) -> Node:
        x_m, y_m = next(at_m)
        return dataclasses.replace(node, x_m=x_m, y_m=y_m)

    return [node if node.latitude is None else placed(node) for node in nodes]


def check_within_saved_scene(sites: Sites, record: ChannelRecord, saved_m: Floats, wanted_m: Floats) -> None:
    """Refuse new places that lie beyond the part of its maps that a saved plan kept, round its nodes at `saved_m`."""
    scene = record.scene
    if scene is None or not len(saved_m) or not len(wanted_m):
        return
    has_reflectors = record.path_model and record.path_model.reflections and not (scene.terrain or scene.surfaces)
    margin_m = _SCENE_MARGIN_M + (_REFLECTOR_MARGIN_M if has_reflectors else 0.0)
    beyond_m = np.maximum(saved_m.min(axis=0) - wanted_m, wanted_m - saved_m.max(axis=0)).max()
    if beyond_m > margin_m:
        raise InputError(
            f"{sites.source}: it reaches {beyond_m:,.0f} m past the saved plan's sites, whose maps are kept for only "
            f"{margin_m:,.0f} m; give the maps again, with {spelt('buildings')}, {spelt('terrain')} or "
            f"{spelt('surface')}."
        )


def _warn_of_uncovered(nodes: Sequence[Node], source: str, is_uncovered: Bools) -> None:
    if uncovered := [nodes[i].id for i in np.flatnonzero(is_uncovered).tolist()]:
        warn(
            f"{source}: it does not cover {len(uncovered):,} of the sites ({some(uncovered)}), so links there may be "
            "blocked unseen."
        )


def _warn_of_lost_layers(source: str, saved: Scene, new: Scene) -> None:
    """New maps replace all of a saved plan's, which were fitted to each other."""
    lost = {
        "buildings": saved.footprints and not new.footprints,
        "terrain": saved.terrain and not new.terrain,
        "surface": saved.surfaces and not new.surfaces,
    }
    if options := [spelt(layer) for layer, is_lost in lost.items() if is_lost]:
        warn(
            f"{source}: the new maps replace all of the saved plan's, so what it had blocks nothing now; to keep that, "
            f"give {' and '.join(options)} again."
        )


def _with_settings(scene: Scene, options: SceneOptions) -> Scene:
    """A scene with any refraction and rule for unknown links that were asked for. Otherwise it keeps its own."""
    changes = stated_values(
        refraction=options.refraction, uses_unknown=options.unknown_links and options.unknown_links == "use"
    )
    return dataclasses.replace(scene, **changes) if changes else scene


def recorded_channel(sites: Sites) -> ChannelRecord:
    """The channel that a saved plan's sites came with, or else the default one."""
    with naming(sites.source):
        return ChannelRecord.from_dict(sites.channel or {"radio": {"model": "umi"}, "seed": 1})


def put_in_scene(
    sites: Sites, options: LinksRequest | PlanRequest, rules: ReadingRules, plane: LocalPlane, more_m: Floats
) -> SitesInScene:
    """Read any buildings and rasters into the channel's record, and give the sites their heights among them.

    plane: the sites are on it. Its margin is how far from them UEs may yet be put.
    more_m: the positions of other nodes, round which the maps are needed too.
    """
    record = recorded_channel(sites)
    account = ""
    if options.has_scene:
        from dtdd.io.readers.scene._scene import read_scene  # It loads Shapely.

        if unplaced := [node.id for node in sites.nodes if node.x_m is None]:
            raise InputError(
                f"{sites.source}: {some(unplaced)} have no position, which line of sight needs; add coordinates."
            )
        reflector_margin_m = _REFLECTOR_MARGIN_M if setting(options, "reflections") else 0.0
        sites_m = np.vstack([positions_m(sites.nodes), more_m])
        plane = plane._replace(sites_m=sites_m, margin_m=plane.margin_m + _SCENE_MARGIN_M)
        scene, gaps, account = read_scene(options, plane, rules.named, reflector_margin_m)
        for layer in gaps:
            _warn_of_uncovered(sites.nodes, layer.source, layer.is_site_uncovered[: len(sites.nodes)])
        if record.scene:
            _warn_of_lost_layers(sites.source, record.scene, scene)
        record = record._replace(scene=scene, wrap_m=None)
    if record.scene:
        record = record._replace(scene=_with_settings(record.scene, options))
    return SitesInScene(with_heights_from_scene(sites, record.scene), record, account)


def warn_of_indoors(channel: Channel, source: str, can_mount: bool) -> None:
    """Warn of the stations, and then of the UEs, that stand inside a building and so have no links.

    can_mount: the command takes the option `mount`.
    """
    sight = channel.sight
    if not sight:
        return
    ue_remedy = "move each to where its antenna would be, on a wall or a roof, or give it an above_roof_m"
    if can_mount:
        ue_remedy = f"add {spelt('mount', 'roof')} to put each on its roof, or {ue_remedy}"
    for is_in_group, remedy in (
        (~channel.is_ue, "correct their positions, or give a rooftop mast its height with above_roof_m"),
        (channel.is_ue, ue_remedy),
    ):
        indoors = np.flatnonzero(sight.is_indoors & is_in_group)
        if indoors.size:
            ids = [channel.nodes[i].id for i in indoors.tolist()]
            building = sight.name_of(sight.enclosing[indoors[0]])
            warn(
                f"{source}: {some(ids, 20)} stand inside a footprint, below its roof (the first is in "
                f"{quote(building)}), and so have no links; {remedy}."
            )
