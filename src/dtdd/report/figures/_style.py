"""What all figures share: colour-blind-safe colours, users' text kept as text, and repeatable bytes."""

import functools
import io
import re
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from dtdd.core._arrays import Floats
from dtdd.core._errors import InputError
from dtdd.core._text import counted, in_digits, printable

# Okabe and Ito's palette. Lines also differ in dash and marker, for print.
NO_DATA = "#f6dfe9"
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
PINK = "#CC79A7"
ORANGE = "#E69F00"
SKY = "#56B4E9"
_COLOURS = (BLUE, VERMILION, GREEN, PINK, ORANGE, SKY, "#000000")
_DASHES = ("-", "--", "-.", ":")
MARKERS = "osD^vP"
_LOCK = threading.RLock()  # Matplotlib's settings are global.


def line_style(number: int) -> dict[str, str]:
    """The colour and dash of a figure's nth line."""
    return {"color": _COLOURS[number % len(_COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}


def label(text: object, max_length: int = 28) -> str:
    """A user's text, escaped: Matplotlib reads dollars as mathematics, and hides labels that start with `_`."""
    return re.sub("^_", " _", printable(text, max_length).replace("$", r"\$"))


@contextmanager
def without_tex() -> Iterator[None]:
    """The user's own settings, except that their nodes' names are never handed to TeX."""
    with _LOCK, mpl.rc_context({"text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


@contextmanager
def drawing(svg_salt: str = "dtdd") -> Iterator[None]:
    """Our settings in place of the user's own."""
    with without_tex():
        mpl.rcdefaults()
        mpl.rc("font", size=9)
        mpl.rc("axes", titlesize=10, axisbelow=True)
        mpl.rc("axes.spines", top=False, right=False)
        mpl.rc("axes.formatter", useoffset=False, limits=(-12, 20))
        mpl.rc("grid", color="#e4e4e4")
        mpl.rc("legend", frameon=False)
        mpl.rc("svg", fonttype="none", hashsalt=svg_salt)
        yield


class Canvas:
    """Where one figure is drawn: on a new one, or on the caller's axes."""

    def __init__(self, given: Sequence[Axes] = ()) -> None:
        self._is_given = bool(given)
        self.axes = list(given)

    def panels(self, count: int = 1, columns: int = 1, size: tuple[float, float] = (7.0, 3.4)) -> list[Axes]:
        """The axes to draw on. `size` is the whole width and one row's height of a new figure, in inches."""
        if not self._is_given:
            rows = -(-count // columns)
            figure = Figure((size[0], size[1] * rows), layout="constrained")
            self.axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
        elif len(self.axes) != count:
            raise InputError(f"this figure has {counted(count, 'panel')}, and ax has {len(self.axes)}; give {count}.")
        return self.axes

    def legend(self, columns: int = 4, handles: Sequence[Artist] = ()) -> None:
        """Put one legend above the panels.

        The rest of a caller's figure is theirs, so there it stays with our first axes.
        """
        handles = handles or [handle for ax in self.axes for handle in ax.get_legend_handles_labels()[0]]
        entries = {str(handle.get_label()): handle for handle in handles}
        if not entries:
            return
        if not self._is_given:
            self.axes[0].figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)
        elif self.axes[0].get_title():
            self.axes[0].legend(entries.values(), entries, fontsize="small")
        else:
            place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": columns // 2}
            self.axes[0].legend(entries.values(), entries, fontsize="small", frameon=False, **place)


Drawings = dict[str, Callable[[Canvas], None]]


def plain_log_ticks(axis: mpl.axis.Axis, decades: float, max_ticks: int = 12) -> None:
    """Label a logarithmic axis that spans some decades with plain numbers, such as 20 and 50."""
    within = range(1, 10) if decades * 16 < max_ticks else (1, 2, 5) if decades * 4 < max_ticks else (1,)
    axis.set_major_locator(LogLocator(subs=within, numticks=max_ticks) if decades > 0.25 else MaxNLocator(4))
    axis.set_major_formatter(FuncFormatter(lambda value, _: in_digits(value)))
    axis.set_minor_formatter(NullFormatter())


def draw_cdf(ax: Axes, values: Floats, name: str, number: int) -> None:
    """Draw the cumulative distribution of some values, as the figure's nth line."""
    points = np.sort(values) if len(values) <= 400 else np.quantile(values, np.linspace(0, 1, 401))
    if len(points):
        steps = np.linspace(0, 1, len(points) + 1)
        ax.step(np.append(points[0], points), steps, where="post", label=label(name, 40), **line_style(number))  # type: ignore[arg-type]


def finish_cdfs(axes: list[Axes], quantity: str, log: bool = True) -> None:
    """Label panels of distributions, and give them one scale.

    On a log scale, values of zero and the lowest half percent fall off the left edge.
    """
    lines = [np.asarray(line.get_xdata(), float) for ax in axes for line in ax.lines]
    lines = [values[values > 0] for values in lines if (values > 0).any()] if log else lines
    for ax in axes:
        ax.set(xlabel=quantity, ylabel="Cumulative fraction", ylim=(0, 1.01))
        ax.grid()
        if lines:
            low = min(sorted_values[len(sorted_values) // 200] for sorted_values in lines)
            high = max(sorted_values[-1] for sorted_values in lines)
            ax.set(xscale="log" if log else "linear", xlim=(low / 1.3, high * 1.3) if log else (low - 1, high + 1))
        if lines and log:
            plain_log_ticks(ax.xaxis, np.log10(1.7 * high / low), (12, 8, 5)[min(len(axes), 3) - 1])


def _save(figure: Figure, fname: Any, **options: Any) -> None:
    is_page = hasattr(fname, "get_pagecount")  # PdfPages writes its fonts later, and its pages must agree with that.
    with _LOCK, mpl.rc_context({} if is_page else {"pdf.fonttype": 42, "ps.fonttype": 42}):
        type(figure).savefig(figure, fname, **options)


def embed_whole_fonts(figure: Figure) -> None:
    """Make a figure save with TrueType fonts.

    Matplotlib's default is Type 3, which IEEE rejects, and it reads that setting only as it saves.
    """
    vars(figure)["savefig"] = functools.partial(_save, figure)


def render(figure: Figure, kind: str, salt: str = "dtdd", dpi: int = 200) -> bytes:
    """A figure as a file's bytes, with no date in them, so that the same figure gives the same bytes."""
    buffer = io.BytesIO()
    undated = {"svg": dict.fromkeys(("Date", "Creator", "Format", "Type")), "pdf": {"CreationDate": None}}
    with drawing(salt):
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=undated.get(kind))
    return buffer.getvalue()


def inline_svg(figure: Figure, name: str) -> str:
    """A figure as SVG for a page: without prologue, namespaces or style rule, and with ids that no other figure has."""
    text = render(figure, "svg", name).decode()
    text = re.sub(r"<style.*?</style>", "", text[text.index("<svg") :], count=1, flags=re.DOTALL)
    text = re.sub(r' xmlns(:\w+)?="[^"]*"', "", text, count=2)
    return re.sub(r'<g id="\w+_\d+"', "<g", text)
