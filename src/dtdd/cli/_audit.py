"""`dtdd audit`."""

import dataclasses
from typing import Annotated

import typer

import dtdd
from dtdd.cli import _options as opt
from dtdd.cli._terminal import TERMINAL_ROWS, print_json, print_sheets


def audit(
    network: opt.NetworkFile,
    schedule: opt.ScheduleFile,
    margin: Annotated[
        float, typer.Option(metavar="X", parser=opt.number, help="The shortfall in rate that is let pass.")
    ] = 0.01,
    as_json: opt.AsJson = False,
    everything: opt.Everything = False,
) -> None:
    """List the links whose rate would not hold under real interference."""
    from dtdd.model._schedule import finite
    from dtdd.report._simulation_sheets import audit_sheet

    links = dtdd.audit(dtdd.load(network), dtdd.load_schedule(schedule), margin)
    ok = all(link.holds for link in links)
    if as_json:
        rows = [
            {name: finite(v) if isinstance(v, float) else v for name, v in dataclasses.asdict(link).items()}
            for link in links
        ]
        print_json({"ok": ok, "links": [{"from": row.pop("sender"), "to": row.pop("receiver"), **row} for row in rows]})
    else:
        print_sheets([audit_sheet(links, None if everything else TERMINAL_ROWS)])
    raise typer.Exit(0 if ok else 1)
