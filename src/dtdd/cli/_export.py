"""`dtdd export`."""

from typing import Annotated

from typer import Option

import dtdd
from dtdd.cli import _options as opt
from dtdd.cli._terminal import print_json
from dtdd.model._errors import naming


def export(
    network: opt.NetworkFile,
    schedule: opt.ScheduleFile,
    kind: Annotated[str, Option("--format", metavar="f1ap|rrc", parser=str.lower, help="Which structures.")],
    as_json: Annotated[bool, Option("--json", hidden=True)] = True,
    output: Annotated[str | None, Option("--output", "-o", metavar="FILE", help="Save, and print nothing.")] = None,
) -> None:
    """Print an NR schedule as each station's F1AP or RRC configuration."""
    from dtdd.files._saving import Kind, check_outputs, json_text, write_text

    check_outputs({Kind("this export", (".json",)): output}, [network, schedule])
    loaded = dtdd.load(network), dtdd.load_schedule(schedule)
    with naming(schedule):
        exported = dtdd.export(*loaded, kind)
    if output is None:
        print_json(exported)
    else:
        write_text(output, json_text(exported))
