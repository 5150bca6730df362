"""Why a point is not served. The first four causes hold for every build."""

import numpy as np

from dtdd.core._arrays import Bools, Floats
from dtdd.planning.candidates._candidates import hops_from
from dtdd.planning.site_selection._instance import Deployment, SelectionTask, usable_links
from dtdd.planning.site_selection._reach import airtime_of

_MOST_TARGETS = 200  # Different ones, each of which takes a search of the graph.


def _hops(task: SelectionTask, capacity_mbps: Floats, is_usable: Bools, is_unserved: Bools) -> Floats:
    """The fewest to each of those points, over links that could each carry its target."""
    is_wired = np.isfinite(task.costs.as_donor)
    airtime = airtime_of(capacity_mbps)
    bare = task.links._replace(budget=task.links.budget[:, :0])
    hops = hops_from(is_wired, bare.take(is_usable))
    for target_mbps in np.unique(task.target_mbps[is_unserved], axis=0)[:_MOST_TARGETS]:
        own = is_unserved & (task.target_mbps == target_mbps).all(axis=1)
        hops[own] = hops_from(is_wired, bare.take(is_usable & (airtime @ target_mbps <= 1 + 1e-9)))[own]
    return hops


def causes(task: SelectionTask, capacity_mbps: Floats, tree: Deployment, unlimited: Deployment) -> dict[str, str]:
    """`unlimited` is the build that was found without a budget."""
    channel = task.channel
    is_usable = usable_links(task, capacity_mbps)
    is_unserved = channel.is_ue & (tree.link < 0)
    hops = _hops(task, capacity_mbps, is_usable, is_unserved)
    has_link = np.bincount(task.links.child[is_usable], minlength=len(hops)) > 0
    tests = {
        "indoors": ~has_link & (channel.sight.is_indoors if channel.sight else False),
        "no link": ~has_link,
        "no backhaul": np.isinf(hops),
        "hops": hops > (task.limits.max_hops or np.inf),
        "budget": unlimited.link >= 0,
    }
    cause = np.select(list(tests.values()), list(tests), "no second parent" if task.second_parent else "no room")
    return {channel.nodes[i].id: str(cause[i]) for i in np.flatnonzero(is_unserved).tolist()}
