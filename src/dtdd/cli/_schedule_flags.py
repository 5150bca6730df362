"""What the commands that make a schedule share: its settings, and where it goes."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import dtdd
from dtdd.cli._flags import (
    OUTPUTS,
    Decorator,
    all_rows_flag,
    flag,
    flags_of,
    json_flag,
    report_flag,
    together,
    values_of,
)
from dtdd.cli._terminal import max_rows, print_json, print_sheets
from dtdd.core._options import Values
from dtdd.model._coupling import GEOMETRY, NO_COUPLING
from dtdd.model.frame._frame import NrFrame
from dtdd.model.options._scheduling import SETTING_NAMES, ScheduleSettings, with_nr_options

if TYPE_CHECKING:
    from dtdd.model.network._network import Network
    from dtdd.model.schedule._schedule import Schedule

PLAN_SETTINGS = [name for name in SETTING_NAMES if name not in ("method", "configuration", "pattern_for", "gnb")]
schedule_output_flags = together(
    flag("-o --output", "Save the schedule as JSON.", Values("FILE"), heading=OUTPUTS),
    report_flag,
    json_flag,
    all_rows_flag,
)


def scheduling_flags(names: Collection[str], common: Collection[str] | None = None, **default_notes: str) -> Decorator:
    """The flags of those ScheduleSettings and, with `nr`, of its frame."""
    nr_names = None if "nr" in names else ()
    return together(
        flags_of(ScheduleSettings, names, common=common, default_notes=default_notes), flags_of(NrFrame, nr_names)
    )


def scheduling_in(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The ScheduleSettings that the command line gave, as keywords."""
    return with_nr_options(values_of(ScheduleSettings, flags), values_of(NrFrame, flags))


def coupling_file_in(flags: Mapping[str, Any]) -> str | None:
    """The file that --coupling names, if it names one."""
    name = flags["coupling"]
    return None if name is None or name.lower() in (GEOMETRY, NO_COUPLING) else str(name)


def check_schedule_outputs(flags: Mapping[str, Any], *inputs: str) -> None:
    """Refuse, before any work is done, outputs that cannot be written or would overwrite an input."""
    from dtdd.io.writers._saving import REPORT_FILE, SCHEDULE_FILE, check_outputs

    check_outputs({SCHEDULE_FILE: flags["output"], REPORT_FILE: flags["report"]}, [*inputs, coupling_file_in(flags)])


def deliver_schedule(network: "Network", schedule: "Schedule", flags: Mapping[str, Any]) -> None:
    """Save and print a schedule as the output flags ask."""
    from dtdd.io.writers._staging import all_or_none

    with all_or_none():
        if flags["output"] is not None:
            dtdd.save(schedule, flags["output"])
        if flags["report"] is not None:
            dtdd.write_report(flags["report"], network, schedule)
    if flags["as_json"]:
        print_json(schedule.to_dict())
        return
    from dtdd.report.tables._schedule import terminal_sheets

    if schedule.nr:
        from dtdd.radio.capacity._bandwidth import as_scheduled

        network = as_scheduled(network, schedule)
    print_sheets(terminal_sheets(network, schedule, max_rows(flags["all_rows"])))
