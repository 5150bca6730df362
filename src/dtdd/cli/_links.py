"""`dtdd links`."""

from typing import Annotated

from typer import Option

import dtdd
from dtdd.cli import _options as opt
from dtdd.cli._siting import Sites, Siting, with_siting
from dtdd.cli._terminal import print_json, print_sheets


@with_siting
def links(
    *,
    sites: Sites,
    output: Annotated[
        str | None, Option("--output", "-o", metavar="FILE", help="Save every pair: CSV or GeoJSON.")
    ] = None,
    why: Annotated[
        tuple[str, str] | None,
        Option(metavar="SITE SITE", help="Say what is between two sites, and what would clear it."),
    ] = None,
    siting: Siting,
    as_json: opt.AsJson = False,
) -> None:
    """Find the line of sight and the link budget between sites."""
    from dtdd.io.writers._saving import LINK_FILE, check_outputs
    from dtdd.report.tables._link import links_sheet, sightline_sheet

    check_outputs({LINK_FILE: output}, [sites, *siting.files])
    table = dtdd.links(sites, **siting.keywords)
    line = table.why(*why) if why else None
    if output is not None:
        table.save(output)
    if as_json:
        print_json(line._asdict() if line else table.to_dict())
    else:
        print_sheets([sightline_sheet(line) if line else links_sheet(table, is_saved=output is not None)])
