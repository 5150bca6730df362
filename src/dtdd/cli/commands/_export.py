"""`dtdd export`."""

from collections.abc import Sequence

import click

import dtdd
from dtdd.cli._flags import OUTPUTS, flag, network_file, pairs_in, schedule_file
from dtdd.cli._help import Subcommand
from dtdd.cli._terminal import show
from dtdd.core._errors import naming
from dtdd.core._options import Switch, Values, Word
from dtdd.core._spelling import naming_flags

# Its advice names flags of `solve` too.
_ADVISED_FLAGS = {
    name: f"--{name.replace('_', '-')}"
    for name in ("pattern", "pattern_for", "slots", "nr", "gnb", "station", "layers")
}


@click.command(cls=Subcommand)
@network_file
@schedule_file
@flag("--format", "The kind of configuration to export.", Word("f1ap|rrc|srsran|ocudu|oai"), "kind", required=True)
@flag("--station", "Export only this station's configuration.", Values("ID"))
@flag(
    "--gnb",
    "A setting of the gNB, such as min_rxtxtime=4 or frequency_ghz=26. Repeatable.",
    Values("NAME=VALUE"),
    multiple=True,
)
@flag("-o --output", "Save the configuration, and print nothing.", Values("FILE"), heading=OUTPUTS)
@flag("--json", "For a gNB, give each station's text by id, as JSON.", Switch(), "as_json", heading=OUTPUTS)
def export(
    network: str, schedule: str, kind: str, station: str | None, gnb: Sequence[str], output: str | None, as_json: bool
) -> None:
    """Print an NR schedule as each station's configuration.

    That is F1AP's or RRC's structures, or a cell of an srsRAN, OCUDU or OpenAirInterface gNB.
    """
    from dtdd.io.ran_config._gnb_files import GNB_FILE_SUFFIXES, merge_sections
    from dtdd.io.writers._saving import OutputKind, check_outputs, json_text
    from dtdd.io.writers._staging import write_text

    is_text = kind in GNB_FILE_SUFFIXES and not as_json
    check_outputs(
        {OutputKind("this export", GNB_FILE_SUFFIXES[kind] if is_text else (".json",)): output}, [network, schedule]
    )
    loaded_network = dtdd.load(network)
    loaded_schedule = dtdd.load_schedule(schedule)
    gnb_settings = pairs_in("--gnb", gnb)
    with naming(schedule), naming_flags(_ADVISED_FLAGS):
        exported = dtdd.export(loaded_network, loaded_schedule, kind, station=station, gnb=gnb_settings)
    text = merge_sections(exported, bool(loaded_schedule.pattern)) if is_text else json_text(exported)
    if output is None:
        show(text.removesuffix("\n"))
    else:
        write_text(output, text)
