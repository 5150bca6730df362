"""All that the user's files say of the sites and their surroundings, ready to make a channel."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Bools
from dtdd.core._errors import InputError, check_whole, naming, quote, some, warn
from dtdd.core._limits import MAX_SEED
from dtdd.core._options import given as stated_values
from dtdd.core._options import setting
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt
from dtdd.core._text import in_digits
from dtdd.geometry._scene import Scene
from dtdd.io.gis._plane import LocalPlane
from dtdd.io.gis._systems import central_point, degrees_to_plane
from dtdd.io.readers.planning._equipment_choice import assign_equipment
from dtdd.io.readers.planning._links import read_links
from dtdd.io.readers.planning._path_model import read_path_model
from dtdd.io.readers.planning._rules import ReadingRules
from dtdd.io.readers.planning._saved_plan import SavedPlan, read_saved_plan
from dtdd.io.readers.planning._site_heights import with_heights_from_scene
from dtdd.io.readers.planning._sites import Sites, read_sites, sites_from_network
from dtdd.model._link_rows import LinkRows
from dtdd.model.frame._frame import NrFrame
from dtdd.model.network._network import Network
from dtdd.model.network._node import Node
from dtdd.model.options._planning import LinksRequest, LinkTableOptions, PlanRequest, SceneOptions, SelectionOptions
from dtdd.model.options._radio import RadioChanges, RadioSettings, radio_with
from dtdd.planning.sites._equipment import NO_EQUIPMENT, EquipmentAssignment
from dtdd.radio._channel import Channel
from dtdd.radio._channel_record import ChannelRecord
from dtdd.radio.capacity._bandwidth import radio_on_bandwidth, radio_on_carrier, scale_table

_SCENE_MARGIN_M = 100.0
_REFLECTOR_MARGIN_M = 500.0  # Buildings this much farther out may still reflect.


class PlanningInputs(NamedTuple):
    """What was read for a plan or a table of links: sites, any link table, the channel's settings and equipment."""

    sites: Sites
    link_rows: LinkRows | None
    channel_record: ChannelRecord
    equipment: EquipmentAssignment
    account: str  # What was read and assumed, for the user.
    saved: SavedPlan  # What a saved plan was given. For a site file it holds nothing but the nodes.

    def channel(self, nodes: Sequence[Node], seed: int) -> Channel:
        """The channel among these nodes for one seed, once each has its equipment."""
        return Channel(self.equipment.equip(nodes, self.channel_record.radio), *self.channel_record._replace(seed=seed))


class _SitesInScene(NamedTuple):
    sites: Sites
    record: ChannelRecord
    scene_account: str


def _radio_settings(
    default: RadioSettings, asked: RadioChanges, file_band: Mapping[str, float], nr: NrFrame | None
) -> RadioSettings:
    """The radio settings as stated. The band is the one asked for, or else a file's, a carrier's or the default."""
    changes = {**file_band, **(asked or {})} if isinstance(asked, Mapping | None) else asked
    if nr:
        default = radio_on_bandwidth(default, float(nr.bandwidth_mhz))
    # This first, so that a saved network's rate table follows a change of bandwidth, and one that is asked does not.
    default = radio_on_bandwidth(default, radio_with(default, changes).bandwidth_mhz)
    radio = radio_with(default, changes)
    for name, stated in file_band.items():
        used = getattr(radio, name)
        if not math.isclose(used, stated, rel_tol=0.1) and not (nr and name == "bandwidth_mhz"):
            warn(
                f"the file gives {name} as {in_digits(stated)}, but the plan uses {in_digits(used)}, as it was asked "
                "to."
            )
    return radio


def _place_on_plane(sites: Sites, crs: str | None, reach_m: float) -> tuple[list[Node], LocalPlane]:
    """The nodes with positions on one plane, and that plane. If all have degrees, they are placed by those."""
    if unplaced := [node.id for node in sites.nodes if node.x_m is None and node.latitude is None]:
        raise InputError(
            f"{sites.source}: {some(unplaced)} have no position, which line of sight needs; add coordinates."
        )
    degrees = np.array([(node.longitude, node.latitude) for node in sites.nodes], float)
    if np.isnan(degrees).any():
        origin = None
        sites_m = np.array([(node.x_m, node.y_m) for node in sites.nodes], float)
    else:
        origin = central_point(np.unique(degrees, axis=0))
        sites_m = degrees_to_plane(degrees, origin)
    nodes = [
        dataclasses.replace(node, x_m=x_m, y_m=y_m)
        for node, (x_m, y_m) in zip(sites.nodes, sites_m.tolist(), strict=True)
    ]
    return nodes, LocalPlane(sites_m, origin, crs, margin_m=reach_m + _SCENE_MARGIN_M)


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


