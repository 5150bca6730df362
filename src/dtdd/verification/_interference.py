"""The part of `verify` that concerns interference: what each link carries beside those that share its band."""

from dtdd.core._errors import warn
from dtdd.io.readers._coupling import hearing_for
from dtdd.model._coupling import TABLE, CouplingTable
from dtdd.model.network._network import Network
from dtdd.model.schedule._schedule import Schedule
from dtdd.verification._on_air import carried_on_air, links_in

Carried = dict[tuple[str | None, str | None], float]  # By sender and receiver, in Mb/s.


def carried_under(network: Network, schedule: Schedule, coupling: CouplingTable | str) -> Carried:
    """A share that has no offset is taken to lie in the worst place."""
    links = links_in(network, schedule)
    if coupling == TABLE:
        warn("the schedule was made for a coupling table, so interference is not checked; give it with --coupling.")
        coupling = CouplingTable("", (), ())
    mbps = carried_on_air(network, schedule, hearing_for(network, coupling, links), at_random=False).mbps
    ends = zip(links.sender.tolist(), links.receiver.tolist(), mbps.tolist(), strict=True)
    return {(network.nodes[sender].id, network.nodes[receiver].id): own for sender, receiver, own in ends}
