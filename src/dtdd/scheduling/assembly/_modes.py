"""Modes as letters, and as the load masks that the kernels use."""

from collections.abc import Mapping

import numpy as np

from dtdd.core._arrays import Masks
from dtdd.core._errors import InputError, hint, quote, raise_all
from dtdd.core._ids import Spelling
from dtdd.model.frame._loads import ANY_LOAD, RECEIVE, TRANSMIT
from dtdd.model.frame._timing import Timing
from dtdd.model.network._forest import DonorTree, Forest

_LETTER_OF = bytes(ord("T" if mask & TRANSMIT else "R" if mask else "-") for mask in range(256))
_MASK_OF = bytes({"T": TRANSMIT, "R": RECEIVE}.get(chr(code), 0) for code in range(256))


def letters_of(ids: tuple[str, ...], state: Masks) -> dict[str, str]:
    """Each station's T, R or - for each column of its states [stations, segments]."""
    text = state.tobytes().translate(_LETTER_OF).decode()
    width = state.shape[1]
    return {name: text[i * width : (i + 1) * width] for i, name in enumerate(ids)}


def masks_of(donor_tree: DonorTree, modes: Mapping[str, str]) -> Masks:
    """The loads [stations, slots] that a tree's letters allow."""
    text = "".join(modes[name] for name in donor_tree.ids).encode().translate(_MASK_OF)
    return np.frombuffer(text, np.uint8).reshape(len(donor_tree.ids), -1).copy()


def allowed_by(
    donor_tree: DonorTree, timing: Timing, modes: Mapping[str, str], special_modes: Mapping[str, str] | None
) -> Masks:
    """The loads that modes let run in each segment. Without special modes, the end of a special slot is free."""
    allowed = masks_of(donor_tree, modes).take(timing.slot, axis=1)
    is_tail = np.diff(timing.slot, prepend=-1) == 0
    if is_tail.any():
        allowed[:, is_tail] = (
            masks_of(donor_tree, special_modes)[:, timing.slot[is_tail]] if special_modes else ANY_LOAD
        )
    return np.asarray(allowed & timing.allowed)


def checked_modes(forest: Forest, modes: Mapping[str, str]) -> dict[str, str]:
    """Check a caller's modes, and return them in capitals, with idle stations that were left out muted."""
    if not isinstance(modes, Mapping) or not modes:
        raise InputError(f'modes is {quote(modes)}; give letters for each station, such as {{"bs": "TTRR"}}.')
    stations = set(forest.stations)
    modes = dict(zip(map(Spelling(stations), modes), modes.values(), strict=True))
    problems: list[str] = []
    for name, letters in modes.items():
        if name not in stations:
            suggestion = hint(name, forest.stations) if len(problems) < 10 else ""
            problems.append(f"modes name {quote(name)}, which is not a donor or relay; remove it.{suggestion}")
        elif not isinstance(letters, str) or not letters or letters.upper().strip("TR-"):
            problems.append(f"the modes of {quote(name)} are {quote(letters)}; write T, R or - for each slot.")
    problems += [
        f"station {quote(name)} carries traffic but has no modes; give it T, R or - for each slot."
        for donor_tree in forest.trees
        for name in donor_tree.ids
        if name not in modes
    ]
    raise_all(problems)
    first = next(iter(modes))
    slots = len(modes[first])
    raise_all(
        [
            f"{quote(name)} has modes for {len(letters)} slots but {quote(first)} for {slots}; make them equal."
            for name, letters in modes.items()
            if len(letters) != slots
        ]
    )
    return {name: modes.get(name, "-" * slots).upper() for name in forest.stations}
