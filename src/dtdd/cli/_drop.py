"""`dtdd drop`."""

import dataclasses
from typing import Annotated, Any

from typer import Option

import dtdd
from dtdd.cli import _options as opt
from dtdd.cli._scheduling import with_scheduling
from dtdd.cli._terminal import print_json, print_sheets
from dtdd.core._errors import check_names

_FOR_ROUTING = ("slots", "multiplexing", "fairness")


@with_scheduling(*_FOR_ROUTING)
def drop(
    *,
    relays: Annotated[int | None, Option(metavar="N", parser=opt.whole, help="[default: 4]")] = None,
    ues: Annotated[int | None, Option(metavar="N", parser=opt.whole, help="[default: 10]")] = None,
    donors: Annotated[int | None, Option(metavar="N", parser=opt.whole, help="[default: 1]")] = None,
    seed: opt.Seed = 1,
    side_m: Annotated[
        float | None, Option(metavar="M", parser=opt.measure("m"), help="The side of the square.  [default: 400]")
    ] = None,
    routing: Annotated[
        str | None, Option(metavar="RULE", parser=str.lower, help="star (the paper's), least-loss or optimised.")
    ] = None,
    scheduling: dict[str, Any],
    model: opt.Model = None,
    frequency_ghz: opt.Frequency = None,
    bandwidth_mhz: opt.Bandwidth = None,
    others: opt.Settings = None,
    as_json: opt.AsJson = False,
    output: Annotated[
        str | None, Option("--output", "-o", metavar="NETWORK", help="Save as JSON or CSV.  [default: print JSON]")
    ] = None,
) -> None:
    """Make a random network from the paper's channel model.

    --slots, --multiplexing and --fairness say what optimised routing chooses the tree for.
    """
    from dtdd.io.writers._saving import NETWORK_FILE, check_outputs
    from dtdd.report.tables._schedule import network_sheet

    check_outputs({NETWORK_FILE: output})
    values = opt.settings(
        others, relays=relays, ues=ues, donors=donors, side_m=side_m, routing=routing, model=model,
        frequency_ghz=frequency_ghz, bandwidth_mhz=bandwidth_mhz, **scheduling,
    )  # fmt: skip
    own = [item.name for item in dataclasses.fields(dtdd.DropSettings)]
    check_names(
        "setting", values, [*own, *_FOR_ROUTING, *(item.name for item in dataclasses.fields(dtdd.RadioSettings))]
    )
    settings = dtdd.DropSettings(**{name: values.pop(name) for name in own if name in values})
    frame = dtdd.ScheduleSettings(**{name: values.pop(name) for name in _FOR_ROUTING if name in values})
    network = dtdd.drop(seed=seed, settings=settings, radio=values, scheduling=frame)
    if output is not None:
        dtdd.save(network, output)
    if as_json or output is None:
        print_json(network.to_dict())
    else:
        print_sheets([network_sheet(network, f"Saved {output}")])
