"""The problem that every scheduler receives for one tree, the outcome that it returns, and the inner optimiser."""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core.kernels._interior import ACCURACY
from dtdd.model._fairness import score_of
from dtdd.model._names import MULTIPLEXING, SYMBOLS, TDM
from dtdd.model.frame._loads import ACCESS, LOADS
from dtdd.model.frame._timing import Timing
from dtdd.model.network._forest import DonorTree
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid, Layout
from dtdd.runtime._stop import StopToken
from dtdd.scheduling.isolated.kernels._share_model import SegmentClasses
from dtdd.scheduling.isolated.kernels._shares import TOO_LARGE, Shares, backhaul_symbols, best_shares

# Work is counted in rows and columns touched by Newton steps; this much takes a few seconds.
DEFAULT_WORK = 150_000_000
NO_COUNTS = np.empty((0, LOADS), np.int64)  # As a warm start: none.
_NO_GUARDS = np.empty((0, 0))  # As an efficiency: all of every segment is usable.
_CALL_WORK = 3_000  # What the interpreter adds around one call to a kernel.
_MIN_SIZE_FOR_THREAD = 2_000  # Stations times classes, plus flows. A solve this large must heed Ctrl-C and the clock.


class TreeProblem(NamedTuple):
    """One donor's tree on one frame, with the fairness rule and the limits on the search."""

    tree: Tree
    grid: FrameGrid
    alpha: float  # Of the alpha-fair utility; infinite for max-min.
    tolerance: float  # As a difference of scores.
    work_limit: int
    stop_token: StopToken

    def with_allowed(self, allowed: Masks) -> "TreeProblem":
        """Return the same problem with other loads allowed [stations, segments], such as given states."""
        return self._replace(grid=self.grid._replace(allowed=allowed))


class TreeOutcome(NamedTuple):
    """The best schedule that a method found for one tree, and what it proved."""

    score: float  # The schedule's score; -inf if there is none.
    bound: float  # No schedule scores higher; -inf if there provably is none.
    layout: Layout | None
    work: int = 0
    inner_solves: int = 0
    is_pareto_efficient: bool = False  # Known to leave no flow able to rise at no cost to another.
    is_cut_short: bool = False  # By a limit on work or time.


NO_SCHEDULE = TreeOutcome(-math.inf, -math.inf, None)


def grid_for(donor_tree: DonorTree, timing: Timing, multiplexing: str) -> FrameGrid:
    """Return a tree's frame as slot segments, with each station's multiplexing rule and allowed loads."""
    rule = donor_tree.rule[MULTIPLEXING.index(multiplexing)].copy()
    if timing.pattern:  # With a slot's direction fixed, backhaul and access would transmit and receive at once.
        rule[:] = TDM
    return FrameGrid(rule, timing.allowed[None].repeat(len(rule), 0), timing.length, timing.slots * SYMBOLS)


def restrict_flows(tree: Tree, is_on: Floats) -> Tree:
    """Return the tree with no weight, guarantee or demand for the flows whose `is_on` is 0 and not 1."""
    return tree._replace(
        weight=tree.weight * is_on,
        min_mbps=tree.min_mbps * is_on,
        demand_mbps=np.where(is_on > 0, tree.demand_mbps, 0.0),
    )


class SegmentGrouping(NamedTuple):
    """A frame's classes of segments, and the maps between segments and classes."""

    classes: SegmentClasses
    class_of: Ints  # [segments]
    representative: Ints  # [classes] one segment of each


