"""`study`: run what is left of a scenario, then summarise all of it."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from dtdd.core._arrays import Floats
from dtdd.core._errors import InputError, check_whole, quote, warn
from dtdd.core._paths import PathLike
from dtdd.core._scalars import with_native_arguments
from dtdd.core._spelling import spelt
from dtdd.core._version import __version__
from dtdd.io._in_use import guarding_inputs
from dtdd.io.writers._staging import all_or_none
from dtdd.model._study import Study
from dtdd.runtime._interrupts import interruptible
from dtdd.runtime._progress import ProgressCallback, watching
from dtdd.studies._bootstrap import Bootstrap
from dtdd.studies._folder import prepare_folder, write_resolved, write_rows, write_summary
from dtdd.studies._reading import read_scenario
from dtdd.studies._rows import KeptDrops, RowLayout
from dtdd.studies._scenario import Scenario
from dtdd.studies._store import Store, open_store
from dtdd.studies._summary import Estimates, Summary
from dtdd.studies._task import BatchResult
from dtdd.studies._workers import run_tasks

_MAX_WARNINGS = 10


def _complete(
    scenario: Scenario, store: Store, jobs: int | None, cluster: str | None, progress: ProgressCallback
) -> None:
    done = store.count()
    total = scenario.drops * len(scenario.cases)
    warned = set[str]()

    def save(finished: BatchResult) -> None:
        nonlocal done
        store.add(finished.records)
        done += len(finished.records)
        for message in finished.warnings:
            if message not in warned and len(warned) < _MAX_WARNINGS:
                warned.add(message)
                warn(message)
        progress(done, total)

    save(BatchResult([], [], 0.0))
    # Drop by drop across the cases, so that a case that cannot run fails at the start.
    tasks = (
        (number, case, drop)
        for drop in range(scenario.drops)
        for number, case in enumerate(scenario.cases)
        if not store.has(number, drop)
    )
    run_tasks(tasks, total - done, scenario.seed, jobs, cluster, save)


@interruptible
def run_scenario(
    scenario: Scenario, out: PathLike | None, jobs: int | None, cluster: str | None,
    progress: ProgressCallback | bool | None,
    annotate: Callable[[Study, list[Estimates]], Study] | None = None,
) -> Study:  # fmt: skip
    """Run a scenario's unfinished drops, summarise all of them, and write the folder if there is one."""
    if jobs is not None:
        check_whole(spelt("jobs"), jobs, 1, 1024)
    if cluster is not None and (jobs is not None or not isinstance(cluster, str) or not cluster.strip()):
        raise InputError(
            f"{spelt('cluster')} is {quote(cluster)} and {spelt('jobs')} {quote(jobs)}; give a Dask scheduler's "
            "address, or jobs."
        )
    folder = None if out is None else prepare_folder(out)
    bootstrap = Bootstrap(scenario.drops, scenario.seed)
    scenarios = []
    kept = []
    quantiles: dict[tuple[int, str, str, str], Floats] = {}
    with open_store(folder, scenario) as store:
        if folder:
            write_resolved(folder, scenario.resolved_toml(folder))
        with watching("drops", progress) as watch:
            _complete(scenario, store, jobs, cluster, watch)
        for number, case in enumerate(scenario.cases):
            summary = Summary(case, bootstrap, scenario.baselines)
            for drop, record in store.records(number):
                summary.add(drop, record)
            estimates = summary.estimates()
            if annotate:
                kept.append(estimates)
            scenarios.append(summary.scenario(estimates, scenario.drops))
            quantiles |= {(number, *key): values for key, values in summary.quantiles().items()}
        layout = RowLayout.of(scenario)
        drops = KeptDrops(layout, store)
        result = Study(
            name=scenario.name, seed=scenario.seed, drops=scenario.drops, version=__version__,
            scenarios=tuple(scenarios), _quantiles=quantiles,
            _rows={name: functools.partial(drops.table, name) for name in ("flows", "drops")},
        )  # fmt: skip
        result = annotate(result, kept) if annotate else result
        if folder:
            with all_or_none():
                write_rows(folder, layout, store)
                write_summary(folder, result)
    return result


@with_native_arguments
def study(
    scenario: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    methods: Sequence[str | Callable[..., Any]] | None = None,
    drops: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: ProgressCallback | bool | None = None,
) -> Study:
    """Compare methods on the same random drops, for every combination of swept settings.

    scenario: a TOML file, or its content. docs/studies.md gives the format.
    out: a folder for tables, figures and a report. The same call resumes there, and more drops extend it.
    methods, drops, seed: in place of the scenario's. A method may be your own function from a network and a
        number of slots to modes or a Schedule; in a simulation, from a FrameState to modes.
    jobs: local processes. By default one per core, if the run is long enough for them to pay.
    cluster: a Dask scheduler's address.
    progress: True shows a bar and False none; by default there is one in a notebook. Or a function, which is called
        with the number of finished drops and their total.
    """
    with guarding_inputs():
        resolved = read_scenario(scenario, methods=methods, drops=drops, seed=seed)
        return run_scenario(resolved, out, jobs, cluster, progress)
