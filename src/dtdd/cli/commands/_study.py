"""`dtdd study` and `dtdd paper`."""

from typing import TYPE_CHECKING, Any

import click

import dtdd
from dtdd.cli._flags import OUTPUTS, comma_list, flag, json_flag, operand, seed_flag, together
from dtdd.cli._help import Subcommand
from dtdd.cli._terminal import print_json, print_sheets, tell
from dtdd.core._options import Values, WholeNumber, given
from dtdd.core._spelling import naming_flags

if TYPE_CHECKING:
    from dtdd.model._study import Study

# A scenario's settings are keys in its file, so messages must not name them as other commands' flags.
_OWN_FLAGS = {"jobs": "--jobs", "cluster": "--cluster"}
_worker_flags = together(
    flag("--jobs", "How many local processes to use.  [default: one per core, if it pays]", WholeNumber()),
    flag("--cluster", "Run on the Dask scheduler at this address.", Values("ADDRESS")),
)


def _flags_given(**values: Any) -> dict[str, str]:
    return _OWN_FLAGS | {name: f"--{name}" for name in given(**values)}


def _present(result: "Study", out: str | None, as_json: bool) -> None:
    from dtdd.report.tables._study import study_sheets

    if as_json:
        print_json(result.to_dict())
    else:
        print_sheets(study_sheets(result))
    if out is not None:
        tell(f"Saved flows.csv, summary.json, report.html and the figures in {out}")


@click.command(cls=Subcommand)
@operand("scenario", "SCENARIO.toml", "What to sweep; see docs/studies.md.")
@flag("--drops", "How many random networks to use, in place of the scenario's number.", WholeNumber())
@flag("--seed", "The seed of the random networks, in place of the scenario's.", WholeNumber(metavar="S"))
@_worker_flags
@flag(
    "--out",
    "The folder for the results. The same command resumes there.",
    Values("DIR"),
    required=True,
    heading=OUTPUTS,
)
@json_flag
def study(
    scenario: str, drops: int | None, seed: int | None, jobs: int | None, cluster: str | None, out: str, as_json: bool
) -> None:
    """Compare schedulers over random drops and a sweep of settings."""
    with naming_flags(_flags_given(drops=drops, seed=seed)):
        result = dtdd.study(scenario, out, drops=drops, seed=seed, jobs=jobs, cluster=cluster, progress=True)
    _present(result, out, as_json)


@click.command(cls=Subcommand)
@flag("--drops", "How many random networks to use for each scenario.  [default: 25]", WholeNumber(), default=25)
@seed_flag
@flag(
    "--methods",
    "The schedulers to compare.  [default: optimal,greedy,static]",
    Values("NAMES"),
    default="optimal,greedy,static",
)
@_worker_flags
@flag(
    "--out",
    "A folder for tables, figures and a report. The same command resumes there.",
    Values("DIR"),
    heading=OUTPUTS,
)
@json_flag
def paper(
    drops: int, seed: int, methods: str, jobs: int | None, cluster: str | None, out: str | None, as_json: bool
) -> None:
    """Rerun the paper's evaluation, beside its published figures."""
    with naming_flags(_flags_given(drops=drops, seed=seed)):
        result = dtdd.paper(drops, seed, comma_list(methods), out, jobs=jobs, cluster=cluster, progress=True)
    _present(result, out, as_json)
