"""`dtdd solve`."""

from typing import Any

import click

import dtdd
from dtdd.cli._flags import network_file
from dtdd.cli._help import Subcommand
from dtdd.cli._schedule_flags import (
    check_schedule_outputs,
    deliver_schedule,
    schedule_output_flags,
    scheduling_flags,
    scheduling_in,
)
from dtdd.core._errors import naming
from dtdd.model.options._scheduling import SETTING_NAMES, ScheduleSettings


@click.command(cls=Subcommand)
@network_file
@scheduling_flags(SETTING_NAMES)
@schedule_output_flags
def solve(network: str, **flags: Any) -> None:
    """Find the best schedule for a network, and prove how good it is."""
    check_schedule_outputs(flags, network)
    settings = ScheduleSettings(**scheduling_in(flags))
    loaded = dtdd.load(network)
    with naming(network):
        schedule = dtdd.solve(loaded, settings=settings)
    deliver_schedule(loaded, schedule, flags)
