"""Simulations' figures, with a line for each policy."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from dtdd.report._style import draw_cdf, finish_cdfs, label, legend_above, line_style, panels
from dtdd.simulation._results import Simulation

_SERIES = {
    "dl_mbps": "Downlink (Mb/s)",
    "ul_mbps": "Uplink (Mb/s)",
    "queued_mbit": "Queued (Mbit)",
    "weakened_links": "Links under half capacity",
}


def _over_time(runs: Sequence[Simulation]) -> Figure:
    shown = [name for name in _SERIES if name != "weakened_links" or runs[0].series.weakened_links.any()]
    figure, axes = panels(len(shown), size=(8.0, 1.75))
    for ax, name in zip(axes, shown, strict=True):
        for number, run in enumerate(runs):
            style = line_style(number) | {"label": label(run.policy)}
            ax.plot(run.series.time_s, getattr(run.series, name), lw=0.9, **style)  # type: ignore[arg-type]
        ax.set(ylabel=_SERIES[name], xlim=(0, runs[0].seconds), ylim=(0, 1.08 * ax.dataLim.ymax or 1))
        ax.grid()
    axes[-1].set_xlabel("Time (s)")
    legend_above(figure, axes)
    return figure


def _files(runs: Sequence[Simulation]) -> Figure:
    figure, axes = panels(2, 2, (8.0, 3.2))
    for way, (ax, name) in enumerate(zip(axes, ("Downlink", "Uplink"), strict=True)):
        for number, run in enumerate(runs):
            draw_cdf(ax, run.files.throughput_mbps[run.files.direction == way], run.policy, number)
        ax.set_title(name)
    finish_cdfs(axes, "File throughput (Mb/s)")
    legend_above(figure, axes)
    return figure


def simulation_figures(runs: Sequence[Simulation]) -> dict[str, Figure]:
    return {"time": _over_time(runs)} | ({"files": _files(runs)} if len(runs[0].files.flow) else {})
