"""`dtdd solve`."""

from typing import Annotated

from typer import Option

import dtdd
from dtdd.cli import _options as opt
from dtdd.cli._answer import deliver
from dtdd.model._errors import InputError, naming


def solve(
    network: opt.NetworkFile,
    slots: opt.Slots = None,
    method: Annotated[
        str, Option(metavar="NAME", parser=str.lower, help="optimal, greedy, exhaustive or static.")
    ] = "optimal",
    multiplexing: opt.Multiplexing = "fdm",
    fairness: opt.Fairness = "proportional",
    configuration: Annotated[
        str | None, Option(metavar="ROW", parser=str.lower, help="For static: lte-0 to lte-18, best or all.")
    ] = None,
    pattern: Annotated[
        str | None, Option(metavar="DDDSU", help="Fix each slot's direction. DDDSU:10:2:2 splits the special slot.")
    ] = None,
    nr: Annotated[str | None, Option(metavar="120khz-400mhz", help="Fit the schedule to this NR carrier.")] = None,
    unit: Annotated[
        str | None, Option(metavar="blocks|symbols", parser=str.lower, help="With --nr: what a slot is split into.")
    ] = None,
    guard_symbols: Annotated[
        int | None, Option(metavar="N", parser=opt.whole, help="With --nr: symbols lost at a switch.")
    ] = None,
    control_slot: Annotated[
        list[int] | None,
        Option(metavar="SLOT", parser=opt.whole, help="With --nr: a slot that carries no data. Repeatable."),
    ] = None,
    order: Annotated[
        str, Option(metavar="switches|delay", parser=str.lower, help="What the order of slots keeps low first.")
    ] = "switches",
    tolerance: opt.Tolerance = 1e-4,
    time_limit: opt.TimeLimit = None,
    work_limit: opt.WorkLimit = 1.0,
    as_json: opt.AsJson = False,
    everything: opt.Everything = False,
    output: opt.SaveSchedule = None,
    report: opt.Report = None,
) -> None:
    """Schedule a network, and prove how close that is to the best possible."""
    from dtdd.files._saving import check_outputs

    check_outputs([output, report], [network])
    if nr is None and (unit or control_slot or guard_symbols is not None):
        raise InputError("--unit, --guard-symbols and --control-slot describe an NR frame; add --nr, or drop them.")
    frame = None
    if nr is not None:
        frame = dtdd.NrFrame(
            nr, unit=unit or "blocks", guard_symbols=guard_symbols, control_slots=(*(control_slot or ()),)
        )
    loaded = dtdd.load(network)
    with naming(network):
        schedule = dtdd.solve(
            loaded, slots, method, multiplexing, tolerance, fairness=fairness, time_limit_s=time_limit,
            work_limit=work_limit, configuration=configuration, pattern=pattern, nr=frame, order=order,
        )  # fmt: skip
    deliver(loaded, schedule, output, report, as_json, everything)
