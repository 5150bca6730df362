"""Why a tree got no schedule."""

import math

import numpy as np

from dtdd.model._arrays import SYMBOLS, TDM
from dtdd.model._errors import DtddError, InfeasibleError, InputError, quote
from dtdd.model._forest import Cell
from dtdd.scheduling._problem import Outcome, Problem
from dtdd.scheduling.kernels._rules import Rules, derive, first_overloaded
from dtdd.scheduling.kernels._search import pack_rates

_TDM_STATES = ("to receive from its parent", "to send to its parent", "to send to its children", "to hear them")


def _shortfall(problem: Problem, rules: Rules, s: int) -> str:
    names = _TDM_STATES if problem.grid.rule[s] == TDM else ("to receive", "to transmit")
    for q in range(len(names)):
        pool = [other for other in range(len(names)) if rules.pool[s, q] >> other & 1 and rules.least[s, other]]
        if rules.least[s, pool].sum() > rules.time[s, q, 0]:
            break
    parts = " and ".join(f"{math.ceil(rules.least[s, other] / SYMBOLS):,} {names[other]}" for other in pool)
    return f"needs, in slots, {parts}, and has {rules.time[s, q, 0] / SYMBOLS:.3g} for that"


def refusal(cell: Cell, problem: Problem, outcome: Outcome, subject: str = "the frame") -> DtddError:
    """The error for an outcome without a layout. `subject` names what fixed the grid."""
    tree, grid = problem.tree, problem.grid
    rules = derive(tree._replace(min_mbps=np.zeros_like(tree.min_mbps)), grid, 1.0)
    if (s := first_overloaded(rules)) >= 0:
        return InputError(
            f"too few slots in {subject}: station {quote(cell.ids[s])} {_shortfall(problem, rules, s)}; "
            "use more slots, or drop a direction by giving its flows weight 0."
        )
    remedy = "Lower the guarantees that pass through it, or move UEs to another station."
    rules = derive(tree, grid, 1.0)
    misfit, _, load, _, _ = pack_rates(tree, grid, rules, tree.min_mbps, rules.least)
    if (s := first_overloaded(rules)) >= 0:
        return InfeasibleError(
            f"the guarantees cannot be met in {subject}: station {quote(cell.ids[s])} is overloaded. They take "
            f"{load[s].sum() / grid.frame_symbols:.0%} of its airtime; it {_shortfall(problem, rules, s)}. {remedy}"
        )
    if outcome.work < 0:
        return InputError(f"{subject} has too many different slots for a tree this large; use fewer slots.")
    if not tree.min_mbps.any():
        return InfeasibleError(f"no way was found to give every flow a slot on each hop in {subject}; use more slots.")
    s = max(int(tree.parent[misfit]), 0) if misfit >= 0 else int(load.sum(axis=1).argmax())
    verdict = (
        "the guarantees cannot be met" if outcome.bound == -math.inf else "no way to meet the guarantees was found"
    )
    return InfeasibleError(
        f"{verdict} in {subject}: station {quote(cell.ids[s])} is overloaded, as its links do not fit the slots "
        f"in which their other ends are free. {remedy}"
    )
