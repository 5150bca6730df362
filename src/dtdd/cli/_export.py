"""`dtdd export`."""

from typing import Annotated

from typer import Option

import dtdd
from dtdd.cli import _options as opt
from dtdd.cli._terminal import show
from dtdd.core._errors import naming


def export(
    network: opt.NetworkFile,
    schedule: opt.ScheduleFile,
    kind: Annotated[
        str, Option("--format", metavar="f1ap|rrc|srsran|oai", parser=str.lower, help="The kind of configuration.")
    ],
    station: Annotated[str | None, Option(metavar="ID", help="Only this station.")] = None,
    gnb: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="srsRAN's sr_period_ms, coreset_symbols or csi_rs_symbols.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="For srsran and oai: each station's text, by id.")] = False,
    output: Annotated[str | None, Option("--output", "-o", metavar="FILE", help="Save, and print nothing.")] = None,
) -> None:
    """Print an NR schedule as each station's configuration.

    That is F1AP's or RRC's structures, or the TDD section of an srsRAN or OpenAirInterface gNB.
    """
    from dtdd.io.ran_config._gnb_files import ENDINGS, one_file
    from dtdd.io.writers._saving import OutputKind, check_outputs, json_text, write_text

    is_text = kind in ENDINGS and not as_json
    check_outputs({OutputKind("this export", ENDINGS[kind] if is_text else (".json",)): output}, [network, schedule])
    loaded = dtdd.load(network), dtdd.load_schedule(schedule)
    settings = {name: opt.number(value) for name, value in opt.pairs("--gnb", gnb).items()}
    with naming(schedule):
        exported = dtdd.export(*loaded, kind, station=station, gnb=settings)
    text = one_file(exported, kind) if is_text else json_text(exported)
    if output is None:
        show(text.removesuffix("\n"))
    else:
        write_text(output, text)
