"""`dtdd paper`."""

from typing import Annotated

from typer import Option

import dtdd
from dtdd.cli import _options as opt
from dtdd.cli._study import present


def paper(
    drops: Annotated[int, Option(metavar="N", parser=opt.whole, help="Random networks per scenario.")] = 25,
    seed: opt.Seed = 1,
    methods: Annotated[str, Option(metavar="NAMES", help="The schedulers to compare.")] = "optimal,greedy,static",
    out: Annotated[str | None, Option(metavar="DIR", help="Save tables, figures and a report; resumable.")] = None,
    jobs: opt.Jobs = None,
    cluster: opt.Cluster = None,
    as_json: opt.AsJson = False,
) -> None:
    """Rerun the paper's evaluation, beside its published figures."""
    found = dtdd.paper(drops, seed, opt.listed(methods), out, jobs=jobs, cluster=cluster, progress=True)
    present(found, out, as_json)