def group_segments(grid: FrameGrid, efficiency: Floats = _NO_GUARDS) -> SegmentGrouping:
    """Group into classes the segments that have the same length, allowed loads and efficiency at every station.

    `efficiency` [stations, segments] is the part of each segment that guards leave.
    """
    keys = [(column.tobytes(), length) for column, length in zip(grid.allowed.T, grid.length.tolist(), strict=True)]
    if len(efficiency):
        keys = [(key + column.tobytes(), length) for (key, length), column in zip(keys, efficiency.T, strict=True)]
    class_by_key: dict[tuple[bytes, int], int] = {}
    class_of = np.array([class_by_key.setdefault(key, len(class_by_key)) for key in keys], np.int64)
    representative = np.empty(len(class_by_key), np.int64)
    representative[class_of] = np.arange(len(keys))
    stations = len(grid.rule)
    classes = SegmentClasses(
        rule=grid.rule,
        allowed=grid.allowed.take(representative, axis=1),
        time=np.bincount(class_of, grid.length) / grid.frame_symbols,
        efficiency=efficiency.take(representative, axis=1) if len(efficiency) else efficiency,
        count_mask=np.empty((stations, 0), np.int64),
        count_covers=np.empty((stations, 0, 0), np.uint8),
        count_limit=np.empty((stations, 0)),
    )
    return SegmentGrouping(classes, class_of, representative)


def solve_shares(problem: TreeProblem, classes: SegmentClasses, cutoff: float, accuracy: float = ACCURACY) -> Shares:
    """Return the best band shares on some classes of segments. A large program is solved on another thread."""

    def solve() -> Shares:
        return best_shares(problem.tree, classes, problem.alpha, cutoff, accuracy, problem.stop_token.flag)

    is_small = classes.allowed.size + len(problem.tree.station) < _MIN_SIZE_FOR_THREAD
    shares = solve() if is_small else problem.stop_token.run([solve])[0]
    return shares if shares.work == TOO_LARGE else shares._replace(work=shares.work + _CALL_WORK)


def _retry_with_margin(problem: TreeProblem, classes: SegmentClasses, failed: Shares) -> Shares:
    """Solve again with slightly higher guarantees. Returns `failed` if that fails too.

    The solver's last steps can lose so many digits that a guarantee is just missed.
    """
    tree = problem.tree
    raised_mbps = tree.min_mbps * (1 + 1e-5)
    raised_tree = tree._replace(min_mbps=raised_mbps, demand_mbps=np.maximum(tree.demand_mbps, raised_mbps))
    retry = solve_shares(problem._replace(tree=raised_tree), classes, -math.inf)
    if retry.score == -math.inf:
        return failed
    has_weight = tree.weight > 0
    rate_mbps = np.minimum(retry.rate_mbps, tree.demand_mbps)
    score = score_of(problem.alpha, rate_mbps[has_weight], tree.weight[has_weight], tree.demand_mbps[has_weight])
    return retry._replace(score=score, bound=failed.bound, work=failed.work + retry.work, rate_mbps=rate_mbps)


def solve_fixed_states(
    problem: TreeProblem,
    cutoff: float = -math.inf,
    efficiency: Floats = _NO_GUARDS,
    grouping: SegmentGrouping | None = None,
    accuracy: float = ACCURACY,
) -> TreeOutcome:
    """Run the inner optimiser: find the best band shares on a grid that leaves each station one state per segment.

    It may end without a schedule once it cannot pass `cutoff`. A caller that has the grid's `grouping` can pass it.
    """
    grid = problem.grid
    classes, class_of, _ = grouping or group_segments(grid, efficiency)
    shares = solve_shares(problem, classes, cutoff, accuracy)
    if shares.score == -math.inf and cutoff < shares.bound < math.inf and problem.tree.min_mbps.any():
        shares = _retry_with_margin(problem, classes, shares)
    if shares.score == -math.inf:
        return TreeOutcome(-math.inf, shares.bound, None, shares.work, inner_solves=1)
    backhaul = backhaul_symbols(shares.time, classes.time, class_of, grid.length)
    layout = Layout(shares.rate_mbps, grid.allowed, backhaul, shares.price)
    return TreeOutcome(
        shares.score, shares.bound, layout, shares.work, inner_solves=1, is_pareto_efficient=shares.is_pareto_efficient
    )


def has_fixed_states(grid: FrameGrid) -> bool:
    """Return whether no tdm relay can still choose between backhaul and access in any segment.

    The grid must already fix, in every segment, whether each station transmits or receives.
    """
    allowed = grid.allowed[1:][grid.rule[1:] == TDM]
    has_several_loads = allowed & (allowed - 1) != 0
    return not np.any((allowed & ACCESS != 0) & has_several_loads)
