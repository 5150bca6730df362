"""Schedule a frame whose data waits at different hops, so that a link gets no time for data that has crossed it.

Of each flow's rate, a link must carry the part of that flow's backlog which has yet to cross it. The solvers take one
part for each link, so they are given its flows' mean, weighted by the rates that they last found. Rates are then
trimmed to what the links really carry. The bound comes from giving each link the least part of any of its flows.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.model._fairness import score_of
from dtdd.model.frame._loads import ACCESS_SIDE
from dtdd.model.network._tree import Tree
from dtdd.scheduling.online._frames import FrameLoad, FrameSolver, TreeFrame

_MAX_REWEIGHTINGS = 5
_MAX_STEP = 4.0  # The most that a flow's weight is raised or lowered.
_PART_TOLERANCE = 1e-9
_SETTLED_TOLERANCE = 1e-3
Decider = Callable[[FrameLoad], TreeFrame]


class HopParts(NamedTuple):
    """For each hop of each flow with data [hops]: the flow, the link, and the part of its backlog yet to cross."""

    flow: Ints
    link: Ints
    part: Floats
    links: int  # How many the network has, as 2 * nodes.

    def of_flows(self, flows: Ints, all_flows: int) -> "HopParts":
        """The hops of some of the network's flows, which are numbered by their place in `flows`."""
        place = np.full(all_flows, -1)
        place[flows] = np.arange(len(flows))
        is_kept = place[self.flow] >= 0
        return HopParts(place[self.flow[is_kept]], self.link[is_kept], self.part[is_kept], self.links)

    def load_mbps(self, rate_mbps: Floats) -> Floats:
        """What each link must carry for some rates."""
        return np.bincount(self.link, self.part * rate_mbps[self.flow], self.links).astype(float)

    def total_mbps(self, rate_mbps: Floats) -> Floats:
        """The sum of the rates of each link's flows."""
        return np.bincount(self.link, rate_mbps[self.flow], self.links).astype(float)

    def mean(self, rate_mbps: Floats) -> Floats:
        """Each link's mean part, weighted by some rates."""
        return self.load_mbps(rate_mbps) / np.maximum(self.total_mbps(rate_mbps), 1e-300)

    def share_needed(self, rate_mbps: Floats, supply_mbps: Floats) -> Floats:
        """The part of what each link was given [nodes, 2] that it needs for some rates."""
        load_mbps = self.load_mbps(rate_mbps).reshape(-1, 2)
        return np.asarray(load_mbps / np.maximum(np.maximum(supply_mbps, load_mbps), 1e-300))

    def extreme(self, pick: np.ufunc) -> Floats:
        """Each link's least or greatest part, by `np.minimum` or `np.maximum`."""
        part = np.zeros(self.links)
        part[self.link] = self.part
        pick.at(part, self.link, self.part)
        return part


def _score(alpha: float, tree: Tree, rate_mbps: Floats) -> float:
    has_data = tree.weight > 0
    return score_of(alpha, rate_mbps[has_data], tree.weight[has_data], tree.demand_mbps[has_data])


def _trimmed(solver: FrameSolver, load: FrameLoad, decided: TreeFrame, parts: HopParts) -> TreeFrame | None:
    """Cut what the flows have over their guarantees until each link carries its load. None if that is not enough.

    Each link keeps the time that it was given for `load`.
    """
    layout = decided.outcome.layout
    if layout is None:
        return None
    tree = decided.tree
    supply_mbps = parts.total_mbps(layout.rate_mbps) * (1.0 if load.needed is None else load.needed)
    room_mbps = supply_mbps * (1 + _PART_TOLERANCE) - parts.load_mbps(tree.min_mbps)
    if np.any(room_mbps < 0):
        return None
    extra_mbps = np.maximum(layout.rate_mbps - tree.min_mbps, 0.0)
    link_kept = room_mbps / np.maximum(parts.load_mbps(extra_mbps), np.maximum(room_mbps, 1e-300))
    kept = np.ones(len(extra_mbps))
    np.minimum.at(kept, parts.flow, np.where(parts.part > 0, link_kept[parts.link], 1.0))
    rate_mbps = layout.rate_mbps - extra_mbps * (1 - kept)
    costs = solver.tree_for(load._replace(needed=supply_mbps / np.maximum(parts.total_mbps(rate_mbps), 1e-300)))
    score = _score(solver.problem.alpha, costs, rate_mbps)
    return decided._replace(
        tree=costs._replace(min_mbps=tree.min_mbps),
        outcome=decided.outcome._replace(score=score, layout=layout._replace(rate_mbps=rate_mbps)),
    )


