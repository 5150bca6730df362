"""`dtdd drop`."""

from collections.abc import Iterable
from typing import Any

import click

import dtdd
from dtdd.cli._flags import OUTPUTS, flag, flags_of, json_flag, seed_flag, values_of
from dtdd.cli._help import Subcommand
from dtdd.cli._radio_flags import drop_radio_flags, help_for_set, with_set_values
from dtdd.cli._schedule_flags import scheduling_flags, scheduling_in
from dtdd.cli._terminal import print_json, print_sheets
from dtdd.core._errors import check_names
from dtdd.core._options import Values, options_of
from dtdd.model.options._drop import DropSettings
from dtdd.model.options._radio import RadioSettings
from dtdd.model.options._scheduling import ScheduleSettings

_FOR_ROUTING = ("slots", "multiplexing", "fairness")


def _taken_from(values: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {name: values.pop(name) for name in names if name in values}


@click.command(cls=Subcommand, settings_help=help_for_set(DropSettings, RadioSettings))
@flags_of(DropSettings, ("relays", "ues", "donors", "side_m", "routing"))
@seed_flag
@scheduling_flags(_FOR_ROUTING)
@drop_radio_flags
@flag("-o --output", "Save the network as JSON or CSV.  [default: print JSON]", Values("NETWORK"), heading=OUTPUTS)
@json_flag
def drop(seed: int, output: str | None, as_json: bool, **flags: Any) -> None:
    """Make a random network from the paper's channel model.

    --slots, --multiplexing and --fairness say what optimised routing chooses the tree for.
    """
    from dtdd.io.writers._saving import NETWORK_FILE, check_outputs
    from dtdd.report.tables._schedule import network_sheet

    check_outputs({NETWORK_FILE: output})
    from_flags = values_of(DropSettings, flags) | values_of(RadioSettings, flags) | scheduling_in(flags)
    values = with_set_values(from_flags, flags["settings"])
    check_names("setting", values, [*options_of(DropSettings), *_FOR_ROUTING, *options_of(RadioSettings)])
    settings = DropSettings(**_taken_from(values, options_of(DropSettings)))
    scheduling = ScheduleSettings(**_taken_from(values, _FOR_ROUTING))
    network = dtdd.drop(seed=seed, settings=settings, radio=values, scheduling=scheduling)
    if output is not None:
        dtdd.save(network, output)
    if as_json or output is None:
        print_json(network.to_dict())
    else:
        print_sheets([network_sheet(network, f"Saved {output}")])
