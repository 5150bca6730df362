"""`dtdd verify`."""

import typer

import dtdd
from dtdd.cli import _options as opt
from dtdd.cli._terminal import print_json, show
from dtdd.core._text import printable


def verify(
    network: opt.NetworkFile, schedule: opt.ScheduleFile, coupling: opt.Coupling = None, as_json: opt.AsJson = False
) -> None:
    """Check a schedule against a network, and name each breach."""
    verdict = dtdd.verify(dtdd.load(network), dtdd.load_schedule(schedule), coupling)
    if as_json:
        print_json({"ok": verdict.ok, "breaches": [vars(breach) for breach in verdict.breaches]})
    elif verdict.ok:
        show("The schedule is valid: it keeps every rule, and its figures follow from its rates.")
    else:
        show("\n  ".join(["The schedule is not valid:", *map(printable, verdict.breaches)]))
    raise typer.Exit(0 if verdict.ok else 1)
