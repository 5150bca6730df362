"""`audit`."""

from collections.abc import Mapping
from typing import Any

from dtdd.analysis._audit import Audit, audit_schedule
from dtdd.api._coupling import coupling_to_check, missing_table_error
from dtdd.core._errors import InputError
from dtdd.core._scalars import with_native_arguments
from dtdd.core._spelling import spelt
from dtdd.io.readers._coupling import saved_coupling_table
from dtdd.model._coupling import GEOMETRY, NO_COUPLING, TABLE, CouplingTable
from dtdd.model.network._network import Network
from dtdd.model.options._audit import AuditOptions
from dtdd.model.options._radio import RadioSettings
from dtdd.model.options._scheduling import Coupling
from dtdd.model.schedule._schedule import Schedule
from dtdd.runtime._interrupts import interruptible
from dtdd.verification._check import require_valid


def _coupling_to_audit(network: Network, schedule: Schedule, asked: Coupling) -> CouplingTable | str:
    coupling = coupling_to_check(network, schedule, asked)
    if coupling == TABLE:
        raise missing_table_error(GEOMETRY)
    if coupling is None and asked is not None:
        raise InputError(
            f"{spelt('coupling')} is '{NO_COUPLING}', which leaves nothing to audit; use geometry, or a table."
        )
    return coupling or saved_coupling_table(network) or GEOMETRY


@interruptible
@with_native_arguments
def audit(
    network: Network,
    schedule: Schedule,
    margin: float = AuditOptions.margin,
    *,
    radio: RadioSettings | Mapping[str, Any] | None = None,
    coupling: Coupling = None,
) -> Audit:
    """Work out what a schedule would deliver under real interference, link by link and flow by flow.

    margin: a link holds if it carries its flows' rate to within this part of it.
    radio: for geometry; by default, the settings that made the network.
    coupling: "geometry" or a table. By default the schedule's own, or else the plan's, or else geometry.
    """
    options = AuditOptions(margin=margin)
    require_valid(network, schedule)
    return audit_schedule(network, schedule, _coupling_to_audit(network, schedule, coupling), options.margin, radio)
