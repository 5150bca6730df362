"""`dtdd evaluate`."""

from typing import Annotated

from typer import Argument

import dtdd
from dtdd.cli import _options as opt
from dtdd.cli._answer import deliver
from dtdd.model._errors import naming


def evaluate(
    network: opt.NetworkFile,
    modes: Annotated[str, Argument(metavar="MODES", help='JSON such as {"bs": "TTRR"}, or a schedule file.')],
    multiplexing: opt.Multiplexing = "fdm",
    fairness: opt.Fairness = "proportional",
    tolerance: opt.Tolerance = 1e-4,
    time_limit: opt.TimeLimit = None,
    work_limit: opt.WorkLimit = 1.0,
    as_json: opt.AsJson = False,
    everything: opt.Everything = False,
    output: opt.SaveSchedule = None,
    report: opt.Report = None,
) -> None:
    """Find the best allocation for your own modes, beside the bound on any."""
    from dtdd.files._saving import check_outputs
    from dtdd.files._source import Source, parse_json

    check_outputs([output, report], [network, modes])
    loaded, source = dtdd.load(network), Source.read(modes)
    given = parse_json(source, source.text())
    if isinstance(given, dict) and isinstance(given.get("modes"), dict):
        given = given["modes"]
    with naming(modes):
        schedule = dtdd.evaluate(
            loaded, given, multiplexing, tolerance, fairness=fairness, time_limit_s=time_limit, work_limit=work_limit
        )
    deliver(loaded, schedule, output, report, as_json, everything)
