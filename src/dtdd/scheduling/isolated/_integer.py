"""The last resort for guarantees: a mixed-integer program that looks only for states in which they fit.

The search on counts knows nothing of guards, and can run out of work. This model has a binary for each station,
segment and state, so it suits small trees only. HiGHS solves it to its own tolerances, so it proves nothing: its
states are a suggestion, which the caller solves and checks.

A station's four links are its two backhaul directions, then its links to UEs, taken together, in each direction.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.model._names import FDM
from dtdd.model.frame._loads import ACCESS_SIDE, LOADS
from dtdd.model.network._tree import Tree
from dtdd.runtime._stop import KEEP_GOING, StopToken
from dtdd.scheduling.isolated._problem import DEFAULT_WORK, TreeProblem
from dtdd.scheduling.isolated.kernels._rules import derive_rules

_MAX_STATION_SEGMENTS = 600
_MAX_NODES = 1000  # At the default work limit.
_MIN_SYMBOLS = 1e-3  # For a link that carries anything. HiGHS would round much less to nothing.
_MARGIN = "margin"


class _LinkEndState(NamedTuple):
    """A station at which a link takes time, with the link's load and state there."""

    station: int
    load: int
    state: int


def _link_symbols(tree: Tree, rate_mbps: Floats, frame_symbols: int) -> Floats:
    """Return the symbols [stations, links] that some rates take."""
    subtree_mbps = np.zeros((len(tree.parent), 2))
    time = np.zeros((len(tree.parent), LOADS))
    np.add.at(subtree_mbps, (tree.station, tree.direction), rate_mbps)
    np.add.at(time, (tree.station, ACCESS_SIDE + tree.direction), rate_mbps * tree.access_cost)
    for station in range(len(subtree_mbps) - 1, 0, -1):
        subtree_mbps[tree.parent[station]] += subtree_mbps[station]
    time[:, :ACCESS_SIDE] = subtree_mbps * tree.backhaul_cost
    return time * frame_symbols


