"""`dtdd plan`."""

from typing import Annotated, Any

from typer import Option

import dtdd
from dtdd.cli import _options as opt
from dtdd.cli._plan_outputs import Outputs, with_outputs
from dtdd.cli._scheduling import with_scheduling
from dtdd.cli._selecting import with_selecting
from dtdd.cli._siting import Many, Sites, Siting, with_siting
from dtdd.cli._terminal import print_json, print_sheets
from dtdd.core._errors import InputError


@with_siting
@with_selecting
@with_outputs
@with_scheduling(without=("method", "configuration", "pattern_for"))
def plan(
    *,
    sites: Sites,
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
        float, Option(metavar="X", parser=opt.number, help="Search this many times as long as usual.")
    ] = 1.0,
    donor: Annotated[Many, Option(metavar="ID", help="Make this site a donor. Repeatable.")] = None,
    donors: Annotated[
        int | None, Option(metavar="N", parser=opt.whole, help="Add this many well-spread donors.")
    ] = None,
    ues: Annotated[int, Option(metavar="N", parser=opt.whole, help="Scatter this many UEs around the stations.")] = 0,
    ue_radius_m: Annotated[
        float, Option(metavar="M", parser=opt.measure("m"), help="How far from a station they fall.")
    ] = 50.0,
    draws: Annotated[
        int, Option(metavar="N", parser=opt.whole, help="Plan for this many seeds, to show the spread.")
    ] = 1,
    selecting: dict[str, Any],
    failures: Annotated[
        bool, Option("--failures", help="Lose each station and backhaul in turn. A build's report always does.")
    ] = False,
    exact_failures: Annotated[
        bool, Option("--exact-failures", help="Schedule each failure under interference, however long that takes.")
    ] = False,
    siting: Siting,
    link_where: Annotated[Many, Option(metavar="COLUMN=A|B", help="Keep only these rows of the links.")] = None,
    skip_unknown: Annotated[bool, Option("--skip-unknown", help="Skip links whose ends are not sites.")] = False,
    best_of_repeats: Annotated[bool, Option("--best-of-repeats", help="Take the best of a link's rows.")] = False,
    coverage_mbps: Annotated[
        float, Option(metavar="R", parser=opt.measure("mbps"), help="The rate at which a UE counts as covered.")
    ] = 1.0,
    negate_loss: Annotated[bool, Option("--negate-loss", help="Listed losses have the wrong sign.")] = False,
    loss_offset_db: Annotated[
        float, Option(metavar="DB", parser=opt.measure("db"), help="Add this to every listed loss.")
    ] = 0.0,
    as_json: opt.AsJson = False,
    outputs: Outputs,
) -> None:
    """Turn a list of sites into a routed, scheduled network.

    It builds on every site, unless --cheapest or --budget asks it to choose among them.
    """
    from dtdd.report.tables._plan import plan_sheets

    outputs.check([sites, links, *siting.files, opt.table_in(scheduling)])
    if donor and donors is not None:
        raise InputError("--donor names the donors and --donors has them chosen; give one of the two.")
    selects = selecting["cheapest"] or selecting["curve"] or selecting["budget"] is not None
    found = dtdd.plan(
        sites, links, routing=routing, max_hops=max_hops, max_children=max_children, effort=effort,
        donors=donor or donors, ues=ues, ue_radius_m=ue_radius_m, draws=draws, negate_loss=negate_loss,
        loss_offset_db=loss_offset_db, link_where=link_where or (), skip_unknown=skip_unknown,
        best_of_repeats=best_of_repeats, coverage_mbps=coverage_mbps, exact_failures=exact_failures,
        failures=failures or bool(selects and outputs.report), **selecting, **siting.keywords, **scheduling,
    )  # fmt: skip
    outputs.write(found)
    if as_json:
        print_json(found.to_dict())
    else:
        print_sheets(plan_sheets(found))
