"""What a user would write without dtdd: CVXPY and SCIP models. The tests use them as independent answers.

They read only the network's public fields. Each rate is scaled by its path's weakest link, and the CVXPY
models are built from sparse matrices, with variables only for the slots in which a link can run.
"""

import math
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pyscipopt
from scipy import sparse


class Model(NamedTuple):
    links: list  # (sender, receiver)
    time: sparse.csr_array  # [links, flows]: the part of the frame that one unit of scaled rate takes
    scale: np.ndarray
    weight: np.ndarray
    least: np.ndarray
    most: np.ndarray


def model_of(network):
    links, entries, flows = {}, [], []
    for ue, way, kind in network.flows:
        path, node = [], network[ue]
        while node.parent is not None:
            ends = (node.parent, node.id) if way == "dl" else (node.id, node.parent)
            path.append((ends, getattr(node, f"{way}_capacity_mbps")))
            node = network[node.parent]
        if node.role != "donor" or not (scale := min(capacity for _, capacity in path)):
            continue
        entries += [(scale / capacity, links.setdefault(ends, len(links)), len(flows)) for ends, capacity in path]
        traffic = next((c for c in network[ue].classes if c.name == kind), network[ue])
        weight, least, most = (getattr(traffic, f"{way}_{name}") for name in ("weight", "min_mbps", "demand_mbps"))
        flows.append((scale, weight, least / scale, (most or math.inf) / scale))
    values, rows, columns = zip(*entries, strict=True)
    return Model(list(links), sparse.csr_array((values, (rows, columns))), *np.array(flows).T)


def budgets(network, link, multiplexing):
    """The bands that a link draws on: (station, whether it sends, whether this is a separate backhaul panel)."""
    for name, other in (link, link[::-1]):
        if (node := network[name]).role != "ue":
            yield name, name == link[0], (node.multiplexing or multiplexing) == "sdm" and node.parent == other


def _incidence(keys_by_column):
    rows = {}
    entries = [(rows.setdefault(key, len(rows)), j) for j, keys in enumerate(keys_by_column) for key in keys]
    return sparse.csr_array((np.ones(len(entries)), tuple(zip(*entries, strict=True))))


def _maximise(model, x, constraints, fairness):
    if (capped := np.isfinite(model.most)).any():
        constraints.append(x[capped] <= model.most[capped])
    if model.least.any():
        constraints.append(x >= model.least)
    unit, offset = float(np.median(model.scale)), 0.0
    if fairness == "proportional":
        objective, unit, offset = model.weight @ cp.log(x), 1.0, model.weight @ np.log(model.scale)
    elif fairness == "max-min":
        objective = cp.min(cp.multiply(model.scale / unit / model.weight, x))
    else:
        power = 1 - fairness
        objective, unit = (model.weight * (model.scale / unit) ** power / power) @ cp.power(x, power), unit**power
    problem = cp.Problem(cp.Maximize(objective), constraints)
    problem.solve(solver=cp.CLARABEL)
    return problem.value * unit + offset


def cvxpy_fixed_modes(network, modes, multiplexing="fdm", fairness="proportional"):
    """The paper's inner problem, for fdm and sdm. Returns the utility, or -inf if it is infeasible."""
    return cvxpy_rates(network, modes, multiplexing, fairness)[0]


def _runnable(network, model, modes, multiplexing):
    """Each link and slot in which it can run: the link's number, and the bands that it draws on there."""
    return [
        (i, [(*budget, slot) for budget in own])
        for i, own in enumerate(list(budgets(network, link, multiplexing)) for link in model.links)
        for slot in range(len(next(iter(modes.values()))))
        if all(modes[name][slot] == "RT"[sends] for name, sends, _ in own)
    ]


