"""`dtdd plan`."""

from collections.abc import Mapping
from typing import Any

import click

from dtdd.cli._flags import flag, flags_of, json_flag, operand, values_of
from dtdd.cli._help import Subcommand
from dtdd.cli._radio_flags import help_for_set, site_radio_flags, unread_radio_changes
from dtdd.cli._schedule_flags import PLAN_SETTINGS, scheduling_flags
from dtdd.cli._terminal import print_json, print_sheets
from dtdd.core._errors import InputError
from dtdd.core._options import Values
from dtdd.model.frame._frame import NrFrame
from dtdd.model.options._outputs import PlanOutputs
from dtdd.model.options._planning import PlanRequest
from dtdd.model.options._radio import RadioSettings
from dtdd.model.options._scheduling import ScheduleSettings


def _arguments_in(flags: Mapping[str, Any]) -> dict[str, Any]:
    """What the command line gave, by the keys of a project."""
    arguments: dict[str, Any] = {"radio": unread_radio_changes(flags)}
    for group in (PlanRequest, ScheduleSettings, NrFrame, PlanOutputs):
        arguments |= values_of(group, flags)
    if flags["donor"]:
        if "donors" in arguments:
            raise InputError("--donor names the donors and --donors has them chosen; give one of the two.")
        arguments["donors"] = flags["donor"]
    return arguments


@click.command(cls=Subcommand, settings_help=help_for_set(RadioSettings))
@operand(
    "sites",
    "SITES",
    "A table, GeoJSON, KML, shapefile, GeoPackage, Parquet, OpenStreetMap or GraphML. Or a project's .toml file, "
    "which any flags override.",
)
@flags_of(PlanRequest, without=("radio",))
@flag(
    "--donor",
    "Make this site a donor, in place of --donors. Repeatable.",
    Values("ID"),
    multiple=True,
    heading="Donors and UEs",
)
@site_radio_flags(bandwidth_mhz="the carrier's with --nr, else 1000")
@scheduling_flags(PLAN_SETTINGS, common=("nr", "coupling"), coupling="geometry, or none with --links")
@flags_of(PlanOutputs)
@json_flag
def plan(sites: str, as_json: bool, **flags: Any) -> None:
    """Turn a list of sites into a routed, scheduled network.

    It builds on every site, unless --cheapest, --budget or --extend asks it to choose among them.
    """
    from dtdd.projects._plan import plan_and_save
    from dtdd.report.tables._plan import plan_sheets

    result = plan_and_save(sites, _arguments_in(flags))
    if as_json:
        print_json(result.to_dict())
    else:
        print_sheets(plan_sheets(result))
