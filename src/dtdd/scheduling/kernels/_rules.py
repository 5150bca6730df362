"""What each station may do in a slot, as data, and the rows that follow from bounds on its slot counts.

A state is a set of loads that may share a slot. Under fdm and sdm a station has two (receive, transmit);
under tdm each load is its own state. States that compete for the same slots form a pool: a free frame has
one pool per station, and a fixed pattern has one per direction.
"""

import math
from typing import NamedTuple

import numpy as np

from dtdd._jit import inner, kernel
from dtdd.model._arrays import FDM, RECEIVE, SYMBOLS, TDM, TRANSMIT, Floats, Ints, Masks, Tree
from dtdd.scheduling.kernels._airtime import loads

ROUNDING = 1e-11


class Grid(NamedTuple):
    """A frame as pieces of time. A piece is a slot, or one direction's part of a special slot."""

    rule: Ints  # [stations] FDM, TDM or SDM
    allowed: Masks  # [stations, pieces] the loads that may run
    length: Ints  # [pieces] in symbols
    frame_symbols: int


class Rules(NamedTuple):
    state: Ints  # [stations, 4] load masks; 0 where the rule has fewer states
    used: Ints  # [stations] the loads that any flow has
    pool: Ints  # [stations, 4] the states in each state's pool, as bits
    time: Ints  # [stations, 4, 4] of each state's pool: symbols, whole slots, short pieces, their length
    budget: Ints  # [stations, 16] for each set of loads that add up, the states they span; else 0
    least: Ints  # [stations, 4] symbols that each state needs for guarantees and to starve no flow


@inner
def round_up(rules: Rules, s: int, q: int, symbols: float) -> int:
    """The shortest time, made of the pieces of a state's pool, that holds a load."""
    symbols *= 1.0 - ROUNDING
    best = math.ceil(min(symbols, 1e15) / SYMBOLS) * SYMBOLS
    if rules.time[s, q, 2] > 0:
        best = max(best, rules.time[s, q, 0] + 1)
        for shorts in range(rules.time[s, q, 2] + 1):
            part = shorts * rules.time[s, q, 3]
            whole = max(math.ceil(min(symbols - part, 1e15) / SYMBOLS), 0)
            if whole <= rules.time[s, q, 1]:
                best = min(best, part + whole * SYMBOLS)
    return best


@inner
def round_below(rules: Rules, s: int, q: int, symbols: int) -> int:
    """The longest such time that is shorter than `symbols`."""
    total = int(rules.time[s, q, 0])
    return total - round_up(rules, s, q, total - symbols + 0.5)


@inner
def state_load(mask: int, rule: int, load: Floats, s: int) -> float:
    """The time that a state needs: its loads add up under fdm, and run side by side under sdm."""
    total = 0.0
    for k in range(4):
        if mask >> k & 1:
            total = total + load[s, k] if rule == FDM else max(total, load[s, k])
    return total


@inner
def _find_pools(grid: Grid, rules: Rules, s: int) -> None:
    seen = 0
    for t in range(len(grid.length)):
        seen |= 1 << int(np.int64(grid.allowed[s, t]))
    for q in range(4):
        rules.pool[s, q] = 1 << q
    for allowed in range(1, 16):
        if seen >> allowed & 1:
            merged = 0
            for q in range(4):
                if rules.state[s, q] & allowed:
                    merged |= rules.pool[s, q]
            for q in range(4):
                if merged >> q & 1:
                    rules.pool[s, q] = merged
    for q in range(4):
        mask = whole = shorts = short = 0
        for other in range(4):
            if rules.pool[s, q] >> other & 1:
                mask |= rules.state[s, other]
        for t in range(len(grid.length) if mask else 0):
            if grid.allowed[s, t] & mask:
                if grid.length[t] == SYMBOLS:
                    whole += 1
                else:
                    shorts, short = shorts + 1, grid.length[t]
        time = rules.time[s, q]
        time[0], time[1], time[2], time[3] = whole * SYMBOLS + shorts * short, whole, shorts, short


