"""Independent answers under interference: the rate formula in plain Python, and an integer model for SCIP.

They read only a network's public fields, and a table as {(from, to, other_from, other_to): inr_db}.
"""

import collections
import itertools
import math

import numpy as np
import peers
import pyscipopt


def rate_mbps(network, table, link, others):
    """What a link carries with the whole band while others share it."""
    way, node = ("ul", network[link[0]]) if network[link[0]].parent == link[1] else ("dl", network[link[1]])
    snr = 10 ** ((getattr(node, f"{way}_budget").sinr_db - 3) / 10)
    heard = sum(10 ** (table[*link, *other] / 10) for other in others if (*link, *other) in table)
    return getattr(node, f"{way}_capacity_mbps") * math.log1p(snr / (1 + heard)) / math.log1p(snr)


def _rectangles(schedule, item):
    """(band from, band to, time from, time to) as parts of a slot."""
    if schedule.nr is None:
        return [(item.offset, item.offset + item.share, 0, 1)]
    blocks = schedule.nr.blocks
    return [(b / blocks, (b + n) / blocks, s / 14, (s + m) / 14) for b, n in item.blocks for s, m in item.symbols]


def carried_mbps(network, schedule, table):
    """By link, summed over every stretch of band and time between the edges of the allocations."""
    carried, by_slot = collections.Counter(), collections.defaultdict(list)
    for item in schedule.allocations:
        by_slot[item.slot] += [((item.sender, item.receiver), *area) for area in _rectangles(schedule, item)]
    for areas in by_slot.values():
        bands, times = (sorted({edge for area in areas for edge in area[i : i + 2]}) for i in (1, 3))
        for (low, high), (start, end) in itertools.product(itertools.pairwise(bands), itertools.pairwise(times)):
            on = [link for link, a, b, c, d in areas if a < (low + high) / 2 < b and c < (start + end) / 2 < d]
            for link in on:
                carried[link] += rate_mbps(network, table, link, on) * (high - low) * (end - start) / schedule.slots
    return carried


def shortfall(network, schedule, table):
    """The largest part of any link's load that it would not carry."""
    load, carried = collections.Counter(), carried_mbps(network, schedule, table)
    for flow in schedule.flows:
        node = network[flow.ue]
        while node.parent is not None:
            load[(node.parent, node.id) if flow.direction == "dl" else (node.id, node.parent)] += flow.rate_mbps
            node = network[node.parent]
    rounding = {link: 1e-14 * rate_mbps(network, {}, link, ()) for link, mbps in load.items() if mbps > 0}
    return max((1 - (carried[link] + extra) / load[link] for link, extra in rounding.items()), default=0.0)


def _patterns(network, links, multiplexing):
    """Every set of links in which no band is drawn on twice and no station both sends and receives."""
    found = [()]
    for link in links:
        own = set(peers.budgets(network, link, multiplexing))
        for pattern in list(found):
            taken = {budget for other in pattern for budget in peers.budgets(network, other, multiplexing)}
            if not own & taken and not {(n, not sends) for n, sends, _ in own} & {key[:2] for key in taken}:
                found.append((*pattern, link))
    return found[1:]


def scip(network, table, slots, multiplexing="fdm", gap=1e-5):
    """Proportional fairness, with binary modes for each slot and a width for each pattern in each slot."""
    model, solver = peers.model_of(network), pyscipopt.Model()
    solver.hideOutput()
    solver.setParams({"limits/absgap": gap * model.weight.sum(), "limits/time": 60})
    patterns, carried = _patterns(network, model.links, multiplexing), collections.defaultdict(float)
    for _ in range(slots):
        widths, by_state = [solver.addVar(ub=1) for _ in patterns], collections.defaultdict(float)
        solver.addCons(pyscipopt.quicksum(widths) <= 1)
        for pattern, width in zip(patterns, widths, strict=True):
            for link in pattern:
                carried[link] += width * (rate_mbps(network, table, link, pattern) / rate_mbps(network, {}, link, ()))
            for state in {_state(network, link, name, multiplexing) for link in pattern for name in link}:
                by_state[state] += width
        chosen = {state: solver.addVar(vtype="B") for state in by_state if network[state[0]].role != "ue"}
        for state, is_chosen in chosen.items():
            solver.addCons(by_state[state] <= is_chosen)
        for name in {state[0] for state in chosen}:
            solver.addCons(pyscipopt.quicksum(one for state, one in chosen.items() if state[0] == name) <= 1)
    x = [solver.addVar(lb=max(low, 1e-5), ub=min(high, 1)) for low, high in zip(model.least, model.most, strict=True)]
    for link, row in zip(model.links, model.time.toarray(), strict=True):
        solver.addCons(pyscipopt.quicksum(slots * row[f] * x[f] for f in np.flatnonzero(row)) <= carried[link])
    logs = [solver.addVar(lb=-12, ub=0) for _ in x]
    for log, rate in zip(logs, x, strict=True):
        solver.addCons(log <= pyscipopt.log(rate))
    solver.setObjective(pyscipopt.quicksum(w * log for w, log in zip(model.weight, logs, strict=True)), "maximize")
    solver.optimize()
    utility = solver.getObjVal() + model.weight @ np.log(model.scale) if solver.getNSols() else -math.inf
    return utility, solver.getStatus() in ("optimal", "gaplimit", "infeasible")


def _state(network, link, name, multiplexing):
    is_tdm = (network[name].multiplexing or multiplexing) == "tdm"
    return name, name == link[0], is_tdm and network[name].parent in link
