"""`export`: a checked schedule in the standard's own structures, or in a gNB's."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dtdd.core._errors import InputError, check_choice, hint, quote, some, warn
from dtdd.core._ids import Spelling
from dtdd.core._scalars import with_native_arguments
from dtdd.core._spelling import spelt
from dtdd.io.ran_config._f1ap import f1ap_configurations
from dtdd.io.ran_config._gnb_files import gnb_sections
from dtdd.io.ran_config._occupancy import DuMtOccupancy
from dtdd.io.ran_config._rrc import rrc_configurations
from dtdd.model.frame._frame import NrFrame
from dtdd.model.frame._nr_rules import PEAK_RATE
from dtdd.model.network._network import Network, forest_of, plain
from dtdd.model.options._gnb import GNBS, SETTINGS_OF_GNB, GnbSettings, gnb_settings
from dtdd.model.schedule._schedule import Schedule
from dtdd.nr.gnb._targets import GnbTarget
from dtdd.radio.capacity._bandwidth import as_scheduled
from dtdd.verification._check import require_valid

_FORMATS = {"f1ap": f1ap_configurations, "rrc": rrc_configurations}


def _settings_for(kind: str, schedule: Schedule, changes: Mapping[str, Any] | None) -> GnbSettings:
    """The settings that a schedule was made for, as far as this gNB has them, with the caller's changes."""
    made_for = schedule.settings and schedule.settings.gnb
    kept = {name: value for name, value in (plain(made_for) or {}).items() if name in SETTINGS_OF_GNB[kind]}
    return gnb_settings(kind, changes, gnb_settings(kind, kept))


def _warn_of_earlier_rules(network: Network, schedule: Schedule, nr: NrFrame) -> None:
    is_past_peak = (forest_of(as_scheduled(network, schedule)).capacity_mbps > nr.peak_mbps).any(axis=1)
    children = [network.nodes[i].id for i in np.flatnonzero(is_past_peak).tolist()]
    past_peak = f" The links of {some(children)} count on more than that peak." if children else ""
    warn(
        "the schedule was not made for the standard's SSB and PRACH occasions, or for the carrier's peak rate of "
        f"{nr.peak_mbps[0]:,.0f} Mb/s down and {nr.peak_mbps[1]:,.0f} up.{past_peak} Solve again for rates that hold."
    )


@with_native_arguments
def export(
    network: Network,
    schedule: Schedule,
    format: str,
    *,
    station: str | None = None,
    gnb: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Each station's configuration, keyed by id: "f1ap" or "rrc" as ASN.1 JSON, or a gNB's as text.

    format: for a gNB, "srsran", "ocudu" or "oai". station: only this one.
    gnb: the gNB's own settings, in place of any that the schedule was made for; docs/gnb.md lists them.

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
    if gnb and format not in GNBS:
        raise InputError(f"a gNB's settings are only for the formats {', '.join(GNBS)}; drop them for {format}.")
    if PEAK_RATE not in schedule.nr_rules:
        _warn_of_earlier_rules(network, schedule, schedule.nr)
    use = DuMtOccupancy(network, schedule, schedule.nr)
    if format in GNBS:
        return gnb_sections(use, names, GnbTarget(format, schedule.nr, _settings_for(format, schedule, gnb)))
    exported = _FORMATS[format](use)
    return {name: exported[name] for name in names}
