"""Simulations' figures, with a line for each policy."""

from collections.abc import Sequence

from dtdd.report.figures._style import Canvas, Drawings, draw_cdf, finish_cdfs, label, line_style
from dtdd.simulation._results import Simulation

_SERIES = {
    "dl_mbps": "Downlink (Mb/s)",
    "ul_mbps": "Uplink (Mb/s)",
    "queued_mbit": "Queued (Mbit)",
    "weakened_links": "Links under half capacity",
}


def _over_time(canvas: Canvas, runs: Sequence[Simulation]) -> None:
    shown = [name for name in _SERIES if name != "weakened_links" or runs[0].series.weakened_links.any()]
    axes = canvas.panels(len(shown), size=(8.0, 1.75))
    for ax, name in zip(axes, shown, strict=True):
        for number, run in enumerate(runs):
            style = line_style(number) | {"label": label(run.policy)}
            ax.plot(run.series.time_s, getattr(run.series, name), lw=0.9, **style)  # type: ignore[arg-type]
        ax.set(ylabel=_SERIES[name], xlim=(0, runs[0].seconds), ylim=(0, 1.08 * ax.dataLim.ymax or 1))
        ax.grid()
    axes[-1].set_xlabel("Time (s)")
    canvas.legend()


def _files(canvas: Canvas, runs: Sequence[Simulation]) -> None:
    axes = canvas.panels(2, 2, (8.0, 3.2))
    for direction, (ax, name) in enumerate(zip(axes, ("Downlink", "Uplink"), strict=True)):
        for number, run in enumerate(runs):
            draw_cdf(ax, run.files.throughput_mbps[run.files.direction == direction], run.policy, number)
        ax.set_title(name)
    finish_cdfs(axes, "File throughput (Mb/s)")
    canvas.legend()


def simulation_figures(runs: Sequence[Simulation]) -> Drawings:
    """The functions that draw simulations' figures, by name."""
    drawings: Drawings = {"time": lambda canvas: _over_time(canvas, runs)}
    return drawings | ({"files": lambda canvas: _files(canvas, runs)} if len(runs[0].files.flow) else {})
