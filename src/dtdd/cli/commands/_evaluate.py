"""`dtdd evaluate`."""

from typing import Any

import click

import dtdd
from dtdd.cli._flags import network_file, operand
from dtdd.cli._help import Subcommand
from dtdd.cli._schedule_flags import (
    check_schedule_outputs,
    deliver_schedule,
    schedule_output_flags,
    scheduling_flags,
    scheduling_in,
)
from dtdd.core._errors import naming
from dtdd.model.options._scheduling import EVALUATE_SETTINGS


@click.command(cls=Subcommand)
@network_file
@operand("modes", "MODES", 'JSON such as {"bs": "TTRR"}, or a schedule file.')
@scheduling_flags(EVALUATE_SETTINGS)
@schedule_output_flags
def evaluate(network: str, modes: str, **flags: Any) -> None:
    """Score your own modes against the best possible ones.

    A schedule file brings its own multiplexing, fairness, frame and coupling; flags override them.
    """
    from dtdd.io.readers._schedule import load_modes

    check_schedule_outputs(flags, network, modes)
    scheduling = scheduling_in(flags)
    loaded = dtdd.load(network)
    loaded_modes = load_modes(modes)
    with naming(modes):
        schedule = dtdd.evaluate(loaded, loaded_modes, **scheduling)
    deliver_schedule(loaded, schedule, flags)
