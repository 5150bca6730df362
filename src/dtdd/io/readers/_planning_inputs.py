"""All that the user's files say of the sites and their surroundings, ready to make a channel."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._errors import InputError, check_number, check_whole, naming, quote, some, warn
from dtdd.core._limits import MAX_SEED
from dtdd.geometry._scene import Scene
from dtdd.io._source import PathLike
from dtdd.io.gis._plane import Plane
from dtdd.io.gis._systems import flattened, middle_of
from dtdd.io.readers._choices import ReadingRules
from dtdd.io.readers._links import LinkRows, link_rows
from dtdd.io.readers._scenery import SceneFiles, read_scene
from dtdd.io.readers._sites import Sites, read_sites, sites_of
from dtdd.model.network._network import Network
from dtdd.model.network._node import Node
from dtdd.model.options._radio import RadioSettings, radio_with
from dtdd.planning.sites._equipment import Equipment, EquipmentAssignment, fitting
from dtdd.radio._channel import Channel, ChannelRecord

_SCENE_MARGIN_M = 100.0


@dataclass(frozen=True, kw_only=True)
class Inputs:
    sites: PathLike | Network | Any
    links: PathLike | Any = None
    choices: ReadingRules
    scene: SceneFiles
    radio: RadioSettings | Mapping[str, Any] | None
    seed: int | None
    equipment: Equipment
    reach_m: float = 0.0  # How far from the sites UEs may be put.
    for_plan: bool = False  # Then links are read, and a scene puts the sites in an order that owes nothing to the file.
    with_costs: bool = False
    carrier_mhz: float | None = None  # It takes the place of the usual bandwidth.


class PlanningInputs(NamedTuple):
    sites: Sites
    rows: LinkRows | None
    recorded: ChannelRecord
    fitting: EquipmentAssignment
    account: str

    def channel(self, nodes: Sequence[Node], seed: int) -> Channel:
        return Channel(self.fitting.fitted(nodes, self.recorded.radio), *self.recorded._replace(seed=seed))


def _radio(
    usual: RadioSettings, asked: RadioSettings | Mapping[str, Any] | None, band: Mapping[str, float]
) -> RadioSettings:
    """The band that a file states takes the place of the usual one, but not of one that is asked for."""
    radio = radio_with(usual, {**band, **(asked or {})} if isinstance(asked, Mapping | None) else asked)
    for name, stated in band.items():
        if not math.isclose(used := getattr(radio, name), stated, rel_tol=0.1):
            warn(f"the file gives {name} as {stated:g}, but the plan uses {used:g}, as it was asked to.")
    return radio


def _on_one_plane(sites: Sites, inputs: Inputs) -> tuple[list[Node], Plane]:
    """Sites that have degrees are placed by them, as the buildings will be."""
    if lost := [node.id for node in sites.nodes if node.x_m is None and node.latitude is None]:
        raise InputError(f"{sites.source}: {some(lost)} have no position, which line of sight needs; add coordinates.")
    at_m = np.array([(node.x_m, node.y_m) for node in sites.nodes], float)
    middle = None
    degrees = np.array([(node.longitude, node.latitude) for node in sites.nodes], float)
    if not np.isnan(degrees).any():
        middle = middle_of(np.unique(degrees, axis=0))
        at_m = flattened(degrees, middle)
    nodes = [dataclasses.replace(n, x_m=x, y_m=y) for n, (x, y) in zip(sites.nodes, at_m.tolist(), strict=True)]
    return nodes, Plane(at_m, middle, inputs.choices.crs, inputs.reach_m + _SCENE_MARGIN_M)


def _with_scene(sites: Sites, inputs: Inputs) -> tuple[Sites, Scene, str]:
    nodes, plane = _on_one_plane(sites, inputs)
    scene, outside, account = read_scene(inputs.scene, plane, inputs.choices.named)
    for source, is_outside in outside.items():
        if lost := [nodes[i].id for i in np.flatnonzero(is_outside)]:
            warn(
                f"{source}: it does not cover {len(lost):,} of the sites ({some(lost)}), so links there may be "
                "blocked unseen."
            )
    return sites._replace(nodes=nodes), scene, account


def _on_roofs(sites: Sites, scene: Scene | None) -> Sites:
    if not (masts := sites.notes.get("above_roof_m")):
        return sites
    if scene is None:
        raise InputError(f"{sites.source}: a height above a roof needs the roof's; add --buildings or --surface.")
    at_m = np.array([(node.x_m, node.y_m) for node in sites.nodes], float)
    roof_m = (scene.cover(at_m)[1] - scene.ground_m(at_m)).tolist()
    nodes = list(sites.nodes)
    if bare := [node.id for node, own in zip(nodes, roof_m, strict=True) if node.id in masts and own == 0]:
        warn(
            f"{sites.source}: {some(bare)} have a height above a roof and stand on none, so it counts from the ground."
        )
    for i, node in enumerate(nodes):
        if node.id in masts:
            with naming(f"{sites.source}, site {quote(node.id)}"):
                check_number("above_roof_m", masts[node.id], 0, 1000)
            nodes[i] = dataclasses.replace(node, height_m=math.ceil(1000 * (roof_m[i] + masts[node.id])) / 1000)
    return sites._replace(nodes=nodes)


def _place_of(node: Node) -> tuple[Any, ...]:
    return node.role == "ue", node.x_m, node.y_m, repr(dataclasses.replace(node, id="", parent=None))


def _read(inputs: Inputs) -> Sites:
    if isinstance(inputs.sites, Network):
        return sites_of(inputs.sites, filters=() if inputs.links is None else inputs.choices.where)
    return read_sites(inputs.sites, inputs.choices, inputs.links is not None, inputs.with_costs)


def surveyed(inputs: Inputs) -> PlanningInputs:
    sites = _read(inputs)
    scene_account = ""
    with naming(sites.source):
        usual = Channel.recorded(sites.channel or {"radio": {"model": "umi"}, "seed": 1})
    if inputs.scene:
        sites, scene, scene_account = _with_scene(sites, inputs)
        usual = usual._replace(scene=scene, wrap_m=None)
    sites = _on_roofs(sites, usual.scene)
    if usual.scene and inputs.for_plan:
        sites = sites._replace(nodes=sorted(sites.nodes, key=_place_of))
    rows = link_rows(inputs.links, sites, inputs.choices) if inputs.for_plan else None
    if inputs.carrier_mhz and not usual.radio.rate_table and not usual.rate_tables:
        usual = usual._replace(radio=dataclasses.replace(usual.radio, bandwidth_mhz=float(inputs.carrier_mhz)))
    radio = _radio(usual.radio, inputs.radio, {**sites.band, **(rows.band if rows else {})})
    if usual.scene and radio.line_of_sight is not None:
        warn(f"line_of_sight is {quote(radio.line_of_sight)}, which is not used, as the buildings and terrain decide.")
    seed = usual.seed if inputs.seed is None else inputs.seed
    check_whole("seed", seed, 0, MAX_SEED)
    kit = fitting(inputs.equipment, sites.source, sites.notes.get("equipment", {}))
    recorded = usual._replace(radio=radio, seed=seed, rate_tables={**usual.rate_tables, **kit.rate_tables(radio)})
    account = "\n".join(filter(None, [sites.account, rows and rows.account, scene_account]))
    return PlanningInputs(sites, rows, recorded, kit, account)


def warn_of_indoors(channel: Channel, source: str) -> None:
    if not (sight := channel.sight):
        return
    kinds = (
        (~channel.is_ue, "correct their positions, or give a rooftop mast its height with above_roof_m"),
        (channel.is_ue, "move each to where its antenna would be, on a wall or a roof"),
    )
    for is_of_kind, remedy in kinds:
        if (inside := np.flatnonzero(sight.is_indoors & is_of_kind)).size:
            names = [channel.nodes[i].id for i in inside.tolist()]
            first = sight.name_of(sight.enclosing[inside[0]])
            warn(
                f"{source}: {some(names, 20)} stand inside a footprint, below its roof (the first is in "
                f"{quote(first)}), "
                f"and so have no links; {remedy}."
            )
