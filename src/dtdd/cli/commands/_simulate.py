"""`dtdd simulate`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

import dtdd
from dtdd.cli._flags import (
    all_rows_flag,
    comma_list,
    flag,
    flags_of,
    input_files_in,
    json_flag,
    network_file,
    report_flag,
    seed_flag,
    values_of,
)
from dtdd.cli._help import Subcommand
from dtdd.cli._schedule_flags import coupling_file_in, scheduling_flags, scheduling_in
from dtdd.cli._terminal import max_rows, print_json, print_sheets
from dtdd.core._errors import InputError, quote
from dtdd.core._options import Values
from dtdd.core._spelling import spelt
from dtdd.model.options._scheduling import SIMULATE_SETTINGS
from dtdd.model.options._simulation import SimulationSettings


def _settings_in(flags: Mapping[str, Any]) -> SimulationSettings:
    """The settings that the command line gave. A flag that would have no effect is refused."""
    values = values_of(SimulationSettings, flags)
    settings = SimulationSettings(**values)
    for names, has_effect, needed in (
        (("dl_load_mbps", "ul_load_mbps"), settings.traffic in ("ftp3", "constant"), "--traffic ftp3 or constant"),
        (("file_mbyte",), settings.traffic == "ftp3", "--traffic ftp3"),
        (("blockage_per_s", "blockage_ms", "blockage_db"), settings.blockage != "none", "--blockage access or all"),
    ):
        for name in names:
            if name in values and not has_effect:
                raise InputError(f"{spelt(name)} would have no effect; add {needed}, or drop it.")
    return settings


def _policies_in(text: str | None, pattern: str | None) -> list[Any]:
    """Each policy that --policy names, as `dtdd.simulate` takes it."""
    from dtdd.io.readers._functions import is_reference, load_function
    from dtdd.simulation._policies import check_policy

    names = [name if is_reference(name) else name.lower() for name in comma_list(text or "")]
    names = names or ["static" if pattern else "dynamic"]
    if pattern is not None and "static" not in names:
        raise InputError(f"--pattern {quote(pattern)} is for the policy static; add that to --policy, or drop it.")
    policies: list[Any] = []
    for name in dict.fromkeys(names):
        if is_reference(name):
            policies.append(load_function(name, Path()))
        else:
            policies.append(pattern if pattern and name == "static" else name)
        check_policy(policies[-1])
    return policies


@click.command(cls=Subcommand)
@network_file
@flag(
    "--policy",
    "Who picks each frame's modes: dynamic, fair, static, lte, a pattern such as DDDSU, or FILE.py:FUNCTION. "
    "Several, with commas between, are compared.  [default: dynamic]",
    Values("NAMES"),
)
@flag("--pattern", "The TDD pattern that the policy static stands for.", Values("DDDSU"), is_common=False)
@seed_flag
@flags_of(SimulationSettings)
@scheduling_flags(SIMULATE_SETTINGS)
@report_flag
@json_flag
@all_rows_flag
def simulate(
    network: str,
    policy: str | None,
    pattern: str | None,
    seed: int,
    report: str | None,
    as_json: bool,
    all_rows: bool,
    **flags: Any,
) -> None:
    """Run changing traffic and blockage through a network."""
    from dtdd.io.writers._saving import REPORT_FILE, check_outputs
    from dtdd.report.tables._simulation import simulation_sheets

    check_outputs({REPORT_FILE: report}, [network, *input_files_in(flags, SimulationSettings), coupling_file_in(flags)])
    settings = _settings_in(flags)
    scheduling = scheduling_in(flags)
    policies = _policies_in(policy, pattern)
    loaded = dtdd.load(network)
    runs = [dtdd.simulate(loaded, each, settings, seed=seed, **scheduling) for each in policies]
    if report is not None:
        dtdd.write_report(report, runs)
    if as_json:
        print_json(runs[0].to_dict() if len(runs) == 1 else {"policies": [run.to_dict() for run in runs]})
    else:
        print_sheets(simulation_sheets(runs, max_rows(all_rows), hops=all_rows))
