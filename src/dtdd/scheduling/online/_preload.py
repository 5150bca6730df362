"""Have the kernels of a controller's step ready before its first deadline."""

import functools

import numpy as np

from dtdd.model.network._network import Network, forest_of
from dtdd.model.network._node import Node
from dtdd.model.options._scheduling import ScheduleSettings
from dtdd.runtime.jit._decorators import compile_from_now_on
from dtdd.scheduling.isolated.kernels._counts import count_rows
from dtdd.scheduling.isolated.kernels._packing import pack_rates
from dtdd.scheduling.isolated.kernels._room import rising_flows
from dtdd.scheduling.isolated.kernels._rules import derive_rules
from dtdd.scheduling.online._frames import FrameLoad
from dtdd.scheduling.online._step_inputs import Topology


@functools.cache
def load_kernels() -> None:
    """Compile or load every kernel that a step uses, by running each once on a tiny network."""
    compile_from_now_on()
    forest = forest_of(Network([Node("bs", "donor"), Node("u", "ue", "bs", 1.0, 1.0)]))
    topology = Topology(forest, ScheduleSettings(slots=2))
    topology.backlogs(np.ones((2, 1)), forest.capacity_mbps)
    (solver,) = topology.frames.solvers
    tree = solver.tree_for(FrameLoad(forest.capacity_mbps, forest.weight, forest.min_mbps, forest.demand_mbps))
    decided = solver.interleaved(solver.decide(tree))
    rate_mbps = np.zeros(2)
    solver.write(solver.decide(tree, decided.state), rate_mbps, np.zeros((4, 2)))
    rules = derive_rules(tree, solver.grid, 1.0)
    rising_flows(tree, solver.grid, rate_mbps)
    pack_rates(tree, solver.grid, rules, rate_mbps, rules.min_symbols)
    count_rows(solver.grid, rules, rules.min_symbols, rules.pool_symbols)
