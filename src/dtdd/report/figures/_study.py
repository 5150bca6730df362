"""A study's figures, sized for a journal's page."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dtdd.model._study import Study, quantiles_of
from dtdd.report.figures._style import MARKERS, Canvas, Drawings, draw_cdf, finish_cdfs, label, line_style
from dtdd.report.tables._study import value_at

_MAX_PANELS = 9
_MAX_ROWS = 60
_Path = tuple[str, ...]


def _spread(count: int, max_count: int) -> list[int]:
    """Up to `max_count` indices, evenly spread over a range."""
    return sorted({round(i) for i in np.linspace(0, count - 1, min(count, max_count))})


def _methods(study: Study) -> list[str]:
    return list(dict.fromkeys(method for scenario in study.scenarios for method in scenario["rates_mbps"]))


def _cdfs(canvas: Canvas, study: Study, key: str, curves: Mapping[str, tuple[str, str]], quantity: str) -> None:
    """A panel per scenario. `curves` gives each line's method and direction."""
    chosen = _spread(len(study.scenarios), _MAX_PANELS)
    columns = 2 if len(chosen) == 4 else min(len(chosen), 3)
    axes = canvas.panels(len(chosen), columns, (7.0 if columns > 1 else 4.5, 2.9 if len(chosen) <= 2 else 2.4))
    for i, ax in zip(chosen, axes, strict=True):
        for number, (name, which) in enumerate(curves.items()):
            draw_cdf(ax, quantiles_of(study).get((i, key, *which), np.empty(0)), name, number)
        ax.set_title(label(study.scenarios[i]["name"], 90 // columns), size=9)
    finish_cdfs(axes, quantity, log=key != "sinr_db")
    canvas.legend()


def _swept(study: Study) -> tuple[str, list[float]] | None:
    """The one setting that the scenarios differ in, if it is a number and they have no names of their own."""
    settings = [scenario["settings"] for scenario in study.scenarios]
    if len(settings[0]) != 1 or any(varied.keys() != settings[0].keys() for varied in settings):
        return None
    (name,) = settings[0]
    values = [varied[name] for varied in settings]
    if any(scenario["name"] != f"{name} {value}" for scenario, value in zip(study.scenarios, values, strict=True)):
        return None
    return (
        (name, values)
        if all(type(value) in (int, float) for value in values) and len(set(values)) == len(values)
        else None
    )


def _draw_estimates(ax: Axes, study: Study, lines: Mapping[str, _Path], quantity: str, is_first: bool) -> None:
    swept = _swept(study)
    rows = np.argsort(swept[1]).tolist() if swept else _spread(len(study.scenarios), _MAX_ROWS)
    scenarios = [study.scenarios[i] for i in rows]
    for number, (name, path) in enumerate(lines.items()):
        value = np.array([value_at(scenario, *path) for scenario in scenarios], np.float32)  # Drops the solver's noise.
        low, high = np.array(
            [value_at(scenario, "intervals", *path) or (None, None) for scenario in scenarios], np.float32
        ).T
        style: dict[str, Any] = line_style(number) | {"marker": MARKERS[number % len(MARKERS)], "ms": 4}
        if swept:
            x = sorted(swept[1])
            ax.plot(x, value, label=label(name, 40), **style)
            ax.fill_between(x, low, high, color=style["color"], alpha=0.15, lw=0)
        else:
            y = np.arange(len(rows)) + 0.6 * ((number + 0.5) / len(lines) - 0.5)
            style["linestyle"] = ""
            ax.plot(value, y, label=label(name, 40), **style)
            ax.hlines(y, low, high, style["color"], lw=1)
    ax.grid()
    if swept:
        ax.set(xlabel=swept[0], ylabel=quantity if is_first else "")
        ax.locator_params(axis="x", integer=all(isinstance(value, int) for value in swept[1]))
    else:
        ax.set_ylim(len(rows) - 0.5, -0.5)
        ax.set_yticks(
            range(len(rows)), [label(scenario["name"], 44) if is_first else "" for scenario in scenarios], size=8
        )


def _estimates(
    canvas: Canvas, study: Study, lines: Mapping[str, _Path], ends: Mapping[str, _Path], quantity: str
) -> None:
    """Figures with their intervals across the scenarios: a panel for each of `ends`, and in it each of `lines`."""
    height = 3.1 if _swept(study) else 1.5 + min(len(study.scenarios), _MAX_ROWS) * (0.12 + 0.06 * len(lines))
    axes = canvas.panels(len(ends), len(ends), (7.0, height))
    for ax, (title, end) in zip(axes, ends.items(), strict=True):
        _draw_estimates(ax, study, {name: path + end for name, path in lines.items()}, quantity, ax is axes[0])
        ax.set_title(title)
    if not _swept(study):
        axes[len(axes) // 2].set_xlabel(quantity)
    canvas.legend(3 if max(map(len, lines)) > 14 else 4)


def _ratios(scenarios: Sequence[Mapping[str, Any]], key: str) -> dict[str, _Path]:
    pairs = (
        (method, base) for scenario in scenarios for method, bases in scenario.get(key, {}).items() for base in bases
    )
    return {f"{method} / {base}": (key, method, base) for method, base in pairs}


def study_figures(study: Study) -> Drawings:
    """The functions that draw a study's figures, by name."""
    methods = _methods(study)
    kinds = {key for _, key, _, _ in quantiles_of(study)}
    directions = {"Downlink": "dl", "Uplink": "ul"}
    means = {name: (direction, "geometric_mean") for name, direction in (directions | {"Both": "all"}).items()}
    drawings: Drawings = {}
    if "sinr_db" in kinds:
        curves = {name.lower(): ("", direction) for name, direction in directions.items()}
        drawings["sinr"] = partial(_cdfs, study=study, key="sinr_db", curves=curves, quantity="UE SINR (dB)")
    for name, direction in directions.items():
        curves = {method: (method, direction) for method in methods}
        drawings[f"rates-{direction}"] = partial(
            _cdfs, study=study, key="rates_mbps", curves=curves, quantity=f"{name} rate (Mb/s)"
        )
    lines = {method: ("rates_mbps", method) for method in methods}
    drawings["means"] = partial(_estimates, study=study, lines=lines, ends=means, quantity="Geometric mean rate (Mb/s)")
    if ratios := _ratios(study.scenarios, "gains"):
        drawings["gains"] = partial(
            _estimates, study=study, lines=ratios, ends=means, quantity="Gain in geometric mean rate"
        )
    if "file_mbps" in kinds:
        lines = {method: ("file_mbps", method) for method in methods}
        points = {f"{percentile}th percentile": ("all", f"p{percentile}") for percentile in (5, 50, 95)}
        drawings["files"] = partial(_estimates, study=study, lines=lines, ends=points, quantity="Throughput (Mb/s)")
        if ratios := _ratios(study.scenarios, "file_gains"):
            drawings["file-gains"] = partial(
                _estimates, study=study, lines=ratios, ends=points, quantity="Gain in throughput"
            )
    return drawings
