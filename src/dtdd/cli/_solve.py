"""`dtdd solve`."""

from typing import Any

import dtdd
from dtdd.cli import _options as opt
from dtdd.cli._answer import deliver
from dtdd.cli._scheduling import with_scheduling
from dtdd.core._errors import naming


@with_scheduling()
def solve(
    network: opt.NetworkFile,
    scheduling: dict[str, Any],
    as_json: opt.AsJson = False,
    everything: opt.Everything = False,
    output: opt.SaveSchedule = None,
    report: opt.Report = None,
) -> None:
    """Find the best schedule for a network, and prove how good it is."""
    from dtdd.io.writers._saving import REPORT_FILE, SCHEDULE_FILE, check_outputs

    check_outputs({SCHEDULE_FILE: output, REPORT_FILE: report}, [network, opt.table_in(scheduling)])
    settings = dtdd.ScheduleSettings(**scheduling)
    loaded = dtdd.load(network)
    with naming(network):
        schedule = dtdd.solve(loaded, settings=settings)
    deliver(loaded, schedule, output, report, as_json, everything)
