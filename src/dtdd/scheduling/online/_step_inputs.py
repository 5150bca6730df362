"""What a controller hands to a step, checked: arrays, queues and parents."""

import functools
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import InputError, hint, quote, raise_all
from dtdd.core._ids import as_id
from dtdd.core._limits import LARGEST, SMALLEST
from dtdd.core._text import in_digits
from dtdd.model.network._forest import Forest
from dtdd.model.options._scheduling import ScheduleSettings
from dtdd.scheduling.online._frames import FrameSolvers
from dtdd.scheduling.online._hop_queues import HopParts
from dtdd.scheduling.online.kernels._backlog import backlogs


def _numbers(name: str, given: ArrayLike) -> Floats:
    try:
        return np.asarray(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {quote(given)}; give an array of numbers, with rows of one length.") from None


def checked_array(name: str, given: ArrayLike | None, default: Floats, max_value: float) -> Floats:
    """A caller's array, checked for the default's shape and for a range from 0; or the default if none is given."""
    if given is None:
        return default
    values = _numbers(name, given)
    if values.shape != default.shape:
        raise InputError(f"{name} has shape {values.shape}; give {default.shape}, in the network's order.")
    in_range = (values >= 0) & (values <= max_value)
    if not in_range.all():
        index = np.argwhere(~in_range)[0].tolist()
        raise InputError(
            f"{name}{index} is {in_digits(values[tuple(index)])}; give a number from 0 to {in_digits(max_value)}."
        )
    return np.ascontiguousarray(np.where(values < SMALLEST, 0.0, values))


def _by_id(forest: Forest, moves: Mapping[str, str | None]) -> Ints:
    moves = {as_id(name): as_id(above) for name, above in moves.items()}
    named = [name for pair in moves.items() for name in pair if name is not None]
    raise_all(
        [
            f"parent names {quote(name)}, which is not a node; correct it.{hint(name, forest.index)}"
            for name in named
            if not isinstance(name, str) or name not in forest.index
        ]
    )
    parent = forest.parent.copy()
    for name, above in moves.items():
        parent[forest.index[name]] = -1 if above is None else forest.index[above]
    return parent


def parents_from(forest: Forest, given: ArrayLike | Mapping[str, str | None]) -> Ints:
    """Every node's parent as an index, from a caller's array or dictionary of moves. Impossible moves are refused."""
    count = len(forest.parent)
    if isinstance(given, Mapping):
        parent = _by_id(forest, given)
    else:
        values = _numbers("parent", given)
        if values.shape != (count,) or not ((values >= -1) & (values < count) & (values == np.round(values))).all():
            raise InputError(
                f"parent is {quote(given)}; give {count} indices into the network's nodes, with -1 for no parent, "
                "or a dictionary of ids."
            )
        parent = values.astype(np.int64)
    nodes = forest.nodes
    moved = np.flatnonzero((parent != forest.parent) & (parent >= 0)).tolist()
    above = np.where(parent < 0, np.arange(count), parent)
    for _ in range(count.bit_length()):
        above = above[above]
    raise_all(
        [
            f"{quote(nodes[i].id)} cannot move under {quote(nodes[parent[i]].id)}, as {reason}; choose another parent."
            for i in moved
            for reason, applies in (
                ("a donor has no parent", nodes[i].role == "donor"),
                ("a UE has no children", nodes[parent[i]].role == "ue"),
                ("its path would then run in a circle", parent[above[i]] >= 0),
            )
            if applies
        ]
    )
    return parent


def moved_capacities(forest: Forest, parent: Ints) -> Floats:
    """The network's capacities [nodes, 2], with those of its alternative link for each node that has moved."""
    capacity_mbps = forest.capacity_mbps.copy()
    for i in np.flatnonzero((parent != forest.parent) & (parent >= 0)).tolist():
        node = forest.nodes[i]
        above = forest.nodes[parent[i]].id
        link = next((alternative for alternative in node.alternatives if alternative.parent == above), None)
        if link is None:
            raise InputError(
                f"{quote(node.id)} has moved to {quote(above)}, which is not among its alternatives, so that link's "
                "capacity is not known; give capacity_mbps too."
            )
        capacity_mbps[i] = link.dl_capacity_mbps, link.ul_capacity_mbps
    return capacity_mbps


class Topology:
    """One choice of parents, with its solvers."""

    def __init__(self, forest: Forest, settings: ScheduleSettings) -> None:
        self.forest = forest
        self.frames = FrameSolvers(forest, settings)

    @functools.cached_property
    def _hops(self) -> tuple[Ints, Ints]:
        return self.forest.hops()

    def backlogs(self, queue_mbit: ArrayLike, capacity_mbps: Floats) -> tuple[Floats, Floats, HopParts]:
        """From a caller's queues at every hop: each flow's backlog, and what of it can move.

        Also returns the part of what can move that has yet to cross each hop.
        """
        first_hop, link = self._hops
        queues = _numbers("queue_mbit", queue_mbit)
        count = np.diff(first_hop)
        if queues.ndim != 2 or len(queues) != len(count):
            raise InputError(
                f"queue_mbit has shape {queues.shape}; give ({len(count)}, {count.max(initial=1)}): a row for each "
                "flow, and a column for each hop from its source."
            )
        queues = checked_array("queue_mbit", queues, queues, LARGEST)
        padded = np.zeros((len(count), max(queues.shape[1], count.max(initial=0))))
        padded[:, : queues.shape[1]] = queues
        on_path = np.arange(padded.shape[1]) < count[:, None]
        past_the_end = np.argwhere((padded > 0) & ~on_path & (count > 0)[:, None])
        if len(past_the_end):
            row, hop = past_the_end[0].tolist()
            name = quote(str(self.forest.flows[row]))
            raise InputError(
                f"queue_mbit[{row}, {hop}] is {in_digits(padded[row, hop])}, but the path of {name} ends with column "
                f"{count[row] - 1}; count hops from the flow's source, and pad with 0."
            )
        movable_mbit, _, part = backlogs(first_hop, link, padded[on_path], np.zeros(len(count)), capacity_mbps.ravel())
        flow = np.repeat(np.arange(len(count)), count)
        has_data = movable_mbit[flow] > 0
        parts = HopParts(flow[has_data], link[has_data], part[has_data], capacity_mbps.size)
        return queues.sum(axis=1), movable_mbit, parts
