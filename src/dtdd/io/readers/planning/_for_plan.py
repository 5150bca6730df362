"""Read all the files of a plan, in the order in which each needs the others."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import InputError
from dtdd.core._spelling import spelt
from dtdd.core._text import counted
from dtdd.io.gis._plane import LocalPlane
from dtdd.io.readers.planning._earlier_plan import EarlierPlan
from dtdd.io.readers.planning._inputs import PlanningInputs, complete_inputs, sites_from
from dtdd.io.readers.planning._links import read_links
from dtdd.io.readers.planning._rules import ReadingRules
from dtdd.io.readers.planning._saved_plan import SavedPlan
from dtdd.io.readers.planning._sites import Sites, open_sites
from dtdd.io.readers.planning._surroundings import (
    SitesInScene,
    check_within_saved_scene,
    on_plane,
    plane_around,
    positions_m,
    put_in_scene,
    recorded_channel,
    saved_plane,
)
from dtdd.io.readers.planning.places._boundary import read_boundary, within_boundary
from dtdd.io.readers.planning.places._files import joined, open_place_files, read_places
from dtdd.io.readers.planning.places._matching import joined_with_earlier
from dtdd.io.readers.planning.places._mounts import mounted, mounts_of
from dtdd.model._link_rows import LinkRows
from dtdd.model.frame._frame import NrFrame
from dtdd.model.network._node import Node
from dtdd.model.options._planning import PlanRequest

_MAX_GRID_REACH_M = 5_000.0  # Maps are read no farther from the sites than this, however wide the boundary.


class _Gathered(NamedTuple):
    """The nodes of all a plan's files on one plane, before any map is read."""

    sites: Sites
    saved: SavedPlan
    plane: LocalPlane
    earlier: EarlierPlan | None
    boundary: Any = None


def _plane_of_saved(nodes: Sequence[Node], source: str, request: PlanRequest, sites: Sites) -> LocalPlane | None:
    """The plane that a saved plan's nodes are on, or None if they must be placed afresh, which its maps cannot be."""
    plane = saved_plane(nodes, request.crs)
    if plane is None and _keeps_saved_scene(request, sites):
        raise InputError(
            f"{source}: its metres no longer follow from its degrees, so nothing can be added to its maps; give them "
            f"again, with {spelt('buildings')}."
        )
    return plane


def _keeps_saved_scene(request: PlanRequest, sites: Sites) -> bool:
    return "scene" in (sites.channel or {}) and not request.has_scene


def _on_one_plane(request: PlanRequest, sites: Sites, saved: SavedPlan, earlier: EarlierPlan | None) -> _Gathered:
    """Choose the plane. That of a saved plan stays, so that its nodes and its maps do not move."""
    if earlier:
        plane = _plane_of_saved(earlier.saved.nodes, earlier.source, request, sites)
        if plane is None:
            plane = plane_around(earlier.saved.nodes, request.crs)
            earlier = earlier.with_nodes(on_plane(earlier.saved.nodes, plane, earlier.source))
    elif _keeps_saved_scene(request, sites) and (plane := _plane_of_saved(sites.nodes, sites.source, request, sites)):
        return _Gathered(sites, saved, plane, None)
    else:
        plane = plane_around(sites.nodes, request.crs)
    sites = sites._replace(nodes=on_plane(sites.nodes, plane, sites.source))
    return _Gathered(sites, saved, plane._replace(sites_m=positions_m(sites.nodes)), earlier)


def _with_boundary(gathered: _Gathered, request: PlanRequest) -> _Gathered:
    sites = gathered.sites
    boundary, account = read_boundary(request.boundary, gathered.plane, request.scene_crs)
    inside = within_boundary(sites._replace(account=f"{sites.account}\n{account}".strip()), boundary)
    ues = sum(node.role == "ue" for node in sites.nodes)
    has_other_demand = request.ues or request.grid_m or gathered.earlier
    if ues and len(inside.nodes) == len(sites.nodes) - ues and not has_other_demand:
        raise InputError(
            f"{sites.source}: none of its {counted(ues, 'UE')} is inside the boundary; check which area each covers."
        )
    return gathered._replace(sites=inside, boundary=boundary)


def _gather(request: PlanRequest, rules: ReadingRules, earlier: EarlierPlan | None) -> _Gathered:
    """Read the sites, roofs and subscribers onto one plane, and keep the UEs that are inside any boundary."""
    site_file = open_sites(request.sites, rules)
    place_files = open_place_files(request, rules)
    site_rules, *place_rules = rules.shared_among([site_file.table, *(file.table for file in place_files)])
    has_more = bool(place_files or earlier) or request.boundary is not None
    if has_more and site_file.table is None:  # A network needs no system, so any that is named is for the others.
        site_rules = dataclasses.replace(site_rules, crs=None, roles={})
    sites, saved = sites_from(site_file, site_rules, request.links is not None, request)
    if earlier:
        sites = sites._replace(channel=earlier.network.channel or sites.channel)
    if not (has_more or request.has_scene or request.mount):
        return _Gathered(sites, saved, LocalPlane(positions_m(()), None, rules.crs, 0.0), None)
    gathered = _on_one_plane(request, sites, saved, earlier)
    for file, own_rules in zip(place_files, place_rules, strict=True):
        places = read_places(file, own_rules, gathered.plane, request)
        gathered = gathered._replace(sites=joined(gathered.sites, places, file.noun))
    return gathered if request.boundary is None else _with_boundary(gathered, request)


