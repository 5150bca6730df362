"""The rules of OpenAirInterface. Sources are the functions that enforce them.

Where two versions differ, the stricter stands. Its least k1 and k2 are both the setting `min_rxtxtime`.
"""

from dtdd.model._names import SYMBOLS
from dtdd.model.frame._nr_rules import SSB
from dtdd.nr.gnb._cell import COMMON_RULES, MIN_PDSCH_SYMBOLS, RADIO_FRAME_SLOTS, Gnb, GnbCell, GnbRule, GrantedSlots

PERIODS_MS = (0.5, 0.625, 1, 1.25, 2, 2.5, 5, 10, 3, 4)  # By dl_UL_TransmissionPeriodicity.
_MAX_UL_ALLOCATIONS = 16
_MIN_SPECIAL_UL_SYMBOLS = 3  # Two for the PUSCH, and the last for the PUCCH.
_CORESET_SYMBOLS = 2
_K1_VALUES = 8
_MAX_K1_SLOTS = 15


def _longest_uplink(cell: GnbCell) -> int:
    return max(period.ul_slots for period in cell.periods)


def _full_slot_k2(cell: GnbCell) -> range:
    """Return the values of k2 for full slots: the least, and one more for each slot of a run beyond it."""
    least = cell.settings.min_rxtxtime
    return range(least, max(least, _longest_uplink(cell)) + 1)


def _special_slot_k2(cell: GnbCell) -> int:
    """Return the one value of k2 for special slots: nr_rrc_config_ul_tda.

    It is the least, if that reaches back to downlink. Otherwise it is the distance to the special slot before.
    """
    least = cell.settings.min_rxtxtime
    first, *others = cell.periods
    if least <= first.dl_slots or (others and not others[0].ul_slots):
        return least
    return first.dl_slots + others[0].ul_slots + 1 if others else cell.slots


def _fits_allocation_list(cell: GnbCell) -> bool:
    has_special_uplink = any(period.ul_symbols for period in cell.periods)
    return len(_full_slot_k2(cell)) + has_special_uplink <= _MAX_UL_ALLOCATIONS


def _splits_alike(cell: GnbCell) -> bool:
    first, last = cell.periods[0], cell.periods[-1]
    return last.dl_symbols in (0, first.dl_symbols) and last.ul_symbols in (0, first.ul_symbols)


def _grants(cell: GnbCell) -> GrantedSlots:
    """A PDSCH needs a slot that ends in uplink for its HARQ-ACK, and a PUSCH a downlink for its grant."""
    least = cell.settings.min_rxtxtime
    k1_values = range(least, min(least + _K1_VALUES, _MAX_K1_SLOTS + 1))

    def k1_of(slot: int, symbols: int) -> tuple[int, ...]:
        return cell.k1_to_uplink(slot, k1_values, 1) if symbols >= _CORESET_SYMBOLS + MIN_PDSCH_SYMBOLS else ()

    def k2_of(slot: int, symbols: int) -> tuple[int, ...]:
        k2_values = _full_slot_k2(cell) if symbols == SYMBOLS else [_special_slot_k2(cell)]
        return cell.k2_from_downlink(slot, k2_values, _CORESET_SYMBOLS) if symbols >= _MIN_SPECIAL_UL_SYMBOLS else ()

    return GrantedSlots(
        k1=[k1_of(slot, symbols) for slot, symbols in enumerate(cell.dl_symbols)],
        k2=[k2_of(slot, symbols) for slot, symbols in enumerate(cell.ul_symbols)],
    )


_RULES = (
    GnbRule(
        "the periods' sum must divide 10 ms, so 3 ms pairs with 2, and 4 ms with 1",
        "get_tdd_period_idx",
        lambda cell: RADIO_FRAME_SLOTS % cell.slots == 0,
    ),
    GnbRule(
        "a mixed slot needs a downlink or an uplink symbol",
        "set_tdd_config_nr",
        lambda cell: all(period.dl_symbols + period.ul_symbols for period in cell.periods if period.mixed_slots),
    ),
    GnbRule(
        "a mixed slot needs a gap",
        "set_tdd_config_nr",
        lambda cell: all(period.dl_symbols + period.ul_symbols < SYMBOLS for period in cell.periods),
    ),
    GnbRule("both periods must split their special slots alike", "nr_rrc_config_dl_tda", _splits_alike),
    GnbRule(
        "a special slot may not have exactly one uplink symbol",
        "nr_rrc_config_ul_tda",
        lambda cell: all(period.ul_symbols != 1 for period in cell.periods),
    ),
    GnbRule(
        "the second period needs at least as many downlink slots as uplink slots",
        "nr_rrc_config_ul_tda",
        lambda cell: all(period.dl_slots >= period.ul_slots for period in cell.periods[1:]),
    ),
    GnbRule(
        "with more uplink slots in a row than its min_rxtxtime of {cell.settings.min_rxtxtime}, the first period needs "
        "at least min_rxtxtime - 1 downlink slots",
        "nr_rrc_config_ul_tda",
        lambda cell: len(_full_slot_k2(cell)) == 1 or cell.periods[0].dl_slots >= cell.settings.min_rxtxtime - 1,
    ),
    GnbRule(
        "so long a run of uplink needs more than the 16 entries of its list of uplink allocations",
        "nr_rrc_config_ul_tda",
        _fits_allocation_list,
    ),
    GnbRule(
        "no position of the SSB lies in downlink symbols",
        "TS 38.213, 11.1",
        lambda cell: cell.first_ssb_index() is not None,
    ),
)

OAI = Gnb(
    name="OpenAirInterface",
    version="OpenAirInterface e556e9b",
    bands=(257, 258, 260, 261),
    rules=(*COMMON_RULES, *_RULES),
    grants=_grants,
    signal_indexes=lambda cell: {SSB: (cell.first_ssb_index() or 0,)},
    min_special_ul_symbols=_MIN_SPECIAL_UL_SYMBOLS,
    unreachable_slots=lambda cell: [],
)
