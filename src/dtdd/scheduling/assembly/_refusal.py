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
    """The start of an error message, which says whether missing the guarantees in `subject` is proven unavoidable."""
    if proven:
        return f"it is proven that the guarantees cannot be met in {subject}"
    return f"{_GAVE_UP}. No way to meet the guarantees was found in {subject}"


def _shortfall(problem: TreeProblem, rules: StateRules, station: int) -> str:
    """Say which of a station's states need more slots than they have between them."""
    names = _TDM_STATES if problem.grid.rule[station] == TDM else ("to receive", "to transmit")
    min_symbols = rules.min_symbols[station]
    for pool, pool_symbols in zip(rules.pool[station, : len(names)], rules.pool_symbols[station], strict=False):
        states = [state for state in range(len(names)) if pool >> state & 1 and min_symbols[state]]
        if min_symbols[states].sum() > pool_symbols:
            break
    needs = " and ".join(f"{math.ceil(min_symbols[state] / SYMBOLS):,} {names[state]}" for state in states)
    return f"needs, in slots, {needs}, and has {pool_symbols / SYMBOLS:.3g} for that"


def refusal(donor_tree: DonorTree, problem: TreeProblem, outcome: TreeOutcome, subject: str = "the frame") -> DtddError:
    """The error for an outcome without a layout. `subject` names what fixed the grid."""
    tree = problem.tree
    grid = problem.grid
    rules = derive_rules(tree._replace(min_mbps=np.zeros_like(tree.min_mbps)), grid, 1.0)
    station = first_overloaded(rules)
    if station >= 0:
        return InputError(
            f"too few slots in {subject}: station {quote(donor_tree.ids[station])} "
            f"{_shortfall(problem, rules, station)}; use more slots, or drop a direction by giving its flows weight 0."
        )
    remedy = "Lower the guarantees that pass through it, or move UEs to another station."
    rules = derive_rules(tree, grid, min(problem.alpha, 1.0))
    packed = pack_rates(tree, grid, rules, tree.min_mbps, rules.min_symbols)
    station = first_overloaded(rules)
    if station >= 0:
        if first_overloaded(derive_rules(tree, grid, 0.0)) < 0:
            remedy += " Flows without a guarantee need slots too, unless their weight is 0 or the alpha is under 1."
        return InfeasibleError(
            f"{verdict(True, subject)}: station {quote(donor_tree.ids[station])} is overloaded. They take "
            f"{packed.load[station].sum() / grid.frame_symbols:.0%} of its airtime; "
            f"it {_shortfall(problem, rules, station)}. {remedy}",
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
    if packed.failed_station == ALL_FIT:
        station = int(packed.load.sum(axis=1).argmax())
    else:
        station = max(int(tree.parent[packed.failed_station]), 0)
    return InfeasibleError(
        f"{verdict(proven, subject)}: station {quote(donor_tree.ids[station])} is overloaded, as its links do not fit "
        f"the slots in which their other ends are free. {remedy}{'' if proven else _TRY_HARDER}",
        proven=proven,
    )
