"""The last resort for guarantees: an integer program that looks only for states in which they fit.

The search on counts knows nothing of guards, and can run out of work. This model has a binary for each station,
segment and state, so it suits small trees only. HiGHS solves it to its own tolerances, so it proves nothing: its
states are a suggestion, which the caller solves and checks.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.model._names import FDM
from dtdd.model.frame._loads import ACCESS_SIDE, LOADS
from dtdd.model.network._tree import Tree
from dtdd.runtime._stop import KEEP_GOING, StopToken
from dtdd.scheduling.isolated._problem import DEFAULT_WORK, Problem
from dtdd.scheduling.isolated.kernels._rules import derive

_MOST_STATION_SEGMENTS = 600
_MOST_NODES = 1000  # At the usual work limit.
_LEAST_SYMBOLS = 1e-3  # For a link that carries anything. HiGHS would round much less to nothing.
_MARGIN = "margin"


def _link_symbols(tree: Tree, rate_mbps: Floats, frame_symbols: int) -> Floats:
    """[stations, links]: both backhaul directions, then the links to UEs in both."""
    below = np.zeros((len(tree.parent), 2))
    symbols = np.zeros((len(tree.parent), LOADS))
    np.add.at(below, (tree.station, tree.direction), rate_mbps)
    np.add.at(symbols, (tree.station, ACCESS_SIDE + tree.direction), rate_mbps * tree.access_cost)
    for station in range(len(below) - 1, 0, -1):
        below[tree.parent[station]] += below[station]
    symbols[:, :ACCESS_SIDE] = below * tree.backhaul_cost
    return symbols * frame_symbols


class _StateProgram:
    """Columns are named: ("state", station, segment, state), and ("time" or "carried", station, link, segment)."""

    def __init__(self, problem: Problem) -> None:
        self.tree = problem.tree
        self.grid = problem.grid
        self.mask = derive(problem.tree, problem.grid, 1.0).mask
        self.columns: dict[Hashable, int] = {_MARGIN: 0}
        self.rows: list[tuple[dict[int, float], float]] = []

    def at_most(self, limit: float, terms: Iterable[tuple[Hashable, float]]) -> None:
        self.rows.append(({self.columns.setdefault(name, len(self.columns)): value for name, value in terms}, limit))

    def states(self, station: int, segment: int) -> list[int]:
        return np.flatnonzero(self.mask[station] & self.grid.allowed[station, segment]).tolist()

    def ends(self, station: int, link: int) -> list[tuple[int, int, int]]:
        """Each station that a link takes time at, with its load and its state there."""
        ends = [(station, link), *([(self.tree.parent[station], ACCESS_SIDE + link)] if link < ACCESS_SIDE else [])]
        return [(int(end), load, int(np.argmax(self.mask[end] >> load & 1))) for end, load in ends]

    def add_links(self, promised: Floats, is_used: Floats, guards: Mapping[int, Ints]) -> None:
        bands: dict[tuple[int, int, int, int], list[Hashable]] = defaultdict(list)
        for station, link in np.argwhere(is_used).tolist():
            ends = self.ends(station, link)
            carried = []
            for segment in range(len(self.grid.length)):
                if all(self.grid.allowed[end, segment] >> load & 1 for end, load, _ in ends):
                    time = ("time", station, link, segment)
                    carried.append(self._after_guards(time, segment, ends, guards))
                    for end, load, state in ends:
                        bands[end, segment, state, 0 if self.grid.rule[end] == FDM else load].append(time)
            supply = [(name, -1.0) for name in carried]
            self.at_most(-_LEAST_SYMBOLS, [*supply, (_MARGIN, promised[station, link])])
        for (station, segment, state, _), times in bands.items():
            chosen = (("state", station, segment, state), -float(self.grid.length[segment]))
            self.at_most(0.0, [chosen, *((time, 1.0) for time in times)])
        for station, segment in np.ndindex(self.grid.allowed.shape):
            self.at_most(1.0, [(("state", station, segment, state), 1.0) for state in self.states(station, segment)])

    def _after_guards(
        self, time: tuple[str, int, int, int], segment: int, ends: Sequence[tuple[int, int, int]],
        guards: Mapping[int, Ints],
    ) -> Hashable:  # fmt: skip
        """The column for what is left of a link's time, if either end was in another state just before."""
        if not any(lost[segment] for lost in guards.values()):
            return time
        carried = ("carried", *time[1:])
        length = float(self.grid.length[segment])
        self.at_most(0.0, [(carried, 1.0), (time, -1.0)])
        for back, symbols in guards.items():
            lost = float(symbols[segment])
            before = (segment - back) % len(symbols)
            for end, _, state in ends if lost else ():
                others = [(("state", end, before, other), lost) for other in self.states(end, before) if other != state]
                self.at_most(lost, [(carried, 1.0), (time, lost / length - 1.0), *others])
        return carried

    def solve(self, margin: float, node_limit: int, control: StopToken) -> Masks | None:
        import highspy

        solver: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in (("output_flag", False), ("mip_max_nodes", node_limit), ("mip_rel_gap", 1e-5)):
            solver.setOptionValue(option, value)
        states = {name[1:]: j for name, j in self.columns.items() if isinstance(name, tuple) and name[0] == "state"}
        solver.addVariable(lb=1 - 1e-3, ub=margin, obj=-1.0)
        solver.addVariables(len(self.columns) - 1)
        for j in states.values():
            solver.changeColIntegrality(j, highspy.HighsVarType.kInteger)
        for terms, limit in self.rows:
            solver.addRow(-highspy.kHighsInf, limit, len(terms), list(terms), list(terms.values()))
        solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(bool(control.flag[0] != KEEP_GOING)))
        solver.run()
        if not (solution := solver.getSolution()).value_valid:
            return None
        chosen = np.zeros_like(self.grid.allowed)
        values = list(solution.col_value)
        for (station, segment, state), j in states.items():
            if values[j] > 0.5:
                chosen[station, segment] = self.mask[station, state] & self.grid.allowed[station, segment]
        return chosen


def states_for_guarantees(problem: Problem, margin: float, guards: Mapping[int, Ints]) -> Masks | None:
    """States that leave every guarantee as much room as they can, up to `margin` times it.

    guards: by how many segments back a station was in another state, the symbols that each segment then loses.
    """
    tree = problem.tree
    grid = problem.grid
    if grid.allowed.size > _MOST_STATION_SEGMENTS or problem.stop_token.expired():
        return None
    model = _StateProgram(problem)
    must_run = tree.demand_mbps > 0 if problem.alpha >= 1 else tree.min_mbps > 0
    promised = _link_symbols(tree, tree.min_mbps, grid.frame_symbols)
    model.add_links(promised, _link_symbols(tree, must_run.astype(float), 1), guards)
    node_limit = min(1 + _MOST_NODES * problem.work_limit // DEFAULT_WORK, 2**31 - 1)
    return problem.stop_token.run([lambda: model.solve(margin, node_limit, problem.stop_token)])[0]