def _position_order(node: Node) -> tuple[Any, ...]:
    """A key that sorts stations before UEs, and each by position, whatever their ids."""
    return node.role == "ue", node.x_m, node.y_m, repr(dataclasses.replace(node, id="", parent=None))


def _sites_from(
    given: PathLike | Any, rules: ReadingRules, has_link_file: bool, options: SelectionOptions | None
) -> tuple[Sites, SavedPlan]:
    """The sites of a file or a network. For a saved plan, they are those that it was given.

    options: those of the new plan, or None for a table of links.
    """
    if isinstance(given, Network):
        sites = sites_from_network(given, link_filters=rules.where if has_link_file else ())
    else:
        sites = read_sites(given, rules, has_link_file, with_costs=bool(options and options.selects_sites))
    if not sites.channel:
        return sites, SavedPlan(sites.nodes, NO_EQUIPMENT, None, (), None, {})
    saved = read_saved_plan(sites.source, sites.nodes, sites.saved_parents, sites.channel, options)
    return sites._replace(nodes=saved.nodes, notes=saved.cost_columns), saved


def _put_in_scene(
    sites: Sites, options: LinksRequest | PlanRequest, rules: ReadingRules, reach_m: float
) -> _SitesInScene:
    """Read any buildings and rasters into the channel's record, and put the sites on their plane and their roofs.

    reach_m: how far from the sites UEs may yet be put.
    """
    with naming(sites.source):
        record = ChannelRecord.from_dict(sites.channel or {"radio": {"model": "umi"}, "seed": 1})
    account = ""
    if options.has_scene:
        reflector_margin_m = _REFLECTOR_MARGIN_M if setting(options, "reflections") else 0.0
        nodes, plane = _place_on_plane(sites, rules.crs, reach_m)
        from dtdd.io.readers.scene._scene import read_scene  # It loads Shapely.

        scene, gaps, account = read_scene(options, plane, rules.named, reflector_margin_m)
        for layer in gaps:
            _warn_of_uncovered(nodes, layer.source, layer.is_site_uncovered)
        if record.scene:
            _warn_of_lost_layers(sites.source, record.scene, scene)
        sites = sites._replace(nodes=nodes)
        record = record._replace(scene=scene, wrap_m=None)
    if record.scene:
        record = record._replace(scene=_with_settings(record.scene, options))
    return _SitesInScene(with_heights_from_scene(sites, record.scene), record, account)


def _states_bandwidth(asked: RadioChanges, file_band: Mapping[str, float]) -> bool:
    return "bandwidth_mhz" in file_band or isinstance(asked, RadioSettings) or "bandwidth_mhz" in (asked or {})


def _on_carrier(stated: RadioSettings, nr: NrFrame | None) -> RadioSettings:
    """The radio on the carrier, which every capacity of the plan is then worked out for."""
    if nr is None:
        return stated
    if stated.bandwidth_mhz != nr.bandwidth_mhz:
        warn(
            f"the bandwidth is given as {stated.bandwidth_mhz:g} MHz, so SINRs and rate tables are converted to the "
            f"carrier's {nr.bandwidth_mhz:g} MHz. A link that is given only as a capacity keeps it."
        )
    return radio_on_carrier(stated, nr)