class _StateProgram:
    """The program that maximises the margin: the factor by which every guarantee is exceeded.

    Its other columns have names: ("state", station, segment, state) for a binary, ("time", station, link, segment)
    for a link's symbols, and ("carried", station, link, segment) for what guards leave of those.
    """

    def __init__(self, problem: TreeProblem) -> None:
        self.tree = problem.tree
        self.grid = problem.grid
        self.mask = derive_rules(problem.tree, problem.grid, 1.0).mask
        self.columns: dict[Hashable, int] = {_MARGIN: 0}
        self.rows: list[tuple[dict[int, float], float]] = []

    def add_row(self, terms: Iterable[tuple[Hashable, float]], limit: float) -> None:
        """Require sum(coefficient * column) <= limit. A column is created when it is first named."""
        row = {self.columns.setdefault(name, len(self.columns)): coefficient for name, coefficient in terms}
        self.rows.append((row, limit))

    def allowed_states(self, station: int, segment: int) -> list[int]:
        """Return the states that a station may take in a segment."""
        return np.flatnonzero(self.mask[station] & self.grid.allowed[station, segment]).tolist()

    def link_ends(self, station: int, link: int) -> list[_LinkEndState]:
        """Return where a link takes time: at its station, and for a backhaul at the parent too."""
        ends = [(station, link)]
        if link < ACCESS_SIDE:
            ends.append((int(self.tree.parent[station]), ACCESS_SIDE + link))
        return [_LinkEndState(end, load, int(np.argmax(self.mask[end] >> load & 1))) for end, load in ends]

    def add_links(self, min_symbols: Floats, is_used: Floats, guards: Mapping[int, Ints]) -> None:
        """Add all the rows: for each used link's guarantee, for each band, and for one state in each segment."""
        times_in_band: dict[tuple[int, int, int, int], list[Hashable]] = defaultdict(list)
        for station, link in np.argwhere(is_used).tolist():
            ends = self.link_ends(station, link)
            supply = []
            for segment in range(len(self.grid.length)):
                if all(self.grid.allowed[end.station, segment] >> end.load & 1 for end in ends):
                    time = ("time", station, link, segment)
                    supply.append((self._carried_column(time, segment, ends, guards), -1.0))
                    for end in ends:
                        band = 0 if self.grid.rule[end.station] == FDM else end.load
                        times_in_band[end.station, segment, end.state, band].append(time)
            self.add_row([*supply, (_MARGIN, min_symbols[station, link])], -_MIN_SYMBOLS)
        for (station, segment, state, _), times in times_in_band.items():
            capacity = (("state", station, segment, state), -float(self.grid.length[segment]))
            self.add_row([capacity, *((time, 1.0) for time in times)], 0.0)
        for station, segment in np.ndindex(self.grid.allowed.shape):
            states = self.allowed_states(station, segment)
            self.add_row([(("state", station, segment, state), 1.0) for state in states], 1.0)

    def _carried_column(
        self, time: tuple[str, int, int, int], segment: int, ends: Sequence[_LinkEndState], guards: Mapping[int, Ints]
    ) -> Hashable:
        """Return the column for what is left of a link's time, if either end was in another state just before."""
        if not any(guard_symbols[segment] for guard_symbols in guards.values()):
            return time
        carried = ("carried", *time[1:])
        length = float(self.grid.length[segment])
        self.add_row([(carried, 1.0), (time, -1.0)], 0.0)
        for segments_back, guard_symbols in guards.items():
            lost = float(guard_symbols[segment])
            if not lost:
                continue
            earlier = (segment - segments_back) % len(guard_symbols)
            for end in ends:
                other_states = [state for state in self.allowed_states(end.station, earlier) if state != end.state]
                switches = [(("state", end.station, earlier, state), lost) for state in other_states]
                self.add_row([(carried, 1.0), (time, lost / length - 1.0), *switches], lost)
        return carried

    def solve(self, max_margin: float, node_limit: int, stop_token: StopToken) -> Masks | None:
        """Return the states [stations, segments] of the best solution that HiGHS finds, or None if it finds none."""
        import highspy

        solver: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in (("output_flag", False), ("mip_max_nodes", node_limit), ("mip_rel_gap", 1e-5)):
            solver.setOptionValue(option, value)
        binaries = {name[1:]: j for name, j in self.columns.items() if isinstance(name, tuple) and name[0] == "state"}
        solver.addVariable(lb=1 - 1e-3, ub=max_margin, obj=-1.0)
        solver.addVariables(len(self.columns) - 1)
        for j in binaries.values():
            solver.changeColIntegrality(j, highspy.HighsVarType.kInteger)
        for terms, limit in self.rows:
            solver.addRow(-highspy.kHighsInf, limit, len(terms), list(terms), list(terms.values()))
        solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(bool(stop_token.flag[0] != KEEP_GOING)))
        solver.run()
        solution = solver.getSolution()
        if not solution.value_valid:
            return None
        chosen = np.zeros_like(self.grid.allowed)
        values = list(solution.col_value)
        for (station, segment, state), j in binaries.items():
            if values[j] > 0.5:
                chosen[station, segment] = self.mask[station, state] & self.grid.allowed[station, segment]
        return chosen


def states_for_guarantees(problem: TreeProblem, margin: float, guards: Mapping[int, Ints]) -> Masks | None:
    """Return states [stations, segments] that leave every guarantee the most room, up to `margin` times it.

    Returns None if none are found, the tree is too large, or time is up. `guards[n]` holds the symbols that each
    segment loses if a station was in another state n segments before.
    """
    tree = problem.tree
    grid = problem.grid
    if grid.allowed.size > _MAX_STATION_SEGMENTS or problem.stop_token.expired():
        return None
    program = _StateProgram(problem)
    must_run = tree.demand_mbps > 0 if problem.alpha >= 1 else tree.min_mbps > 0
    min_symbols = _link_symbols(tree, tree.min_mbps, grid.frame_symbols)
    is_used = _link_symbols(tree, must_run.astype(float), 1)
    program.add_links(min_symbols, is_used, guards)
    node_limit = min(1 + _MAX_NODES * problem.work_limit // DEFAULT_WORK, 2**31 - 1)
    return problem.stop_token.run([lambda: program.solve(margin, node_limit, problem.stop_token)])[0]
