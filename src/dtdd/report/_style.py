"""What all figures share: colour-blind-safe colours, users' text kept as text, and repeatable bytes."""

import io
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from dtdd.model._arrays import Floats
from dtdd.report._text import printable

# Okabe and Ito's palette. Lines also differ in dash and marker, for print.
BLUE, VERMILION, GREEN, PINK, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
_COLOURS = (BLUE, VERMILION, GREEN, PINK, ORANGE, SKY, "#000000")
_DASHES = ("-", "--", "-.", ":")
MARKERS = "osD^vP"
_LOCK = threading.RLock()  # Matplotlib's settings are global.


def line_style(number: int) -> dict[str, str]:
    return {"color": _COLOURS[number % len(_COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}


def label(text: object, most: int = 28) -> str:
    """Matplotlib reads text between dollars as mathematics, and leaves a leading underscore out of legends."""
    return re.sub("^_", " _", printable(text, most).replace("$", r"\$"))


@contextmanager
def drawing(svg_salt: str = "dtdd") -> Iterator[None]:
    """Our settings in place of the user's own, which could turn TeX on."""
    with _LOCK, mpl.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        mpl.rcdefaults()
        mpl.rc("font", size=9)
        mpl.rc("axes", titlesize=10, axisbelow=True)
        mpl.rc("axes.spines", top=False, right=False)
        mpl.rc("axes.formatter", useoffset=False)
        mpl.rc("grid", color="#e4e4e4")
        mpl.rc("legend", frameon=False)
        mpl.rc("svg", fonttype="none", hashsalt=svg_salt)
        mpl.rc("pdf", fonttype=42)
        yield


def panels(count: int = 1, columns: int = 1, size: tuple[float, float] = (7.0, 3.4)) -> tuple[Figure, list[Axes]]:
    """`size` is the whole width and one row's height, in inches."""
    rows = -(-count // columns)
    figure = Figure((size[0], size[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def legend_above(figure: Figure, axes: list[Axes], columns: int = 4) -> None:
    entries = {name: handle for ax in axes for handle, name in zip(*ax.get_legend_handles_labels(), strict=True)}
    if entries:
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)


def plain_log_ticks(axis: mpl.axis.Axis, decades: float, most: int = 12) -> None:
    within = range(1, 10) if decades * 16 < most else (1, 2, 5) if decades * 4 < most else (1,)
    axis.set_major_locator(LogLocator(subs=within, numticks=most) if decades > 0.25 else MaxNLocator(4))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def draw_cdf(ax: Axes, values: Floats, name: str, number: int) -> None:
    points = np.sort(values) if len(values) <= 400 else np.quantile(values, np.linspace(0, 1, 401))
    if len(points):
        steps = np.linspace(0, 1, len(points) + 1)
        ax.step(np.append(points[0], points), steps, where="post", label=label(name, 40), **line_style(number))  # type: ignore[arg-type]


def finish_cdfs(axes: list[Axes], quantity: str, log: bool = True) -> None:
    """Panels share a scale. On a log scale, values of zero and the lowest half percent fall off the left edge."""
    lines = [np.asarray(line.get_xdata(), float) for ax in axes for line in ax.lines]
    lines = [values[values > 0] for values in lines if (values > 0).any()] if log else lines
    for ax in axes:
        ax.set(xlabel=quantity, ylabel="Cumulative fraction", ylim=(0, 1.01))
        ax.grid()
        if lines:
            low, high = min(v[len(v) // 200] for v in lines), max(v[-1] for v in lines)
            ax.set(xscale="log" if log else "linear", xlim=(low / 1.3, high * 1.3) if log else (low - 1, high + 1))
        if lines and log:
            plain_log_ticks(ax.xaxis, np.log10(1.7 * high / low), (12, 8, 5)[min(len(axes), 3) - 1])


def rendered(figure: Figure, kind: str, salt: str = "dtdd") -> bytes:
    buffer = io.BytesIO()
    undated = {"svg": dict.fromkeys(("Date", "Creator", "Format", "Type")), "pdf": {"CreationDate": None}}
    with drawing(salt):
        figure.savefig(buffer, format=kind, dpi=200, metadata=undated.get(kind))
    return buffer.getvalue()


def inline_svg(figure: Figure, name: str) -> str:
    """Without the prologue, the namespaces and the page-wide style rule, and with ids that no other figure has."""
    text = rendered(figure, "svg", name).decode()
    text = re.sub(r"<style.*?</style>", "", text[text.index("<svg") :], count=1, flags=re.DOTALL)
    text = re.sub(r' xmlns(:\w+)?="[^"]*"', "", text, count=2)
    return re.sub(r'<g id="\w+_\d+"', "<g", text)
