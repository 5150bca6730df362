"""`audit`."""

from collections.abc import Mapping
from typing import Any

from dtdd.analysis._audit import Audit, audit_schedule
from dtdd.api._coupling import coupling_to_check, missing_table_error
from dtdd.core._errors import InputError
from dtdd.core._paths import PathLike
from dtdd.core._scalars import with_native_arguments
from dtdd.core._spelling import spelt
from dtdd.io.readers._coupling import saved_coupling_table
from dtdd.io.readers._paths import read_paths
from dtdd.model._coupling import GEOMETRY, NO_COUPLING, TABLE, CouplingTable
from dtdd.model.network._network import Network, unbuilt_sites
from dtdd.model.options._audit import AuditOptions
from dtdd.model.options._radio import RadioChanges, RadioSettings, radio_with, recorded_radio
from dtdd.model.options._scheduling import Coupling
from dtdd.model.schedule._schedule import Schedule
from dtdd.runtime._interrupts import interruptible
from dtdd.verification._check import require_valid

_BUDGET_SETTINGS = ("fade_margin_db", "interference")
_NOISE_SETTINGS = ("station_noise_figure_db", "ue_noise_figure_db")


def _coupling_to_audit(network: Network, schedule: Schedule, asked: Coupling) -> CouplingTable | str:
    coupling = coupling_to_check(network, schedule, asked)
    if coupling == TABLE:
        raise missing_table_error(GEOMETRY)
    if coupling is None and asked is not None:
        raise InputError(
            f"{spelt('coupling')} is '{NO_COUPLING}', which leaves nothing to audit; use geometry, or a table."
        )
    return coupling or saved_coupling_table(network) or GEOMETRY


def _check_radio_has_effect(network: Network, coupling: CouplingTable | str, radio: RadioChanges) -> None:
    """Refuse radio settings that an audit would not use. It takes each link's own budget as the network states it."""
    recorded = recorded_radio(network.channel)
    asked = radio_with(recorded, radio)
    given = radio or {}
    if isinstance(given, RadioSettings):
        default = RadioSettings()
        given = {name: value for name, value in vars(given).items() if value != getattr(default, name)}
    changed = [name for name in given if getattr(asked, name) != getattr(recorded, name)]
    if changed and isinstance(coupling, CouplingTable):
        raise InputError(
            f"radio sets {', '.join(changed)}, which would have no effect, as the interference comes from a table; "
            f"drop it, or add {spelt('coupling', GEOMETRY)}."
        )
    budgets = [budget for node in network.nodes if node.parent for budget in (node.dl_budget, node.ul_budget)]
    states_noise = all(budget and budget.noise_dbm is not None for budget in budgets)
    unused = [name for name in changed if name in _BUDGET_SETTINGS or (states_noise and name in _NOISE_SETTINGS)]
    if unused:
        raise InputError(
            f"radio sets {', '.join(unused)}, which would have no effect, as an audit takes each link's budget from "
            "the network; plan again with that setting, and audit the new plan."
        )


@interruptible
@with_native_arguments
def audit(
    network: Network,
    schedule: Schedule,
    margin: float = AuditOptions.margin,
    *,
    radio: RadioSettings | Mapping[str, Any] | None = None,
    coupling: Coupling = None,
    paths: PathLike | Any = None,
) -> Audit:
    """Work out what a schedule would deliver under real interference, link by link and flow by flow.

    margin: a link holds if it carries its flows' rate to within this part of it.
    radio: changes to the settings that made the network, for the interference from geometry. Each link keeps its own
        budget, so a setting that only a budget uses, such as fade_margin_db, is refused.
    coupling: "geometry" or a table. By default the schedule's own, or else the plan's, or else geometry.
    paths: a table of a ray tracer's paths, as a file or a DataFrame. Each link's signal, without its margin, and all
        interference are then worked out from those, in place of the budgets and any coupling.
    """
    options = AuditOptions(margin=margin)
    require_valid(network, schedule)
    if paths is not None and coupling not in (None, GEOMETRY):
        raise InputError(f"{spelt('paths')} and {spelt('coupling')} both say what interferes; give one of the two.")
    table = None if paths is None else read_paths(paths, network.nodes, unbuilt_sites(network)).table
    audited_coupling = GEOMETRY if table else _coupling_to_audit(network, schedule, coupling)
    _check_radio_has_effect(network, audited_coupling, radio)
    return audit_schedule(network, schedule, audited_coupling, options.margin, radio, table)
