"""The link budgets of many candidate links, as named arrays."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.model.network._node import LINK_STATES, LinkBudget
from dtdd.radio._link_budget import Budgets

_FIELD_NAMES = [field.name for field in dataclasses.fields(LinkBudget) if field.name != "state"]
# Past these, a value means that there is no such link.
_MAX_DISTANCE_M = 1e12
_MAX_DB = 1000
_MAX_VALUES = [_MAX_DISTANCE_M if name == "distance_m" else _MAX_DB for name in _FIELD_NAMES]


class _BudgetField:
    """One field of `LinkBudget` for all links, as a writable view [links, 2] of `CandidateBudgets.values`."""

    def __init__(self, name: str) -> None:
        self._index = _FIELD_NAMES.index(name)

    def __get__(self, budgets: "CandidateBudgets", owner: type) -> Floats:
        return budgets.values[:, :, self._index]


class CandidateBudgets:
    """The numbers of a `LinkBudget` for each link and direction. Each field is [links, 2], and NaN where unknown.

    The fields are views of one array, `values` [links, 2, fields], so that picking links takes one pass over memory.
    """

    __slots__ = ("values",)

    distance_m = _BudgetField("distance_m")
    path_loss_db = _BudgetField("path_loss_db")
    tx_gain_db = _BudgetField("tx_gain_db")
    rx_gain_db = _BudgetField("rx_gain_db")
    interference_dbm = _BudgetField("interference_dbm")
    noise_dbm = _BudgetField("noise_dbm")
    sinr_db = _BudgetField("sinr_db")
    fade_margin_db = _BudgetField("margin_db")

    def __init__(self, values: Floats) -> None:
        self.values = values

    @staticmethod
    def unknown(links: int) -> "CandidateBudgets":
        """Return budgets for that many links, with every value NaN."""
        return CandidateBudgets(np.full((links, 2, len(_FIELD_NAMES)), np.nan))

    @staticmethod
    def from_model(
        distance_m: Floats, path_loss_db: Floats, fade_margin_db: Floats, computed: Budgets
    ) -> "CandidateBudgets":
        """Combine distances [links], and losses and margins [links, 2], with what the radio model made of them."""
        budgets = CandidateBudgets(np.empty((len(distance_m), 2, len(_FIELD_NAMES))))
        budgets.distance_m[:] = distance_m[:, None]
        budgets.path_loss_db[:] = path_loss_db
        budgets.tx_gain_db[:] = computed.tx_gain_db
        budgets.rx_gain_db[:] = computed.rx_gain_db
        budgets.interference_dbm[:] = computed.interference_dbm
        budgets.noise_dbm[:] = computed.noise_dbm
        budgets.sinr_db[:] = computed.sinr_db
        budgets.fade_margin_db[:] = np.where(fade_margin_db > 0, fade_margin_db, np.nan)
        return budgets

    @staticmethod
    def concatenate(parts: Iterable["CandidateBudgets"]) -> "CandidateBudgets":
        """Return the budgets of several sets of links, one set after another."""
        return CandidateBudgets(np.concatenate([part.values for part in parts]))

    def take(self, links: Ints | Bools | slice) -> "CandidateBudgets":
        """Return the budgets of some of the links."""
        return CandidateBudgets(self.values[links])

    def copy(self) -> "CandidateBudgets":
        """Return budgets that can be written to without changing these."""
        return CandidateBudgets(self.values.copy())

    def records(self, link: int, state: int) -> tuple[LinkBudget | None, LinkBudget | None]:
        """Return one link's downlink and uplink budgets as a node stores them: None where nothing is known."""
        downlink, uplink = self.values[link].tolist()
        return _record(state, downlink), _record(state, uplink)


def stored_value(value: float, max_magnitude: float = _MAX_DB) -> float | None:
    """Round a value as a `LinkBudget` stores it. Returns None if it is NaN or out of range."""
    return round(value, 4) if abs(value) <= max_magnitude else None


def _record(state: int, values: list[float]) -> LinkBudget | None:
    stored = list(map(stored_value, values, _MAX_VALUES))
    if all(value is None for value in stored):
        return None
    return LinkBudget(state=LINK_STATES[state] if state >= 0 else None, **dict(zip(_FIELD_NAMES, stored, strict=True)))
