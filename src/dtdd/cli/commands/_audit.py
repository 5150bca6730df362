"""`dtdd audit`."""

import dataclasses
import sys
from typing import TYPE_CHECKING, Any

import click

import dtdd
from dtdd.cli._flags import (
    all_rows_flag,
    checked_coupling_flag,
    flags_of,
    json_flag,
    network_file,
    schedule_file,
    values_of,
)
from dtdd.cli._help import Subcommand
from dtdd.cli._terminal import max_rows, print_json, print_sheets
from dtdd.model.options._audit import AuditOptions

if TYPE_CHECKING:
    from dtdd.analysis._audit import Audit, AuditedLink
    from dtdd.model.network._network import Network


def _link_as_json(link: "AuditedLink") -> dict[str, Any]:
    from dtdd.model.schedule._rows import finite

    fields = dataclasses.asdict(link)
    ends = {"from": fields.pop("sender"), "to": fields.pop("receiver")}
    return ends | {name: finite(value) if isinstance(value, float) else value for name, value in fields.items()}


def _as_json(network: "Network", result: "Audit") -> dict[str, Any]:
    from dtdd.model.schedule._rows import finite, flow_dict
    from dtdd.report.tables._audit import geometric_means

    promised, delivered = map(finite, geometric_means(network, result))
    return {
        "ok": result.remedy is None,
        "remedy": result.remedy,
        "geometric_mean_mbps": {"promised": promised, "delivered": delivered},
        "links": [_link_as_json(link) for link in result],
        "flows": [
            flow_dict(flow.id, promised_mbps=flow.promised_mbps, delivered_mbps=flow.delivered_mbps)
            for flow in result.flows
        ],
    }


@click.command(cls=Subcommand)
@network_file
@schedule_file
@flags_of(AuditOptions)
@checked_coupling_flag
@json_flag
@all_rows_flag
def audit(network: str, schedule: str, coupling: str | None, as_json: bool, all_rows: bool, **flags: Any) -> None:
    """Say what a schedule would deliver under real interference."""
    from dtdd.report.tables._audit import audit_sheets

    loaded = dtdd.load(network)
    result = dtdd.audit(loaded, dtdd.load_schedule(schedule), coupling=coupling, **values_of(AuditOptions, flags))
    if as_json:
        print_json(_as_json(loaded, result))
    else:
        print_sheets(audit_sheets(loaded, result, max_rows(all_rows)))
    sys.exit(0 if result.remedy is None else 1)
