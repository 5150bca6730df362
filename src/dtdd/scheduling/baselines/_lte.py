"""A tree under one of LTE's static frames."""

import numpy as np

from dtdd.core._arrays import Masks
from dtdd.core._errors import InputError, some
from dtdd.model._names import TDM
from dtdd.model.frame._loads import ACCESS_DL, ACCESS_UL, BACKHAUL_DL, BACKHAUL_UL
from dtdd.model.frame._lte import subframes
from dtdd.model.network._forest import DonorTree
from dtdd.scheduling.isolated._problem import Problem


def _states(cell: DonorTree, row: str) -> Masks:
    deep = [cell.ids[station] for station in np.flatnonzero(cell.tree.parent > 0)]
    if deep:
        raise InputError(
            f"LTE relaying allows one backhaul hop, but this network is deeper at {some(deep)}. "
            "For a static baseline at any depth, use a pattern such as DDDSU."
        )
    donor = []
    relay = []
    for subframe in subframes(row):
        access, backhaul = (ACCESS_DL, BACKHAUL_DL) if subframe.is_downlink else (ACCESS_UL, BACKHAUL_UL)
        donor.append(access)
        relay.append(backhaul if subframe.is_backhaul else access)
    return np.array([donor] + [relay] * (len(cell.ids) - 1), np.uint8)


def under_lte(free: Problem, cell: DonorTree, row: str) -> Problem:
    """The problem with every station's state fixed in every subframe."""
    return free._replace(grid=free.grid._replace(rule=np.full_like(free.grid.rule, TDM), allowed=_states(cell, row)))