def cvxpy_reusable(network, modes):
    """The inner problem, built once with the capacities as parameters. Returns a function that solves it again."""
    model, slots = model_of(network), len(next(iter(modes.values())))
    cells, crossing = _runnable(network, model, modes, "fdm"), model.time.tocoo()
    given = sparse.csr_array((np.full(len(cells), 1 / slots), ([i for i, _ in cells], range(len(cells)))))
    capacity_mbps = np.zeros(len(model.links))
    capacity_mbps[crossing.row] = model.scale[crossing.col] / crossing.data
    x, share, capacity = (
        cp.Variable(len(model.scale)),
        cp.Variable(len(cells), nonneg=True),
        cp.Parameter(len(model.links)),
    )
    load = sparse.diags_array(capacity_mbps) @ model.time / 1000
    constraints = [load @ x <= cp.multiply(capacity, given @ share), _incidence(keys for _, keys in cells) @ share <= 1]
    problem = cp.Problem(cp.Maximize(model.weight @ cp.log(x)), constraints)

    def again():
        capacity.value = capacity_mbps / 1000
        problem.solve(solver=cp.CLARABEL)
        return problem.value + model.weight @ np.log(model.scale), x.value * model.scale, share.value

    again()
    return again


def cvxpy_from_columns(columns):
    """The bound with infinitely many slots for full buffers, built with whole arrays. Returns it and the rates."""
    index = {name: i for i, name in enumerate(columns["id"])}
    parent = np.array([index.get(name, -1) for name in columns["parent"]])
    is_ue = np.array(columns["role"]) == "ue"
    cost = 1 / np.column_stack([columns["dl_capacity_mbps"], columns["ul_capacity_mbps"]])
    at, row = np.flatnonzero(is_ue).repeat(2), np.cumsum(~is_ue) - 1
    flow, scale, entries = np.arange(len(at)), np.full(len(at), np.inf), []
    while len(at):
        own, is_station = cost[at, flow % 2], ~is_ue[at]
        scale[flow] = np.minimum(scale[flow], 1 / own)
        entries += [(own, row[parent[at]], flow), (own[is_station], row[at[is_station]], flow[is_station])]
        goes_on = parent[parent[at]] >= 0
        at, flow = parent[at][goes_on], flow[goes_on]
    time, station, flow = map(np.concatenate, zip(*entries, strict=True))
    x = cp.Variable(len(scale))
    problem = cp.Problem(
        cp.Maximize(cp.sum(cp.log(x))), [sparse.csr_array((time * scale[flow], (station, flow))) @ x <= 1]
    )
    problem.solve(solver=cp.CLARABEL)
    return problem.value + np.log(scale).sum(), x.value * scale


def cvxpy_rates(network, modes, multiplexing="fdm", fairness="proportional", wider=None):
    """The utility and the rates. `wider` is a station and a mode, "T" or "R", in which it has 1% more band."""
    model, slots = model_of(network), len(next(iter(modes.values())))
    cells = _runnable(network, model, modes, multiplexing)
    link = [i for i, _ in cells]
    if len(set(link)) < len(model.links):
        return -math.inf, None
    x, share = cp.Variable(len(model.scale), nonneg=fairness != "proportional"), cp.Variable(len(cells), nonneg=True)
    given = sparse.csr_array((np.full(len(cells), 1 / slots), (link, range(len(cells)))))
    bands = dict.fromkeys(key for _, keys in cells for key in keys)
    band = np.array([1.01 if (name, "RT"[sends]) == wider else 1.0 for name, sends, *_ in bands])
    constraints = [model.time @ x <= given @ share, _incidence(keys for _, keys in cells) @ share <= band]
    utility = _maximise(model, x, constraints, fairness)
    return utility, None if x.value is None else x.value * model.scale


def cvxpy_airtime(network):
    """The bound with infinitely many slots, under fdm. It gives no schedule."""
    model = model_of(network)
    stations = _incidence([name for name in link if network[name].role != "ue"] for link in model.links)
    x = cp.Variable(len(model.scale))
    return _maximise(model, x, [(stations @ model.time) @ x <= 1], "proportional")