@inner
def _find_budgets(rule: int, rules: Rules, s: int) -> None:
    for mask in range(16):
        spanned = 0
        valid = mask & ~rules.used[s] == 0
        for q in range(4):
            part = mask & rules.state[s, q]
            if part:
                whole = part == rules.state[s, q] & rules.used[s] if rule == FDM else part & (part - 1) == 0
                valid = valid and whole and spanned & ~rules.pool[s, q] == 0
                spanned |= 1 << q
        rules.budget[s, mask] = spanned if valid else 0


@kernel
def derive(tree: Tree, grid: Grid, alpha: float) -> Rules:
    stations, flows = len(tree.parent), len(tree.station)
    rules = Rules(
        np.empty((stations, 4), np.int64),
        np.empty(stations, np.int64),
        np.empty((stations, 4), np.int64),
        np.empty((stations, 4, 4), np.int64),
        np.empty((stations, 16), np.int64),
        np.empty((stations, 4), np.int64),
    )
    probe = np.empty(flows)
    active, hungry, promised = np.empty((stations, 4)), np.empty((stations, 4)), np.empty((stations, 4))
    for f in range(flows):
        probe[f] = 1.0 if tree.demand_mbps[f] > 0.0 else 0.0
    loads(tree, probe, 1.0, active)
    for f in range(flows):
        if alpha < 1.0 or tree.min_mbps[f] > 0.0:
            probe[f] = 0.0
    loads(tree, probe, 1.0, hungry)
    loads(tree, tree.min_mbps, float(grid.frame_symbols), promised)
    for s in range(stations):
        rules.used[s] = 0
        for k in range(4):
            rules.state[s, k] = 1 << k if grid.rule[s] == TDM else (RECEIVE, TRANSMIT, 0, 0)[k]
            if active[s, k] > 0.0:
                rules.used[s] |= 1 << k
            if hungry[s, k] > 0.0:  # A flow without a guarantee needs a little room beside those with one.
                promised[s, k] += 1e-8 * grid.frame_symbols
        _find_pools(grid, rules, s)
        _find_budgets(grid.rule[s], rules, s)
        for q in range(4):
            rules.least[s, q] = round_up(rules, s, q, state_load(rules.state[s, q], grid.rule[s], promised, s))
    return rules


@inner
def pool_sum(rules: Rules, counts: Ints, s: int, q: int, without: int) -> int:
    """The sum of counts over a state's pool, less the states in the bit set `without`."""
    total = 0
    for other in range(4):
        if (rules.pool[s, q] & ~without) >> other & 1:
            total += counts[s, other]
    return total


@inner
def overloaded(rules: Rules, low: Ints, high: Ints, s: int) -> bool:
    for q in range(4):
        if low[s, q] > high[s, q] or pool_sum(rules, low, s, q, 0) > rules.time[s, q, 0]:
            return True
    return False


@inner
def row_limit(rules: Rules, low: Ints, high: Ints, s: int, spanned: int) -> int:
    """The most symbols that some states can have together, or -1 where other rows already say as much."""
    first = 0
    while not spanned >> first & 1:
        first += 1
    total = rules.time[s, first, 0]
    left = total - pool_sum(rules, low, s, first, spanned)
    apart, in_wider, all_held = 0, False, True
    for q in range(4):
        if spanned >> q & 1:
            apart += min(high[s, q], total - pool_sum(rules, low, s, q, 1 << q))
            all_held = all_held and low[s, q] > 0
        elif rules.pool[s, first] >> q & 1 and rules.state[s, q] & rules.used[s] and low[s, q] == 0:
            in_wider = True
    if spanned == 1 << first:
        return -1 if in_wider and apart == left else apart
    return -1 if in_wider or apart < left or (apart == left and all_held) else int(left)


