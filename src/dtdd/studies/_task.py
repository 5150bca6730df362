"""A study's unit of work: every method on one drop. It runs the same here, in a process and on a cluster."""

import json
import random
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from dtdd.model._arrays import DIRECTIONS
from dtdd.model._errors import DtddWarning, InfeasibleError, InputError, naming, quote
from dtdd.model._fairness import utility_of
from dtdd.model._network import Network, forest_of
from dtdd.model._node import LINK_STATES
from dtdd.model._schedule import Schedule, finite
from dtdd.model._version import __version__
from dtdd.planning._drop import drop_for
from dtdd.scheduling._lte import PAPER_CONFIGURATIONS
from dtdd.scheduling._request import Request
from dtdd.scheduling._solve import evaluate, lte_outcomes, pooled_value, solve
from dtdd.scheduling._timing import timing_for
from dtdd.scheduling._verify import require_valid
from dtdd.simulation._simulate import simulate
from dtdd.studies._case import Case
from dtdd.studies._methods import Method

Run = dict[str, Any]  # One method's figures on one drop. `rates` is per flow, None where there is no rate.
_ONE_AT_A_TIME = threading.Lock()  # Warnings and the random generators below belong to the whole process.


class Batch(NamedTuple):
    version: str
    seed: int
    tasks: Sequence[tuple[int, Case, int]]  # A case's number, the case, and a drop's number.


class Finished(NamedTuple):
    records: list[tuple[int, int, str]]  # The two numbers, and the result as JSON.
    warnings: list[str]
    seconds: float


def drop_seed(seed: int, number: int) -> int:
    """Short enough for a spreadsheet to keep whole. `dtdd drop --seed` rebuilds the drop from it."""
    return int(np.random.SeedSequence([seed, number]).generate_state(1, np.uint64)[0]) >> 16


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """A user's function that draws from the global generators must not depend on which worker runs it."""
    states = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])  # noqa: NPY002


def _scheduled(case: Case, method: Method, network: Network, seed: int) -> Schedule:
    frame = case.frame
    shared: dict[str, Any] = {k: getattr(frame, k) for k in ("multiplexing", "tolerance", "fairness", "work_limit")}
    if (own := method.function()) is None:
        pattern = case.pattern_of(method)
        name = "static" if pattern else method.name
        return solve(network, frame.slots, name, pattern=pattern, nr=frame.nr_frame(), order=frame.order, **shared)
    slots = timing_for(frame.slots, None, frame.nr_frame()).slots
    with _seeded(seed):
        answer = own(network, slots)
    if isinstance(answer, Schedule):
        require_valid(network, answer)
        return answer
    if frame.nr:
        raise InputError("modes are scored on an ideal frame; with nr, return a Schedule.")
    schedule = evaluate(network, answer, **shared)
    if schedule.slots != slots:
        raise InputError(f"it gave modes for {schedule.slots} slots; give {slots}.")
    return schedule


def _solved(case: Case, method: Method, network: Network, seed: int) -> Run:
    try:
        schedule = _scheduled(case, method, network, seed)
    except InfeasibleError:
        return {"status": "infeasible"}
    rates = {flow.id: flow.rate_mbps for flow in schedule.flows}
    figures = {name: finite(getattr(schedule, name)) for name in ("utility", "bound", "gap")}
    listed = [rates.get(flow) for flow in network.flows]
    return {"status": schedule.status, **figures, "inner_solves": schedule.inner_solves, "rates": listed}


def _under_lte(request: Request, row: str) -> tuple[float, Run]:
    """Rates straight from the inner optimiser, since a study has no use for the allocations."""
    forest, outcomes = request.forest, lte_outcomes(request, row)[1]
    rates = np.full(len(forest.flows), None)
    for cell, found in zip(forest.cells, outcomes, strict=True):
        if found.layout is None:
            return -np.inf, {"status": "infeasible"}
        rates[cell.flows] = found.layout.rate_mbps
    score = pooled_value(request, outcomes)
    utility = finite(utility_of(request.alpha, score, forest.total_weight)) if outcomes else 0.0
    return score, {"status": "feasible", "utility": utility, "rates": rates.tolist()}


