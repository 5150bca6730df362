"""A study's unit of work: every method on one drop. It runs the same here, in a process and on a cluster."""

import json
import random
import re
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from dtdd.api._drop import drop
from dtdd.api._simulate import simulate
from dtdd.api._solve import evaluate, solve
from dtdd.core._errors import DtddWarning, InfeasibleError, InputError, naming, quote
from dtdd.core._tables import LazyRows
from dtdd.core._version import __version__
from dtdd.model._names import DIRECTIONS
from dtdd.model.frame._lte import PAPER_CONFIGURATIONS
from dtdd.model.network._columns import UE
from dtdd.model.network._network import Network, forest_of
from dtdd.model.network._node import LINK_STATES
from dtdd.model.options._scheduling import DEFAULT_SETTINGS, nr_of, slots_of
from dtdd.model.schedule._rows import finite
from dtdd.model.schedule._schedule import Schedule
from dtdd.planning.drops._batched import DropResult, can_batch_drops, draw_drop_batch
from dtdd.radio.capacity._bandwidth import rescale_to_carrier
from dtdd.scheduling.dispatch._evaluate import judge_schedule
from dtdd.scheduling.dispatch._static import lte_rates
from dtdd.studies._case import Case
from dtdd.studies._methods import StudyMethod

Run = dict[str, Any]  # One method's figures on one drop. `rates` is per flow, None where there is no rate.
_NAMED_LINKS = re.compile("^the links of .*?(?= are cut to the peak)")  # Each drop has its own, so one warning serves.
_ONE_AT_A_TIME = threading.Lock()  # Warnings and the random generators below belong to the whole process.


class Batch(NamedTuple):
    """Some drops for one worker to run."""

    version: str
    seed: int
    tasks: Sequence[tuple[int, Case, int]]  # A case's number, the case, and a drop's number.


class BatchResult(NamedTuple):
    """What a worker found, the warnings that it raised, and how long it took."""

    records: list[tuple[int, int, str]]  # The two numbers, and the result as JSON.
    warnings: list[str]
    seconds: float


def drop_seed(seed: int, number: int) -> int:
    """The seed of a study's nth drop, short enough for a spreadsheet to keep whole.

    `dtdd drop --seed` rebuilds the drop from it.
    """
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


def _schedule_by(case: Case, method: StudyMethod, network: Network, seed: int) -> Schedule:
    frame = case.frame
    function = method.function()
    if function is None:
        pattern = case.pattern_of(method)
        return solve(network, method="static" if pattern else method.name, settings=frame, pattern=pattern)
    with _seeded(seed):
        answer = function(network, slots_of(frame))
    if isinstance(answer, Schedule):
        return judge_schedule(network, answer, frame)
    schedule = evaluate(network, answer, settings=frame, slots=None, order=DEFAULT_SETTINGS.order)
    slots = schedule.period_slots or schedule.slots
    if slots != slots_of(frame):
        raise InputError(f"it gave modes for {slots} slots; give {slots_of(frame)}.")
    return schedule


def _rates(network: Network, schedule: Schedule, is_users: bool) -> list[float | None]:
    if isinstance(schedule.flows, LazyRows) and not schedule.nr and not is_users:
        # Its table then has the served flows, in order, and no Flow need be built.
        served_rates = iter(schedule.table("flows")["rate_mbps"].tolist())
        return [next(served_rates) if is_served else None for is_served in forest_of(network).served.tolist()]
    rates = {flow.id: flow.rate_mbps for flow in schedule.flows}
    return [rates.get(flow) for flow in network.flows]


def _solve_run(case: Case, method: StudyMethod, network: Network, seed: int) -> Run:
    try:
        schedule = _schedule_by(case, method, network, seed)
    except InfeasibleError as error:
        return {"status": "infeasible" if error.proven else "undecided"}
    figures = {name: finite(getattr(schedule, name)) for name in ("utility", "bound", "gap")}
    listed = _rates(network, schedule, method.user_code is not None)
    return {"status": schedule.status, **figures, "inner_solves": schedule.inner_solves, "rates": listed}


def _lte_run(case: Case, network: Network, row: str) -> tuple[float, Run]:
    lte = lte_rates(network, case.frame, row)
    if lte is None:
        return -np.inf, {"status": "infeasible"}
    rates = [finite(rate) for rate in lte.rate_mbps.tolist()]
    return lte.score, {"status": "feasible", "utility": finite(lte.utility), "rates": rates}


