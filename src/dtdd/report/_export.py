"""`export`: a checked schedule in the standard's own structures."""

from typing import Any

from dtdd.model._errors import InputError, check_choice
from dtdd.model._network import Network
from dtdd.model._schedule import Schedule
from dtdd.nr._f1ap import f1ap
from dtdd.nr._rrc import rrc
from dtdd.nr._use import Use
from dtdd.scheduling.verify import require_valid

_FORMATS = {"f1ap": f1ap, "rrc": rrc}


def export(network: Network, schedule: Schedule, format: str) -> dict[str, Any]:
    """Each station's "f1ap" or "rrc" configuration as ASN.1 JSON, keyed by id.

    What the standard cannot express raises InputError, or is stated in a DtddWarning.
    """
    check_choice("format", format, _FORMATS)
    require_valid(network, schedule)
    if schedule.nr is None:
        raise InputError(
            "the schedule is for an ideal frame, which has no numerology, blocks or guards to export; "
            "solve again with an NR carrier, such as --nr 120khz-400mhz."
        )
    return _FORMATS[format](Use(network, schedule, schedule.nr))
