"""The rules of srsRAN Project, and of OCUDU, which continues it. Sources are the functions that enforce them."""

import functools
import itertools

from dtdd.model._names import SYMBOLS
from dtdd.model.frame._nr_rules import PRACH, SSB
from dtdd.nr._occasions import occasions_of
from dtdd.nr.gnb._cell import (
    COMMON_RULES,
    MIN_PDSCH_SYMBOLS,
    RADIO_FRAME_SLOTS,
    SLOTS_PER_MS,
    SPACING_KHZ,
    Gnb,
    GnbCell,
    GnbRule,
    GrantedSlots,
)

MIN_GAP_SYMBOLS = 2
K1_SLOTS = range(4, 16)
K2_SLOTS = range(4, 12)
_MAX_K1_VALUES = 8
_B4_INDEXES = range(112, 144)
_WHOLE_MS = (1, 2, 3, 4, 5, 10)
_SR_PERIODS_MS = (1, 2, 5, 10, 20, 40, 80)


@functools.cache
def _prach_slots(total_slots: int) -> dict[int, set[int]]:
    """Return, for each index of format B4, the slots of a pattern on which it falls."""
    all_occasions = occasions_of(PRACH, SPACING_KHZ)
    return {one.number: one.slots_within(total_slots) for one in all_occasions if one.number in _B4_INDEXES}


def _prach_indexes(cell: GnbCell) -> tuple[int, ...]:
    full_uplink = {slot for slot, symbols in enumerate(cell.ul_symbols) if symbols == SYMBOLS}
    return tuple(index for index, slots in _prach_slots(cell.slots).items() if slots <= full_uplink)


def _has_tracking_slots(cell: GnbCell) -> bool:
    """Return whether two slots in a row can hold CSI-RS, away from slot 0 of a frame, which has the SSB."""
    can_hold = [cell.dl_symbols[slot % cell.slots] >= cell.csi_rs_symbols for slot in range(1, RADIO_FRAME_SLOTS)]
    return any(first and second for first, second in itertools.pairwise(can_hold))


def _holds_pdsch(cell: GnbCell) -> bool:
    least = cell.settings.coreset_symbols + MIN_PDSCH_SYMBOLS
    return not any(0 < period.dl_symbols < least for period in cell.periods)


