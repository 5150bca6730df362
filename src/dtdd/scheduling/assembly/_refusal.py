"""Why a tree got no schedule."""

import math

import numpy as np

from dtdd.core._errors import DtddError, InfeasibleError, InputError, quote
from dtdd.model._names import SYMBOLS, TDM
from dtdd.model.network._forest import DonorTree
from dtdd.scheduling.isolated._problem import TreeOutcome, TreeProblem
from dtdd.scheduling.isolated.kernels._packing import ALL_FIT, pack_rates
from dtdd.scheduling.isolated.kernels._rules import StateRules, derive_rules, first_overloaded
from dtdd.scheduling.isolated.kernels._shares import TOO_LARGE

_TDM_STATES = ("to receive from its parent", "to send to its parent", "to send to its children", "to hear them")
_GAVE_UP = "the search gave up, with no proof that it is impossible"
_TRY_HARDER = " The method 'optimal' with higher limits on work and time may settle it."


def verdict(proven: bool, subject: str) -> str:
    if proven:
        return f"it is proven that the guarantees cannot be met in {subject}"
    return f"{_GAVE_UP}. No way to meet the guarantees was found in {subject}"


def _shortfall(problem: TreeProblem, rules: StateRules, s: int) -> str:
    names = _TDM_STATES if problem.grid.rule[s] == TDM else ("to receive", "to transmit")
    for q in range(len(names)):
        pool = [other for other in range(len(names)) if rules.pool[s, q] >> other & 1 and rules.min_symbols[s, other]]
        if rules.min_symbols[s, pool].sum() > rules.pool_symbols[s, q]:
            break
    parts = " and ".join(f"{math.ceil(rules.min_symbols[s, other] / SYMBOLS):,} {names[other]}" for other in pool)
    return f"needs, in slots, {parts}, and has {rules.pool_symbols[s, q] / SYMBOLS:.3g} for that"


def refusal(cell: DonorTree, problem: TreeProblem, outcome: TreeOutcome, subject: str = "the frame") -> DtddError:
    """The error for an outcome without a layout. `subject` names what fixed the grid."""
    tree = problem.tree
    grid = problem.grid
    rules = derive_rules(tree._replace(min_mbps=np.zeros_like(tree.min_mbps)), grid, 1.0)
    if (s := first_overloaded(rules)) >= 0:
        return InputError(
            f"too few slots in {subject}: station {quote(cell.ids[s])} {_shortfall(problem, rules, s)}; "
            "use more slots, or drop a direction by giving its flows weight 0."
        )
    remedy = "Lower the guarantees that pass through it, or move UEs to another station."
    rules = derive_rules(tree, grid, 1.0)
    packed = pack_rates(tree, grid, rules, tree.min_mbps, rules.min_symbols)
    if (s := first_overloaded(rules)) >= 0:
        return InfeasibleError(
            f"{verdict(True, subject)}: station {quote(cell.ids[s])} is overloaded. They take "
            f"{packed.load[s].sum() / grid.frame_symbols:.0%} of its airtime; it {_shortfall(problem, rules, s)}. "
            f"{remedy}",
            proven=True,
        )
    if outcome.work == TOO_LARGE:
        return InputError(f"{subject} has too many different slots for a tree this large; use fewer slots.")
    proven = outcome.bound == -math.inf
    if not tree.min_mbps.any():
        start = "it is proven impossible" if proven else f"{_GAVE_UP}: no way was found"
        return InfeasibleError(
            f"{start} to give every flow a slot on each hop in {subject}; use more slots.", proven=proven
        )
    s = (
        int(packed.load.sum(axis=1).argmax())
        if packed.failed_station == ALL_FIT
        else max(int(tree.parent[packed.failed_station]), 0)
    )
    return InfeasibleError(
        f"{verdict(proven, subject)}: station {quote(cell.ids[s])} is overloaded, as its links do not fit the slots "
        f"in which their other ends are free. {remedy}{'' if proven else _TRY_HARDER}",
        proven=proven,
    )
