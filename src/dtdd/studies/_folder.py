"""The files of a study's output folder."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from dtdd.core._errors import InputError, quote, warn
from dtdd.core._paths import PathLike
from dtdd.io._in_use import is_input, reserve_output
from dtdd.io.writers._saving import csv_text, json_text
from dtdd.io.writers._staging import make_folder, write_text, writing
from dtdd.model._study import SUMMARY_HEADS, Study, summary_rows
from dtdd.studies._rows import RowLayout
from dtdd.studies._store import STORE_NAME, Store

_FIGURES = ("sinr", "rates-dl", "rates-ul", "means", "gains", "files", "file-gains")
_RESOLVED_NAME = "resolved.toml"
_NAMES = (
    "flows.csv", "drops.csv", "summary.json", "summary.csv", "report.html", _RESOLVED_NAME,
    *(f"{name}.{kind}" for name in _FIGURES for kind in ("png", "pdf")),
)  # fmt: skip


def prepare_folder(out: PathLike) -> Path:
    """Make a study's output folder. One that holds files of the same names from anything else is refused."""
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise InputError(f"out is {quote(out)}; give the name of a folder.")
    make_folder(out)
    folder = Path(out)
    exists = os.path.exists  # Unlike Path.exists, it does not raise where there is no permission.
    taken = [] if exists(folder / STORE_NAME) else [name for name in _NAMES if exists(folder / name)]
    if taken:
        raise InputError(f"{out} already has {taken[0]}, and no record of a study that made it; choose another folder.")
    for name in (*_NAMES, STORE_NAME):
        if name != _RESOLVED_NAME:  # It may be the scenario that is being run.
            reserve_output(folder / name)
    return folder


def write_resolved(folder: Path, text: str) -> None:
    """Write the resolved scenario, unless that file is one of this run's inputs."""
    path = folder / _RESOLVED_NAME
    if not is_input(path):
        write_text(path, text)
    elif path.read_bytes() != text.encode(errors="backslashreplace"):
        warn(f"{path} is an input, so it is left as it is, and does not record this run; run a copy of it for that.")


def _rounded(values: Iterable[Any]) -> list[Any]:
    return [float(f"{value:.9g}") if isinstance(value, float) else value for value in values]


def write_rows(folder: Path, layout: RowLayout, store: Store) -> None:
    """Write flows.csv and drops.csv, in the order of scenario and drop, whatever the order in which they finished."""
    with writing(folder / "flows.csv") as flows, writing(folder / "drops.csv") as drops:
        files = {"flows": flows, "drops": drops}
        for name, file in files.items():
            file.write(csv_text([layout.heads(name)]).encode())
        for number in range(len(layout.starts)):
            for drop, record in store.records(number):
                for name, file in files.items():
                    rows = (asked + _rounded(results) for asked, results in layout.rows(name, number, drop, record))
                    file.write(csv_text(rows).encode(errors="backslashreplace"))


def write_summary(folder: Path, study: Study) -> None:
    """Write a study's summary, its report and its figures."""
    from dtdd.report.figures._figures import figures
    from dtdd.report.figures._style import render
    from dtdd.report.html._page import render_page

    write_text(folder / "summary.json", json_text(study.to_dict()))
    write_text(folder / "summary.csv", csv_text([SUMMARY_HEADS, *map(_rounded, summary_rows(study))]))
    drawn = figures(study)
    write_text(folder / "report.html", render_page(study, None, drawn))
    for name, figure in drawn.items():
        figure.set_layout_engine("none")  # The page has laid it out, which is most of the cost.
        for kind in ("png", "pdf"):
            with writing(folder / f"{name}.{kind}") as file:
                file.write(render(figure, kind))
