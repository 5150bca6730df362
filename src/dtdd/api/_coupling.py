"""From what a caller says of coupling to what the solvers and the check take.

The readers are imported only when there is something to read, so that a plain solve does not wait for them.
"""

import dataclasses

from dtdd.core._errors import InputError
from dtdd.core._spelling import spelt
from dtdd.model._coupling import GEOMETRY, NO_COUPLING, TABLE, CouplingTable
from dtdd.model.network._network import Network
from dtdd.model.options._scheduling import Coupling, ScheduleSettings
from dtdd.model.schedule._schedule import Schedule, table_of


def with_coupling_read(settings: ScheduleSettings) -> ScheduleSettings:
    """The settings with a table in place of the name of its file."""
    if not isinstance(settings.coupling, str) or settings.coupling in (GEOMETRY, NO_COUPLING):
        return settings
    from dtdd.io.readers._coupling import read_coupling

    return dataclasses.replace(settings, coupling=read_coupling(settings.coupling))


def with_coupling_as_asked(schedule: Schedule, asked: ScheduleSettings) -> Schedule:
    """The schedule with settings that name the coupling table's file, if the caller's did."""
    if schedule.settings is None or schedule.settings.coupling == asked.coupling:
        return schedule
    return dataclasses.replace(schedule, settings=dataclasses.replace(schedule.settings, coupling=asked.coupling))


def coupling_to_check(network: Network, schedule: Schedule, asked: Coupling) -> CouplingTable | str | None:
    """The caller's coupling, or else the schedule's own. TABLE stands for a table that is not at hand."""
    if asked is None and schedule.coupling != TABLE:
        return schedule.coupling
    from dtdd.io.readers._coupling import read_coupling, saved_coupling_table

    if asked is not None:
        return read_coupling(asked)
    return table_of(schedule) or saved_coupling_table(network) or TABLE


def missing_table_error(alternative: str) -> InputError:
    """For a schedule whose coupling table is not at hand. `alternative` is another coupling that would do."""
    return InputError(
        f"the schedule was made for a coupling table; give it with {spelt('coupling')}, or "
        f"{spelt('coupling', alternative)}."
    )
