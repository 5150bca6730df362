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
        float, typer.Option(metavar="X", parser=opt.number, help="A link may fall short of its rate by this part.")
    ] = 0.01,
    coupling: opt.Coupling = None,
    as_json: opt.AsJson = False,
    everything: opt.Everything = False,
) -> None:
    """Say what a schedule would deliver under real interference."""
    from dtdd.model.schedule._rows import finite, flow_dict
    from dtdd.report.tables._audit import audit_sheets, geometric_means

    loaded = dtdd.load(network)
    found = dtdd.audit(loaded, dtdd.load_schedule(schedule), margin, coupling=coupling)
    if as_json:
        rows = [
            {name: finite(v) if isinstance(v, float) else v for name, v in dataclasses.asdict(link).items()}
            for link in found
        ]
        promised, delivered = map(finite, geometric_means(loaded, found))
        print_json(
            {
                "ok": found.remedy is None,
                "remedy": found.remedy,
                "geometric_mean_mbps": {"promised": promised, "delivered": delivered},
                "links": [{"from": row.pop("sender"), "to": row.pop("receiver"), **row} for row in rows],
                "flows": [
                    flow_dict(flow.id, promised_mbps=flow.promised_mbps, delivered_mbps=flow.delivered_mbps)
                    for flow in found.flows
                ],
            }
        )
    else:
        print_sheets(audit_sheets(loaded, found, None if everything else TERMINAL_ROWS))
    raise typer.Exit(0 if found.remedy is None else 1)
