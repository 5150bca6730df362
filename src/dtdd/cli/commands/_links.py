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
@flag("--why", "Say what is between two sites, and what would clear it.", Values("SITE SITE"), nargs=2, heading=OUTPUTS)
@json_flag
def links(sites: str, output: str | None, why: tuple[str, str] | None, as_json: bool, **flags: Any) -> None:
    """Find the line of sight and the link budget between sites."""
    from dtdd.io.writers._saving import LINK_FILE, check_outputs
    from dtdd.report.tables._link import links_sheet, sightline_sheet

    check_outputs({LINK_FILE: output}, [sites, *input_files_in(flags, LinksRequest, RadioSettings)])
    table = dtdd.links(sites, radio=radio_changes(flags), **values_of(LinksRequest, flags))
    sightline = table.why(*why) if why else None
    if output is not None:
        table.save(output)
    if as_json:
        print_json(sightline._asdict() if sightline else table.to_dict())
    else:
        print_sheets([sightline_sheet(sightline) if sightline else links_sheet(table, is_saved=output is not None)])
