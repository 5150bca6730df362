"""Why a point is not served. The first five causes hold for every build."""

import numpy as np

from dtdd.core._arrays import Bools, Floats
from dtdd.planning.candidates._candidates import hops_from_donors
from dtdd.planning.site_selection._reach import MAX_AIRTIME, airtime_per_mbps
from dtdd.planning.site_selection._task import Deployment, SelectionTask
from dtdd.radio._courses import lacks_path

_MAX_DISTINCT_TARGETS = 200  # Each takes a search of the graph.


def _min_hops(task: SelectionTask, capacity_mbps: Floats, is_usable: Bools, is_unserved: Bools) -> Floats:
    """Return each node's fewest hops from a possible donor; for an unserved point, over links that carry its target."""
    can_be_donor = task.costs.can_be_donor
    airtime = airtime_per_mbps(capacity_mbps)
    hops = hops_from_donors(can_be_donor, task.links, is_usable)
    peak_mbps = task.peak_mbps
    for target_mbps in np.unique(peak_mbps[is_unserved], axis=0)[:_MAX_DISTINCT_TARGETS]:
        has_target = is_unserved & (peak_mbps == target_mbps).all(axis=1)
        carries_target = is_usable & (airtime @ target_mbps <= MAX_AIRTIME)
        hops[has_target] = hops_from_donors(can_be_donor, task.links, carries_target)[has_target]
    return hops


def unserved_causes(
    task: SelectionTask, capacity_mbps: Floats, deployment: Deployment, unbudgeted: Deployment
) -> dict[str, str]:
    """Return the cause for each point that a deployment does not serve, by its id.

    `capacity_mbps` is the most that each link could carry. `unbudgeted` is the deployment found without a budget.
    """
    channel = task.channel
    is_usable = task.usable_links(capacity_mbps)
    is_unserved = channel.is_ue & (deployment.link < 0)
    hops = _min_hops(task, capacity_mbps, is_usable, is_unserved)
    has_link = np.bincount(task.links.child[is_usable], minlength=len(hops)) > 0
    applies = {  # The first that applies is given.
        "indoors": ~has_link & (channel.sight.is_indoors if channel.sight else False),
        "no path": lacks_path(channel, is_unserved & ~has_link),
        "no link": ~has_link,
        "no backhaul": np.isinf(hops),
        "hops": hops > (task.routing_options.max_hops or np.inf),
        "budget": unbudgeted.link >= 0,
    }
    default_cause = "no second parent" if task.wants_second_parent else "no room"
    cause = np.select(list(applies.values()), list(applies), default_cause)
    return {channel.nodes[i].id: str(cause[i]) for i in np.flatnonzero(is_unserved).tolist()}
