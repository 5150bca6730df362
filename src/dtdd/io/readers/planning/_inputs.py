"""All that the user's files say of the sites and their surroundings, ready to make a channel."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from dtdd.core._errors import check_whole, quote, warn
from dtdd.core._limits import MAX_SEED
from dtdd.core._text import in_digits
from dtdd.io.gis._plane import LocalPlane
from dtdd.io.readers.planning._earlier_plan import EarlierPlan
from dtdd.io.readers.planning._equipment_choice import assign_equipment
from dtdd.io.readers.planning._path_model import read_path_model
from dtdd.io.readers.planning._rules import ReadingRules
from dtdd.io.readers.planning._saved_plan import SavedPlan, read_saved_plan
from dtdd.io.readers.planning._sites import SiteFile, Sites, open_sites, read_sites
from dtdd.io.readers.planning._surroundings import (
    SitesInScene,
    on_plane,
    plane_around,
    positions_m,
    put_in_scene,
)
from dtdd.model._link_rows import LinkRows
from dtdd.model.frame._frame import NrFrame
from dtdd.model.network._node import Node
from dtdd.model.options._planning import LinksRequest, LinkTableOptions, PlanRequest, SelectionOptions
from dtdd.model.options._radio import RadioChanges, RadioSettings, radio_with
from dtdd.planning.sites._equipment import NO_EQUIPMENT, EquipmentAssignment
from dtdd.radio._channel import Channel
from dtdd.radio._channel_record import ChannelRecord
from dtdd.radio.capacity._bandwidth import radio_on_bandwidth, radio_on_carrier, scale_table


class PlanningInputs(NamedTuple):
    """What was read for a plan or a table of links: sites, any link table, the channel's settings and equipment."""

    sites: Sites
    link_rows: LinkRows | None
    channel_record: ChannelRecord
    equipment: EquipmentAssignment
    account: str  # What was read and assumed, for the user.
    saved: SavedPlan  # What a saved plan was given. For a site file it holds nothing but the nodes.
    boundary: Any = None  # A Shapely geometry on the sites' plane, if demand is to be kept inside one.

    def channel(self, nodes: Sequence[Node], seed: int) -> Channel:
        """The channel among these nodes for one seed, once each has its equipment."""
        return Channel(self.equipment.equip(nodes, self.channel_record.radio), *self.channel_record._replace(seed=seed))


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


def sites_from(
    file: SiteFile, rules: ReadingRules, has_link_file: bool, options: SelectionOptions | None
) -> tuple[Sites, SavedPlan]:
    """The sites of a file or a network. For a saved plan, they are those that it was given.

    options: those of the new plan, or None for a table of links.
    """
    sites = read_sites(file, rules, has_link_file, with_costs=bool(options and options.selects_sites))
    if not sites.channel:
        return sites, SavedPlan(sites.nodes, NO_EQUIPMENT, None, (), None, {})
    saved = read_saved_plan(sites.source, sites.nodes, sites.saved_parents, sites.channel, options)
    return sites._replace(nodes=saved.nodes, notes=saved.cost_columns), saved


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


def complete_inputs(
    request: LinksRequest | PlanRequest,
    placed: SitesInScene,
    rows: LinkRows | None,
    saved: SavedPlan,
    nr: NrFrame | None,
    earlier: EarlierPlan | None = None,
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
    if earlier:
        equipment = earlier.keeping_equipment(equipment, sites)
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
    sites, saved = sites_from(open_sites(request.sites, rules), rules, has_link_file=False, options=None)
    plane = LocalPlane(positions_m(()), None, rules.crs, 0.0)
    if request.has_scene:
        plane = plane_around(sites.nodes, rules.crs)
        sites = sites._replace(nodes=on_plane(sites.nodes, plane, sites.source))
    return complete_inputs(request, put_in_scene(sites, request, rules, plane, positions_m(())), None, saved, None)
