"""`dtdd plan`."""

from typing import Annotated, Any

from typer import Argument, Option

import dtdd
from dtdd.cli import _options as opt
from dtdd.cli._scheduling import with_scheduling
from dtdd.cli._terminal import print_json, print_sheets
from dtdd.model._errors import InputError

_Many = list[str] | None


@with_scheduling(without=("method", "configuration"))
def plan(
    *,
    sites: Annotated[
        str, Argument(metavar="SITES", help="A table, GeoJSON, KML, shapefile, GeoPackage, OpenStreetMap or GraphML.")
    ],
    links: Annotated[str | None, Option(metavar="FILE", help="Candidate links.  [default: from the model]")] = None,
    routing: Annotated[str, Option(metavar="RULE", parser=str.lower, help="optimised or least-loss.")] = "optimised",
    scheduling: dict[str, Any],
    max_hops: Annotated[
        int | None, Option(metavar="N", parser=opt.whole, help="Most links from a donor to a UE.")
    ] = None,
    max_children: Annotated[
        int | None, Option(metavar="N", parser=opt.whole, help="Most relays and UEs under one station.")
    ] = None,
    effort: Annotated[
        float, Option(metavar="X", parser=opt.number, help="A multiple of the default search for a tree.")
    ] = 1.0,
    donor: Annotated[_Many, Option(metavar="ID", help="Make this site a donor. Repeatable.")] = None,
    donors: Annotated[
        int | None, Option(metavar="N", parser=opt.whole, help="Add this many well-spread donors.")
    ] = None,
    ues: Annotated[int, Option(metavar="N", parser=opt.whole, help="Scatter this many UEs around the stations.")] = 0,
    ue_radius_m: Annotated[
        float, Option(metavar="M", parser=opt.measure("m"), help="How far from a station they fall.")
    ] = 50.0,
    seed: Annotated[
        int | None, Option(metavar="S", parser=opt.whole, help="For scattered UEs and the channel.  [default: 1]")
    ] = None,
    column: Annotated[
        _Many, Option(metavar="FIELD=COLUMN", help="Name a column and its unit, as in height_ft=Height. Repeatable.")
    ] = None,
    where: Annotated[_Many, Option(metavar="COLUMN=A|B", help="Keep only these rows; != drops them.")] = None,
    link_where: Annotated[_Many, Option(metavar="COLUMN=A|B", help="The same, for links only.")] = None,
    ignore: Annotated[_Many, Option(metavar="COLUMN", help="Leave this column out. Repeatable.")] = None,
    skip_unknown: Annotated[bool, Option("--skip-unknown", help="Skip links whose ends are not sites.")] = False,
    best_of_repeats: Annotated[bool, Option("--best-of-repeats", help="Take the best of a link's rows.")] = False,
    coverage_mbps: Annotated[
        float, Option(metavar="R", parser=opt.measure("mbps"), help="The rate at which a UE counts as covered.")
    ] = 1.0,
    role: Annotated[_Many, Option(metavar="WORD=ROLE", help="Say what a role word means. Repeatable.")] = None,
    crs: Annotated[str | None, Option(metavar="EPSG:N", help="The system of the coordinates.")] = None,
    model: opt.Model = None,
    frequency_ghz: opt.Frequency = None,
    bandwidth_mhz: opt.Bandwidth = None,
    rate: Annotated[str | None, Option(metavar="paper|nr-mcs", parser=str.lower, help="SINR to rate.")] = None,
    rate_table: Annotated[str | None, Option(metavar="FILE", help="Your own table of SINR and rate.")] = None,
    others: opt.Settings = None,
    negate_loss: Annotated[bool, Option("--negate-loss", help="Listed losses have the wrong sign.")] = False,
    loss_offset_db: Annotated[
        float, Option(metavar="DB", parser=opt.measure("db"), help="Add this to every listed loss.")
    ] = 0.0,
    as_json: opt.AsJson = False,
    output: Annotated[str | None, Option("--output", "-o", metavar="NETWORK", help="Save the network.")] = None,
    geojson: Annotated[str | None, Option(metavar="FILE", help="Save nodes and links for a GIS.")] = None,
    report: opt.Report = None,
) -> None:
    """Turn a site list into a routed, scheduled network."""
    from dtdd.files._gis import check_mappable
    from dtdd.files._rate_table import read_rate_table
    from dtdd.files._saving import MAP_FILE, NETWORK_FILE, REPORT_FILE, check_outputs
    from dtdd.report._plan_sheets import plan_sheets

    check_outputs(
        {NETWORK_FILE: output, MAP_FILE: geojson, REPORT_FILE: report},
        [sites, links, rate_table, opt.table_in(scheduling)],
    )
    if donor and donors is not None:
        raise InputError("--donor names the donors and --donors has them chosen; give one of the two.")
    if rate and rate_table is not None:
        raise InputError("--rate and --rate-table both say how SINR becomes rate; give one of the two.")
    radio = opt.settings(
        others, model=model, frequency_ghz=frequency_ghz, bandwidth_mhz=bandwidth_mhz, rate=rate,
        rate_table=None if rate_table is None else read_rate_table(rate_table),
    )  # fmt: skip
    found = dtdd.plan(
        sites, links, routing=routing, max_hops=max_hops,
        max_children=max_children, effort=effort, radio=radio, seed=seed, donors=donor or donors, ues=ues,
        ue_radius_m=ue_radius_m, columns=opt.pairs("--column", column), where=where or (),
        roles=opt.pairs("--role", role), crs=crs, negate_loss=negate_loss, loss_offset_db=loss_offset_db,
        link_where=link_where or (), ignore=ignore or (), skip_unknown=skip_unknown, best_of_repeats=best_of_repeats,
        coverage_mbps=coverage_mbps, **scheduling,
    )  # fmt: skip
    if geojson is not None:
        check_mappable(found.network)
    if output is not None:
        dtdd.save(found.network, output)
    if geojson is not None:
        found.write_geojson(geojson)
    if report is not None:
        dtdd.write_report(report, found)
    if as_json:
        print_json(found.to_dict())
    else:
        print_sheets(plan_sheets(found))
