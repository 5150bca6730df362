"""`dtdd compile`. A kernel is compiled for the types that it is called with, so each part runs a few small jobs."""

import logging
import time
import warnings
from collections.abc import Sequence

import click

import dtdd
from dtdd.cli._flags import operand
from dtdd.cli._help import Subcommand
from dtdd.cli._terminal import show
from dtdd.core._errors import check_choice

_CARRIER = "120khz-400mhz"


def _solve() -> None:
    network = dtdd.drop(2, 4)
    for options in ({}, {"method": "greedy"}, {"fairness": "max-min"}, {"nr": _CARRIER}):
        dtdd.solve(network, **options).to_dict()  # type: ignore[arg-type]
    dtdd.Scheduler(network)


def _coupling() -> None:
    for relays in (1, 8):
        dtdd.solve(dtdd.drop(relays, 2 * relays), coupling="geometry", work_limit=0.01).to_dict()


def _plan() -> None:
    import numpy as np

    from dtdd.geometry._raster import Raster, Warp
    from dtdd.geometry._scene import Scene

    sites = dtdd.example("sites.csv")
    buildings = dtdd.example("buildings.geojson")
    dtdd.plan(sites, ues=20, max_hops=3, coupling="none")
    dtdd.plan(sites, buildings=buildings, grid_m=100, cheapest=True, coupling="none")
    corners_m = np.array([(x, y) for x in range(4) for y in range(4)], float)
    scene = Scene(terrain=Raster(np.zeros((3, 3), np.int32), Warp.fitted(corners_m, corners_m)))
    scene.obstacles(scene.points(corners_m, np.ones(len(corners_m))), np.array([0]), np.array([5]), 0.0)


def _simulate() -> None:
    network = dtdd.drop(2, 4)
    for options in ({}, {"nr": _CARRIER}):
        dtdd.simulate(network, traffic="ftp3", dl_load_mbps=1000, seconds=0.1, **options)  # type: ignore[arg-type]
    dtdd.simulate(dtdd.drop(1, 2), coupling="geometry", seconds=0.01)


_PARTS = {"solve": _solve, "coupling": _coupling, "plan": _plan, "simulate": _simulate}


@click.command(cls=Subcommand)
@operand("parts", "[PART]...", "solve, coupling, plan or simulate.  [default: all]", nargs=-1)
def compile(parts: Sequence[str]) -> None:
    """Compile the kernels now, so that no later run has to. For containers and controllers."""
    from dtdd.runtime.jit._decorators import compile_from_now_on

    for name in parts:
        check_choice("the part", name, tuple(_PARTS))
    compile_from_now_on()
    logging.getLogger("dtdd").setLevel(logging.WARNING)
    for name in parts or _PARTS:
        start_s = time.monotonic()
        with warnings.catch_warnings(action="ignore", category=dtdd.DtddWarning):
            _PARTS[name]()
        show(f"{name}: ready after {time.monotonic() - start_s:.0f} s")
