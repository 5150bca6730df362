"""Fit ideal schedules to an NR frame: charge guard symbols, then round shares to whole blocks or symbols.

Both only take away, and a longer cycle only repeats the same modes, so the ideal bound still holds.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dtdd.model._arrays import Floats, Grants, Grid, Ints, Layout, Masks, Tree
from dtdd.model._errors import InfeasibleError, quote
from dtdd.model._frame import NrFrame
from dtdd.model._limits import MAX_SLOTS, MAX_STATION_SLOTS
from dtdd.model._schedule import Runs
from dtdd.model._timing import Timing
from dtdd.nr._guards import guards
from dtdd.nr._positions import positions
from dtdd.nr.kernels._blocks import ALL_FIT, BY_SYMBOL, Units, round_to_units

# Guards can break a guarantee that the ideal frame just met. Modes chosen for this much more leave them room.
MARGINS = (1.003, 1.01, 1.03, 1.1, 1.25, 1.6, 2.5)
_LONG_CYCLES_MS = (20, 40, 80, 160)  # F1AP can state these as well as the TDD periods.


class Ideal(NamedTuple):
    """One tree over one period, with its guards charged but its shares not yet whole."""

    tree: Tree
    grid: Grid  # Allows each station just its state.
    guard: Ints  # [stations, pieces]
    backhaul: Floats  # [stations, pieces]
    rate_mbps: Floats


class Fitted(NamedTuple):
    """One tree over a cycle of several periods."""

    repeats: int
    state: Masks
    grants: Grants
    runs: Callable[[], list[tuple[Runs, Runs]]]
    rate_mbps: Floats  # Known to fit; the best rates may be higher.
    tree: Tree  # With each flow's demand cut to what its own link now carries ...
    backhaul_time: Floats  # ... and [stations, 2], the part of the cycle that each backhaul has.


class Misfit(NamedTuple):
    station: int
    cycle_slots: int


def carrier_of(timing: Timing) -> NrFrame:
    assert timing.nr is not None
    return timing.nr


def guarded(
    tree: Tree, grid: Grid, rate_mbps: Floats, grants: Grants, timing: Timing,
    best_shares: Callable[[Masks, Floats], Layout | None],
) -> Ideal:  # fmt: skip
    """`best_shares` solves for given states, and the part of each piece that carries data."""
    guard = guards(grid.allowed, grid.rule, timing)
    if guard.any() and (layout := best_shares(grid.allowed, 1 - guard / timing.length)):
        return Ideal(tree, grid, guard, layout.backhaul, layout.rate_mbps)
    backhaul, is_backhaul = np.zeros(guard.shape), grants.link < 2 * len(guard)
    backhaul[grants.link[is_backhaul] // 2, grants.piece[is_backhaul]] = grants.symbols[is_backhaul]
    return Ideal(tree, grid, guard, backhaul, rate_mbps)


def _grants(units: Units, grid: Grid) -> tuple[Grants, Ints]:
    """Also each grant's number of units."""
    pieces, used, between = len(grid.length), units.ue_grants[0], np.flatnonzero(units.to_backhaul)
    keys = np.concatenate([between, units.ue_link[:used] * pieces + units.ue_piece[:used]])
    keys, merged = np.unique(keys, return_inverse=True)
    count = np.bincount(merged, np.concatenate([units.to_backhaul.ravel()[between], units.ue_units[:used]]))
    link, piece = np.divmod(keys, pieces)
    symbols = count if units.blocks == BY_SYMBOL else count * grid.length[piece] / units.blocks
    return Grants(link, piece, symbols.astype(float)), count.astype(np.int64)


def _capped(tree: Tree, access_time: Floats, rate_mbps: Floats) -> Tree:
    """Classes of one UE keep their proportions of its link."""
    on_link = np.bincount(tree.link, rate_mbps * tree.access_cost, len(rate_mbps))[tree.link]
    most = np.divide(rate_mbps * access_time[tree.link], on_link, out=np.zeros(len(rate_mbps)), where=on_link > 0)
    return tree._replace(demand_mbps=np.maximum(np.minimum(most, tree.demand_mbps), tree.min_mbps))


def _round(ideal: Ideal, timing: Timing, repeats: int) -> Fitted | Misfit:
    tree, nr, period = ideal.tree, carrier_of(timing), ideal.grid
    state, guard = np.tile(period.allowed, repeats), np.tile(ideal.guard, repeats)
    backhaul = np.tile(ideal.backhaul, repeats)
    grid = Grid(period.rule, state, np.tile(period.length, repeats), period.frame_symbols * repeats)
    blocks = nr.blocks if nr.unit == "blocks" else BY_SYMBOL
    failed, units, rate_mbps = round_to_units(tree, grid, guard, blocks, backhaul, ideal.rate_mbps)
    if failed != ALL_FIT:
        return Misfit(failed, timing.slots * repeats)
    grants, count = _grants(units, grid)
    backhaul_time, access_time = np.split(units.carried / grid.frame_symbols, [2 * len(state)])
    return Fitted(
        repeats=repeats,
        state=state,
        grants=grants,
        runs=lambda: positions(tree, grid, units, grants, count, np.tile(timing.first_symbol, repeats), nr.blocks),
        rate_mbps=rate_mbps,
        tree=_capped(tree, access_time, rate_mbps),
        backhaul_time=backhaul_time.reshape(-1, 2),
    )


def cycles_of(timing: Timing, stations: int) -> list[int]:
    """The numbers of periods that a cycle may have."""
    nr = carrier_of(timing)
    longest = min(MAX_SLOTS, max(MAX_STATION_SLOTS // max(stations, 1), timing.slots))
    cycles = (*nr.periods_slots, *(round(ms / nr.slot_ms) for ms in _LONG_CYCLES_MS))
    return [slots // timing.slots for slots in cycles if slots % timing.slots == 0 and slots <= longest]


def fit_cycle(trees: Sequence[Ideal], timing: Timing, checkpoint: Callable[[], object]) -> list[Fitted | Misfit]:
    """Use the shortest cycle in which every flow gets something and every guarantee holds, or else the longest."""
    *shorter, last = cycles_of(timing, sum(len(one.guard) for one in trees))
    for repeats in shorter:
        results: list[Fitted | Misfit] = []
        for one in trees:
            checkpoint()
            results.append(_round(one, timing, repeats))
            if isinstance(results[-1], Misfit):
                break
        else:
            return results
    return [_round(one, timing, last) for one in trees]


def not_fitted(station: str, misfit: Misfit, timing: Timing) -> InfeasibleError:
    nr = carrier_of(timing)
    return InfeasibleError(
        f"the search gave up, with no proof that it is impossible: station {quote(station)} is overloaded in every "
        f"schedule tried. After {nr.guard_symbols} guard symbols at each switch, whole {nr.unit} did not meet its "
        f"guarantees and give every flow something, even over {misfit.cycle_slots:,} slots. "
        "Use a longer period or fewer guard symbols, or lower the guarantees.",
        proven=False,
    )
