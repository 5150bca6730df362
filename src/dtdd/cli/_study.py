"""`dtdd study`."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import dtdd
from dtdd.cli import _options as opt
from dtdd.cli._terminal import print_json, print_sheets, tell

if TYPE_CHECKING:
    from dtdd.model._study import Study


def present(found: "Study", out: str | None, as_json: bool) -> None:
    from dtdd.report.tables._study import study_sheets

    if as_json:
        print_json(found.to_dict())
    else:
        print_sheets(study_sheets(found))
    if out is not None:
        tell(f"Saved flows.csv, summary.json, report.html and the figures in {out}")


def study(
    scenario: Annotated[str, Argument(metavar="SCENARIO.toml", help="What to sweep; see docs/studies.md.")],
    out: Annotated[str, Option(metavar="DIR", help="Where results go. The same command resumes there.")],
    drops: Annotated[int | None, Option(metavar="N", parser=opt.whole, help="In place of the scenario's.")] = None,
    seed: Annotated[int | None, Option(metavar="S", parser=opt.whole, help="In place of the scenario's.")] = None,
    jobs: opt.Jobs = None,
    cluster: opt.Cluster = None,
    as_json: opt.AsJson = False,
) -> None:
    """Compare schedulers over random drops and a sweep of settings."""
    found = dtdd.study(scenario, out, drops=drops, seed=seed, jobs=jobs, cluster=cluster, progress=True)
    present(found, out, as_json)
