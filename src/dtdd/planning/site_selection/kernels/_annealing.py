"""Simulated annealing at one temperature, over ruin-and-recreate moves."""

import math

from dtdd.core._arrays import Ints
from dtdd.model._names import DL, UL
from dtdd.planning.site_selection.kernels._build import (
    AIRTIME,
    COST,
    LOST_PRIZE,
    NONE,
    UNBUILT,
    Build,
    SelectionProblem,
    attach,
    copy_build,
    energy,
    path_passes_peak,
    path_price,
    set_role,
)
from dtdd.planning.site_selection.kernels._ruin_recreate import recreate, ruin
from dtdd.planning.site_selection.kernels._second_parents import add_second_parents, close_idle_stations
from dtdd.planning.site_selection.kernels._workspace import MOVE, QUEUE_SIZE, WORK, ChainWorkspace, enqueue, random
from dtdd.runtime.jit._decorators import inner, kernel

_TIE_TOLERANCE = 1e-7


@inner
def _is_better(build: Build, rival: Build) -> bool:
    """Whether a build serves more than a rival; or as much for less; or else in less airtime."""
    for total in (LOST_PRIZE, COST):
        if abs(build.totals[total] - rival.totals[total]) > _TIE_TOLERANCE:
            return bool(build.totals[total] < rival.totals[total])
    return bool(build.totals[AIRTIME] < rival.totals[AIRTIME] - _TIE_TOLERANCE)


@inner
def _load_start(problem: SelectionProblem, build: Build, workspace: ChainWorkspace, role: Ints, link: Ints) -> None:
    """Fill an empty build with as much of the given roles and links as fits, and queue the points that are left."""
    for site in range(len(role)):
        if role[site] != UNBUILT:
            set_role(problem, build, site, role[site])
            if link[site] != NONE:
                attach(problem, build, link[site])
    for point in problem.points:
        dl_mbps = problem.target_mbps[point, DL]
        ul_mbps = problem.target_mbps[point, UL]
        fits = link[point] != NONE and path_price(problem, build, link[point], dl_mbps, ul_mbps, 1) < math.inf
        if fits and (not problem.is_oversubscribed or path_passes_peak(problem, build, point, link[point])):
            attach(problem, build, link[point])
        else:
            enqueue(workspace, point)
    close_idle_stations(problem, build)


@kernel
def anneal(
    problem: SelectionProblem,
    current: Build,
    trial: Build,
    best: Build,
    workspace: ChainWorkspace,
    temperature: float,
    work_limit: int,
    start_role: Ints,
    start_link: Ints,
) -> None:
    """Make moves from `current`, and keep the best build in `best`, until the chain's total work is `work_limit`.

    By the Metropolis rule, a move that adds E to the energy is accepted with chance exp(-E / temperature). The
    threshold is drawn first, so that a hopeless move can be given up early. A chain's very first move loads
    `start_role` and `start_link` [nodes], and inserts all the other points.
    """
    counters = workspace.counters
    while counters[WORK] < work_limit:
        counters[MOVE] += 1
        counters[QUEUE_SIZE] = 0
        copy_build(current, trial)
        if counters[WORK] == 0:
            _load_start(problem, trial, workspace, start_role, start_link)
        else:
            if problem.wants_second_parent:
                close_idle_stations(problem, trial)
            ruin(problem, trial, workspace)
        counters[WORK] += 20 + len(current.role) // 4
        threshold = energy(current) - temperature * math.log(1 - random(workspace))
        if not recreate(problem, trial, workspace, max(threshold, energy(best))):
            continue
        if problem.wants_second_parent and not add_second_parents(problem, trial, workspace):
            continue
        if trial.totals[COST] > problem.budget:
            continue
        if _is_better(trial, best):
            copy_build(trial, best)
        if energy(trial) < threshold:
            copy_build(trial, current)