def _simulation_run(case: Case, method: StudyMethod, network: Network, seed: int) -> Run:
    policy = method.function() or case.pattern_of(method) or method.name
    with _seeded(seed):
        run = simulate(network, policy, case.simulation, seed=seed, scheduling=case.frame)
    flows = {flow.id: flow for flow in run.flows}
    files = run.files
    return {
        "status": "simulated",
        **{name: getattr(run, name) for name in ("offered_mbit", "delivered_mbit", "queued_mbit", "dropped_mbit")},
        "rates": [flows[flow].rate_mbps if flow in flows else None for flow in network.flows],
        "delays": [flows[flow].delay_ms if flow in flows else None for flow in network.flows],
        "file_mbps": [
            np.round(files.throughput_mbps[files.direction == direction], 6).tolist() for direction in (0, 1)
        ],
        "user_mbps": [
            [
                round(flow.file_mbps, 6)
                for flow in run.flows
                if flow.direction == direction and flow.file_mbps is not None
            ]
            for direction in DIRECTIONS
        ],
        "settled": run.settled,
        "files": len(files.flow),
        "files_finished": int(np.count_nonzero(~np.isnan(files.delay_ms))),
        "files_dropped": int(files.dropped.sum()),
        "file_delay_ms": float(np.nansum(files.delay_ms)),
    }


def _runs(case: Case, network: Network, seed: int) -> dict[str, Run]:
    runs = {}
    lte: dict[str, tuple[float, Run]] = {}
    for method in case.methods:
        with naming(f"method {quote(method.name)}"):
            if case.simulation or not method.is_fixed or case.pattern_of(method):
                runs[method.name] = (_simulation_run if case.simulation else _solve_run)(case, method, network, seed)
                continue
            rows = PAPER_CONFIGURATIONS if method.name.startswith("static") else (method.name,)
            lte |= {row: _lte_run(case, network, row) for row in rows if row not in lte}
            if method.name == "static-best":
                runs[method.name] = lte[max(rows, key=lambda row: lte[row][0])][1]
            else:
                runs |= {row: lte[row][1] for row in rows}
    return runs


def _record(case: Case, seed: int, dropped: DropResult | None) -> dict[str, Any]:
    network, node_states, sinr_db = dropped or DropResult.of(
        case.network or drop(seed=seed, settings=case.drop, radio=case.radio, scheduling=case.frame)
    )
    if nr := nr_of(case.frame):
        network, node_states, sinr_db = DropResult.of(rescale_to_carrier(network, nr)[0])
    forest = forest_of(network)
    ids = forest.columns.ids
    parent = forest.parent.tolist()
    depth = forest.depth.tolist()
    ues = np.flatnonzero(forest.columns.role == UE).tolist()
    states = [node_states[i] for i in ues]
    kinds = forest.flow_class or [None] * len(forest.weight)
    flows = zip(forest.flow_node.tolist(), forest.flow_direction.tolist(), kinds, forest.served.tolist(), strict=True)
    return {
        "states": [states.count(state) for state in LINK_STATES] if None not in states else None,
        "sinr_db": [[sinr_db[i][end] for i in ues if sinr_db[i][end] is not None] for end in range(2)],
        "flows": [
            [
                ids[i], DIRECTIONS[direction], kind, ids[parent[i]] if parent[i] >= 0 else None,
                depth[i] if depth[i] > 0 else None, sinr_db[i][direction], served,
            ]
            for i, direction, kind, served in flows
        ],
        "weights": forest.weight.tolist(),
        "runs": _runs(case, network, seed),
    }  # fmt: skip


def _dropped_together(batch: Batch, seeds: dict[int, int]) -> dict[tuple[int, int], DropResult]:
    """By the numbers of the case and the drop. What is left out is drawn alone, and then names its own error."""
    dropped: dict[tuple[int, int], DropResult] = {}
    for number, case in {number: case for number, case, _ in batch.tasks}.items():
        if case.network is None and can_batch_drops(case.drop, case.radio):
            drops = [nth for case_number, _, nth in batch.tasks if case_number == number]
            with suppress(InputError):
                together = draw_drop_batch(case.drop, case.radio, [seeds[nth] for nth in drops])
                dropped |= {(number, nth): network for nth, network in zip(drops, together, strict=True)}
    return dropped


def run_batch(batch: Batch) -> BatchResult:
    """Run every method on each of a batch's drops, on one thread."""
    if batch.version != __version__:
        raise InputError(f"a worker has dtdd {__version__} and the study {batch.version}; install the same on all.")
    records = []
    with _ONE_AT_A_TIME, ThreadpoolController().limit(limits=1), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DtddWarning)
        start = time.perf_counter()
        seeds = {nth: drop_seed(batch.seed, nth) for nth in {nth for _, _, nth in batch.tasks}}
        dropped = _dropped_together(batch, seeds)
        for number, case, nth in batch.tasks:
            seed = seeds[nth]
            with naming(f"{quote(case.name)}, drop {nth} (seed {seed})"):
                record = _record(case, seed, dropped.get((number, nth)))
                records.append((number, nth, json.dumps(record, separators=(",", ":"))))
    messages = (_NAMED_LINKS.sub("some links", str(warning.message)) for warning in caught)
    return BatchResult(records, list(dict.fromkeys(messages)), time.perf_counter() - start)
