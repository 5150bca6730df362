"""`dtdd verify`."""

import sys

import click

import dtdd
from dtdd.cli._flags import checked_coupling_flag, json_flag, network_file, schedule_file
from dtdd.cli._help import Subcommand
from dtdd.cli._terminal import print_json, show
from dtdd.core._text import printable


@click.command(cls=Subcommand)
@network_file
@schedule_file
@checked_coupling_flag
@json_flag
def verify(network: str, schedule: str, coupling: str | None, as_json: bool) -> None:
    """Check a schedule against a network, and name each breach."""
    verdict = dtdd.verify(dtdd.load(network), dtdd.load_schedule(schedule), coupling)
    if as_json:
        print_json({"ok": verdict.ok, "breaches": [vars(breach) for breach in verdict.breaches]})
    elif verdict.ok:
        show("The schedule is valid: it keeps every rule, and its figures follow from its rates.")
    else:
        show("\n  ".join(["The schedule is not valid:", *map(printable, verdict.breaches)]))
    sys.exit(0 if verdict.ok else 1)