def _slot_model(network, model, pieces, multiplexing):
    """A binary mode per station and piece. Returns the solver, the shares by link and piece, and the modes."""
    solver = pyscipopt.Model()
    solver.hideOutput()
    sends = {(name, t): solver.addVar(vtype="B") for name in network.stations for t in range(len(pieces))}
    share = [[solver.addVar(ub=1) for _ in pieces] for _ in model.links]
    bands, sides = {}, {}
    for link, own in zip(model.links, share, strict=True):
        upward = network[link[0]].parent == link[1]
        for t, (letter, _) in enumerate(pieces):
            if letter == "UD"[upward]:
                solver.chgVarUb(own[t], 0)
            for name, sending, panel in budgets(network, link, multiplexing):
                bands.setdefault((name, t, sending, panel), []).append(own[t])
                if (network[name].multiplexing or multiplexing) == "tdm" and network[name].parent:
                    sides.setdefault((name, t), ([], []))[sending == upward].append(own[t])
    for (name, t, sending, _), used in bands.items():
        solver.addCons(pyscipopt.quicksum(used) <= (sends[name, t] if sending else 1 - sends[name, t]))
    for access, backhaul in sides.values():
        side = solver.addVar(vtype="B")
        solver.addCons(pyscipopt.quicksum(backhaul) <= side)
        solver.addCons(pyscipopt.quicksum(access) <= 1 - side)
    return solver, share, sends


def scip_meets_guarantees(network, slots, pieces, multiplexing, may_starve, margin=1.001, time_limit_s=5):
    """If SCIP finds room for the guarantees times `margin`, and for all flows, or one a tree if it `may_starve`."""
    model = model_of(network)
    solver, share, _ = _slot_model(network, model, pieces, multiplexing)
    solver.setParams({"limits/time": time_limit_s})
    runs = [solver.addVar(vtype="B", lb=bool(least or not may_starve)) for least in model.least]
    for donor in (name for name in network.stations if network[name].role == "donor"):
        if flows := np.unique(model.time[[i for i, link in enumerate(model.links) if donor in link]].indices).tolist():
            solver.addCons(pyscipopt.quicksum(runs[flow] for flow in flows) >= 1)
    for row, own in zip(model.time.toarray(), share, strict=True):
        carried = pyscipopt.quicksum(length * one for (_, length), one in zip(pieces, own, strict=True))
        for flow in np.flatnonzero(row):
            solver.addCons(carried >= slots * margin * (row @ model.least) + 1e-3 * runs[flow])
    solver.optimize()
    return solver.getNSols() > 0


def scip(network, slots, multiplexing="fdm", pattern=None, gap=1e-4, time_limit_s=60):
    """The slot-by-slot model. Returns the utility and whether it is proven.

    pattern: for each piece of the frame, "D" or "U" and its length in slots.
    """
    model, pieces = model_of(network), pattern or [(None, 1.0)] * slots
    solver, share, sends = _slot_model(network, model, pieces, multiplexing)
    solver.setParams({"limits/absgap": gap * model.weight.sum(), "limits/time": time_limit_s})
    if not pattern:  # Slots are interchangeable, so the first donor's may be sorted.
        for t in range(slots - 1):
            solver.addCons(sends[network.stations[0], t] >= sends[network.stations[0], t + 1])
    x = [solver.addVar(lb=max(low, 1e-5), ub=min(high, 1)) for low, high in zip(model.least, model.most, strict=True)]
    for row, own in zip(model.time.toarray(), share, strict=True):
        carried = pyscipopt.quicksum(length * one for (_, length), one in zip(pieces, own, strict=True))
        solver.addCons(pyscipopt.quicksum(slots * row[f] * x[f] for f in np.flatnonzero(row)) <= carried)
    logs = [solver.addVar(lb=-12, ub=0) for _ in x]
    for log, rate in zip(logs, x, strict=True):
        solver.addCons(log <= pyscipopt.log(rate))
    solver.setObjective(pyscipopt.quicksum(w * log for w, log in zip(model.weight, logs, strict=True)), "maximize")
    solver.optimize()
    utility = solver.getObjVal() + model.weight @ np.log(model.scale) if solver.getNSols() else -math.inf
    return utility, solver.getStatus() in ("optimal", "gaplimit", "infeasible")
