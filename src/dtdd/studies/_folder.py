"""The files of a study's output folder."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from dtdd.files._saving import csv_text, json_text, write_text, writing
from dtdd.files._source import PathLike
from dtdd.model._errors import InputError, quote
from dtdd.model._settings import nr_of
from dtdd.model._study import Study
from dtdd.studies._case import Case
from dtdd.studies._scenario import Scenario
from dtdd.studies._store import STORE_NAME, Store
from dtdd.studies._task import drop_seed

_FIGURES = ("sinr", "rates-dl", "rates-ul", "means", "gains", "files", "file-gains")
_NAMES = (
    "flows.csv", "drops.csv", "summary.json", "summary.csv", "report.html", "resolved.toml",
    *(f"{name}.{kind}" for name in _FIGURES for kind in ("png", "pdf")),
)  # fmt: skip
_SOLVED = ("utility", "bound", "gap", "inner_solves")
_SIMULATED = (
    "offered_mbit",
    "delivered_mbit",
    "queued_mbit",
    "dropped_mbit",
    "files",
    "files_finished",
    "files_dropped",
    "settled",
)


def prepared(out: PathLike) -> Path:
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise InputError(f"out is {quote(out)}; give the name of a folder.")
    folder = Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        taken = [] if (folder / STORE_NAME).exists() else [name for name in _NAMES if (folder / name).exists()]
    except (OSError, ValueError) as error:
        raise InputError(
            f"{out}: cannot be used as a folder ({getattr(error, 'strerror', error)}); choose another."
        ) from None
    if taken:
        raise InputError(f"{out} already has {taken[0]}, and no record of a study that made it; choose another folder.")
    return folder


def _rounded(value: Any) -> Any:
    return float(f"{value:.9g}") if isinstance(value, float) else value


def _flow_rows(start: list[Any], record: Mapping[str, Any], simulated: bool) -> Iterator[list[Any]]:
    flows = [([*flow[:5], _rounded(flow[5])], flow[6]) for flow in record["flows"]]
    for method, run in record["runs"].items():
        for f, (cells, served) in enumerate(flows):
            rate = run["rates"][f] if "rates" in run else None
            status = "served" if rate is not None else run["status"] if served else "outage"
            yield [*start, method, *cells, status, _rounded(rate), *([_rounded(run["delays"][f])] if simulated else [])]


def write_rows(folder: Path, scenario: Scenario, store: Store) -> None:
    """In the order of scenario and drop, whatever the order in which they finished."""
    varied = list(dict.fromkeys(name for case in scenario.cases for name in case.varied))
    simulated = scenario.cases[0].simulation is not None
    shared, figures = ["scenario", *varied, "drop", "seed", "method"], _SIMULATED if simulated else _SOLVED
    own = ["ue", "direction", "class", "station", "hops", "sinr_db", "status", "rate_mbps", *["delay_ms"] * simulated]
    with writing(folder / "flows.csv") as flows, writing(folder / "drops.csv") as drops:
        flows.write(csv_text([shared + own]).encode())
        drops.write(csv_text([[*shared, "status", *figures]]).encode())
        for number, case in enumerate(scenario.cases):
            settings = [case.varied.get(name, _setting(case, name)) for name in varied]
            for drop, record in store.records(number):
                start = [case.name, *settings, drop, drop_seed(scenario.seed, drop)]
                runs = [
                    [*start, name, run["status"], *(_rounded(run.get(k)) for k in figures)]
                    for name, run in record["runs"].items()
                ]
                flows.write(csv_text(_flow_rows(start, record, simulated)).encode(errors="backslashreplace"))
                drops.write(csv_text(runs).encode(errors="backslashreplace"))


def _setting(case: Case, name: str) -> Any:
    if name == "nr":
        return (nr := nr_of(case.frame)) and nr.carrier
    parts = (case.drop, case.radio, case.frame, case.frame.nr, case.simulation)
    values = [case.pattern] if name == "pattern" else [getattr(part, name, None) for part in parts]
    return next((value for value in values if isinstance(value, str | int | float)), None)


def _estimate_rows(
    scenario: Mapping[str, Any], path: Sequence[str], values: Any, intervals: Any
) -> Iterator[list[Any]]:
    if isinstance(intervals, Mapping):
        for key in intervals:
            yield from _estimate_rows(scenario, (*path, key), values[key], intervals[key])
    elif values is not None:
        quantity, *rest, figure = path
        way = rest.pop() if quantity not in ("link_states", "schedules") else None
        method, baseline = (*rest, None, None)[:2]
        yield [
            scenario["name"],
            quantity,
            method,
            baseline,
            way,
            figure,
            *map(_rounded, (values, *(intervals or (None, None)))),
        ]


def write_summary(folder: Path, study: Study) -> None:
    from dtdd.report._page import figures, page
    from dtdd.report._style import rendered

    heads = ["scenario", "quantity", "method", "baseline", "direction", "figure", "value", "low", "high"]
    rows = [row for one in study.scenarios for row in _estimate_rows(one, (), one, one["intervals"])]
    write_text(folder / "summary.json", json_text(study.to_dict()))
    write_text(folder / "summary.csv", csv_text([heads, *rows]))
    drawn = figures(study)
    write_text(folder / "report.html", page(study, None, drawn))
    for name, figure in drawn.items():
        figure.set_layout_engine("none")  # The page has laid it out, which is most of the cost.
        for kind in ("png", "pdf"):
            with writing(folder / f"{name}.{kind}") as file:
                file.write(rendered(figure, kind))