def _simulated(case: Case, method: Method, network: Network, seed: int) -> Run:
    frame, policy = case.frame, method.function() or case.pattern_of(method) or method.name
    with _seeded(seed):
        run = simulate(
            network, policy, case.simulation, seed=seed, slots=frame.slots, multiplexing=frame.multiplexing,
            fairness=frame.fairness, tolerance=frame.tolerance,
        )  # fmt: skip
    flows, files = {flow.id: flow for flow in run.flows}, run.files
    return {
        "status": "simulated",
        **{name: getattr(run, name) for name in ("offered_mbit", "delivered_mbit", "queued_mbit", "dropped_mbit")},
        "rates": [flows[flow].rate_mbps if flow in flows else None for flow in network.flows],
        "delays": [flows[flow].delay_ms if flow in flows else None for flow in network.flows],
        "file_mbps": [np.round(files.throughput_mbps[files.direction == way], 6).tolist() for way in (0, 1)],
        "files": len(files.flow),
        "files_finished": int(np.count_nonzero(~np.isnan(files.delay_ms))),
        "files_dropped": int(files.dropped.sum()),
        "file_delay_ms": float(np.nansum(files.delay_ms)),
    }


def _runs(case: Case, network: Network, seed: int) -> dict[str, Run]:
    frame, runs = case.frame, {}
    request = Request.checked(network, frame.multiplexing, frame.fairness, frame.tolerance, None, frame.work_limit)
    lte: dict[str, tuple[float, Run]] = {}
    for method in case.methods:
        with naming(f"method {quote(method.name)}"):
            if case.simulation or not method.is_fixed or case.pattern_of(method):
                runs[method.name] = (_simulated if case.simulation else _solved)(case, method, network, seed)
                continue
            rows = PAPER_CONFIGURATIONS if method.name.startswith("static") else (method.name,)
            lte |= {row: _under_lte(request, row) for row in rows if row not in lte}
            if method.name == "static-best":
                runs[method.name] = lte[max(rows, key=lambda row: lte[row][0])][1]
            else:
                runs |= {row: lte[row][1] for row in rows}
    return runs


def _record(case: Case, seed: int) -> dict[str, Any]:
    network = case.network or drop_for(case.drop, case.radio, seed, case.frame.goal())
    forest, flows = forest_of(network), []
    ues = [node for node in network.nodes if node.role == "ue"]
    states = [node.dl_budget and node.dl_budget.state if node.parent else "outage" for node in ues]
    sinr = {
        way: {n.id: b.sinr_db for n in ues if n.parent and (b := getattr(n, f"{way}_budget"))} for way in DIRECTIONS
    }
    for flow, served, hops in zip(
        network.flows, forest.served.tolist(), forest.depth[forest.flow_node].tolist(), strict=True
    ):
        flows.append(
            [*flow, network[flow.ue].parent, hops if hops > 0 else None, sinr[flow.direction].get(flow.ue), served]
        )
    return {
        "states": [states.count(state) for state in LINK_STATES] if None not in states else None,
        "sinr_db": [[value for value in sinr[way].values() if value is not None] for way in DIRECTIONS],
        "flows": flows,
        "weights": forest.weight.tolist(),
        "runs": _runs(case, network, seed),
    }


def run_batch(batch: Batch) -> Finished:
    if batch.version != __version__:
        raise InputError(f"a worker has dtdd {__version__} and the study {batch.version}; install the same on all.")
    records = []
    with _ONE_AT_A_TIME, ThreadpoolController().limit(limits=1), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DtddWarning)
        start = time.perf_counter()
        for number, case, drop in batch.tasks:
            seed = drop_seed(batch.seed, drop)
            with naming(f"{quote(case.name)}, drop {drop} (seed {seed})"):
                records.append((number, drop, json.dumps(_record(case, seed), separators=(",", ":"))))
    return Finished(records, list(dict.fromkeys(str(w.message) for w in caught)), time.perf_counter() - start)