def _overcharge(decided: TreeFrame, parts: HopParts, load: FrameLoad, solver: FrameSolver) -> Floats:
    """By what factor each flow's path cost more, at a frame's prices of time, than its own parts would have."""
    assert decided.outcome.layout is not None
    assert load.needed is not None
    tree = decided.tree
    time_price = np.fmax(decided.outcome.layout.price, 0.0)
    access_side = time_price[:, ACCESS_SIDE : ACCESS_SIDE + 2]
    backhaul = time_price[:, :2] + access_side[np.maximum(tree.parent, 0)]
    link_price = np.zeros(parts.links)
    link_price[solver.donor_tree.links] = np.append(backhaul, access_side[tree.station, tree.direction])
    hop_price = link_price[parts.link] / load.capacity_mbps.ravel()[parts.link]
    charged = np.bincount(parts.flow, hop_price * load.needed[parts.link], len(tree.link))
    due = np.bincount(parts.flow, hop_price * parts.part, len(tree.link))
    slack = 1e-300 + charged / _MAX_STEP
    return np.asarray(np.clip((charged + slack) / (due + slack), 1 / _MAX_STEP, _MAX_STEP))


def _reweighted_frames(
    solver: FrameSolver, load: FrameLoad, parts: HopParts, decide: Decider, has_time: Callable[[], bool]
) -> Iterator[TreeFrame]:
    """Yield trimmed frames, each for the mean parts at the rates that the one before suggests, until those settle.

    A flow that the means overcharge gets that much more weight, so that it answers the price that it really pays.
    """
    tree = solver.tree_for(load)
    alpha = solver.problem.alpha
    expected_mbps = tree.demand_mbps
    boost = np.ones(len(tree.link))
    misses = 0
    for _ in range(1 + _MAX_REWEIGHTINGS):
        weight = load.weight.copy()
        weight[solver.donor_tree.flows] *= boost / boost.max()
        link_part = parts.mean(expected_mbps)
        reweighted = load._replace(weight=weight, needed=link_part)
        decided = decide(reweighted)
        if trimmed := _trimmed(solver, load._replace(needed=link_part), decided, parts):
            yield trimmed
        if decided.outcome.layout is None or not has_time():
            return
        previous = boost
        if alpha != math.inf:  # Under max-min, weights set the rates' proportions, whatever the prices.
            boost = _overcharge(decided, parts, reweighted, solver)
        expected_mbps = decided.outcome.layout.rate_mbps * (boost / previous) ** (1 / max(alpha, 1))
        if not decided.guarantees_met:  # The guaranteed flows' own parts must count for more.
            misses += 1
            expected_mbps = np.where(tree.min_mbps > 0, expected_mbps, expected_mbps / 2**misses)
        expected_mbps = np.clip(expected_mbps, tree.min_mbps, tree.demand_mbps)
        if trimmed and np.allclose(parts.mean(expected_mbps), link_part, rtol=_SETTLED_TOLERANCE, atol=0):
            return


def decide_for_queues(
    solver: FrameSolver, load: FrameLoad, parts: HopParts, decide: Decider, has_time: Callable[[], bool]
) -> TreeFrame:
    """Decide one tree's frame by calls to `decide`. `has_time` says whether there is time for another."""
    tree = solver.tree_for(load)
    parts = parts.of_flows(solver.donor_tree.flows, len(load.weight))
    least = parts.extreme(np.minimum)
    greatest = parts.extreme(np.maximum)
    if np.all(greatest - least <= _PART_TOLERANCE) or not tree.demand_mbps.any():
        return decide(load._replace(needed=greatest))
    frames = list(_reweighted_frames(solver, load, parts, decide, has_time))
    if not frames or (not any(frame.guarantees_met for frame in frames) and has_time()):
        frames.append(decide(load._replace(needed=greatest)))  # It needs no trimming.
    best = max(frames, key=lambda frame: (frame.guarantees_met, frame.outcome.score))
    bound = _score(solver.problem.alpha, tree, tree.demand_mbps)
    if bound > best.outcome.score + solver.problem.tolerance and best.outcome.layout and has_time():
        min_mbps = np.zeros(len(load.min_mbps))
        min_mbps[solver.donor_tree.flows] = best.tree.min_mbps
        relaxed = decide(load._replace(needed=least, min_mbps=min_mbps))
        bound = min(bound, relaxed.outcome.bound if relaxed.outcome.layout else math.inf)
    return best._replace(outcome=best.outcome._replace(bound=bound))
