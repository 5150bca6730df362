"""New parents for the nodes whose traffic would cost a schedule less on another path, with interference counted."""

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.model.options._scheduling import ScheduleSettings, coupling_in
from dtdd.planning.candidates._candidates import Candidates
from dtdd.planning.routing._link_costs import Activity, LinkCosts
from dtdd.planning.routing._problem import RoutingProblem, open_paths, parents_under
from dtdd.planning.routing._routing import RoutedNetwork, Router
from dtdd.scheduling.coupled._draft import search_of

_MIN_GAIN = 0.03  # Of what a node's traffic pays on its present path.
_TRIED_PER_NODE = 6


def _path_prices(parent: Ints, link_price: Floats) -> Floats:
    """[nodes, 2] the sum of the prices of the links from each node to its donor."""
    total = link_price.copy()
    above = parent.copy()
    while (is_below := above >= 0).any():
        total[is_below] += link_price[above[is_below]]
        above[is_below] = parent[above[is_below]]
    return total


def _paid(load_mbps: Floats, price: Floats) -> Floats:
    """What loads [rows, 2] pay at prices, which may be infinite where there is no load."""
    return np.asarray((load_mbps * np.where(load_mbps > 0, price, 0.0)).sum(axis=1))


def _shortlist(problem: RoutingProblem, choice: Ints, activity: Activity) -> Ints:
    """The links in use, and each busy node's few best others, by the price of their parents' time and paths."""
    links = problem.links
    parent = parents_under(problem, choice)
    load_mbps = activity.by_node(activity.load_mbps)
    earned = activity.by_node(activity.price * activity.load_mbps).sum(axis=1)
    time_price = earned + np.bincount(parent[parent >= 0], earned[parent >= 0], len(parent))
    with np.errstate(divide="ignore"):
        link_price = (time_price[links.parent] + time_price.mean())[:, None] / links.capacity_mbps
    path_price = _path_prices(parent, activity.by_node(activity.price))
    cost = _paid(load_mbps[links.child], link_price + path_price[links.parent])
    has_way_on = (open_paths(problem, choice)[links.parent] | ~problem.needs[links.child]).all(axis=1)
    keeps_flows = ((links.capacity_mbps > 0) == (links.capacity_mbps[choice[links.child]] > 0)).all(axis=1)
    may_move = load_mbps.any(axis=1) & ~problem.is_pinned
    is_other = choice[links.child] != np.arange(len(cost))
    ranked = np.flatnonzero(may_move[links.child] & is_other & has_way_on & keeps_flows & np.isfinite(cost))
    ranked = ranked[np.lexsort((cost[ranked], links.child[ranked]))]
    rank = np.arange(len(ranked)) - np.searchsorted(links.child[ranked], links.child[ranked])
    return np.union1d(ranked[rank < _TRIED_PER_NODE], choice[choice >= 0])


def _best_moves(problem: RoutingProblem, choice: Ints, tried: Ints, link_price: Floats, load_mbps: Floats) -> Ints:
    """Those of some links, with prices [tried, 2], that would make their child's path cheaper; the most so first."""
    child = problem.links.child[tried]
    is_present = choice[child] == tried
    present_price = np.zeros(load_mbps.shape)
    present_price[child[is_present]] = link_price[is_present]
    path_price = _path_prices(parents_under(problem, choice), present_price)
    paid_now = _paid(load_mbps[child], path_price[child])
    paid_then = _paid(load_mbps[child], link_price + path_price[problem.links.parent[tried]])
    gaining = np.flatnonzero(paid_then < (1 - _MIN_GAIN) * paid_now)
    return np.asarray(tried[gaining[np.argsort(paid_then[gaining] / paid_now[gaining], kind="stable")]])


class _MovingTree:
    """A choice of parents that takes moves one by one, and refuses those that break a limit or would upset another."""

    def __init__(self, problem: RoutingProblem, choice: Ints) -> None:
        self.choice = choice.copy()
        self._problem = problem
        self._parent = parents_under(problem, choice).tolist()
        self._children = np.bincount(problem.links.parent[choice[choice >= 0]], minlength=len(choice)).tolist()
        self._height = [0] * len(choice)  # At least the most hops from each node down to another.
        for node in range(len(choice)):
            self._raise_heights(node)
        self._has_moved: set[int] = set()
        self._is_relied_on: set[int] = set()  # On the path that some move was priced for.

    def _path(self, node: int) -> list[int]:
        """A node, and all above it."""
        path = [node]
        while self._parent[path[-1]] >= 0:
            path.append(self._parent[path[-1]])
        return path

    def _raise_heights(self, node: int) -> None:
        for hops, above in enumerate(self._path(node)):
            self._height[above] = max(self._height[above], self._height[node] + hops)

    def move(self, link: int) -> bool:
        """Put a link's child on it, if that may be. Returns whether it moved."""
        problem = self._problem
        node = int(problem.links.child[link])
        new_path = self._path(int(problem.links.parent[link]))
        if node in new_path or node in self._is_relied_on or not self._has_moved.isdisjoint([node, *new_path]):
            return False
        if len(new_path) + self._height[node] > problem.max_hops or self._children[new_path[0]] >= problem.max_children:
            return False
        self._children[self._parent[node]] -= 1
        self._children[new_path[0]] += 1
        self._parent[node] = new_path[0]
        self.choice[node] = link
        self._raise_heights(node)
        self._has_moved.add(node)
        self._is_relied_on.update(new_path)
        return True


def with_new_parents(
    router: Router,
    stated_links: Candidates,
    routed: RoutedNetwork,
    settings: ScheduleSettings,
    traffic_share: float,
) -> Ints:
    """Return a choice in which the nodes that gain most have moved, up to a share of all traffic.

    It serves the same flows, and keeps every limit and pin. `routed` must have a draft schedule.
    """
    problem = router.problem
    choice = routed.choice
    search = search_of(routed.schedule)
    if search is None:
        return choice
    activity = Activity.of(search)
    tried = _shortlist(problem, choice, activity)
    candidates = stated_links.take(tried)
    coupling = coupling_in(settings)
    assert coupling is not None
    link_price = LinkCosts(routed.network, router.channel, coupling, activity, candidates).price_per_mbps()

    load_mbps = activity.by_node(activity.load_mbps)
    tree = _MovingTree(problem, choice)
    mbps_left = traffic_share * load_mbps[problem.is_ue].sum()
    for link in _best_moves(problem, choice, tried, link_price, load_mbps).tolist():
        if mbps_left > 0 and tree.move(link):
            mbps_left -= load_mbps[problem.links.child[link]].sum()
    return tree.choice
