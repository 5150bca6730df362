"""From what a caller says of coupling to what the solvers and the check take.

The readers are imported only when there is something to read, so that a plain solve does not wait for them.
"""

import dataclasses
from pathlib import PurePath

from dtdd.core._errors import InputError, quote, warn
from dtdd.core._spelling import spelt
from dtdd.model._coupling import GEOMETRY, NO_COUPLING, TABLE, CouplingTable, table_digest
from dtdd.model.network._network import Network, parents_of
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


def _own_table(network: Network, schedule: Schedule) -> CouplingTable | str:
    """The table that a schedule was made for, if it or its network has it at hand; else TABLE."""
    from dtdd.io.readers._coupling import saved_coupling_table

    if own := table_of(schedule):
        return own
    saved = saved_coupling_table(network)
    if saved is None:
        return TABLE
    if schedule.coupling_digest is None:
        warn(f"{_made_for(schedule)}, which is taken to be the plan's own; {spelt('coupling')} names another.")
    elif schedule.coupling_digest != table_digest(saved, parents_of(network)):
        warn(f"{_made_for(schedule)}, and not for the one that the plan was given; name it with {spelt('coupling')}.")
        return TABLE
    return saved


def _made_for(schedule: Schedule) -> str:
    name = schedule.settings.coupling if schedule.settings else None
    return (
        f"the schedule was made for the table {quote(PurePath(name).name)}"
        if isinstance(name, str)
        else "the schedule has a table"
    )


def _is_own(network: Network, schedule: Schedule, coupling: CouplingTable | str | None) -> bool:
    """Whether a coupling is the one that a coupled schedule was made for, as far as the schedule says."""
    if not isinstance(coupling, CouplingTable):
        return coupling == schedule.coupling
    return schedule.coupling == TABLE and schedule.coupling_digest in (
        None,
        table_digest(coupling, parents_of(network)),
    )


def coupling_to_check(network: Network, schedule: Schedule, asked: Coupling) -> CouplingTable | str | None:
    """The caller's coupling, or else the schedule's own. TABLE stands for a table that is not at hand.

    The user is warned if a coupled schedule is to be checked under any other coupling than its own.
    """
    if asked is None:
        return _own_table(network, schedule) if schedule.coupling == TABLE else schedule.coupling
    from dtdd.io.readers._coupling import read_coupling

    coupling = read_coupling(asked)
    if schedule.coupling and coupling is not None and not _is_own(network, schedule, coupling):
        made_for = _made_for(schedule) if schedule.coupling == TABLE else "the schedule was made for geometry"
        warn(f"{made_for}, and is checked under another coupling, as asked.")
    return coupling


def missing_table_error(alternative: str) -> InputError:
    """For a schedule whose coupling table is not at hand. `alternative` is another coupling that would do."""
    return InputError(
        f"the schedule was made for a coupling table; give it with {spelt('coupling')}, or "
        f"{spelt('coupling', alternative)}."
    )