def _corners_to_fill_m(gathered: _Gathered, request: PlanRequest) -> Floats:
    """Two corners of the box round the boundary, if UEs may be laid over it. Otherwise there are none."""
    has_ues = any(node.role == "ue" for node in gathered.sites.nodes)
    if gathered.boundary is None or (has_ues and not request.ues and not request.grid_m):
        return positions_m(())
    return np.reshape(gathered.boundary.bounds, (2, 2))


def _in_scene(gathered: _Gathered, request: PlanRequest, rules: ReadingRules) -> SitesInScene:
    """Read the maps round all that was gathered, or check that a saved plan's reach so far."""
    sites, saved, plane, earlier, _ = gathered
    sites_m = positions_m(sites.nodes)
    corners_m = _corners_to_fill_m(gathered, request)
    saved_m = positions_m(earlier.saved.nodes if earlier else saved.nodes)
    if not request.has_scene:
        check_within_saved_scene(sites, recorded_channel(sites), saved_m, np.vstack([sites_m, corners_m]))
    reach_m = request.ue_radius_m
    if len(corners_m):
        beyond_m = max((sites_m.min(axis=0) - corners_m[0]).max(), (corners_m[1] - sites_m.max(axis=0)).max())
        reach_m = max(reach_m, min(beyond_m, _MAX_GRID_REACH_M))
    more_m = earlier.site_positions_m() if earlier else positions_m(())
    return put_in_scene(sites, request, rules, plane._replace(margin_m=reach_m), more_m)


def _renumbered(rows: LinkRows, before: Sequence[Node], after: Sequence[Node]) -> LinkRows:
    """Rows whose ends are numbered by one list of nodes, for another list. Rows with an end that has gone go too."""
    index = {node.id: i for i, node in enumerate(after)}
    new_number = np.array([index.get(node.id, -1) for node in before], np.int64)
    rows = rows._replace(sender=new_number[rows.sender], receiver=new_number[rows.receiver])
    return rows.take(np.flatnonzero((rows.sender >= 0) & (rows.receiver >= 0)))


def _with_links(
    request: PlanRequest, sites: Sites, saved: SavedPlan, rules: ReadingRules
) -> tuple[LinkRows | None, SavedPlan]:
    """The table of links, or else a saved plan's. That does not speak for the UEs that have come since."""
    rows = read_links(request.links, sites, rules)
    if rows is not None:
        return rows, saved._replace(added_ues=())
    if saved.link_rows is None:
        return None, saved
    known = {node.id for node in saved.nodes}
    new_ues = {node.id for node in sites.nodes if node.role == "ue" and node.id not in known}
    return _renumbered(saved.link_rows, saved.nodes, sites.nodes), saved._replace(
        added_ues={*saved.added_ues, *new_ues}
    )


def _position_order(node: Node) -> tuple[Any, ...]:
    """A key that sorts stations before UEs, and each by position, whatever their ids."""
    return node.role == "ue", node.x_m, node.y_m, repr(dataclasses.replace(node, id="", parent=None))


def read_for_plan(request: PlanRequest, nr: NrFrame | None, earlier: EarlierPlan | None) -> PlanningInputs:
    """Read all that `plan` is given, or was given if it starts from a saved one.

    nr: the carrier that all is to be for. earlier: any plan that is to be extended.
    """
    rules = ReadingRules.from_options(request, request)
    gathered = _gather(request, rules, earlier)
    earlier = gathered.earlier
    saved = gathered.saved
    sites, record, scene_account = _in_scene(gathered, request, rules)
    is_in_order = "scene" in (sites.channel or {}) and sites.saved_parents and len(sites.nodes) == len(saved.nodes)
    if record.scene and not is_in_order:  # So that the plan owes nothing to the order of the files' rows.
        sites = sites._replace(nodes=sorted(sites.nodes, key=_position_order))
    mounts = mounts_of(sites, record.scene, request)
    if earlier:
        sites, mounts = joined_with_earlier(sites, mounts, earlier)
        saved = earlier.saved if earlier.network.channel else saved
    rows, saved = _with_links(request, sites, saved, rules)
    inputs = complete_inputs(request, SitesInScene(sites, record, scene_account), rows, saved, nr, earlier)
    sites, mount_account = mounted(inputs.sites, mounts, inputs.channel_record, gathered.plane, earlier)
    account = f"{inputs.account}\n{mount_account}".strip()
    return inputs._replace(sites=sites, account=account, boundary=gathered.boundary)
