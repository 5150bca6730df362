"""All that the user's files say of the sites and their surroundings, ready to make a channel."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._errors import InputError, check_number, check_whole, naming, quote, some, warn
from dtdd.core._limits import MAX_SEED
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt
from dtdd.geometry._scene import Scene
from dtdd.io.gis._plane import Plane
from dtdd.io.gis._systems import flattened, middle_of
from dtdd.io.readers._choices import ReadingRules
from dtdd.io.readers._equipment_choice import assign_equipment
from dtdd.io.readers._links import link_rows
from dtdd.io.readers._scenery import read_scene
from dtdd.io.readers._sites import Sites, read_sites, sites_of
from dtdd.model._link_rows import LinkRows
from dtdd.model.frame._frame import NrFrame
from dtdd.model.network._network import Network
from dtdd.model.network._node import Node
from dtdd.model.options._planning import LinksRequest, LinkTableOptions, PlanRequest, SceneOptions
from dtdd.model.options._radio import RadioSettings, radio_with
from dtdd.planning.sites._equipment import EquipmentAssignment
from dtdd.radio._channel import Channel, ChannelRecord

_SCENE_MARGIN_M = 100.0


class PlanningInputs(NamedTuple):
    sites: Sites
    rows: LinkRows | None
    recorded: ChannelRecord
    equipment: EquipmentAssignment
    account: str

    def channel(self, nodes: Sequence[Node], seed: int) -> Channel:
        return Channel(self.equipment.fitted(nodes, self.recorded.radio), *self.recorded._replace(seed=seed))


def _radio(
    usual: RadioSettings, asked: RadioSettings | Mapping[str, Any] | None, band: Mapping[str, float]
) -> RadioSettings:
    """The band that a file states takes the place of the usual one, but not of one that is asked for."""
    radio = radio_with(usual, {**band, **(asked or {})} if isinstance(asked, Mapping | None) else asked)
    for name, stated in band.items():
        if not math.isclose(used := getattr(radio, name), stated, rel_tol=0.1):
            warn(f"the file gives {name} as {stated:g}, but the plan uses {used:g}, as it was asked to.")
    return radio


def _on_one_plane(sites: Sites, crs: str | None, reach_m: float) -> tuple[list[Node], Plane]:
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
    return nodes, Plane(at_m, middle, crs, reach_m + _SCENE_MARGIN_M)


def _with_scene(sites: Sites, options: SceneOptions, rules: ReadingRules, reach_m: float) -> tuple[Sites, Scene, str]:
    nodes, plane = _on_one_plane(sites, rules.crs, reach_m)
    scene, outside, account = read_scene(options, plane, rules.named)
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
        raise InputError(
            f"{sites.source}: a height above a roof needs the roof's; add {spelt('buildings')} or {spelt('surface')}."
        )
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


def _read_sites(source: PathLike | Any, rules: ReadingRules, has_link_file: bool, with_costs: bool) -> Sites:
    if isinstance(source, Network):
        return sites_of(source, filters=rules.where if has_link_file else ())
    return read_sites(source, rules, has_link_file, with_costs)


def _in_surroundings(
    sites: Sites, options: SceneOptions, rules: ReadingRules, reach_m: float
) -> tuple[Sites, ChannelRecord, str]:
    """The sites on their roofs, their channel with any scene, and an account of what was read for that.

    reach_m: how far from the sites UEs may yet be put.
    """
    with naming(sites.source):
        record = Channel.recorded(sites.channel or {"radio": {"model": "umi"}, "seed": 1})
    account = ""
    if options.has_scene:
        sites, scene, account = _with_scene(sites, options, rules, reach_m)
        record = record._replace(scene=scene, wrap_m=None)
    return _on_roofs(sites, record.scene), record, account


def _with_radios(
    request: LinksRequest | PlanRequest, sites: Sites, rows: LinkRows | None, record: ChannelRecord, scene_account: str
) -> PlanningInputs:
    radio = _radio(record.radio, request.radio, {**sites.band, **(rows.band if rows else {})})
    if record.scene and radio.line_of_sight is not None:
        warn(f"line_of_sight is {quote(radio.line_of_sight)}, which is not used, as the buildings and terrain decide.")
    seed = record.seed if request.seed is None else request.seed
    check_whole("seed", seed, 0, MAX_SEED)
    equipment = assign_equipment(request.equipment, sites.source, sites.notes.get("equipment", {}))
    record = record._replace(radio=radio, seed=seed, rate_tables={**record.rate_tables, **equipment.rate_tables(radio)})
    account = "\n".join(filter(None, [sites.account, rows and rows.account, scene_account]))
    return PlanningInputs(sites, rows, record, equipment, account)


def read_for_links(request: LinksRequest) -> PlanningInputs:
    """Read the sites, scene and equipment that `links` is given."""
    rules = ReadingRules.of(request, LinkTableOptions())
    sites = _read_sites(request.sites, rules, has_link_file=False, with_costs=False)
    sites, record, scene_account = _in_surroundings(sites, request, rules, reach_m=0.0)
    return _with_radios(request, sites, None, record, scene_account)


def read_for_plan(request: PlanRequest, nr: NrFrame | None) -> PlanningInputs:
    """Read all that `plan` is given. A carrier's bandwidth takes the place of the default one."""
    rules = ReadingRules.of(request, request)
    sites = _read_sites(request.sites, rules, request.links is not None, request.selects_sites)
    sites, record, scene_account = _in_surroundings(sites, request, rules, request.ue_radius_m)
    if record.scene:  # So that the plan owes nothing to the order of the file's rows.
        sites = sites._replace(nodes=sorted(sites.nodes, key=_place_of))
    rows = link_rows(request.links, sites, rules)
    if nr and not record.radio.rate_table and not record.rate_tables:
        record = record._replace(radio=dataclasses.replace(record.radio, bandwidth_mhz=float(nr.bandwidth_mhz)))
    return _with_radios(request, sites, rows, record, scene_account)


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
