"""Fix a tree's states to one of LTE's static relay frames."""

import numpy as np

from dtdd.core._arrays import Masks
from dtdd.core._errors import InputError, some
from dtdd.model._names import TDM
from dtdd.model.frame._loads import ACCESS_DL, ACCESS_UL, BACKHAUL_DL, BACKHAUL_UL
from dtdd.model.frame._lte import data_subframes
from dtdd.model.network._forest import DonorTree
from dtdd.scheduling.isolated._problem import TreeProblem


def _lte_states(donor_tree: DonorTree, row: str) -> Masks:
    """Return the states [stations, subframes] under an LTE row. Raises InputError for more than one backhaul hop."""
    too_deep = [donor_tree.ids[station] for station in np.flatnonzero(donor_tree.tree.parent > 0)]
    if too_deep:
        raise InputError(
            f"LTE relaying allows one backhaul hop, but this network is deeper at {some(too_deep)}. "
            "For a static baseline at any depth, use a pattern such as DDDSU."
        )
    donor = []
    relay = []
    for subframe in data_subframes(row):
        access = ACCESS_DL if subframe.is_downlink else ACCESS_UL
        backhaul = BACKHAUL_DL if subframe.is_downlink else BACKHAUL_UL
        donor.append(access)
        relay.append(backhaul if subframe.is_backhaul else access)
    return np.array([donor] + [relay] * (len(donor_tree.ids) - 1), np.uint8)


def with_lte_frame(problem: TreeProblem, donor_tree: DonorTree, row: str) -> TreeProblem:
    """Return the problem under tdm, with each station's state in each subframe fixed by an LTE row, such as lte-0."""
    grid = problem.grid._replace(rule=np.full_like(problem.grid.rule, TDM), allowed=_lte_states(donor_tree, row))
    return problem._replace(grid=grid)
