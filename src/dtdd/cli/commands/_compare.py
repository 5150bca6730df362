"""`dtdd compare`."""

from typing import Any

import click

import dtdd
from dtdd.cli._flags import all_rows_flag, json_flag, operand, report_flag
from dtdd.cli._help import Subcommand
from dtdd.cli._schedule_flags import PLAN_SETTINGS, coupling_file_in, scheduling_flags, scheduling_in
from dtdd.cli._terminal import max_rows, print_json, print_sheets

_DEFAULT_NOTES = dict.fromkeys(PLAN_SETTINGS, "each plan's own")


@click.command(cls=Subcommand)
@operand("before", "BEFORE", "The earlier plan's network, as `dtdd plan -o` saves it.")
@operand("after", "AFTER", "The later plan's.")
@scheduling_flags(PLAN_SETTINGS, common=(), **_DEFAULT_NOTES)
@report_flag
@json_flag
@all_rows_flag
def compare(before: str, after: str, report: str | None, as_json: bool, all_rows: bool, **flags: Any) -> None:
    """Show what changed between two plans: sites, links, cost, and who gains or loses."""
    from dtdd.io.writers._saving import REPORT_FILE, check_outputs
    from dtdd.report.tables._comparison import comparison_sheets

    check_outputs({REPORT_FILE: report}, [before, after, coupling_file_in(flags)])
    result = dtdd.compare(before, after, **scheduling_in(flags))
    if report is not None:
        dtdd.write_report(report, result)
    if as_json:
        print_json(result.to_dict())
    else:
        print_sheets(comparison_sheets(result, max_rows(all_rows)))
