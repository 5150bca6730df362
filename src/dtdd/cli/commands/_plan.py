"""`dtdd plan`."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import click

import dtdd
from dtdd.cli._flags import (
    OUTPUTS,
    Decorator,
    flag,
    flags_of,
    input_files_in,
    json_flag,
    report_flag,
    site_file,
    values_of,
)
from dtdd.cli._help import Subcommand
from dtdd.cli._radio_flags import help_for_set, radio_changes, site_radio_flags
from dtdd.cli._schedule_flags import coupling_file_in, scheduling_flags, scheduling_in
from dtdd.cli._terminal import print_json, print_sheets
from dtdd.core._errors import InputError
from dtdd.core._options import Values
from dtdd.model.options._planning import PlanRequest, SelectionOptions
from dtdd.model.options._radio import RadioSettings
from dtdd.model.options._scheduling import SETTING_NAMES

if TYPE_CHECKING:
    from dtdd.api._plan_result import Plan

_SCHEDULING = [name for name in SETTING_NAMES if name not in ("method", "configuration", "pattern_for", "gnb")]


def _output_flag(spelling: str, help: str, metavar: str = "FILE", is_common: bool = False) -> Decorator:
    return flag(spelling, help, Values(metavar), heading=OUTPUTS, is_common=is_common)


def _check_outputs(sites: str, flags: Mapping[str, Any]) -> None:
    from dtdd.io.writers import _saving

    outputs = {
        _saving.NETWORK_FILE: flags["output"],
        _saving.SCHEDULE_FILE: flags["schedule"],
        _saving.MAP_FILE: flags["geojson"],
        _saving.KML_FILE: flags["kml"],
        _saving.SITE_CSV: flags["sites_csv"],
        _saving.LINK_CSV: flags["links_csv"],
        _saving.REPORT_FILE: flags["report"],
    }
    _saving.check_outputs(outputs, [sites, *input_files_in(flags, PlanRequest, RadioSettings), coupling_file_in(flags)])


def _write_outputs(result: "Plan", flags: Mapping[str, Any]) -> None:
    from dtdd.io.writers._staging import all_or_none

    writers: dict[str, Callable[[str], None]] = {
        "output": lambda path: dtdd.save(result.network, path),
        "schedule": lambda path: dtdd.save(result.schedule, path),
        "geojson": result.write_geojson,
        "kml": result.write_kml,
        "sites_csv": result.write_sites,
        "links_csv": result.write_links,
        "report": lambda path: dtdd.write_report(path, result),
    }
    with all_or_none():
        for name, write in writers.items():
            if flags[name] is not None:
                write(flags[name])


def _options_in(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `dtdd.plan` that the command line gave."""
    options = values_of(PlanRequest, flags)
    if flags["donor"]:
        if "donors" in options:
            raise InputError("--donor names the donors and --donors has them chosen; give one of the two.")
        options["donors"] = flags["donor"]
    if flags["report"] and SelectionOptions(**values_of(SelectionOptions, flags)).selects_sites:
        options["failures"] = True  # A build's report always shows them.
    return options | {"radio": radio_changes(flags)} | scheduling_in(flags)


@click.command(cls=Subcommand, settings_help=help_for_set(RadioSettings))
@site_file
@flags_of(PlanRequest, without=("radio",))
@flag(
    "--donor",
    "Make this site a donor, in place of --donors. Repeatable.",
    Values("ID"),
    multiple=True,
    heading="Donors and UEs",
)
@site_radio_flags(bandwidth_mhz="the carrier's with --nr, else 1000")
@scheduling_flags(_SCHEDULING, common=("nr", "coupling"), coupling="geometry, or none with --links")
@_output_flag("-o --output", "Save the planned network as JSON or CSV.", "NETWORK", is_common=True)
@_output_flag("--schedule", "Save the planned network's schedule as JSON.", is_common=True)
@_output_flag("--geojson", "Save the nodes and links for a GIS.")
@_output_flag("--kml", "Save the nodes and links, with their heights, for Google Earth.")
@_output_flag("--sites-csv", "Save a table with a row for each site and UE.")
@_output_flag("--links-csv", "Save a table with a row for each link in use.")
@report_flag
@json_flag
def plan(sites: str, as_json: bool, **flags: Any) -> None:
    """Turn a list of sites into a routed, scheduled network.

    It builds on every site, unless --cheapest or --budget asks it to choose among them.
    """
    from dtdd.report.tables._plan import plan_sheets

    _check_outputs(sites, flags)
    result = dtdd.plan(sites, **_options_in(flags))
    _write_outputs(result, flags)
    if as_json:
        print_json(result.to_dict())
    else:
        print_sheets(plan_sheets(result))