def _complete_inputs(
    request: LinksRequest | PlanRequest,
    placed: _SitesInScene,
    rows: LinkRows | None,
    saved: SavedPlan,
    nr: NrFrame | None,
) -> PlanningInputs:
    """Add the radio settings, the seed and the equipment that a request asks for, and join the files' accounts."""
    sites, record, scene_account = placed
    file_band = {**sites.band, **(rows.band if rows else {})}
    stated = _radio_settings(record.radio, request.radio, file_band, nr)
    radio = _on_carrier(stated, nr)
    if rows and _states_bandwidth(request.radio, file_band):
        rows = rows.on_bandwidth(file_band.get("bandwidth_mhz", stated.bandwidth_mhz), radio.bandwidth_mhz)
    if record.scene and radio.line_of_sight is not None:
        warn(f"line_of_sight is {quote(radio.line_of_sight)}, which is not used, as the buildings and terrain decide.")
    seed = record.seed if request.seed is None else request.seed
    check_whole("seed", seed, 0, MAX_SEED)

    equipment = assign_equipment(request.equipment, sites.source, sites.notes.get("equipment", {}), saved.equipment)
    if request.equipment:
        equipment.warn_of_overruled(sites.nodes, sites.source)
    sites = sites._replace(nodes=equipment.without_former_figures(sites.nodes, record.radio))
    labels_kept = {node.equipment for node in sites.nodes if not equipment.profile_of(node)}
    tables = {
        name: scale_table(table, radio.bandwidth_mhz / record.radio.bandwidth_mhz)
        for name, table in record.rate_tables.items()
        if name in labels_kept
    }
    for name, table in equipment.rate_tables(stated).items():
        tables[name] = scale_table(table, radio.bandwidth_mhz / stated.bandwidth_mhz)
    for profile in equipment.profiles():
        if isinstance(profile.rate_table, str):  # Scaled, it would be rounded otherwise than in the next plan.
            tables[profile.name] = profile.table_for(radio)
    datasheets = {name: sheet for name, sheet in record.datasheets.items() if name in labels_kept}
    path_model, path_account = read_path_model(
        request, record, radio.frequency_ghz, sites.nodes, {*sites.aliases, *saved.unbuilt}
    )
    record = record._replace(
        radio=radio,
        seed=seed,
        rate_tables=tables,
        path_model=path_model,
        datasheets=datasheets | equipment.datasheets(),
    )
    account = "\n".join(filter(None, [sites.account, rows.account if rows else "", scene_account, path_account]))
    return PlanningInputs(sites, rows, record, equipment, account, saved)


def read_for_links(request: LinksRequest) -> PlanningInputs:
    """Read the sites, scene and equipment that `links` is given."""
    rules = ReadingRules.from_options(request, LinkTableOptions())
    sites, saved = _sites_from(request.sites, rules, has_link_file=False, options=None)
    return _complete_inputs(request, _put_in_scene(sites, request, rules, reach_m=0.0), None, saved, None)


def read_for_plan(request: PlanRequest, nr: NrFrame | None) -> PlanningInputs:
    """Read all that `plan` is given, or was given if it starts from a saved one. With `nr`, all is for that carrier."""
    rules = ReadingRules.from_options(request, request)
    sites, saved = _sites_from(request.sites, rules, request.links is not None, request)
    placed = _put_in_scene(sites, request, rules, request.ue_radius_m)
    is_in_order = "scene" in (sites.channel or {})
    if placed.record.scene and not is_in_order:  # So that the plan owes nothing to the order of the file's rows.
        placed = placed._replace(sites=placed.sites._replace(nodes=sorted(placed.sites.nodes, key=_position_order)))
    rows = read_links(request.links, placed.sites, rules)
    if rows is not None:
        saved = saved._replace(added_ues=())
    elif saved.link_rows:
        rows = _renumbered(saved.link_rows, saved.nodes, placed.sites.nodes)
    return _complete_inputs(request, placed, rows, saved, nr)


def _renumbered(rows: LinkRows, before: Sequence[Node], after: Sequence[Node]) -> LinkRows:
    """Rows whose ends are numbered by one list of nodes, for the same nodes in another order."""
    index = {node.id: i for i, node in enumerate(after)}
    new_number = np.array([index[node.id] for node in before], np.int64)
    return rows._replace(sender=new_number[rows.sender], receiver=new_number[rows.receiver])


def warn_of_indoors(channel: Channel, source: str) -> None:
    """Warn of the stations, and then of the UEs, that stand inside a building and so have no links."""
    sight = channel.sight
    if not sight:
        return
    for is_in_group, remedy in (
        (~channel.is_ue, "correct their positions, or give a rooftop mast its height with above_roof_m"),
        (channel.is_ue, "move each to where its antenna would be, on a wall or a roof"),
    ):
        indoors = np.flatnonzero(sight.is_indoors & is_in_group)
        if indoors.size:
            ids = [channel.nodes[i].id for i in indoors.tolist()]
            building = sight.name_of(sight.enclosing[indoors[0]])
            warn(
                f"{source}: {some(ids, 20)} stand inside a footprint, below its roof (the first is in "
                f"{quote(building)}), and so have no links; {remedy}."
            )
