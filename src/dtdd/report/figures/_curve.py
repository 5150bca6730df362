"""The figure of cost against coverage."""

from dtdd.core._text import in_digits
from dtdd.planning.site_selection._outcome import SiteSelection
from dtdd.report.figures._style import BLUE, Canvas


def draw_curve(canvas: Canvas, selection: SiteSelection) -> None:
    """Draw the demand served against the cost, as steps."""
    (ax,) = canvas.panels()
    cost = [point.cost for point in selection.curve]
    served = [100 * point.served for point in selection.curve]
    ax.step(cost, served, "o-", where="post", color=BLUE, clip_on=False)
    ax.set(xlabel="Cost", ylabel="Demand served (%)", xlim=(0, None), ylim=(0, 100))
    ax.xaxis.set_major_formatter(lambda value, _: in_digits(value, 10, grouped=True))
    ax.grid()
