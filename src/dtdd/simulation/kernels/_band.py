"""The arrays of a band that comes in whole cells: those of a run, and those of one slot segment."""

from typing import NamedTuple

from dtdd.core._arrays import Floats, Ints
from dtdd.radio.interference.kernels._graph import (
    InterferenceGraph,
)


class Band(NamedTuple):
    """A run's links and cells. Links and stations are those of `graph`, whose rates are in units of its rate model."""

    graph: InterferenceGraph
    link: Ints  # [links] as 2 * node + direction
    node: Ints  # [stations]
    noise_limited_gain: Floats  # [links] its capacity with only noise, over the stated one
    clear_mbps: Floats  # [links] the stated capacity and the SNR before any blockage
    clear_snr: Floats
    first_crossing: Ints  # [links + 1] a crossing is one hop of one route, over a link
    crossing_hop: Ints  # [crossings]
    crossing_route: Ints  # [crossings]
    crossing_flow: Ints  # [crossings]
    first_unit: Ints  # [cells + 1] in PRBs, subbands or symbols
    by_symbol: bool
    contiguous_uplink: bool  # Whether an uplink's cells must be neighbours.
    min_dl_symbols: int
    control_periods: int
    avoids_interference: bool
    memory: float  # The part of a lag that lasts into the next period.
    guard: Ints  # [stations, segments] from here on, what each decision sets
    reserved: Ints  # [stations, control periods, segments] in PRBs
    price: Floats  # [links] of the whole band
    guarantee_mbps: Floats  # [routes]
    has_guarantees: bool
    lag: Floats  # [links] from here on, what lasts from frame to frame
    debt_mbit: Floats  # [hops] what each is owed for its flow's guarantee
    active: Ints  # [segments, cells, stations]
    periods: Ints  # [1] so far


class SegmentWork(NamedTuple):
    """The work on one slot segment. Arrays are per link, unless marked."""

    active: Ints  # [cells, stations]
    expected_mbit: Floats  # [cells, stations] the Mbit that the link there was expected to carry
    inr_sum: Floats  # [cells, links]
    first_cell: Ints
    end_cell: Ints  # 0 for a link that cannot run.
    unit_mbit: Floats  # What one unit carries with no interference.
    wanted_mbit: Floats
    supply_mbit: Floats
    planned_mbit: Floats  # The plan's Mbit in a period.
    value: Floats  # Of each Mbit that it carries next.
    last_cell: Ints  # Of its present grant, or -1.
    owed_mbit: Floats  # What it could send of its hops' debts.
    owed_value: Floats  # Of each Mbit of that, over `value`.
