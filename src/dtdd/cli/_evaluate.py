"""`dtdd evaluate`."""

from typing import Annotated, Any

from typer import Argument

import dtdd
from dtdd.cli import _options as opt
from dtdd.cli._answer import deliver
from dtdd.cli._scheduling import with_scheduling
from dtdd.core._errors import naming


@with_scheduling(without=("method", "configuration", "order", "pattern_for"))
def evaluate(
    network: opt.NetworkFile,
    modes: Annotated[str, Argument(metavar="MODES", help='JSON such as {"bs": "TTRR"}, or a schedule file.')],
    scheduling: dict[str, Any],
    as_json: opt.AsJson = False,
    everything: opt.Everything = False,
    output: opt.SaveSchedule = None,
    report: opt.Report = None,
) -> None:
    """Score your own modes against the best possible ones.

    A schedule file brings its own multiplexing, fairness, frame and coupling; flags override them.
    """
    from dtdd.io.readers._schedule import load_modes
    from dtdd.io.writers._saving import REPORT_FILE, SCHEDULE_FILE, check_outputs

    check_outputs({SCHEDULE_FILE: output, REPORT_FILE: report}, [network, modes, opt.table_in(scheduling)])
    loaded = dtdd.load(network)
    given = load_modes(modes)
    with naming(modes):
        schedule = dtdd.evaluate(loaded, given, **scheduling)
    deliver(loaded, schedule, output, report, as_json, everything)
