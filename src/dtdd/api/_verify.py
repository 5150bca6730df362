"""`verify`."""

from dtdd.api._coupling import coupling_to_check
from dtdd.model.network._network import Network
from dtdd.model.options._scheduling import Coupling
from dtdd.model.schedule._schedule import Schedule
from dtdd.verification._check import Verdict, check_schedule, check_types


def verify(network: Network, schedule: Schedule, coupling: Coupling = None) -> Verdict:
    """Check half duplex, band limits, capacities, demands, guarantees, NR rules and the stated figures.

    coupling: "geometry", a table or "none"; by default the schedule's own. Under coupling, each link's SINR is
        worked out from what shares its band, and a share without an offset is taken to lie in the worst place.

    It checks that bound, gap and status agree with the rates. It does not prove the bound again.
    """
    check_types(network, schedule)
    return check_schedule(network, schedule, coupling_to_check(network, schedule, coupling))
