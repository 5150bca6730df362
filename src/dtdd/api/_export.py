"""`export`: a checked schedule in the standard's own structures, or in a gNB's."""

from collections.abc import Mapping
from typing import Any

from dtdd.core._errors import InputError, check_choice, hint, quote
from dtdd.core._ids import Spelling
from dtdd.core._scalars import with_native_arguments
from dtdd.core._spelling import spelt
from dtdd.io.ran_config._f1ap import f1ap_configurations
from dtdd.io.ran_config._gnb_files import gnb_sections
from dtdd.io.ran_config._occupancy import DuMtOccupancy
from dtdd.io.ran_config._rrc import rrc_configurations
from dtdd.model.network._network import Network
from dtdd.model.options._scheduling import GNBS
from dtdd.model.schedule._schedule import Schedule
from dtdd.nr._gnb_rules import GnbSettings
from dtdd.verification._check import require_valid

_FORMATS = {"f1ap": f1ap_configurations, "rrc": rrc_configurations}


@with_native_arguments
def export(
    network: Network,
    schedule: Schedule,
    format: str,
    *,
    station: str | None = None,
    gnb: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Each station's configuration, keyed by id: "f1ap" or "rrc" as ASN.1 JSON, or "srsran" or "oai" as text.

    station: only this one. gnb: the gNB's own settings that limit its patterns; docs/nr.md lists them.

    What the format cannot express raises InputError, or is stated in a DtddWarning.
    """
    check_choice(spelt("format"), format, (*_FORMATS, *GNBS))
    require_valid(network, schedule)
    if schedule.nr is None:
        raise InputError(
            "the schedule is for an ideal frame, which has no numerology, blocks or guards to export; "
            f"solve again with an NR carrier, such as {spelt('nr', '120khz-400mhz')}."
        )
    names = network.stations if station is None else (Spelling(network.stations)(station),)
    if not set(names) <= set(network.stations):
        raise InputError(f"{quote(station)} is not a station of this network.{hint(station, network.stations)}")
    if gnb and format != "srsran":
        raise InputError(f"a gNB's settings are only for the format srsran; drop them for {format}.")
    use = DuMtOccupancy(network, schedule, schedule.nr)
    if format in GNBS:
        return gnb_sections(use, names, format, GnbSettings.from_mapping(gnb))
    exported = _FORMATS[format](use)
    return {name: exported[name] for name in names}