@inner
def round_counts(grid: Grid, rules: Rules, load: Floats, low: Ints, need: Ints, s: int) -> tuple[int, float]:
    """Set a station's whole counts in `need`, cutting where it costs least if they do not fit.

    Returns the state whose count is most in doubt (-1 if they fit) and the size of the cut, squared and
    relative, which times the station's price estimates the loss.
    """
    for q in range(4):
        wanted = state_load(rules.state[s, q], grid.rule[s], load, s)
        need[s, q] = max(round_up(rules, s, q, wanted), low[s, q]) if wanted > 0.0 else low[s, q]
    doubt, loss = -1, 0.0
    for q in range(4):
        while pool_sum(rules, need, s, q, 0) > rules.time[s, q, 0]:
            cheapest, cost = -1, np.inf
            for other in range(4):
                if rules.pool[s, q] >> other & 1 and need[s, other] > low[s, other]:
                    wanted = state_load(rules.state[s, other], grid.rule[s], load, s)
                    cut = wanted - round_below(rules, s, other, need[s, other])
                    if cut * cut / wanted < cost:
                        cheapest, cost = other, cut * cut / wanted
            if cheapest < 0:
                return doubt, loss
            need[s, cheapest] = round_below(rules, s, cheapest, need[s, cheapest])
            doubt = cheapest if doubt < 0 else doubt
            loss += cost
    return doubt, loss


@inner
def stiffest_count(rules: Rules, load: Floats, low: Ints, s: int) -> tuple[int, int, float, bool]:
    """At a tdm station, the fractional count that costs most to round either way, which is the one to branch on.

    A backhaul's few slots carry all that its direction does, so trimming them costs far more than trimming the
    access side. Returns the state or -1, its count rounded down, the cost in symbols, and whether up is cheaper.
    """
    best, best_below, most, rise = -1, 0, 0.0, False
    for q in range(4):
        wanted = load[s, q]
        if wanted > low[s, q] and pool_sum(rules, low, s, q, 0) < rules.time[s, q, 0]:
            above = round_up(rules, s, q, wanted)
            below = round_below(rules, s, q, above)
            stiffness = 0.5 * (load[s, q & 1] + load[s, 2 + (q & 1)]) / (wanted * wanted)
            down = stiffness * (wanted - below) ** 2
            up = min(stiffness * (above - wanted) ** 2, above - wanted)
            cost = min(down, up) + 0.1 * min(max(down, up), SYMBOLS)
            if below >= low[s, q] and above - wanted > 1e-4 and cost > most:
                best, best_below, most, rise = q, below, cost, up < down
    return best, best_below, most, rise


@kernel
def first_overloaded(rules: Rules) -> int:
    """A station whose states need more time than it has, or -1."""
    for s in range(len(rules.used)):
        for q in range(4):
            if pool_sum(rules, rules.least, s, q, 0) > rules.time[s, q, 0]:
                return s
    return -1


@kernel
def count_rows(grid: Grid, rules: Rules, low: Ints, high: Ints) -> tuple[bool, Ints, Masks, Floats]:
    """Bounds on counts as rows over the pieces that are still open, for a grid narrower than the rules'.

    Strikes a state from the pieces that it has no time left for. Returns whether the counts can be met, and
    each row's loads, pieces and limit.
    """
    stations, pieces = grid.allowed.shape
    row_loads, limit = np.empty((stations, 15), np.int64), np.empty((stations, 15))
    row_pieces = np.empty((stations, 15, pieces), np.uint8)
    for s in range(stations):
        rows = 0
        for mask in range(1, 16):
            row_loads[s, mask - 1] = 0
            spanned = rules.budget[s, mask]
            states = apart = first = 0
            for q in range(4):
                if spanned >> q & 1:
                    states, apart, first = states | rules.state[s, q], apart + high[s, q], q
            left = min(apart, rules.time[s, first, 0] - pool_sum(rules, low, s, first, spanned))
            undecided = 0
            for t in range(pieces if spanned else 0):
                inside, outside = grid.allowed[s, t] & states, grid.allowed[s, t] & ~states
                row_pieces[s, rows, t] = 1 if inside and outside else 0
                undecided += grid.length[t] if inside and outside else 0
                left -= grid.length[t] if inside and not outside else 0
            if spanned and (left < 0 or overloaded(rules, low, high, s)):
                return False, row_loads, row_pieces, limit
            for t in range(pieces if spanned else 0):
                if row_pieces[s, rows, t] and grid.length[t] > left:
                    grid.allowed[s, t] &= ~states
                    row_pieces[s, rows, t] = 0
                    undecided -= grid.length[t]
            if spanned and 0 < left < undecided:
                row_loads[s, rows], limit[s, rows] = mask, left / grid.frame_symbols
                rows += 1
    return True, row_loads, row_pieces, limit
