"""`save`."""

from typing import TYPE_CHECKING

from dtdd.core._errors import InputError, quote
from dtdd.core._paths import PathLike
from dtdd.io.writers._saving import write_network_or_schedule
from dtdd.model.network._network import Network
from dtdd.model.schedule._schedule import Schedule

if TYPE_CHECKING:
    from dtdd.api._plan_result import Plan


def save(item: "Network | Schedule | Plan", path: PathLike) -> None:
    """Write a network or a schedule as JSON, or a network as CSV if the name ends in .csv.

    Of a plan it writes the network, which holds all that is needed to extend that plan or to compare it.
    """
    if not isinstance(item, Network | Schedule):
        from dtdd.api._plan_result import Plan  # It loads the radio model.

        if not isinstance(item, Plan):
            raise InputError(
                f"{quote(item)} is not a Network or a Schedule, or a Plan; give one of those, then the path."
            )
        item = item.network
    write_network_or_schedule(item, path)
