"""What `solve` and `evaluate` do with a schedule."""

from typing import TYPE_CHECKING

import dtdd
from dtdd.cli._terminal import TERMINAL_ROWS, print_json, print_sheets

if TYPE_CHECKING:
    from dtdd.model.network._network import Network
    from dtdd.model.schedule._schedule import Schedule


def deliver(
    network: "Network", schedule: "Schedule", output: str | None, report: str | None, as_json: bool, everything: bool
) -> None:
    if output is not None:
        dtdd.save(schedule, output)
    if report is not None:
        dtdd.write_report(report, network, schedule)
    if as_json:
        print_json(schedule.to_dict())
        return
    from dtdd.report.tables._schedule import terminal_sheets

    if schedule.rescaled_from_mhz is not None:
        from dtdd.radio.capacity._bandwidth import as_scheduled

        network = as_scheduled(network, schedule)
    print_sheets(terminal_sheets(network, schedule, None if everything else TERMINAL_ROWS))
