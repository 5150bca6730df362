"""`dtdd links`."""

from typing import Any

import click

import dtdd
from dtdd.cli._flags import OUTPUTS, flag, flags_of, input_files_in, json_flag, site_file, values_of
from dtdd.cli._help import Subcommand
from dtdd.cli._radio_flags import help_for_set, radio_changes, site_radio_flags
from dtdd.cli._terminal import print_json, print_sheets
from dtdd.core._options import Values
from dtdd.model.options._planning import LinksRequest
from dtdd.model.options._radio import RadioSettings


@click.command(cls=Subcommand, settings_help=help_for_set(RadioSettings))
@site_file
@flags_of(LinksRequest, without=("radio",))
@site_radio_flags()
@flag("-o --output", "Save every pair of sites, as CSV or GeoJSON.", Values("FILE"), heading=OUTPUTS)
@flag("--save-paths", "Save every pair's paths as CSV, with no margin.", Values("FILE"), heading=OUTPUTS)
@flag(
    "--why",
    "List two sites' paths, what is between them, and what would clear it.",
    Values("SITE SITE"),
    nargs=2,
    heading=OUTPUTS,
)
@json_flag
def links(
    sites: str, output: str | None, save_paths: str | None, why: tuple[str, str] | None, as_json: bool, **flags: Any
) -> None:
    """Find the line of sight and the link budget between sites."""
    from dtdd.io.writers._saving import LINK_FILE, PATH_CSV, check_outputs
    from dtdd.io.writers._staging import all_or_none
    from dtdd.report.tables._link import links_sheet, sightline_sheets

    check_outputs(
        {LINK_FILE: output, PATH_CSV: save_paths}, [sites, *input_files_in(flags, LinksRequest, RadioSettings)]
    )
    table = dtdd.links(sites, radio=radio_changes(flags), **values_of(LinksRequest, flags))
    sightline = table.why(*why) if why else None
    with all_or_none():
        if output is not None:
            table.save(output)
        if save_paths is not None:
            table.save_paths(save_paths)
    if as_json:
        print_json(sightline._asdict() if sightline else table.to_dict())
    else:
        print_sheets(sightline_sheets(sightline) if sightline else [links_sheet(table, is_saved=output is not None)])
