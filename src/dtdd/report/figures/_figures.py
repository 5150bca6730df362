"""The public entry points for figures: `figures` and `plot`."""

import base64
import functools
from collections.abc import Callable, Sequence
from typing import Any, overload

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dtdd.api._compare import Comparison
from dtdd.api._plan_result import Plan
from dtdd.core._errors import InputError, check_choice, quote
from dtdd.model._study import Study
from dtdd.model.network._network import Network
from dtdd.model.schedule._derived import check_belongs
from dtdd.model.schedule._schedule import Schedule
from dtdd.radio.capacity._bandwidth import as_scheduled
from dtdd.report.figures._comparison import comparison_figures
from dtdd.report.figures._curve import draw_curve
from dtdd.report.figures._schedule import schedule_figures
from dtdd.report.figures._simulation import simulation_figures
from dtdd.report.figures._study import study_figures
from dtdd.report.figures._style import Canvas, Drawings, drawing, embed_whole_fonts, render, without_tex
from dtdd.simulation._results import Simulation

Subject = Network | Plan | Comparison | Study | Simulation | Sequence[Simulation]
_NOTEBOOK_DPI = 100
CAPTIONS = {
    "map": "Map",
    "curve": "Cost against coverage",
    "grid": "Band shares by station and slot",
    "rates": "Distribution of rates",
    "bottlenecks": "Bottlenecks",
    "interference": "The part of each link's rate that interference takes",
    "time": "Over time",
    "files": "Throughput of files",
    "file-gains": "Gains in the throughput of files, with 95% intervals",
    "sinr": "SINR of UEs that are not in outage",
    "rates-dl": "Downlink rates",
    "rates-ul": "Uplink rates",
    "means": "Geometric mean rates, with 95% intervals",
    "gains": "Gains, with 95% intervals",
}


def network_and_schedule(subject: Network | Plan, schedule: Schedule | None) -> tuple[Network, Schedule]:
    """A plan's or a network's schedule, with the network at the capacities that it rests on."""
    network = subject.network if isinstance(subject, Plan) else subject
    if schedule is None:
        if not isinstance(subject, Plan):
            raise InputError("a network is shown with its schedule; give one from dtdd.solve after it.")
        schedule = subject.schedule
    check_belongs(network, schedule)
    return as_scheduled(network, schedule), schedule


def runs_of(subject: Simulation | Sequence[Simulation]) -> Sequence[Simulation]:
    """One or more simulations as a sequence. Anything else is refused."""
    runs = subject if isinstance(subject, Sequence) else [subject]
    if not runs or not all(isinstance(run, Simulation) for run in runs):
        raise InputError(
            f"{quote(subject)} cannot be shown; give a Network and its Schedule, a Plan, a Comparison, a "
            "Study, or Simulations."
        )
    return runs


def _drawings(subject: Subject, schedule: Schedule | None) -> Drawings:
    if isinstance(subject, Comparison):
        return comparison_figures(subject)
    if isinstance(subject, Plan) and subject.selection:
        selection = subject.selection
        not_built = (site for site in selection.sites if not site.role)
        not_built_m = [(site.x_m, site.y_m) for site in not_built if site.x_m is not None and site.y_m is not None]
        curve: Drawings = {"curve": functools.partial(draw_curve, selection=selection)} if selection.curve else {}
        return curve | schedule_figures(*network_and_schedule(subject, schedule), not_built_m)
    if isinstance(subject, Network | Plan):
        return schedule_figures(*network_and_schedule(subject, schedule))
    return study_figures(subject) if isinstance(subject, Study) else simulation_figures(runs_of(subject))


def _png(figure: Figure) -> bytes:
    return render(figure, "png", dpi=_NOTEBOOK_DPI)


def _whole_figure(ax: Axes) -> Figure:
    return ax.figure.figure  # The axes may be in a subfigure.


def _new_figure(draw: Callable[[Canvas], None]) -> Figure:
    """Draw on a new figure. Pyplot does not know of it, so it must show itself in a notebook."""
    canvas = Canvas()
    with drawing():
        draw(canvas)
    figure = _whole_figure(canvas.axes[0])
    embed_whole_fonts(figure)
    vars(figure)["_repr_png_"] = functools.partial(_png, figure)
    return figure


class Figures(dict[str, Figure]):
    """A dictionary of Matplotlib figures by name. A notebook shows them all."""

    def _repr_html_(self) -> str:
        return "".join(
            f'<p><strong>{CAPTIONS[name]}</strong> (<code>{name}</code>)</p><img alt="{CAPTIONS[name]}" '
            f'src="data:image/png;base64,{base64.b64encode(_png(figure)).decode()}">'
            for name, figure in self.items()
            if name in CAPTIONS
        )


def figures(subject: Subject, schedule: Schedule | None = None) -> Figures:
    """All the figures of a report, by name. They show in a notebook, and save to PDF without Type 3 fonts.

    subject: a network, with its schedule after it; a plan; a comparison; a study; or one or more simulations.
    """
    return Figures({name: _new_figure(draw) for name, draw in _drawings(subject, schedule).items()})


@overload
def plot(subject: Subject, schedule: Schedule | None = None, *, kind: str | None = None, ax: None = None) -> Figure: ...
@overload
def plot(subject: Subject, schedule: Schedule | None = None, *, kind: str | None = None, ax: Any) -> Any: ...
def plot(subject: Subject, schedule: Schedule | None = None, *, kind: str | None = None, ax: Any = None) -> Any:
    """Draw one of `figures`. Returns the new figure, or `ax` if you give it.

    kind: the figure's name. The default is "grid" for a network, "map" for a plan or a comparison, "time" for
        simulations, and "means" for a study.
    ax: your own Matplotlib axes, or as many as the figure has panels. Your style is kept, and your figure's `savefig`
        then leaves out Type 3 fonts too.
    """
    drawings = _drawings(subject, schedule)
    if not drawings:
        raise InputError("these plans have nodes without a position, so there is no map; print their tables.")
    if kind is None:
        default_kinds = ("grid",) if isinstance(subject, Network) else ("map", "time", "means")
        kind = next(name for name in default_kinds if name in drawings)
    check_choice("kind", kind, drawings)
    if ax is None:
        return _new_figure(drawings[kind])
    axes = np.ravel(np.array(ax, object)).tolist()
    if not axes or not all(isinstance(panel, Axes) for panel in axes):
        raise InputError(f"ax is {quote(ax)}; give Matplotlib axes, as plt.subplots returns them.")
    with without_tex():
        drawings[kind](Canvas(axes))
    for panel in axes:
        for text in (*panel.get_yticklabels(), panel.title):  # They are older than this call, and may hold names.
            text.set_usetex(False)
        embed_whole_fonts(_whole_figure(panel))
    return ax
