"""The checks of `_checks.py` on whole columns, for speed. They only say yes or no; that file says what is wrong."""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._limits import LARGEST, MAX_NODES, SMALLEST
from dtdd.model._names import DIRECTIONS, MULTIPLEXING
from dtdd.model.network._checks import LONGEST_NAME, RANGES
from dtdd.model.network._columns import CAPACITIES, DONOR, RELAY, UE, NodeColumns
from dtdd.model.network._node import ROLES, TRAFFIC_DEFAULTS

AMOUNTS = (*CAPACITIES, *TRAFFIC_DEFAULTS)
NUMBERS = frozenset((*AMOUNTS, *RANGES))
_UNKNOWN = -2
_ROLE_NUMBER = {role: number for number, role in enumerate(ROLES)}
# Between NULs: an id that a reader would tidy, or refuse.
_UNTIDY = re.compile(r"\x00[\s'\x00]")


def _are_tidy(ids: Sequence[str]) -> bool:
    text = "\0" + "\0".join(ids) + "\0"
    if not text.isascii() and re.search("[\ud800-\udfff]", text):
        return False
    is_short = len(text) <= LONGEST_NAME or max(map(len, ids)) <= LONGEST_NAME
    return is_short and not _UNTIDY.search(text) and not _UNTIDY.search(text[::-1])


def _looked_up(numbers: Mapping[Any, int], names: Sequence[Any]) -> Ints:
    return np.fromiter(map(numbers.get, names, itertools.repeat(_UNKNOWN)), np.int64, len(names))


def _are_in_range(numbers: Mapping[str, Floats]) -> bool:
    for name, values in numbers.items():
        low, high = RANGES.get(name, (SMALLEST, LARGEST))
        outside = values[(values < low) | (values > high)]
        if len(outside) and (name in RANGES or outside.any()):
            return False
    for pair in (("x_m", "y_m"), ("latitude", "longitude")):
        blanks = [np.isnan(numbers[name]) for name in pair if name in numbers]
        if blanks and not (blanks[0].all() if len(blanks) == 1 else np.array_equal(blanks[0], blanks[1])):
            return False
    return True


def _is_traffic_sound(columns: NodeColumns) -> bool:
    numbers = columns.numbers
    for name, default in TRAFFIC_DEFAULTS.items():
        if name in numbers:
            at_stations = numbers[name][columns.role != UE]
            if ((at_stations > 0) & (at_stations != (default or 0))).any():
                return False
    for direction in DIRECTIONS:
        if (min_mbps := numbers.get(f"{direction}_min_mbps")) is not None:
            weight = numbers.get(f"{direction}_weight", 1.0)
            demand = numbers.get(f"{direction}_demand_mbps", np.inf)
            if ((min_mbps > 0) & ((weight == 0) | (min_mbps > demand))).any():
                return False
    return True


def _are_trees(columns: NodeColumns) -> bool:
    role = columns.role
    parent = columns.parent
    roots = np.flatnonzero(parent < 0)
    if role[parent[parent >= 0]].max(initial=DONOR) == UE:
        return False
    if not 0 < np.count_nonzero(role == DONOR) == np.count_nonzero(role[roots] == DONOR):
        return False
    adrift = roots[role[roots] == RELAY]
    if len(adrift) and (columns.both_directions("capacity_mbps", 0.0)[adrift] > 0).any():
        return False
    above = parent.copy()
    above[roots] = roots
    for _ in range(int(np.count_nonzero(role == RELAY) + 1).bit_length()):
        above = above[above]
    return bool(parent[above].max() < 0)


def sound_columns(
    ids: Sequence[str], roles: Sequence[Any], parents: Sequence[Any], numbers: Mapping[str, Floats],
    multiplexing: Sequence[Any] = (),
) -> NodeColumns | None:  # fmt: skip
    """The columns of a network, or None unless they make one exactly as written. A blank text is None or empty."""
    index = dict(zip(ids, range(len(ids)), strict=True))
    if not 0 < len(index) == len(ids) <= MAX_NODES or not _are_tidy(ids):
        return None
    role = _looked_up(_ROLE_NUMBER, roles)
    parent = _looked_up({**index, None: -1, "": -1}, parents)
    if role.min() == _UNKNOWN or parent.min() == _UNKNOWN:
        return None
    rules = {i: rule for i, rule in enumerate(multiplexing) if rule not in (None, "")}
    if any(rule not in MULTIPLEXING or role[i] != RELAY for i, rule in rules.items()):
        return None
    columns = NodeColumns(ids, role, parent, numbers, rules, {})
    columns.index = index
    return columns if _are_in_range(numbers) and _is_traffic_sound(columns) and _are_trees(columns) else None
