"""One tree on one frame, as every scheduler receives it, and what each hands back."""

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
from dtdd.scheduling.isolated.kernels._share_model import Classes
from dtdd.scheduling.isolated.kernels._shares import TOO_LARGE, Shares, backhaul_symbols, best_shares

# Work is counted in rows and columns touched by Newton steps; this much takes a few seconds.
DEFAULT_WORK = 150_000_000
NO_COUNTS = np.empty((0, LOADS), np.int64)
NO_GUARDS = np.empty((0, 0))
_PYTHON_WORK = 3_000  # What the interpreter adds around one call to a kernel.


class Problem(NamedTuple):
    tree: Tree
    grid: FrameGrid
    alpha: float
    tolerance: float  # As a difference of scores.
    work_limit: int
    stop_token: StopToken

    def with_allowed(self, allowed: Masks) -> "Problem":
        return self._replace(grid=self.grid._replace(allowed=allowed))


class Outcome(NamedTuple):
    """Scores are -inf where there is no schedule (`value`), or provably can be none (`bound`)."""

    value: float
    bound: float
    layout: Layout | None
    work: int = 0
    inner_solves: int = 0
    is_full: bool = False  # Known to leave no flow able to rise at no cost to another.
    is_cut_short: bool = False  # By a limit on work or time.


NOTHING = Outcome(-math.inf, -math.inf, None)


def grid_for(cell: DonorTree, timing: Timing, multiplexing: str) -> FrameGrid:
    rule = cell.rule[MULTIPLEXING.index(multiplexing)].copy()
    if timing.pattern:  # With a slot's direction fixed, backhaul and access would transmit and receive at once.
        rule[:] = TDM
    return FrameGrid(rule, timing.allowed[None].repeat(len(rule), 0), timing.length, timing.slots * SYMBOLS)


def switched_off(tree: Tree, on: Floats) -> Tree:
    """The tree without the flows for which `on` is 0."""
    return tree._replace(
        weight=tree.weight * on, min_mbps=tree.min_mbps * on, demand_mbps=np.where(on > 0, tree.demand_mbps, 0.0)
    )


class Grouping(NamedTuple):
    classes: Classes
    class_of: Ints  # [segments]
    example: Ints  # [classes] one segment of each


def grouped(grid: FrameGrid, efficiency: Floats = NO_GUARDS) -> Grouping:
    """Group the segments that look alike to every station."""
    keys = [(column.tobytes(), length) for column, length in zip(grid.allowed.T, grid.length.tolist(), strict=True)]
    if len(efficiency):
        keys = [(key + column.tobytes(), length) for (key, length), column in zip(keys, efficiency.T, strict=True)]
    seen: dict[tuple[bytes, int], int] = {}
    class_of = np.array([seen.setdefault(key, len(seen)) for key in keys], np.int64)
    example = np.empty(len(seen), np.int64)
    example[class_of] = np.arange(len(keys))
    stations = len(grid.rule)
    classes = Classes(
        rule=grid.rule,
        allowed=grid.allowed.take(example, axis=1),
        time=np.bincount(class_of, grid.length) / grid.frame_symbols,
        efficiency=efficiency.take(example, axis=1) if len(efficiency) else efficiency,
        count_mask=np.empty((stations, 0), np.int64),
        count_covers=np.empty((stations, 0, 0), np.uint8),
        count_limit=np.empty((stations, 0)),
    )
    return Grouping(classes, class_of, example)


def solve_classes(problem: Problem, classes: Classes, cutoff: float, accuracy: float = ACCURACY) -> Shares:
    def solve() -> Shares:
        return best_shares(problem.tree, classes, problem.alpha, cutoff, accuracy, problem.stop_token.flag)

    is_small = classes.allowed.size + len(problem.tree.station) < 2_000
    shares = solve() if is_small else problem.stop_token.run([solve])[0]
    return shares if shares.work == TOO_LARGE else shares._replace(work=shares.work + _PYTHON_WORK)


def _with_more_room(problem: Problem, classes: Classes, missed: Shares) -> Shares:
    """The solver's last steps can lose so many digits that a guarantee is just missed. Then ask for a little more."""
    tree = problem.tree
    least = tree.min_mbps * (1 + 1e-5)
    eager = problem._replace(tree=tree._replace(min_mbps=least, demand_mbps=np.maximum(tree.demand_mbps, least)))
    again = solve_classes(eager, classes, -math.inf)
    if again.value == -math.inf:
        return missed
    on = tree.weight > 0
    rate_mbps = np.minimum(again.rate_mbps, tree.demand_mbps)
    value = score_of(problem.alpha, rate_mbps[on], tree.weight[on], tree.demand_mbps[on])
    return again._replace(value=value, bound=missed.bound, work=missed.work + again.work, rate_mbps=rate_mbps)


def fixed_states(
    problem: Problem, cutoff: float = -math.inf, efficiency: Floats = NO_GUARDS, grouping: Grouping | None = None,
    accuracy: float = ACCURACY,
) -> Outcome:  # fmt: skip
    """The best shares on a grid that leaves each station one state in each segment."""
    grid = problem.grid
    classes, class_of, _ = grouping or grouped(grid, efficiency)
    shares = solve_classes(problem, classes, cutoff, accuracy)
    if shares.value == -math.inf and cutoff < shares.bound < math.inf and problem.tree.min_mbps.any():
        shares = _with_more_room(problem, classes, shares)
    if shares.value == -math.inf:
        return Outcome(-math.inf, shares.bound, None, shares.work, inner_solves=1)
    backhaul = backhaul_symbols(shares.time, classes.time, class_of, grid.length)
    layout = Layout(shares.rate_mbps, grid.allowed, backhaul, shares.price)
    return Outcome(shares.value, shares.bound, layout, shares.work, inner_solves=1, is_full=shares.is_full)


def is_decided(grid: FrameGrid) -> bool:
    """Whether a grid whose masks hold no mix of transmit and receive leaves tdm relays no choice of side."""
    relays = grid.allowed[1:][grid.rule[1:] == TDM]
    return not np.any((relays & ACCESS != 0) & (relays & (relays - 1) != 0))
