"""A frame, and one tree's schedule on it, as the arrays that kernels take."""

from typing import NamedTuple

from dtdd.core._arrays import Floats, Ints, Masks


class FrameGrid(NamedTuple):
    """A frame as segments of time. A segment is a slot, or one direction's part of a special slot."""

    rule: Ints  # [stations] FDM, TDM or SDM
    allowed: Masks  # [stations, segments] the loads that may run
    length: Ints  # [segments] in symbols
    frame_symbols: int


class Layout(NamedTuple):
    """A schedule for one tree, short of placing the links to UEs."""

    rate_mbps: Floats  # [flows]
    state: Masks  # [stations, segments]
    backhaul: Floats  # [stations, segments] in symbols of the whole band
    price: Floats  # [stations, loads] what each load costs in utility


class Grants(NamedTuple):
    """Each link's time in each segment, sorted by link.

    Station s has the backhaul links 2s + DL and 2s + UL. The links to UEs follow, numbered by their first flows.
    """

    link: Ints
    segment: Ints
    symbols: Floats  # Of the whole band.
