"""The flags of `plan` that have sites chosen."""

from typing import Annotated, Any

from typer import Option

from dtdd.cli import _options as opt
from dtdd.cli._siting import amount, with_flags_of


def _money(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, parser=opt.number, help=help)


def _selecting(
    *,
    cheapest: Annotated[bool, Option("--cheapest", help="Choose the cheapest sites that meet all targets.")] = False,
    budget: Annotated[float | None, _money("B", "Build the sites that serve the most demand for this sum.")] = None,
    curve: Annotated[
        int, Option(metavar="N", parser=opt.whole, help="Also give cost against coverage, at this many costs.")
    ] = 0,
    relay_cost: Annotated[float | None, _money("C", "Where the file gives none.  [default: 2500]")] = None,
    donor_cost: Annotated[float | None, _money("C", "For which any site can be a donor.  [default: 10000]")] = None,
    dl_target_mbps: Annotated[float | None, amount("mbps", "R", "For a point that has none.  [default: 50]")] = None,
    ul_target_mbps: Annotated[float | None, amount("mbps", "R", "For a point that has none.  [default: 10]")] = None,
    grid_m: Annotated[
        float | None, amount("m", "M", "Put demand on a grid outdoors.  [default: 25 if there are no UEs]")
    ] = None,
    second_parent: Annotated[
        bool, Option("--second-parent", help="Give every relay a second parent within reach.")
    ] = False,
) -> dict[str, Any]:
    return dict(locals())


with_selecting = with_flags_of("selecting", _selecting)
