"""A plan's demand: the UEs that are scattered or laid on a grid, and every point's targets."""

from typing import NamedTuple

from dtdd.core._errors import InputError, some
from dtdd.core._options import setting
from dtdd.core._spelling import spelt
from dtdd.core._text import in_digits
from dtdd.io.readers.planning._earlier_plan import EarlierPlan
from dtdd.io.readers.planning._inputs import PlanningInputs
from dtdd.io.readers.planning._sites import UNLISTED
from dtdd.model.network._node import Node, with_guarantees_scaled
from dtdd.model.options._planning import PlanRequest
from dtdd.planning.site_selection._targets import with_targets
from dtdd.planning.sites._ues import DemandGrid, scattered_ues, stray_stations, ues_on_grid


class PlanDemand(NamedTuple):
    """A plan's nodes with the UEs that were added to them."""

    given: list[Node]  # Before targets were filled in.
    nodes: list[Node]  # Their guarantees are the rates that all must get at once.
    grid: list[Node]
    assumed: list[str]  # A line for each thing that was assumed.


def _refuse_untraced_ues(inputs: PlanningInputs, remedy: str) -> None:
    path_model = inputs.channel_record.path_model
    if path_model and path_model.table:
        raise InputError(
            f"UEs that are added would have no path in the table of paths; list them among the sites, trace them "
            f"too, and {remedy}."
        )


def _scattered(
    request: PlanRequest, inputs: PlanningInputs, nodes: list[Node], earlier: EarlierPlan | None, seed: int
) -> list[Node]:
    """The scattered UEs. Those that an earlier plan scattered count among them."""
    listed = [node for node in nodes if node.id not in inputs.sites.notes.get(UNLISTED, ()) or node.role != "ue"]
    ues = scattered_ues(listed, request.ues, request.ue_radius_m, seed, inputs.channel_record.scene, inputs.boundary)
    if ues:
        _refuse_untraced_ues(inputs, f"drop {spelt('ues')}")
    return [ue for ue in ues if earlier is None or ue.id not in earlier.network]


def _grid_for(
    request: PlanRequest, inputs: PlanningInputs, nodes: list[Node], earlier: EarlierPlan | None
) -> DemandGrid | None:
    """The grid to lay: one that is asked for, or stands in for UEs. An earlier plan's is laid again over a boundary."""
    laid = earlier.saved.grid if earlier and inputs.boundary is not None else ()
    if not request.grid_m and any(node.role == "ue" and node.id not in laid for node in nodes):
        return None
    step_m = request.grid_m or (earlier and earlier.saved.options.get("grid_m")) or setting(request, "grid_m")
    return DemandGrid(step_m, request.ue_radius_m, inputs.boundary)


def _assumed_of_grid(grid: DemandGrid, points: int, nodes: list[Node], has_scene: bool) -> list[str]:
    text = f"demand is {points:,} points{' outdoors' if has_scene else ''}, {in_digits(grid.step_m)} m apart and "
    if grid.boundary is not None:
        return [f"{text}inside the boundary; {spelt('grid_m')} sets that"]
    lines = [
        f"{text}within {in_digits(grid.radius_m)} m of a site; {spelt('grid_m')} and {spelt('ue_radius_m')} set that"
    ]
    if strays := stray_stations(nodes):
        lines.append(f"there is no demand around {some(strays)}, alone and far from the other sites")
    return lines


def demand_of(
    request: PlanRequest, inputs: PlanningInputs, sites: list[Node], earlier: EarlierPlan | None, seed: int
) -> PlanDemand:
    """Add any scattered UEs, demand grid and targets to the sites."""
    given = sites + _scattered(request, inputs, sites, earlier, seed)
    if not request.selects_sites:
        return PlanDemand(given, given, [], [])
    scene = inputs.channel_record.scene
    points = [node for node in given if earlier and node.id in earlier.saved.grid]
    assumed = []
    if grid := _grid_for(request, inputs, given, earlier):
        _refuse_untraced_ues(inputs, f"drop any {spelt('grid_m')}")
        new_points = ues_on_grid(given, grid, scene, points)
        points += new_points
        assumed += _assumed_of_grid(grid, len(points), given, scene is not None)
        given += new_points
    nodes, assumed_of_targets = with_targets(given, request, earlier.network if earlier else ())
    share = 1 / setting(request, "oversubscription")
    return PlanDemand(
        given, [with_guarantees_scaled(node, share) for node in nodes], points, assumed + assumed_of_targets
    )
