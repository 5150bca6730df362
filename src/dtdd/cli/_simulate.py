"""`dtdd simulate`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import dtdd
from dtdd.cli import _options as opt
from dtdd.cli._scheduling import with_scheduling
from dtdd.cli._terminal import TERMINAL_ROWS, print_json, print_sheets
from dtdd.core._errors import InputError, quote

_Number = float | None


@with_scheduling(
    "slots", "multiplexing", "fairness", "nr", "unit", "guard_symbols", "control_slots", "rules", "coupling",
    "tolerance", "work_limit",
)  # fmt: skip
def simulate(
    *,
    network: opt.NetworkFile,
    traffic: Annotated[
        str | None, Option(metavar="KIND", parser=str.lower, help="full-buffer (default), ftp3, constant or trace.")
    ] = None,
    policy: Annotated[
        str | None,
        Option(metavar="NAMES", help="dynamic (default), fair, static, lte, DDDSU or FILE.py:FUNCTION, or a list."),
    ] = None,
    pattern: Annotated[str | None, Option(metavar="DDDSU", help="The pattern that `static` stands for.")] = None,
    seconds: Annotated[float, Option(metavar="S", parser=opt.measure("s"), help="Simulated time.")] = 10.0,
    seed: opt.Seed = 1,
    scheduling: dict[str, Any],
    blind: Annotated[bool, Option("--blind", help="With --coupling: ignore interference, and suffer it.")] = False,
    frame_ms: Annotated[
        _Number, Option(metavar="MS", parser=opt.measure("ms"), help="The frame's length.  [default: 10]")
    ] = None,
    dl_load_mbps: Annotated[
        _Number, Option(metavar="R", parser=opt.measure("mbps"), help="Offered to each flow.  [default: 20]")
    ] = None,
    ul_load_mbps: Annotated[
        _Number, Option(metavar="R", parser=opt.measure("mbps"), help="Offered by each flow.  [default: 5]")
    ] = None,
    file_mbyte: Annotated[
        _Number, Option(metavar="MB", parser=opt.measure("mbyte"), help="The size of a file.  [default: 0.5]")
    ] = None,
    arrivals: Annotated[str | None, Option(metavar="FILE", help="Your own trace of arrivals.")] = None,
    buffer_mbit: Annotated[
        _Number, Option(metavar="MBIT", parser=opt.measure("mbit"), help="Each queue's room.  [default: no limit]")
    ] = None,
    blockage: Annotated[
        str | None, Option(metavar="none|access|all", parser=str.lower, help="Which links get blocked.")
    ] = None,
    blockage_per_s: Annotated[
        _Number, Option(metavar="X", parser=opt.number, help="How often a clear link gets blocked.  [default: 0.2]")
    ] = None,
    blockage_ms: Annotated[
        _Number, Option(metavar="MS", parser=opt.measure("ms"), help="How long a blockage lasts.  [default: 299]")
    ] = None,
    blockage_db: Annotated[
        _Number,
        Option(metavar="DB", parser=opt.measure("db"), help="A blockage's loss; inf cuts the link.  [default: 15.8]"),
    ] = None,
    capacities: Annotated[str | None, Option(metavar="FILE", help="Your own trace of capacities.")] = None,
    handover_ms: Annotated[
        _Number, Option(metavar="MS", parser=opt.measure("ms"), help="Move a blocked UE after this delay.")
    ] = None,
    every_frames: Annotated[int, Option(metavar="K", parser=opt.whole, help="Choose modes every K frames.")] = 1,
    control_delay_frames: Annotated[int, Option(metavar="K", parser=opt.whole, help="Apply them K frames late.")] = 0,
    as_json: opt.AsJson = False,
    everything: opt.Everything = False,
    report: opt.Report = None,
) -> None:
    """Run changing traffic and blockage through a network."""
    from dtdd.io.readers._functions import is_reference, load_function
    from dtdd.io.writers._saving import REPORT_FILE, check_outputs
    from dtdd.report.tables._simulation import simulation_sheets
    from dtdd.simulation._policies import check_policy

    check_outputs({REPORT_FILE: report}, [network, arrivals, capacities, opt.table_in(scheduling)])
    given = opt.settings(
        None, traffic=traffic, seconds=seconds, frame_ms=frame_ms, dl_load_mbps=dl_load_mbps,
        ul_load_mbps=ul_load_mbps, file_mbyte=file_mbyte, arrivals=arrivals, buffer_mbit=buffer_mbit,
        blockage=blockage, blockage_per_s=blockage_per_s, blockage_ms=blockage_ms, blockage_db=blockage_db,
        capacities=capacities, handover_ms=handover_ms, every_frames=every_frames,
        control_delay_frames=control_delay_frames, blind=blind,
    )  # fmt: skip
    settings = dtdd.SimulationSettings(**given)
    for flags, used, needs in (
        (("dl_load_mbps", "ul_load_mbps"), settings.traffic in ("ftp3", "constant"), "--traffic ftp3 or constant"),
        (("file_mbyte",), settings.traffic == "ftp3", "--traffic ftp3"),
        (("blockage_per_s", "blockage_ms", "blockage_db"), settings.blockage != "none", "--blockage access or all"),
    ):
        for name in (name for name in flags if name in given and not used):
            raise InputError(f"--{name.replace('_', '-')} would have no effect; add {needs}, or drop it.")
    usual = "static" if pattern else "dynamic"
    names = [name if is_reference(name) else name.lower() for name in opt.listed(policy or "")] or [usual]
    if pattern is not None and "static" not in names:
        raise InputError(f"--pattern {quote(pattern)} is for the policy static; add that to --policy, or drop it.")
    policies = {
        name: load_function(name, Path()) if is_reference(name) else (pattern or name) if name == "static" else name
        for name in names
    }
    for one in policies.values():
        check_policy(one)
    loaded = dtdd.load(network)
    runs = [dtdd.simulate(loaded, one, settings, seed=seed, **scheduling) for one in policies.values()]
    if report is not None:
        dtdd.write_report(report, runs)
    if as_json:
        print_json(runs[0].to_dict() if len(runs) == 1 else {"policies": [run.to_dict() for run in runs]})
    else:
        print_sheets(simulation_sheets(runs, None if everything else TERMINAL_ROWS, hops=everything))
