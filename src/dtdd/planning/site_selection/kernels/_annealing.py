"""Simulated annealing over moves."""

import math

from dtdd.core._arrays import Ints
from dtdd.model._names import DL, UL
from dtdd.planning.site_selection.kernels._build import (
    AIRTIME,
    COST,
    NONE,
    UNBUILT,
    UNSERVED,
    Build,
    SelectionProblem,
    attach,
    copy_build,
    energy,
    path_price,
    set_role,
)
from dtdd.planning.site_selection.kernels._joining import MOVE, WAITING, WORK, Scratch, random
from dtdd.planning.site_selection.kernels._moves import enqueue, repair, ruin
from dtdd.planning.site_selection.kernels._second_parents import drop_spares, protect_all
from dtdd.runtime.jit._decorators import inner, kernel

_TIE = 1e-7


@inner
def _is_better(build: Build, other: Build) -> bool:
    """It serves more; or as much for less; or else in less time."""
    for total in (UNSERVED, COST):
        if abs(build.totals[total] - other.totals[total]) > _TIE:
            return bool(build.totals[total] < other.totals[total])
    return bool(build.totals[AIRTIME] < other.totals[AIRTIME] - _TIE)


@inner
def _restore(problem: SelectionProblem, build: Build, scratch: Scratch, role: Ints, link: Ints) -> None:
    """Into an empty build, as much of an earlier one as fits. Its other points are left waiting."""
    for site in range(len(role)):
        if role[site] != UNBUILT:
            set_role(problem, build, site, role[site])
            if link[site] != NONE:
                attach(problem, build, link[site])
    for point in problem.points:
        dl_mbps = problem.target_mbps[point, DL]
        ul_mbps = problem.target_mbps[point, UL]
        if link[point] != NONE and path_price(problem, build, link[point], dl_mbps, ul_mbps, 1) < math.inf:
            attach(problem, build, link[point])
        else:
            enqueue(scratch, point)
    drop_spares(problem, build)


@kernel
def anneal(
    problem: SelectionProblem, now: Build, trial: Build, best: Build, scratch: Scratch, temperature: float,
    until_work: int,
    first_role: Ints, first_link: Ints,
) -> None:  # fmt: skip
    """Make moves until that much work is done. The very first rebuilds the given build and joins all other points."""
    counters = scratch.counters
    while counters[WORK] < until_work:
        counters[MOVE] += 1
        counters[WAITING] = 0
        copy_build(now, trial)
        if counters[WORK] == 0:
            _restore(problem, trial, scratch, first_role, first_link)
        else:
            if problem.wants_second_parent:
                drop_spares(problem, trial)
            ruin(problem, trial, scratch)
        counters[WORK] += 20 + len(now.role) // 4
        acceptable = energy(now) - temperature * math.log(1 - random(scratch))
        if not repair(problem, trial, scratch, max(acceptable, energy(best))):
            continue
        if problem.wants_second_parent and not protect_all(problem, trial, scratch):
            continue
        if trial.totals[COST] > problem.budget:
            continue
        if _is_better(trial, best):
            copy_build(trial, best)
        if energy(trial) < acceptable:
            copy_build(trial, now)