_WHOLE_MS_RULES = (
    GnbRule(
        "a period, rounded down to whole ms, must be 1, 2, 3, 4, 5 or 10 ms, and {cell.durations}",
        "validate_tdd_ul_dl_pattern_unit_config",
        lambda cell: all(period.slots // SLOTS_PER_MS in _WHOLE_MS for period in cell.periods),
    ),
    GnbRule(
        "the periods' sum, each rounded down to whole ms, must divide 20 ms",
        "validate_tdd_ul_dl_unit_config",
        lambda cell: 20 % sum(period.slots // SLOTS_PER_MS for period in cell.periods) == 0,
    ),
)
_SHARED_RULES = (
    GnbRule(
        "the periods' sum must divide one 10 ms frame",
        "is_du_cell_config_valid",
        lambda cell: RADIO_FRAME_SLOTS % cell.slots == 0,
    ),
    GnbRule(
        "it needs a mixed slot between downlink and uplink slots",
        "validate_tdd_ul_dl_pattern_unit_config",
        lambda cell: all(period.mixed_slots or not period.ul_slots for period in cell.periods),
    ),
    GnbRule(
        "a mixed slot needs a gap of 2 symbols or more",
        "validate_tdd_ul_dl_pattern_unit_config",
        lambda cell: all(period.dl_symbols + period.ul_symbols + MIN_GAP_SYMBOLS <= SYMBOLS for period in cell.periods),
    ),
    GnbRule(
        "a CORESET lasts 1 or 2 symbols, not {cell.settings.coreset_symbols:g}",
        "configure_cli11_pdcch_dedicated_args",
        lambda cell: cell.settings.coreset_symbols in (1, 2),
    ),
    GnbRule(
        "a CORESET 0 of one symbol needs 48 PRBs, and so 100 MHz or more",
        "get_ssb_coreset0_freq_location",
        lambda cell: cell.settings.coreset_symbols == 2 or cell.nr.blocks >= 48,
    ),
    GnbRule(
        "CSI-RS needs 2 downlink slots at the start, or {cell.csi_rs_symbols} downlink symbols in the special slot",
        "validate_tdd_ul_dl_pattern_unit_config",
        lambda cell: cell.periods[0].dl_slots >= 2 or cell.periods[0].dl_symbols >= cell.csi_rs_symbols,
    ),
    GnbRule(
        "CSI-RS for tracking needs two slots in a row with {cell.csi_rs_symbols} downlink symbols, besides the SSB's",
        "derive_valid_csi_rs_slot_offsets",
        _has_tracking_slots,
    ),
    GnbRule(
        "a special slot has no downlink symbols, or the CORESET's {cell.settings.coreset_symbols:g} and 3 for data",
        "is_du_cell_config_valid",
        _holds_pdsch,
    ),
    GnbRule(
        "the scheduling-request period of {cell.settings.sr_period_ms:g} ms must be 1, 2, 5, 10, 20, 40 or 80 ms, and "
        "a multiple of the TDD period",
        "is_du_cell_config_valid",
        lambda cell: (
            cell.settings.sr_period_ms in _SR_PERIODS_MS and cell.settings.sr_period_ms * SLOTS_PER_MS % cell.slots == 0
        ),
    ),
    GnbRule(
        "its SSB is in symbols 4 to 7 of slot 0, which must be downlink",
        "ssb_scheduler",
        lambda cell: cell.first_ssb_index() == 0,
    ),
    GnbRule(
        "no PRACH configuration index from 112 to 143 has all its slots in full uplink ones",
        "prach_fits_in_tdd_pattern",
        lambda cell: bool(_prach_indexes(cell)),
    ),
)


def _delays_to_uplink(cell: GnbCell, delays: range, min_symbols: int) -> list[list[int]]:
    """Return, for each slot that has downlink, those of some delays that lead to a slot with enough uplink symbols."""
    dl_slots = (slot for slot, symbols in enumerate(cell.dl_symbols) if symbols)
    ul_symbols = cell.ul_symbols
    return [[delay for delay in delays if ul_symbols[(slot + delay) % cell.slots] >= min_symbols] for slot in dl_slots]


def _k1_values(cell: GnbCell, min_symbols: int) -> list[int]:
    """Return the 8 values of k1 that a cell is given: each downlink slot's least, then each one's next, and so on."""
    rounds = itertools.zip_longest(*_delays_to_uplink(cell, K1_SLOTS, min_symbols))
    return list(dict.fromkeys(filter(None, itertools.chain.from_iterable(rounds))))[:_MAX_K1_VALUES]


def _is_dl_heavy(cell: GnbCell) -> bool:
    return sum(map(bool, cell.dl_symbols)) >= cell.ul_symbols.count(SYMBOLS)


def _grants(cell: GnbCell, k1_values: list[int], k2_values: range) -> GrantedSlots:
    """A PDSCH needs a full uplink slot for its HARQ-ACK. A PUSCH needs a full slot, and a downlink for its grant."""
    return GrantedSlots(
        k1=[
            cell.k1_to_uplink(slot, k1_values, SYMBOLS) if symbols else ()
            for slot, symbols in enumerate(cell.dl_symbols)
        ],
        k2=[
            cell.k2_from_downlink(slot, k2_values) if symbols == SYMBOLS else ()
            for slot, symbols in enumerate(cell.ul_symbols)
        ],
    )


def _srsran_grants(cell: GnbCell) -> GrantedSlots:
    """With as many downlink slots as uplink ones, srsRAN uses only its least k2: get_pusch_td_resource_indices."""
    return _grants(cell, _k1_values(cell, SYMBOLS), K2_SLOTS[:1] if _is_dl_heavy(cell) else K2_SLOTS)


def _pairing_order(cell: GnbCell) -> list[int]:
    """Return the full uplink slots in the order in which OCUDU finds each a downlink slot for its grant.

    A period goes from its last slot. The one whose nearest grant has least downlink before it leads, or the longer run.
    """
    ends = itertools.accumulate(period.slots for period in cell.periods)
    runs = [range(end - 1, end - 1 - period.ul_slots, -1) for end, period in zip(ends, cell.periods, strict=True)]

    def priority(run: range) -> tuple[int, int]:
        grant = run[0] - next(k2 for k2 in itertools.count(K2_SLOTS[0]) if cell.k2_from_downlink(run[0], [k2]))
        since_uplink = next(
            back for back in itertools.count(1) if cell.ul_symbols[(grant - back) % cell.slots] == SYMBOLS
        )
        return since_uplink, -len(run)

    return [slot for run in sorted(filter(None, runs), key=priority) for slot in run]


def _paired_slots(cell: GnbCell, ul_slots: list[int]) -> dict[int, int]:
    """Return the k2 of each uplink slot that OCUDU grants, served in that order: dl_heavy_td_resources_idx_builder.

    Each takes the latest downlink slot that is still free, and is granted if that delay is among the cell's k2.
    """
    delays = _delays_to_uplink(cell, K2_SLOTS, SYMBOLS)
    has_spare_downlink = len(delays) > len(ul_slots)  # Each downlink slot then brings only its least k2.
    k2_values = {k2 for of_slot in delays for k2 in (of_slot[:1] if has_spare_downlink else of_slot)}
    least = min(k2_values, default=K2_SLOTS[0])
    free = {slot for slot, symbols in enumerate(cell.dl_symbols) if symbols}
    granted = {}
    for slot in ul_slots:
        k2 = next(delay for delay in itertools.count(least) if (slot - delay) % cell.slots in free)
        free.remove((slot - k2) % cell.slots)
        if k2 in k2_values:
            granted[slot] = k2
    return granted


def _ocudu_grants(cell: GnbCell) -> GrantedSlots:
    """OCUDU also spends values of k1 on special slots, though it sends no HARQ-ACK there: generate_k1_candidates.

    With as many downlink slots as uplink ones, each grants one.
    """
    grants = _grants(cell, _k1_values(cell, 1), K2_SLOTS)
    if not _is_dl_heavy(cell) or _unreachable_slots(cell):
        return grants
    paired = _paired_slots(cell, _pairing_order(cell))
    return grants._replace(k2=[(paired[slot],) if slot in paired else () for slot in range(cell.slots)])


def _unreachable_slots(cell: GnbCell) -> list[int]:
    """Return the full uplink slots that no k2 reaches: validate_sched_cell_configuration_request_message."""
    full_uplink = (slot for slot, symbols in enumerate(cell.ul_symbols) if symbols == SYMBOLS)
    return [slot for slot in full_uplink if not cell.k2_from_downlink(slot, K2_SLOTS)]


SRSRAN = Gnb(
    name="srsRAN",
    version="srsRAN Project 4bf1543 (February 2026)",
    bands=(257, 258, 259, 260, 261),
    rules=(*COMMON_RULES, *_WHOLE_MS_RULES, *_SHARED_RULES),
    grants=_srsran_grants,
    signal_indexes=lambda cell: {SSB: (0,), PRACH: _prach_indexes(cell)},
    min_special_ul_symbols=None,
    unreachable_slots=_unreachable_slots,
)
OCUDU = SRSRAN._replace(
    name="OCUDU", version="OCUDU 9b0cfa6 (July 2026)", rules=(*COMMON_RULES, *_SHARED_RULES), grants=_ocudu_grants
)
